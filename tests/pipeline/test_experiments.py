import math
import os
import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.command import in_process

from sparse_bsde.pipeline.plan.grid import plan
from sparse_bsde.pipeline.report.convergence import fits
from sparse_bsde.pipeline.report.rows import make_rows
from sparse_bsde.pipeline.store.folder import load_sweep
from sparse_bsde.pipeline.store.record import FINDINGS
from sparse_bsde.solver import catalogue

CONF = Path(str(files("sparse_bsde.conf")))
FEW_PATHS, FEW_STEPS, LITTLE_WORK = "method.samples=64", "method.steps=3", "method.max_work=0.01"
SMALL = (FEW_PATHS, FEW_STEPS, LITTLE_WORK)
# For each experiment: how it is made small, how many configurations that leaves, and its main figures.
EXPERIMENTS = {
    "periodic": (SMALL, 2, {"mse", "learning-mse", "sections"}),
    "quadratic": (SMALL, 7, {"errors", "iterates", "learning-y0", "learning-z0", "cost"}),
    "financial": (SMALL, 16, {"errors", "estimates", "iterates"}),
    "challenging": (SMALL, 15, {"errors", "estimates"}),
    "bifurcation": (SMALL, 63, {"bifurcation"}),
    "convergence": ((FEW_PATHS,), 14, {"convergence"}),
    "literature": ((LITTLE_WORK,), 30, {"errors", "cost"}),
    "early_exercise": ((LITTLE_WORK, "problem.dim=1,2"), 4, {"errors"}),
    "boundaries": ((LITTLE_WORK, "problem.dim=1"), 4, {"errors"}),
    "shootout": ((FEW_PATHS, LITTLE_WORK, "method.rtol=0.1", "problem=random_waves"), 5, {"shootout"}),
}
EXERCISED = {"max_call", "american_put", "barrier", "ball", "fisher_kpp"}


@pytest.fixture
def run(tmp_path):
    def run(*overrides):
        options = ("name=x", f"output_dir={tmp_path}", "executor=inline", "tracking=none")
        done = in_process("run", *overrides, *options)
        assert done.returncode == 0, done.stderr
        return load_sweep(tmp_path / "x")

    return run


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("sparse_bsde.pipeline.report._plots", lambda *args: ())


@pytest.fixture
def no_jax(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)


@pytest.mark.parametrize("name", sorted(path.stem for path in CONF.glob("experiment/*.yaml")))
def test_experiment_runs_at_a_small_size_without_the_extra(run, no_jax, tmp_path, name):
    small, configurations, figures = EXPERIMENTS[name]
    sweep = run(f"experiment={name}", "seed=0", *small)
    assert len(sweep.records) == configurations and sweep.description
    assert all(r.status in FINDINGS and math.isfinite(r.reference) == (r.problem != "max_call") for r in sweep.records)
    assert figures <= {path.stem for path in (tmp_path / "x" / "figures").glob("*.pdf")}
    if name == "literature":
        assert {record.problem for record in sweep.records} == set(catalogue.NAMES) - EXERCISED
    if name == "early_exercise":
        page = (tmp_path / "x" / "report.html").read_text(encoding="utf-8")
        assert "13.880 to 13.910" in page and "19.772 to 19.829" in page


@pytest.mark.parametrize(
    ("name", "count"), [("quadratic", 1), ("financial", 7), ("challenging", 15), ("bifurcation", 6), ("shootout", 42)]
)
def test_the_extra_adds_the_deep_learning_cases(name, count):
    runs = plan([f"experiment={name}", "seed=0"]).runs
    assert sum(run.configuration.config["method"]["name"].startswith(("deep", "dbdp")) for run in runs) == count


def test_without_the_extra_an_experiment_says_what_it_leaves_out_and_a_named_method_is_refused(no_jax):
    done = in_process("run", "experiment=quadratic", "--dry-run")
    assert done.returncode == 0 and "deep_bsde are left out" in done.stderr and "sparse-bsde[deep]" in done.stderr
    for words in (["experiment=quadratic", "method=direct,deep_bsde"], ["method=newton,dbdp2"]):
        done = in_process("run", *words)
        assert done.returncode == 2 and "sparse-bsde[deep]" in done.stderr


def test_deep_bsde_with_the_appendixs_parameters_finds_the_quadratic_value(run, no_figures):
    (record,) = run("experiment=quadratic", "method=deep_bsde", "seed=0").records
    assert record.status == "ok" and record.error < 0.025  # the driver adds 0.13


