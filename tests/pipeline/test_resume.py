"""Only what is missing is computed, and any stored run can be computed again."""

import dataclasses
import shutil

from support.command import in_process, sparse_bsde
from support.project import undisturbed

from sparse_bsde import conf, pipeline, solver
from sparse_bsde.pipeline.store.folder import Folder
from sparse_bsde.solver import Solution


def run(project, *more, **grid):
    done = in_process(*project.sweep("executor=inline", "tracking=none", *more, **grid))
    assert done.returncode == 0, done.stderr
    return done


def test_a_wider_grid_and_a_damaged_file_cost_only_their_own_runs(project):
    run(project, scales="3,1")
    before = project.stored()
    damaged = min(before)
    damaged.write_bytes(before.pop(damaged).replace(b'"y0": ', b'"y0": 1', 1))

    wider = run(project)
    assert "3 stored, 3 to do" in wider.stderr and f"{damaged} is damaged" in wider.stderr
    assert before.items() <= project.stored().items()
    project.assert_undisturbed()

    before = project.stored()
    run(project, "--force")
    assert not before.items() & project.stored().items()
    project.assert_undisturbed()

    before = project.stored()
    project.cue("raise", 1)
    assert in_process(*project.sweep("executor=inline", "tracking=none", "--force", scales="1")).returncode == 1
    assert project.stored() == before


def test_an_edited_solver_reuses_nothing(project, tmp_path):
    run(project, scales="1", seeds="0")
    for package in (conf, pipeline, solver):
        shutil.copytree(package.__path__[0], tmp_path / "copy" / package.__name__.replace(".", "/"))
    listing, env = project.sweep("--dry-run", scales="1", seeds="0"), {"PYTHONPATH": str(tmp_path / "copy")}
    assert "stored" in sparse_bsde(*listing, env=env).stdout
    with open(tmp_path / "copy/sparse_bsde/solver/sgd/settings.py", "a") as file:
        file.write("EDITED = True\n")
    assert "to do" in sparse_bsde(*listing, env=env).stdout


def test_a_run_is_repeated_from_its_record_alone(project):
    run(project, "keep_solutions=true", scales="2", seeds="1")
    [row], folder = project.rows(), Folder(project.results)
    assert Solution.load(folder.solution_path(row["run_id"])).y0 == undisturbed()[2, 1][0]
    (project.folder / "equation.py").unlink()
    same = in_process("rerun", row["run_id"][:8])
    assert same.returncode == 0 and "Reproduced, bit for bit" in same.stdout

    record = folder.read(row["run_id"])
    folder.write(dataclasses.replace(record, y0=record.y0 * (1 + 1e-15)))
    other = in_process("rerun", folder.record_path(record.id))
    assert other.returncode == 1 and "Not reproduced: y0 changed" in other.stdout


def test_divergence_is_a_finding_and_is_not_tried_again(project):
    done = run(project, "method.rates.y.beta0=1e30", scales="1", seeds="0")
    assert "diverged" in done.stdout
    assert [(row["status"], row["y0"]) for row in project.rows("summary.csv")] == [("diverged", "")]
    listed = run(project, "method.rates.y.beta0=1e30", "--dry-run", scales="1", seeds="0")
    assert "0 to do" in listed.stderr
