"""The package as users get it: built, installed outside the checkout, and run among their own files."""

import csv
import os
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest
from mlflow import MlflowClient
from support.command import sparse_bsde

ROOT = Path(__file__).parents[1]
FOLDERS = {"conf": "conf/", "pipeline": "pipeline/", "solver": "solver/", "scripts/entry": ""}
OFFLINE = ("--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--quiet")
SWEEP = ("run", "problem=financial", "problem.dim=2,5", "method=direct,picard", "seed=range(3)")


def call(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy, so that what an earlier build left in the checkout cannot stand in for a missing file."""
    copy = tmp_path_factory.mktemp("source")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in (".gitignore", "LICENSE", "README.md", "pyproject.toml"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", folder, source)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_module_and_data_file_and_nothing_else(source, wheel):
    files = [(folder, path) for folder in FOLDERS for path in (source / folder).rglob("*") if path.is_file()]
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert held == {f"sparse_bsde/{FOLDERS[f]}{path.relative_to(source / f).as_posix()}" for f, path in files}


def test_a_sweep_from_the_wheel(wheel, tmp_path):
    assert sweep_from(wheel, tmp_path) == {""}


def test_a_sweep_from_a_git_url(source, tmp_path):
    if not shutil.which("git"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("git is not on PATH.")
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost")
    call(*git, "init")
    call(*git, "add", "--all")
    call(*git, "commit", "--no-gpg-sign", "--no-verify", "--message=Test")
    assert sweep_from(f"git+{source.as_uri()}", tmp_path, "executor=inline") == {call(*git, "rev-parse", "HEAD")}


def install(requirement, folder):
    """Into a new environment that borrows this one's dependencies, but not its link to the checkout."""
    venv.create(folder, clear=True, symlinks=True)
    python = folder / "bin" / "python"
    packages = next(folder.glob("lib/*/site-packages"))
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    call(python, "-I", "-m", "pip", "install", *OFFLINE, "--ignore-installed", requirement)
    paths = call(python, "-I", "-c", "import sparse_bsde; print(*sparse_bsde.__path__)")
    assert Path(paths).resolve() == (packages / "sparse_bsde").resolve()
    assert call(python, "-I", "-m", "sparse_bsde", "--version").startswith("sparse-bsde ")
    return folder / "bin" / "sparse-bsde"


def sweep_from(requirement, folder, *more):
    """Return the commits that MLflow's runs name."""
    command = install(requirement, folder / ".venv")
    (folder / "conf").mkdir()
    for name in ("solver.py", "pipeline.py", "conf/__init__.py"):
        (folder / name).write_text("raise SystemExit('one of the user\\'s own files was imported')")
    (folder / "conf" / "config.yaml").write_text("defaults: [a_group_of_the_users]")

    done = sparse_bsde(*SWEEP, *more, command=[command], cwd=folder)
    assert done.returncode == 0, done.stderr

    results = folder / "results"
    with open(results / "adhoc" / "runs.csv", newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 12 and (results / "adhoc" / "report.html").is_file()
    for row in rows:
        assert float(row["y0"]) == pytest.approx(float(row["reference"]), rel=0.05)

    client = MlflowClient(f"sqlite:///{results / 'mlflow.db'}")
    runs = client.search_runs([client.get_experiment_by_name("adhoc").experiment_id])
    assert {run.info.status for run in runs} == {"FINISHED"}
    children = [run.data for run in runs if "mlflow.parentRunId" in run.data.tags]
    assert len({child.tags["mlflow.parentRunId"] for child in children}) == 4
    logged = sorted(child.metrics["y0"] for child in children)
    assert logged == pytest.approx(sorted(float(row["y0"]) for row in rows))
    return {child.tags.get("mlflow.source.git.commit", "") for child in children}
