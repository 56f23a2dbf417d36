"""Databases of another MLflow's, and databases that lie outside the results."""

import contextlib
import shutil
import sqlite3

import pytest
from alembic import command
from mlflow.store.db.utils import _get_alembic_config
from support.command import in_process
from support.project import logged
from support.released import unpack

from sparse_bsde.pipeline.tracking.client import open_client
from sparse_bsde.pipeline.tracking.location import remember_uri, remembered_uri
from sparse_bsde.solver import InputError


def sql(database, statement):
    with contextlib.closing(sqlite3.connect(database)) as connection, connection:
        return connection.execute(statement).fetchall()


@pytest.fixture(scope="module")
def older(tmp_path_factory):
    """Our stored database, taken back by MLflow's own migrations until it lacks a table."""
    database = unpack(tmp_path_factory.mktemp("older")) / "results" / "mlflow.db"
    count = "SELECT count(*) FROM sqlite_master WHERE type = 'table'"
    tables = sql(database, count)
    while sql(database, count) >= tables:
        command.downgrade(_get_alembic_config(f"sqlite:///{database}"), "-1")
    return database


@pytest.mark.parametrize(
    ("place", "change", "owner"),
    [
        ("tracking.uri=sqlite:///mlflow.db", "SELECT 1", "an older MLflow"),
        ("output_dir=.", "UPDATE experiments SET artifact_location = '/mlruns/0'", "an older MLflow"),
        ("output_dir=.", "UPDATE alembic_version SET version_num = 'later'", "a newer MLflow"),
    ],
)
def test_another_mlflows_database_is_refused_and_untouched(older, tmp_path, monkeypatch, place, change, owner):
    monkeypatch.chdir(tmp_path)
    database = tmp_path / "mlflow.db"
    sql(shutil.copy(older, database), change)
    before = database.read_bytes()
    done = in_process("run", place)
    assert done.returncode == 2 and f"belongs to {owner}" in done.stderr and "Set tracking.uri" in done.stderr
    with pytest.raises(InputError, match=owner):
        open_client(f"sqlite:///{database}", tmp_path / "results")
    assert list(tmp_path.iterdir()) == [database] and database.read_bytes() == before


def test_our_own_older_store_is_upgraded_and_kept_as_it_was(older, tmp_path):
    shutil.copy(older, tmp_path)
    warnings = []
    open_client(None, tmp_path, warn=warnings.append)
    [backup] = tmp_path.glob("*.backup")
    assert backup.read_bytes() == older.read_bytes() and backup.name in warnings[0]
    assert len(logged(f"sqlite:///{tmp_path}/mlflow.db", "study")["seed"]) == 4


def test_a_shared_database_follows_only_the_sweeps_that_are_here(tmp_path):
    results = unpack(tmp_path) / "results"
    database = shutil.move(results / "mlflow.db", tmp_path)
    shutil.rmtree(results / "mlflow.artifacts" / "spread")
    client = open_client(f"sqlite:///{database}", results, "study")
    places = {name: client.get_experiment_by_name(name).artifact_location for name in ("study", "spread")}
    assert places["study"].startswith(results.as_uri()) and "first-home" in places["spread"]


def test_sync_finds_a_database_that_moved_with_the_results(tmp_path):
    folder = tmp_path / "a" / "results" / "study"
    remember_uri(folder, f"sqlite:///{tmp_path}/a/team.db")
    (tmp_path / "a" / "team.db").touch()
    shutil.move(tmp_path / "a", tmp_path / "b")
    assert remembered_uri(tmp_path / "b/results/study") == f"sqlite:///{tmp_path}/b/team.db"
    (tmp_path / "b" / "team.db").unlink()
    with pytest.raises(InputError, match="whose folder is gone"):
        remembered_uri(tmp_path / "b/results/study")
