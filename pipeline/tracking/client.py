"""Opens the MLflow store: quietly, with short timeouts, and safely beside another sweep."""

import logging
import os
from pathlib import Path
from typing import Any

from filelock import FileLock

from .. import environment
from ..credentials import split_credentials
from .location import artifact_folder, default_database, is_server, sqlite_path, sqlite_uri

TIMEOUT_S = 10


def open_client(uri: str | None, output_dir: Path) -> Any:
    os.environ.update(environment.MLFLOW)
    # A request is never repeated blindly: that could create a run twice. The ledger retries instead.
    os.environ["MLFLOW_HTTP_REQUEST_MAX_RETRIES"] = "0"
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", str(TIMEOUT_S))
    os.environ.setdefault("PGCONNECT_TIMEOUT", str(TIMEOUT_S))
    from mlflow import MlflowClient
    from mlflow.store.db import utils

    logging.getLogger("mlflow").setLevel(logging.ERROR)
    utils.MAX_RETRY_COUNT = 1  # otherwise it waits 100 s for a database that is down
    uri = uri or sqlite_uri(default_database(output_dir))
    if is_server(uri):
        bare, user, password = split_credentials(uri)
        if user or password:
            os.environ.update(MLFLOW_TRACKING_USERNAME=user, MLFLOW_TRACKING_PASSWORD=password)
        return MlflowClient(bare)
    if database := sqlite_path(uri):
        create_database(database, output_dir)
    return MlflowClient(uri)


def create_database(path: Path, output_dir: Path) -> None:
    """Build it under another name, then rename: MLflow can open neither half a schema nor two at once."""
    if path.exists():
        return
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{path}.lock"):
        if not path.exists():
            for leftover in path.parent.glob("mlflow.draft-*"):
                leftover.unlink()
            draft = path.with_name(f"mlflow.draft-{os.urandom(6).hex()}")
            SqlAlchemyStore(sqlite_uri(draft), artifact_folder(output_dir).as_uri()).engine.dispose()
            draft.replace(path)
