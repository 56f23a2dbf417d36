"""Two ways to put runs into MLflow. What is written is sure to be there only after `commit`."""

import uuid
from pathlib import Path
from typing import Any

from mlflow.exceptions import MlflowException
from mlflow.utils.uri import append_to_uri_path

from .entries import Content
from .location import connect, has_known_schema, sqlite_path

_RUN = """INSERT INTO runs (run_uuid, name, start_time, artifact_uri, experiment_id, user_id, status, lifecycle_stage,
    source_type, source_name, source_version, entry_point_name)
    VALUES (?, ?, ?, ?, ?, 'unknown', 'RUNNING', 'active', 'UNKNOWN', '', '', '')"""
_TAG = "INSERT OR REPLACE INTO tags (run_uuid, key, value) VALUES (?, ?, ?)"
_PARAM = "INSERT OR IGNORE INTO params (run_uuid, key, value) VALUES (?, ?, ?)"
_METRIC = "INSERT OR IGNORE INTO metrics (run_uuid, key, step, timestamp, value, is_nan) VALUES (?, ?, ?, ?, ?, 0)"
_LATEST = """INSERT INTO latest_metrics (run_uuid, key, step, timestamp, value, is_nan) VALUES (?, ?, ?, ?, ?, 0)
    ON CONFLICT (key, run_uuid) DO UPDATE
    SET (step, timestamp, value, is_nan) = (excluded.step, excluded.timestamp, excluded.value, 0)
    WHERE (excluded.step, excluded.timestamp, excluded.value) > (step, timestamp, value)"""
_END = "UPDATE runs SET status = ?, end_time = ? WHERE run_uuid = ? AND lifecycle_stage = 'active'"
_ACTIVE = "SELECT 1 FROM experiments WHERE (experiment_id, creation_time, lifecycle_stage) = (?, ?, 'active')"


class ClientWriter:
    """Through MLflow's client, to any store: three requests a run."""

    runs_a_commit = 1

    def __init__(self, client: Any, experiment: Any) -> None:
        self._client, self._experiment = client, experiment

    def create(self, name: str, tags: dict[str, str], started: int) -> str:
        return self._client.create_run(self._experiment.experiment_id, started, tags, name).info.run_id

    def fill(self, run: str, content: Content, ended: int) -> None:
        try:
            self._client.log_batch(run, content.metrics, content.params, content.tags, synchronous=True)
        except MlflowException as error:
            if error.error_code != "INVALID_PARAMETER_VALUE":
                raise
            # A parameter cannot be changed, and one configuration can be spelled in two ways. The first stays.
            logged = self._client.get_run(run).data.params
            params = [param for param in content.params if param.key not in logged]
            self._client.log_batch(run, content.metrics, params, content.tags, synchronous=True)
        self._client.set_terminated(run, content.status, ended)

    def commit(self) -> None:
        """Each request has committed itself."""


class SqliteWriter:
    """The client's rows, many runs in one transaction. The client itself commits five times a run."""

    runs_a_commit = 200

    def __init__(self, database: Path, experiment: Any) -> None:
        self._database, self._experiment = database, experiment
        self._rows = _no_rows()

    def create(self, name: str, tags: dict[str, str], started: int) -> str:
        run = uuid.uuid4().hex
        artifacts = append_to_uri_path(self._experiment.artifact_location, run, "artifacts")
        self._rows[_RUN].append((run, name, started, artifacts, self._experiment.experiment_id))
        self._rows[_TAG] += [(run, *tag) for tag in {**tags, "mlflow.runName": name}.items()]
        return run

    def fill(self, run: str, content: Content, ended: int) -> None:
        points = [(run, m.key, m.step, m.timestamp, m.value) for m in content.metrics]
        self._rows[_TAG] += [(run, tag.key, tag.value) for tag in content.tags]
        self._rows[_PARAM] += [(run, param.key, param.value) for param in content.params]
        self._rows[_METRIC] += points
        self._rows[_LATEST] += {point[1]: point for point in sorted(points)}.values()
        self._rows[_END].append((content.status, ended, run))

    def commit(self) -> None:
        rows, self._rows = self._rows, _no_rows()
        if not any(rows.values()):
            return
        with connect(self._database) as connection, connection:
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute("BEGIN IMMEDIATE")
            changed = {statement: connection.executemany(statement, each).rowcount for statement, each in rows.items()}
            active = connection.execute(_ACTIVE, (self._experiment.experiment_id, self._experiment.creation_time))
            if not active.fetchone() or changed[_END] < len(rows[_END]):
                raise LookupError("the experiment, or one of its runs, has just been deleted")


def writer_for(client: Any, experiment: Any) -> ClientWriter | SqliteWriter:
    database = sqlite_path(client.tracking_uri)
    if database and has_known_schema(database):
        return SqliteWriter(database, experiment)
    return ClientWriter(client, experiment)


def _no_rows() -> dict[str, list[tuple[Any, ...]]]:
    return {statement: [] for statement in (_RUN, _TAG, _PARAM, _METRIC, _LATEST, _END)}
