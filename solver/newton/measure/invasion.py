"""A check for a front that comes from beyond the paths.

Where f pulls y to a point of rest, R forgets g, and the probe sees nothing wrong with a v that rests in the wrong
place. Yet another state, far away at the horizon, may spread to the start, as a reaction front or a shock. So paths
are pushed as far as one can come. If the driver alone carries Y on some of them to another value than y0, the hedge
must bring most of those back: it does when v has the front in its place.
"""

import numpy as np

from ..surrogate.function import Surrogate
from ..survey.cloud import Cloud, call_rows, wall_values
from ..survey.survey import Survey
from ..walk.linear import Limits
from ..walk.sample import Sample, draw_sample

PATHS = 256
LEAST_REACH = 2.5  # standard deviations: the paths themselves go so far
ELSEWHERE = 0.5  # of the range of Y
BALANCED = 0.02  # of the barrier between two states: a front with less to gain stays within the paths' reach
SUPPORT = 4  # strays: fewer say nothing of most


def is_invaded(survey: Survey, surrogate: Surrogate, sample: Sample, y0: float) -> bool:
    engine, nature = survey.engine, survey.nature
    if not (nature.curved_in_y or nature.sweep) or nature.reach < LEAST_REACH:
        return False
    reach = nature.sweep + _pace(survey, y0)
    if reach < LEAST_REACH:
        return False
    rng = engine.rng()
    pushes = survey.directions[rng.integers(len(survey.directions), size=PATHS)] * rng.uniform(-1, 1, (PATHS, 1))
    pushes *= 1 + reach

    def strays(v: Surrogate, limits: Limits) -> Sample:
        return draw_sample(engine, v, PATHS, sample.level, 1, scatter=0.0, limits=limits, pushes=pushes)

    alone = strays(Surrogate.constant(y0), Limits())
    values = np.concatenate([alone.target[0], alone.ends, [y0]])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    distance = ELSEWHERE * max(high - y0, y0 - low)
    count = np.sum(np.abs(alone.target[0] - y0) > distance)
    if count < SUPPORT or not distance > 0:
        return False
    return bool(np.sum(~(np.abs(strays(surrogate, Limits(low, high)).target[0] - y0) <= distance)) > count / 2)


def _pace(survey: Survey, y0: float, count: int = 32) -> float:
    """How far a reaction front can come into the state y0, in standard deviations.

    It moves only from a state of higher potential, the integral of f (Maxwell's rule), and no faster than the
    steepest secant of f from y0 allows (Kolmogorov, Petrovsky and Piskunov).
    """
    engine, cloud = survey.engine, Cloud.of(survey.engine, survey.pilot, count)
    ends = call_rows(engine.dynamics.model.terminal, 0.0, Cloud.of(engine, survey.pilot, 1024).x)
    ends = np.append(ends, wall_values(engine, survey.pilot.points(-1)))
    width = 2 * max(np.nanmax(np.abs(np.append(ends, survey.pilot.ends) - y0)), abs(y0))
    steps, steepest = width * np.linspace(0, 1, 129), 0.0
    for side in (steps, -steps):
        f = np.array(
            [call_rows(engine.dynamics.model.driver, cloud.t, cloud.x, y0 + step, 0 * cloud.x) for step in side]
        )
        f = np.nan_to_num(f - f[0], posinf=0.0, neginf=0.0)
        potential = np.cumsum(f[1:] + f[:-1], axis=0) * side[1]
        barrier = -np.minimum.accumulate(np.minimum(potential, 0.0), axis=0)
        moves = np.any(potential > BALANCED * barrier, axis=0)
        steepest = max(steepest, float(np.max(f[1:, moves] / side[1:, None], initial=0.0)))
    return (2 * min(steepest * engine.problem.horizon, survey.nature.growth)) ** 0.5
