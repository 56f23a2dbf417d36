"""The figure of a solution. Each of `LAYERS` draws on the same `Sheet`, so a new kind of mark is one more function."""

import io
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..validate import InputError, array, integer
from .section import Cut, Section
from .text import with_margin

DATES = 41
INK, GREY = "#222222", "#bbbbbb"
COLOURS = ("#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#d55e00")  # Okabe and Ito's, for all readers
STOP, MAX_EVENTS = "#e8431a", 64
LARGEST = 1e100  # matplotlib's arithmetic overflows not far beyond


class Sheet(NamedTuple):
    solution: Any
    section: Section
    profile: Axes  # the coordinate across, u up
    curves: list[Cut]  # at the times drawn in `profile`
    plane: Axes  # time across, the coordinate up
    cuts: list[Cut]  # at even times from 0 to the horizon


class _Figure(Figure):
    def _ipython_display_(self) -> None:
        """Closed once shown, or a notebook would show it both as a cell's value and as an open figure."""
        from IPython.display import display

        self.savefig(image := io.BytesIO(), format="png")
        display({"image/png": image.getvalue(), "text/plain": repr(self)}, raw=True)
        pyplot.close(self)


def draw(solution: Any, coordinate: int, t: Any) -> Figure:
    coordinate = integer("coordinate", coordinate, least=0, most=solution._dim - 1)
    section = Section(solution, coordinate) if solution._field else None
    curves = [section.cut(time) for time in _times(section, t)] if section else []
    figure = pyplot.figure(figsize=(12, 3.8) if section else (7, 4), layout="constrained", FigureClass=_Figure)
    axes = figure.subplots(1, 3 if section else 1, squeeze=False)[0]
    if section:
        cuts = [section.cut(time) for time in np.linspace(0, section.field.horizon, DATES).tolist()]
        for layer in LAYERS:
            layer(Sheet(solution, section, axes[0], curves, axes[1], cuts))
    _convergence(axes[-1], solution)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(frameon=False, fontsize="small")
    title = f"y0 = {with_margin(solution.y0, *solution.ci).replace('+-', '±')}, " * bool(np.isfinite(solution.y0))
    title += solution.status.replace("_", " ") + f": {solution.message}" * bool(solution.message)
    figure.suptitle(textwrap.fill(title, int(12 * figure.get_figwidth())), fontsize="medium", parse_math=False)
    return figure


def _times(section: Section, t: Any) -> list[float]:
    horizon = section.field.horizon
    only_start = section.shows_u and not section.u_later
    if t is None:
        shares = [0] if only_start else [0, 0.5, 1] if section.shows_u else [0.25, 0.5, 0.9]
        return [share * horizon for share in shares]
    times = array("t", t).ravel()
    if np.any(times < 0) or np.any(times > horizon):
        raise InputError(f"t={t!r} must lie between 0 and the horizon, {horizon:g}.")
    if only_start and times.any():
        raise InputError("This method fits u at t=0 only. Leave t out, or use Newton.")
    return times.tolist()


def _profile(sheet: Sheet) -> None:
    ax, section, k = sheet.profile, sheet.section, sheet.section.coordinate
    ax.set_prop_cycle(color=COLOURS)
    for cut in (cut for cut in sheet.curves if np.ptp(cut.points[:, k]) > 0):
        ax.plot(cut.points[:, k], cut.values, label=f"t = {cut.t:.3g}")
    if section.shows_u:
        ax.plot(
            section.start[k], section.field.u(0.0, section.start[None]), "o", color=INK, markersize=4, label="start"
        )
    ax.set(xlabel=f"x[{k}]", ylabel=section.name, title=f"{section.name} along x[{k}]")


