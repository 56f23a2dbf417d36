"""Ctrl-C and SIGTERM: both unwind the main thread, and leave none of our processes behind."""

import contextlib
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from typing import Any, NoReturn, TypeVar

import psutil

GRACE_S = 10.0
T = TypeVar("T")
_received: list[int] = []


def catch_signals() -> None:
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, _on_signal)


def owns_process() -> bool:
    """True under the command line, and False in a user's script or notebook."""
    return signal.getsignal(signal.SIGINT) is _on_signal


def stopping() -> bool:
    return bool(_received)


def leave(number: int = signal.SIGINT) -> NoReturn:
    """Exit as the shell expects after a signal, without waiting for threads in compiled code."""
    kill(descendants())
    with contextlib.suppress(OSError, RuntimeError):
        sys.stdout.flush()
    os._exit(128 + (_received[0] if _received else number))


def descendants() -> list[psutil.Process]:
    return psutil.Process().children(recursive=True)


def kill(processes: Iterable[psutil.Process]) -> None:
    processes = list(processes)
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs([p for p in processes if _is_child(p)], timeout=2)


def interruptibly(function: Callable[[], T], timeout: float | None = None) -> T:
    """Call `function` on another thread: Python runs no signal handler while the main one is in C."""
    outcome: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def call() -> None:
        try:
            outcome.put((function(), None))
        except BaseException as error:
            outcome.put((None, error))

    threading.Thread(target=call, daemon=True).start()
    waited = 0.0
    while timeout is None or waited < timeout:
        try:
            # In short waits, because a signal may be delivered to any thread.
            value, error = outcome.get(timeout=0.2)
        except queue.Empty:
            waited += 0.2
            continue
        if error:
            raise error
        return value
    raise TimeoutError(f"no answer in {timeout:g} s")


def _is_child(process: psutil.Process) -> bool:
    try:
        return process.ppid() == os.getpid()
    except psutil.Error:
        return False


def _on_signal(number: int, frame: object) -> None:
    if _received:
        leave()
    _received.append(number)
    deadline = threading.Timer(GRACE_S, leave)
    deadline.daemon = True
    deadline.start()
    raise KeyboardInterrupt
