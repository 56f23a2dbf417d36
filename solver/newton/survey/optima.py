"""Where a driver that is convex or concave in z may send the paths: the local optima among constant policies.

Newton's iteration finds the optimum nearest its start, and a far one is too small a target to be hit by chance. So
policies climb from many starts, on the sketch.

Under a *bounded* control, as for f = |z|, every z gives full speed and none has a cost. A slower drift is then a
mixture of policies, and the climb is Frank and Wolfe's.
"""

from typing import NamedTuple

import numpy as np

from ..walk.sample import Sample
from .cloud import spread_of
from .sketch import Sketch

CHAINS, FEWEST, ITERATIONS = 256, 8, 16
RUN = 8  # policies, of which the best starts a chain
WORK, ROW_WORK = 3e-3, 1e-8  # for one move of all chains, unless they are the fewest; and for a coordinate of a path
STRIDES, MOMENTA = 4.0 ** -np.arange(6), (0.0, 0.8)
STILL = 0.05  # the move of a chain that has arrived, in standard deviations
APART = 2.0  # standard deviations: the paths themselves mingle optima that are nearer
BETWEEN = np.array([0.25, 0.5, 0.75, 0.9])[:, None, None]  # of the way to a lesser optimum: where a dip is looked for
SLACK = 2.0  # the sketch may have the logarithm of an optimum's weight wrong by so much
VISITS, DUE = 2, 0.1  # an optimum is visited by so many paths at least, and this share of those due to it


class Optima(NamedTuple):
    """The best first, with values signed so that more is better.

    Under f = c |z|^2 / 2, each adds about exp(c value) to exp(c u). A bounded control has an infinite c.
    """

    policies: np.ndarray = np.zeros((0, 0))
    drifts: np.ndarray = np.zeros((0, 0))  # of W
    ends: np.ndarray = np.zeros((0, 0))  # of their paths
    values: np.ndarray = np.zeros(0)
    curvature: float = 1.0
    sign: int = 1

    def visited(self, sample: Sample) -> np.ndarray:
        """Whether the sample's paths go to each."""
        if self.values.size < 2:
            return np.ones(self.values.size, bool)
        points = np.nan_to_num(sample.points(-1, 1024))
        nearest = np.linalg.norm((points[:, None] - self.ends) / spread_of(points), axis=2).argmin(axis=1)
        visits = np.bincount(nearest, minlength=self.values.size)
        if self.curvature == np.inf:
            return visits >= DUE * visits.max()
        logs = self.curvature * self.values
        return visits >= np.maximum(VISITS, DUE * len(points) * np.exp(logs - np.logaddexp.reduce(logs)))

    def unvisited(self, sample: Sample) -> float:
        """What those that the sample's paths do not go to may add to y0."""
        if (visited := self.visited(sample)).all():
            return 0.0
        if self.curvature == np.inf:  # the best alone counts, and noise may have made more of a lesser one
            reached = max(self.values[visited].max(), self.sign * sample.target[0].mean())
            return max(float(self.values[0] - reached), 0.0)
        logs = self.curvature * self.values
        seen, unseen = (np.logaddexp.reduce(logs[part], initial=-np.inf) for part in (visited, ~visited))
        return float(np.logaddexp(0.0, unseen - seen + SLACK)) / self.curvature