def test_newton_agrees_with_the_closed_forms_of_the_equations_without_symmetry(run, no_figures):
    problems = "problem=random_basket,random_control,random_waves"
    for record in run(problems, "problem.dim=3", "problem.draw=1", "method.rtol=2e-3").records:
        assert record.error < 4e-3 * record.reference


@pytest.mark.parametrize("name", ["periodic", "quadratic", "financial", "challenging", "bifurcation"])
def test_no_preset_reaches_the_papers_parameters(tmp_path, name):
    def configs(*config_dirs):
        runs = plan([f"experiment={name}", "seed=0"], config_dirs).runs
        found = [run.configuration.config for run in runs]
        return [{group: config[group] for group in ("method", "basis")} for config in found]

    (tmp_path / "problem").mkdir()
    for path in CONF.glob("problem/*.yaml"):
        bare = {key: value for key, value in yaml.safe_load(path.read_text()).items() if key != "presets"}
        (tmp_path / "problem" / path.name).write_text(yaml.safe_dump(bare))
    assert configs() == configs(str(tmp_path))


def test_periodic_error_is_at_most_the_papers(run, no_figures):
    (record,) = run("experiment=periodic", "method=picard", "seed=0").records
    assert record.mse_iterates[-1] < min(0.0201, record.mse_iterates[0])  # u = 0 would give 0.101
    along = record.trace["mse"]
    assert along[0] > 0.06 and along[-10:].mean() == pytest.approx(record.mse, rel=0.25)


def test_picard_splits_near_minus_0_8_and_direct_does_not(run, no_figures):
    sweep = run("experiment=bifurcation", "method=direct,picard", "problem.a=-0.4,-0.6,-0.9,-1.5", "seed=0")
    for record in sweep.records:
        splits = record.method == "picard" and record.value("problem.a") < -0.8
        assert record.status == ("not_converged" if splits else "ok")
        assert np.ptp(record.iterates[-4:]) > 0.5 if splits else record.error < 0.05


def test_convergence_slopes_are_the_theorys(run, no_figures):
    sweep = run("experiment=convergence", "case=steps,level,iterations", "seed=0")
    slopes = {fit.key: fit.slope for fit in fits(make_rows(sweep.records, sweep.axes, sweep.cases))}
    # Euler's weak order, piecewise linear approximation, and the linearised map: |1 - exp(0.47)| = 0.6.
    theory = {"method.steps": -2, "basis.level": -4, "method.iterations": 2 * math.log2(0.6)}
    assert slopes == pytest.approx(theory, abs=0.3)


# The largest error that docs/paper.md allows the presets. For periodic it is the mean squared error.
PRESET_ERRORS = {
    "quadratic": 0.04,
    "financial": 0.2,
    "arctan": 0.05,
    "challenging": 0.03,
    "periodic": 0.035,
    "hjb": 0.02,
    "allen_cahn": 0.001,
    "financial_100": 0.4,
    "default_risk": 1.2,
    "burgers": 0.04,
    "barenblatt": 1.5,
}


@pytest.mark.parametrize("problem", [name for name in catalogue.NAMES if name not in EXERCISED])
def test_presets_converge(run, no_figures, problem):
    for record in run(f"problem={problem}", "method=direct,picard").records:
        assert record.status == "ok", record.message
        assert (record.mse if problem == "periodic" else record.error) < PRESET_ERRORS[problem]


@pytest.mark.parametrize(("code", "started"), [(0, 6), (1, 6), (2, 1)])
def test_reproduce_goes_on_after_a_failed_run_but_not_after_bad_input(tmp_path, code, started):
    scripts = tmp_path / "scripts"
    scripts.mkdir()
    shutil.copy(Path(__file__).parents[2] / "scripts" / "reproduce", scripts)
    (scripts / "run").write_text(f'#!/bin/sh\necho "$1|$2"\nexit {code}\n')
    os.chmod(scripts / "run", 0o755)
    done = subprocess.run([scripts / "reproduce", "output_dir=a b"], capture_output=True, text=True)
    expected = [
        f"experiment={name}|output_dir=a b" for name in EXPERIMENTS if name not in ("literature", "early_exercise")
    ]
    assert (done.returncode, done.stdout.splitlines()) == (code, expected[:started])
