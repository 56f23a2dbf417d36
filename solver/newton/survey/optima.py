"""Where a driver that is convex or concave in z may send the paths: the local optima among constant policies.

Newton's iteration finds the optimum nearest its start, and a far one is too small a target to be hit by chance. So
policies climb from many starts, on a rough model: one path without noise, which goes straight to its end.
"""

from typing import NamedTuple

import numpy as np

from ...compiling.calls import Function
from ...paths.dynamics import respond
from ..walk.engine import Engine
from ..walk.sample import Sample
from .cloud import call_rows, differences, spread_of

CHAINS, FEWEST, ITERATIONS = 32, 8, 16
WORK = 0.05  # for all chains, unless they are the fewest
STRIDES, MOMENTA = 4.0 ** -np.arange(6), (0.0, 0.8)
STEP, STILL = 1e-3, 0.05  # of differences, and of a chain that has arrived, in standard deviations
APART = 2.0  # standard deviations: the paths themselves mingle optima that are nearer
BETWEEN = np.array([0.25, 0.5, 0.75, 0.9])[:, None, None]  # of the way to a lesser optimum: where a dip is looked for
SLACK = 2.0  # the model may have the logarithm of an optimum's weight wrong by so much
VISITS, DUE = 2, 0.1  # an optimum is visited by so many paths at least, and this share of those due to it


class Optima(NamedTuple):
    """The best first. Under f = c |z|^2 / 2, each adds about exp(c value) to exp(c u)."""

    policies: np.ndarray = np.zeros((0, 0))
    ends: np.ndarray = np.zeros((0, 0))  # of their paths
    values: np.ndarray = np.zeros(0)
    curvature: float = 1.0

    def unvisited(self, sample: Sample) -> float:
        """What those that the sample's paths do not go to may add to y0."""
        if self.values.size < 2:
            return 0.0
        points = np.nan_to_num(sample.points(-1, 1024))
        nearest = np.linalg.norm((points[:, None] - self.ends) / spread_of(points), axis=2).argmin(axis=1)
        logs = self.curvature * self.values
        due = len(points) * np.exp(logs - np.logaddexp.reduce(logs))
        visited = np.bincount(nearest, minlength=logs.size) >= np.maximum(VISITS, DUE * due)
        seen, unseen = (np.logaddexp.reduce(logs[part], initial=-np.inf) for part in (visited, ~visited))
        return float(np.logaddexp(0.0, unseen - seen + SLACK)) / self.curvature


class Climb:
    """A policy is a z, at which f is linearised. Its `theta` is f_z there, the drift that it gives to W."""

    def __init__(self, engine: Engine, pilot: Sample, sign: int) -> None:
        self.engine, self.model, self.sign, self.horizon = engine, engine.dynamics.model, sign, engine.problem.horizon
        self.start, self.end = (pilot.points(date).mean(axis=0) for date in (0, -1))
        self.spread, self.y = spread_of(pilot.points(-1)), engine.structure.y_typical
        self.sigma = respond(engine.dynamics, self.horizon / 2, (self.start + self.end) / 2, np.eye(engine.dim))[1]

    def optima(self, policies: np.ndarray) -> Optima:
        """Start from the best of each run of the policies, which are in the order of their distance."""
        engine, d = self.engine, self.engine.dim
        cost = ITERATIONS * (6 * d + 4 * STRIDES.size) * engine.call_cost
        chains = int(np.clip(WORK / cost, FEWEST, CHAINS))
        z = policies[:: max(len(policies) // (4 * chains), 1)][: 4 * chains]
        theta = self._theta(z)
        chosen = 4 * np.arange(chains) + self._value(z, theta).reshape(chains, 4).argmax(axis=1)
        state, move = np.stack([z[chosen], theta[chosen]]), np.zeros((2, chains, d))
        for _ in range(ITERATIONS):
            engine.work += 3e-4 + chains * cost / ITERATIONS
            target = self._target(*state)
            way = np.nan_to_num(np.stack([target, self._theta(target)]) - state, posinf=0.0, neginf=0.0)
            moves = np.stack([0 * way, *(a * way + b * move for a in STRIDES for b in MOMENTA)], axis=1)
            values = self._value(*(state[:, None] + moves).reshape(2, -1, d)).reshape(-1, chains)
            move = moves[:, values.argmax(axis=0), np.arange(chains)]
            state = np.stack([state[0] + move[0], self._theta(state[0] + move[0])])
            if np.linalg.norm(move[1], axis=1).max() * self.horizon**0.5 < STILL:
                break
        return self._distinct(*state)

    def _distinct(self, z: np.ndarray, theta: np.ndarray) -> Optima:
        values, kept = self._value(z, theta), list[int]()
        for k in np.argsort(-values, kind="stable")[: np.isfinite(values).sum()].tolist():
            if np.all(np.linalg.norm(theta[kept] - theta[k], axis=1) * self.horizon**0.5 > APART):
                way = ((rows[kept] + BETWEEN * (rows[k] - rows[kept])).reshape(-1, z.shape[1]) for rows in (z, theta))
                if np.all(self._value(*way).reshape(BETWEEN.size, -1).min(axis=0) < values[k]):
                    kept.append(k)
        curvature = 1.0
        if len(kept) > 1:  # by the secant between the best two
            turn, rise = (rows[kept[0]] - rows[kept[1]] for rows in (theta, z))
            curvature = float(turn @ turn / (abs(turn @ rise) + 1e-300))
        return Optima(z[kept], self._places(theta[kept])[0], values[kept], curvature)

    def _places(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states at the paths' ends, and halfway."""
        ends = self.end + self.horizon * theta @ self.sigma.T
        return ends, (self.start + ends) / 2

    def _theta(self, z: np.ndarray) -> np.ndarray:
        x = self.engine.dynamics.to_space(0 * z + (self.start + self.end) / 2)
        steps = self.engine.structure.z_step + STEP * np.abs(z)
        return differences(self.model.driver, self.horizon / 2, x, self.y, z, steps, in_z=True) / steps

    def _value(self, z: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """With the sign that makes more better."""
        walls, places = self.engine.walls, self._places(theta)
        inside = walls.depths(places[0]) > 0 if walls.shape else True
        ends, middles = map(self.engine.dynamics.to_space, places)
        running = call_rows(self.model.driver, self.horizon / 2, middles, self.y, z) - np.sum(theta * z, axis=1)
        values = self.sign * (call_rows(self.model.terminal, 0.0, ends) + self.horizon * running)
        return np.where(np.isfinite(values) & inside, values, -np.inf)

    def _target(self, z: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The z that the path's own payoff has. At an optimum it is the policy."""

        def slopes(function: Function, q: np.ndarray) -> np.ndarray:
            x = self.engine.dynamics.to_space(q)
            steps = STEP * self.spread * np.where(self.engine.dynamics.geometric, x, 1.0)
            return differences(function, self.horizon / 2, x, self.y, z, steps) / (STEP * self.spread)

        ends, middles = self._places(theta)
        running = slopes(self.model.driver, middles) if self.engine.structure.reads_x else 0.0
        return (slopes(self.model.terminal, ends) + self.horizon / 2 * running) @ self.sigma
