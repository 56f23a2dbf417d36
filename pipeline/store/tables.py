"""runs.csv and summary.csv."""

import csv
import io
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .folder import Sweep, write_atomically
from .record import FAULTS, FINDINGS, Record
from .summary import by_configuration, summarise

_NAMES = ("problem", "dim", "method", "basis")
_RESULT = ("status", "y0", "y0_ci_low", "y0_ci_high", "reference", "runtime_s")
_RUN = (*_RESULT, "compile_s", "error", "mse", "terminal_loss", "outside_share", "message")
_SUMMARY = (*_RESULT, "error", "y0_sd", "mse")
_ERROR_PARTS = ("sampling", "time_step", "fit", "optimisation")


def write_tables(sweep: Sweep, folder: Path) -> None:
    axes = [key for key in sweep.axes if key not in _NAMES]

    def settings(record: Record, *seed: int) -> list[Any]:
        return [*(getattr(record, name) for name in _NAMES), *seed, *map(record.value, axes)]

    _write(
        folder / "runs.csv",
        [*_NAMES, "seed", *axes, *_RUN, *(f"error_{part}" for part in _ERROR_PARTS), "run_id"],
        (
            [*settings(r, r.seed), *(getattr(r, n) for n in _RUN), *map(r.errors.get, _ERROR_PARTS), r.id]
            for r in sweep.records
        ),
    )
    statuses = FINDINGS + FAULTS
    summaries = ((seeds[0], summarise(seeds)) for seeds in by_configuration(sweep.records))
    _write(
        folder / "summary.csv",
        [*_NAMES, *axes, "seeds", *_SUMMARY, *(f"n_{status}" for status in statuses)],
        (
            [*settings(r), s.seeds, *(getattr(s, n) for n in _SUMMARY), *(s.counts.get(n, 0) for n in statuses)]
            for r, s in summaries
        ),
    )


def _write(path: Path, header: list[str], rows: Iterable[list[Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    write_atomically(path, text.getvalue().encode(errors="replace"))


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value)
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # a spreadsheet would run it as a formula
    return "" if isinstance(value, float) and math.isnan(value) else value
