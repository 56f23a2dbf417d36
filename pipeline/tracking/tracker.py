"""The driver's handle on the uploading process."""

import contextlib
import json
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Self

from ..console import count, warn
from .location import default_database, has_known_schema, remember_uri, sqlite_path, sqlite_uri
from .service import END

STOP_WITHIN_S = 3.0


def check_store(uri: str | None, output_dir: Path) -> None:
    """Refuse another MLflow's file before any run starts. Any other database is looked at by the uploader."""
    uri = uri or sqlite_uri(default_database(output_dir))
    database = sqlite_path(uri)
    if database and database.is_file() and not has_known_schema(database):
        from sqlalchemy.exc import SQLAlchemyError

        from .database import make_ready

        with contextlib.suppress(SQLAlchemyError):  # a damaged store stops no sweep, and the uploader reports it
            make_ready(uri, output_dir, warn)


class Tracker:
    """Uploads all that the folder holds and MLflow lacks, then each record that it is told of.

    With `verify`, MLflow itself is asked what it has, and not just the ledger.
    """

    def __init__(self, folder: Path, uri: str | None, verify: bool = False) -> None:
        remember_uri(folder, uri)
        self.page = ""  # of the sweep's runs, to follow the server's address
        self._pending = 0
        self._failure: str | None = "its uploader was killed"
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.service"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # MLflow's own messages may quote the URI
            text=True,
            start_new_session=True,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        # Through the pipe, because any user of the machine can read a command line.
        self.add(json.dumps({"folder": str(folder), "uri": uri, "verify": verify}))

    def add(self, run_id: str) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):
            print(run_id, file=self._process.stdin, flush=True)

    def finish(self, progress: Callable[[str], None]) -> str | None:
        """Wait for the rest to be uploaded. Return why it was not, or None."""
        self.add(END)
        while self._reader.is_alive():
            progress(
                f"logging to MLflow: {count(self._pending, 'run')} to go" if self._pending else "logging to MLflow"
            )
            self._reader.join(0.2)
        return self._failure

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(STOP_WITHIN_S)
        self._process.kill()
        self._process.wait()

    def _read(self) -> None:
        for line in self._process.stdout or ():
            with contextlib.suppress(ValueError, AttributeError):
                news = json.loads(line)
                self._pending = news.get("pending", self._pending)
                self.page = news.get("page", self.page)
                self._failure = None if "page" in news else news.get("failure", self._failure)
                if "warning" in news:
                    warn(news["warning"])
