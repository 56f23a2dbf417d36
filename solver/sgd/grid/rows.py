"""Weighted sums of rows, and their transpose. Rows are padded to whole vectors.

Callers write np.intp(0) for 0, because numba compiles a function again for each literal argument.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiling.jit import kernel
from ...machine.registers import half, inlined, item, load, narrow, store, wide
from ..sizes import NARROW, WIDE


class Terms(NamedTuple):
    """Term k is row number[at_number + k * stride], times weight[at_weight + k * stride]."""

    number: np.ndarray
    at_number: int | np.intp
    weight: np.ndarray
    at_weight: int
    stride: int | np.intp
    length: int


@inlined
def tile_terms(number: np.ndarray, weight: np.ndarray, at: int, length: int) -> Terms:
    """The terms of one point in a walk, which lists WIDE points side by side."""
    return Terms(number, at, weight, at, np.intp(WIDE), length)


@kernel
def scratch(size: int) -> np.ndarray:
    """Uninitialised numbers that start on a cache line."""
    raw = np.empty(size + NARROW)
    skip = -np.intp(raw.ctypes.data) % 64 // 8
    return raw[skip : skip + size]


@inlined
def gather(out: np.ndarray, at: int, rows: np.ndarray, base: int, terms: Terms) -> None:
    """Add the terms to the row of `out` at offset `at`. Row numbers count from offset `base` of `rows`."""
    width = rows.shape[-1]
    whole = width - width % WIDE
    for column in range(0, whole, WIDE):
        _gather(out, at + column, rows, base + column, terms, wide(0.0))
    if width - whole >= WIDE // 2:
        _gather(out, at + whole, rows, base + whole, terms, half(0.0))
    if width % (WIDE // 2):
        _gather(out, at + width - NARROW, rows, base + width - NARROW, terms, narrow(0.0))


@inlined
def scatter(source: np.ndarray, at: int, rows: np.ndarray, base: int, terms: Terms) -> None:
    """Add the row of `source` at offset `at` to each term's row, times its weight."""
    width = rows.shape[-1]
    whole = width - width % WIDE
    for column in range(0, whole, WIDE):
        _scatter(load(source, at + column, wide(0.0)), rows, base + column, terms)
    if width - whole >= WIDE // 2:
        _scatter(load(source, at + whole, half(0.0)), rows, base + whole, terms)
    if width % (WIDE // 2):
        _scatter(load(source, at + width - NARROW, narrow(0.0)), rows, base + width - NARROW, terms)


@inlined
def _term(rows: np.ndarray, base: int, terms: Terms, k: int) -> tuple[int, float]:
    row = item(terms.number, terms.at_number + k * terms.stride)
    return base + row * rows.shape[-1], item(terms.weight, terms.at_weight + k * terms.stride)


@inlined
def _gather(out: np.ndarray, at: int, rows: np.ndarray, base: int, terms: Terms, zero: Any) -> None:
    even, odd = load(out, at, zero), zero  # two sums, so that neither waits for its last addition
    for pair in range(terms.length // 2):
        offset, weight = _term(rows, base, terms, 2 * pair)
        even = even + weight * load(rows, offset, zero)
        offset, weight = _term(rows, base, terms, 2 * pair + 1)
        odd = odd + weight * load(rows, offset, zero)
    if terms.length % 2:
        offset, weight = _term(rows, base, terms, terms.length - 1)
        even = even + weight * load(rows, offset, zero)
    store(out, at, even + odd)


@inlined
def _scatter(step: Any, rows: np.ndarray, base: int, terms: Terms) -> None:
    for k in range(terms.length):
        offset, weight = _term(rows, base, terms, k)
        store(rows, offset, load(rows, offset, step) + weight * step)
