"""A user's folder with a small equation, whose runs misbehave on cue, and what its sweep must give."""

import csv
import functools
import runpy
import tempfile
from pathlib import Path

from sparse_bsde.solver import Direct, Hat, solve

from .released import stored_database

EQUATION = """\
import math
import os
import time
import traceback

from sparse_bsde.solver import Brownian, Direct, Hat, Problem, solve


def cue(cues, name, scale):
    solving = any(frame.name == "execute" for frame in traceback.extract_stack())
    return solving and os.path.exists(f"{cues}/{name}-{scale}")


def spin(x):
    value = x[0]
    while value > 3.5 or value < -9.0:  # for ever, in compiled code, once a path ends far enough out
        value = -11.0 + math.sin(value)
    return value


def make(scale=1, cues=""):
    if cue(cues, "raise", scale):
        raise ArithmeticError("the market is closed")
    if cue(cues, "hold", scale) or cue(cues, "spin", scale):
        open(f"{cues}/reached-{os.getpid()}", "w").close()
    while cue(cues, "hold", scale):
        time.sleep(0.05)
    if cue(cues, "spin", scale):
        solve(Problem(Brownian(2), lambda t, x, y, z: 0.0, spin, 1.0), Direct(Hat(level=2), steps=3, samples=10**6))
    return Problem(Brownian(2), lambda t, x, y, z: -0.5 * y, lambda x: scale * math.cos(x[0] + x[1]), 1.0)
"""
SCALES, SEEDS = (1, 2, 3), (0, 1)
TINY = ("method=direct", "method.steps=3", "method.samples=200", "basis.level=2")


@functools.cache
def undisturbed():
    """y0 and the interval of each (scale, seed), from the solver alone."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "equation.py").write_text(EQUATION)
        make = runpy.run_path(f"{folder}/equation.py")["make"]
        method = Direct(Hat(level=2), steps=3, samples=200)
        solutions = {(scale, seed): solve(make(scale), method, seed) for scale in SCALES for seed in SEEDS}
    return {key: (solution.y0, *solution.ci) for key, solution in solutions.items()}


class Project:
    def __init__(self, root):
        undisturbed()  # which also compiles, so that no test waits for that
        self.folder, self.cues = root / "mes équations", root / "cues"
        self.folder.mkdir()
        self.cues.mkdir()
        self.name = root.name
        self.results = self.folder / "results" / self.name
        self.store = f"sqlite:///{self.folder}/results/mlflow.db"
        (self.folder / "equation.py").write_text(EQUATION)
        (self.folder / "solver.py").write_text("raise SystemExit('the user has a solver.py too')")
        (root / "no_figures.yaml").write_text("report: {figures: none}")  # they would take longer than the runs
        self.small = (f"experiment={root}/no_figures.yaml", *TINY)

    def sweep(self, *more, scales="1,2,3", seeds="0,1"):
        problem = ("problem.source=equation.py:make", f"+problem.cues={self.cues}", f"+problem.scale={scales}")
        return ("run", f"name={self.name}", *problem, *self.small, f"seed={seeds}", *more)

    def give_store(self):
        """One that is made already, since creating it takes MLflow seconds."""
        self.results.parent.mkdir()
        (self.results.parent / "mlflow.db").write_bytes(stored_database())

    def cue(self, name, scale):
        (self.cues / f"{name}-{scale}").touch()

    def clear_cues(self):
        for path in self.cues.iterdir():
            path.unlink()

    def reached(self):
        """The processes that have met a cue."""
        return [int(path.name.partition("-")[2]) for path in self.cues.glob("reached-*")]

    def stored(self):
        return {path: path.read_bytes() for path in self.results.glob("runs/*.json")}

    def rows(self, table="runs.csv"):
        with open(self.results / table, encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def assert_undisturbed(self, store=None):
        """Every run once, with the solver's own bits: on disk and, if given, in that MLflow store."""
        rows = self.rows()
        names = ("y0", "y0_ci_low", "y0_ci_high")
        found = {(int(r["problem.scale"]), int(r["seed"])): tuple(float(r[n]) for n in names) for r in rows}
        assert found == undisturbed()
        assert len(rows) == len(self.stored()) == len(found)
        if store is None:
            return
        runs = logged(store, self.name)
        assert {run.info.status for kind in runs.values() for run in kind} == {"FINISHED"}
        parents = {run.info.run_id: run for run in runs["configuration"]}
        assert (len(runs["seed"]), len(parents), len(runs["report"])) == (len(found), len(SCALES), 1)
        for run in runs["seed"]:
            scale, seed = int(run.data.params["problem.scale"]), int(run.data.params["seed"])
            assert tuple(run.data.metrics[name] for name in names) == found.pop((scale, seed))
            parent = parents[run.data.tags["mlflow.parentRunId"]].data
            assert parent.metrics["y0"] == sum(undisturbed()[scale, s][0] for s in SEEDS) / 2
            assert parent.params["problem.scale"] == str(scale)


def client(store):
    from mlflow import MlflowClient

    return MlflowClient(store)


def logged(store, name):
    """An experiment's runs, by kind."""
    runs = {"seed": [], "configuration": [], "report": []}
    if experiment := client(store).get_experiment_by_name(name):
        for run in client(store).search_runs([experiment.experiment_id]):
            runs[run.data.tags["kind"]].append(run)
    return runs
