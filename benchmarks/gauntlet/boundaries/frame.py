"""Unlike coordinates x, each a function of its own s, which starts at 0 and gains a deviation of 1 by the horizon."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sparse_bsde.solver import Brownian, GeometricBrownian, Uniform

from ..dice import Dice

MOST = 50  # dimensions
NARROWEST = 0.9  # from the start to a wall: two such walls leave a chance of 28%


class Frame(NamedTuple):
    horizon: float
    unit: float  # of y
    origin: np.ndarray
    deviation: np.ndarray  # of x, or of its logarithm if `geometric`
    wind: np.ndarray  # the mean of s at the horizon
    geometric: bool

    @classmethod
    def draw(cls, dice: Dice, geometric: bool = False, most: int = MOST) -> "Frame":
        dim, length, unit = dice.dim(most), dice.x_unit(), dice.y_unit()
        if geometric:
            horizon, vol = dice.log(0.25, 3), dice.logs(0.12, 0.4, dim)
            wind = (dice.rng.uniform(-0.02, 0.06, dim) - vol**2 / 2) * horizon**0.5 / vol
            return cls(horizon, unit, length * dice.logs(0.5, 2, dim), vol * horizon**0.5, wind, True)
        wind, origin = dice.pick(0.0, 0.5) * dice.rng.uniform(-1, 1, dim), length * dice.rng.normal(size=dim)
        return cls(dice.horizon(), unit, origin, length * dice.logs(0.5, 2, dim), wind, False)

    @property
    def dim(self) -> int:
        return len(self.origin)

    @property
    def scale(self) -> np.ndarray:
        """dx/ds at the origin."""
        return self.stretch(np.zeros(self.dim))

    @property
    def words(self) -> str:
        return "geometric " * self.geometric + f"x~{self.scale.mean():.2g} y~{self.unit:.2g}"

    def level(self, s: np.ndarray) -> np.ndarray:
        """x, with the coordinates along the last axis. An infinite s, which stands for no wall, stays so."""
        x = self.origin * np.exp(self.deviation * s) if self.geometric else self.origin + self.deviation * s
        return np.where(np.isinf(s), s, x)

    def place(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `level`."""
        return (np.log(x / self.origin) if self.geometric else x - self.origin) / self.deviation

    def stretch(self, s: np.ndarray) -> np.ndarray:
        """dx/ds."""
        return self.deviation * (self.level(s) if self.geometric else np.ones_like(s))

    def forward(
        self, starts: np.ndarray | None = None, correlation: np.ndarray | None = None
    ) -> Brownian | GeometricBrownian:
        """`starts` has the two corners of a uniform start, in s."""
        x0 = self.origin if starts is None else Uniform(*self.level(starts))
        drift, vol = self.wind * self.deviation / self.horizon, self.deviation / self.horizon**0.5
        if self.geometric:
            return GeometricBrownian(self.dim, x0, drift + vol**2 / 2, vol, correlation)
        return Brownian(self.dim, x0, drift, vol, correlation)

    def walls(self, dice: Dice, chance: float) -> np.ndarray:
        """The two corners, in s, of a box in which a path stays with roughly that chance."""
        hits = 1 - chance ** dice.weights(2 * self.dim).reshape(2, -1)
        sides = np.array([[-1.0], [1.0]])
        return sides * (np.maximum(-ndtri(hits / 2), NARROWEST) + np.maximum(sides * self.wind, 0))
