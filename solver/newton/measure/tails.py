"""Look where plain paths do not go, and send the estimate's paths there if much of its mean is made there.

*Scouts* are paths whose noise is shifted by up to six standard deviations, each with the weight that undoes this.
In high dimension they try few of the directions, so they are no proof. What is rare on an event's date needs the shift
to come before it, so further parties of scouts aim at some of those dates.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from ...paths.bridge import Tilt
from ...paths.lanes import LANES, to_rows
from ...paths.sobol import new_keys
from ..surrogate.function import Surrogate
from ..survey.cloud import Cloud, call_rows
from ..survey.survey import Survey
from ..walk.engine import Course, Engine
from ..walk.walks import BARE_FINE, FINE, NO_TWIN, WEIGHT, couple

SCOUTS = 1024
DISTANCES = np.array([-6.0, -4.5, -3.0, -1.5, 1.5, 3.0, 4.5, 6.0])
RADII, WIDE_SHARE = np.array([2.5, 4.5]), 0.08  # of widened scouts, which look in all directions at once
PLAIN = 0.25  # the share of any tilt's paths that stay unshifted, which bounds the weights
HEAVY = 3.0  # a mean square over the squared mean size. A normal's is 1.57, and no tilt brings it below 1.
WORTH = 0.6  # a tilt must bring the mean square below this share
EACH, MOST_EACH = 16, 4096  # scouts for each normal of the wide mixture, once a tilt is needed; and in all
IDLE, EVEN = 0.003, 0.2  # a share below the first, of the largest, is dropped; the second, of the mean, is added
EARLIER, MAX_PARTIES = 0.7, 8  # an event gets a party if it comes before this share of the next party's date
FALLING = 0.9  # a curvature that keeps more of itself, when z is halved, counts as fixed
MAX_SHIFTS, ROUNDS, ITERATIONS = 128, 3, 10


class Scouts(NamedTuple):
    values: np.ndarray  # the rows of `couple`: FINE is R - v
    residual: np.ndarray  # what a tilt is to make even: R - v with and without its hedge, each over its mean size
    weight: np.ndarray
    ends: np.ndarray  # W_T / sqrt(T)

    @classmethod
    def send(cls, engine: Engine, surrogate: Surrogate, level: int, tilt: Tilt, count: int, until: float) -> "Scouts":
        """`ends` is taken at `until`, for a tilt that ends there."""
        course, blocks = Course(engine, surrogate, level, tilt), count // LANES
        watch = min(int(course.times.searchsorted(until)), course.steps)
        keys, ends = new_keys(engine.rng(), 1, course.bridge.dimensions), np.empty((blocks, engine.dim, LANES))

        def task(item: tuple[slice, np.random.Generator]) -> np.ndarray:
            part, rng = item
            which = np.arange(part.start, part.stop)[:, None] * np.array([0, 1])
            (walker, motion), out = course.kit(rng), np.empty((WEIGHT + 1, len(which), LANES))
            starts = engine.starts(len(which), rng)
            couple(walker, course.bridge, motion, NO_TWIN, keys, which, starts, watch, ends[part], out)
            return out.reshape(WEIGHT + 1, -1)

        out = np.hstack(engine.map(task, engine.tasks(blocks, course.path_cost)))
        values = np.where(np.abs(out) < 1e100, out, 0.0)  # so far out a grid may fail, or a fit
        return cls.of(values, out[WEIGHT], to_rows(ends) / course.times[watch] ** 0.5)

    @classmethod
    def of(cls, values: np.ndarray, weight: np.ndarray, ends: np.ndarray) -> "Scouts":
        sizes = np.abs(values[[FINE, BARE_FINE]])
        return cls(values, np.hypot(*(sizes / (np.mean(sizes * weight, axis=1)[:, None] + 1e-300))), weight, ends)

    @classmethod
    def pooled(cls, sent: list["Scouts"], tilts: list[Tilt]) -> "Scouts":
        """As if drawn from the even mixture of the tilts."""
        ends = np.vstack([scouts.ends for scouts in sent])
        weight = 1 / np.mean([1 / tilt.weights(ends) for tilt in tilts], axis=0)
        return cls.of(np.hstack([scouts.values for scouts in sent]), weight, ends)

    def is_heavy(self, tilt: Tilt) -> bool:
        return bool(self.square(tilt) > HEAVY * np.mean(self.residual * self.weight) ** 2)

    def square(self, tilt: Tilt) -> float:
        """The mean square of a weighted path under that tilt."""
        return float(np.mean(self.residual**2 * self.weight * tilt.weights(self.ends)))


class Tails:
    def __init__(self, survey: Survey, surrogate: Surrogate, level: int, count: int) -> None:
        self.survey, self.count, engine = survey, count, survey.engine
        directions, repeats = np.unique(survey.directions, axis=0, return_counts=True)
        shifts = (directions[:, None] * DISTANCES[:, None]).reshape(-1, engine.dim)
        # A radius that is r standard deviations out, roughly.
        widenings = RADII * (2 / engine.dim) ** 0.5 + RADII**2 / engine.dim if engine.dim > 1 else RADII[:0]
        shares = np.repeat(repeats, DISTANCES.size)
        self._wide = _with_plain(
            np.vstack([shifts, np.zeros((widenings.size, engine.dim))]),
            np.append(np.zeros(len(shifts)), widenings),
            np.append(shares, np.full(widenings.size, WIDE_SHARE * shares.sum())),
        )
        self.tilt, self._dates = Tilt.none(engine.dim), _dates(survey)
        self.look_again(surrogate, level)
        if k := self._best_party():
            self._dates[0], self._dates[k] = self._dates[k], self._dates[0]
            self._wide = self._wide._replace(until=self._dates[0])
            self.look_again(surrogate, level)
        self.heavy = self.scouts.is_heavy(self.tilt)
        if self.heavy:
            self._learn_tilt(surrogate)

    def _best_party(self) -> int:
        """That whose date the tilt is for. It has found clearly more than the horizon's, or as much far more often."""
        parties = self.scouts, *self._others
        sizes = np.array([np.abs(party.values[FINE]) * party.weight for party in parties])
        squares = np.mean(sizes * np.abs([party.values[FINE] for party in parties]), axis=1)
        finds = np.sum(sizes, axis=1) ** 2 / (np.sum(sizes**2, axis=1) + 1e-300)  # the effective number
        k = int(squares.argmax())
        if not squares[k] > HEAVY * squares[0]:
            k = int(np.argmax(finds * (HEAVY * squares > squares[0])))
            k *= bool(finds[k] > HEAVY * finds[0])
        return k if k and parties[k].is_heavy(self.tilt) else 0

    def _learn_tilt(self, surrogate: Surrogate) -> None:
        """Each round judges by all scouts so far, so that it cannot forget a region that the last tilt left out."""
        engine, enough = self.survey.engine, min(EACH * self._wide.shares.size, MOST_EACH) // LANES * LANES
        if enough > self.count:
            self.count = enough
            self.look_again(surrogate, self.level)
        tilts, sent, scouts = [self._wide], [self.scouts], self.scouts
        while len(tilts) <= ROUNDS and scouts.is_heavy(self.tilt):
            tilts.append(_improved(tilts[-1], scouts))
            sent.append(Scouts.send(engine, surrogate, self.level, tilts[-1], self.count, self._wide.until))
            scouts = Scouts.pooled(sent, tilts)
            if not scouts.square(tilts[-1]) < (WORTH if len(tilts) == 2 else 1.0) * scouts.square(self.tilt):
                break
            self.tilt = tilts[-1]
        self.heavy = scouts.is_heavy(self.tilt)
        self._weigh()

    def look_again(self, surrogate: Surrogate, level: int) -> None:
        """Send scouts on that level's grid. The tilt stays."""
        engine, wide, self.level = self.survey.engine, self._wide, level
        self.scouts, *self._others = (
            Scouts.send(engine, surrogate, level, wide._replace(until=date), self.count, wide.until)
            for date in self._dates
        )
        self._weigh()

    def _weigh(self) -> None:
        self._parties = [(party, self.tilt.weights(party.ends)) for party in (self.scouts, *self._others)]

    def unseen(
        self, version: int, low: float, high: float, of: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> float:
        """The part of E[R], or of E[of(R)], that lies beyond the range of the estimate's weighted paths, doubled."""
        parts = []
        for party, tilted in self._parties:
            values, far = of(party.values[version]) * tilted, party.weight < tilted
            parts.append(abs(float((values - np.clip(values, low, high))[far] @ (party.weight / tilted)[far])))
        return 2 * max(parts) / self.count

    def amplified(self, cloud: Cloud) -> float:
        """What the driver makes of the rare large values of R, beyond second order, doubled.

        For f = c |z|^2 / 2 the solution is exactly log E exp(c R) / c. For other drivers c is the curvature
        over the range of z that it would take to hedge such a value.
        """
        mean = np.average(self.scouts.values[FINE], weights=self.scouts.weight)
        deviation = np.average((self.scouts.values[FINE] - mean) ** 2, weights=self.scouts.weight) ** 0.5
        rare = (np.abs(self.scouts.values[FINE] - mean) > 3 * deviation) & (self.scouts.weight < 1)
        excess, logs = self.scouts.values[FINE, rare] - mean, np.log(self.scouts.weight[rare])
        c = self._bend(cloud, np.abs(excess).max()) if rare.any() else 0.0
        if not c:
            return 0.0
        x = c * excess
        third = (x + logs + np.log(gammainc(3, x) / self.count))[x > 0.01]  # logs of exp(x) - 1 - x - x^2 / 2, weighted
        return 2 * float(np.logaddexp.reduce(third, initial=0.0)) / abs(c)

    def _bend(self, cloud: Cloud, size: float) -> float:
        """A driver that grows faster than a square reaches every scout with a smaller z, and is less curved there."""
        c = self._curvature(cloud, size)
        while abs(c) * size > 2 * DISTANCES.max() and abs(less := self._curvature(cloud, size / 2)) < FALLING * abs(c):
            c, size = less, size / 2
        return c

    def _curvature(self, cloud: Cloud, size: float) -> float:
        engine = self.survey.engine
        size /= engine.problem.horizon**0.5
        step = size * cloud.z / np.linalg.norm(cloud.z, axis=1, keepdims=True)
        driver = engine.dynamics.model.driver
        below, here, above = (call_rows(driver, cloud.t, cloud.x, cloud.y, cloud.z + k * step)[::2] for k in (-1, 0, 1))
        return float(np.mean(np.nan_to_num(below - 2 * here + above, posinf=0.0, neginf=0.0))) / size**2


def _dates(survey: Survey) -> list[float]:
    """Where the parties' shifts end: at the horizon, and at dates such that no event comes much before the next.

    The last date of a rare payoff counts as an event's.
    """
    found, last = [np.inf], survey.engine.problem.horizon
    for date in sorted([*survey.engine.events.dates.tolist(), *survey.rare_dates.tolist()], reverse=True):
        if date < EARLIER * last and len(found) < MAX_PARTIES:
            found, last = [*found, date], date
    return found


def _with_plain(shifts: np.ndarray, widenings: np.ndarray, shares: np.ndarray) -> Tilt:
    shares = np.append(PLAIN, (1 - PLAIN) * shares / shares.sum())
    return Tilt(np.vstack([np.zeros(shifts.shape[1]), shifts]), np.append(0.0, widenings), shares)


def _improved(tilt: Tilt, scouts: Scouts) -> Tilt:
    """Choose the shares that lower the mean square, drop idle normals, and move the rest to their scouts."""
    ratios, shares = tilt.ratios(scouts.ends), tilt.shares
    mass = (scouts.residual / scouts.residual.max()) ** 2 * scouts.weight
    for _ in range(ITERATIONS):
        pull = shares * np.sqrt((mass / (ratios @ shares) ** 2) @ ratios)
        shares = np.append(PLAIN, (1 - PLAIN) * pull[1:] / pull[1:].sum())
    kept = 1 + np.argsort(-shares[1:], kind="stable")[:MAX_SHIFTS]
    kept = kept[shares[kept] > IDLE * shares[kept[0]]]
    weights = scouts.residual * scouts.weight / (ratios @ shares) * ratios[:, kept].T
    weights /= weights.sum(axis=1, keepdims=True)
    moves = (weights @ scouts.ends - tilt.shifts[kept]) * (tilt.widenings[kept, None] == 0)
    # A move is shrunk by the share of it that is noise (James and Stein).
    noise = 2 * moves.shape[1] * np.sum(weights**2, axis=1)
    moves = np.nan_to_num(moves * np.maximum(1 - noise / np.sum(moves**2, axis=1), 0.0)[:, None])
    # Few scouts judge each share, and too small a one costs more than too large a one.
    moved = _with_plain(tilt.shifts[kept] + moves, tilt.widenings[kept], shares[kept] + EVEN * shares[kept].mean())
    return moved._replace(until=tilt.until)
