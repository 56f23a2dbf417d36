"""From a command line to runs."""

import dataclasses
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparse_bsde import solver
from sparse_bsde.pipeline.execute.build import build_method
from sparse_bsde.pipeline.plan.grid import plan
from sparse_bsde.pipeline.plan.library import Library
from sparse_bsde.pipeline.plan.overrides import parse_values
from sparse_bsde.solver import InputError

CASES = """
description: Cases.
problem: quadratic
method.steps: 7
sweep: {seed: range(2)}
cases:
  - {problem.dim: 2, method: newton}
  - {problem.dim: 2, method: direct, set: {method.samples: 100}}
  - problem.dim: 9
    method: picard
    set:
      method.samples: 300
      method.rates: [{y: {beta0: 4}}, {y: {beta0: 5}}]
  - {case: levels, problem.dim: 3, method: direct, sweep: {basis.level: [1, 2]}}
"""
PRESETS = """
defaults: [/problem/quadratic@_here_]
presets:
  - {when: {method: [direct, Picard]}, set: {basis: prewavelet, method.steps: 11, method.samples: 12}}
  - {when: {basis: prewavelet, problem.dim: 2}, set: {basis.radius: "${problem.horizon}"}}
"""
AS_HYDRA_USERS_WRITE = """# @package _global_
defaults:
  - override /problem: arctan
  - override /method: Picard
problem: {dim: 3}
hydra:
  sweeper:
    params:
      problem.a: -1,-2
"""


@pytest.fixture
def runs(tmp_path):
    files = {
        "experiment/cases.yaml": CASES,
        "experiment/native.yaml": AS_HYDRA_USERS_WRITE,
        "experiment/child.yaml": "defaults: [cases]\nmethod.steps: 8",
        "problem/tuned.yaml": PRESETS,
        "basis/hat.yaml": "{name: hat, level: 2, radius: 1.5}",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return lambda line: plan(line.split(), [tmp_path]).runs


def values(runs, *keys):
    return [tuple(run.record("ok").value(key) for key in keys) for run in runs]


def test_a_grid_is_the_product_of_its_axes_and_names_say_what_varies():
    planned = plan(["problem=arctan", "problem.a=-1,-.5", "method=direct,Picard", "basis=hat", "seed=range(2)"])
    assert values(planned.runs, "problem.a", "method", "seed") == [
        (a, method, seed) for a in (-1, -0.5) for method in ("direct", "picard") for seed in (0, 1)
    ]
    assert planned.axes == ["method", "problem.a"]
    assert planned.runs[-1].label == "arctan d=2 picard hat problem.a=-0.5 seed=1"


def test_newton_is_the_default_and_runs_once_whatever_else_is_swept(runs):
    assert values(runs("problem=hjb"), "method", "basis") == [("newton", None)]
    swept = runs("method=newton,direct method.steps=4,5")
    assert values(swept, "method", "method.steps") == [("newton", None), ("direct", 4), ("direct", 5)]


@pytest.mark.parametrize("name", ["newton", "direct", "picard"])
def test_a_methods_file_has_every_setting_of_its_class(name):
    config = plan([f"method={name}"]).runs[0].configuration.config
    fields = {field.name for field in dataclasses.fields(build_method(config))}
    assert fields - {"basis"} == config["method"].keys() - {"name"}
    assert isinstance(build_method(config), getattr(solver, name.capitalize()))


def test_spelling_does_not_change_a_runs_identity_and_every_value_does(runs):
    [one] = runs("method=direct problem.a=1 method.samples=1e3 name=x executor=inline")
    [same] = runs("method.samples=1000 ++problem.a=1.0 method=DIRECT")
    assert one.id == same.id
    grid = runs("method=direct problem.a=1,2 method.rates.z.m0=1,2 basis.radius=1,2 seed=0,1")
    assert len({run.id for run in grid}) == 16


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(-999, 999), st.integers(-99, 99).filter(bool), st.integers(1, 30), st.integers(1, 3))
def test_a_float_range_is_exact_and_leaves_out_its_stop(start, step, length, digits):
    typed = [f"{Decimal(start + i * step).scaleb(-digits):f}" for i in range(length + 1)]
    text = f"range({typed[0]},{typed[-1]},{Decimal(step).scaleb(-digits):f})"
    assert parse_values("problem.a", text, Library()) == [float(value) for value in typed[:-1]]


def test_cases_carry_their_own_settings(runs):
    found = runs("experiment=cases seed=5")
    assert values(found, "problem.dim", "method", "method.steps", "seed") == [
        (2, "newton", None, 5),
        (2, "direct", 7, 5),
        (9, "picard", 7, 5),
        (3, "direct", 7, 5),
        (3, "direct", 7, 5),
    ]
    assert [rates.y.beta0 for rates in build_method(found[2].configuration.config).rates] == [4, 5]
    assert set(values(runs("experiment=child method=direct"), "method.steps")) == {(8,)}


def test_an_override_selects_cases_or_replaces_a_setting(runs):
    assert values(runs("experiment=cases problem.dim=2 seed=0"), "method") == [("newton",), ("direct",)]
    assert values(runs("experiment=cases case=levels seed=0"), "basis.level") == [(1,), (2,)]
    replaced = runs("experiment=cases method=direct,picard method.samples=50 basis.level=3 seed=0")
    assert values(replaced, "problem.dim", "method.samples", "basis.level") == [(d, 50, 3) for d in (2, 9, 3)]
    with pytest.raises(InputError, match="No case of this experiment has problem.dim=4. Its cases have 2, 9, 3"):
        runs("experiment=cases problem.dim=4")
    with pytest.raises(InputError, match="those values of problem.dim and method"):
        runs("experiment=cases problem.dim=9 method=newton")


