"""Figures of the final estimates: along an axis, against the truth, and against their cost."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import TICKDOWN
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .drawing import (
    MAX_PANELS,
    PALETTE,
    TRUTH,
    Y0,
    Plot,
    label_points,
    legend,
    log_ticks,
    marks,
    panels,
    selection,
    side_by_side,
    text,
    titles,
)
from .published import SOURCES, published_y0
from .rows import Row, all_keys, by_method, listed, numeric_axes, rank, short, split, spread, varying

MAX_LINES = 30
MAX_POINTS = 2000
MAX_LABELS = 20
MAX_ENTRIES = 12  # on one line of the errors


def errors(rows: Sequence[Row]) -> Iterator[Plot]:
    """A line for each equation, with every method's interval around the truth."""
    rows = [row for row in rows if math.isfinite(row.summary.y0) and not row.uniform]
    rows = [row for row in rows if math.isfinite(row.summary.reference)] or rows
    groups = split(rows, varying(rows, but=["method", "basis"]))
    if not rows or (len(groups) > MAX_LINES and numeric_axes(rows, 3)):
        return
    shown = spread(groups, MAX_LINES)
    known = math.isfinite(rows[0].summary.reference)
    relative = known and all(row.summary.reference for row in rows)
    name = ["method", "basis"] if any(len(varying(g, but=["method"])) for g in shown) else ["method"]
    lines = [_entries(group, name) for group in shown]
    slots = max(map(len, lines))
    xlabel = "Error, in % of the true value" if relative else "Error" if known else Y0
    inches = 1.2 + len(shown) * (0.13 + 0.075 * slots)
    figure, (ax,) = panels(1, xlabel, height=min(inches, 9.0))  # It must fit a page.
    reach = []
    for k, (group, entries) in enumerate(zip(shown, lines, strict=True)):
        truth = group[0].summary.reference if known else 0.0
        scale = 100 / abs(truth) if relative else 1.0
        for j, (y0, half_width, style) in enumerate(entries):
            height = k + 0.8 * (j - (len(entries) - 1) / 2) / slots
            ax.errorbar((y0 - truth) * scale, height, xerr=half_width * scale, elinewidth=1, ls="", **style)
            reach.append((abs(y0 - truth) + np.nan_to_num(half_width)) * scale)
        if known and (slack := group[0].accuracy * scale):
            ax.fill_betweenx([k - 0.5, k + 0.5], -slack, slack, color="#222222", alpha=0.15, linewidth=0)
        if k % 2:
            ax.axhspan(k - 0.5, k + 0.5, color="#000000", alpha=0.04, linewidth=0)
    if known:
        ax.axvline(0, **TRUTH)
    stretched = relative and bool(max(reach) > max(20 * float(np.median(reach)), 1))
    linear = 10.0 ** round(math.log10(max(np.median(reach), 0.01))) if stretched else 0
    if stretched:
        ax.set_xscale("symlog", linthresh=linear)
        ax.autoscale(axis="x")
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.set_yticks(range(len(shown)), titles([group[0] for group in shown], but=["method", "basis"]))
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.grid(False, axis="y")
    legend(figure)
    caption = "Bars are 95% intervals."
    caption += " Hollow marks are published figures." * any(published_y0(row.first) for row in rows)
    caption += " A band along the dashed line, where wide enough to see, is its accuracy." * any(
        group[0].accuracy > 1e-6 * abs(group[0].summary.reference) for group in shown
    )
    caption += f" The scale is logarithmic beyond {linear:g}%." * stretched
    title = "Distance from the true value" if known else "Estimates"
    yield Plot("errors" if known else "values", title, caption + selection(len(shown), len(groups)), figure)


def _entries(group: Sequence[Row], name: Sequence[str]) -> list[tuple[float, float, dict]]:
    entries = []
    for row in group[:MAX_ENTRIES]:
        s, style = row.summary, marks(row.method) | {"label": text(row.label(name))}
        if "basis" in name and row.first.basis == "prewavelet":
            style["marker"] = "P"
        if s.status != "ok":
            style |= {"marker": "x", "markersize": 5, "label": f"{style['label']}, not all ok"}
        entries.append((s.y0, (s.y0_ci_high - s.y0_ci_low) / 2, style))
    for source, (y0, low, high, _) in published_y0(group[0].first).items():
        style = marks(source) | {"mfc": "white"}
        if math.isfinite(y0):
            entries.append((y0, (high - low) / 2, style | {"label": f"{SOURCES[source]} (published)", "mew": 0.8}))
    return entries


def along_axis(rows: Sequence[Row]) -> Iterator[Plot]:
    """For each problem, y0 against its longest numeric axis."""
    rows = [row for row in rows if math.isfinite(row.summary.y0) and not row.uniform]
    groups = [(g, keys[0]) for g in split(rows, ["case", "problem"]) if (keys := numeric_axes(g, 3))]
    if not groups:
        return
    shown = spread(groups, MAX_PANELS)
    figure, axes = panels(len(shown), ylabel=Y0, height=3.0)
    hidden = False
    for ax, (group, key) in zip(axes, shown, strict=True):
        hidden |= _draw_along(ax, [row for row in group if key in row.place], key)
        ax.set(title=text(group[0].label(["case", "problem"])), xlabel=text(short(key)))
    legend(figure)
    caption = "Means over the seeds, with 95% intervals." + selection(len(shown), len(groups))
    caption += " Series are set side by side." * any(len(ax.containers) > 1 for ax in axes)
    caption += " Some series are left out: the tables have them." * hidden
    yield Plot("estimates", "Estimates along the swept axis", caption, figure)


