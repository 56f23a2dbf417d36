"""The error against each size of the paper's algorithms, with a fitted slope beside the theory's.

For Picard on pre-wavelets, the paper bounds the mean squared error by a multiple of

    delta^P + M^-alpha + 1/N + 2^(-4 level) level^(d - 1),

where delta < 1 is not given, and the learning rate falls like m^-alpha.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import NullLocator

from .drawing import MAX_PANELS, TRUTH, Plot, log_ticks, marks, panels, selection, text
from .rows import Row, all_keys, numeric_axes, split, spread, varying
from .tables import Cell, Table

# Each axis's name, and whether the error is a power of it. If not, the error is exponential in it.
SIZES = {
    "method.samples": ("Paths M", True),
    "method.steps": ("Time steps N", True),
    "basis.level": ("Level", False),
    "method.iterations": ("Iterations P", False),
}


class Fit(NamedTuple):
    """A slope is that of log2(mean squared error), against log2(size) or against the size itself."""

    key: str
    rows: list[Row]
    sizes: np.ndarray
    errors: np.ndarray
    slope: float
    slope_error: float  # its standard error
    intercept: float
    bound: float  # the theory's slope, or NaN

    @property
    def abscissa(self) -> np.ndarray:
        return np.log2(self.sizes) if SIZES[self.key][1] else self.sizes


def fits(rows: Sequence[Row]) -> list[Fit]:
    """One for each set of three or more configurations that differ in one size alone."""
    rows = [row for row in rows if row.first.basis]  # the bound is for the paper's algorithms
    rows = [row for row in rows if row.squared_errors.any() and row.squared_errors.mean() > row.accuracy**2]
    found = []
    for key in (key for key in numeric_axes(rows, 3) if key in SIZES):
        for line in split([row for row in rows if key in row.place], varying(rows, but=[key])):
            if key in numeric_axes(line, 3):
                found.append(_fit(key, sorted(line, key=lambda row: row.place[key])))
    order = {row: k for k, row in enumerate(rows)}
    return sorted(found, key=lambda fit: order[fit.rows[0]])


def _fit(key: str, rows: list[Row]) -> Fit:
    sizes = np.array([row.place[key] for row in rows], dtype=float)
    errors = np.array([row.squared_errors.mean() for row in rows])
    abscissa = np.log2(sizes) if SIZES[key][1] else sizes
    (slope, intercept), covariance = np.polyfit(abscissa, np.log2(errors), 1, cov=True)
    run, bound = rows[0].first, math.nan
    if run.method == "picard" and key == "method.samples":
        bound = -run.value("method.rates.y.alpha")
    elif run.method == "picard" and key == "basis.level" and run.basis == "prewavelet":
        bound = np.polyfit(sizes, (run.dim - 1) * np.log2(sizes) - 4 * sizes, 1)[0]
    elif key == "method.steps":
        bound = -1.0
    return Fit(key, rows, sizes, errors, float(slope), math.sqrt(covariance[0, 0]), float(intercept), float(bound))


def convergence(found: Sequence[Fit]) -> Iterator[Plot]:
    if not found:
        return
    shown = spread(found, MAX_PANELS)
    figure, axes = panels(len(shown), ylabel="Mean squared error", height=3.0)
    for ax, fit in zip(axes, shown, strict=True):
        name, power = SIZES[fit.key]
        style, x = marks(fit.rows[0].method), fit.abscissa
        ax.plot(fit.sizes, fit.errors, ls="", markersize=4.5, **style)
        fitted = fit.intercept + fit.slope * x
        ax.plot(fit.sizes, 2**fitted, color=style["color"], label=f"Fitted slope {fit.slope:.2f}")
        if math.isfinite(fit.bound):
            bound: dict[str, Any] = TRUTH | {"label": f"The bound's {fit.bound:.2f}"}
            ax.plot(fit.sizes, 2 ** (fitted[0] + fit.bound * (x - x[0])), **bound)
        ax.set(xscale="log" if power else "linear", yscale="log", xlabel=name)
        ax.set_title(text(fit.rows[0].label(["problem", "problem.dim", "method"]), 40))
        log_ticks(ax.yaxis)
        ticks = spread(list(fit.sizes), 5)
        ax.set_xticks(ticks, [f"{size:,.0f}" for size in ticks])
        ax.xaxis.set_minor_locator(NullLocator())
        ax.legend(fontsize=7)
    caption = (
        "Slopes are those of log₂ of the error: against log₂ M or log₂ N, and against the level or P itself. "
        "The theory gives an upper bound, so a steeper slope agrees with it."
    )
    yield Plot("convergence", "Rates of convergence", caption + selection(len(shown), len(found)), figure)


def slopes(found: Sequence[Fit]) -> Table:
    lines = []
    for fit in found:
        keys = [key for key in all_keys(fit.rows) if key not in (*SIZES, "case")]
        label = f"{SIZES[fit.key][0]} from {fit.sizes[0]:,.0f} to {fit.sizes[-1]:,.0f}: {fit.rows[0].label(keys)}"
        unknown = "below 0" if fit.key == "method.iterations" else "none"
        bound = f"{fit.bound:.2f}" if math.isfinite(fit.bound) else unknown
        lines.append([Cell(label), Cell(f"{fit.slope:.2f}", f"{fit.slope_error:.2f}"), Cell(bound)])
    return Table(["Size", "Fitted slope", "The bound's slope"], lines, notes=["± is one standard error of the fit."])
