"""A sweep's report, from its stored results alone: one HTML page, its figures as files, and a LaTeX table."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style

from ..store.folder import write_atomically
from ..store.record import Record
from .bifurcation import bifurcation
from .convergence import Fit, convergence, fits, slopes
from .curves import iterates, learning, sections
from .drawing import STYLE, Plot, render
from .estimates import along_axis, cost, errors, shootout
from .latex import to_latex
from .page import MAX_LINES, Image, render_page
from .rows import Row, make_rows
from .tables import comparison, configurations, hedges

__all__ = ["build_report"]

_FIGURES = {"bifurcation", "convergence", "errors", "values", "estimates", "mse", "sections", "cost"}
_FIGURES |= {"iterates", "learning-y0", "learning-z0", "learning-loss", "learning-mse", "shootout"}


def build_report(
    records: Sequence[Record],
    folder: str | Path,
    name: str,
    description: str = "",
    axes: Sequence[str] = (),
    cases: Mapping[str, Sequence[str]] | None = None,
    hints: Mapping[str, Any] | None = None,
    missing: int = 0,
) -> list[Path]:
    """Write report.html, table.tex and figures/ in `folder`, and return their paths in that order.

    axes: the swept keys. They choose the figures.
    cases: the configurations of each labelled case.
    hints: `notes` lists sentences for the top of the page, and `figures` the only ones to draw.
    missing: how many planned runs have no record.
    """
    folder, rows = Path(folder), make_rows(records, axes, cases or {})
    notes, wanted = (_listed((hints or {}).get(key)) for key in ("notes", "figures"))
    found, images = fits(rows), []
    contents: dict[Path, bytes] = {}
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        # A glyph that the font lacks, or a panel of diverged runs, is no reason to fill the terminal.
        warnings.simplefilter("ignore")
        for plot in _plots(rows, found):
            if wanted and plot.name not in wanted:
                continue
            rendered = render(plot.figure)
            images.append(Image(plot.name, plot.title, plot.caption, rendered["png"]))
            contents |= {folder / "figures" / f"{plot.name}.{kind}": data for kind, data in rendered.items()}

    table = comparison(rows)
    latex = to_latex(table, f"Results of {name}.")
    page = render_page(
        rows,
        name=name,
        description=description,
        notes=notes,
        missing=missing,
        images=images,
        comparison=table,
        configurations=configurations(rows),
        hedges=hedges(rows),
        slopes=slopes(found),
        latex=latex if len(table.lines) <= MAX_LINES else "",
    )
    texts = {folder / "report.html": page, folder / "table.tex": latex}
    contents = {path: text.encode(errors="replace") for path, text in texts.items()} | contents
    for path, data in contents.items():
        write_atomically(path, data)
    # An earlier sweep's figure would pass for one of this sweep. Any other file there is the user's.
    for path in (folder / "figures").glob("*"):
        if path.stem in _FIGURES and path.suffix in (".png", ".pdf") and path not in contents:
            path.unlink(missing_ok=True)
    return list(contents)


def _listed(hint: Any) -> list[Any]:
    return hint if isinstance(hint, list) else [hint] if hint else []


def _plots(rows: Sequence[Row], found: Sequence[Fit]) -> Iterator[Plot]:
    """The figures that these rows call for, the most telling first."""
    diagram = list(bifurcation(rows))
    yield from diagram
    yield from shootout(rows)
    yield from convergence(found)
    if not diagram:
        yield from errors(rows)
        yield from along_axis(rows)
    yield from sections(rows)
    yield from iterates(rows)
    yield from cost(rows)
    yield from learning(rows)
