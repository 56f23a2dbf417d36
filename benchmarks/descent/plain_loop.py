"""The baseline for the paper's algorithms: the plain sparse loop, in numba.

It takes one path at a time and touches only the functions that meet each point, at one multiplication for
each. It lists them once for both reading and updating, keeps the d coefficients of a function contiguous, and
allocates nothing in the loop. The paths, the boxes, the compiled equation and the compiler's options are the
solver's own.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from sparse_bsde.solver import Direct, Picard, Problem
from sparse_bsde.solver.compiling.calls import Model, driver, slopes, terminal
from sparse_bsde.solver.compiling.jit import kernel
from sparse_bsde.solver.paths.euler import TRAINING, Paths, Simulator
from sparse_bsde.solver.sgd import bases
from sparse_bsde.solver.sgd.boxes import locate, make_boxes
from sparse_bsde.solver.sgd.grid.taps import Taps, basis_taps, find, read

CHUNK = 256


class Grid(NamedTuple):
    taps: Taps
    shift: np.ndarray  # by coordinate, total excess and factor: what the factor adds to a function's number
    value: np.ndarray  # scratch: the products so far, by total excess
    number: np.ndarray
    length: np.ndarray


class Work(NamedTuple):
    """By date."""

    value: np.ndarray
    number: np.ndarray
    length: np.ndarray
    z: np.ndarray
    frozen_z: np.ndarray
    w: np.ndarray
    discount: np.ndarray


def descend(problem: Problem, method: Direct | Picard, seed: int) -> float:
    """Return u(0, x0) after the last step; for a uniform start, at the centre of the box."""
    basis, dim, steps, picard = method.basis, problem.dim, method.steps, isinstance(method, Picard)
    model, first, grid = problem.compile(), int(not problem.forward.uniform), _grid(basis, dim)
    boxes = make_boxes(problem, model, steps, basis.radius, seed)
    simulator = Simulator(problem, model, steps, seed, TRAINING)
    y, z = np.zeros(1 if first else basis.size(dim)), np.zeros((steps, basis.size(dim), dim))
    y[0], z[0, 0], z[1:] = method.start_y, method.start_z0, method.start_z
    room, (a, b, c) = (steps, grid.value.shape[1]), np.zeros((3, steps, dim))
    work = Work(np.ones(room), np.zeros(room, np.uint32), np.ones(steps, np.intp), a, b, c, np.zeros(steps))
    for rates in method._schedule():
        frozen, table = (y.copy(), z.copy()) if picard else (y, z), np.array(dataclasses.astuple(rates))
        for done in range(0, method.samples, CHUNK):
            paths = simulator.draw(min(CHUNK, method.samples - done))
            points = np.empty_like(paths.x[:-1])
            locate(boxes, first, paths.x[first:], points[first:])
            _loop(model, grid, work, paths, points, first, picard, (y, z), frozen, table, done)
    if first:
        return float(y[0])
    _meet(grid, np.full(dim, 0.5), work, 0)
    return float(work.value[0, : work.length[0]] @ y[work.number[0, : work.length[0]]])


@functools.cache
def _grid(basis: bases.Basis, dim: int) -> Grid:
    excess, level = bases.excess(basis), basis.level
    counts = [np.eye(level, dtype=np.int64)[0]]
    for _ in range(dim):
        counts.append(np.convolve(counts[-1], np.bincount(excess))[:level])
    starts = np.cumsum(counts[-1]) - counts[-1]
    shift = np.zeros((dim, level, len(excess)), np.uint32)
    for i, b in np.ndindex(dim, level):
        rest = b - excess[excess <= b]
        shift[i, b, : len(rest)] = starts[b] - starts[rest] + np.cumsum(counts[i][rest]) - counts[i][rest]
    room = (level, bases.local_size(basis, dim) if basis.coarse == 1 else basis.size(dim))
    return Grid(basis_taps(basis), shift, np.empty(room), np.empty(room, np.uint32), np.empty(level, np.intp))


@kernel(_nrt=False)
def _meet(grid: Grid, point: np.ndarray, work: Work, n: int) -> None:
    """List the functions that meet the point, extending the products one coordinate at a time."""
    taps, value, index, length = grid.taps, grid.value, grid.number, grid.length
    work.length[n] = 0
    if point[0] < 0:
        return
    for b in range(len(length)):
        length[b] = b == 0
    value[0, 0], index[0, 0] = 1.0, 0
    for i in range(point.size):
        offset, across = find(taps, point[i])
        for b in range(len(length) - 1, -1, -1):
            end = length[b]  # the products so far stay as they are: function 0 is the constant
            for tap in range(taps.excess.size):
                function, factor = read(taps, offset + tap, across)
                e = taps.excess[tap]
                if e > b or function == 0 or factor == 0:
                    continue
                old_value, new_value, shift = value[b - e], value[b, end:], grid.shift[i, b, function]
                old_index, new_index = index[b - e], index[b, end:]
                for k in range(length[b - e]):
                    new_value[k], new_index[k] = old_value[k] * factor, old_index[k] + shift
                end += length[b - e]
            length[b] = end
    for b in range(len(length)):
        new_value, new_index = work.value[n, work.length[n] :], work.number[n, work.length[n] :]
        for k in range(length[b]):
            new_value[k], new_index[k] = value[b, k], index[b, k]
        work.length[n] += length[b]


@kernel(_nrt=False, forceinline=True)
def _read(work: Work, n: int, rows: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = 0.0
    for k in range(work.length[n]):
        value, row = work.value[n, k], rows[work.number[n, k]]
        for i in range(out.size):
            out[i] += value * row[i]


@kernel(_nrt=False)
def _loop(
    model: Model,
    grid: Grid,
    work: Work,
    paths: Paths,
    points: np.ndarray,
    first: int,
    picard: bool,
    fit: tuple,
    frozen: tuple,
    rates: np.ndarray,
    done: int,
) -> None:
    (count, steps, dim), h, x = paths.dw.shape, paths.h, paths.x
    for m in range(count):
        for n in range(steps):
            if n >= first:
                _meet(grid, points[n, m], work, n)
            _read(work, n, fit[1][n], work.z[n])
            if picard:
                _read(work, n, frozen[1][n], work.frozen_z[n])
        y0 = y = 0.0
        for k in range(work.length[0]):
            y0 += work.value[0, k] * fit[0][work.number[0, k]]
            y += work.value[0, k] * frozen[0][work.number[0, k]]

        target = terminal(model, x[steps, m])
        for n in range(steps):
            z, w, dw = work.frozen_z[n] if picard else work.z[n], work.w[n], paths.dw[m, n]
            if picard:
                f = driver(model, n * h, x[n, m], y, z)
                target += h * f
            else:
                f, fy = slopes(model, n * h, x[n, m], y, z, w)
                work.discount[n] = 1 - h * fy
            y -= h * f
            for i in range(dim):
                y += z[i] * dw[i]

        scale, later = 2 * (target - (y0 if picard else y)), _decay(rates[2], done + m + 1)
        for n in range(steps - 1, -1, -1):
            rate = (rates[2, 1] * n + rates[2, 2]) * later if n else rates[1, 2] * _decay(rates[1], done + m + 1)
            z, w, dw, rows = work.z[n], work.w[n], paths.dw[m, n], fit[1][n]
            if picard:
                for i in range(dim):
                    w[i] = 2 * rate * (target - z[i] * dw[i]) * dw[i]
            else:
                for i in range(dim):
                    w[i] = rate * scale * (dw[i] - h * w[i])
                scale *= work.discount[n]
            for k in range(work.length[n]):
                value, row = work.value[n, k], rows[work.number[n, k]]
                for i in range(dim):
                    row[i] += value * w[i]
        scale *= rates[0, 2] * _decay(rates[0], done + m + 1)
        for k in range(work.length[0]):
            fit[0][work.number[0, k]] += scale * work.value[0, k]


@kernel(_nrt=False, forceinline=True)
def _decay(rate: np.ndarray, m: int) -> float:
    return 1 / (1 + (m + rate[3] if rate[0] == 1 else (m + rate[3]) ** rate[0]))
