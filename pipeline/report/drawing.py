"""What the figures share. They are built without pyplot, so no window or global state is involved."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from matplotlib.transforms import Bbox, ScaledTranslation, Transform

from .rows import Row, all_keys, rank, varying

WIDTH = 7.0  # inches: a page's text width
MAX_PANELS = 12
Y0 = "y₀"

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers do the same in print.
# A method takes those of its place.
PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"]
MARKERS = "soD^<>vhp"
TRUTH: dict[str, Any] = {"color": "#222222", "linewidth": 1.0, "linestyle": (0, (4, 2)), "label": "True value"}

STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#ececec",
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # Journals refuse the default Type 3 fonts.
}


class Plot(NamedTuple):
    name: str  # of its files
    title: str
    caption: str
    figure: Figure


def panels(count: int, xlabel: str = "", ylabel: str = "", height: float = 3.6) -> tuple[Figure, list[Axes]]:
    """A grid of `count` axes. `height` is that of a single one that fills the width."""
    columns = 2 if count == 4 else min(count, 3)
    lines = math.ceil(count / columns)
    size = (WIDTH, height if count == 1 else 0.5 + lines * (2.3 if columns == 2 else 1.7))
    figure = Figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(lines, columns, k + 1) for k in range(count)]
    for k, ax in enumerate(axes):
        ax.set_xlabel(xlabel if k + columns >= count else "")
        ax.set_ylabel(ylabel if k % columns == 0 else "")
    return figure, axes


def legend(figure: Figure) -> None:
    """One legend for all the panels, with each label once."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    entries = dict(sorted(entries.items(), key=lambda entry: (entry[0].endswith("(published)"), rank(entry[0]))))
    if entries:
        widths = [len(label) + 9 for label in entries]  # in characters, of which a line holds 115
        fit = len(widths) if sum(widths) <= 115 else max(1, 115 // max(widths))
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=min(len(entries), fit))


def log_ticks(*axes: Axis) -> None:
    """Plain numbers on logarithmic axes, once their data are drawn."""
    for axis in axes:
        low, high = sorted(axis.get_view_interval())
        steps = (1, 1.5, 2, 3, 5, 7) if high < 6 * low else (1, 2, 5) if high < 200 * low else (1,)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("e-0", "e−")))
        axis.set_minor_locator(NullLocator())


def marks(method: str) -> dict[str, Any]:
    place = rank(method)
    return {"color": PALETTE[place % len(PALETTE)], "marker": MARKERS[place % len(MARKERS)]}


def side_by_side(ax: Axes, place: int, count: int) -> Transform:
    """Data coordinates, moved sideways by a marker's width, for series that would otherwise cover each other."""
    inches = (place - (count - 1) / 2) * (rcParams["lines.markersize"] + 1.5) / 72
    return ax.transData + ScaledTranslation(inches, 0, ax.figure.dpi_scale_trans)


def label_points(figure: Figure, ax: Axes, labels: Sequence[tuple[tuple[float, float], str]]) -> None:
    """Put each label where it covers no mark and no other label. One that has no such place is left out."""
    figure.draw_without_rendering()
    reach = 3.5 * figure.dpi / 72
    taken = [Bbox([centre - reach, centre + reach]) for centre in ax.transData.transform([at for at, _ in labels])]
    for at, label in labels:
        for dx, dy, side in ((5, -2, "left"), (-5, -2, "right"), (0, 5, "center"), (5, -9, "left")):
            note = ax.annotate(label, at, xytext=(dx, dy), textcoords="offset points", ha=side, size=6, color="#555555")
            box = note.get_window_extent()
            if not box.count_overlaps(taken) and ax.bbox.x0 <= box.x0 and box.x1 <= ax.bbox.x1:
                taken.append(box)
                break
            note.remove()


def text(label: str, most: int = 60) -> str:
    """A user's words, cut to fit, and never read as mathematics."""
    label = " ".join(label.split())
    return (label if len(label) <= most else label[: most - 1] + "…").replace("$", r"\$")


def titles(rows: Sequence[Row], but: Iterable[str] = ()) -> list[str]:
    """For each row, what tells it from the others."""
    keys = varying(rows, but) or [key for key in all_keys(rows) if key not in but]
    return [text(row.label(keys), 40 if len(rows) > 1 else 90) for row in rows]


def selection(shown: int, total: int) -> str:
    return f" {shown} of {total} are shown." if shown < total else ""


def render(figure: Figure) -> dict[str, bytes]:
    """The figure's files by suffix. They hold no date, so the same results give the same bytes."""
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=220, metadata={"Software": None})
    figure.set_layout_engine("none")  # Laying it out again would double the time.
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}
