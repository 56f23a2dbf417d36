"""The progress bar and the closing table."""

import html
import math
import sys
import threading
import time
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from .console import note, printable, say
from .store.record import Record
from .store.summary import accuracy, by_configuration, summarise

MAX_ROWS = 80
LOG_EVERY_S = 30.0
REDRAW_EVERY_S = 0.25
_COLOURS = {"ok": "green", "not_converged": "yellow"}


class Bar:
    """A live bar on a terminal or in a notebook. In a log file, a line every half minute."""

    def __init__(self, total: int, done: int = 0) -> None:
        self._total, self._done, self._text = total, done, ""
        console = Console(stderr=True)
        self._in_notebook = console.is_jupyter
        self._handle: Any = None
        columns = (
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
        )
        self._bar = Progress(
            *columns,
            console=console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
            disable=self._in_notebook or not console.is_terminal,
        )
        # Never quite complete, or its clock would stop while the report and the upload go on.
        self._task = self._bar.add_task("", total=total + 1e-6, completed=done)
        self._over = threading.Event()

    def advance(self) -> None:
        self._done += 1
        self._bar.update(self._task, completed=self._done, description="")
        self._text = ""

    def describe(self, text: str) -> None:
        self._text = printable(text)
        self._bar.update(self._task, description=self._text)

    def __enter__(self) -> Self:
        if self._in_notebook:
            from IPython.display import display

            self._handle = display(self._as_output(), raw=True, display_id=True)
            threading.Thread(target=self._redraw, daemon=True).start()
        elif self._bar.disable:
            threading.Thread(target=self._log, daemon=True).start()
        else:
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._over.set()
        if self._handle:
            self.describe("")
            self._handle.update(self._as_output(), raw=True)
        elif not self._bar.disable:
            self._bar.stop()

    def _as_output(self) -> dict[str, str]:
        """Plain HTML, because a widget would need an extension."""
        text = f"{self._done:,} of {self._total:,} {self._text}".rstrip()
        bar = f'<progress value="{self._done}" max="{self._total}"></progress>'
        return {"text/plain": text, "text/html": f"{bar} {html.escape(text)}"}

    def _redraw(self) -> None:
        shown = None
        while self._handle and not self._over.wait(REDRAW_EVERY_S):
            if shown != (shown := self._as_output()):
                self._handle.update(shown, raw=True)

    def _log(self) -> None:
        start = time.monotonic()
        while not self._over.wait(LOG_EVERY_S):
            note(f"{self._done:,} of {self._total:,} after {time.monotonic() - start:.0f} s. {self._text}")


def show_summary(records: list[Record]) -> None:
    groups = by_configuration(records)
    with_mse = any(math.isfinite(record.mse) for record in records)
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column("run", overflow="fold")
    for name in ("seeds", "y0", "95% ±", "reference", "error", *["MSE"] * with_mse, "time (s)"):
        table.add_column(name, justify="right", no_wrap=True)
    table.add_column("status")
    for seeds in groups[:MAX_ROWS]:
        s = summarise(seeds)
        half_width = (s.y0_ci_high - s.y0_ci_low) / 2
        numbers = [(s.y0, "#.6g"), (half_width, ".2g"), (s.reference, "#.6g"), (s.error, ".2g")]
        numbers += [(s.mse, ".3g")] * with_mse + [(s.runtime_s, ".2f")]
        status = s.status if len(s.counts) == 1 else ", ".join(f"{n} {name}" for name, n in s.counts.items())
        cells = ["" if math.isnan(value) else format(value, form) for value, form in numbers]
        if s.error < accuracy(seeds):
            cells[3] = f"< {accuracy(seeds):.2g}"
        table.add_row(
            Text(printable(seeds[0].label)), str(len(seeds)), *cells, Text(status, _COLOURS.get(s.status, "red"))
        )
    Console(width=None if sys.stdout.isatty() else 250).print(table)
    if len(groups) > MAX_ROWS:
        say(f"... and {len(groups) - MAX_ROWS:,} more in summary.csv")
    if len(records) == 1 and records[0].message:
        say(records[0].message)
