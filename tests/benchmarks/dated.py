"""A second route for equations with events or an obstacle. It reads the `Problem`, in all its dimensions."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from sparse_bsde.solver import GeometricBrownian
from tests.benchmarks.routes import closed_over, coefficients

SAMPLES = 16  # in a cell, for its mean


def before(events, t, x, after):
    """u(t-, x), as `Event` defines it: the path meets the events in the order of the list."""
    if not events:
        return after(x)
    first, *rest = events
    y = before(rest, t, first.move(t, x) if first.move else x, after)
    return first.value(t, x, y) if first.value else y


def by_a_lattice(problem, h=0.1, reach=5.5, samples=SAMPLES):
    """For u that varies along one direction: a trinomial lattice, with the mean over each cell at g and at dates."""
    forward, horizon, geometric = problem.forward, problem.horizon, isinstance(problem.forward, GeometricBrownian)
    normal = closed_over(problem.terminal, "weights")
    drift, sigma = coefficients(forward, 0.0, forward.x0)
    normal = normal / (np.linalg.norm(normal @ sigma) * horizon**0.5)
    wind, exposure, axis = normal @ drift, normal @ sigma, normal / (normal @ normal)
    s = h * np.arange(-round(reach / h), round(reach / h) + 1)

    def points(s):
        return forward.x0 * np.exp(np.outer(s, axis)) if geometric else forward.x0 + np.outer(s, axis)

    def averaged(function):
        within = h * ((np.arange(samples) + 0.5) / samples - 0.5)
        u = np.reshape([function(x) for x in points((s[:, None] + within).ravel())], (-1, samples)).mean(axis=1)
        return u - np.pad(np.diff(u, 2), 1) / 24

    def jump(t, u):
        fine = np.linspace(s[0], s[-1], 20 * len(s))
        values, events = CubicSpline(s, u)(fine), [event for event in problem.events if t in event.times]

        def after(x):
            return np.interp(normal @ (np.log(x / forward.x0) if geometric else x - forward.x0), fine, values)

        return averaged(lambda x: before(events, t, x, after))

    u, later, nodes = averaged(problem.terminal), horizon, points(s)
    for date in sorted({0.0, *(t for event in problem.events for t in event.times)}, reverse=True):
        times, dt = np.linspace(later, date, math.ceil(2 * (later - date) / horizon / h**2) + 1, retstep=True)
        for t in times[1:]:
            slope = np.gradient(u, h)
            f = np.array([problem.driver(t, *at) for at in zip(nodes, u, np.outer(slope, exposure), strict=True)])
            u = u - dt * (np.pad(np.diff(u, 2), 1) / (2 * h**2 * horizon) + wind * slope + f)
            if problem.obstacle:
                u = np.maximum(u, [problem.obstacle(t, x) for x in nodes])
        u, later = jump(date, u) if date else u, date
    return u[len(s) // 2]
