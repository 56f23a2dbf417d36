"""Find the directions of rare payoffs that no single ridge or coordinate leads to, such as a corner.

Points are scattered far out, and those where a function is unusual start chains. On the way to the horizon any
function may be the cause: a move or a drift that raises a flag pays as surely as f does, if g reads that flag.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...compiling.compiler import compiled_functions
from ...paths.dynamics import respond
from ..walk.engine import Engine
from ..walk.sample import Sample
from .chains import MOVES, NOISE, Reader, Starts, wander
from .cloud import FAR, reads
from .slopes import Landscape

POINTS, USUAL_POINTS, CHAINS = 2048, 256, 48
MAX_DIM, MAX_FUNCTIONS, MAX_WALLS = 300, 8, 6
UNUSUAL = 3.0  # times a function's spread over the paths
RARE = 2.5  # standard deviations: the paths themselves reach anything nearer
ALIKE = 0.9  # the cosine between two chains that found the same event
FADED = 0.1  # of the most that an event pays: at a time when it pays less, it is over
ROUNDING = 1e-12


class Finds(NamedTuple):
    """A row for each rare event."""

    directions: np.ndarray  # unit vectors in the space of W
    dates: np.ndarray  # the latest at which it was seen to pay
    states: np.ndarray  # one at which it was

    @classmethod
    def joined(cls, dim: int, parts: list["Finds"]) -> "Finds":
        none = cls(np.empty((0, dim)), np.empty(0), np.empty((0, dim)))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))


class Search:
    """The state is taken as linear in W, as under constant coefficients."""

    def __init__(self, engine: Engine, pilot: Sample) -> None:
        self.engine, self.pilot, self._rng = engine, pilot, engine.rng()
        self._none = Finds.joined(engine.dim, [])

    def at_horizon(self) -> np.ndarray:
        engine, ends = self.engine, self.pilot.ends
        if not 1 < engine.dim <= MAX_DIM:
            return self._none.directions
        t, usual = np.full(POINTS, engine.problem.horizon), np.full((POINTS, 1), np.median(ends))
        starts = Starts(t, self._centres[np.full(POINTS, -1)], usual, *self._far)
        reader = Reader.of(engine, engine.dynamics.model.terminal)
        return self._follow(reader, starts, np.array([np.std(ends) + 1e-150]), UNUSUAL).directions

    def on_the_way(self) -> Finds:
        """A function that only grows as a square is no rare payoff."""
        engine, pilot, found = self.engine, self.pilot, []
        for reader, t in list(self._functions())[:MAX_FUNCTIONS] if 1 < engine.dim <= MAX_DIM else []:
            dates = np.maximum(pilot.times.searchsorted(t) - 1, 1)
            _, first, same = np.unique(t, return_index=True, return_inverse=True)
            usual = reader.at(t[first], self._centres[dates[first]])[same]
            block, lane = np.divmod(np.arange(USUAL_POINTS), pilot.states.shape[-1])
            near = reader.at(t[:USUAL_POINTS], pilot.states[block, dates[:USUAL_POINTS], :, lane])
            scale = np.sqrt(np.mean(np.nan_to_num(near - usual[:USUAL_POINTS]) ** 2, axis=0))
            scale += ROUNDING * np.abs(np.nan_to_num(near)).max(axis=0) + 1e-150
            starts = Starts(t, self._centres[dates], usual, *self._far)
            found.append(self._follow(reader, starts, scale, UNUSUAL * starts.spread**2))
        return Finds.joined(engine.dim, found)

    def to_walls(self, landscape: Landscape) -> np.ndarray:
        """The normals of walls that few paths reach, unless they are many, as those of a ball are."""
        wall, engine = landscape.wall, self.engine
        far = np.abs(np.sum((wall.q - landscape.centre) / landscape.spread * wall.gradients, axis=1)) > RARE
        if engine.dim == 1 or not far.any():
            return self._none.directions
        normals = wall.gradients[far] / landscape.spread
        loads = respond(engine.dynamics, engine.problem.horizon / 2, landscape.centre, normals)[1]
        units = loads[loads.any(axis=1)] / np.linalg.norm(loads[loads.any(axis=1)], axis=1, keepdims=True)
        units = units[~np.tril(np.abs(units @ units.T) > ALIKE, -1).any(axis=1)]
        return units if len(units) <= MAX_WALLS else self._none.directions

    def _functions(self) -> Iterator[tuple[Reader, np.ndarray]]:
        """Those that read x, with a time for each point: any at which it acts, or the last if it ignores the time."""
        engine, problem = self.engine, self.engine.problem
        compiled, grid = compiled_functions(problem._constants), engine.timeline.grid(self.pilot.level).times
        anytime = np.interp(self._rng.uniform(0, grid.size - 1, POINTS), np.arange(grid.size), grid)
        acts = dict.fromkeys(("driver", "obstacle", "drift"), anytime)
        if not engine.dynamics.model.full_vol:  # a `Reader` has no room for a matrix
            acts["vol"] = anytime
        for k, event in enumerate(problem.events):
            acts |= dict.fromkeys((f"events[{k}].value", f"events[{k}].move"), self._rng.choice(event.times, POINTS))
        for name, times in sorted(acts.items(), key=lambda act: -act[1].max()):
            if (user := problem._functions.get(name)) and reads(user, "x"):
                vector = name.endswith(("drift", "vol", "move"))
                reader = Reader.of(engine, compiled[name], engine.structure.y_typical, vector)
                yield reader, times if reads(user, "t") else np.full(POINTS, times.max())

    @cached_property
    def _centres(self) -> np.ndarray:
        return self.pilot.states.mean(axis=(0, 3))

    @cached_property
    def _far(self) -> tuple[np.ndarray, np.ndarray]:
        """Spreads, and points with those."""
        spreads = self._rng.uniform(2, FAR, POINTS)
        return spreads, spreads[:, None] * self._rng.standard_normal((POINTS, self.engine.dim))

    def _follow(self, reader: Reader, starts: Starts, scale: np.ndarray, least: np.ndarray | float) -> Finds:
        """Chains start where one of the function's numbers is unusual by more than `least` times its scale."""
        engine, d, last = self.engine, self.engine.dim, starts.t.argmax()
        sigma = respond(engine.dynamics, starts.t[last] / 2, starts.centre[last], np.eye(d))[1]
        odd = np.max(np.abs(reader.at(starts.t, starts.states(sigma)) - starts.usual) / scale, axis=1)
        chosen = np.flatnonzero((odd > least) & (odd < np.inf))[:CHAINS]
        if not chosen.size:
            return self._none
        engine.work += MOVES * chosen.size * (engine.call_cost + 1e-8 * d)
        mean, states, values = wander(reader, Starts(*(rows[chosen] for rows in starts)), sigma, scale, self._rng)
        rare = np.linalg.norm(mean, axis=1) > RARE
        mean, states, values, t = mean[rare], states[rare], values[rare], starts.t[chosen[rare]]
        lengths = np.linalg.norm(mean, axis=1, keepdims=True)
        clear = np.sqrt(np.maximum(1 - NOISE * d / lengths**2, 0.5))  # a mean's cosine with the truth
        alike = (units := mean / lengths) @ units.T > ALIKE * clear * clear.T
        first = ~np.tril(alike, -1).any(axis=1)
        large = alike & (values >= FADED * np.max(alike * values, axis=1, keepdims=True, initial=0.0))
        sums, dates = (alike @ mean)[first], np.max(large * t, axis=1, initial=0.0)[first]
        return Finds(sums / np.linalg.norm(sums, axis=1, keepdims=True), dates, states[first])
