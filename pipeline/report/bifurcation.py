"""Picard's last iterates against a constant of the equation, beside the other methods and the truth."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from .drawing import MAX_PANELS, TRUTH, Y0, Plot, legend, marks, panels, selection, text, titles
from .rows import Row, by_method, listed, numeric_axes, short, split, spread, varying

LAST = 4


def bifurcation(rows: Sequence[Row]) -> Iterator[Plot]:
    picard = [row for row in rows if row.method == "picard" and _last_iterates(row).size]
    keys = [key for key in numeric_axes(picard, 2) if key.startswith("problem.") and key != "problem.dim"]
    if not keys:
        return
    key = keys[0]
    rows = sorted((row for row in rows if key in row.place), key=lambda row: row.place[key])
    equation = [other for other in varying(rows, but=[key]) if other.startswith(("problem", "case"))]
    groups = split(rows, equation)
    shown = spread(groups, MAX_PANELS)
    figure, axes = panels(len(shown), text(short(key)), Y0, height=3.8)
    names = titles([group[0] for group in shown], but=[key, "method", "basis"])
    for ax, group, name in zip(axes, shown, names, strict=True):
        _draw(ax, group, key)
        ax.set_title(name)
    legend(figure)
    caption = (
        f"Picard's last {LAST} iterates, each a mean over the seeds. They coincide where it converges. "
        "In the shaded range, most of its runs have not converged."
    )
    yield Plot("bifurcation", "Bifurcation diagram", caption + selection(len(shown), len(groups)), figure)


def _last_iterates(row: Row) -> np.ndarray:
    whole = [run.iterates for run in row.runs if run.iterates.size > 1 and math.isfinite(run.y0)]
    return np.mean(whole, axis=0)[-LAST:] if whole else np.empty(0)


def _draw(ax: Axes, rows: Sequence[Row], key: str) -> None:
    truth = sorted({(r.place[key], r.summary.reference) for r in rows if math.isfinite(r.summary.reference)})
    if truth:
        ax.plot(*zip(*truth, strict=True), zorder=4, **TRUTH)
    for method, group in by_method(rows).items():
        if method == "picard":
            _draw_picard(ax, spread(group, 500), key)
            continue
        x, y = [row.place[key] for row in group], [row.summary.y0 for row in group]
        size = {"markersize": 6.5, "mfc": "none"} if method == "direct" else {"markersize": 3, "zorder": 5}
        ax.plot(x, y, ls="", label=text(listed(method).title), **marks(method), **size)


def _draw_picard(ax: Axes, rows: Sequence[Row], key: str) -> None:
    x = np.array([row.place[key] for row in rows], dtype=float)
    last = np.full((LAST, len(rows)), np.nan)
    for k, row in enumerate(rows):
        newest_first = _last_iterates(row)[::-1]
        last[: newest_first.size, k] = newest_first
    line = "-" if len(set(x)) == len(x) > 4 else ""
    for age, y in enumerate(last):
        label = f"Picard, last {LAST} iterates" if age == 0 else None
        ax.plot(x, y, ls=line, linewidth=0.8, alpha=1 if age < 2 else 0.45, label=label, **marks("picard"))
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    unsettled = [2 * row.summary.counts.get("ok", 0) < len(row.runs) for row in rows]
    shade = {"color": marks("picard")["color"], "alpha": 0.07, "linewidth": 0}
    shade["label"] = "Picard not converged" if any(unsettled) else None
    ax.fill_between(
        np.repeat(edges, 2)[1:-1], 0, 1, np.repeat(unsettled, 2), transform=ax.get_xaxis_transform(), **shade
    )
