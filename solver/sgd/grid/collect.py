"""Add a block's steps to the coefficients row by row, where `scatter` goes point by point.

A store takes twice as long as a load. When many points meet the same row, it pays to sum their steps in registers
and store the row once. Points come POINTS at a time, so that a set of them is the bits of one integer.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiling.jit import inner
from ...machine.registers import equal_bits, half, inlined, item, load, lowest_bit, narrow, store, wide
from ..sizes import NARROW, WIDE
from .walk import Tree, Walk, walk

POINTS = 2 * WIDE


class _Leaf(NamedTuple):
    """Where one leaf lies in the two copies of a walk."""

    at: int
    stride: int


def collecting_pays(tree: Tree, size: int, width: int) -> bool:
    """Finding a row's points costs about as much as adding 200 numbers to it."""
    return POINTS * tree.leaves / size * width > 200


@inner
def collect(tree: Tree, found: Walk, points: np.ndarray, steps: np.ndarray, rows: np.ndarray) -> None:
    """Add the steps of up to POINTS points. `found` has room for two copies."""
    walk(tree, points[:WIDE], found, np.intp(0))
    walk(tree, points[WIDE:], found, np.intp(1))
    inside, stride = 0, len(tree.nodes) * WIDE
    for point in range(len(points)):
        inside |= (item(points, point * points.shape[1]) >= 0) << point
    for at in range(stride - tree.leaves * WIDE, stride, WIDE):
        leaf, left = _Leaf(at, stride), inside
        low, high = load(found.number, at, wide(0.0)), load(found.number, at + stride, wide(0.0))
        while left:
            row = item(found.number, _place(leaf, lowest_bit(left)))
            members = left & (equal_bits(low, row) | equal_bits(high, row) << WIDE)
            _add_to_row(rows, row, steps, found.value, leaf, members)
            left ^= members


@inlined
def _place(leaf: _Leaf, point: int) -> int:
    return leaf.at + point + (point >= WIDE) * (leaf.stride - WIDE)


@inlined
def _add_to_row(rows: np.ndarray, row: int, steps: np.ndarray, value: np.ndarray, leaf: _Leaf, members: int) -> None:
    width = rows.shape[1]
    whole = width - width % WIDE
    for column in range(0, whole, WIDE):
        _add_part(rows, row, steps, value, leaf, members, column, wide(0.0))
    if width - whole >= WIDE // 2:
        _add_part(rows, row, steps, value, leaf, members, whole, half(0.0))
    if width % (WIDE // 2):
        _add_part(rows, row, steps, value, leaf, members, width - NARROW, narrow(0.0))


@inlined
def _add_part(
    rows: np.ndarray, row: int, steps: np.ndarray, value: np.ndarray, leaf: _Leaf, members: int, column: int, total: Any
) -> None:
    width = rows.shape[1]
    while members:
        point = lowest_bit(members)
        total = total + item(value, _place(leaf, point)) * load(steps, point * width + column, total)
        members &= members - 1
    store(rows, row * width + column, total + load(rows, row * width + column, total))
