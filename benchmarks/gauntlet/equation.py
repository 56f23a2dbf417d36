"""The problem file of the sweep. A worker calls `reference` only after it has solved."""

from benchmarks.gauntlet.case import PLAIN, draw
from sparse_bsde.solver import Problem


def make(series: int, index: int, set_name: str = PLAIN) -> Problem:
    return draw(series, index, set_name=set_name).problem


def reference(series: int, index: int, set_name: str = PLAIN) -> float:
    return draw(series, index, set_name=set_name).truth
