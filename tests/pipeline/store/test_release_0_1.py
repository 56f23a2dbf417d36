"""A project as version 0.1.0 left it, with its MLflow store and ledgers. Unpacking it is also moving it."""

import csv
import shutil
from pathlib import Path

from support.command import in_process
from support.project import TINY, client, logged
from support.released import FIRST_HOME, unpack

from sparse_bsde.pipeline import load


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_it_loads_reports_and_is_computed_again(tmp_path, monkeypatch):
    monkeypatch.chdir(unpack(tmp_path))
    for name in ("spread", "study"):
        with open(f"results/{name}/runs.csv", newline="") as file:
            then = [(row["run_id"], float(row["y0"])) for row in csv.DictReader(file)]
        assert list(load(name).runs[["run_id", "y0"]].itertuples(index=False)) == then
        done = in_process("report", name)
        assert done.returncode == 0 and "warning" not in done.stderr
    assert list(load("spread").summary["reference_accuracy"]) == [0.002]

    Path("equation.py").unlink()
    Path("shift.txt").unlink()
    assert f"now     y0 = {then[0][1]!r:.12}" in in_process("rerun", then[0][0]).stdout


def test_it_syncs_where_it_now_lies_and_a_copy_leaves_it_alone(tmp_path, monkeypatch):
    def report_in(folder):
        store = f"sqlite:///{folder}/results/mlflow.db"
        [run] = logged(store, "study")["report"]
        assert run.info.artifact_uri.startswith((folder / "results").as_uri())
        return Path(client(store).download_artifacts(run.info.run_id, "report.html")).read_bytes()

    moved, copy = unpack(tmp_path), tmp_path / "copie à moi"
    monkeypatch.chdir(moved)
    ledgers = contents(moved / "results/study/mlflow")
    done = in_process("sync", "study")
    assert (done.returncode, done.stdout, done.stderr) == (0, "study: MLflow has all 4 runs\n", "")
    assert contents(moved / "results/study/mlflow") == ledgers
    assert report_in(moved) == (moved / "results/study/report.html").read_bytes()

    before = contents(moved)
    monkeypatch.chdir(shutil.copytree(moved, copy))
    done = in_process("run", "experiment=brief.yaml", "name=study", "problem.source=equation.py:make", *TINY)
    assert done.returncode == 0 and "warning" not in done.stderr
    assert report_in(copy) == (copy / "results/study/report.html").read_bytes() != report_in(moved)
    assert len(logged(f"sqlite:///{copy}/results/mlflow.db", "study")["seed"]) == 5
    assert contents(moved) == before and not FIRST_HOME.exists()
