"""A start for control problems whose drift is nearly linear, and whose costs are nearly quadratic.

With little noise the paths are a thin cloud that the control carries far, and a regression on them does not find the
curvature that steers them. Riccati's equation has it everywhere. Like a profile, its solution is only a surrogate.

Here s is the state, less a centre, over its spread; and a quadratic function of v is a matrix between two (1, v).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...paths.clock import grid, splines, to_time
from ...paths.dynamics import respond
from ..surrogate.features import QUADRATIC, Feature
from ..surrogate.function import Surrogate
from ..survey.cloud import FAR, call_rows, reads
from ..survey.survey import Survey

MAX_DIM = 128
STEPS, SPLINES = 64, 24
TIMES = 9  # at which an equation that changes with time is expanded
LINES = 32  # along which third differences must be small beside the second
NEARLY, EXACTLY = 0.5, 1e-6  # how small: the latter if there are profiles, which see beyond the nearest optimum

Rows = Callable[[np.ndarray], np.ndarray]


class Riccati:
    def __init__(self, survey: Survey, centre: np.ndarray) -> None:
        self.survey, self.engine, self.model = survey, survey.engine, survey.engine.dynamics.model
        self.centre, self.spread = centre, survey.landscape.spread
        self.z_size = float(np.std(survey.pilot.ends) or 1.0) / self.engine.problem.horizon**0.5

    @property
    def suits(self) -> bool:
        """Whether g and f are near enough to quadratic about the centre."""
        d, middle = self.engine.dim, self.engine.problem.horizon / 2
        return self._is_quadratic(self._g, d) and self._is_quadratic(partial(self._f, middle, 0.0), 2 * d)

    def solution(self, anyhow: bool = False) -> Surrogate | None:
        """None if the equation is not of that kind, or the solution blows up. `anyhow` is for one that may not suit."""
        engine, nature, d, horizon = self.engine, self.survey.nature, self.engine.dim, self.engine.problem.horizon
        plain = self.survey.steady.vol and not (engine.problem._dated or engine.walls.shape)
        if not (plain and d <= MAX_DIM and nature.curvature < np.inf and not nature.affine):
            return None
        if not (anyhow or self.suits):
            return None
        clock = grid(max(STEPS, self.survey.pilot.steps.size))
        matrices = self._integrate(to_time(clock, horizon))
        if not np.isfinite(matrices).all():
            return None
        fitted = np.tensordot(np.linalg.pinv(splines(clock, SPLINES)), matrices, 1)
        table = np.concatenate([np.tile(self.centre, (SPLINES, 1, 1)), fitted[:, :, 1:] / self.spread], axis=1)
        table[:, 1:] *= np.append(2.0, 1 / self.spread)[:, None]
        form = Surrogate.sum_of([Feature(QUADRATIC, table=table.ravel())], 0.0)
        return replace(form, coefficient=np.column_stack([fitted[:, 0, 0], np.ones(SPLINES)]))

    def _g(self, s: np.ndarray) -> np.ndarray:
        self.engine.work += len(s) * self.engine.call_cost
        return call_rows(self.model.terminal, 0.0, self.engine.dynamics.to_space(self.centre + s * self.spread))

    def _f(self, t: float, y: float, rows: np.ndarray) -> np.ndarray:
        """A row holds s, and then z over its size."""
        self.engine.work += len(rows) * self.engine.call_cost
        s, z = np.split(rows, 2, axis=1)
        x = self.engine.dynamics.to_space(self.centre + s * self.spread)
        return call_rows(self.model.driver, t, x, y, z * self.z_size)

    def _is_quadratic(self, function: Rows, size: int) -> bool:
        starts, steps = np.random.default_rng(0).standard_normal((2, LINES, size))
        values = np.array([function(starts + k * FAR / 2 * steps) for k in range(-1, 3)])
        second, third = (np.abs(np.diff(values, order, axis=0)).mean() for order in (2, 3))
        return bool(
            third <= (EXACTLY if self.survey.lines.features else NEARLY) * second + 1e-9 * np.abs(values).mean()
        )

    def _expanded(self, t: float) -> list[np.ndarray]:
        """The drift of (1, s), as a matrix; sigma^T for s; f at y = 0; and f_y."""
        d, y = self.engine.dim, self.engine.structure.y_typical or 1.0
        units = np.eye(d + 1)[:, 1:]
        drifts = respond(self.engine.dynamics, t, self.centre + units * self.spread, units)[0] / self.spread
        drifts[1:] -= drifts[0]
        loads = respond(self.engine.dynamics, t, self.centre, np.diag(1 / self.spread))[1]
        f = _quadratic(partial(self._f, t, 0.0), 2 * d)
        return [units @ drifts.T, loads.T, f, (self._f(t, y, np.zeros((1, 2 * d))) - f[0, 0]) / y]

    def _integrate(self, times: np.ndarray) -> np.ndarray:
        """u's matrix at each time, by Runge and Kutta's steps back from the horizon."""
        engine, d = self.engine, self.engine.dim
        functions = [user for name, user in engine.problem._functions.items() if name in ("driver", "drift", "vol")]
        count = TIMES if any(reads(user, "t") for user in functions) else 1
        knots = (np.arange(count) + 0.5) / count * times[-1]
        expansions = [self._expanded(t) for t in knots.tolist()]

        def rate(t: float, u: np.ndarray) -> np.ndarray:
            n, late = divmod(float(np.interp(t, knots, np.arange(count))), 1)
            early, later = expansions[int(n)], expansions[int(n) + bool(late)]
            drift, load, f, growth = (a + late * (b - a) if late else a for a, b in zip(early, later, strict=True))
            half_z, carried = load @ u[1:], u @ drift
            rows = np.vstack([np.eye(d + 1), 2 / self.z_size * half_z])
            change = carried + carried.T + rows.T @ f @ rows + growth * u
            change[0, 0] += np.vdot(half_z[:, 1:], load)
            return change

        found = [_quadratic(self._g, d)]
        for t, h in zip(times[:0:-1].tolist(), np.diff(times)[::-1].tolist(), strict=True):
            slopes = [rate(t, found[-1])]
            for share in (0.5, 0.5, 1.0):
                slopes.append(rate(t - share * h, found[-1] + share * h * slopes[-1]))
            found.append(found[-1] + h / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]))
        engine.work += times.size * (1e-4 + 2e-9 * d**3)
        return np.array(found[::-1])


def _quadratic(function: Rows, size: int) -> np.ndarray:
    """Its matrix, from differences of length 1 about 0."""
    units, (i, j) = np.eye(size), np.triu_indices(size, 1)
    here, above, below = function(0 * units[:1])[0], function(units), function(-units)
    matrix = np.diag(np.append(here, (above + below) / 2 - here))
    matrix[0, 1:] = (above - below) / 4
    matrix[i + 1, j + 1] = (function(units[i] + units[j]) - above[i] - above[j] + here) / 2
    return matrix + np.triu(matrix, 1).T
