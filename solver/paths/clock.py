"""Time runs on a clock c in [0, 1], with t = T sin(pi c / 2).

Steps of equal c shrink towards the horizon, where u is roughest, and sqrt(T - t) is smooth in c.
"""

import numpy as np


def grid(steps: int) -> np.ndarray:
    return np.linspace(0.0, 1.0, steps + 1)


def to_time(clock: np.ndarray, horizon: float) -> np.ndarray:
    return horizon * np.sin(np.pi / 2 * clock)


def to_clock(t: np.ndarray, horizon: float) -> np.ndarray:
    return np.arcsin(np.minimum(t / horizon, 1.0)) * 2 / np.pi


def splines(clock: np.ndarray, count: int) -> np.ndarray:
    """Return clocks x `count` uniform cubic B-splines."""
    distance = np.abs(clock[:, None] * (count - 3) + 1 - np.arange(count))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def hats(times: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return times x knots: the functions that are linear between the knots, and constant beyond them."""
    place = np.interp(times, knots, np.arange(knots.size))
    return np.maximum(1 - np.abs(place[:, None] - np.arange(knots.size)), 0.0)
