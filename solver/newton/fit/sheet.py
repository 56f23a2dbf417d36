"""An equation in two coordinates, solved by finite differences. Like a profile, this is only ever a surrogate.

The steps are Hundsdorfer and Verwer's: implicit along each coordinate in turn, and explicit in the mixed derivative and
the driver. Differences are central, with just enough added diffusion to keep each direction monotone.
"""

import numpy as np
from scipy.linalg import lapack

from ...paths.dynamics import respond
from ...paths.lanes import to_lanes, to_rows
from ..surrogate.features import SHEET, Feature, Features
from ..surrogate.function import Surrogate
from ..surrogate.jets import evaluate_features
from ..surrogate.tables import Axis, sheet_table
from ..survey.cloud import call_rows, reads
from ..survey.survey import Survey
from ..walk.sample import draw_sample

NODES, STEPS = 48, 32  # at first. Each pass doubles the steps, and the first few add half to the nodes.
WIDER, PASSES = 2, 5
KINKED = 3  # times the nodes, along a coordinate in which g has a kink
STORED = 128  # times, about
SCOUTS, REACH = 512, 5.0  # the nodes cover paths that are pushed by up to so many standard deviations
NARROW = 1 / 16  # of the spread: the width over which nodes crowd, at a kink or a floor
IMPLICIT = 0.5 + 3**0.5 / 6
NODE_COST = 2.5e-7  # for each step