def _plane(sheet: Sheet) -> None:
    ax, section, k = sheet.plane, sheet.section, sheet.section.coordinate
    times, x = np.array([cut.t for cut in sheet.cuts]), np.array([cut.points[:, k] for cut in sheet.cuts])
    values = np.ma.masked_invalid([cut.values for cut in sheet.cuts])
    ax.fill_between(times, x[:, 0], x[:, -1], color=GREY, alpha=0.5, linewidth=0)
    if values[1:].count() and np.ptp(values.compressed()) > 0:
        colours = ax.contourf(np.broadcast_to(times[:, None], x.shape), x, values, levels=16)
        ax.figure.colorbar(colours, ax=ax, label=section.name, ticks=MaxNLocator(6))
    ax.plot(0.0, section.start[k], "o", color=INK, markersize=4, clip_on=False)
    ax.set(xlabel="t", ylabel=f"x[{k}]", title="Where the paths reach", xlim=(0, times[-1]))


def _stopping(sheet: Sheet) -> None:
    """Mark the dates of events, and where they or the obstacle end the path."""
    ax, section, k = sheet.plane, sheet.section, sheet.section.coordinate
    if not hasattr(section.field, "stops"):
        return
    times, between = (
        section.field.event_times,
        [
            cut
            for cut in (*sheet.cuts[:-1], section.cut(0.998 * sheet.cuts[-1].t))
            if cut.t not in section.field.event_times
        ],
    )
    stopped = np.array([section.stops(cut) for cut in between])
    if stopped.any():
        x = np.array([cut.points[:, k] for cut in between])
        t = np.broadcast_to([[cut.t] for cut in between], x.shape)
        ax.contourf(t, x, stopped, levels=[0.5, 1.5], colors=[STOP], alpha=0.75)
    for cut in map(section.cut, times[:: 1 + times.size // MAX_EVENTS].tolist()):
        x, stops = cut.points[:, k], section.stops(cut)
        ax.plot([cut.t] * 2, x[[0, -1]], color="white", linewidth=0.6)
        ax.plot(np.full(x.size, cut.t), np.where(stops, x, np.nan), color=STOP, linewidth=2.5, solid_capstyle="butt")
        stopped = np.append(stopped, stops)
    if stopped.any():
        ax.plot([], [], color=STOP, linewidth=2.5, label="stop")


def _walls(sheet: Sheet) -> None:
    for place in (place for cut in sheet.curves for place in cut.walls):
        sheet.profile.axvline(place, color=INK, linewidth=2)
    marks = [(cut.t, place) for cut in sheet.cuts for place in cut.walls]
    if marks:  # a dash at each time, since a wall may come and go as the line moves
        (t, x), half = np.transpose(marks), sheet.cuts[1].t / 2
        sheet.plane.hlines(x, t - half, t + half, color=INK, linewidth=3, label="wall")
        low, high = sheet.plane.get_ylim()
        sheet.plane.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))  # clear of the axes


LAYERS: list[Callable[[Sheet], None]] = [_profile, _plane, _stopping, _walls]


def _convergence(ax: Axes, solution: Any) -> None:
    steps, y0 = (np.asarray(solution.trace.get(name, ()), float) for name in ("step", "y0"))
    y0 = np.where(np.abs(y0) < LARGEST, y0, np.nan)
    if not (np.isfinite(y0).any() or np.isfinite(solution.y0)):
        ax.text(0.5, 0.5, "No estimate of y0 was reached.", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    ax.plot(steps, y0, color=COLOURS[0], marker="o" if steps.size < 30 else "", markersize=4, label="while fitting")
    if np.isfinite(solution.y0):
        # Newton measures y0 on further paths, once it has its fit.
        end = steps.max(initial=0) + solution.details.get("paths", 0) * ("rounds" in solution.details)
        margin = solution.ci[1] - solution.y0
        ax.axhline(solution.y0, color=GREY, linewidth=1, zorder=0)
        bar = margin if margin < LARGEST else None
        ax.errorbar(end, solution.y0, bar, fmt="s", color=INK, markersize=4, capsize=4, label="y0, 95% interval")
    sizes = np.abs(y0[np.isfinite(y0) & (y0 != 0)])
    if solution.status == "diverged" and sizes.size and sizes.max() > 1e3 * sizes.min():
        ax.set_yscale("symlog", linthresh=sizes.min())
        ax.locator_params(axis="y", numticks=7)
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.set(xlabel="paths", ylabel="y0", title="Convergence")
    ax.set_xlim(left=0)
    ax.margins(y=0.15)
