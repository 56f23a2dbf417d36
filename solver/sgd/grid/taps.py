"""The functions on [0, 1] as tables: in each cell of the finest grid, the few that are not zero ("taps")."""

import functools
from typing import NamedTuple

import numpy as np

from ...compiling.jit import kernel
from ...machine.registers import inlined, item
from .. import bases
from ..bases import Basis, Hat

PREWAVELET_TAPS = 3  # at most so many pre-wavelets of one excess meet a point


class Taps(NamedTuple):
    """Tables of cells by taps, which come in order of excess. The hats' constant factor has no tap."""

    function: np.ndarray  # the number of the function
    left: np.ndarray  # its value at the cell's left end
    rise: np.ndarray  # and its increase across the cell
    excess: np.ndarray  # of each tap
    functions: int
    has_constant: bool


@functools.lru_cache(8)
def basis_taps(basis: Basis) -> Taps:
    each = 1 if isinstance(basis, Hat) else PREWAVELET_TAPS
    return _tabulate(basis, bases.values(basis, _nodes(basis)), each, each)


@functools.lru_cache(8)
def local_taps(basis: Basis) -> Taps:
    return _tabulate(basis, bases.local_values(basis, _nodes(basis)), basis.coarse_local, 1)


@functools.lru_cache(8)
def means(basis: Basis) -> np.ndarray:
    """The mean of each function over [0, 1]."""
    return np.trapezoid(bases.values(basis, _nodes(basis)), _nodes(basis), axis=0)


def _nodes(basis: Basis) -> np.ndarray:
    return np.linspace(0, 1, 2**basis.level + 1)


def _tabulate(basis: Basis, nodal: np.ndarray, coarse: int, fine: int) -> Taps:
    excess, has_constant = bases.excess(basis), isinstance(basis, Hat)
    absent = (nodal[:-1] == 0) & (nodal[1:] == 0)
    shape = (len(absent), 0)
    function, used = [np.empty(shape, np.intp)], [np.empty(shape, bool)]
    for e in range(has_constant, basis.level):
        members, wanted = np.flatnonzero(excess == e), fine if e else coarse
        present_first = members[np.argsort(absent[:, members], axis=1, kind="stable")]
        taps = np.arange(wanted)
        function.append(present_first[:, taps % len(members)])
        used.append(np.broadcast_to(taps < len(members), (len(absent), wanted)))
    chosen, weight = np.hstack(function), np.hstack(used)
    left, right = (np.take_along_axis(ends, chosen, 1) * weight for ends in (nodal[:-1], nodal[1:]))
    numbers, left, rise = (np.ascontiguousarray(table) for table in (chosen.astype(np.int32), left, right - left))
    return Taps(numbers, left, rise, excess[chosen[0]], len(excess), has_constant)


@inlined
def find(taps: Taps, u: float) -> tuple[int, float]:
    """Return the offset of u's cell in the tables, and how far across the cell u lies."""
    cells, count = taps.left.shape
    cell = min(int(u * cells), cells - 1)
    return cell * count, u * cells - cell


@inlined
def read(taps: Taps, offset: int, across: float) -> tuple[int, float]:
    """Return the function of the tap at `offset`, and its value."""
    return item(taps.function, offset), item(taps.left, offset) + across * item(taps.rise, offset)


@kernel
def product_sum(taps: Taps, level: int, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Sum the basis at each point, giving each function the product of its factors' `weights`."""
    out, factor, total = np.zeros(len(points)), np.empty(level), np.empty(level)
    for m in range(len(points)):
        if points[m, 0] < 0:
            continue
        for e in range(level):
            total[e] = e == 0
        for i in range(points.shape[1]):
            for e in range(level):
                factor[e] = weights[0] if e == 0 and taps.has_constant else 0.0
            offset, across = find(taps, points[m, i])
            for tap in range(taps.excess.size):
                function, value = read(taps, offset + tap, across)
                factor[taps.excess[tap]] += weights[function] * value
            for b in range(level - 1, -1, -1):
                total[b] *= factor[0]
                for e in range(1, b + 1):
                    total[b] += factor[e] * total[b - e]
        for e in range(level):
            out[m] += total[e]
    return out
