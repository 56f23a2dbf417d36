"""Profiles: the solutions of the equation along its lines, on ever finer grids. They start Newton's iteration.

A profile resolves what polynomials cannot: a sharp front, or the layer around a jump. It is only ever a surrogate,
whose errors are measured in the full dimension like those of any other.
"""

from dataclasses import replace

import numpy as np

from ...paths.clock import splines, to_clock
from ...paths.dynamics import respond
from ..surrogate.features import NORM, SPREAD, Feature, Features
from ..surrogate.function import Surrogate
from ..surrogate.jets import line_at
from ..surrogate.tables import profile_table
from ..survey.candidates import slope_of
from ..survey.cloud import call_rows
from ..survey.survey import Survey
from ..walk.engine import Engine
from ..walk.sample import draw_sample
from .line import CALLS, OPEN, SLOPE, VALUE, Nodes, solve_line
from .stops import stops_of

NODES, STEPS = 96, 32  # at first. Each pass doubles both.
PARTIAL = 0.5  # of both, for the terms of a sum that leaves part of the equation out: that is the larger error
MAX_NODES, MAX_STEPS = 1536, 1024
SCOUTS, DATES, QUANTILES = 128, 16, 24
REACH = 8.0  # standard deviations that the nodes cover, before the driver's own reach
FINEST, WIDENING = 1e-4, 0.15  # the spacing at a jump, as a share of the spread; how it grows with the distance
MAX_JUMPS = 8
STEEP_SHARE = 0.5  # of the nodes, if the driver makes fronts
STEERED_REACH = 2.0
STAKES_FLOOR = 1e-6
SHARED_SPLINES = 16
VARIANTS, SPREADS = 4, (1 / 32, 16.0)  # of a profile, and the limits of their variances over its own
NEAR, FRONT_SHARE = 2.0, 0.05  # a front within so many spreads of the start must agree to a fifth of its height
AGREEMENT = 0.3  # two passes must agree to this times the root of the tolerance: the fit's error counts squared