class Climb:
    """A chain's state is a policy z, and its drift theta. Unless the control is bounded, that is f_z at z."""

    def __init__(self, sketch: Sketch, bounded: bool, span: np.ndarray | None) -> None:
        """In a game, `span` projects z on the directions that one player controls."""
        self.sketch, self.engine, self.bounded, self._root = sketch, sketch.engine, bounded, sketch.horizon**0.5
        self._span, self._z_size = span, 1.0

    def optima(self, policies: np.ndarray) -> Optima:
        """Start from 0, and from the best of each run of the policies, which are in the order of their distance."""
        cost = (self.engine.dim + 2 * STRIDES.size) * (self.sketch.cost + ROW_WORK * self.engine.dim)
        chains = 2 ** int(np.log2(np.clip(WORK / cost, FEWEST, CHAINS)))
        home = np.stack([0 * policies[:1], self.sketch.theta(0 * policies[:1])])
        z = policies[:: max(len(policies) // (RUN * chains), 1)]
        starts = np.stack([z, self.sketch.theta(z)])
        if self.bounded:
            self._z_size = float(np.linalg.norm(z, axis=1).max())
            starts = home + (starts - home) * np.linspace(0, 1, len(z) + 1)[1:, None]
        chosen = len(z) // chains * np.arange(chains) + self._value(*starts).reshape(chains, -1).argmax(axis=1)
        state = np.concatenate([home, starts[:, chosen]], axis=1)
        move = np.zeros(state.shape)
        for _ in range(ITERATIONS):
            move, values = self._best_move(state, move)
            state = state + move
            if not self.bounded:
                state[1] = self.sketch.theta(state[0])
            kept = self._leaders(state[1], values)
            state, move = state[:, kept], move[:, kept]
            if np.linalg.norm(move[1], axis=1).max() * self._root < STILL:
                break
        return self._distinct(state[0], state[1], stranded=np.array_equal(state[:, :1], home))

    def _leaders(self, theta: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The first chain, and those with no better one near, since chains that have met would go on together."""
        squares, ranks = np.sum(theta**2, axis=1), np.argsort(np.argsort(-values))
        near = (squares[:, None] + squares - 2 * theta @ theta.T) * self._root**2 < APART**2
        return np.flatnonzero(~np.any(near & (ranks < ranks[:, None]), axis=1) | (np.arange(ranks.size) == 0))

    def _best_move(self, state: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And the value that it reaches."""
        target = self.sketch.slopes(state[0] * (not self.bounded), state[1])
        target = target if self._span is None else target @ self._span
        if self.bounded:  # the direction alone counts, however faint the slope
            target *= self._z_size / np.linalg.norm(target, axis=1, keepdims=True)
        way = np.nan_to_num(np.stack([target, self.sketch.theta(target)]) - state, posinf=0.0, neginf=0.0)
        # Momentum would carry a drift past its bounds.
        steps = (*STRIDES, *STRIDES / 2) if self.bounded else STRIDES
        moves = np.stack([0 * way, *(a * way + b * last for a in steps for b in MOMENTA[: 2 - self.bounded])], axis=1)
        values = self._value(*(state[:, None] + moves).reshape(2, -1, self.engine.dim)).reshape(moves.shape[1:3])
        # The first chain stands for Newton's iteration, so it must not leap a dip.
        lengths = np.linalg.norm(np.vstack([last[1, :1], moves[1, :, 0]]), axis=1) * self._root
        values[lengths[1:] > max(2 * lengths[0], APART / 2), 0] = -np.inf
        return moves[:, values.argmax(axis=0), np.arange(state.shape[1])], values.max(axis=0)

    def _distinct(self, z: np.ndarray, theta: np.ndarray, stranded: bool) -> Optima:
        """If the first chain is `stranded` on a plateau, so is Newton's iteration, though no dip holds it there."""
        values, kept = self._value(z, theta), list[int]()
        for k in np.argsort(-values, kind="stable")[: np.isfinite(values).sum()].tolist():
            if np.all(np.linalg.norm(theta[kept] - theta[k], axis=1) * self._root > APART):
                way = ((rows[kept] + BETWEEN * (rows[k] - rows[kept])).reshape(-1, z.shape[1]) for rows in (z, theta))
                dips = self._value(*way).reshape(BETWEEN.size, -1).min(axis=0) < values[k]
                if dips.all() or (stranded and k == 0):
                    kept.append(k)
        curvature = np.inf if self.bounded else 1.0
        if len(kept) > 1 and not self.bounded:  # by the secant between the best two
            turn, rise = (rows[kept[0]] - rows[kept[1]] for rows in (theta, z))
            curvature = float(turn @ turn / (abs(turn @ rise) + 1e-300))
        ends = self.sketch.ends(z * (not self.bounded), theta)
        return Optima(z[kept], theta[kept], ends[kept], values[kept], curvature, self.sketch.sign)

    def _value(self, z: np.ndarray, theta: np.ndarray) -> np.ndarray:
        if not len(z):
            return np.zeros(0)
        values = self.sketch.values(z * (not self.bounded), theta)
        return values if self.bounded else np.where(self.sketch.is_slope(z, theta), values, -np.inf)
