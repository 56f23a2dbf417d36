"""`run` and `load` in a script. test_notebook.py has what needs a kernel."""

import threading

import pandas as pd
import pytest
from support.command import in_process

from sparse_bsde.pipeline import load, run
from sparse_bsde.solver import Brownian, InputError, Problem
from sparse_bsde.solver.catalogue import quadratic

QUICK = ("executor=inline", "tracking=none")


def test_the_frames_are_the_tables_and_a_failed_run_is_a_row(project):
    project.cue("raise", 2)
    results = run(*project.sweep(*QUICK, "problem.name==mine", "--force")[1:])
    assert list(results.summary["status"]) == ["ok", "failed", "ok"] and set(results.runs["problem"]) == {"=mine"}
    for frame, table in ((results.runs, "runs.csv"), (results.summary, "summary.csv")):
        stored = pd.read_csv(project.results / table)
        assert list(frame) == list(stored)
        pd.testing.assert_frame_equal(frame.select_dtypes("number"), stored.select_dtypes("number"))
    assert results.report == project.results / "report.html"

    run(*project.sweep(*QUICK, "problem.name==mine", scales="1")[1:])
    assert (len(load(project.name).runs), len(load(project.name, "results", everything=True).runs)) == (2, 6)


def test_a_functions_run_is_stored_with_its_reference_and_can_be_repeated(project):
    results = run(*QUICK, *project.small, "+problem.dim=2", problem=quadratic.make)
    assert results.runs["reference"][0] == quadratic.reference(dim=2)
    assert "Reproduced, bit for bit" in in_process("rerun", results.runs["run_id"][0]).stdout


def test_a_function_that_cannot_be_pickled_runs_inline_only(project):
    lock = threading.Lock()

    def locked():
        with lock:
            return Problem(Brownian(1), lambda t, x, y, z: 0.0, lambda x: 2.0, 1.0)

    with pytest.raises(InputError, match="cannot be sent to a worker.*executor=inline"):
        run("seed=0,1", problem=locked)
    assert list(run(*QUICK, *project.small, "method.start_y=2", problem=locked).runs["y0"]) == [2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run("problem.dimm=2"), "Did you mean problem.dim"),
        (lambda: run(["problem=hjb"]), "one argument for each"),
        (lambda: run("--config-dir", "absent"), "is not a folder"),
        (lambda: run("--config-dir"), "expected one argument"),
        (lambda: run(problem="hjb"), "must be a function"),
        (lambda: run("problem.source=a.py:make", problem=print), "Drop one"),
        (lambda: run("+problem.k=1", problem=lambda k: 1 / (k - 1)), r"test_api.py, line \d+: ZeroDivisionError"),
        (lambda: load("adhoc"), "holds no results named adhoc"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, monkeypatch, call, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        call()
    assert not list(tmp_path.iterdir())
