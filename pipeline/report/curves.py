"""Figures of how runs got to their results, with a panel for each configuration."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..store.record import Record
from .drawing import MAX_PANELS, PALETTE, TRUTH, Y0, Plot, legend, log_ticks, marks, panels, selection, titles
from .published import published_mse
from .rows import Row, spread

MAX_SEEDS = 10


def learning(rows: Sequence[Row]) -> Iterator[Plot]:
    """The methods that descend. The others' rounds are among the iterates."""
    rows = [row for row in rows if not row.listing.rounds and any(map(_has_trace, row.runs))]
    if points := [row for row in rows if not row.uniform]:
        figure, note = _each(points, _draw_y0, "Paths", Y0)
        caption = f"The estimate during the descent, with a line for each of up to {MAX_SEEDS} seeds."
        yield Plot("learning-y0", "Learning y₀", caption + note, figure)
        figure, note = _each(points, _draw_z0, "Paths", "z₀")
        caption = "The first components of z₀ during the descent, for the first seed."
        yield Plot("learning-z0", "Learning z₀", caption + note, figure)
    if boxes := [row for row in rows if row.uniform]:
        figure, note = _each(boxes, _draw_loss, "Paths", "Loss")
        yield Plot("learning-loss", "Learning u(0, ·)", "The squared residual during the descent." + note, figure)
    if known := [row for row in boxes if any("mse" in run.trace for run in row.runs)]:
        figure, note = _each(known, partial(_draw_loss, name="mse"), "Paths", "Squared error")
        caption = "The squared error of u(0, ·) at the starting point of each step, as a mean over nearby steps."
        yield Plot("learning-mse", "Error at each step", caption + note, figure)


def iterates(rows: Sequence[Row]) -> Iterator[Plot]:
    rows = [row for row in rows if any(run.iterates.size > 1 for run in row.runs)]
    points = [row for row in rows if not row.uniform]
    if chosen := [row for row in points if row.method == "picard"] or points:
        figure, note = _each(chosen, _draw_iterates, "Iteration", Y0)
        caption = "The estimate after each one, with a line for each seed."
        names = " and ".join(dict.fromkeys(row.listing.title for row in chosen))
        yield Plot("iterates", f"Iterations of {names}", caption + note, figure)
    if boxes := [row for row in rows if any(run.mse_iterates.size > 1 for run in row.runs)]:
        figure, note = _each(boxes, _draw_mse, "Iteration", "Mean squared error")
        caption = "The mean squared error of u(0, ·) on the starting box, with a line for each seed."
        yield Plot("mse", "Error after each iteration", caption + note, figure)


def sections(rows: Sequence[Row]) -> Iterator[Plot]:
    if boxes := [row for row in rows if any(run.sections for run in row.runs)]:
        figure, note = _each(boxes, _draw_section, "x₁", "u(0, x)")
        caption = "Along the first coordinate, through the centre of the starting box, with a line for each seed."
        yield Plot("sections", "The fitted function", caption + note, figure)


def _each(rows: Sequence[Row], draw: Callable[[Axes, Row], None], x: str, y: str) -> tuple[Figure, str]:
    shown = spread(rows, MAX_PANELS)
    figure, axes = panels(len(shown), x, y, height=2.6)
    for ax, row, title in zip(axes, shown, titles(shown), strict=True):
        draw(ax, row)
        ax.set_title(title)
    legend(figure)
    return figure, selection(len(shown), len(rows))


def _has_trace(run: Record) -> bool:
    return len(run.trace.get("step", ())) > 1


def _seeds(ax: Axes, row: Row, lines: Sequence[tuple[np.ndarray, np.ndarray]], dots: bool = False) -> None:
    lines = lines[:MAX_SEEDS]
    style = marks(row.method) | ({"markersize": 2.5} if dots else {"marker": ""})
    for x, y in lines:
        # A run that overflowed passes through values that no axis can hold.
        ax.plot(x, np.where(abs(y) < 1e100, y, np.nan), alpha=max(0.4, 1 / len(lines)), linewidth=0.8, **style)


def _paths_axis(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))


def _draw_y0(ax: Axes, row: Row) -> None:
    _seeds(ax, row, [(run.trace["step"], run.trace["y0"]) for run in row.runs if _has_trace(run)])
    if math.isfinite(row.summary.reference):
        ax.axhline(row.summary.reference, **TRUTH)
    _paths_axis(ax)


def _draw_z0(ax: Axes, row: Row) -> None:
    trace = next(run.trace for run in row.runs if _has_trace(run))
    for k, (z, colour) in enumerate(zip(trace["z0"].T, PALETTE, strict=False)):
        z = np.where(abs(z) < 1e100, z, np.nan)
        ax.plot(trace["step"], z, color=colour, linewidth=0.8, label=f"Component {k + 1}")
    _paths_axis(ax)


def _draw_loss(ax: Axes, row: Row, name: str = "loss") -> None:
    _seeds(ax, row, [(run.trace["step"], run.trace[name]) for run in row.runs if name in run.trace])
    ax.set_yscale("log")
    log_ticks(ax.yaxis)
    _paths_axis(ax)


def _draw_iterates(ax: Axes, row: Row) -> None:
    _seeds(ax, row, [_counted(run.iterates) for run in row.runs], dots=True)
    if math.isfinite(row.summary.reference):
        ax.axhline(row.summary.reference, **TRUTH)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _draw_mse(ax: Axes, row: Row) -> None:
    _seeds(ax, row, [_counted(run.mse_iterates) for run in row.runs], dots=True)
    if row.method == "picard" and (printed := published_mse(row.first)):
        ax.plot(*_counted(np.array(printed)), "o:", color="#555555", mfc="white", label="Picard (published)")
    ax.set_yscale("log")
    log_ticks(ax.yaxis)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _draw_section(ax: Axes, row: Row) -> None:
    found = [run.sections for run in row.runs if run.sections]
    _seeds(ax, row, [(section["x"][0], section["u"][0]) for section in found])
    if "exact" in found[0]:
        ax.plot(found[0]["x"][0], found[0]["exact"][0], **TRUTH)


def _counted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(1, values.size + 1), values
