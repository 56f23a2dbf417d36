"""Where the MLflow store is. Importing this does not import MLflow."""

import contextlib
import json
from pathlib import Path
from urllib.parse import quote, unquote

from ..credentials import split_credentials
from ..store.folder import write_atomically

FORMAT = 1


def default_database(output_dir: Path) -> Path:
    return output_dir / "mlflow.db"


def artifact_folder(output_dir: Path) -> Path:
    return output_dir / "mlflow.artifacts"


def sqlite_uri(database: Path) -> str:
    return "sqlite:///" + "".join(quote(c) if c in "%?" else c for c in str(database))


def sqlite_path(uri: str) -> Path | None:
    """The database's file, if that is what the URI names."""
    return Path(unquote(uri.removeprefix("sqlite:///").partition("?")[0])) if uri.startswith("sqlite:///") else None


def is_server(uri: str | None) -> bool:
    return (uri or "").startswith(("http://", "https://"))


def remember_uri(folder: Path, uri: str | None) -> None:
    """Keep the store's address, without its credentials, for a later `sync`."""
    document = {"format": FORMAT, "uri": uri and split_credentials(uri)[0]}
    write_atomically(folder / "mlflow" / "store.json", json.dumps(document).encode())


def remembered_uri(folder: Path) -> str | None:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return json.loads((folder / "mlflow" / "store.json").read_bytes())["uri"]
    return None
