"""Second routes for equations with a domain. They read the `Problem`, and find its walls from its domain."""

import itertools
import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import integrate
from scipy.interpolate import CubicSpline

from sparse_bsde.solver import Ball, Box, Brownian, GeometricBrownian, Neumann
from tests.benchmarks.dated import before
from tests.benchmarks.routes import coefficients

REACH = 6.0  # from the start to an open end, in deviations


def datum(problem, t, x):
    given = problem.boundary.flux if isinstance(problem.boundary, Neumann) else problem.boundary.value
    value = given(t, x) if callable(given) else given
    return max(value, problem.obstacle(t, x)) if problem.obstacle else value


def driver(problem, t, x, y, z):
    return problem.driver(t, x, y, z) if problem.driver else 0.0 * y


def gradient(function, x, steps):
    return np.array([function(x + step) - function(x - step) for step in np.diag(steps)]) / (2 * steps)


def wall_towards(problem, inside, path):
    """The first point of the wall on a path, or None."""
    far = next((x for x in path if problem.domain._depth(x) <= 0), None)
    return None if far is None else problem.domain._last_inside(inside, far)


def normal_of(problem):
    """Of the walls of a slab, in x or in its logarithms."""
    domain, x0 = problem.domain, problem.forward.x0
    if isinstance(domain, Box):
        return 1.0 * (np.isfinite(domain.low) | np.isfinite(domain.high))
    return gradient(domain.level, x0, 1e-6 * np.abs(x0)) * (1.0 if isinstance(problem.forward, Brownian) else x0)


class Grid:
    """Explicit steps in s = normals @ (x - x0), with logarithms for prices. Each s has a deviation near 1."""

    def __init__(self, problem, normals, h, refine):
        self.problem, self.x0, self.logs = problem, problem.forward.x0, not isinstance(problem.forward, Brownian)
        sizes = np.linalg.norm(normals @ self.coefficients(self.x0)[1], axis=1) * problem.horizon**0.5
        self.normals, self.walls, self.axes = normals / sizes[:, None], [], []
        self.inverse = np.linalg.pinv(self.normals)
        for k, axis in enumerate(np.eye(len(normals))):
            ends = [-REACH, REACH]
            for side in (0, -1):
                wall = wall_towards(problem, self.x0, self.points(np.outer(np.linspace(0, ends[side]), axis)))
                if wall is not None:
                    ends[side] = self.place(wall)[k]
                    self.walls.append((k, side, wall))
            self.axes.append(np.linspace(*ends, refine * math.ceil((ends[1] - ends[0]) / h) + 1))
        self.h = np.array([s[1] - s[0] for s in self.axes])
        self.s = np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)
        self.x, self.refine = self.points(self.s), refine

    def coefficients(self, x):
        drift, sigma = coefficients(self.problem.forward, 0.0, x)
        if self.logs and not isinstance(self.problem.forward, GeometricBrownian):
            return drift / x - ((sigma / x[:, None]) ** 2).sum(axis=1) / 2, sigma / x[:, None]
        return drift, sigma

    def points(self, s):
        return self.x0 * np.exp(s @ self.inverse.T) if self.logs else self.x0 + s @ self.inverse.T

    def place(self, x):
        return self.normals @ (np.log(x / self.x0) if self.logs else x - self.x0)

    def averaged(self, function, samples):
        """Over each cell, as far as it lies within the ends."""
        within = itertools.product((np.arange(samples) + 0.5) / samples - 0.5, repeat=len(self.h))
        low, high = np.transpose([s[[0, -1]] for s in self.axes])
        moved = [self.points(np.clip(self.s + self.h * offset, low, high)) for offset in within]
        return np.apply_along_axis(function, -1, np.array(moved)).mean(axis=0)

    def held(self, t, u):
        """A wall's value is taken to be the same all along it."""
        for k, side, wall in [] if isinstance(self.problem.boundary, Neumann) else self.walls:
            u.swapaxes(0, k)[side] = datum(self.problem, t, wall)
        return u

    def differences(self, t, u, k):
        line, h = u.swapaxes(0, k), self.h[k]
        ghosts = [2 * line[0] - line[1], 2 * line[-1] - line[-2]]
        for axis, side, wall in self.walls if isinstance(self.problem.boundary, Neumann) else []:
            if axis == k:
                stretch = self.inverse[k, k] * (wall[k] if self.logs else 1.0)
                ghosts[side] = line[-2 if side else 1] + 2 * h * stretch * datum(self.problem, t, wall)
        line = np.concatenate([[ghosts[0]], line, [ghosts[1]]])
        return ((line[2:] - line[:-2]) / (2 * h)).swapaxes(0, k), (np.diff(line, 2, axis=0) / h**2).swapaxes(0, k)

    def solve(self, samples):
        problem, rank = self.problem, len(self.h)
        drift, sigma = map(np.array, zip(*map(self.coefficients, self.x if rank == 1 else [self.x0]), strict=True))
        wind, exposure = drift @ self.normals.T, self.normals @ sigma
        covariance = exposure @ exposure.swapaxes(-1, -2)
        longest = 0.8 * self.refine**2 / (np.diagonal(covariance, 0, -1, -2) / self.h**2).sum(axis=-1).max()
        u, later = self.held(problem.horizon, self.averaged(problem.terminal, samples)), problem.horizon
        for date in sorted({0.0, *(t for event in problem.events for t in event.times)}, reverse=True):
            times, dt = np.linspace(later, date, self.refine**2 * math.ceil((later - date) / longest) + 1, retstep=True)
            for t in times[1:]:
                u = self.held(t, self.floored(t, u - dt * self.change(t, u, wind, exposure, covariance)))
            u, later = self.held(date, self.floored(date, self.jump(date, u, samples))) if date else u, date
        return self.at_start(u)

    def change(self, t, u, wind, exposure, covariance):
        slopes, bends = zip(*(self.differences(t, u, k) for k in range(u.ndim)), strict=True)
        total = sum(wind[:, k] * slopes[k] + covariance[:, k, k] / 2 * bends[k] for k in range(u.ndim))
        for j, k in itertools.combinations(range(u.ndim), 2):
            total += covariance[:, j, k] * np.gradient(slopes[j], self.h[k], axis=k)
        z = sum(slopes[k][..., None] * exposure[:, k] for k in range(u.ndim))
        if u.ndim == 1:
            return total + [driver(self.problem, t, *at) for at in zip(self.x, u, z, strict=True)]
        return total + driver(self.problem, t, np.moveaxis(self.x, -1, 0), u, np.moveaxis(z, -1, 0))

    def floored(self, t, u):
        return np.maximum(u, [self.problem.obstacle(t, x) for x in self.x]) if self.problem.obstacle else u

    def jump(self, t, u, samples):
        (s,), events = self.axes, [event for event in self.problem.events if t in event.times]
        spline = CubicSpline(s, u)
        return self.averaged(
            lambda x: before(events, t, x, lambda x: float(spline(np.clip(self.place(x)[0], s[0], s[-1])))), samples
        )

    def at_start(self, u):
        forward = self.problem.forward
        nodes, masses = np.polynomial.legendre.leggauss(20)
        places = np.array([self.place(x) for x in forward.start_at((1 + nodes[:, None]) / 2)])
        for k, s in enumerate(self.axes):
            u = np.tensordot(masses / 2, CubicSpline(s, u)(places[:, k]), 1)
        return float(u)


