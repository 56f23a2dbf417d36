"""Published figures for the equations of the catalogue."""

import inspect
import math
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import yaml

from sparse_bsde.solver import catalogue

from ..store.record import Record

SOURCES = {
    "direct": "Direct",
    "picard": "Picard",
    "deep_bsde": "Deep BSDE",
    "dbdp1": "DBDP1",
    "dbdp2": "DBDP2",
    "deep_stopping": "Deep optimal stopping",
}


class Published(NamedTuple):
    y0: float  # NaN where the scheme did not converge
    low: float = math.nan
    high: float = math.nan
    interval_only: bool = False  # y0 is its middle

    @classmethod
    def of(cls, given: float | list[float]) -> "Published":
        if not isinstance(given, list):
            return cls(given)
        low, high = given[-2:]
        return cls(given[0] if len(given) == 3 else (low + high) / 2, low, high, len(given) == 2)


def published_y0(record: Record) -> dict[str, Published]:
    """What each source gives for this run's equation."""
    entry = _entry(record)
    return {source: Published.of(entry[source]) for source in SOURCES if source in entry}


def published_mse(record: Record) -> list[float]:
    return _entry(record).get("mse", [])


def _entry(record: Record) -> dict[str, Any]:
    given = record.config["problem"]
    for heading, entries in _table().items():
        name, _, changed = heading.partition(" ")
        if name == record.problem and record.dim in entries:
            defaults = _constants(name)
            wanted = defaults | (yaml.safe_load(changed) or {})
            if all(given.get(key, defaults[key]) == value for key, value in wanted.items()):
                return entries[record.dim]
    return {}


@cache
def _table() -> dict[str, dict[int, dict[str, Any]]]:
    return yaml.safe_load((files(__package__) / "published.yaml").read_text(encoding="utf-8"))


@cache
def _constants(problem: str) -> dict[str, Any]:
    parameters = inspect.signature(getattr(catalogue, problem).make).parameters
    return {key: parameter.default for key, parameter in parameters.items() if key != "dim"}
