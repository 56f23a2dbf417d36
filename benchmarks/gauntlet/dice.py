"""The random choices that the families share."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from sparse_bsde.solver import Problem

MAX_DIM = 100
Item = TypeVar("Item")


class Drawn(NamedTuple):
    """What a family returns."""

    words: str
    problem: Problem
    find_truth: Callable[[], float]
    find_z: Callable[[], np.ndarray | None] = lambda: None

    @classmethod
    def jointly(cls, words: str, problem: Problem, find: Callable[[], tuple[float, np.ndarray | None]]) -> "Drawn":
        """For a family that finds u and z in one computation."""
        found = cache(find)
        return cls(words, problem, lambda: found()[0], lambda: found()[1])


class Dice:
    def __init__(self, seed: int, index: int, max_dim: int = MAX_DIM) -> None:
        self.rng = np.random.default_rng([seed, index])
        self.max_dim = max_dim

    def uniform(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def log(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return low * (high / low) ** self.uniform(0, 1)

    def logs(self, low: float, high: float, count: int) -> np.ndarray:
        return low * (high / low) ** self.rng.uniform(size=count)

    def chance(self, probability: float) -> bool:
        return self.uniform(0, 1) < probability

    def pick(self, *items: Item) -> Item:
        return items[self.rng.integers(len(items))]

    def dim(self, most: int = MAX_DIM) -> int:
        return int(self.log(1, max(min(most, self.max_dim), 1) + 1))

    def x_unit(self) -> float:
        return self.log(1e-2, 1e3)

    def y_unit(self) -> float:
        return self.log(1e-3, 1e4)

    def horizon(self) -> float:
        """For an equation whose time has no natural unit."""
        return self.log(1e-2, 1e2)

    def rotation(self, dim: int) -> np.ndarray:
        return np.ascontiguousarray(np.linalg.qr(self.rng.normal(size=(dim, dim)))[0])

    def positive_matrix(self, dim: int) -> np.ndarray:
        """Dense and symmetric, with eigenvalues between 0.1 and 1."""
        turn = self.rotation(dim)
        return (turn * self.logs(0.1, 1, dim)) @ turn.T

    def correlation(self, dim: int) -> np.ndarray:
        """A common factor that all coordinates follow, two that they follow or oppose, and noise of their own."""
        loadings = self.rng.normal(0, 0.4, (dim, 3))
        loadings[:, 0] = self.uniform(0, 1.5) * self.rng.uniform(0.5, 1.5, dim)
        covariance = loadings @ loadings.T + np.eye(dim)
        deviations = np.sqrt(np.diag(covariance))
        return covariance / np.outer(deviations, deviations)

    def weights(self, dim: int) -> np.ndarray:
        """Positive and unequal, with a sum of 1."""
        sizes = self.logs(1, 5, dim)
        return sizes / math.fsum(sizes)
