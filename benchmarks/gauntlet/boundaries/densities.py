"""Where a Brownian motion is at time 1 if it has met no wall, as the nodes and masses of a quadrature."""

import math
from itertools import pairwise

import numpy as np
from scipy.special import ive, roots_legendre

REACH = 10.0  # beyond which no mass is counted, in deviations
NODES = 96
IMAGES = 8  # on each side; the first that is dropped lies 16 widths away
MODES = 60  # of a wedge


def gauss(low: float | np.ndarray, high: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes along the first axis, and shares that add up to 1."""
    nodes, masses = roots_legendre(NODES)
    return low + np.multiply.outer((1 + nodes) / 2, high - low), masses / 2


def between(low: float, high: float, wind: float, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By the method of images, with a row of masses for each start. Either wall may be infinite."""
    low, high = max(low, starts.min() - REACH), min(high, starts.max() + REACH)
    (s, shares), width = gauss(low, high), high - low
    start, shifts = starts[:, None], 2 * width * np.arange(-IMAGES, IMAGES + 1)[:, None, None]
    images = np.exp(-((s - start + shifts) ** 2) / 2) - np.exp(-((s + start - 2 * low + shifts) ** 2) / 2)
    tilt = np.exp(wind * (s - start) - wind**2 / 2)
    return s, images.sum(axis=0) * tilt * width * shares / math.sqrt(2 * math.pi)


def in_a_quadrant(
    start: np.ndarray, wind: np.ndarray, correlation: float, kink: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Two correlated coordinates that stay above 0. The integrand may bend on the ray through the point `kink`.

    In independent coordinates w the quadrant is a wedge, where the density is a series in Bessel's functions.
    """
    mix = np.array([[math.sqrt(1 - correlation**2), correlation], [0.0, 1.0]])
    origin, drift, ray = np.linalg.solve(mix, np.transpose([start, wind, kink])).T
    opening, distance = math.acos(-correlation), math.hypot(*origin)
    far = distance + math.hypot(*drift) + REACH
    roots, shares = gauss(0.0, 1.0)  # of the radius, which smooths the fractional powers at the apex
    r, dr = far * roots**2, 2 * far * roots * shares
    sectors = list(pairwise((0.0, math.atan2(ray[1], ray[0]), opening)))
    angle = np.concatenate([gauss(*sector)[0] for sector in sectors])
    dangle = np.concatenate([(last - first) * shares for first, last in sectors])
    orders = math.pi / opening * np.arange(1, MODES + 1)
    radial = ive(orders, distance * r[:, None]) * (np.exp(-((r - distance) ** 2) / 2) * r * dr)[:, None]
    angular = np.sin(orders * math.atan2(origin[1], origin[0]))[:, None] * np.sin(np.outer(orders, angle)) * dangle
    w = r[:, None, None] * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    masses = 2 / opening * (radial @ angular) * np.exp((w - origin) @ drift - drift @ drift / 2)
    return w.reshape(-1, 2) @ mix.T, masses.ravel()
