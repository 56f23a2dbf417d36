"""The first paths, which are those of the forward process alone, and the faults that they show."""

import warnings
from typing import NamedTuple

import numpy as np

from ...compiling.function import Point
from ...paths.dynamics import respond
from ..surrogate.function import Surrogate
from ..walk.engine import Engine
from ..walk.sample import Sample, draw_sample
from .cloud import Cloud, call_rows, wall_points
from .walled import heed_walls

PATHS, STEPS, MAX_STEPS = 512, 16, 4096
MAX_WALLED_STEPS = 1024


class Diverged(Exception):
    """No finite estimate could be had."""


def draw_pilot(engine: Engine) -> Sample:
    """On the first grid that is fine enough for the drift and the walls. The driver does not act."""
    steps = max(STEPS, min(2 * engine.problem.horizon / engine.span, MAX_WALLED_STEPS))
    for level in range(max(engine.timeline.level_with(steps), 1), engine.timeline.level_with(MAX_STEPS) + 1):
        sample = draw_sample(engine, Surrogate.constant(0.0), PATHS, level, STEPS, scatter=0.0)
        if sample.usable and np.isfinite(sample.states).all():
            if heed_walls(engine, sample) or sample.steps.size >= MAX_WALLED_STEPS or engine.left < 0:
                return sample
            continue
        blame(engine, sample, 0.0, ("drift", "vol", "terminal"))
        if engine.left < 0:
            break
    raise Diverged("The forward paths or the terminal values overflow.")


def blame(engine: Engine, sample: Sample, y: float, names: tuple[str, ...]) -> None:
    """Raise InputError if one of these functions gives NaN on a path that went wrong."""
    broken = ~np.isfinite(sample.target[0] + sample.points(-1).sum(axis=1))
    functions, times = engine.problem._functions, [*sample.times, engine.problem.horizon]
    for path in np.flatnonzero(broken)[:8]:
        for date, t in enumerate(times):
            x = engine.dynamics.to_space(sample.points(date, path + 1)[path])
            if not np.abs(x).max() < 1e30:  # the path itself blew up: that is divergence
                break
            for name in names:
                if name in functions and (name == "terminal") == (date == len(sample.times)):
                    functions[name].finite(Point(float(t), x, y, np.zeros(engine.dim)))
            _blame_events(engine, float(t), float(times[min(date + 1, len(times) - 1)]), x, y)
    for name in {"boundary.value", "boundary.flux"} & functions.keys() if broken.any() else ():
        for t, q in zip(np.resize(times, 64), wall_points(engine, np.nan_to_num(sample.points(-1))), strict=False):
            functions[name].finite(Point(float(t), engine.dynamics.to_space(q), y, np.zeros(engine.dim)))


def _blame_events(engine: Engine, start: float, end: float, x: np.ndarray, y: float) -> None:
    """Try the obstacle at a point, and the events that come before the next one."""
    functions, point = engine.problem._functions, Point(start, x, y, np.zeros(engine.dim))
    if "obstacle" in functions:
        functions["obstacle"].finite(point)
    for k, event in enumerate(engine.problem.events):
        for t in event.times[(start < event.times) & (event.times <= end)][:1].tolist():
            for name in (f"events[{k}].move", f"events[{k}].value"):
                if name in functions:
                    functions[name].finite(point._replace(t=t))


def warn_of_silent_noise(engine: Engine, sample: Sample, count: int = 64) -> None:
    """Warn if the driver reads a component of z that is always 0."""
    if not (engine.dynamics.general and engine.structure.uses_z):
        return
    cloud, silent = Cloud.of(engine, sample, count), np.ones(engine.dim, bool)
    for t in engine.timeline.grid(sample.level).times[:-1]:
        silent &= ~respond(engine.dynamics, t, cloud.q, cloud.z)[1].any(axis=0)
        if not silent.any():
            return

    def f(z: np.ndarray) -> np.ndarray:
        return np.nan_to_num(call_rows(engine.dynamics.model.driver, cloud.t, cloud.x, cloud.y, z))

    index = np.arange(engine.dim)
    read = [i for i in np.flatnonzero(silent) if np.any(f(cloud.z * (~silent | (index == i))) != f(cloud.z * ~silent))]
    if read:
        names = ", ".join(f"z[{i}]" for i in read[:4]) + ", ..." * (len(read) > 4)
        text = (
            f"reads {names}, which is always 0: z is sigma^T grad u, and that coordinate has no noise. If you meant "
            "grad u, move a term that is linear in it into the drift, or give the coordinate a little noise and divide "
            "z by it."
        )
        warnings.warn(str(engine.problem._functions["driver"].error(text)), stacklevel=2)


class Steadiness(NamedTuple):
    drift: bool  # it does not vary with the state
    vol: bool  # nor does sigma
    fixed: bool  # nor does sigma vary with time, within a piece of the timeline


def steadiness(engine: Engine, sample: Sample, count: int = 64) -> Steadiness:
    found = np.ones(3, bool)
    if engine.dynamics.general:
        cloud, times = Cloud.of(engine, sample, count), engine.timeline.grid(1).times
        vector = np.tile(cloud.z[0], (count, 1))
        for piece in np.split(times, np.searchsorted(times, engine.timeline.ends[1:]))[:-1]:
            drifts, loads = zip(*(respond(engine.dynamics, t, cloud.q, vector) for t in piece[[0, -1]]), strict=True)
            found &= [all(map(_same, drifts)), all(map(_same, loads)), _same(np.vstack(loads))]
    return Steadiness(*found.tolist())


def _same(rows: np.ndarray) -> bool:
    return bool(np.abs(rows - rows[0]).max() <= 1e-9 * np.abs(rows[0]).max())