def _extrapolated(problem, normals, h, samples):
    coarse, fine = (Grid(problem, normals, h, refine).solve(samples) for refine in (1, 2))
    return (4 * fine - coarse) / 3


def across_the_walls(problem, h=0.14):
    """For u that varies only along the normal of parallel walls."""
    return _extrapolated(problem, normal_of(problem)[None], h, samples=16)


def on_a_full_grid(problem, h=0.2):
    """For a box in two or three dimensions. Only a kink in g calls for several samples in a cell."""
    samples = 1 if isinstance(problem.boundary, Neumann) or problem.dim > 2 else 3
    return _extrapolated(problem, np.eye(problem.dim), h, samples)


def by_collocation(problem, centre=None, degree=28):
    """Chebyshev's points in one variable s: the squared distance from `centre`, or without one a slab's normal."""
    forward, x0, neumann = problem.forward, problem.forward.x0, isinstance(problem.boundary, Neumann)
    drift, sigma = coefficients(forward, 0.0, x0)
    axis = normal_of(problem) if centre is None else x0 - centre if (x0 != centre).any() else np.ones(problem.dim)
    axis = axis / np.linalg.norm(axis)
    path = np.outer(np.linspace(0, 5 * np.linalg.norm(sigma) * problem.horizon**0.5, 2000), axis)
    rim = [wall_towards(problem, x0, x0 + side * path) for side in (-1, 1)]
    solid = isinstance(problem.domain, Ball)

    def place(x):
        return axis @ x if centre is None else (x - centre) @ (x - centre)

    low, high, nodes = 0.0 if solid else place(rim[0]), place(rim[1]), chebyshev.chebpts2(degree + 1)
    s = low + (high - low) * (1 + nodes) / 2
    x = x0 + np.outer(s - place(x0), axis) if centre is None else centre + np.outer(np.sqrt(s), axis)
    slopes = np.tile(axis, (len(s), 1)) if centre is None else 2 * (x - centre)
    wind, exposure = slopes @ drift + (centre is not None) * (sigma**2).sum(), slopes @ sigma
    series = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    first = chebyshev.chebvander(nodes, degree - 1) @ chebyshev.chebder(series) * 2 / (high - low)
    generator = wind[:, None] * first + (exposure**2).sum(axis=1)[:, None] / 2 * first @ first
    walls, inner = [degree] if solid else [0, degree], np.arange(0 if solid else 1, degree)
    outward = (np.sign(nodes) * np.linalg.norm(slopes, axis=1))[:, None] * first
    conditions = (outward if neumann else np.eye(len(s)))[walls]

    def completed(t, v):
        u, given = np.zeros(len(s)), [datum(problem, t, x[i]) for i in walls]
        u[inner], u[walls] = v, np.linalg.solve(conditions[:, walls], given - conditions[:, inner] @ v)
        return u

    def change(t, v):
        u = completed(t, v)
        z = (first @ u)[:, None] * exposure
        return -(generator @ u)[inner] - [problem.driver(t, x[i], u[i], z[i]) for i in inner]

    g = np.array([problem.terminal(point) for point in x[inner]])
    size = np.abs(g).max() or problem.horizon * abs(problem.driver(0.0, x0, 0.0, 0 * x0))
    run = integrate.solve_ivp(change, (problem.horizon, 0), g, "LSODA", rtol=1e-8, atol=1e-9 * size)
    shares, masses = np.polynomial.legendre.leggauss(degree)
    starts = np.array([place(start) for start in forward.start_at((1 + shares[:, None]) / 2)])
    return masses / 2 @ chebyshev.chebval(2 * (starts - low) / (high - low) - 1, series @ completed(0.0, run.y[:, -1]))
