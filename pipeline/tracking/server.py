"""The `mlflow server` command for a store: small, and with no outside contact."""

import os
import socket
import sys
from collections.abc import Sequence
from pathlib import Path

from sparse_bsde.solver import InputError

from .. import environment
from ..execute.nodes import Launch
from .client import open_client
from .location import artifact_folder, default_database, sqlite_uri


def server(uri: str | None, output_dir: Path, host: str, port: int, extra: Sequence[str]) -> Launch:
    try:
        socket.create_server((host, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on {host}:{port} ({error}). Choose another --port or --host.") from None
    if uri is None and not default_database(output_dir).exists():
        open_client(None, output_dir)  # so that a sweep that starts now never meets half a database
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
