"""A sweep as the report sees it: a row for each configuration, which the swept axes tell apart."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeVar

import numpy as np

from sparse_bsde.solver.method import METHODS, Listing

from ..store.record import Record
from ..store.summary import Summary, accuracy, by_configuration, summarise

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Row:
    """The seeds of one configuration. `place` has its value on each axis that applies to it."""

    runs: list[Record]
    summary: Summary
    place: dict[str, Any]

    @property
    def first(self) -> Record:
        return self.runs[0]

    @property
    def method(self) -> str:
        return self.first.method

    @property
    def listing(self) -> Listing:
        return listed(self.method)

    @property
    def uniform(self) -> bool:
        """The result is the function u(0, .), and its mean y0 says little."""
        return math.isfinite(self.summary.mse)

    @property
    def squared_errors(self) -> np.ndarray:
        """One for each seed that has a result and a reference."""
        errors = np.array([run.mse if self.uniform else run.error * run.error for run in self.runs])
        return errors[np.isfinite(errors)]

    @property
    def accuracy(self) -> float:
        """That of the reference. An error below it is not known."""
        return 0.0 if self.uniform else accuracy(self.runs)

    def at(self, keys: Iterable[str]) -> tuple[Any, ...]:
        return tuple(self.place.get(key) for key in keys)

    def label(self, keys: Iterable[str]) -> str:
        shown = [key for key in keys if key in self.place]
        settings = ", ".join(_setting(key, self.place[key]) for key in shown if key != "case")
        return ": ".join(filter(None, [self.place["case"] if "case" in shown else "", settings]))


def make_rows(records: Sequence[Record], axes: Sequence[str], cases: Mapping[str, Sequence[str]]) -> list[Row]:
    case_of = {configuration: label for label, members in cases.items() for configuration in members}
    of_problem = [key for key in axes if key.startswith("problem.")]
    keys = dict.fromkeys(["problem", "problem.dim", *of_problem, "method", "basis", *axes])
    rows = []
    for runs in by_configuration(records):
        place = {"case": case_of.get(runs[0].configuration)}
        place |= {key: _hashable(runs[0].value(key)) for key in keys if key != "case"}
        rows.append(Row(runs, summarise(runs), {k: v for k, v in place.items() if v is not None}))
    # A case's label stands for the method's settings that do not vary within it.
    for group in split([row for row in rows if "case" in row.place], ["case"]):
        fixed = {key for key in keys if key.startswith(("method.", "basis."))}.difference(varying(group))
        for row, key in product(group, fixed):
            row.place.pop(key, None)
    # Equations keep the sweep's order, and within each the methods have one order, whatever was typed.
    equations = grouped(rows, lambda row: row.at(["case", "problem", "problem.dim", *of_problem]))
    return [row for group in equations.values() for row in sorted(group, key=lambda row: rank(row.method))]


def listed(method: str) -> Listing:
    """A stored run may be of a method that this version lacks."""
    return METHODS.get(method) or Listing(method, object, 1 + max(entry.place for entry in METHODS.values()))


def rank(name: str) -> int:
    """The place of a method, or of a label that starts with its title, in every table, legend and row of cards."""
    places = (entry.place for method, entry in METHODS.items() if name == method or name.startswith(entry.title))
    return next(places, listed("").place)


def by_method(rows: Iterable[Row]) -> dict[str, list[Row]]:
    return grouped(sorted(rows, key=lambda row: rank(row.method)), lambda row: row.method)


def all_keys(rows: Iterable[Row]) -> list[str]:
    """The rows' axes: the case, then the equation's, then the method's."""
    keys = dict.fromkeys(key for row in rows for key in row.place)
    return sorted(keys, key=lambda key: (key != "case", not key.startswith("problem")))


def varying(rows: Sequence[Row], but: Iterable[str] = ()) -> list[str]:
    """The axes on which these rows differ."""
    return [key for key in all_keys(rows) if key not in but and len(values(rows, key)) > 1]


def values(rows: Iterable[Row], key: str) -> set[Any]:
    return {row.place[key] for row in rows if key in row.place}


def numeric_axes(rows: Sequence[Row], least: int) -> list[str]:
    """The axes on which the rows take at least `least` values, all numbers. The longest is first."""
    found = {key: values(rows, key) for key in all_keys(rows)}
    keys = [k for k, seen in found.items() if len(seen) >= least and all(type(v) in (int, float) for v in seen)]
    return sorted(keys, key=lambda key: -len(found[key]))


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def split(rows: Iterable[Row], keys: Sequence[str]) -> list[list[Row]]:
    """The rows in groups that agree on `keys`."""
    return list(grouped(rows, lambda row: row.at(keys)).values())


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` of the items, evenly spaced, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(k)] for k in np.linspace(0, len(items) - 1, most)]


def short(key: str) -> str:
    return "d" if key == "problem.dim" else key.partition(".")[2] or key


def _setting(key: str, value: Any) -> str:
    if "." not in key:
        return listed(value).title if key == "method" else str(value)
    return f"{short(key)} = {value:.10g}" if isinstance(value, float) else f"{short(key)} = {value}"


def _hashable(value: Any) -> Any:
    return str(value) if isinstance(value, list | dict) else value
