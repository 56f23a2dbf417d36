"""Simple policies that head far from the paths, in case Newton settles on a near optimum and overlooks a better one.

Where f is convex in z, it lies above its tangent at any fixed z. The value under that tangent is then a lower
bound on y0, and for a concave f an upper one.
"""

from typing import NamedTuple

import numpy as np

from ..surrogate.function import Surrogate
from ..walk.engine import Engine
from ..walk.sample import Sample, draw_sample
from .cloud import Cloud, call_rows
from .optima import Climb, Optima
from .pilot import Diverged

POLICIES, FINALISTS, TRIALS = 512, 4, 64
NEAREST, FARTHEST = 2.0, 200.0  # in standard deviations of W at the horizon
FLAT = 1e-4  # a direction with less than this share of the largest curvature gives no policy
LEAST_GAIN = 0.01  # of what the policy costs: less may be rounding
STRIDES = 4.0 ** np.arange(1, 5)
SURE = 4.0  # standard errors


class Rival(NamedTuple):
    sign: int  # 1 if the bound is a lower one, -1 if an upper one, 0 if there is none
    bound: float = 0.0
    distance: float = 0.0
    policy: np.ndarray = np.empty(0)
    optima: Optima = Optima()

    def lead(self, y0: float) -> float:
        """By how much the bound shows y0 to be wrong."""
        return max(self.sign * (self.bound - y0), 0.0)


def best_rival(engine: Engine, pilot: Sample, directions: np.ndarray, sign: int, quadratic: bool, climb: bool) -> Rival:
    """Try policies along the directions once each, and the best few again, on two grids.

    If f is a fixed `quadratic` in z, they can also show a blow-up. With `climb`, the local optima are tried too.
    """
    rng, root, cloud = engine.rng(), engine.problem.horizon**0.5, Cloud.of(engine, pilot, 2 * POLICIES)
    units = directions[rng.integers(len(directions), size=POLICIES)] * rng.choice([-1.0, 1.0], (POLICIES, 1))
    units[::2] = rng.standard_normal(units[::2].shape)
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    distances = NEAREST * (FARTHEST / NEAREST) ** rng.random(POLICIES)
    driver, size = engine.dynamics.model.driver, cloud.z_size
    below, here, above = (
        call_rows(driver, cloud.t[::2], cloud.x[::2], cloud.y[::2], k * size * units) for k in (-1, 0, 1)
    )
    curvature = np.abs(below - 2 * here + above) / size**2
    curvature[~(curvature > FLAT * np.nanmax(curvature))] = np.inf
    policies = np.nan_to_num(sign * units * (distances / root / curvature)[:, None], posinf=0.0, neginf=0.0)

    def is_convex(rows: np.ndarray) -> np.ndarray:
        """The bound needs f to be so as far out as the policy."""
        t, x, y = (part[::2][: len(rows)] for part in (cloud.t, cloud.x, cloud.y))
        far = np.array([call_rows(driver, t, x, y, k * rows) for k in range(-2, 3)])
        return np.all(sign * np.diff(far, 2, axis=0) >= 0, axis=0)

    policies[~is_convex(policies)] = 0.0
    still = Surrogate.constant(engine.structure.y_typical)

    def values(rows: np.ndarray, level: int) -> np.ndarray:
        found = draw_sample(engine, still, len(rows), level, 1, scatter=0.0, policies=rows).target[0]
        return np.where(np.isfinite(found), sign * found, -np.inf)

    best = np.argsort(-values(policies, pilot.level), kind="stable")[:FINALISTS]
    # An optimum lies somewhere. If going ever farther gains as the square of the distance, there is none.
    gains = np.diff(
        values((policies[best[0]] * STRIDES[:, None]).repeat(TRIALS, axis=0), pilot.level)
        .reshape(-1, TRIALS)
        .mean(axis=1)
    )
    price = curvature[best[0]] * np.sum((STRIDES[1] * policies[best[0]]) ** 2) * engine.problem.horizon
    if (
        quadratic
        and gains[0] > LEAST_GAIN * price > 0
        and np.all(gains[1:] > 0.75 * (STRIDES[1] / STRIDES[0]) ** 2 * gains[:-1])
    ):
        raise Diverged(
            "The solution blows up before t = 0: steering the paths ever farther gains more than it costs. "
            "Shorten the horizon, or check the signs of the driver and the terminal function."
        )
    optima = Climb(engine, pilot, sign).optima(policies[np.argsort(distances)]) if climb else Optima()
    finalists = np.array([*policies[best], *optima.policies[:FINALISTS]])
    finalists[~is_convex(finalists)] = 0.0
    coarse, fine = (
        values(finalists.repeat(TRIALS, axis=0), pilot.level + k).reshape(len(finalists), -1) for k in (0, 1)
    )
    # The grids' difference, doubled, allows for their bias.
    doubt = SURE * fine.std(axis=1) / TRIALS**0.5 + 2 * np.abs(fine.mean(axis=1) - coarse.mean(axis=1))
    bounds = np.nan_to_num(fine.mean(axis=1) - doubt, nan=-np.inf, neginf=-np.inf)
    k = int(bounds.argmax())
    distance = float(distances[best[bounds[:FINALISTS].argmax()]])
    return Rival(sign, sign * float(bounds[k]), distance, finalists[k], optima) if bounds[k] > -np.inf else Rival(0)
