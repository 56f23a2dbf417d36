"""Find the directions of rare payoffs that no single ridge or coordinate leads to, such as a corner.

Points are scattered far out. Those where the payoff is unusual start Markov chains under a normal law that is weighted
by how unusual it is, and whose spread shrinks to the true one. Each chain ends where its own event is most likely.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...compiling.calls import Function, call
from ...machine.parts import entry
from ...paths.dynamics import respond
from ...paths.lanes import exp
from ..walk.engine import Engine
from ..walk.sample import Sample
from .cloud import FAR, call_rows
from .slopes import Landscape

POINTS, CHAINS, MOVES = 2048, 48, 300
MAX_DIM, MAX_PAYOFFS = 300, 6
STRIDE = 0.3  # of a move, as a share of the spread
SHRINKING = np.linspace(1, -1, MOVES)[:, None]  # the power of the spread: half of the moves shrink it
RARE = 2.5  # standard deviations: the paths themselves reach anything nearer
ALIKE = 0.9  # the cosine between two chains that found the same event
NOISE = 0.4  # the variance of each coordinate of a chain's mean, whose moves are worth 2.5 independent points


class Payoff(NamedTuple):
    """A user's function that adds to the value, read at one time and one y, with z = 0."""

    function: Function
    t: float
    y: float = 0.0
    usual: float = 0.0


class Search:
    """It gives unit vectors in the space of W. The state is taken as linear in W, as under constant coefficients."""

    def __init__(self, engine: Engine, pilot: Sample) -> None:
        self.engine, self.pilot, self._rng = engine, pilot, engine.rng()
        self._none = np.empty((0, engine.dim))

    def at_horizon(self) -> np.ndarray:
        engine, ends = self.engine, self.pilot.ends
        if not 1 < engine.dim <= MAX_DIM:
            return self._none
        payoff = Payoff(engine.dynamics.model.terminal, engine.problem.horizon, 0.0, float(np.median(ends)))
        return self._directions(payoff, self.pilot.points(-1).mean(axis=0), 3 * np.std(ends))

    def on_the_way(self) -> np.ndarray:
        """In f, the events' values and the obstacle. A cost that only grows as a square is no rare payoff."""
        engine, pilot, found = self.engine, self.pilot, [self._none]
        for function, t in self._dated() if 1 < engine.dim <= MAX_DIM else []:
            q, y = pilot.points(int(pilot.times.searchsorted(t))), engine.structure.y_typical
            values = call_rows(function, t, engine.dynamics.to_space(q), y, 0 * q)
            payoff = Payoff(function, t, y, float(np.median(values)))
            found.append(self._directions(payoff, q.mean(axis=0), 3 * np.std(values) * self._far[0][:, 0] ** 2))
        return np.vstack(found)

    def to_walls(self, landscape: Landscape) -> np.ndarray:
        """The normals of walls that few paths reach, unless they are many, as those of a ball are."""
        wall, engine = landscape.wall, self.engine
        far = np.abs(np.sum((wall.q - landscape.centre) / landscape.spread * wall.gradients, axis=1)) > RARE
        if engine.dim == 1 or not far.any():
            return self._none
        normals = wall.gradients[far] / landscape.spread
        loads = respond(engine.dynamics, engine.problem.horizon / 2, landscape.centre, normals)[1]
        units = loads[loads.any(axis=1)] / np.linalg.norm(loads[loads.any(axis=1)], axis=1, keepdims=True)
        units = units[~np.tril(np.abs(units @ units.T) > ALIKE, -1).any(axis=1)]
        return units if len(units) <= MAX_PAYOFFS else self._none

    def _dated(self) -> list[tuple[Function, float]]:
        """Each at the last time at which it acts, when most is within reach."""
        engine, events, late = self.engine, self.engine.events, float(self.pilot.times[-1])
        acts = {Function(*row[2:]): t for row, t in zip(events.functions.tolist(), events.when.tolist(), strict=True)}
        driver = [(engine.dynamics.model.driver, late)] * engine.structure.reads_x
        return [pair for pair in [*driver, (events.obstacle, late), *acts.items()] if pair[0].address][:MAX_PAYOFFS]

    @cached_property
    def _far(self) -> tuple[np.ndarray, np.ndarray]:
        """Spreads, and points with those."""
        spreads = self._rng.uniform(2, FAR, (POINTS, 1))
        return spreads, spreads * self._rng.standard_normal((POINTS, self.engine.dim))

    def _directions(self, payoff: Payoff, centre: np.ndarray, least: np.ndarray | float) -> np.ndarray:
        """Chains start where the payoff is unusual by more than `least`."""
        engine, rng, d, (spreads, points) = self.engine, self._rng, self.engine.dim, self._far
        sigma = respond(engine.dynamics, payoff.t / 2, centre, np.eye(d))[1] * payoff.t**0.5
        x = engine.dynamics.to_space(centre + points @ sigma.T)
        values = call_rows(payoff.function, payoff.t, x, payoff.y, np.zeros(x.shape))
        chosen = np.flatnonzero(np.nan_to_num(np.abs(values - payoff.usual), posinf=0.0) > least)[:CHAINS]
        if not chosen.size:
            return self._none
        engine.work += MOVES * chosen.size * (engine.call_cost + 1e-8 * d)
        mean, logs = np.zeros((chosen.size, d)), engine.dynamics.geometric
        moves = rng.standard_normal((chosen.size, MOVES, d), np.float32)
        moves *= STRIDE * spreads[chosen, None] ** np.maximum(SHRINKING, 0.0)
        moves[:, 0] = points[chosen]
        shifts, rows = moves @ sigma.T.astype(np.float32), np.zeros((chosen.size, 4, d))
        for chain in zip(moves, shifts, rng.random((chosen.size, MOVES)), rows, mean, strict=True):
            _wander(payoff, centre, logs, *chain)
        mean = mean[np.linalg.norm(mean, axis=1) > RARE]
        lengths = np.linalg.norm(mean, axis=1, keepdims=True)
        clear = np.sqrt(np.maximum(1 - NOISE * d / lengths**2, 0.5))  # a mean's cosine with the truth
        alike = (units := mean / lengths) @ units.T > ALIKE * clear * clear.T
        sums = (alike @ mean)[~np.tril(alike, -1).any(axis=1)]
        return sums / np.linalg.norm(sums, axis=1, keepdims=True)


@entry
def _wander(
    payoff: Payoff,
    centre: np.ndarray,
    logs: np.ndarray,
    moves: np.ndarray,
    shifts: np.ndarray,
    luck: np.ndarray,
    rows: np.ndarray,
    mean: np.ndarray,
) -> None:
    """Run one chain, and average its second half. Moves are in W and shifts in the state; the first is the start."""
    x, kept, value = rows[2], (1 - STRIDE**2) ** 0.5, 0.0
    for k in range(MOVES):
        for i in range(x.size):
            q = centre[i] + kept * rows[1, i] + shifts[k, i]
            x[i] = exp(q) if logs[i] else q
        found = abs(call(payoff.function, payoff.t, x, payoff.y, rows[3], x) - payoff.usual)
        if luck[k] * value < found < np.inf:
            value = found
            for i in range(x.size):
                rows[0, i], rows[1, i] = kept * rows[0, i] + moves[k, i], kept * rows[1, i] + shifts[k, i]
        for i in range(x.size if 2 * k >= MOVES else 0):
            mean[i] += rows[0, i] * 2 / MOVES
