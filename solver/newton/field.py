"""The fitted u and z of a Newton solution, and the region where they mean something."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..compiling.calls import Function, Model
from ..equation.problem import Problem
from ..paths.agenda import Events
from ..paths.clock import to_clock
from ..paths.dynamics import STORED, Dynamics, respond
from ..paths.lanes import LANES, to_lanes, to_rows
from ..paths.timeline import around
from ..paths.walls import Walls
from ..validate import InputError
from .surrogate.basis import as_array
from .surrogate.features import COORDINATE, FUNCTION, LINEAR, PRODUCT, QUADRATIC, SHEET, Feature, Features
from .surrogate.function import Surrogate, values_at
from .surrogate.jets import evaluate_features
from .survey.cloud import call_rows
from .walk.engine import Engine, compiled
from .walk.sample import Sample

MARGIN = 0.12  # of the paths' range, on each side
RANGED = 4096  # the most paths whose range is taken
MAX_AXES_DIM = 300
UNMEASURED = (COORDINATE, LINEAR, QUADRATIC, SHEET, PRODUCT)
BRINK = 1e-3  # of the horizon: for so long before an event, the fit gives way to it
ON_WALL = 1e-11  # of the usual depth: a point that near to the wall is on it
STEP = 1e-6  # of the paths' range, for differences


@dataclass(eq=False)
class NewtonField:
    """The region is the paths' range in each coordinate, principal axis and feature of the fit, date by date."""

    kind = "newton"
    fits_u_later = True
    surrogate: Surrogate
    dynamics: Dynamics
    functions: dict[int, Function]
    problem: Problem | None  # it keeps the compiled functions alive
    periodic: np.ndarray  # one boolean
    axes: np.ndarray
    ranges: np.ndarray  # date x (low, high) x measure
    dates: np.ndarray  # of the ranges if there are events. Otherwise they are even steps of the clock.
    signature: np.ndarray  # u and z at a point, to recognise the problem on loading: x, u, z
    events: Events | None = None
    walls: Walls | None = None

    @property
    def horizon(self) -> float:
        return self.dynamics.horizon

    @classmethod
    def of(cls, engine: Engine, surrogate: Surrogate, sample: Sample) -> "NewtonField":
        problem, d = engine.problem, engine.dim
        ends = sample.points(-1, RANGED)
        axes = np.zeros((d, 0))
        if 1 < d <= MAX_AXES_DIM and (engine.dynamics.general or not engine.dynamics.diagonal):
            spread = np.where(ends.std(axis=0) > 0, ends.std(axis=0), 1.0)
            axes = np.linalg.eigh(np.cov((ends / spread).T))[1] / spread[:, None]
        periodic = np.array(problem.periodic and not engine.dynamics.geometric.any())
        times, none = np.append(sample.times, problem.horizon), np.empty(0)
        dates, events = times if engine.events.times.size else none, engine.events if problem._dated else None
        field = cls(surrogate, engine.dynamics, engine.functions, problem, periodic, axes, none, dates, none, events)
        field.walls = engine.walls if problem.domain else None

        def extent(date: int) -> tuple[np.ndarray, np.ndarray]:
            measures = field._measures(times[date], sample.states[: RANGED // LANES, date])
            return measures.min(axis=0).min(axis=1), measures.max(axis=0).max(axis=1)

        field.ranges = np.array(engine.map(extent, range(times.size)))
        x = engine.dynamics.to_space(ends[:1])
        field.signature = np.hstack([x, field._values(problem.horizon, x)])[0]
        return field

    def u(self, t: float, x: np.ndarray) -> np.ndarray:
        values = self._dated(t, x) if self.events else self._values(t, x)[:, 0]
        if self.walls and self.walls.absorbing:  # on the wall and beyond it, u is known
            ended = self.depths(x) <= ON_WALL
            values[ended] = self.walls.data(t, self._states(t, x[ended]))
        return values

    def depths(self, x: np.ndarray) -> np.ndarray:
        """Above 0 within the domain, as a share of what is usual on the paths."""
        if not self.walls:
            return np.ones(len(x))
        size = np.abs(self.walls.depths(self.dynamics.to_state(np.vstack([self.reach(0.0), self.reach(self.horizon)]))))
        return np.nan_to_num(self.walls.depths(self._states(0.0, x)) / np.median(size), nan=-1.0)

    @property
    def event_times(self) -> np.ndarray:
        return self.events.times if self.events else np.empty(0)

    def stops(self, t: float, x: np.ndarray) -> np.ndarray:
        """Where the obstacle or an event at t sets the value, whatever going on would bring."""
        if not (self.events and self.events.has_values):
            return np.zeros(len(x), bool)
        t, q = self._snapped(t), self.dynamics.to_state(x)
        after = self._after(self.events, t, q)
        values = self.events.before(self.dynamics, t, q, after + STEP * np.abs(after).max() * np.arange(2))
        return (values[:, 0] == values[:, 1]) & after.any()

    def _after(self, events: Events, date: float, q: np.ndarray) -> np.ndarray:
        """The value of going on from where that date's moves take the states, as a column."""
        moved = self.dynamics.to_space(events.moved(self.dynamics, self.walls, date, q))
        return np.maximum(self._values(date, moved)[:, :1], events.least)

    def _snapped(self, t: float) -> float:
        """The timeline's date on the same side of an event as t, if t lies between the two."""
        for before, after in zip(*around(self.events.times, self.horizon), strict=True) if self.events else []:
            if before < t < after:
                return float(after if t >= (before + after) / 2 - 1e-14 * self.horizon else before)
        return t

    def _dated(self, t: float, x: np.ndarray) -> np.ndarray:
        """The fit rounds off what an event does, so just before one the event itself is asked."""
        events, dynamics, t = self.events, self.dynamics, self._snapped(t)
        assert events is not None
        fitted = np.maximum(self._values(t, x)[:, :1], events.least)
        for date in events.dates[(t < events.dates) & (events.dates < t + BRINK * self.horizon)][:1] if len(x) else []:
            q = dynamics.to_state(x)
            exact = events.before(dynamics, date, q, self._after(events, date, q))
            fitted = exact + (fitted - exact) * (date - t) / (BRINK * self.horizon)
        return np.maximum(fitted[:, 0], call_rows(events.obstacle, t, x)) if events.obstacle.address else fitted[:, 0]

    def z(self, t: float, x: np.ndarray) -> np.ndarray:
        if self.dynamics.general and self.problem is None:
            raise InputError("z needs the diffusion's vol, and a file holds no code. Use Solution.load(path, problem).")
        if self.events and len(x):
            gradients = self.gradient(t, x) * np.where(self.dynamics.geometric, x, 1.0)
            return respond(self.dynamics, t, self.dynamics.to_state(x), gradients)[1]
        return self._values(t, x)[:, 1:]

    def gradient(self, t: float, x: np.ndarray) -> np.ndarray:
        """From z under a diagonal sigma, which has the size of the paths' spread so that differences do too."""
        logs, spread = self.dynamics.geometric, np.ptp(self.ranges[-1], axis=0)[: x.shape[1]] / self.horizon**0.5
        scale, model = np.where(spread > 0, spread, 1.0), self.dynamics.model._replace(full_vol=False)
        if self.events:
            steps = STEP * self.horizon**0.5 * scale * np.where(logs, x, 1.0)
            moves = (steps * unit for unit in np.eye(x.shape[1]))
            return np.column_stack([self._dated(t, x + m) - self._dated(t, x - m) for m in moves]) / (2 * steps)
        apart = Dynamics.complete(model, self.horizon, logs, False, 0 * scale, scale, np.empty((0, 0)), False)
        return self._values(t, x, apart)[:, 1:] / scale / np.where(logs, x, 1.0)

    def iterates_at(self, x: np.ndarray) -> np.ndarray:
        return self.u(0.0, x)[None]  # only the last round is kept

    def covers(self, t: float, x: np.ndarray) -> np.ndarray:
        low, high = self._range(t)
        margin = MARGIN * (high - low) + 1e-9 * np.abs(high)
        measures = to_rows(self._measures(t, to_lanes(self._states(t, x))))[: len(x)]
        inside = self.depths(x) >= -ON_WALL
        return np.all((measures >= low - margin) & (measures <= high + margin), axis=1) & inside

    def reach(self, t: float) -> np.ndarray:
        low, high = self._range(t)[:, : self.dynamics.mu.size]
        return self.dynamics.to_space(np.array([low, (low + high) / 2, high]))

    def _range(self, t: float) -> np.ndarray:
        position = to_clock(np.array(t), self.horizon) * (len(self.ranges) - 1)
        position = np.interp(self._snapped(t), self.dates, np.arange(self.dates.size)) if self.dates.size else position
        date = min(int(position), len(self.ranges) - 2)
        return self.ranges[date] + (position - date) * (self.ranges[date + 1] - self.ranges[date])

    def _states(self, t: float, x: np.ndarray) -> np.ndarray:
        if self.periodic:  # move each point to its image nearest the middle of the paths
            x = x - np.round(x - self._range(t).mean(axis=0)[: x.shape[1]])
        with np.errstate(all="ignore"):
            return self.dynamics.to_state(x)

    def _measures(self, t: float, blocks: np.ndarray) -> np.ndarray:
        parts = [blocks, self.axes.T @ blocks]
        if self._derived:
            parts.append(evaluate_features(self.dynamics, self._derived, t, np.ascontiguousarray(blocks)))
        return np.concatenate(parts, axis=1)

    @cached_property
    def _derived(self) -> Features | None:
        """A profile counts by the feature that it is applied to. A form's range follows from the coordinates'."""
        derived = [replace(f, table=np.empty(0)) for f in self.surrogate.features if f.kind not in UNMEASURED]
        return Features.of(derived, self.dynamics.mu.size, self.functions) if derived else None

    def _values(self, t: float, x: np.ndarray, dynamics: Dynamics | None = None) -> np.ndarray:
        if not len(x):
            return np.empty((0, 1 + x.shape[1]))
        # Without its problem, a diffusion stands in as Brownian motion, which leaves u as it is.
        dynamics = dynamics or self.dynamics._replace(general=self.dynamics.general and self.problem is not None)
        fit = self.surrogate.on(np.array([t]), dynamics, self.functions)
        return to_rows(values_at(dynamics, fit, to_lanes(self._states(t, x))))[: len(x)]

    @property
    def _wall_marks(self) -> np.ndarray:
        """Enough to tell whether another problem has the same walls."""
        if not self.walls:
            return np.empty(0)
        q = self.ranges[-1, :, : self.dynamics.mu.size]
        return np.nan_to_num([self.walls.shape, self.walls.reflecting, *self.walls.depths(q), *self.walls.data(0.0, q)])

    def to_arrays(self) -> dict[str, np.ndarray]:
        surrogate, dynamics = self.surrogate, self.dynamics
        features = Features.of(surrogate.features, dynamics.mu.size, self.functions)
        return {
            **{name: np.asarray(getattr(dynamics, name)) for name in STORED},
            **{name: getattr(features, name) for name in ("kind", "parameter", "vectors", "tables", "starts")},
            "index": features.which,
            **{name: getattr(self, name) for name in ("periodic", "axes", "ranges", "dates", "signature")},
            **({"least": np.array(self.events.least)} if self.events else {}),
            **({"walls": self._wall_marks} if self.walls else {}),
            "knots": surrogate.knots,
            "terms": as_array(surrogate.terms),
            "coefficient": surrogate.coefficient,
            "feature_centre": surrogate.centre,
            "feature_scale": surrogate.scale,
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], problem: Problem | None) -> "NewtonField":
        vectors = iter(arrays["vectors"])
        features = [
            Feature(int(kind), int(index), float(parameter), *(() if kind == COORDINATE else next(vectors)))
            for kind, index, parameter in zip(arrays["kind"], arrays["index"], arrays["parameter"], strict=True)
        ]
        if "tables" in arrays:  # format 1 has none
            features = [
                replace(f, table=arrays["tables"][a:b])
                for f, (a, b) in zip(features, pairwise(arrays["starts"]), strict=True)
            ]
        terms = [tuple((f, degree) for f, degree in term if degree) for term in arrays["terms"].tolist()]
        arrays = {"knots": np.empty(0), "dates": np.empty(0)} | arrays
        frame = arrays["feature_centre"], arrays["feature_scale"]
        surrogate = Surrogate(features, terms, arrays["coefficient"], *frame, knots=arrays["knots"])
        functions: dict[int, Function] = {}
        stored = {name: arrays[name] if arrays[name].ndim else arrays[name].item() for name in STORED}
        stored["geometric"] = np.zeros(arrays["mu"].size, bool) | stored["geometric"]  # format 1 has one for all
        if problem is None:
            none = Function()
            dynamics = Dynamics.complete(Model(none, none, none, none, none, none, False), *stored.values(), False)
        else:
            dynamics, functions = compiled(problem)
            dynamics = dynamics._replace(geometric=stored["geometric"]) if dynamics.local_vol else dynamics
        if any(f.kind == FUNCTION and f.index not in functions for f in features):
            raise InputError(
                "This fit is built on the problem's terminal function or features, and a file holds no code. "
                "Use Solution.load(path, problem), with the problem that was solved."
            )
        if arrays.keys() & {"least", "walls"} and problem is None:
            raise InputError(
                "This solution rests on the problem's events, obstacle or domain, and a file holds no code. "
                "Use Solution.load(path, problem), with the problem that was solved."
            )
        rest: dict[str, Any] = {name: arrays[name] for name in ("periodic", "axes", "ranges", "dates", "signature")}
        field = cls(surrogate, dynamics, functions, problem, **rest)
        if problem is not None and problem._dated:
            field.events = replace(Events.of(problem), least=float(arrays.get("least", -np.inf)))
        if problem is not None and problem.domain:
            field.walls = Walls.of(problem, dynamics.geometric)
        marks, (x, expected) = arrays.get("walls", np.empty(0)), np.split(field.signature, [dynamics.mu.size])
        if problem is not None and not (
            problem.horizon == arrays["horizon"]
            and problem._dated == ("least" in arrays)
            and marks.shape == field._wall_marks.shape
            and np.allclose(marks, field._wall_marks)
            and (field.events is None or np.isin(field.events.dates, field.dates).all())
            and np.allclose(field._values(field.horizon, x[None])[0], expected)
        ):
            raise InputError(
                "The problem given is not the one that was solved: its horizon, its domain or its functions differ."
            )
        return field
