"""The sparse grid: products of at most three one-dimensional functions of standardised features.

Degrees 1 and 2 are s and s^2 - 1. Degree k + 2 is the rational Chebyshev function T_k(s / sqrt(s^2 + 9)). These
converge spectrally on the whole line and stay bounded, so the grid needs no box, and a path that leaves the
sampled region meets nothing worse than linear growth.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...compiling.jit import inner
from ...machine.parts import entry, part
from ...machine.records import record
from ...paths.lanes import LANES, zeros

Term = tuple[tuple[int, int], ...]  # (feature, degree) pairs in order; () is the constant
FACTORS = 3
EDGE = 6.0  # s^2 continues as a straight line beyond this


@record
class Layout(NamedTuple):
    """Where the one-dimensional functions lie in a table. Row 0 is the constant 1."""

    start: np.ndarray  # feature f has the rows start[f] to start[f + 1], by degree
    rows: np.ndarray  # each term's rows, padded with 0

    @classmethod
    def of(cls, terms: Sequence[Term], count: int) -> "Layout":
        factors = as_array(terms)
        degrees = np.zeros(count + 1, dtype=np.int64)
        np.maximum.at(degrees, factors[..., 0], factors[..., 1])
        start = np.concatenate([[1], 1 + np.cumsum(degrees[:count])])
        return cls(start, np.where(factors[..., 1] > 0, start[factors[..., 0]] + factors[..., 1] - 1, 0))

    def table(self) -> np.ndarray:
        """Room for the values and two derivatives of each row."""
        table = zeros(3, self.start[-1])
        table[0, 0] = 1.0
        return table


def as_array(terms: Sequence[Term]) -> np.ndarray:
    """Return terms x FACTORS x (feature, degree), padded with degree 0."""
    factors = chain.from_iterable([(term + ((0, 0),) * FACTORS)[:FACTORS] for term in terms])
    return np.fromiter(chain.from_iterable(factors), np.int64).reshape(-1, FACTORS, 2)


@part
def tabulate(start: np.ndarray, s: np.ndarray, table: np.ndarray, derivatives: bool) -> None:
    p, p1, p2 = table[0], table[1], table[2]
    for f in range(len(s)):
        r, degree = start[f], start[f + 1] - start[f]
        if degree > 0:
            for b in range(LANES):
                p[r, b], p1[r, b] = s[f, b], 1.0
        if degree > 1:
            for b in range(LANES):
                c = -EDGE if s[f, b] < -EDGE else (EDGE if s[f, b] > EDGE else s[f, b])
                p[r + 1, b], p1[r + 1, b], p2[r + 1, b] = (c * (2 * s[f, b] - c) - 1, 2 * c, 2.0 * (c == s[f, b]))
        if degree > 2:
            v, v1, v2 = p[r + 2], p1[r + 2], p2[r + 2]
            for b in range(LANES):
                w = 1 / math.sqrt(s[f, b] ** 2 + 9)
                v[b], v1[b], v2[b] = s[f, b] * w, 9 * w * w * w, -27 * s[f, b] * (w * w) * (w * w) * w
            for k in range(r + 3, r + degree):
                back = 0 if k == r + 3 else k - 2  # T_0 is the constant's row
                _recur(p[k], p[back], p[k - 1], v)
                if derivatives:
                    _recur(p1[k], p1[back], p1[k - 1], v)
                    _recur(p2[k], p2[back], p2[k - 1], v)
                    _add_product(p1[k], 2.0, v1, p[k - 1])
                    _add_product(p2[k], 2.0, v2, p[k - 1])
                    _add_product(p2[k], 4.0, v1, p1[k - 1])


@inner
def _recur(new: np.ndarray, older: np.ndarray, old: np.ndarray, v: np.ndarray) -> None:
    for b in range(LANES):
        new[b] = 2 * v[b] * old[b] - older[b]


@inner
def _add_product(target: np.ndarray, weight: float, left: np.ndarray, right: np.ndarray) -> None:
    for b in range(LANES):
        target[b] += weight * left[b] * right[b]


@entry
def design(layout: Layout, blocks: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Fill out[term, path] from the standardised features blocks[block, feature, lane]."""
    p, rows = table[0], layout.rows
    for block in range(len(blocks)):
        tabulate(layout.start, blocks[block], table, False)
        for k in range(len(rows)):
            first, second, third, target = (p[rows[k, 0]], p[rows[k, 1]], p[rows[k, 2]], out[k, block * LANES :])
            for b in range(LANES):
                target[b] = first[b] * second[b] * third[b]


@entry
def correlate(layout: Layout, blocks: np.ndarray, residual: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Add to out[term] the sums of the term, of its square, and of its product with the residual."""
    p, rows = table[0], layout.rows
    for block in range(len(blocks)):
        tabulate(layout.start, blocks[block], table, False)
        piece = residual[block * LANES :]
        for k in range(len(rows)):
            first, second, third = p[rows[k, 0]], p[rows[k, 1]], p[rows[k, 2]]
            total = square = product = 0.0
            for b in range(LANES):
                value = first[b] * second[b] * third[b]
                total, square, product = total + value, square + value * value, product + value * piece[b]
            out[k, 0] += total
            out[k, 1] += square
            out[k, 2] += product
