"""Simple policies that head far from the paths, in case Newton settles on a near optimum and overlooks a better one.

Where f is convex in z, it lies above its tangent at any fixed z. The value under that tangent is then a lower
bound on y0, and for a concave f an upper one. Any other f is a game, in which one player has the directions of z where
it is convex, and the other those where it is concave. Each is tried while the other rests, and gives no bound.
"""

from typing import NamedTuple

import numpy as np

from ..surrogate.function import Surrogate
from ..walk.engine import Engine
from ..walk.sample import Sample, draw_sample
from .cloud import Cloud, call_rows
from .optima import APART, Climb, Optima
from .pilot import Diverged
from .sketch import Sketch
from .structure import STRAIGHT, Nature

POLICIES, FINALISTS, TRIALS, LONG_TRIAL = 512, 4, 64, 1024
NEAREST, FARTHEST = 2.0, 200.0  # in standard deviations of W at the horizon
FLAT = 1e-4  # a direction with less than this share of the largest curvature gives no policy
LEAST_GAIN = 0.01  # of what the policy costs: less may be rounding
STRIDES = 4.0 ** np.arange(1, 5)
SURE = 4.0  # standard errors
WITNESSES = 32  # policies, that show how far a control reaches
MAX_GAME_DIM = 300


class Rival(NamedTuple):
    """A *plan* has two rows: a policy, and a push of W beyond the policy's own drift, as in `draw_sample`."""

    sign: int  # 1 if f is convex in z, -1 if concave, 0 if there is no rival
    bound: float = -np.inf  # times the sign
    distance: float = 0.0  # out to which the profiles must look
    plans: np.ndarray = np.empty(0)  # one for each optimum, and last the best of all that were tried
    optima: Optima = Optima()

    def lead(self, y0: float) -> float:
        """By how much the bound shows y0 to be wrong."""
        return max(self.bound - self.sign * y0, 0.0)

    def tempts(self, sample: Sample) -> bool:
        """Whether to iterate from it at once. The sketch is too rough to rule an optimum out."""
        return self.lead(float(sample.target[0].mean())) > 0 or not self.optima.visited(sample).all()

    def choice(self, sample: Sample, settled: bool) -> int:
        """The plan to iterate from: that of the best optimum which the paths have not settled on, or else the last."""
        missed = np.flatnonzero(~(self.optima.visited(sample) & settled))
        if self.optima.values.size < 2 or not missed.size:
            return -1
        return -1 if missed[0] and self.lead(float(sample.target[0].mean())) else int(missed[0])


def find_rival(engine: Engine, pilot: Sample, directions: np.ndarray, nature: Nature, decides: bool) -> Rival:
    """Of two players, the one with more to gain counts."""
    if not (nature.convexity or (nature.curved_in_z and engine.dim <= MAX_GAME_DIM)):
        return Rival(0)
    cloud = Cloud.of(engine, pilot, 2 * POLICIES)
    spans = {nature.convexity: None} if nature.convexity else _players(Sketch(engine, pilot, 1), cloud.z_size)
    contests = (Contest(Sketch(engine, pilot, sign), cloud, directions, nature, span) for sign, span in spans.items())
    rivals = [contest.rival(decides) for contest in contests]
    return max(
        rivals, key=lambda r: (np.ptp(r.optima.values) if r.optima.values.size else 0.0, r.distance), default=Rival(0)
    )


def _players(sketch: Sketch, size: float) -> dict[int, np.ndarray | None]:
    """By sign, the projections on the directions in which f bends that way, over a z of that size."""
    steps = size * np.eye(sketch.engine.dim)
    secants = np.nan_to_num(sketch.theta(steps) - sketch.theta(-steps), posinf=0.0, neginf=0.0)
    bends, axes = np.linalg.eigh(secants + secants.T)
    own = {sign: axes[:, sign * bends > FLAT * np.abs(bends).max()] for sign in (1, -1)}
    return {sign: columns @ columns.T for sign, columns in own.items() if columns.size}


def follow(engine: Engine, constant: Surrogate, plans: np.ndarray, level: int, dates: int, scatter: float) -> Sample:
    """A path for each plan."""
    policies, pushes = plans.swapaxes(0, 1)
    return draw_sample(
        engine, constant, len(plans), level, dates, scatter=scatter, policies=policies, pushes=pushes, sided=dates > 1
    )


