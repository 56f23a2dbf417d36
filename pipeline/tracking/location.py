"""Where the MLflow store is. Importing this does not import MLflow."""

import contextlib
import json
import os
import sqlite3
from pathlib import Path
from urllib.parse import quote, unquote

from sparse_bsde.solver import InputError

from ..credentials import split_credentials
from ..store.folder import write_atomically

FORMAT = 1
# The revisions of MLflow's schema for which a test has compared SqliteWriter's rows with the client's.
KNOWN_SCHEMAS = ("f4a9b2c7d1e6",)
BUSY_TIMEOUT_S = 20.0


def default_database(output_dir: Path) -> Path:
    return output_dir / "mlflow.db"


def artifact_folder(output_dir: Path) -> Path:
    return output_dir / "mlflow.artifacts"


def sqlite_uri(database: Path) -> str:
    return "sqlite:///" + "".join(quote(c) if c in "%?" else c for c in str(database))


def sqlite_path(uri: str) -> Path | None:
    """The database's file, if that is what the URI names."""
    return Path(unquote(uri.removeprefix("sqlite:///").partition("?")[0])) if uri.startswith("sqlite:///") else None


def connect(database: Path) -> contextlib.closing[sqlite3.Connection]:
    return contextlib.closing(sqlite3.connect(f"{database.absolute().as_uri()}?mode=rw", BUSY_TIMEOUT_S, uri=True))


def has_known_schema(database: Path) -> bool:
    with contextlib.suppress(sqlite3.Error), connect(database) as connection:
        return any(row[0] in KNOWN_SCHEMAS for row in connection.execute("SELECT version_num FROM alembic_version"))
    return False


def is_server(uri: str | None) -> bool:
    return (uri or "").startswith(("http://", "https://"))


def remember_uri(folder: Path, uri: str | None) -> None:
    """Keep the store's address, without its credentials, for a later `sync`."""
    document = {"format": FORMAT, "uri": uri and split_credentials(uri)[0]}
    if database := sqlite_path(uri or ""):
        document["relative"] = os.path.relpath(database, folder)  # it may move, or be copied, with the results
    write_atomically(folder / "mlflow" / "store.json", json.dumps(document).encode())


def remembered_uri(folder: Path) -> str | None:
    try:
        document = json.loads((folder / "mlflow" / "store.json").read_bytes())
        uri, beside = document["uri"], Path(os.path.normpath(folder / document.get("relative", "")))
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if beside.is_file():
        return sqlite_uri(beside) + "".join(uri.partition("?")[1:])
    if (database := sqlite_path(uri or "")) and not database.parent.exists():
        raise InputError(f"{folder.name} was logged to {database}, whose folder is gone. Give tracking.uri.")
    return uri
