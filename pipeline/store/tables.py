"""runs.csv and summary.csv."""

import csv
import io
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .folder import Sweep, write_atomically
from .record import FAULTS, FINDINGS, Record
from .summary import accuracy, by_configuration, summarise, summarise_z0

_NAMES = ("problem", "dim", "method", "basis")
_RESULT = ("status", "y0", "y0_ci_low", "y0_ci_high", "reference", "runtime_s")
_RUN = (*_RESULT, "compile_s", "error", "mse", "terminal_loss", "outside_share", "message")
_SUMMARY = (*_RESULT, "error", "y0_sd", "mse")
_ERROR_PARTS = ("sampling", "time_step", "fit", "optimisation")
_STATUSES = FINDINGS + FAULTS
_ACCURACY = "reference_accuracy"
_Z0 = ("z0", "z0_ci_low", "z0_ci_high")
COMPONENTS = 1000  # of a vector: a spreadsheet's cell holds no more


def tables(sweep: Sweep) -> dict[str, tuple[list[str], Iterable[list[Any]]]]:
    """The header and the rows of each table, by its file's name."""
    axes = [key for key in sweep.axes if key not in _NAMES]

    def settings(record: Record, *seed: int) -> list[Any]:
        return [*(getattr(record, name) for name in _NAMES), *seed, *map(record.value, axes)]

    def of_run(r: Record) -> list[Any]:
        parts = (r.errors.get(part, math.nan) for part in _ERROR_PARTS)
        z0 = (_vector(getattr(r, name)) for name in _Z0)
        return [*settings(r, r.seed), *(getattr(r, name) for name in _RUN), *parts, r.id, r.reference_accuracy, *z0]

    def of_seeds(seeds: list[Record]) -> list[Any]:
        s = summarise(seeds)
        counts = (s.counts.get(status, 0) for status in _STATUSES)
        z0 = map(_vector, summarise_z0(seeds))
        return [*settings(seeds[0]), s.seeds, *(getattr(s, name) for name in _SUMMARY), *counts, accuracy(seeds), *z0]

    return {
        "runs.csv": (
            [*_NAMES, "seed", *axes, *_RUN, *(f"error_{part}" for part in _ERROR_PARTS), "run_id", _ACCURACY, *_Z0],
            map(of_run, sweep.records),
        ),
        "summary.csv": (
            [*_NAMES, *axes, "seeds", *_SUMMARY, *(f"n_{status}" for status in _STATUSES), _ACCURACY, *_Z0],
            map(of_seeds, by_configuration(sweep.records)),
        ),
    }


def _vector(values: np.ndarray) -> list[float | None] | float:
    if not np.isfinite(values).any():
        return math.nan
    return [value if math.isfinite(value) else None for value in values[:COMPONENTS].tolist()]


def write_tables(sweep: Sweep, folder: Path) -> None:
    for name, (header, rows) in tables(sweep).items():
        _write(folder / name, header, rows)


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
