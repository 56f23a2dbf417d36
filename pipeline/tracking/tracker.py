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
from .location import remember_uri
from .service import END

STOP_WITHIN_S = 3.0


class Tracker:
    """Uploads all that the folder holds and MLflow lacks, then each record that it is told of."""

    def __init__(self, folder: Path, uri: str | None) -> None:
        remember_uri(folder, uri)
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
        self.add(json.dumps({"folder": str(folder), "uri": uri}))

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
                self._failure = None if "finished" in news else news.get("failure", self._failure)
                if "warning" in news:
                    warn(news["warning"])