class Contest:
    """Policies in random directions, and along the given ones, at distances from near to very far."""

    def __init__(
        self, sketch: Sketch, cloud: Cloud, directions: np.ndarray, nature: Nature, span: np.ndarray | None
    ) -> None:
        self.sketch, self.engine, self.sign, self.nature = sketch, sketch.engine, sketch.sign, nature
        rng, self._root, self._cloud, self._span = self.engine.rng(), sketch.horizon**0.5, cloud, span
        units = directions[rng.integers(len(directions), size=POLICIES)] * rng.choice([-1.0, 1.0], (POLICIES, 1))
        units[::2] = rng.standard_normal(units[::2].shape)
        units = units if span is None else units @ span
        units /= np.linalg.norm(units, axis=1, keepdims=True) + 1e-300
        self.distances, size = NEAREST * (FARTHEST / NEAREST) ** rng.random(POLICIES), self._cloud.z_size
        below, here, above, beyond = (self._f(k * size * units) for k in range(-1, 3))
        bends = np.abs(below - 2 * here + above)
        self.bounded = nature.conical or bool(np.all(np.abs(here - 2 * above + beyond) <= FLAT * np.nanmax(bends)))
        self.curvature = np.where(bends > FLAT * np.nanmax(bends), bends / size**2, np.inf)
        lengths = self.distances / self._root / self.curvature
        self.policies = self._convex(np.nan_to_num(self.sign * units * lengths[:, None], posinf=0.0, neginf=0.0))
        self._longest = self.policies[np.linalg.norm(self.policies, axis=1).argmax()]

    def rival(self, decides: bool) -> Rival:
        """A tangent of f bounds nothing if f is curved in y, or in a game, or if an event `decides`."""
        sketch, firm = self.sketch, bool(self.nature.convexity) and not (decides or self.nature.curved_in_y)
        thetas = sketch.theta(self.policies[:WITNESSES]) if self.bounded or not firm else None
        if thetas is not None and not np.linalg.norm(thetas[:, None] - thetas, axis=2).max() * self._root > APART:
            return Rival(0)
        if self.bounded:
            gains = self._f(np.tile(self._longest, (POLICIES, 1))) - self._f(0 * self.policies)
            firm &= bool(np.ptp(gains) <= FLAT * np.abs(gains).max())  # else a push may exceed the bounds elsewhere
        plans = np.stack([self.policies, 0 * self.policies], axis=1)
        best = np.argsort(-self._values(plans), kind="stable")[:FINALISTS] if firm else np.zeros(0, int)
        if firm and self.nature.curvature < np.inf and not self.engine.events.has_values:
            self._refuse_blow_up(int(best[0]))
        optima = Climb(sketch, self.bounded, self._span).optima(self.policies[np.argsort(self.distances)])
        found = self._plans(optima)
        distance = np.linalg.norm(optima.drifts, axis=1).max(initial=0.0) * self._root * (len(found) > 1)
        finalists = np.concatenate([plans[best], found[:FINALISTS]])
        if not len(finalists):
            return Rival(0)
        means, bounds = self._bounds(finalists, TRIALS) if firm else np.full((2, len(finalists)), -np.inf)
        if firm and self.bounded:  # noise may carry paths to a prize that is out of the sketch's reach
            bounds[means.argmax()] = self._bounds(finalists[[means.argmax()]], LONG_TRIAL)[1, 0]
        elif firm:
            distance = max(distance, self.distances[best[bounds[:FINALISTS].argmax()]])
        plans = np.concatenate([found, finalists[[bounds.argmax()]]])
        return Rival(self.sign, float(bounds.max()), float(distance), plans, optima)

    def _plans(self, optima: Optima) -> np.ndarray:
        """No z gives a bounded control less than full speed. So any one is taken, and a push makes up the rest."""
        if not self.bounded:
            return np.stack([self._convex(optima.policies), 0 * optima.policies], axis=1)
        policies = np.tile(self._longest, (len(optima.drifts), 1))
        return np.stack([policies, (optima.drifts - self.sketch.theta(policies)) * self._root], axis=1)

    def _f(self, z: np.ndarray) -> np.ndarray:
        """At points on the paths."""
        t, x, y = (part[::2][: len(z)] for part in (self._cloud.t, self._cloud.x, self._cloud.y))
        return call_rows(self.engine.dynamics.model.driver, t, x, y, z)

    def _convex(self, policies: np.ndarray) -> np.ndarray:
        """The bound needs f to be so as far out as the policy. Where it is not, the policy becomes 0."""
        far = np.array([self._f(k * policies) for k in range(-2, 3)])
        convex = np.all(self.sign * np.diff(far, 2, axis=0) >= -STRAIGHT * np.abs(far).sum(axis=0), axis=0)
        return np.where(convex[:, None], policies, 0.0)

    def _values(self, plans: np.ndarray, finer: int = 0) -> np.ndarray:
        """Of one path each, times the sign."""
        still = Surrogate.constant(self.engine.structure.y_typical)
        found = follow(self.engine, still, plans, self.sketch.pilot.level + finer, 1, 0.0).target[0]
        return np.where(np.isfinite(found), self.sign * found, -np.inf)

    def _bounds(self, plans: np.ndarray, trials: int) -> np.ndarray:
        """Their means, and bounds from two grids, whose difference, doubled, allows for their bias."""
        coarse, fine = (self._values(plans.repeat(trials, axis=0), k).reshape(len(plans), -1) for k in (0, 1))
        doubt = SURE * fine.std(axis=1) / trials**0.5 + 2 * np.abs(fine.mean(axis=1) - coarse.mean(axis=1))
        return np.nan_to_num([fine.mean(axis=1), fine.mean(axis=1) - doubt], nan=-np.inf, neginf=-np.inf)

    def _refuse_blow_up(self, k: int) -> None:
        """Under a fixed quadratic in z, there is no optimum if going ever farther gains as the distance squared."""
        policy = self.policies[k]
        if not policy.any():
            return
        plans = (STRIDES[:, None, None] * np.stack([policy, 0 * policy])).repeat(TRIALS, axis=0)
        gains = np.diff(self._values(plans).reshape(-1, TRIALS).mean(axis=1))
        price = self.curvature[k] * np.sum((STRIDES[1] * policy) ** 2) * self.engine.problem.horizon
        if gains[0] > LEAST_GAIN * price and np.all(gains[1:] > 0.75 * (STRIDES[1] / STRIDES[0]) ** 2 * gains[:-1]):
            raise Diverged(
                "The solution blows up before t = 0: steering the paths ever farther gains more than it costs. "
                "Shorten the horizon, or check the signs of the driver and the terminal function."
            )
