"""The units in which the networks work, so that their inputs and outputs are of size 1 on any equation."""

from typing import NamedTuple

import numpy as np


class Frame(NamedTuple):
    """The arrays are by date, from 0 to N, and by coordinate. They are of log x if `geometric`."""

    horizon: float
    geometric: bool
    centre: np.ndarray
    unit: np.ndarray
    low: np.ndarray  # how far the paths reach
    high: np.ndarray
    y_unit: float

    @property
    def z_unit(self) -> float:
        """Of one component: the variance of Y_T is the integral of |z|^2."""
        return self.y_unit / (self.horizon * self.centre.shape[1]) ** 0.5

    def state(self, x: np.ndarray) -> np.ndarray:
        return np.log(x) if self.geometric else x

    def inputs(self, date: int | slice, x: np.ndarray) -> np.ndarray:
        moved = np.subtract(self.state(x), self.centre[date, None], out=np.empty(x.shape, np.float32))
        moved /= self.unit[date, None].astype(np.float32)
        return moved

    def covers(self, date: int, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            state = self.state(x)
        return ((self.low[date] <= state) & (state <= self.high[date])).all(axis=1)