def _draw_along(ax: Axes, rows: Sequence[Row], key: str) -> bool:
    """Return whether any series was left out."""
    rows = sorted(rows, key=lambda row: row.place[key])
    others = varying(rows, but=[key])
    if len(split(rows, [*varying(rows, but=["basis"])])) == len(rows):
        others = [other for other in others if other != "basis"]  # The basis follows from the rest.
    lines = sorted(split(rows, others), key=lambda line: rank(line[0].method))
    shown = spread(lines, len(PALETTE))
    for k, line in enumerate(shown):
        line = spread(line, 200)
        style = marks(line[0].method)
        if set(others) - {"method"}:
            style["color"] = PALETTE[k]
        x, summaries = [row.place[key] for row in line], [row.summary for row in line]
        half_widths = [(s.y0_ci_high - s.y0_ci_low) / 2 for s in summaries]
        label = text(line[0].label(others or ["method"]))
        bars = ax.errorbar(x, [s.y0 for s in summaries], half_widths, ls="", elinewidth=1, label=label, **style)
        for artist in bars.get_children():  # afterwards, so that the axis has taken its limits from the data
            artist.set_transform(side_by_side(ax, k, len(shown)))
    drawn = [row for line in shown for row in line if math.isfinite(row.summary.reference)]
    for line in split(drawn, [other for other in others if other.startswith("problem")]):
        ax.plot(*zip(*sorted({(row.place[key], row.summary.reference) for row in line}), strict=True), **TRUTH)
    low, high = rows[0].place[key], rows[-1].place[key]
    if low > 0 and high >= 50 * low:
        ax.set_xscale("log")
        log_ticks(ax.xaxis)
    elif isinstance(high, int):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return len(shown) < len(lines)


def cost(rows: Sequence[Row]) -> Iterator[Plot]:
    """The error of a run against its time."""
    rows = [row for row in rows if row.squared_errors.any() and row.summary.runtime_s > 0]
    if len(rows) < 2:
        return
    shown = spread(rows, MAX_POINTS)
    relative = all(row.summary.reference or row.uniform for row in shown)
    figure, (ax,) = panels(1, "Seconds a run", "Relative error" if relative else "Error", height=3.2)
    keys = varying(shown, but=["method", "basis"])
    points = {row: (row.summary.runtime_s, _error(row) / (_size(row) if relative else 1)) for row in shown}
    for method, group in by_method(shown).items():
        x, y = zip(*(points[row] for row in group), strict=True)
        label = text(listed(method).title)
        ax.loglog(x, y, ls="", markersize=5.5, mfc="none", label=label, **marks(method))  # hollow, to hide no other
    bounds = [row for row in shown if _error(row) == row.accuracy]
    for row in bounds:
        ax.plot(*points[row], marker=TICKDOWN, markersize=9, color=marks(row.method)["color"])
    ax.margins(0.1)
    log_ticks(ax.xaxis, ax.yaxis)
    legend(figure)
    if len(shown) <= MAX_LABELS:
        label_points(figure, ax, [(point, text(row.label(keys), 24)) for row, point in points.items()])
    caption = "A mark for each configuration: the root mean square error of its seeds. Compilation is left out."
    caption += " A mark with a tail is at the accuracy of the true value: the error is no larger." * bool(bounds)
    yield Plot("cost", "Error against run time", caption + selection(len(shown), len(rows)), figure)


def shootout(rows: Sequence[Row]) -> Iterator[Plot]:
    """Where methods meet on an equation, and some at several settings: a panel for it, and a line for each method."""
    rows = [row for row in rows if row.squared_errors.any() and row.summary.runtime_s > 0]
    equation = [key for key in all_keys(rows) if key.startswith("problem")]
    groups = [group for group in split(rows, equation) if 2 < len(by_method(group)) < len(group)]
    if not groups:
        return
    shown = spread(groups, MAX_PANELS)
    relative = all(row.summary.reference or row.uniform for group in shown for row in group)
    figure, axes = panels(len(shown), "Seconds a run", "Relative error" if relative else "Error", height=3.6)
    doubted = False
    for ax, group in zip(axes, shown, strict=True):
        for method, line in by_method(group).items():
            line = sorted(line, key=lambda row: row.summary.runtime_s)
            x, y = np.array([(r.summary.runtime_s, _error(r) / (_size(r) if relative else 1)) for r in line]).T
            ax.loglog(x, y, linewidth=1, label=text(listed(method).title), **marks(method))
            unsure = np.array([row.summary.status != "ok" for row in line])
            ax.plot(x[unsure], y[unsure], ls="", mfc="white", **marks(method))
            doubted |= bool(unsure.any())
        ax.set_title(text(group[0].label(equation), 40))
        log_ticks(ax.xaxis, ax.yaxis)
    legend(figure)
    caption = "A mark for each setting of a method: the root mean square error of its seeds, and no less than the "
    caption += "accuracy of the true value. Compilation is left out."
    caption += " A hollow mark has a run that is not ok." * doubted
    yield Plot("shootout", "Error against time, by equation", caption + selection(len(shown), len(groups)), figure)


def _error(row: Row) -> float:
    return max(math.sqrt(row.squared_errors.mean()), row.accuracy)


def _size(row: Row) -> float:
    """What an error is relative to."""
    if not row.uniform:
        return abs(row.summary.reference)
    exact = next((run.sections["exact"] for run in row.runs if "exact" in run.sections), np.ones(1))
    return float(np.sqrt(np.mean(exact**2))) or 1.0
