"""Ray's driver in a process of its own, for sweeps that are started from Python.

Ray takes over signals, reads its token and its network settings once, and ends its process when a head is lost.
None of that may happen to someone's notebook.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

import psutil

from sparse_bsde.solver import InputError

from .. import console, stopping
from .session import on_ray
from .settings import Executor
from .spec import ClusterError, Job, Result, Run


def on_ray_apart(
    runs: Sequence[Run], executor: Executor, job: Job, progress: Callable[[str], None]
) -> Generator[Result, None, None]:
    """`on_ray`, in a child process."""
    ours, theirs = Pipe()
    command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
    with theirs:
        child = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[theirs.fileno()], start_new_session=True)
    shown = {"progress": progress, "note": console.note}
    try:
        ours.send((runs, executor, job))
        while (news := ours.recv())[0] != "end":
            kind, value = news
            if kind == "result":
                yield value
            elif kind == "error":
                raise value
            else:
                shown[kind](value)
    except (EOFError, ConnectionError):
        raise ClusterError("Ray's driver has died, as it does when it loses the head.") from None
    finally:
        ours.close()
        family = psutil.Process(child.pid).children(recursive=True)
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.communicate(timeout=stopping.GRACE_S)  # closing its input tells it to stop
        finally:
            child.kill()
            child.wait()
            stopping.kill(family)


def _serve(parent: Connection) -> None:
    def stop_with_parent() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    def send(kind: str) -> Callable[[Any], None]:
        return lambda value: parent.send((kind, value))

    stopping.catch_signals()
    threading.Thread(target=stop_with_parent, daemon=True).start()
    console.divert_notes(send("note"))
    try:
        runs, executor, job = parent.recv()
        with contextlib.closing(on_ray(runs, executor, job, send("progress"))) as results:
            for result in results:
                send("result")(result)
        send("end")(None)
    except Exception as error:
        ours = isinstance(error, InputError | ClusterError)
        send("error")(error if ours else ClusterError(f"Ray failed: {type(error).__name__}: {error}"))
    finally:
        stopping.leave()


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
