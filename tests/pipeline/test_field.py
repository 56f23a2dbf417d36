"""One sweep of every method on a user's own equation, through Ray, MLflow and the report."""

import csv

import numpy as np
import pytest
from support.command import sparse_bsde
from support.methods import NEURAL
from support.project import logged

from sparse_bsde.pipeline.execute.build import build_method
from sparse_bsde.pipeline.plan.grid import plan
from sparse_bsde.pipeline.store.folder import load_sweep
from sparse_bsde.solver import InputError, Solution, solve
from sparse_bsde.solver.method import METHODS

EQUATION = """\
import numpy as np
from sparse_bsde.solver import Brownian, Problem, Uniform

def make():
    return Problem(Brownian(2, Uniform(0, 1)), lambda t, x, y, z: -y / 2, lambda x: 2 + np.cos(x[0] + x[1]), 1.0)

def exact(x):
    return np.exp(-0.5) * (2 + np.exp(-1) * np.cos(x[..., 0] + x[..., 1]))

def reference():
    return np.exp(-0.5) * (2 + np.exp(-1) * np.cos(1) * (2 * np.sin(0.5)) ** 2)
"""


def test_every_method_in_one_sweep(project):
    (project.folder / "own.py").write_text(EQUATION)
    (project.folder / "few.yaml").write_text("report: {figures: [learning-mse, cost]}")
    project.give_store()
    words = f"method={','.join(METHODS)}", "method.steps=10", "method.iterations=40", "method.rtol=0.01"
    own = "experiment=few.yaml", "problem.source=own.py:make", f"name={project.name}"
    done = sparse_bsde("run", *own, *words, "keep_solutions=true", "executor.workers=1", cwd=project.folder)
    assert done.returncode == 0, done.stderr

    records = {record.method: record for record in load_sweep(project.results).records}
    assert records.keys() == METHODS.keys()
    assert all(record.error < 0.06 and "No comparison" not in record.message for record in records.values())
    assert all(records[name].mse < 0.01 and records[name].provenance["jax"] for name in NEURAL)
    assert {name for name in METHODS if "mse" in records[name].trace} == {"direct", "picard", "deep_bsde"}
    assert len(logged(project.store, project.name)["seed"]) == len(METHODS)
    page = (project.results / "report.html").read_text(encoding="utf-8")
    assert all(f"<h2>{entry.title}</h2>" in page for entry in METHODS.values()) and "Error at each step" in page
    with open(project.results / "summary.csv", encoding="utf-8-sig", newline="") as file:
        assert len(list(csv.DictReader(file))) == len(METHODS)

    # A worker gives the bits of this process, and its fit comes back.
    exec(EQUATION, names := {})
    record = records["dbdp2"]
    here = solve(names["make"](), build_method(record.config))
    kept = Solution.load(project.results / "solutions" / f"{record.id}.npz")
    assert record.y0 == here.y0 and np.array_equal(kept.u(0.5, [0.2, 0.3]), here.u(0.5, [0.2, 0.3]))


@pytest.mark.parametrize("name", [*NEURAL, "mlp"])
def test_a_config_has_the_defaults_of_its_class(name):
    config = plan(["problem.dim=2", f"method={name}"]).runs[0].configuration.config
    assert build_method(config) == METHODS[name].settings(**METHODS[name].fixed)


def test_a_config_cannot_contradict_its_name(tmp_path):
    (tmp_path / "other.yaml").write_text("{name: dbdp1, variant: 2}")
    with pytest.raises(InputError, match="method=dbdp1 stands for variant=1"):
        plan([f"method={tmp_path}/other.yaml"])
