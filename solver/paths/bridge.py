"""Brownian motion on a time grid, for a block of paths, built from its end towards its detail.

Its values at a few dates, the *anchors*, come from Sobol points, the end first. Between them it is a Brownian
bridge of plain noise. The end may be *tilted*: its law is then a mixture of normals, and each path
gets the weight that undoes this.
"""

import functools
import heapq
import math
from typing import NamedTuple

import numpy as np

from ..machine.parts import part
from ..machine.records import record
from .lanes import DENSE, LANES, copy, exp, fill, multiply, zeros
from .noise import STREAM, draw
from .sobol import DIMENSIONS, Sobol, sobol, to_normals, uniforms

MAX_ANCHORS, LEAST_ANCHORS = 32, 8
OFF_AXIS = 0.25  # how much all other directions together are taken to matter, beside the axis


@record
class Tilt(NamedTuple):
    """The law of W_T / sqrt(T): a mixture, by `shares`, of normals that are shifted or else widened.

    If `until` is finite, that date stands for T, and W goes on untilted from there.
    """

    shifts: np.ndarray
    widenings: np.ndarray  # the variance less 1
    shares: np.ndarray
    until: float = math.inf

    @classmethod
    def none(cls, dim: int) -> "Tilt":
        return cls(np.zeros((1, dim)), np.zeros(1), np.ones(1))

    @property
    def square(self) -> float:
        """The mean squared length of the shifts."""
        return float(self.shares @ np.sum(self.shifts**2, axis=1))

    def ratios(self, ends: np.ndarray, elapsed: float = 1.0) -> np.ndarray:
        """Each normal's density over the plain one, at rows of W_t / sqrt(T), where t is `elapsed` times T."""
        logs, rates = self.terms(elapsed)
        ones = np.ones((len(ends), 1))
        exponents = np.hstack([ends, np.sum(ends**2, axis=1)[:, None], ones]) @ np.vstack([self.shifts.T, rates, logs])
        return np.exp(np.clip(exponents, -300.0, 300.0, out=exponents), out=exponents)

    def terms(self, elapsed: float) -> tuple[np.ndarray, np.ndarray]:
        """The constants in the logs of the ratios, and the factors of the squared length."""
        variances = 1 + elapsed * self.widenings
        logs = -(elapsed * np.sum(self.shifts**2, axis=1) + self.shifts.shape[1] * np.log(variances)) / 2
        return logs, self.widenings / variances / 2

    def weights(self, ends: np.ndarray, elapsed: float = 1.0) -> np.ndarray:
        return 1 / (self.ratios(ends, elapsed) @ self.shares)


@record
class Bridge(NamedTuple):
    times: np.ndarray
    anchors: np.ndarray  # their dates, in the order in which they are drawn: 0, the end, ...
    parents: np.ndarray  # anchor x the two anchors around it when it is drawn
    goals: np.ndarray  # for each step, the first anchor after its start
    ranks: np.ndarray  # anchor x component: its Sobol dimension. The first dimensions are the most even.
    mirror: np.ndarray  # the normal of a reflection that turns the first Sobol dimension to the chosen axis
    tilt: Tilt
    logs: np.ndarray  # the tilt's terms, with the log of its shares added
    rates: np.ndarray
    points: Sobol

    @classmethod
    def of(cls, times: np.ndarray, axis: np.ndarray, tilt: Tilt) -> "Bridge":
        """`axis` is the direction of W that matters most: of length 1, or 0 if there is none."""
        dates = times.tobytes(), min(int(times.searchsorted(tilt.until)), times.size - 1)
        anchors, parents, goals, ranks = _layout(*dates, axis.size, bool(axis.any()), tilt.shares.size > 1)
        mirror = axis.copy()
        mirror[0] += math.copysign(axis.any(), axis[0])
        mirror /= np.linalg.norm(mirror) or 1.0
        logs, rates = tilt.terms(1.0)
        return cls(times, anchors, parents, goals, ranks, mirror, tilt, logs + np.log(tilt.shares), rates, sobol())

    @property
    def dimensions(self) -> int:
        return self.ranks.size + 1


