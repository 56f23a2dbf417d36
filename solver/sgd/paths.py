"""Euler paths of the forward process, and the box that carries the grid at each date."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..calls import Model, drift, vol
from ..forward import Diffusion, GeometricBrownian
from ..jit import kernel
from ..problem import Problem
from .lanes import item, store
from .sizes import FRESH_BLOCK

BROWNIAN, GEOMETRIC, GENERAL = 0, 1, 2
TRAINING, FRESH, PILOT = 0, 1, 2  # independent streams of a seed
PILOT_PATHS, PILOT_NUMBERS = 4096, 5_000_000  # at most, so that the pilot paths take little memory


class Paths(NamedTuple):
    x: np.ndarray  # by date (0 to N), path and coordinate
    dw: np.ndarray  # by path, date and coordinate: the order in which they are drawn
    h: float


class Boxes(NamedTuple):
    """By date (0 to N - 1) and coordinate. A periodic problem wraps its points from date 1 on."""

    low: np.ndarray
    high: np.ndarray
    periodic: bool


class Simulator:
    """A stream of paths. They do not depend on how many are drawn at a time."""

    def __init__(self, problem: Problem, model: Model, steps: int, seed: int, *stream: int) -> None:
        self.forward, self.model, self.steps, self.h = problem.forward, model, steps, problem.horizon / steps
        self.normals, self.starts = (
            np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(*stream, part))))
            for part in range(2)
        )

    def blocks(self, count: int, size: int) -> Iterator[Paths]:
        return (self.draw(min(size, count - done)) for done in range(0, count, size))

    def draw(self, count: int) -> Paths:
        forward, dim = self.forward, self.forward.dim
        x, dw, _ = paths = Paths(np.empty((self.steps + 1, count, dim)), np.empty((count, self.steps, dim)), self.h)
        x[0] = forward.low
        if forward.uniform:
            x[0] += (forward.high - forward.low) * self.starts.random((count, dim))
        self.normals.standard_normal(out=dw)
        dw *= math.sqrt(self.h)
        shocks = dw if forward.root is None else (dw.reshape(-1, dim) @ forward.root.T).reshape(dw.shape)
        if isinstance(forward, Diffusion):
            b, sigma = np.empty(dim), np.empty(dim * dim if self.model.full_vol else dim)
            _euler(self.model, GENERAL, b, sigma, shocks, paths)
        else:
            kind = GEOMETRIC if isinstance(forward, GeometricBrownian) else BROWNIAN
            _euler(self.model, kind, forward.drift, forward.vol, shocks, paths)
        return paths


@kernel(_nrt=False)
def _euler(model: Model, kind: int, b: np.ndarray, sigma: np.ndarray, shocks: np.ndarray, paths: Paths) -> None:
    x, h = paths.x, paths.h
    count, steps, dim = shocks.shape
    for n in range(steps):
        for m in range(count):
            if kind == GENERAL:
                drift(model, n * h, x[n, m], b)
                vol(model, n * h, x[n, m], sigma)
            for i in range(dim):
                if sigma.size == dim:
                    move = b[i] * h + sigma[i] * shocks[m, n, i]
                else:
                    move = b[i] * h
                    for j in range(dim):
                        move += sigma[i * dim + j] * shocks[m, n, j]
                x[n + 1, m, i] = x[n, m, i] + (x[n, m, i] * move if kind == GEOMETRIC else move)


def make_boxes(problem: Problem, model: Model, steps: int, radius: float, seed: int) -> Boxes:
    """Each coordinate's range, `radius` standard deviations to either side. Date 0 has the starting box."""
    forward = problem.forward
    t = problem.horizon / steps * np.arange(steps)[:, None]
    if problem.periodic:
        low, high = np.zeros((steps, forward.dim)), np.ones((steps, forward.dim))
    elif isinstance(forward, Diffusion):
        low, high = _quantiles(Simulator(problem, model, steps, seed, PILOT), radius)
    elif isinstance(forward, GeometricBrownian):
        centre, reach = (forward.drift - forward.vol**2 / 2) * t, radius * forward.vol * np.sqrt(t)
        low, high = forward.low * np.exp(centre - reach), forward.high * np.exp(centre + reach)
    else:
        centre, reach = forward.drift * t, radius * forward.vol * np.sqrt(t)
        low, high = forward.low + centre - reach, forward.high + centre + reach
    low[0], high[0] = forward.low, forward.high
    # A coordinate with no noise still needs a box that holds it after rounding.
    margin = np.where(high - low > 1e-12 * np.abs(low), 0.0, 1e-9 * (1 + np.abs(low)))
    return Boxes(low - margin, high + margin, problem.periodic)


def _quantiles(simulator: Simulator, radius: float) -> np.ndarray:
    """Where no formula exists, leave out as much of each tail as a normal law has beyond `radius`."""
    tail = math.erfc(radius / math.sqrt(2)) / 2
    count = max(FRESH_BLOCK, min(PILOT_PATHS, PILOT_NUMBERS // (simulator.steps * simulator.forward.dim)))
    return np.stack([np.quantile(x, [tail, 1 - tail], axis=0) for x in simulator.draw(count).x[:-1]], axis=1)


@kernel(_nrt=False)
def locate(boxes: Boxes, first: int, x: np.ndarray, out: np.ndarray) -> int:
    """Map the points of dates `first`, ... to the unit cube, and count those outside, whose out[0] is -1."""
    dates, count, dim = out.shape
    outside = 0
    for k in range(dates):
        box, wraps = (first + k) * dim, boxes.periodic and first + k > 0
        for at in range(k * count * dim, (k + 1) * count * dim, dim):
            inside = True
            for i in range(dim):
                low = item(boxes.low, box + i)
                u = (item(x, at + i) - low) / (item(boxes.high, box + i) - low)
                u = u - np.floor(u) if wraps else u
                inside &= (u >= 0) & (u <= 1)
                store(out, at + i, u)
            if not inside:
                store(out, at, -1.0)
                outside += 1
    return outside
