"""The HTML page. It holds its own styles and images, and no script."""

import base64
import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import yaml

from ..store.record import FAULTS, FINDINGS, Record
from .drawing import marks
from .rows import Row, all_keys, by_method, grouped, listed
from .tables import Table

MAX_LINES = 300
MAX_TROUBLES = 30
MAX_SETTINGS = 70


class Image(NamedTuple):
    name: str
    title: str
    caption: str
    png: bytes


def render_page(rows: Sequence[Row], **parts: Any) -> str:
    """`parts` are the template's name, description, notes, missing, images, tables and latex."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"base64": lambda data: base64.b64encode(data).decode(), "cut": _cut}
    source, style = ((files(__package__) / n).read_text(encoding="utf-8") for n in ("page.html.j2", "page.css"))
    records = [run for row in rows for run in row.runs]
    counts, keys = Counter(run.status for run in records), all_keys(rows)
    troubles = _troubles(rows)
    return environment.from_string(source).render(
        style=style,
        runs=len(records),
        rows=len(rows),
        counts={status: counts[status] for status in FINDINGS + FAULTS if counts[status]},
        solving=_duration(sum(run.runtime_s for run in records if math.isfinite(run.runtime_s))),
        scores=_scores(rows),
        troubles=troubles[:MAX_TROUBLES],
        more_troubles=len(troubles[MAX_TROUBLES:]),
        settings=[(row.label(keys), _settings(row.first.config)) for row in rows[:MAX_SETTINGS]],
        provenance=_provenance(records),
        **parts,
    )


def _cut(table: Table) -> Table:
    """A long table's first lines, or rather those with a fault, in their order."""
    if len(table.lines) <= MAX_LINES:
        return table
    ranked = sorted(range(len(table.lines)), key=lambda k: all(cell.status == "ok" for cell in table.lines[k]))
    note = f"{MAX_LINES} of {len(table.lines):,} lines are shown. summary.csv has every configuration."
    return table._replace(lines=[table.lines[k] for k in sorted(ranked[:MAX_LINES])], notes=[note, *table.notes])


def _scores(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """For each method: its typical error and time, and how many of its intervals hold the true value."""
    scores = []
    for method, group in by_method(rows).items():
        times = [run.runtime_s for row in group for run in row.runs if math.isfinite(run.runtime_s)]
        judged = [(run, row.accuracy) for row in group if not row.uniform for run in row.runs]
        judged = [(run, slack) for run, slack in judged if math.isfinite(run.error)]
        if times:
            scores.append(
                {
                    "colour": marks(method)["color"],
                    "title": listed(method).title,
                    "median": _median_error([(run, slack) for run, slack in judged if run.reference]),
                    "time": _duration(float(_two_digits(statistics.median_high(times)))),
                    "held": sum(r.y0_ci_low - slack <= r.reference <= r.y0_ci_high + slack for r, slack in judged),
                    "runs": len(judged),
                }
            )
    return scores


def _median_error(judged: Sequence[tuple[Record, float]]) -> str:
    """An error within its reference's accuracy counts as that accuracy. If that matters, the median is a bound."""
    if not judged:
        return ""
    measured = statistics.median_high(run.error / abs(run.reference) for run, _ in judged)
    bound = statistics.median_high(max(run.error, slack) / abs(run.reference) for run, slack in judged)
    return f"{'< ' * (bound > measured)}{_two_digits(100 * bound)}%"


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _troubles(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """The runs that are not ok, by configuration and status, the gravest first."""
    keys, found = all_keys(rows), []
    for row in rows:
        for status, runs in grouped(row.runs, lambda run: run.status).items():
            if status != "ok":
                seeds = ", ".join(str(run.seed) for run in runs[:12]) + ", …" * (len(runs) > 12)
                found.append({"label": row.label(keys), "seeds": seeds, "run": runs[0]})
    return sorted(found, key=lambda trouble: -(FINDINGS + FAULTS).index(trouble["run"].status))


def _settings(config: Mapping[str, Any]) -> str:
    given = {group: section for group, section in config.items() if section}
    return yaml.safe_dump(given, default_flow_style=None, sort_keys=False, allow_unicode=True, width=110)


def _provenance(records: Sequence[Record]) -> dict[str, str]:
    pairs = dict.fromkeys(pair for run in records for pair in run.provenance.items())
    return {
        key: ", ".join(value for _, value in group[:3]) + ", …" * (len(group) > 3)
        for key, group in grouped(pairs, lambda pair: pair[0]).items()
    }


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.3g} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