class Profile:
    """The line is the curve origin + alpha * direction. `feature` has the latest solution as its table."""

    def __init__(self, survey: Survey, line: Feature, origin: np.ndarray, direction: np.ndarray) -> None:
        self.survey, self.engine, self.line = survey, survey.engine, line
        self.origin, self.direction = origin, direction
        self._packed = Features.of([line], self.engine.dim, {})
        steps = np.sinh(np.linspace(0 if line.kind == SPREAD else -8, 8, 257))
        values = self._s(self._states(steps))
        kept = np.isfinite(values) & np.append(True, np.diff(values) > 0)
        self._chart = values[kept], steps[kept]
        self._spread = float(np.std(self._s(survey.pilot.points(-1))))
        jumps = survey.landscape.jumps
        self._jumps = self._s(jumps) if len(jumps) and len(survey.lines.features) == 1 else np.empty(0)
        start = self._s(self.engine.dynamics.to_state(self.engine.problem.forward.x0)[None])
        self._stops = stops_of(survey, line, self._states, self._chart[1], float(np.interp(start[0], *self._chart)))
        self._walls = np.array([self._s(stop.q[None])[0] if stop else np.nan for stop in self._stops])
        if survey.landscape.cornered:
            self._jumps = np.append(self._jumps, self._walls[np.isfinite(self._walls)])
        self.passes, self.change, self._level = 0, np.inf, survey.pilot.level
        self.level = 0  # of the latest solution's times
        self._range = self._stakes = np.empty(0)
        self._grid: Nodes
        self._visits: tuple[np.ndarray, np.ndarray] | None = None
        self._solution: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self.feature: Feature | None = None

    @property
    def next_cost(self) -> float:
        """The work of another pass, or infinity if there is none."""
        nodes, steps = self._sizes()
        ready = NODES << self.passes <= 2 * MAX_NODES and self._chart[0].size > 2 and self._spread > 0
        forward = self.engine.dynamics.general * (1 + self.engine.dim * self.engine.dynamics.model.full_vol)
        steps = max(steps, self.engine.events.times.size << self.passes + 2)
        return 1e-3 + nodes * steps * (3e-8 + (CALLS + 4 * forward) * self.engine.call_cost) if ready else np.inf

    @property
    def converged(self) -> bool:
        return self.change <= AGREEMENT * min(self.engine.aim.rtol or 1.0, 1e-3) ** 0.5

    def converge(self, budget: float) -> None:
        """Refine until two passes agree."""
        stop = self.engine.work + budget
        while not self.converged and self.engine.work + self.next_cost <= stop:
            self.refine()

    def refine(self) -> None:
        engine, (count, steps) = self.engine, self._sizes()
        engine.work += self.next_cost
        self.passes += 1
        if self._visits is None or engine.structure.uses_z:  # else the profile does not move the paths
            self._visits = self._scout()
        dates, visited = self._visits
        if not np.ptp(self._range) > 0:
            return
        nodes = self._nodes(visited, count)
        q, walled = self._place(nodes), nodes[[0, -1]] == self._walls
        for end, stop in zip((0, -1), self._stops, strict=True):
            q[end] = stop.q if stop and walled[end] else q[end]
        s, first = np.unique(self._s(q), return_index=True)
        self.level = max(engine.timeline.level_with(steps), 1 + self.passes * bool(engine.events.times.size))
        q, times = q[first], engine.timeline.grid(self.level).times
        g = call_rows(engine.dynamics.model.terminal, 0.0, engine.dynamics.to_space(q))
        ends, data = np.where(walled, SLOPE if engine.walls.reflecting else VALUE, OPEN), np.zeros((times.size, 2))
        for end, stop in enumerate(self._stops):
            if stop and walled[end]:
                data[:, end] = stop.factor * engine.walls.data(times, np.tile(stop.q, (times.size, 1)))
        self._grid = Nodes(q, s, g, times, ends, data)
        found = solve_line(engine, self._packed, self._grid) if s.size > 3 else None
        if found is None:
            # What a coarser grid gave is then not to be believed: it may have stepped over a blow-up.
            self.feature, self._solution, self.change = None, None, np.inf
            return
        u, self._stakes = found
        if self._jumps.size:  # between the last two times, a share of the jump itself would make a spike in z
            brinks = np.append(np.searchsorted(times, engine.events.dates) - 1, -1)
            if engine.events.obstacle.address:  # an exercise rule needs the rows before events as they are
                brinks = brinks[-1:]
            u[brinks] = u[brinks - 1]
        self.feature = replace(self.line, table=profile_table(times, s, u))
        if self._solution:
            self.change = max(
                self._change(t, row, times, s, u) for t, row in zip(dates[::4], visited[::4], strict=False)
            )
            self.change = max(self.change, FRONT_SHARE * self._front_change(visited[0], s, u[0]))
        self._solution = times, s, u

    def guide(self) -> np.ndarray:
        """The log of the stakes, as a table. A floor keeps some paths everywhere, in case the profile is wrong."""
        s, times = self._grid.s, self._grid.times
        stakes = np.abs(np.nan_to_num(self._stakes[:-1], posinf=0.0, neginf=0.0))
        logs = np.log(stakes + STAKES_FLOOR * stakes.max(axis=1, keepdims=True) + 1e-300)
        return profile_table(times, s, np.vstack([logs, logs[-1]]))

    def variants(self) -> list[Feature]:
        """The profile under less and more noise. Products with the other features blend them where it varies."""
        engine, s, times = self.engine, self._grid.s, self._grid.times
        pilot, middle = self.survey.pilot, engine.problem.horizon / 2
        points = np.vstack([self.origin, pilot.points(len(pilot.times) // 2)])
        loads = respond(engine.dynamics, middle, points, slope_of(self.line, points, self.survey.landscape.logs))[1]
        ratios = np.sum(loads[1:] ** 2, axis=1) / np.sum(loads[0] ** 2)
        ends = np.clip(np.nan_to_num(np.quantile(ratios, [0.01, 0.99]), nan=1.0), *SPREADS)
        spreads = np.geomspace(ends[0], ends[1], VARIANTS * (1 + self.survey.decides) * bool(ends[1] > 1.1 * ends[0]))
        found = (solve_line(engine, self._packed, self._grid, k) for k in spreads.tolist())
        engine.work += len(spreads) * s.size * times.size * CALLS * 2 * engine.call_cost
        return [replace(self.line, table=profile_table(times, s, u[0])) for u in found if u is not None]

    def _sizes(self) -> tuple[int, int]:
        share = 1.0 if self.survey.lines.whole or len(self.survey.lines.features) == 1 else PARTIAL
        # An implicit step must not outrun growth.
        steps = max(share * STEPS, 2 * self.survey.nature.growth) * 2**self.passes
        return min(int(share * NODES) << self.passes, MAX_NODES), int(min(steps, MAX_STEPS))

    def _states(self, alpha: np.ndarray) -> np.ndarray:
        q, floors = self.origin + alpha[:, None] * self.direction, self.engine.dynamics.floors
        q[:, floors] = np.maximum(q[:, floors], 0.0)
        return q

    def _s(self, q: np.ndarray) -> np.ndarray:
        return line_at(self.engine.dynamics, self._packed, q)

    def _place(self, s: np.ndarray) -> np.ndarray:
        """The states on the line at which the feature is s."""
        aim = s
        for _ in range(4):
            q = self._states(np.interp(aim, *self._chart))
            aim = aim + s - self._s(q)
        return q

    def _scout(self) -> tuple[np.ndarray, np.ndarray]:
        """Push paths along the line, under the last profile. Return their dates, and s by date and by push."""
        engine, survey = self.engine, self.survey
        reach = REACH + max(survey.nature.reach, survey.rival.distance)
        typical = self._states(np.ones(1))
        load = respond(
            engine.dynamics, engine.problem.horizon / 2, typical, slope_of(self.line, typical, survey.landscape.logs)
        )[1]
        pushes = np.linspace(-reach, reach, SCOUTS)[:, None] * np.nan_to_num(load / np.linalg.norm(load))
        surrogate = Surrogate.sum_of(
            [self.feature] if self.feature else [], 0.0 if self.feature else engine.structure.y_typical
        )
        while True:
            sample = draw_sample(engine, surrogate, SCOUTS, self._level, DATES, pushes=pushes)
            if sample.stable or self._level >= engine.timeline.level_with(MAX_STEPS):
                break
            self._level += 1
        s = self._s(sample.states.transpose(1, 0, 3, 2).reshape(-1, engine.dim)).reshape(DATES + 1, SCOUTS)
        if sample.stable or not self._range.size:
            found = np.append(s[np.isfinite(s)], self._range)
            self._range = np.clip([found.min(), found.max()], *self._chart[0][[0, -1]])
        return sample.times, np.clip(np.nan_to_num(s), *self._range)

    def _nodes(self, visited: np.ndarray, count: int) -> np.ndarray:
        """Dense where the paths go, and ever denser towards a jump."""
        low, high = self._range
        if self.line.kind in (SPREAD, NORM):  # a push moves a radius little in high dimension
            low, high = low / 2, min(high + (high - low) / 4, self._chart[0][-1])
        width = high - low  # the nodes go on to a wall that is near
        low = self._walls[0] if self._walls[0] > low - width else low
        high = self._walls[1] if self._walls[1] < high + width else high
        marks = np.quantile(visited, np.linspace(0, 1, QUANTILES + 1))
        jumps = self._jumps[np.unique(np.rint(self._jumps / (FINEST * self._spread)), return_index=True)[1]]
        jumps = jumps[(low <= jumps) & (jumps <= high)] if jumps.size <= MAX_JUMPS else jumps[:0]
        near = self._spread * FINEST * np.sinh(np.linspace(-12, 12, 193))
        s = np.unique(
            np.clip(
                np.concatenate(
                    [
                        np.linspace(low, high, 257),
                        marks,
                        self._solution[1] if self._solution else [],
                        *(j + near for j in jumps),
                    ]
                ),
                low,
                high,
            )
        )
        share = np.interp(s, marks, np.linspace(0, 1, QUANTILES + 1))
        place = count * (0.75 * share + 0.25 * (s - low) / (high - low))
        if self._solution:  # and where u is steep at some time, beside its range then
            _, old, u = self._solution
            steep = np.append(
                0.0, np.cumsum(np.max(np.abs(np.diff(u)) / (np.ptp(u, axis=1)[:, None] + 1e-300), axis=0))
            )
            share = STEEP_SHARE * min(self.survey.nature.reach / REACH, 1.0)
            place = (1 - share) * place + share * count * np.interp(s, old, steep) / (steep[-1] + 1e-300)
        for jump in jumps:
            place += np.arcsinh((s - jump) / (FINEST * self._spread)) / WIDENING * (count / NODES) ** 0.5
        return np.interp(np.linspace(place[0], place[-1], int(place[-1] - place[0]) + 1), place, s)

    def _change(self, t: float, visited: np.ndarray, *solution: np.ndarray) -> float:
        """How far the new solution is from the last, on the least pushed paths, relative to its size there."""
        points = visited[3 * SCOUTS // 8 : 5 * SCOUTS // 8]
        assert self._solution is not None

        def at(times: np.ndarray, s: np.ndarray, u: np.ndarray) -> np.ndarray:
            n, late = divmod(float(np.interp(t, times, np.arange(times.size))), 1)
            return np.interp(points, s, (1 - late) * u[int(n)] + late * u[int(n) + 1])

        new = at(*solution)
        return float(np.abs(new - at(*self._solution)).mean() / (np.abs(new).mean() + 1e-300))

    def _front_change(self, starts: np.ndarray, s: np.ndarray, u: np.ndarray) -> float:
        """Two passes may agree on a plateau, though a finer one would move its edge past the start."""
        assert self._solution is not None
        _, old_s, old = self._solution
        near = (np.abs(s - np.median(starts)) < NEAR * self._spread) & (old_s[0] < s) & (s < old_s[-1])
        if self.survey.nature.reach < NEAR or not near.any():
            return 0.0
        return float(np.abs(u - np.interp(s, old_s, old[0]))[near].max() / (np.abs(u[near]).max() + 1e-300))


def profiles_of(survey: Survey) -> list[Profile]:
    engine, lines, landscape = survey.engine, survey.lines.features, survey.landscape
    centre = survey.pilot.points(len(survey.pilot.times) // 2).mean(axis=0)
    if len(lines) != 1:  # each line leaves the others' features as they are
        duals = np.linalg.pinv(np.reshape([line.weights * landscape.spread for line in lines], (-1, engine.dim))).T
        return [Profile(survey, line, centre, dual * landscape.spread) for line, dual in zip(lines, duals, strict=True)]
    (line,) = lines
    if line.kind == SPREAD:
        return [Profile(survey, line, np.asarray(line.origin), survey.pilot.points(-1, 1)[0] - line.origin)]
    direction = slope_of(line, centre, landscape.logs) * landscape.spread
    gradient, times = slope_of(line, centre, landscape.logs)[None], engine.timeline.grid(1).times[:-1]
    if engine.dim > 1 and not any(respond(engine.dynamics, t, centre, gradient)[1].any() for t in times):
        return []  # a feature without noise is moved by the others, which a line leaves out
    return [Profile(survey, line, centre, direction / np.linalg.norm(direction) * landscape.spread)]


def _shared(engine: Engine, origin: np.ndarray, level: int) -> np.ndarray:
    """The splines of u if g were everywhere as at the origin, by the midpoint rule."""
    model, x, times = engine.dynamics.model, engine.dynamics.to_space(origin[None]), engine.timeline.grid(level).times
    y = np.tile(call_rows(model.terminal, 0.0, x), times.size)
    for n in reversed(range(times.size - 1)):
        h, t = times[n + 1] - times[n], (times[n] + times[n + 1]) / 2
        half = y[n + 1] + h / 2 * call_rows(model.driver, t, x, y[n + 1], 0 * x)
        y[n] = y[n + 1] + h * call_rows(model.driver, t, x, half, 0 * x)[0]
    return np.linalg.pinv(splines(to_clock(times, times[-1]), SHARED_SPLINES)) @ y


def summed(survey: Survey, profiles: list[Profile]) -> Surrogate | None:
    """The sum of the profiles, if all were found. What each holds of their common origin must count once."""
    features = [profile.feature for profile in profiles if profile.feature]
    if not features or len(features) < len(profiles):
        return None
    total = Surrogate.sum_of(features, 0.0)
    if len(features) > 1:
        coefficient = np.ones((SHARED_SPLINES, len(features) + 1))
        coefficient[:, 0] = (1 - len(features)) * _shared(survey.engine, profiles[0].origin, profiles[0].level)
        total = replace(total, coefficient=coefficient)
    sharp = survey.nature.reach > STEERED_REACH
    return (
        replace(total, guide=profiles[0].guide())
        if sharp and len(profiles) == 1 and not survey.nature.affine
        else total
    )
