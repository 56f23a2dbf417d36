"""The kernel k(x, x') = sum_k psi_k(x) psi_k(x'), at a cost that does not depend on the number of functions.

Let k_e(u, u') be that sum over the functions on [0, 1] whose excess is e. The sparse grid keeps the products
of total excess below `level`, so k is the sum of the first `level` coefficients of the polynomial

    prod_i (k_0(x_i, x'_i) + k_1(x_i, x'_i) s + k_2(x_i, x'_i) s**2 + ...).

Lanes run over x'. The functions' values at WIDE such points are tabulated, and each tap of x picks a row.
Points are in the unit cube; a negative first coordinate marks one outside its box, where the basis is zero.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiling.jit import inner, kernel
from ...machine.registers import inlined, item, load, registers, store, wide
from ..sizes import WIDE
from .rows import scratch
from .taps import PREWAVELET_TAPS, Taps, find, read

TABLE_ROWS = 96  # tabulate so many functions at a time: 24 kB, which stays in the first-level cache


class _Tapped(NamedTuple):
    """The taps of the points x, by point, coordinate and tap."""

    row: np.ndarray  # the offset in the table
    value: np.ndarray


@kernel
def gram(taps: Taps, levels: tuple, x: np.ndarray, others: np.ndarray, out: np.ndarray, lower: bool) -> None:
    """Set out[m, j] = k(x[m], others[j]); with `lower`, only for j < m. Rows of `out` are whole wide vectors.

    `levels` is any tuple with one item a level: its length is known when compiling, so the loops unroll.
    """
    dim, level, count = x.shape[1], len(levels), taps.excess.size
    span = max(1, TABLE_ROWS // max(1, taps.functions - taps.has_constant))
    tapped = _tap(taps, x, span)
    table, partial = scratch(span * taps.functions * WIDE), scratch(len(x) * level * WIDE)
    inside = scratch(np.intp(WIDE))
    product, factor = registers(levels), registers(levels)
    zero = wide(0.0)
    for start in range(0, len(others), WIDE):
        for first in range(0, dim, span):
            last = min(first + span, dim)
            _tabulate(taps, others, start, first, last, table, inside)
            for m in range(start if lower else 0, len(x)):
                if item(x, m * dim) < 0:
                    store(out, m * out.shape[1] + start, zero)
                    continue
                for e in range(level):
                    store(product, e * WIDE, load(partial, (m * level + e) * WIDE, zero) if first else zero)
                if taps.has_constant:
                    for i in range(first, last):
                        _times_hats(levels, product, factor, table, tapped, (m * dim + i) * count)
                    store(product, 0, load(inside, 0, zero))
                else:
                    if first == 0:
                        store(product, 0, wide(1.0))
                    for i in range(first, last):
                        _times_prewavelets(levels, product, factor, table, tapped, (m * dim + i) * count)
                if last < dim:
                    for e in range(level):
                        store(partial, (m * level + e) * WIDE, load(product, e * WIDE, zero))
                else:
                    total = load(product, 0, zero)
                    for e in range(1, level):
                        total = total + load(product, e * WIDE, zero)
                    store(out, m * out.shape[1] + start, total)


@kernel
def lower_grams(taps: Taps, levels: tuple, points: np.ndarray, out: np.ndarray) -> None:
    """For each date, the kernel between each point and those before it."""
    for n in range(len(points)):
        gram(taps, levels, points[n], points[n], out[n], np.bool_(True))  # a literal would compile a copy


@kernel
def _tap(taps: Taps, x: np.ndarray, span: int) -> _Tapped:
    dim, count = x.shape[1], taps.excess.size
    tapped = _Tapped(np.empty(x.size * count, np.int32), np.empty(x.size * count))
    rows = taps.functions - taps.has_constant
    for m in range(len(x)):
        if item(x, m * dim) < 0:
            continue
        slot = 0
        for i in range(m * dim, (m + 1) * dim):
            offset, across = find(taps, item(x, i))
            for tap in range(count):
                function, value = read(taps, offset + tap, across)
                store(tapped.row, i * count + tap, np.int32((slot * rows + function - taps.has_constant) * WIDE))
                store(tapped.value, i * count + tap, value)
            slot = slot + 1 if slot + 1 < span else 0
    return tapped


@inner
def _tabulate(
    taps: Taps, points: np.ndarray, start: int, first: int, last: int, table: np.ndarray, inside: np.ndarray
) -> None:
    """Fill `table` by coordinate (first to last), function and point (WIDE of them, from `start`)."""
    dim, rows = points.shape[1], taps.functions - taps.has_constant
    for row in range((last - first) * rows):
        store(table, row * WIDE, wide(0.0))
    store(inside, 0, wide(0.0))
    for lane in range(min(WIDE, len(points) - start)):
        if item(points, (start + lane) * dim) < 0:
            continue
        store(inside, lane, 1.0)
        for i in range(first, last):
            offset, across = find(taps, item(points, (start + lane) * dim + i))
            # Backwards, because a level with too few functions repeats its first as a tap of value zero.
            for tap in range(taps.excess.size - 1, -1, -1):
                function, value = read(taps, offset + tap, across)
                store(table, ((i - first) * rows + function - taps.has_constant) * WIDE + lane, value)


@inlined
def _row(table: np.ndarray, tapped: _Tapped, at: int) -> Any:
    return item(tapped.value, at) * load(table, item(tapped.row, at), wide(0.0))


@inlined
def _times_hats(levels: tuple, product: Any, factor: Any, table: np.ndarray, tapped: _Tapped, at: int) -> None:
    """Multiply the polynomial by one coordinate's. Both have the constant term 1."""
    level, zero = len(levels), wide(0.0)
    for e in range(1, level):
        store(factor, e * WIDE, _row(table, tapped, at + e - 1))
    for down in range(1, level):
        b = level - down
        total = load(product, b * WIDE, zero) + load(factor, b * WIDE, zero)
        for e in range(1, level):
            if e < b:
                total = total + load(factor, e * WIDE, zero) * load(product, (b - e) * WIDE, zero)
        store(product, b * WIDE, total)


@inlined
def _times_prewavelets(levels: tuple, product: Any, factor: Any, table: np.ndarray, tapped: _Tapped, at: int) -> None:
    level, zero = len(levels), wide(0.0)
    for e in range(level):
        tap = at + e * PREWAVELET_TAPS
        two = _row(table, tapped, tap) + _row(table, tapped, tap + 1)
        store(factor, e * WIDE, two if e == 1 else two + _row(table, tapped, tap + 2))
    for down in range(level):
        b = level - 1 - down
        total = load(factor, 0, zero) * load(product, b * WIDE, zero)
        for e in range(1, level):
            if e <= b:
                total = total + load(factor, e * WIDE, zero) * load(product, (b - e) * WIDE, zero)
        store(product, b * WIDE, total)
