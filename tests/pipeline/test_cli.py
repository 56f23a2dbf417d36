import re
import sys

import pytest
import yaml
from support.command import in_process, sparse_bsde

from sparse_bsde.pipeline.credentials import redact, split_credentials
from sparse_bsde.pipeline.plan.grid import plan

NAMES_HEAVY_IMPORTS = """
import atexit, sys
from sparse_bsde.pipeline.cli import main
heavy = {"ray", "mlflow", "numba", "matplotlib", "pandas"}
atexit.register(lambda: print("imported", sorted(heavy & sys.modules.keys())))
sys.exit(main())
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("line", "code", "text"),
    [
        ("--help", 0, "sparse-bsde run"),
        ("list", 0, "bifurcation"),
        ("run method=direct problem.dim=2,0", 2, "problem.dim=0"),
        ("run -m problem.dim=2,3 --dry-run seed=0,1", 0, "quadratic d=3 newton seed=1"),
    ],
)
def test_quick_answers_import_nothing_heavy_and_write_nothing(tmp_path, line, code, text):
    done = sparse_bsde(*line.split(), command=(sys.executable, "-c", NAMES_HEAVY_IMPORTS))
    assert done.returncode == code and text in done.stdout + done.stderr
    assert "imported []" in done.stdout and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_python_m_is_the_command_whatever_lies_in_the_working_folder(tmp_path):
    (tmp_path / "yaml.py").write_text("raise SystemExit('the user has a yaml.py too')")
    done = sparse_bsde("list", "method", command=(sys.executable, "-m", "sparse_bsde"))
    assert done.returncode == 0 and "picard" in done.stdout


def test_rays_and_mlflows_own_variables_are_named_and_not_read(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:9")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/theirs.db")
    (tmp_path / "file").touch()
    said = in_process("run", "output_dir=file/results").stderr  # which stops it before any run
    assert "'executor.address=${oc.env:RAY_ADDRESS}'" in said and "'tracking.uri=${oc.env:MLFLOW_TRACKING_URI}'" in said
    overrides = re.findall("add '(.*)'", said)
    assert "is set" not in in_process("run", "output_dir=file/results", *overrides).stderr
    assert (plan([]).options.executor.address, plan([]).options.tracking_uri) == (None, None)
    assert plan(overrides).options.tracking_uri == f"sqlite:///{tmp_path}/theirs.db"


def test_cfg_prints_each_resolved_config():
    done = in_process("run", "--cfg", "job", "method=direct", "problem.dim=2,3", "method.steps=${problem.dim}")
    documents = list(yaml.safe_load_all(done.stdout))
    assert [(d["method"]["steps"], d["name"], d["seed"]) for d in documents] == [(2, "adhoc", 0), (3, "adhoc", 0)]


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("rn", "Did you mean run"),
        ("problem=hjb", "Overrides follow"),
        ("run --dryrun", "unrecognized"),
        ("run --config-dir absent", "is not a folder"),
        ("run output_dir=file/results", "Set another output_dir"),
        ("report", "holds no results"),
        ("report ../outside", "one folder"),
        ("rerun 0123", "No run 0123"),
        ("list problems", "Did you mean problem"),
        ("worker nowhere", "HOST:PORT"),
    ],
)
def test_misuse_exits_2(tmp_path, line, text):
    (tmp_path / "file").touch()
    done = in_process(*line.split())
    assert done.returncode == 2 and text in done.stderr


def test_newton_with_an_awkward_name_and_folder_then_its_report_again(tmp_path):
    output_dir = tmp_path / "résultats 100%25 ?#"
    where = f"output_dir={output_dir}"
    done = in_process("run", "problem=arctan", "problem.dim=1", "method.rtol=0.05", "name==1+1 <é>", where)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    assert [path.name for path in tmp_path.iterdir()] == [output_dir.name]
    assert (output_dir / "mlflow.db").stat().st_size > 0

    folder = output_dir / "=1+1 <é>"
    table = (folder / "runs.csv").read_text()
    row = dict(zip(*(line.split(",") for line in table.splitlines()), strict=True))
    assert all(float(row[f"error_{part}"]) >= 0 for part in ("sampling", "time_step", "fit"))
    assert float(row["y0"]) == pytest.approx(float(row["reference"]), rel=0.1)
    for name in ("report.html", "runs.csv"):
        (folder / name).unlink()
    assert in_process("report", folder.name, where).returncode == 0
    assert (folder / "report.html").exists() and (folder / "runs.csv").read_text() == table


@pytest.mark.parametrize(
    ("uri", "bare"),
    [
        ("postgresql://ada:hunter2@db/runs", "postgresql://db/runs"),
        ("https://ada:hunt@er/2@host:5000", "https://host:5000"),
        ("https://hunter2@host", "https://host"),
        ("postgresql://db/runs?password=hunter2&sslmode=require", "postgresql://db/runs?sslmode=require"),
        ("sqlite:////home/ada@work/mlflow.db", "sqlite:////home/ada@work/mlflow.db"),
    ],
)
def test_credentials_are_found_wherever_a_uri_holds_them(uri, bare):
    assert split_credentials(uri)[0] == bare
    assert "hunt" not in redact(f"cannot reach {uri} today")
    assert "hunt" not in in_process("run", f"tracking.url={uri}", uri).stderr
