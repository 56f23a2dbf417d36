"""The figures that the paper prints, for the equations that it solves."""

import inspect
import math
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import yaml

from sparse_bsde.solver import catalogue

from ..store.record import Record

SOURCES = {"direct": "Direct", "picard": "Picard", "deep_bsde": "Deep BSDE", "dbdp1": "DBDP1", "dbdp2": "DBDP2"}


class Published(NamedTuple):
    y0: float  # NaN where the scheme did not converge
    low: float = math.nan
    high: float = math.nan


def published_y0(record: Record) -> dict[str, Published]:
    """What each source gives for this run's equation."""
    entry = _entry(record)
    return {
        source: Published(*value) if isinstance(value := entry[source], list) else Published(value)
        for source in SOURCES
        if source in entry
    }


def published_mse(record: Record) -> list[float]:
    return _entry(record).get("mse", [])


def _entry(record: Record) -> dict[str, Any]:
    entry = _table().get(record.problem, {}).get(record.dim)
    if entry is None:
        return {}
    given = record.config["problem"]
    same = all(given.get(key, value) == value for key, value in _constants(record.problem).items())
    return entry if same else {}


@cache
def _table() -> dict[str, dict[int, dict[str, Any]]]:
    return yaml.safe_load((files(__package__) / "published.yaml").read_text(encoding="utf-8"))


@cache
def _constants(problem: str) -> dict[str, Any]:
    parameters = inspect.signature(getattr(catalogue, problem).make).parameters
    return {key: parameter.default for key, parameter in parameters.items() if key != "dim"}
