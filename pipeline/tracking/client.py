"""Opens the MLflow store: quietly, with short timeouts, and safely beside another sweep."""

import contextlib
import functools
import logging
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import console, environment
from ..credentials import split_credentials
from .location import default_database, is_server, sqlite_uri

TIMEOUT_S = 10
_not_before = [0.0]


def open_client(
    uri: str | None, output_dir: Path, name: str | None = None, warn: Callable[[str], None] = console.warn
) -> Any:
    """`name` is the sweep that is about to be logged."""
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
        _listen_for_retry_after()
        bare, user, password = split_credentials(uri)
        given = {"MLFLOW_TRACKING_USERNAME": user, "MLFLOW_TRACKING_PASSWORD": password}
        os.environ.update({key: value for key, value in given.items() if value})
        return MlflowClient(bare)
    from .database import follow_folder, make_ready

    make_ready(uri, output_dir, warn)
    client = MlflowClient(uri)
    follow_folder(uri, output_dir, name)
    return client


def asked_to_wait() -> float:
    """The seconds that are left of a server's last Retry-After."""
    return max(_not_before[0] - time.monotonic(), 0.0)


@functools.cache
def _listen_for_retry_after() -> None:
    """MLflow's exception keeps no header, so the header is read where urllib3 gives up on the request."""
    from urllib3.exceptions import InvalidHeader
    from urllib3.util import Retry

    increment = Retry.increment

    def noting(self: Retry, *args: Any, **keywords: Any) -> Retry:
        with contextlib.suppress(InvalidHeader):
            if keywords.get("response") is not None and (seconds := self.get_retry_after(keywords["response"])):
                _not_before[0] = time.monotonic() + seconds
        return increment(self, *args, **keywords)

    Retry.increment = noting  # type: ignore[method-assign, assignment]