@functools.lru_cache(maxsize=64)
def _layout(packed: bytes, first: int, dim: int, turned: bool, tilted: bool) -> tuple[np.ndarray, ...]:
    """A bridge's anchors, parents, goals and ranks, if the date `first` is drawn first."""
    times = np.frombuffer(packed)
    anchors, parents, gaps = [0, first], [(0, 0), (0, 0)], [(-times[first], 0, 1)]
    if first < times.size - 1:
        anchors, parents = [*anchors, times.size - 1], [*parents, (1, 1)]
        gaps = sorted([*gaps, (times[first] - times[-1], 1, 2)])
    while gaps and len(anchors) <= min(MAX_ANCHORS, max(DIMENSIONS // dim, LEAST_ANCHORS)):
        _, left, right = heapq.heappop(gaps)
        low, high = anchors[left], anchors[right]
        if high - low > 1:
            date = min(max(int(times.searchsorted((times[low] + times[high]) / 2)), low + 1), high - 1)
            heapq.heappush(gaps, (times[low] - times[date], left, len(anchors)))
            heapq.heappush(gaps, (times[date] - times[high], len(anchors), right))
            anchors.append(date)
            parents.append((left, right))
    order = np.argsort(anchors)
    goals = order[np.searchsorted(np.sort(anchors), np.arange(times.size - 1), side="right")]
    # The k-th anchor carries about 1 / k^2 of a path's variance. A tilt takes the second dimension, for its shift.
    shares = np.append(1.0, np.full(dim - 1, OFF_AXIS / dim if turned else 1.0))
    order = np.argsort(-np.outer(np.arange(1.0, len(anchors)) ** -2, shares).ravel(), kind="stable")
    ranks = np.argsort(order).reshape(-1, dim)
    ranks += tilted & (ranks > 0)
    return np.array(anchors), np.array(parents), goals, ranks


@record
class Motion(NamedTuple):
    """One block of W."""

    stream: np.ndarray
    values: np.ndarray  # at the anchors
    now: np.ndarray
    weight: np.ndarray
    scratch: np.ndarray

    @classmethod
    def of(cls, bridge: Bridge) -> "Motion":
        d = bridge.mirror.size
        return cls(
            np.zeros(STREAM, np.uint64), zeros(bridge.anchors.size, d), zeros(d), zeros(), zeros(bridge.logs.size + 1)
        )


@part
def begin(bridge: Bridge, motion: Motion, keys: np.ndarray, block: int) -> None:
    """Draw the anchors and the weight from that block of the Sobol points, as scrambled by `keys`."""
    times, anchors, d = bridge.times, bridge.anchors, bridge.mirror.size
    for k in range(1, anchors.size):
        value = motion.values[k]
        for i in range(d):
            if bridge.ranks[k - 1, i] < len(keys):
                uniforms(bridge.points, keys, bridge.ranks[k - 1, i], block, value[i])
                to_normals(value[i])
            else:
                draw(motion.stream, 1.0, value[i : i + 1])
        _reflect(bridge.mirror, value, motion.scratch[0])
        left, right = bridge.parents[k, 0], bridge.parents[k, 1]
        if k == 1:
            _weigh(bridge, motion, keys, block)
        if left == right:  # nothing later is known yet
            share, variance = 0.0, times[anchors[k]] - times[anchors[left]]
        else:
            share = (times[anchors[k]] - times[anchors[left]]) / (times[anchors[right]] - times[anchors[left]])
            variance = share * (times[anchors[right]] - times[anchors[k]])
        deviation, before, after = math.sqrt(variance), motion.values[left], motion.values[right]
        for i in range(d):
            for b in range(LANES):
                value[i, b] = deviation * value[i, b] + before[i, b] + share * (after[i, b] - before[i, b])
    fill(motion.now, 0.0)


@part
def _reflect(mirror: np.ndarray, rows: np.ndarray, along: np.ndarray) -> None:
    for b in range(LANES):
        along[b] = 0.0
    for i in range(len(rows)):
        for b in range(LANES):
            along[b] += 2 * mirror[i] * rows[i, b]
    for i in range(len(rows)):
        for b in range(LANES):
            rows[i, b] -= mirror[i] * along[b]


@part
def _weigh(bridge: Bridge, motion: Motion, keys: np.ndarray, block: int) -> None:
    """Shift the end, which is still a standard normal, and find the weight."""
    shifts, widenings, shares = bridge.tilt.shifts, bridge.tilt.widenings, bridge.tilt.shares
    end, weight, scratch, square = motion.values[1], motion.weight, motion.scratch, motion.scratch[-1]
    for b in range(LANES):
        weight[b] = 1.0
    if shares.size == 1:
        return
    uniforms(bridge.points, keys, 1, block, weight)
    for b in range(LANES):
        k, rest = 0, weight[b] - shares[0]
        while rest > 0 and k + 1 < shares.size:
            k += 1
            rest -= shares[k]
        width, square[b] = math.sqrt(1 + widenings[k]), 0.0
        for i in range(len(end)):
            end[i, b] = width * end[i, b] + shifts[k, i]
            square[b] += end[i, b] ** 2
        weight[b] = 0.0
    multiply(shifts, DENSE, end, scratch)
    for k in range(shares.size):
        for b in range(LANES):
            weight[b] += exp(scratch[k, b] + bridge.rates[k] * square[b] + bridge.logs[k])
    for b in range(LANES):
        weight[b] = 1 / weight[b]


@part
def advance(bridge: Bridge, motion: Motion, n: int, dw: np.ndarray) -> None:
    """Fill dw with the increment from date n to the next. Steps must be taken in order."""
    times, goal, now = bridge.times, motion.values[bridge.goals[n]], motion.now
    date = bridge.anchors[bridge.goals[n]]
    if date == n + 1:
        for i in range(len(dw)):
            for b in range(LANES):
                dw[i, b] = goal[i, b] - now[i, b]
        copy(goal, now)
        return
    share = (times[n + 1] - times[n]) / (times[date] - times[n])
    draw(motion.stream, share * (times[date] - times[n + 1]), dw)
    for i in range(len(dw)):
        for b in range(LANES):
            dw[i, b] += share * (goal[i, b] - now[i, b])
            now[i, b] += dw[i, b]
