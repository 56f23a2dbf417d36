"""Where the lines of a solve's progress go."""

import contextlib
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

QUIET_SECONDS = 2.0
REDRAW_SECONDS = 0.1  # a notebook's server stops passing messages on if they come much faster

Report = Callable[[str], None]


@contextlib.contextmanager
def reporter(progress: bool | Report | None) -> Iterator[Report]:
    """On a terminal or in a notebook, one line that is rewritten, and wiped at the end."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    show = _NotebookLine() if in_notebook() else _on_terminal if terminal else None
    if callable(progress) or not (show if progress is None else progress):
        yield progress if callable(progress) else lambda line: None
        return
    if show is None:
        yield lambda line: print(line, file=sys.stderr, flush=True)
        return
    quiet_until = time.monotonic() + (0.0 if progress else QUIET_SECONDS)
    try:
        yield lambda line: show(line) if time.monotonic() >= quiet_until else None
    finally:
        show("")


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _on_terminal(line: str) -> None:
    print(f"\r\x1b[K{line[: shutil.get_terminal_size().columns - 1]}", end="", file=sys.stderr, flush=True)


class _NotebookLine:
    def __init__(self) -> None:
        self._handle: Any = None
        self._due = 0.0

    def __call__(self, line: str) -> None:
        if line and time.monotonic() < self._due:
            return
        self._due = time.monotonic() + REDRAW_SECONDS
        if self._handle:
            self._handle.update({"text/plain": line}, raw=True)
        elif line:
            from IPython.display import display

            self._handle = display({"text/plain": line}, raw=True, display_id=True)
