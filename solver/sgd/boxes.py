"""The box that carries the grid at each date."""

import math
from typing import NamedTuple

import numpy as np

from ..compiling.calls import Model
from ..compiling.jit import kernel
from ..equation.forward import Diffusion, GeometricBrownian
from ..equation.problem import Problem
from ..machine.registers import item, store
from ..paths.euler import PILOT, Simulator
from .sizes import FRESH_BLOCK

PILOT_PATHS, PILOT_NUMBERS = 4096, 5_000_000  # at most, so that the pilot paths take little memory


class Boxes(NamedTuple):
    """By date (0 to N - 1) and coordinate. A periodic problem wraps its points from date 1 on."""

    low: np.ndarray
    high: np.ndarray
    periodic: bool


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
