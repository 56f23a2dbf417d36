"""The *sketch*, a rough model of a constant policy: one path without noise, which goes straight from date to date.

A policy is a z, at which f is linearised, and `theta` is the drift that it gives to W. What an event pays may be
all that is worth steering for, so the path may also *rest* after such a date: it then has the policy 0.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import exprel

from ...paths.dynamics import respond
from ...paths.lanes import LANES
from ..walk.engine import Engine
from ..walk.sample import Sample
from .cloud import call_rows, differences, spread_of
from .reach import effective_sigma

STEP = 1e-3  # of differences, in standard deviations, or as a share of z
MOST_NUMBERS = 2**18  # in the rows that are followed at once
PIECE_WORK = 1e-4  # in Python
RESTS, FEW_DATES = 3, 16  # so many dates are tried for a rest, unless the events are so many as to act as a driver does


class Sketch:
    def __init__(self, engine: Engine, pilot: Sample, sign: int) -> None:
        """Values are multiplied by `sign`, so that more is better."""
        self.engine, self.sign, self.horizon, events = engine, sign, engine.problem.horizon, engine.events
        self.pilot = pilot
        self.start, end = (pilot.points(date).mean(axis=0) for date in (0, -1))
        self.middle, self.spread = (self.start + end) / 2, spread_of(pilot.points(-1))
        self._drift = self._mean_drift(pilot) if events.has_moves else (end - self.start) / self.horizon
        dates = events.dates
        if events.obstacle.address:
            dates = np.union1d(dates, self.horizon * np.array([0.25, 0.5, 0.75]))
        self._times = np.concatenate([[0.0], dates, [self.horizon]])
        paid = events.dates[np.unique(events.places[events.functions[:, 2] != 0])]
        paid = paid[:: -max(-(-paid.size // RESTS), 1)] if paid.size <= FEW_DATES else paid[:0]
        self._rests = [self.horizon, *paid.tolist()]

    @cached_property
    def _sigmas(self) -> np.ndarray:
        """For each rest."""
        return np.array([effective_sigma(self.engine, self.pilot, self.spread, rest) for rest in self._rests])

    @cached_property
    def _idle(self) -> np.ndarray:
        """The push of the policy 0."""
        return self.theta(np.zeros((1, self.engine.dim))) @ self._sigmas[0].T

    def _mean_drift(self, pilot: Sample) -> np.ndarray:
        """What the paths' mean does between the moves."""
        points = (pilot.points(date, LANES) for date in range(pilot.times.size))
        drifts = [respond(self.engine.dynamics, t, q, q)[0] for t, q in zip(pilot.times, points, strict=True)]
        return np.diff(pilot.times, append=self.horizon) @ np.mean(drifts, axis=1) / self.horizon

    @property
    def cost(self) -> float:
        """The work of one policy."""
        return 3 * (self._times.size - 1) * len(self._rests) * self.engine.call_cost

    def theta(self, z: np.ndarray) -> np.ndarray:
        """f_z, halfway along the paths."""
        dynamics, structure = self.engine.dynamics, self.engine.structure
        x, steps = dynamics.to_space(0 * z + self.middle), structure.z_step + STEP * np.abs(z)
        return differences(dynamics.model.driver, self.horizon / 2, x, structure.y_typical, z, steps, in_z=True) / steps

    def is_slope(self, z: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """No policy pays for steering. One seems to where f grows so fast that its differences are no slopes."""
        dynamics, x = self.engine.dynamics, self.engine.dynamics.to_space(0 * z + self.middle)
        f, idle = (
            call_rows(dynamics.model.driver, self.horizon / 2, x, self.engine.structure.y_typical, at)
            for at in (z, 0 * z)
        )
        return self.sign * (np.sum(theta * z, axis=1) - f + idle) >= -self.engine.events.size / self.horizon

    def ends(self, z: np.ndarray, theta: np.ndarray) -> np.ndarray:
        pushes = theta @ self._sigmas.mT
        best = self._payoffs(z, np.sum(theta * z, axis=1), pushes, walled=True).argmax(axis=0)
        return np.array([path[-1][1] for path in map(self._path, pushes, self._rests)])[best, np.arange(len(z))]

    def values(self, z: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Minus infinity if the path leaves the domain."""
        return self._payoffs(z, np.sum(theta * z, axis=1), theta @ self._sigmas.mT, walled=True).max(axis=0)

    def slopes(self, z: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The mean z that each path's own payoff has, until it rests. At an optimum it is the policy."""
        d, found = self.engine.dim, []
        # The last row lowers the running cost instead, which gives the weight of the time spent steering.
        nudges = np.vstack([np.zeros(d), np.diag(STEP * self.spread), np.zeros(d)])
        relief = STEP * self.engine.events.size / self.horizon
        parts = min(len(z), 1 + len(z) * nudges.size * self._times.size // MOST_NUMBERS)
        for policies, drifts in zip(np.array_split(z, parts), np.array_split(theta, parts), strict=True):
            pushes = (drifts @ self._sigmas.mT)[:, :, None] + nudges / self.horizon
            leans = np.sum(drifts * policies, axis=1)[:, None] - relief * (np.arange(d + 2) > d)
            values = self._payoffs(policies.repeat(d + 2, axis=0), leans.ravel(), pushes.reshape(len(pushes), -1, d))
            values = values.reshape(-1, len(drifts), d + 2)
            changes = values[:, :, 1:] - values[:, :, :1]
            loads = (
                changes[:, :, :-1] / changes[:, :, -1:] * (relief * self.horizon / STEP / self.spread) @ self._sigmas
            )
            found.append(loads[values[:, :, 0].argmax(axis=0), np.arange(len(drifts))])
        return np.vstack(found)

    def _path(self, pushes: np.ndarray, rest: float) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each stretch between dates, the states halfway and at its end, given a drift of the state."""
        engine, q, found = self.engine, self.start, list[tuple[np.ndarray, np.ndarray]]()
        for early, late in pairwise(self._times):
            q = engine.events.moved(engine.dynamics, None, early, q) if found else q
            half = (late - early) / 2 * (self._drift + (pushes if early < rest else self._idle))
            found.append((q + half, q + 2 * half))
            q = found[-1][1]
        return found

    def _payoffs(self, z: np.ndarray, leans: np.ndarray, pushes: np.ndarray, walled: bool = False) -> np.ndarray:
        """By rest and path, as `pushes` are. `leans` is theta.z."""
        engine, times, found = self.engine, self._times, []
        dynamics = engine.dynamics
        engine.work += (times.size - 1) * len(self._rests) * PIECE_WORK + len(z) * self.cost
        for rest, path in zip(self._rests, map(self._path, pushes, self._rests), strict=True):
            y = call_rows(dynamics.model.terminal, 0.0, dynamics.to_space(path[-1][1]))
            for n, (middle, end) in reversed(list(enumerate(path))):
                if n + 1 < len(path):
                    y = engine.events.before(dynamics, times[n + 1], end, y[:, None])[:, 0]
                steered = times[n] < rest
                y = self._flow(
                    y, times[n], times[n + 1], dynamics.to_space(middle), z if steered else 0 * z, steered * leans
                )
                if walled and engine.walls.shape:
                    y[engine.walls.depths(end) <= 0] = np.nan
            found.append(np.where(np.isfinite(y), self.sign * y, -np.inf))
        return np.array(found)

    def _flow(
        self, y: np.ndarray, early: float, late: float, x: np.ndarray, z: np.ndarray, leans: np.ndarray
    ) -> np.ndarray:
        """Take y back over a stretch, under the tangent of f at the typical y."""
        driver, structure, t = self.engine.dynamics.model.driver, self.engine.structure, (early + late) / 2
        f = call_rows(driver, t, x, structure.y_typical, z)
        if not structure.y_step:
            return y + (late - early) * (f - leans)
        step = max(structure.y_step, STEP * abs(structure.y_typical))
        rate = (call_rows(driver, t, x, structure.y_typical + step, z) - f) / step
        return y + (late - early) * exprel(rate * (late - early)) * (f + rate * (y - structure.y_typical) - leans)
