"""What this folder has put into one MLflow experiment: a file of JSON lines that only grows.

A key is noted as begun before its MLflow run is created, and as done afterwards. So after any crash, only
the keys begun and not done have to be looked for in MLflow. The caller holds the folder's lock.
"""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from ..store.folder import write_atomically
from ..store.summary import Outcome

FORMAT = 1


class Entry(NamedTuple):
    mlflow_id: str
    stamp: str  # of what was logged there
    configuration: str = ""  # for a seed's run, with its outcome
    outcome: Outcome | None = None


class Ledger:
    def __init__(self, folder: Path, store: str) -> None:
        self.path = folder / f"{store}.v{FORMAT}.jsonl"
        self.done: dict[str, Entry] = {}
        self.in_doubt: set[str] = set()
        self._read_to = 0

    def create(self, found: dict[str, Entry], in_doubt: Iterable[str]) -> None:
        lines = [[key, *entry] for key, entry in found.items()] + [[key] for key in in_doubt]
        write_atomically(self.path, _encode(lines))

    def refresh(self) -> None:
        """Read what has been added since the last call, by this process or by another sweep."""
        with open(self.path, "rb") as file:
            file.seek(self._read_to)
            for line in file:
                self._apply(line)
            self._read_to = file.tell()

    def begin(self, keys: Iterable[str]) -> None:
        self._append([[key] for key in keys], durable=True)

    def finish(self, entries: dict[str, Entry]) -> None:
        self._append([[key, *entry] for key, entry in entries.items()], durable=False)
        self.done.update(entries)
        self.in_doubt.difference_update(entries)

    def _append(self, lines: list[list[Any]], durable: bool) -> None:
        with open(self.path, "ab") as file:
            file.write(_encode(lines))
            file.flush()
            if durable:
                os.fsync(file.fileno())

    def _apply(self, line: bytes) -> None:
        try:
            key, *rest = json.loads(line)
            if rest:
                self.done[key] = Entry(*rest)._replace(outcome=rest[3] and Outcome(*rest[3]))
                self.in_doubt.discard(key)
            else:
                self.in_doubt.add(key)
        except (ValueError, TypeError, IndexError):
            pass  # a line cut short by a crash: its key stays in doubt


def _encode(lines: list[list[Any]]) -> bytes:
    """Each line starts with its newline, so that it never continues one that was cut short."""
    return "".join(f"\n{json.dumps(line)}" for line in lines).encode()
