"""List the functions of the local basis that meet a point, at a constant cost for each.

Functions are numbered by total excess b. Those on the first i coordinates come in order of the excess e of
their last factor, then of that factor, then of the rest, which is a function on i - 1 coordinates with excess
b - e. Which *kinds* of product meet a point is the same for all points, so the recursion is unrolled once
into a list of nodes. A node's value is its parent's times a tap, and its number is affine in the tap's.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...compiling.jit import inner, kernel
from ...machine.registers import item, load, store, wide
from .. import bases
from ..bases import Basis
from ..sizes import WIDE
from .rows import scratch
from .taps import Taps, find, local_taps, read


class Tree(NamedTuple):
    taps: Taps
    nodes: np.ndarray  # rows of (parent, coordinate * taps + tap, shift, stride); node 0 is the constant 1
    leaves: int  # the last so many nodes are the basis functions


class Walk(NamedTuple):
    """By node and by point, for WIDE points."""

    value: np.ndarray
    number: np.ndarray
    tap_value: np.ndarray
    tap_function: np.ndarray


@functools.lru_cache(8)
def build_tree(basis: Basis, dim: int) -> Tree:
    taps, level = local_taps(basis), basis.level
    members = np.bincount(bases.excess(basis))
    counts = [np.eye(level, dtype=np.int64)[0]]  # of functions, by coordinates so far and total excess
    for _ in range(dim):
        counts.append(np.convolve(counts[-1], members)[:level])
    starts, firsts = np.cumsum(counts[-1]) - counts[-1], np.cumsum(members) - members

    nodes, total = [np.zeros((1, 4), np.int64)], 1
    alive = [np.arange(int(b == 0)) for b in range(level)]
    for i, count in enumerate(counts[:-1]):
        grown = [[old if taps.has_constant else old[:0]] for old in alive]
        for b in range(level):
            for tap in np.flatnonzero(taps.excess <= b):
                e = taps.excess[tap]
                parents, stride = alive[b - e], count[b - e]
                shift = starts[b] - starts[b - e] + members[:e] @ count[b::-1][:e] - firsts[e] * stride
                rest = np.tile([i * taps.excess.size + tap, shift, stride], (len(parents), 1))
                nodes.append(np.column_stack([parents, rest]))
                grown[b].append(total + np.arange(len(parents)))
                total += len(parents)
        alive = [np.concatenate(parts) for parts in grown]
    return Tree(taps, np.vstack(nodes).astype(np.int32), sum(map(len, alive)))


def factors(basis: Basis, dim: int) -> np.ndarray:
    """For each basis function (rows), the number of its factor in each coordinate."""
    excess = bases.excess(basis)
    lists = [np.empty((int(b == 0), 0), np.int16) for b in range(basis.level)]
    for _ in range(dim):
        lists = [
            np.vstack([np.insert(lists[b - e], lists[0].shape[1], k, axis=1) for k, e in enumerate(excess) if e <= b])
            for b in range(basis.level)
        ]
    return np.vstack(lists)


@kernel
def new_walk(tree: Tree, dim: int, copies: int) -> Walk:
    size, taps = copies * len(tree.nodes) * WIDE, dim * tree.taps.excess.size * WIDE
    return Walk(scratch(size), scratch(size // 2).view(np.int32), np.zeros(taps), np.zeros(taps, np.int32))


@inner
def walk(tree: Tree, points: np.ndarray, out: Walk, copy: int) -> None:
    """Walk up to WIDE points, into that copy of the nodes in `out`."""
    taps, count, dim = tree.taps, tree.taps.excess.size, points.shape[1]
    root = copy * len(tree.nodes) * WIDE
    for lane in range(WIDE):
        store(out.value, root + lane, 1.0)
        store(out.number, root + lane, np.int32(0))
    for lane in range(len(points)):
        if item(points, lane * dim) < 0:
            continue  # nothing reads this lane
        for i in range(dim):
            offset, across = find(taps, item(points, lane * dim + i))
            for tap in range(count):
                function, value = read(taps, offset + tap, across)
                store(out.tap_function, (i * count + tap) * WIDE + lane, function)
                store(out.tap_value, (i * count + tap) * WIDE + lane, value)
    like = wide(0.0)
    for node in range(1, len(tree.nodes)):
        parent, tap = root + item(tree.nodes, 4 * node) * WIDE, item(tree.nodes, 4 * node + 1) * WIDE
        shift, stride = item(tree.nodes, 4 * node + 2), item(tree.nodes, 4 * node + 3)
        value = load(out.value, parent, like) * load(out.tap_value, tap, like)
        number = load(out.number, parent, like) + load(out.tap_function, tap, like) * stride + shift
        store(out.value, root + node * WIDE, value)
        store(out.number, root + node * WIDE, number)