class Sheet:
    """`feature` has the latest solution as its table, or is None if that failed."""

    def __init__(self, survey: Survey) -> None:
        self.engine, self._pilot, self.passes, self.level = survey.engine, survey.pilot, 0, 0
        self.feature: Feature | None = None
        self._spans: list[tuple[float, float, float, float, int]] = []

    @property
    def next_cost(self) -> float:
        if self.passes == PASSES:
            return np.inf
        steps = self.engine.timeline.grid(self._next_level).times.size
        return steps * (5e-4 + NODE_COST * KINKED * (NODES * 1.5 ** min(self.passes, WIDER)) ** 2)

    @property
    def _next_level(self) -> int:
        return max(self.engine.timeline.level_with(STEPS), 1) + self.passes

    def refine(self) -> None:
        engine, self._spans = self.engine, self._spans or self._survey()
        engine.work += self.next_cost
        first, second = (Axis.over(*span[:4], int(span[4] * 1.5 ** min(self.passes, WIDER))) for span in self._spans)
        self.level, self.passes = self._next_level, self.passes + 1
        times = engine.timeline.grid(self.level).times
        stored = engine.timeline.grid(min(self.level, max(engine.timeline.level_with(STORED), 1))).times
        kept = np.abs(times - stored[:, None]).argmin(axis=1)
        values = _Grid(self, (first, second)).march(times, kept)
        finite = np.isfinite(values).all()
        self.feature = Feature(SHEET, table=sheet_table(times[kept], (first, second), values)) if finite else None

    def _survey(self) -> list[tuple[float, float, float, float, int]]:
        """For each coordinate: the range, where nodes crowd and how narrowly, and their number at first."""
        engine, ends, rng = self.engine, self._pilot.points(-1), self.engine.rng()
        pushes = rng.uniform(-REACH, REACH, (SCOUTS, 2))
        still = Surrogate.constant(engine.structure.y_typical)
        visited, spans = draw_sample(engine, still, SCOUTS, self._pilot.level, 8, pushes=pushes).states, []
        for i, (centre, spread) in enumerate(zip(np.median(ends, axis=0), ends.std(axis=0), strict=True)):
            low, high = np.quantile(np.nan_to_num(visited[:, :, i], nan=centre), [0.001, 0.999])
            line = np.tile(np.median(ends, axis=0), (1025, 1))
            line[:, i] = np.linspace(ends[:, i].min(), ends[:, i].max(), len(line))
            bends = np.abs(np.diff(call_rows(engine.dynamics.model.terminal, 0.0, engine.dynamics.to_space(line)), 2))
            for bound, sign in engine.walls.faces[engine.walls.axes == i]:  # the nodes go on to a wall that is near
                low = bound if sign > 0 and bound > 2 * low - high else low
                high = bound if sign < 0 and bound < 2 * high - low else high
            if i in engine.dynamics.floors:
                low = max(low, 0.0) if low in engine.walls.faces[engine.walls.axes == i, 0] else 0.0
                spans.append((low, high, low, NARROW * ends[:, i].mean(), NODES))
            elif bends.max() > 0.1 * bends.sum() > 0:
                spans.append((low, high, line[1 + bends.argmax(), i], NARROW * spread, KINKED * NODES))
            else:
                spans.append((low, high, centre, spread, KINKED * NODES if i in engine.walls.axes else NODES * 3 // 2))
        return spans


class _Grid:
    def __init__(self, sheet: Sheet, axes: tuple[Axis, Axis]) -> None:
        self.engine, self.axes, self.nodes = sheet.engine, axes, [axis.nodes for axis in axes]
        self.shape = axes[0].size, axes[1].size
        self.q = np.stack(np.meshgrid(*self.nodes, indexing="ij"), axis=2).reshape(-1, 2)
        self.x = self.engine.dynamics.to_space(self.q)
        walls, index = self.engine.walls, np.arange(len(self.q)).reshape(self.shape)
        # For each face that the nodes reach: its coordinate, which end it is, and its nodes.
        self.faces = [
            (i, end, np.take(index, end, axis=i))
            for i, (bound, sign) in zip(walls.axes.tolist(), walls.faces, strict=True)
            if abs(self.nodes[i][end := -int(sign < 0)] - bound) < 1e-9 * np.ptp(self.nodes[i])
        ]
        self.fixed = np.isin(index, np.concatenate([index[0, :0], *(face[2] for face in self.faces)])) & walls.absorbing

    def march(self, times: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Return the value of going on, at the dates that are kept."""
        engine, events, functions = self.engine, self.engine.events, self.engine.problem._functions
        timed = any(reads(functions[name], "t") for name in ("drift", "vol") if name in functions)
        values = np.empty((kept.size, *self.shape))
        held = values[-1] = u = call_rows(engine.dynamics.model.terminal, 0.0, self.x).reshape(self.shape)
        for n in range(times.size - 2, -1, -1):
            middle = (times[n] + times[n + 1]) / 2
            if timed or n == times.size - 2:
                self._read_coefficients(middle)
            u = (
                self._before(times[n + 1], u)
                if times[n + 1] in events.dates
                else self._step(middle, times[n + 1] - times[n], self._with_walls(middle, held))
            )
            u = self._with_walls(times[n], u)
            held = values[kept == n] = u
            if events.obstacle.address:
                held = np.maximum(u, call_rows(events.obstacle, times[n], self.x).reshape(self.shape))
        return values

    def _with_walls(self, t: float, u: np.ndarray) -> np.ndarray:
        if self.fixed.any():
            u = u.copy()
            u[self.fixed] = self.engine.walls.data(t, self.q[self.fixed.ravel()])
        return u

    def _before(self, date: float, u: np.ndarray) -> np.ndarray:
        dynamics, events = self.engine.dynamics, self.engine.events
        table = sheet_table(np.array([0.0, 1.0]), self.axes, np.array([u, u]))
        moved = to_lanes(events.moved(dynamics, self.engine.walls, date, self.q))
        after = to_rows(evaluate_features(dynamics, Features.of([Feature(SHEET, table=table)], 2, {}), 0.0, moved))
        return events.before(dynamics, date, self.q, after[: u.size]).reshape(self.shape)

    def _read_coefficients(self, t: float) -> None:
        """Find sigma's rows, and for each direction three diagonals, with that direction as the last axis."""
        (drift, first), (_, second) = (
            respond(self.engine.dynamics, t, self.q, unit + 0 * self.q) for unit in np.eye(2)
        )
        self.rows, self.mixed, self.bands = (first, second), np.sum(first * second, axis=1).reshape(self.shape), []
        self.inflows: list[tuple[np.ndarray, np.ndarray]] = []  # the nodes of a face, and what its flux adds to them
        self.mixed[[0, -1]] = self.mixed[:, [0, -1]] = 0.0
        for i, nodes in enumerate(self.nodes):
            b, a = (
                np.moveaxis(c.reshape(self.shape), i, 1) for c in (drift[:, i], np.sum(self.rows[i] ** 2, axis=1) / 2)
            )
            before, after, bands = np.diff(nodes)[:-1], np.diff(nodes)[1:], np.zeros((3, *b.shape))
            inside, diffusion = b[:, 1:-1], a
            a = 2 * np.maximum(a[:, 1:-1], np.maximum(inside * after, -inside * before) / 2)
            bands[0, :, 1:-1] = (a - inside * after) / (before * (before + after))
            bands[2, :, 1:-1] = (a + inside * before) / (after * (before + after))
            bands[2, :, 0], bands[0, :, -1] = np.maximum(b[:, 0], 0) / before[0], np.maximum(-b[:, -1], 0) / after[-1]
            for _, end, face in (face for face in self.faces if face[0] == i and self.engine.walls.reflecting):
                width, outward = abs(nodes[end] - nodes[1 + 3 * end]), -1 - 2 * end
                bands[2 + 2 * end, :, end] = 2 * diffusion[:, end] / width**2
                size = self.x[face, i] if self.engine.dynamics.geometric[i] else 1.0
                self.inflows.append((face, size * (2 * diffusion[:, end] / width + outward * b[:, end])))
            bands *= ~np.moveaxis(self.fixed, i, 1)
            bands[1] = -bands[0] - bands[2]
            self.bands.append(bands.reshape(3, -1))

    def _rates(self, t: float, u: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return -du/dt, and the part of it along each direction."""
        slopes, parts = np.gradient(u, *self.nodes), []
        for i, (below, middle, above) in enumerate(self.bands):
            turned = np.moveaxis(u, i, 1)
            flat = turned.ravel()
            rate = middle * flat + below * np.roll(flat, 1) + above * np.roll(flat, -1)
            parts.append(np.moveaxis(rate.reshape(turned.shape), 1, i))
        z = sum(slope.reshape(-1, 1) * row for slope, row in zip(slopes, self.rows, strict=True))
        f = call_rows(self.engine.dynamics.model.driver, t, self.x, u.ravel(), np.asarray(z))
        for face, factor in self.inflows:
            f[face] += factor * self.engine.walls.data(t, self.q[face])
        f = np.where(self.fixed, 0.0, f.reshape(self.shape))
        return parts[0] + parts[1] + f + self.mixed * np.gradient(slopes[0], self.nodes[1], axis=1), parts

    def _step(self, t: float, h: float, u: np.ndarray) -> np.ndarray:
        size = IMPLICIT * h
        factors = [lapack.dgttrf(-size * b[1:], 1 - size * m, -size * a[:-1])[:-1] for b, m, a in self.bands]

        def corrected(guess: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
            for i, factor in enumerate(factors):
                right = np.moveaxis(guess - size * parts[i], i, 1)
                guess = np.moveaxis(lapack.dgttrs(*factor, right.ravel())[0].reshape(right.shape), 1, i)
            return guess

        rate, parts = self._rates(t, u)
        later, parts = self._rates(t, corrected(u + h * rate, parts))
        return corrected(u + h * (rate + later) / 2, parts)
