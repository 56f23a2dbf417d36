"""The problem file of the sweep. A worker calls `reference` only after it has solved."""

from benchmarks.gauntlet import draw
from sparse_bsde.solver import Problem


def make(series: int, index: int) -> Problem:
    return draw(series, index).problem


def reference(series: int, index: int) -> float:
    return draw(series, index).truth