def test_a_rate_can_be_set_for_every_iteration_or_for_one(runs):
    [run] = runs("experiment=cases problem.dim=9 seed=0 method.rates.y.m0=7 method.rates.1.y.alpha=0.6")
    first, second = (rates.y for rates in build_method(run.configuration.config).rates)
    assert (first.m0, second.m0, first.alpha != 0.6, second.alpha) == (7, 7, True, 0.6)


def test_presets_rank_above_defaults_and_below_the_command_line(runs):
    keys = ("basis", "basis.radius", "method.steps", "method.samples")
    found = runs("problem=tuned method=picard method.samples=99 problem.horizon=3 problem.dim=1,2")
    assert values(found, *keys) == [("prewavelet", 2, 11, 99), ("prewavelet", 3, 11, 99)]
    # The user's own hat.yaml hides the shipped one.
    assert values(runs("problem=tuned method=direct basis=hat"), *keys) == [("hat", 1.5, 11, 12)]


def test_a_variable_is_read_as_if_it_had_been_typed(runs, monkeypatch):
    for name, value in {"TASK": "2", "HALF": "0.5", "WHICH": "direct", "YES": "true"}.items():
        monkeypatch.setenv(name, value)
    line = "seed={0} problem.dim={0} problem.a={0} problem.horizon={1} method={2} method.steps={3}"
    typed = runs(line.format(2, 0.5, "direct", 7))
    read = line.format("${oc.env:TASK}", "${oc.env:HALF}", "${oc.env:WHICH}", "${oc.decode:${oc.env:UNSET,7}}")
    assert [run.id for run in runs(read)] == [run.id for run in typed]
    assert set(values(runs("experiment=cases problem.dim=${oc.env:TASK}"), "problem.dim")) == {(2,)}
    options = plan(["executor.workers=${oc.env:TASK}", "force=${oc.env:YES}", "name=${oc.env:HALF}"]).options
    assert (options.executor.workers, options.force, options.name) == (2, True, "0.5")


def test_an_experiment_in_hydras_own_style(runs):
    found = values(runs("experiment=native"), "problem", "method", "problem.dim", "problem.a")
    assert found == [("arctan", "picard", 3, -1), ("arctan", "picard", 3, -2)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("problem=finacial", "Did you mean financial"),
        ("problem.dimm=3", "Did you mean problem.dim"),
        ("metod=direct", "Did you mean method"),
        ("method=direct method.rates.y.alfa=1", "Did you mean method.rates.y.alpha"),
        ("method=direct method.rates={y:{alfa:1}}", "method.rates.y.alfa .* Did you mean alpha"),
        ("+problem.horizn=1", "Did you mean horizon"),
        ("method.steps=5", "belongs to method=.*direct or .*picard"),
        ("basis.level=2", "newton takes no basis"),
        ("seed=range(3,0)", "seed is empty"),
        ("problem=glob(zz*)", "problem is empty"),
        ("problem.a=1,2,1.0", "repeats the value 1"),
        ("method=direct,Direct", "repeats the value direct"),
        ("seed=1 seed=2", "given twice"),
        ("seed=range(0,1,0)", "step other than 0"),
        ("seed=range(3", "override grammar"),
        ("seed=1,", "override grammar"),
        ("seed=-1", "0 or more"),
        ("seed=0.5", "whole number"),
        ("problem.a=interval(0,1)", "Use range"),
        ("problem.a=nan", "finite number"),
        ("problem.dim=five", "finite number"),
        ("problem.dim=2,0", "in the run with problem.dim=0"),
        ("problem.a=${nothing}", "nothing"),
        ("problem.a=${problem.a}", "refers to itself"),
        ("problem=custom", "must name a file and a function"),
        ("problem.source=absent.py:make", "Cannot read .*absent.py"),
        ("seed=range(1000000000)", "limit is 100,000"),
        ("seed=range(1000) problem.a=range(1000) problem.dim=range(1,1001)", "1,000,000,000 runs"),
        ("method=direct problem.dim=100 basis.level=5 method.samples=1e9", "basis.level=5 .* needs .* GB"),
        ("name=../outside", "one folder"),
        ("name=/tmp/outside", "one folder"),
        ("name=..", "one folder"),
        ("name=a\\b", "one folder"),
        ("executor=ray,inline", "takes one value"),
        ("executor.timeout=0", "above 0"),
        ("executor.address=head", "HOST:PORT"),
        ("tracking.uri=localhost:5000", "must be a server"),
        ("force=maybe", "true or false"),
        ("dim", "KEY=VALUE"),
        ("hydra.run.dir=out", "hydra.run.dir is not used.* output_dir="),
        ("hydra.sweep.dir=out", "output_dir="),
        ("hydra/launcher=joblib", "hydra/launcher is not used.* executor="),
        ("+hydra.launcher.n_jobs=4", "executor.workers="),
        ("seed=${oc.env:NOT_SET_ANYWHERE}", "seed: .*NOT_SET_ANYWHERE"),
        ("problem.dim=${oc.env:PATH}", "problem.dim=.* must be a finite number"),
    ],
)
def test_bad_input_names_its_cause(line, message):
    with pytest.raises(InputError, match=message):
        plan(line.split())
