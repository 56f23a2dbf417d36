"""What the records of a gauntlet show."""

import math
import statistics

from sparse_bsde.pipeline.store.record import Record

from .case import PLAIN, draw, family_of

WRONG_BEYOND = 2.0  # half-widths: nearly four standard errors, which chance exceeds once in ten thousand
# An interval of width 0, as for an equation without noise, is judged against the accuracy of the truths.
TRUTH_ACCURACY = 5e-6
# For the other sets. Extrapolation fails where the start is within a cell of an obstacle's free boundary.
OBSTACLE_ACCURACY = 5e-5
COLUMNS = ("Family", "Draws", "`ok`", "Intervals that hold", "Wrong `ok`s", "Worst error", "Median s", "Total s")


def has_interval(record: Record) -> bool:
    return all(map(math.isfinite, (record.y0, record.y0_ci_low, record.y0_ci_high, record.reference)))


def distance(record: Record) -> float:
    """From y0 to the truth, in half-widths."""
    accuracy = TRUTH_ACCURACY if _set_of(record) == PLAIN else OBSTACLE_ACCURACY
    half_width = max((record.y0_ci_high - record.y0_ci_low) / 2, accuracy * abs(record.reference))
    return record.error / half_width if half_width else math.inf if record.error else 0.0


def is_wrong(record: Record) -> bool:
    """An `ok` that cannot be compared with its truth counts as wrong."""
    return record.status == "ok" and not (has_interval(record) and distance(record) <= WRONG_BEYOND)


def table(records: list[Record]) -> str:
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(family_of(record.value("problem.index"), _set_of(record)), []).append(record)
    rows = [COLUMNS, ("---",) * len(COLUMNS), *(_row(*group) for group in groups.items()), _row("**All**", records)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def listing(records: list[Record]) -> str:
    misses = [r for r in records if is_wrong(r) or (has_interval(r) and distance(r) > 1)]
    unfinished = [r for r in records if r.status != "ok"]
    sections = {"Misses": misses, "Unfinished": unfinished}
    return "".join(f"\n{title}:\n{''.join(map(_item, chosen))}" for title, chosen in sections.items() if chosen)


def _set_of(record: Record) -> str:
    return record.value("problem.set_name") or PLAIN


def _row(name: str, records: list[Record]) -> tuple[str, ...]:
    distances = [distance(record) for record in records if has_interval(record)]
    seconds = [record.runtime_s for record in records if math.isfinite(record.runtime_s)]
    return (
        name,
        str(len(records)),
        f"{sum(record.status == 'ok' for record in records) / len(records):.1%}",
        f"{sum(d <= 1 for d in distances)} of {len(distances)}",
        str(sum(map(is_wrong, records))),
        f"{max(distances):.3g}" if distances else "",
        f"{statistics.median(seconds):.2f}" if seconds else "",
        f"{sum(seconds):.1f}",
    )


def _item(record: Record) -> str:
    index = record.value("problem.index")
    case = draw(record.value("problem.series"), index, set_name=_set_of(record))
    half_width = (record.y0_ci_high - record.y0_ci_low) / 2
    width = f"± {half_width:.2g}" if math.isfinite(half_width) else "with no interval"
    found = f"{record.y0:.7g} {width}, true {record.reference:.7g}"
    off = f", off by {distance(record):.3g} half-widths" if has_interval(record) else ""
    return (
        f"- {index} {case.family} {case.description}\n  {record.status}: {found}{off}. {record.message}".rstrip() + "\n"
    )
