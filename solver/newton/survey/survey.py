"""The whole first look at an equation."""

import math

import numpy as np

from ...paths.dynamics import respond
from ...paths.floors import find_floors, find_geometric, with_followers
from ...paths.walls import BALL, Walls
from ..surrogate.features import BASKET, RIDGE, SPREAD
from ..walk.engine import Engine
from ..walk.linear import RADIAL
from ..walk.sample import Sample
from .candidates import candidates, slope_of, with_leaders
from .carried import is_carried
from .dated import decides, follows_moves, moved_below_zero
from .optima import Optima
from .pilot import draw_pilot, steadiness, warn_of_silent_noise
from .rare import ALIKE, Search
from .rivals import find_rival
from .schedule import timeline_of
from .slopes import Landscape
from .structure import arguments_read, examine, merge
from .texture import Grain, find_grain, find_spike
from .walled import refuse_silent_wall

# Near a jump of g, z grows as (T - t)^(-1/2). A driver that is curved in z then needs steps that shrink faster.
# So does a jump at a wall, which a hedge can follow only until the last step.
JUMP_GRADING = 1.5
# Where u jumps at a wall, a hedge's variance falls as the square of the step, but only from about so many on.
# Each event may bring another such jump.
CORNER_STEPS = 64
WITNESSES = 8  # times at which the form of sigma is checked
ON_THE_WAY = 1 / 3  # directions of rare payoffs before the horizon, for each other one
MAX_COORDINATES, RANDOM_DIRECTIONS = 100, 4


