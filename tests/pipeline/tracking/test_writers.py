"""The rows written straight into SQLite, against those that MLflow's own client writes."""

import contextlib
import shutil
import sqlite3

import numpy as np
import pytest
from support.records import record, trace
from support.released import stored_database

from sparse_bsde.pipeline.store.summary import summarise
from sparse_bsde.pipeline.tracking import entries
from sparse_bsde.pipeline.tracking.client import open_client
from sparse_bsde.pipeline.tracking.writers import ClientWriter, SqliteWriter, writer_for


@pytest.fixture(scope="module")
def new_database(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    (folder / "mlflow.db").write_bytes(stored_database())
    open_client(None, folder).create_experiment("rows", folder.as_uri())
    return folder / "mlflow.db"


@pytest.fixture
def store(new_database, tmp_path):
    def copy(name="50% d'été?"):
        (tmp_path / name).mkdir()
        database = shutil.copy(new_database, tmp_path / name)
        client = open_client(None, tmp_path / name)
        return database, client, client.get_experiment_by_name("rows")

    return copy


def every_row(database, runs):
    """Of every table, with each run's random id replaced by its number."""
    with contextlib.closing(sqlite3.connect(database)) as connection:
        dump = "\n".join(line for line in connection.iterdump() if line.startswith("INSERT"))
    for number, run in enumerate(runs):
        dump = dump.replace(run, f"run {number}")
    return sorted(dump.splitlines())


def write(writer):
    records = [
        record(trace=trace(3, 2, np.inf, 1), iterates=np.array([2.0, 0.5]), errors={"fit": 0.1}, finished=2.0),
        record(seed=1, y0=0.5, constants={"é[0]": "'); DROP TABLE runs; --"}),
        record(seed=2, y0=np.nan, status="failed", message="caf\udce9.py\0", traceback="x" * 9000),
    ]
    runs = [writer.create("parent", {"kind": "configuration"}, 1000)]
    for each in records:
        runs.append(writer.create(f"seed {each.seed}", {"mlflow.parentRunId": runs[0]}, 1000))
        writer.fill(runs[-1], entries.of_record(each), 2000)
    # A parent is filled again as its seeds come, once under a clock that has been set back.
    for seeds, now in ((1, 3000), (3, 5000), (2, 4000), (2, 4000)):
        writer.commit()
        writer.fill(runs[0], entries.of_summary(summarise(records[:seeds]), records[0], now), now)
    runs.append(writer.create("left open", {}, 6000))
    writer.commit()
    return runs


def test_both_writers_leave_the_same_rows_in_every_table(store):
    ours, theirs = store(), store("plain")
    writer = writer_for(*ours[1:])
    assert isinstance(writer, SqliteWriter), "MLflow has a new schema: add it to KNOWN_SCHEMAS, and see if this passes"
    rows = every_row(ours[0], write(writer))
    assert rows == every_row(theirs[0], write(ClientWriter(*theirs[1:])))
    assert len(rows) > 100


def test_a_long_value_says_that_it_was_cut():
    long = {"weights": list(range(3000)), "k" * 300 + "a": 1, "k" * 300 + "b": 2}
    params = {param.key: param.value for param in entries.of_record(record(constants=long)).params}
    weights = params["problem.weights"]
    assert len(weights) <= 5000 and "cut from 16,890 characters" in weights and weights.endswith("2999]")
    assert [value for key, value in params.items() if "-cut-" in key and len(key) <= 250] == ["1", "2"]


def test_another_schema_is_left_to_the_client(store):
    database, client, experiment = store()
    with contextlib.closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'later'")
    assert isinstance(writer_for(client, experiment), ClientWriter)


@pytest.mark.parametrize("deleted", ["experiment", "parent"])
def test_nothing_is_written_under_what_was_deleted_meanwhile(store, deleted):
    database, client, experiment = store()
    writer, parent = writer_for(client, experiment), client.create_run(experiment.experiment_id).info.run_id
    writer.create("child", {}, 1000)
    if deleted == "parent":
        writer.fill(parent, entries.of_record(record()), 2000)
        client.delete_run(parent)
    else:
        client.delete_experiment(experiment.experiment_id)
    before = every_row(database, [])
    with pytest.raises(LookupError, match="deleted"):
        writer.commit()
    assert every_row(database, []) == before
