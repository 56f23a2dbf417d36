"""A problem's events and obstacle on a time grid.

The timeline gives an event two dates, a moment apart. The state moves on arriving at the second, and the value is
changed before leaving it. An *act* is one event on one date.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..compiling.calls import Function, call
from ..compiling.compiler import compiled_functions
from ..equation.events import SAME_DATE, dates_of
from ..equation.problem import Problem
from ..machine.parts import entry, part
from ..machine.records import record
from .dynamics import Dynamics, Local, locate
from .lanes import LANES, gather, to_lanes, to_rows, zeros
from .timeline import around
from .walls import Walls

ABSORBED = 1e-12  # of its size: where a coordinate that must stay positive is left by a move to 0 or below
NUDGE = 1e-5  # of the size of y, for the slope of a value


@record
class Agenda(NamedTuple):
    first: np.ndarray  # date n has the acts from first[n] to first[n + 1]
    when: np.ndarray  # each act's time, as the user gave it
    functions: np.ndarray  # act x the fields of its move, then of its value
    obstacle: Function
    least: float  # what u is known not to fall below
    nudge: float


@dataclass
class Events:
    """`least` and `size` describe y, and are set as a solve learns of it."""

    horizon: float
    times: np.ndarray  # of the dates
    places: np.ndarray  # each act's date
    when: np.ndarray
    functions: np.ndarray
    obstacle: Function
    least: float = -np.inf
    size: float = 1.0
    _dated: dict[float, Agenda] = field(default_factory=dict, init=False, repr=False)  # the acts of single dates

    @classmethod
    def of(cls, problem: Problem) -> "Events":
        """The problem must have been compiled."""
        compiled, times = compiled_functions(problem._constants), dates_of(problem.events, problem.horizon)
        rows, when = [], []
        for k, event in enumerate(problem.events):
            move, value = (compiled.get(f"events[{k}].{name}", Function()) for name in ("move", "value"))
            rows += [(*move, *value)] * event.times.size
            when += event.times.tolist()
        places = np.searchsorted(times, np.array(when) + SAME_DATE * problem.horizon / 1e3, side="right") - 1
        order, functions = np.argsort(places, kind="stable"), np.array(rows, np.int64).reshape(-1, 4)
        obstacle = compiled.get("obstacle", Function())
        return cls(problem.horizon, times, places[order], np.array(when)[order], functions[order], obstacle)

    @property
    def has_moves(self) -> bool:
        return bool(self.functions[:, 0].any())

    @property
    def has_values(self) -> bool:
        return bool(self.obstacle.address or self.functions[:, 2].any())

    @cached_property
    def depth(self) -> int:
        """The most acts on a date."""
        return int(np.bincount(self.places).max(initial=0))

    @cached_property
    def dates(self) -> np.ndarray:
        """The timeline's second date for each."""
        return around(self.times, self.horizon)[1]

    def on(self, times: np.ndarray) -> Agenda:
        dated = self.dates[self.places]
        hit = times[np.minimum(times.searchsorted(dated), times.size - 1)] == dated
        first = np.searchsorted(dated[hit], np.append(times, np.inf))
        return Agenda(first, self.when[hit], self.functions[hit], self.obstacle, self.least, NUDGE * self.size)

    def moved(self, dynamics: Dynamics, walls: Walls | None, t: float, q: np.ndarray) -> np.ndarray:
        """Where rows of states are moved at the timeline's date t. A move ends at the wall."""
        if not self.has_moves:
            return q
        blocks = to_lanes(q)
        self._act(dynamics, t, blocks, np.zeros((len(blocks), 0, LANES)))
        return walls.confined(q, to_rows(blocks)[: len(q)]) if walls else to_rows(blocks)[: len(q)]

    def before(self, dynamics: Dynamics, t: float, q: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The values before that date, from a row of values after it for each state."""
        self._act(dynamics, t, to_lanes(q), values := to_lanes(y))
        return to_rows(values)[: len(q)]

    def _act(self, dynamics: Dynamics, t: float, blocks: np.ndarray, y: np.ndarray) -> None:
        agenda = self._dated[t] = self._dated.get(t) or self.on(np.array([t]))
        _through(dynamics, Local.of(dynamics), agenda, t, blocks, zeros(self.depth, blocks.shape[1]), y)


@part
def arrive(dynamics: Dynamics, local: Local, agenda: Agenda, n: int, q: np.ndarray, chain: np.ndarray) -> None:
    """Make the moves of date n. `chain` gets x as each act found it."""
    point, out = local.point, local.out
    for k in range(agenda.first[n], agenda.first[n + 1]):
        x, move = chain[k - agenda.first[n]], Function(agenda.functions[k, 0], agenda.functions[k, 1])
        locate(dynamics, q, x)
        for b in range(LANES if move.address else 0):
            gather(x, b, point)
            call(move, agenda.when[k], point, 0.0, point, out)
            for i in dynamics.floors:
                out[i] = 0.0 if out[i] < 0 else out[i]
            for i in range(len(q)):
                if not dynamics.geometric[i]:
                    q[i, b] = out[i]
                elif out[i] != point[i]:
                    q[i, b] += np.log(ABSORBED if out[i] <= 0 else out[i] / point[i])


@part
def outcome(agenda: Agenda, local: Local, n: int, t: float, chain: np.ndarray, rows: np.ndarray) -> None:
    """Replace rows of values after date n by those before it. `local.x` is the state after it."""
    point = local.point
    for b in range(LANES if agenda.obstacle.address else 0):
        gather(local.x, b, point)
        floor = call(agenda.obstacle, t, point, 0.0, point, point)
        for j in range(len(rows)):
            rows[j, b] = rows[j, b] if rows[j, b] > floor else floor + 0 * rows[j, b]  # NaN must show
    for k in range(agenda.first[n + 1] - 1, agenda.first[n] - 1, -1):
        value = Function(agenda.functions[k, 2], agenda.functions[k, 3])
        for b in range(LANES if value.address else 0):
            gather(chain[k - agenda.first[n]], b, point)
            for j in range(len(rows)):
                rows[j, b] = call(value, agenda.when[k], point, rows[j, b], point, point)


@entry
def _through(
    dynamics: Dynamics, local: Local, agenda: Agenda, t: float, blocks: np.ndarray, chain: np.ndarray, y: np.ndarray
) -> None:
    for k in range(len(blocks)):
        arrive(dynamics, local, agenda, 0, blocks[k], chain)
        locate(dynamics, blocks[k], local.x)
        if y.shape[1]:
            outcome(agenda, local, 0, t, chain, y[k])