class Survey:
    """Making one also sets the engine's floors, timeline, structure and axis."""

    def __init__(self, engine: Engine) -> None:
        self.engine, forward = engine, engine.problem.forward
        engine.dynamics = engine.dynamics._replace(floors=find_floors(engine.dynamics, forward.x0))
        self.pilot = draw_pilot(engine)
        engine.timeline = timeline_of(engine, self.pilot).with_events(engine.events.times)
        if engine.dynamics.local_vol and not engine.problem.periodic:
            times, early = (
                engine.timeline.grid(1).times[:-1],
                np.vstack([forward.low, np.abs(self.pilot.points(2, 63))]),
            )
            geometric = find_geometric(engine.dynamics, times, early) & ~moved_below_zero(engine, self.pilot)
            if engine.walls.reflecting and engine.walls.centre.size:  # a ball's wall may push a coordinate below 0
                geometric &= engine.walls.centre >= 0
            engine.dynamics = engine.dynamics._replace(geometric=geometric)
            engine.walls = Walls.of(engine.problem, geometric)
            if geometric.any():
                self.pilot = draw_pilot(engine)
        witnesses = engine.timeline.grid(2).times[-2::-1][:WITNESSES], self.pilot.points(-1, 64)
        engine.dynamics, rooted = with_followers(engine.dynamics, *witnesses)
        if engine.timeline.ends.size > 2:
            self.pilot = draw_pilot(engine)
        refuse_silent_wall(engine, self.pilot)
        engine.structure, self.nature = examine(engine, self.pilot, *arguments_read(engine))
        engine.events.size = float(np.sqrt(np.mean(self.pilot.target**2))) or 1.0
        self.decides = decides(engine, self.pilot)  # the value is nonlinear in y on some date
        self.steady = steady = steadiness(engine, self.pilot)
        # The order of the time step's bias.
        self.order: float = 2 if steady.fixed or ((steady.vol or rooted) and not engine.structure.uses_z) else 1
        self.order = 1 if engine.events.obstacle.address or engine.walls.shape else self.order
        self.grain = find_grain(engine, self.pilot) if engine.dynamics.general else Grain()
        self.order = 0.5 if self.grain.broken else self.order
        self.spike = find_spike(engine, self.pilot)
        warn_of_silent_noise(engine, self.pilot)
        self.landscape = Landscape.of(engine, self.pilot)
        if self.landscape.cornered or (self.jumps and not self.nature.affine):
            engine.timeline = engine.timeline._replace(grading=JUMP_GRADING)
        self.features, self.lines = candidates(engine, self.pilot, self.landscape, self.nature.affine)
        if not follows_moves(engine, self.pilot, self.lines.features):
            self.lines = self.lines._replace(whole=False)
        if self.decides and not (self.lines.whole and self.lines.features):
            self.features = with_leaders(engine, self.landscape, self.features)
        self.directions = self._directions(engine.dynamics.to_state(forward.x0))
        self._add_rare_directions()
        self.rival = find_rival(engine, self.pilot, self.directions, self.nature, self.decides)
        if self.lines.whole and self.lines.features and self.rival.optima.values.size > 1:
            if not is_carried(engine, self.pilot, self.lines.features, self.rival.optima.ends):
                self.lines = self.lines._replace(whole=False)
            elif engine.dim == 1 or (steady.drift and steady.vol):  # the profiles will weigh them all
                self.rival = self.rival._replace(optima=Optima())

    def _add_rare_directions(self) -> None:
        search, ends = Search(self.engine, self.pilot), self.pilot.ends
        flat = np.mean(ends == np.median(ends)) > 0.5
        if flat or len(self.landscape.jumps) or not (self.lines.whole and self.lines.features):
            found = search.at_horizon()
            known = np.abs(found @ self.directions.T).max(axis=1) > ALIKE
            self.directions = np.vstack([self.directions, found[~known]])
        finds = search.on_the_way()
        self.rare_dates = finds.dates
        self._scan_again(finds.states)
        found = np.vstack([finds.directions, search.to_walls(self.landscape)])
        if len(found):  # no ridge may show these, so they get a fair share of the scouts
            repeats = max(int(ON_THE_WAY * len(self.directions) / len(found)), 1)
            self.directions = np.vstack([self.directions, found.repeat(repeats, axis=0)])

    def _scan_again(self, states: np.ndarray) -> None:
        """What acts only at rare states may have dates of its own."""
        engine = self.engine
        if len(states):
            ends = timeline_of(engine, self.pilot, states).with_events(engine.events.times).ends
            if ends.size > engine.timeline.ends.size:
                engine.timeline = engine.timeline._replace(ends=ends)
                self.pilot = draw_pilot(engine)

    @property
    def jumps(self) -> bool:
        return len(self.landscape.jumps) > 0 or self.landscape.cornered

    @property
    def hedging_level(self) -> int:
        """The least on which a hedge is worth judging."""
        steps = min(CORNER_STEPS * (1 + self.engine.events.times.size / 3), 8 * CORNER_STEPS)
        return max(self.pilot.level, self.engine.timeline.level_with(steps) * self.landscape.cornered)

    @property
    def linear(self) -> bool:
        """Whether R seems to have no bias under any surrogate."""
        return self.nature.affine and not self.decides

    @property
    def exponent(self) -> float:
        """c, if u is log E exp(c R) / c. Walls and values on dates would enter R, but not its exponential, rightly."""
        engine = self.engine
        other = engine.walls.shape or engine.events.has_values or engine.problem.forward.uniform or self.order < 1
        return 0.0 if other else self.nature.exponent

    @property
    def is_one_dimensional(self) -> bool:
        """Whether a line carries the whole equation: the data, and the forward process too."""
        engine, kinds = self.engine, [line.kind for line in self.lines.features]
        dynamics, structure, steady = engine.dynamics, engine.structure, self.steady.drift and self.steady.vol
        if kinds == [SPREAD] and engine.walls.shape == BALL:  # whose wall closes the line, as no push could
            uneven = dynamics.general or dynamics.mu.any() or dynamics.root.size or np.ptp(dynamics.scale)
            return self.lines.whole and not (uneven or structure.mode > RADIAL or len(structure.directions))
        return engine.dim == 1 or (self.lines.whole and kinds == [RIDGE] and steady)

    def update(self, sample: Sample) -> None:
        """Look at the driver again: the paths and y have moved, and it may show more of itself here."""
        structure = self.engine.structure
        structure, nature = examine(self.engine, sample, structure.reads_x, structure.reads_z)
        self.engine.structure = (
            merge(self.engine.structure, structure) if self.nature.affine <= nature.affine else structure
        )
        old = self.nature
        self.nature = nature._replace(
            affine=old.affine and nature.affine,
            curved_in_y=old.curved_in_y or nature.curved_in_y,
            growth=max(old.growth, nature.growth),
            sweep=max(old.sweep, nature.sweep),
            curvature=max(old.curvature, nature.curvature),
            exponent=old.exponent if math.isclose(old.exponent, nature.exponent, rel_tol=1e-6) else 0.0,
            conical=old.conical and nature.conical,
            chords=old.chords if old.chords.size else nature.chords,
        )

    def typical_z(self, z0: np.ndarray) -> np.ndarray:
        """z0, with the sign of sigma^T grad g in each component where that never changes."""
        engine, slopes = self.engine, self.landscape.terminal
        if not len(slopes.q):
            return z0
        loads = respond(
            engine.dynamics, engine.problem.horizon / 2, slopes.q, slopes.gradients / self.landscape.spread
        )[1]
        rises, falls = np.any(loads > 0, axis=0), np.any(loads < 0, axis=0)
        # A component that no point has moved goes with the rest.
        sign = np.where(rises | falls, rises.astype(float) - falls, np.sign(loads.sum()))
        return np.where(sign == 0, z0, sign * np.maximum(np.abs(z0), 100 * engine.structure.z_step))

    def _directions(self, start: np.ndarray) -> np.ndarray:
        """Unit vectors in the space of W that move the ridges, the coordinates, and a few at random.

        The ridges are repeated, to make half of the rows. The first line's is the axis of the Sobol points.
        """
        engine, rng, d = self.engine, self.engine.rng(), self.engine.dim
        ridges = [
            slope_of(f, start, self.landscape.logs)
            for f in (*self.lines.features, *self.features)
            if f.kind in (RIDGE, BASKET)
        ]
        coordinates = np.eye(d)[rng.permutation(d)[:MAX_COORDINATES]]
        gradients = np.vstack([np.resize(ridges, (max(len(ridges), len(coordinates)) * bool(ridges), d)), coordinates])
        middle = self.pilot.points(len(self.pilot.times) // 2).mean(axis=0)
        loads = respond(engine.dynamics, engine.problem.horizon / 2, middle, gradients)[1]
        loads = np.vstack([loads, rng.standard_normal((RANDOM_DIRECTIONS * (d > 1), d))])
        length = np.linalg.norm(loads, axis=1)
        if ridges and length[0] > 0:
            engine.axis = loads[0] / length[0]
        return loads[length > 0] / length[length > 0, None] if np.any(length > 0) else np.eye(d)[:1]
