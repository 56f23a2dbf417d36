"""The surrogate at t = 0: at the starting point, or averaged over the box by scrambled Sobol points."""

from typing import NamedTuple

import numpy as np

from ...paths.lanes import to_lanes, to_rows
from ..surrogate.function import Surrogate, values_at
from ..walk.engine import Engine


class Start(NamedTuple):
    y: float
    z: np.ndarray
    square: float  # the variance of v over the box
    error: float  # of y, at 95%


def start_of(engine: Engine, surrogate: Surrogate, points: int) -> Start:
    forward, dynamics = engine.problem.forward, engine.dynamics
    fit = surrogate.on(np.zeros(1), dynamics, engine.functions)

    def at(x: np.ndarray) -> np.ndarray:
        return to_rows(values_at(dynamics, fit, to_lanes(dynamics.to_state(x))))

    if not forward.uniform:
        values = at(forward.x0[None])[0]
        return Start(float(values[0]), values[1:], 0.0, 0.0)
    from scipy.stats import qmc

    def means(rng: np.random.Generator) -> np.ndarray:
        sobol, total = qmc.Sobol(engine.dim, seed=rng), np.zeros(engine.dim + 2)
        for _ in range(points // 1024):
            values = at(forward.start_at(sobol.random(1024)))
            total += np.append(values.sum(axis=0), values[:, 0] @ values[:, 0])
        return total / points

    rows = np.array(engine.map(means, [engine.rng() for _ in range(8)]))
    engine.work += 8 * points * engine.step_cost(fit)
    mean = rows.mean(axis=0)
    return Start(
        float(mean[0]), mean[1:-1], abs(float(mean[-1] - mean[0] ** 2)), 2.37 * float(rows[:, 0].std(ddof=1)) / 8**0.5
    )
