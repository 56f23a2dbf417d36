"""The report's tables, as text that the page and the LaTeX export both escape in their own way."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sparse_bsde.solver import catalogue

from ..store.record import FAULTS, FINDINGS
from ..store.summary import summarise_z0
from .published import SOURCES, published_mse, published_y0
from .rows import Row, all_keys, by_method, grouped, listed, rank, split, varying

COMPONENTS = 5  # of z0


class Cell(NamedTuple):
    text: str = ""
    margin: str = ""  # the half-width of the 95% interval
    remark: str = ""
    status: str = "ok"


class Table(NamedTuple):
    """The first column is text, and the rest are numbers. `groups` span the columns, left to right."""

    columns: list[str]
    lines: list[list[Cell]]
    groups: Sequence[tuple[str, int]] = ()
    notes: Sequence[str] = ()


def comparison(rows: Sequence[Row]) -> Table:
    """A line for each equation: the truth, a column for each method, and the published figures."""
    shown = {"case", "problem", "problem.dim", *varying(rows, but=["method", "basis"])}
    keys = [key for key in all_keys(rows) if key in shown]
    alike = grouped(rows, lambda row: (row.at(keys), row.method)).values()
    by_basis = any(len({row.first.basis for row in group}) > 1 for group in alike)

    def column(row: Row) -> str:
        return row.label(["method", "basis"] if by_basis else ["method"])

    ours = list(grouped(sorted(rows, key=lambda row: rank(row.method)), column))
    # Configurations that no axis tells apart go on further lines, so that none is hidden.
    lines = []
    for group in split(rows, keys):
        found = grouped(group, column)
        for k in range(max(map(len, found.values()))):
            cells = [estimate(found[name][k]) if k < len(found.get(name, [])) else Cell() for name in ours]
            lines.append((group[0].label(keys), group, cells))
    theirs = [_published(group[0]) for _, group, _ in lines]
    sources = [source for source in SOURCES if any(source in cells for cells in theirs)]
    return Table(
        columns=["Equation", "True value", *ours, *(SOURCES[source] for source in sources)],
        lines=[
            [Cell(label), _truth(group), *cells, *(printed.get(source, Cell()) for source in sources)]
            for (label, group, cells), printed in zip(lines, theirs, strict=True)
        ],
        groups=[("", 2), ("This sweep", len(ours)), *([("Published", len(sources))] if sources else [])],
        notes=_notes(rows, sources),
    )


def configurations(rows: Sequence[Row]) -> Table:
    """A line for each configuration, with its error and its cost."""
    keys = all_keys(rows)
    columns = ["Configuration", "Runs", "Estimate", "Error", "Relative", "Run's own ±", "Seconds a run"]
    lines = []
    for row in rows:
        s = row.summary
        widths = [w for run in row.runs if math.isfinite(w := (run.y0_ci_high - run.y0_ci_low) / 2)]
        error = math.nan if row.uniform else s.y0 - s.reference
        below, error = ("< ", row.accuracy) if abs(error) < row.accuracy else ("", error)
        lines.append(
            [
                Cell(row.label(keys)),
                Cell(str(len(row.runs))),
                estimate(row),
                Cell(below + _format(error, ".2g" if below else "+.2g")),
                Cell(below + _format(abs(error / s.reference), ".1e") if s.reference else ""),
                Cell(_format(sum(widths) / len(widths) if widths else math.nan, ".2g")),
                Cell(_format(s.runtime_s, ".3g")),
            ]
        )
    bounded = any(line[3].text.startswith("<") for line in lines)
    return Table(columns, lines, notes=["< marks an error within the accuracy of the true value."] * bounded)


def hedges(rows: Sequence[Row]) -> Table:
    """A line for each configuration that has a z0, with its first components."""
    keys, lines, longest = all_keys(rows), [], 0
    for row in rows:
        z0, low, high = summarise_z0(row.runs)
        margins = (high - low) / 2 if low.size else z0 * math.nan
        cells = [Cell(*_with_margin(*pair)) for pair in zip(z0[:COMPONENTS], margins, strict=False)]
        lines += [[Cell(row.label(keys), status=row.summary.status), *cells]] * bool(cells)
        longest = max(longest, z0.size)
    width = min(longest, COMPONENTS)
    notes = ["z₀ is σᵀ∇u at the start. ± is as for y₀; a single run has one only if its method gives it."]
    notes += [f"The first {COMPONENTS} components are shown. summary.csv has more."] * (longest > width)
    columns = ["Configuration", *(f"z₀[{k}]" for k in range(width))]
    return Table(columns, [line + [Cell()] * (len(columns) - len(line)) for line in lines], notes=notes)


def estimate(row: Row) -> Cell:
    s = row.summary
    total = len(row.runs)
    remarks = [
        status.replace("_", " ") + (f" ({s.counts[status]} of {total})" if total > 1 else "")
        for status in FINDINGS[1:] + FAULTS
        if status in s.counts
    ]
    if row.uniform:
        return Cell(f"MSE {s.mse:.3g}", "", ", ".join(remarks), s.status)
    return Cell(*_with_margin(s.y0, (s.y0_ci_high - s.y0_ci_low) / 2), ", ".join(remarks), s.status)


def _with_margin(value: float, margin: float) -> tuple[str, str]:
    """The margin to two digits, and the value to the same place."""
    if not (margin > 0 and math.isfinite(margin)):
        return _format(value, ".6g"), ""
    decimals = max(1 - math.floor(math.log10(margin)), 0)
    if decimals > 7 or max(abs(value), margin) >= 1e7:
        return _format(value, ".7g"), f"{margin:.2g}"
    return f"{value:.{decimals}f}", f"{margin:.{decimals}f}"


def _format(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else ""


def _truth(group: Sequence[Row]) -> Cell:
    if any(row.uniform for row in group):
        return Cell("u(0, x)")
    known = [row.summary.reference for row in group if math.isfinite(row.summary.reference)]
    if not known:
        return Cell("unknown")
    mark = "*" if _reference_note(group[0]) else ""
    digits = "" if known[0] == round(known[0], 3) else "#.5" if mark else "#.7"
    return Cell(f"{known[0]:{digits}g}{mark}")


def _published(row: Row) -> dict[str, Cell]:
    cells = {
        source: Cell(f"{low:.3f} to {high:.3f}")
        if interval_only
        else Cell(_format(y0, ".4f") or "NC", _format((high - low) / 2, ".3f"))
        for source, (y0, low, high, interval_only) in published_y0(row.first).items()
    }
    if mse := published_mse(row.first):
        cells["picard"] = Cell(f"MSE {mse[-1]}")
    return cells


def _reference_note(row: Row) -> str:
    if "source" in row.first.config["problem"]:
        return f"known to within {row.accuracy:.2g}" if row.accuracy > 0 else ""
    return getattr(getattr(catalogue, row.first.problem, None), "REFERENCE_NOTE", "")


def _notes(rows: Sequence[Row], sources: Sequence[str]) -> list[str]:
    notes = ["± is the half-width of a 95% interval: Student's over the seeds, or the run's own for one seed."]
    for omitted, entries in grouped(map(listed, by_method(rows)), lambda entry: entry.leaves_out).items():
        *others, last = (entry.title for entry in entries)
        if omitted:
            notes.append(f"The intervals of {', '.join(others)}{' and ' * bool(others)}{last} leave out {omitted}.")
    if "deep_stopping" in sources:
        notes.append("Deep optimal stopping: the 95% intervals of Becker, Cheridito and Jentzen, not computed here.")
    if set(sources) - {"deep_stopping"}:
        notes.append(
            "Published figures are single runs from Chassagneux, Chen, Frikha and Zhou, with the paper's own "
            "parameters. They were not computed here."
        )
    if "dbdp1" in sources:
        notes.append("The published DBDP figures were obtained with another driver. NC: did not converge.")
    # Where a problem's accuracy varies with its constants, the note gives the worst.
    known = sorted((row for row in rows if row.accuracy >= 0), key=lambda row: row.accuracy)
    marked = {row.first.problem: note for row in known if (note := _reference_note(row))}
    for note, problems in grouped(marked, marked.__getitem__).items():
        notes.append(f"* The true value for {' and '.join(problems)} is {note}.")
    return notes
