"""The process that uploads. MLflow may be slow, down or hung, and the sweep must feel none of it.

Its input is a line of settings, the id of each new record, then END. Input that stops without END means
that the driver was stopped, so it stops too. Its output is a line of JSON for each thing worth knowing.
"""

import contextlib
import itertools
import json
import os
import queue
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparse_bsde.solver import InputError

from ..console import shortened
from ..credentials import redact, remember_secrets
from ..store.folder import Folder
from .client import asked_to_wait, open_client
from .location import artifact_folder, is_server

if TYPE_CHECKING:
    from .upload import Uploader

END = "end"
BATCH = 200
GATHER_S = 1.0  # between two uploads while the sweep goes on, so that runs share a commit
SUMMARISE_EVERY_S = 60.0
LONGEST_PAUSE_S = 30.0
# Once the sweep has ended, someone is waiting: there are a few more attempts, each pause longer than the last.
LAST_ATTEMPTS, LAST_PAUSE_S = 3, 1.0
LONGEST_LAST_WAIT_S = 60.0  # of a server's Retry-After


class Service:
    def __init__(self, folder: Path, uri: str | None, verify: bool = False) -> None:
        remember_secrets(uri or "")
        self._folder, self._uri, self._verify = Folder(folder), uri, verify
        self._inbox: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._pending = dict.fromkeys(self._folder.run_ids())
        self._closed, self._abandoned = threading.Event(), False
        self._uploaded = 0
        threading.Thread(target=self._listen, daemon=True).start()

    def run(self) -> None:
        pause, last_attempts, warned = 1.0, 0, False
        while not self._abandoned:
            closed = self._closed.is_set()
            before = self._uploaded
            try:
                self._work()
                return
            except InputError as error:
                _tell(failure=redact(str(error)).rstrip("."))
                return
            except Exception as error:
                cause = _cause(error)
            progressed = self._uploaded > before
            last_attempts = 0 if progressed else last_attempts + closed
            if not warned and not self._closed.is_set():
                _warn(f"MLflow is not taking runs ({cause}). The sweep goes on without it.")
            warned = True
            pause = 1.0 if progressed else min(2 * pause, LONGEST_PAUSE_S)
            earliest = time.monotonic() + max(last_attempts, 1) * LAST_PAUSE_S
            self._closed.wait(max(pause, asked_to_wait()))
            if asked_to_wait() > LONGEST_LAST_WAIT_S:
                _tell(failure=f"the server asks for a pause of {asked_to_wait():.0f} s")
                return
            if last_attempts == LAST_ATTEMPTS:
                _tell(failure=cause)
                return
            time.sleep(max(asked_to_wait(), earliest - time.monotonic()))

    def _work(self) -> None:
        uploader = self._connect()  # afresh after each failure, which also notices a deleted experiment
        if self._verify:
            uploader.verify()
            self._verify = False
        summarised = time.monotonic()
        while not self._abandoned:
            closed = self._closed.is_set()
            if self._receive():
                self._upload_some(uploader)
            elif closed:
                break
            if len(self._pending) < BATCH:
                self._closed.wait(GATHER_S)
            if time.monotonic() - summarised > SUMMARISE_EVERY_S:
                uploader.summarise()
                summarised = time.monotonic()
        uploader.summarise()
        if self._abandoned:
            return
        try:
            uploader.upload_report()
        except Exception as error:  # artifacts have a store of their own, which may be out of reach
            if asked_to_wait():
                raise
            _warn(f"MLflow has every run, but not the report: {_cause(error)}")
        _tell(page=uploader.page)

    def _connect(self) -> "Uploader":
        output_dir = self._folder.path.parent
        client = open_client(self._uri, output_dir, self._folder.path.name, _warn)
        from .upload import Uploader

        artifacts = None if is_server(self._uri) else (artifact_folder(output_dir) / self._folder.path.name).as_uri()
        return Uploader(client, self._folder, artifacts, _warn)

    def _upload_some(self, uploader: "Uploader") -> None:
        records = []
        for run_id in list(itertools.islice(self._pending, BATCH)):
            if record := self._folder.read(run_id):
                records.append(record)
            else:
                del self._pending[run_id]
        try:
            with contextlib.closing(uploader.upload(records)) as uploads:
                for record in uploads:
                    del self._pending[record.id]
                    self._uploaded += 1
                    if self._abandoned:
                        break
        except Exception:
            for run_id in list(itertools.islice(self._pending, 1)):  # to the back: MLflow may be refusing this one
                self._pending[run_id] = self._pending.pop(run_id)
            raise
        _tell(pending=self._receive())

    def _receive(self) -> int:
        while not self._inbox.empty():
            self._pending[self._inbox.get()] = None
        return len(self._pending)

    def _listen(self) -> None:
        for line in sys.stdin:
            if line.strip() == END:
                self._closed.set()
            else:
                self._inbox.put(line.strip())
        self._abandoned = True
        self._closed.set()
        time.sleep(2)  # time enough to close the runs that are open, unless MLflow hangs
        os._exit(1)


def _cause(error: BaseException) -> str:
    while error.__cause__ or error.__context__:
        error = error.__cause__ or error.__context__ or error
    return shortened(redact(" ".join(str(error).split()) or type(error).__name__), 300)


def _warn(text: str) -> None:
    _tell(warning=text)


def _tell(**news: Any) -> None:
    with contextlib.suppress(OSError):
        print(json.dumps(news), flush=True)


if __name__ == "__main__":
    settings = json.loads(sys.stdin.readline() or sys.exit(1))
    Service(Path(settings["folder"]), settings["uri"], settings["verify"]).run()
    os._exit(0)  # the listener holds stdin, which an orderly exit would wait for
