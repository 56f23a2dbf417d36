"""A hard time limit. Compiled code cannot be interrupted, so the run goes to a child process that can die.

The child lives on from run to run. `faulthandler` holds its deadline: that needs no GIL, and it writes
where each thread stood before it ends the process.
"""

import faulthandler
import os
import queue
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

from ..identity import installation, worker_provenance
from .spec import Job, Result, Run
from .worker import execute

ATTEMPTS = 4  # for a run whose process dies


class _Child:
    def __init__(self) -> None:
        self.connection, theirs = Pipe()
        self.dump = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the child)
        handles = (theirs.fileno(), self.dump.fileno())
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *map(str, handles)],
            stdin=subprocess.DEVNULL,
            pass_fds=handles,
            start_new_session=True,
        )
        theirs.close()

    def last_words(self) -> str:
        self.process.wait()
        self.connection.close()
        with self.dump:
            self.dump.seek(0)
            return self.dump.read().decode(errors="replace")


_idle: list[_Child] = []
_busy: set[_Child] = set()


def end_children() -> None:
    """A script goes on after its sweep, so they cannot be left to end with this process."""
    while _busy:
        _busy.pop().process.kill()
    while _idle:
        child = _idle.pop()
        child.process.kill()
        child.last_words()


def carry_out(run: Run, job: Job, progress: Callable[[str], None] | None = None) -> Result:
    """`execute`, under the job's time limit if it has one."""
    if job.timeout is None:
        return execute(run, job, progress)
    started = time.time()
    for _ in range(ATTEMPTS):
        child = _idle.pop() if _idle else _Child()
        _busy.add(child)
        try:
            child.connection.send((run, job, installation()))
            result = child.connection.recv()
        except (EOFError, OSError):
            dump = child.last_words()
            if child not in _busy:
                raise KeyboardInterrupt from None
        else:
            _idle.append(child)
            return result
        finally:
            _busy.discard(child)
        if dump.startswith("Timeout"):
            status, message = "timeout", f"It was stopped at executor.timeout={job.timeout:g} seconds."
            break
        status, message = ("failed", f"Its process died {ATTEMPTS} times (exit code {child.process.returncode}).")
    times = {"started": started, "finished": time.time()}
    return Result(run.record(status, message=message, traceback=dump, provenance=worker_provenance(), **times))


def _serve(connection: Connection, dump: int) -> None:
    from numba.core import event

    class Deadline(event.Listener):
        """Stands still while numba compiles, or a short limit would never let the cache fill."""

        def __init__(self, seconds: float) -> None:
            self.left, self.compiling = seconds, 0
            self.resume()

        def resume(self) -> None:
            self.since = time.monotonic()
            faulthandler.dump_traceback_later(min(max(self.left, 1e-3), 1e9), exit=True, file=dump)

        def on_start(self, _: Any) -> None:
            self.compiling += 1
            if self.compiling == 1:
                faulthandler.cancel_dump_traceback_later()
                self.left -= time.monotonic() - self.since

        def on_end(self, _: Any) -> None:
            self.compiling -= 1
            if self.compiling == 0:
                self.resume()

    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(connection.recv())
        finally:  # the parent is gone
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    faulthandler.enable(dump)
    while True:
        run, job, expected = inbox.get()
        if expected != installation():
            message = "sparse-bsde was edited or upgraded during the sweep."
            connection.send(Result(run.record("failed", message=message, finished=time.time())))
            continue
        with event.install_listener("numba:compiler_lock", Deadline(job.timeout)):
            result = execute(run, job)
        faulthandler.cancel_dump_traceback_later()
        connection.send(result)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])), int(sys.argv[2]))
