"""E[R], from fresh paths on three coupled time grids. Only sums are kept, so memory does not grow with paths."""

import numpy as np

from ...paths.lanes import LANES
from ..surrogate.function import Surrogate
from ..walk.engine import Engine
from ..walk.steps import couple

Z95 = 1.96


class Levels:
    """Each path gives R - v(0, X_0) with N, N/2 and N/4 steps. Weights on those three make every statistic."""

    def __init__(self, engine: Engine, surrogate: Surrogate, steps: int) -> None:
        self.engine, self.steps, self.paths = engine, steps, 0
        self.fit = engine.fit(surrogate, steps)
        self.path_cost = 1.75 * steps * engine.step_cost(self.fit)
        self._sum, self._products = np.zeros(3), np.zeros((3, 3))
        self.low, self.high, self._stiffness = np.inf, -np.inf, 0.0
        if engine.dynamics.general:
            # Order 1: extrapolate, and take half the change from the extrapolation one level coarser.
            self._value, self._biases = np.array([2.0, -1, 0]), np.array([[2.0, -3, 1]]) / 2
        else:
            # Order 2: extrapolate, and allow for what would be left if the order were only 1, as at a kink.
            # The coarser difference guards against the finer one vanishing by chance.
            self._value, self._biases = np.array([4.0, -1, 0]) / 3, np.array([[4.0, -4, 0], [0, 1, -1]]) / 6

    def add(self, paths: int) -> None:
        def task(item: tuple[slice, np.random.Generator]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            part, rng = item
            walker, out = self.engine.walker(self.fit, rng), np.empty((3, part.stop - part.start, LANES))
            couple(walker, self.engine.starts(out.shape[1], rng), out)
            rows = out.reshape(3, -1)
            values = self._value @ rows
            return (rows.sum(axis=1), rows @ rows.T, np.array([values.min(), values.max(), walker.stiffness[0]]))

        blocks = -(-paths // LANES)
        for total, products, (low, high, stiffness) in self.engine.map(task, self.engine.tasks(blocks)):
            self._sum += total
            self._products += products
            self.low, self.high = min(self.low, low), max(self.high, high)
            self._stiffness = max(self._stiffness, stiffness)
        self.paths += blocks * LANES
        self.engine.work += blocks * LANES * self.path_cost

    def _mean(self, weights: np.ndarray) -> float:
        return float(weights @ self._sum / self.paths)

    def _variance(self, weights: np.ndarray) -> float:
        return float(np.abs(weights @ self._products @ weights / self.paths - np.square(self._mean(weights))))

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self._products).all())

    @property
    def mean(self) -> float:
        return self._mean(self._value)

    @property
    def loss(self) -> float:
        return float(self._products[0, 0] / self.paths)

    @property
    def variance(self) -> float:
        return self._variance(self._value)

    @property
    def sampling(self) -> float:
        """The 95% half-width, plus the weight of three paths as extreme as any seen, for heavy tails."""
        extreme = max(self.high - self.mean, self.mean - self.low)
        return Z95 * (self.variance / self.paths) ** 0.5 + 3 * extreme / self.paths

    @property
    def time_step(self) -> float:
        return max(abs(self._mean(weights)) for weights in self._biases)

    @property
    def sure_time_step(self) -> float:
        """The part of `time_step` that more paths would not remove."""
        return max(abs(self._mean(w)) - 2 * (self._variance(w) / self.paths) ** 0.5 for w in self._biases)

    @property
    def unresolved(self) -> float:
        """A relative error that the three grids may share, if f_y acts within a step of even the finest.

        u is then within about (du/dt + Lu) / |f_y| of the grids' common value. The factor is generous.
        """
        times = self.fit.times
        return min(100 / (self._stiffness * times[-1]), 1.0) if self._stiffness * times[1] > 2 else 0.0

    @property
    def finer_is_cheaper(self) -> bool:
        """Whether twice the steps would cut the variance by more than they cost."""
        fine, middle = self._variance(np.array([1.0, 0, 0])), self._variance(np.array([0.0, 1, 0]))
        stepping = max(middle - fine, 0.0) / 3  # the part of `fine` that goes as h^2
        noise = max(self.variance, *(self._variance(weights) for weights in self._biases))
        return fine - stepping + (noise - fine + stepping) / 4 < 0.45 * noise
