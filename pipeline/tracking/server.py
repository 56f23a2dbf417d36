"""The `mlflow server` command for a store: small, and with no outside contact."""

import contextlib
import os
import socket
import sys
from collections.abc import Sequence
from pathlib import Path

from sqlalchemy.exc import SQLAlchemyError

from sparse_bsde.solver import InputError

from .. import environment
from ..console import warn
from ..execute.nodes import Launch
from ..store.folder import find_sweeps
from .client import open_client
from .database import make_ready
from .location import artifact_folder, default_database, is_server, sqlite_uri
from .view import set_up_view

MAX_PAGES = 10


def sweep_pages(uri: str | None, output_dir: Path) -> dict[str, str]:
    """Make the store ready to be served, and return the page of each sweep in `output_dir`, the latest first."""
    names, pages = [], {}
    with contextlib.suppress(InputError):
        names = [folder.name for folder in reversed(find_sweeps(output_dir))]
    if not is_server(uri):
        try:
            make_ready(uri or sqlite_uri(default_database(output_dir)), output_dir, warn)
        except (SQLAlchemyError, ImportError) as error:  # unchecked, it must not reach a server that would migrate it
            raise InputError(f"Cannot open the store: {str(error).splitlines()[0]}") from None
    try:
        client = open_client(uri, output_dir)
        for experiment in filter(None, map(client.get_experiment_by_name, names[:MAX_PAGES])):
            if experiment.lifecycle_stage == "active":
                pages[experiment.name] = set_up_view(client, experiment)
    except InputError:
        raise
    except Exception as error:  # a store that can only be read is still worth a look
        warn(f"The sweeps' pages could not be prepared: {str(error).splitlines()[0]}")
    return pages


def server(uri: str | None, output_dir: Path, host: str, port: int, extra: Sequence[str]) -> Launch:
    try:
        socket.create_server((host, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on {host}:{port} ({error}). Choose another --port or --host.") from None
    variables = {
        # In the environment, because any user of the machine can read a command line.
        "MLFLOW_BACKEND_STORE_URI": uri or sqlite_uri(default_database(output_dir)),
        "MLFLOW_ARTIFACTS_DESTINATION": artifact_folder(output_dir).as_uri(),
        # With the defaults the server is 16 processes and 2.4 GB.
        "MLFLOW_WORKERS": "1",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    command = [sys.executable, "-P", "-m", "mlflow", "server", f"--host={host}", f"--port={port}", *extra]
    return Launch(command, {**os.environ, **variables, **environment.MLFLOW})
