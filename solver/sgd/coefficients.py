"""The fit as coefficients, one row a function, in the local basis.

Nearly every pre-wavelet meets every point, but few local functions do: 272 of 3,753 at d = 5. If psi = T' phi,
the pre-wavelets' step c += psi(x) w moves the local coefficients T c by T T' phi(x) w. So a block's steps are
added up in the local basis, and multiplied by T T' once. T is a product of one sparse factor a coordinate.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..jit import kernel
from . import bases
from .bases import Basis, Prewavelet
from .lanes import aligned_zeros, item, load, narrow, store
from .rows import Terms, gather, scatter, scratch
from .sizes import NARROW, WIDE, Sizes
from .walk import Tree, build_tree, factors, new_walk, walk

GROUP = 24  # leaves taken at a time for all WIDE points, so that their rows stay in the first-level cache


class Change(NamedTuple):
    """The factors of T', then those of T, as compressed sparse rows. Hats have none."""

    starts: np.ndarray  # by factor and row
    column: np.ndarray
    weight: np.ndarray


class Coefficients:
    def __init__(self, sizes: Sizes, rows: np.ndarray, history: list[np.ndarray]) -> None:
        self.sizes, self.tree = sizes, build_tree(sizes.basis, sizes.dim)
        self.rows = self.frozen = rows  # by date, function and component
        self.history = history  # the coefficients of y after each pass

    @classmethod
    def start(cls, sizes: Sizes, head: np.ndarray, start_z: float) -> "Coefficients":
        """Start from the constant `head` at date 0, and from `start_z` in every later coefficient of z."""
        rows = aligned_zeros(sizes.steps, sizes.basis.size(sizes.dim), sizes.width)
        rows[0, 0] = head
        if start_z:
            rows[1:, :, : sizes.dim] = start_z
        change = change_of_basis(sizes.basis, sizes.dim)
        for date in rows[: sizes.steps if start_z else 1]:
            _multiply(change, sizes.dim, date, np.empty_like(date))
        return cls(sizes, rows, [])

    @classmethod
    def from_arrays(cls, sizes: Sizes, arrays: dict[str, np.ndarray]) -> "Coefficients":
        shape = (sizes.steps, sizes.basis.size(sizes.dim), sizes.dim + 1)
        if arrays["rows"].shape != shape or arrays["history"].shape != (sizes.passes, shape[1]):
            raise ValueError("the coefficients do not match the basis")
        rows = aligned_zeros(*shape[:2], sizes.width)
        rows[..., : sizes.dim + 1] = arrays["rows"]
        return cls(sizes, rows, list(arrays["history"]))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"rows": self.rows[..., : self.sizes.dim + 1], "history": np.array(self.history)}

    def freeze(self) -> None:
        if self.frozen is self.rows:
            self.frozen = aligned_zeros(*self.rows.shape)
        self.frozen[:] = self.rows

    def finish_pass(self) -> None:
        self.history.append(self.rows[0, :, self.sizes.dim].copy())
        if len(self.history) == self.sizes.passes:
            self.frozen = self.rows

    def evaluate(self, dates: slice, points: np.ndarray, now: np.ndarray, frozen: np.ndarray | None) -> None:
        """Fill `now`, and `frozen` if given, with the rows at `points`. All three hold these dates only."""
        both = frozen is not None
        _evaluate(self.tree, points, self.rows[dates], now, self.frozen[dates], frozen if both else now, both)

    def add(self, dates: slice, points: np.ndarray, steps: np.ndarray) -> None:
        _add(self.tree, change_of_basis(self.sizes.basis, self.sizes.dim), points, steps, self.rows[dates])

    def iterates(self, points: np.ndarray) -> np.ndarray:
        """The values of y at points of date 0, after each pass."""
        rows = np.zeros((1, self.rows.shape[1], -(-len(self.history) // NARROW) * NARROW))
        rows[0, :, : len(self.history)] = np.transpose(self.history)
        out = np.empty((1, len(points), rows.shape[2]))
        _evaluate(self.tree, points[None], rows, out, rows, out, False)
        return out[0, :, : len(self.history)].T


@functools.lru_cache(4)
def change_of_basis(basis: Basis, dim: int) -> Change:
    if not isinstance(basis, Prewavelet):
        return Change(np.zeros((0, 1), np.intp), np.zeros(0, np.int32), np.zeros(0))
    matrix, table = bases.in_local_basis(basis), factors(basis, dim)
    entries = [_along(matrix, table, i) for i in range(dim)]
    starts, columns, weights, total = [], [], [], 0
    for row, column, weight in [(c, r, w) for r, c, w in entries] + entries:
        order = np.argsort(row, kind="stable")
        starts.append(total + np.searchsorted(row[order], np.arange(len(table) + 1)))
        columns.append(column[order])
        weights.append(weight[order])
        total += len(row)
    return Change(np.array(starts), np.concatenate(columns).astype(np.int32), np.concatenate(weights))


def _along(matrix: np.ndarray, table: np.ndarray, i: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entries of `matrix` acting on coordinate i. It raises no excess, so it stays on the sparse grid."""
    # In this order, functions that differ only in coordinate i are adjacent, with factors 0, 1, 2, ...
    order = np.lexsort((table[:, i], *np.delete(table, i, axis=1).T))
    rows, columns, weights = [], [], []
    for factor in range(len(matrix)):
        places, targets = np.flatnonzero(table[order, i] == factor), np.flatnonzero(matrix[:, factor])
        rows.append(order[np.add.outer(places - factor, targets)].ravel())
        columns.append(np.repeat(order[places], len(targets)))
        weights.append(np.tile(matrix[targets, factor], len(places)))
    return np.concatenate(rows), np.concatenate(columns), np.concatenate(weights)


@kernel(_nrt=False)
def _multiply(change: Change, first: int, rows: np.ndarray, spare: np.ndarray) -> None:
    """Apply the factors from `first` on to `rows`."""
    size, width = rows.shape
    source, target = rows, spare
    for factor in range(first, len(change.starts)):
        for column in range(0, width, NARROW):
            for row in range(size):
                total, at = narrow(0.0), factor * (size + 1) + row
                for k in range(item(change.starts, at), item(change.starts, at + 1)):
                    entry = load(source, item(change.column, k) * width + column, total)
                    total = total + item(change.weight, k) * entry
                store(target, row * width + column, total)
        source, target = target, source
    if max(len(change.starts) - first, 0) % 2:
        for at in range(0, rows.size, NARROW):
            store(rows, at, load(spare, at, narrow(0.0)))


@kernel
def _evaluate(
    tree: Tree,
    points: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
    other_rows: np.ndarray,
    other_out: np.ndarray,
    both: bool,
) -> None:
    dates, paths, dim = points.shape
    found = new_walk(tree, dim, 1)
    for n in range(dates):
        for start in range(0, paths, WIDE):
            leaf = walk(tree, points, n, start, found, 0)
            for side in range(1 + both):
                source, target = (other_rows, other_out) if side else (rows, out)
                _gather_tile(tree, found.index, found.value, leaf, points, n, start, source, target)


@kernel(_nrt=False)
def _gather_tile(
    tree: Tree,
    index: np.ndarray,
    value: np.ndarray,
    leaf: int,
    points: np.ndarray,
    n: int,
    start: int,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    _, size, width = rows.shape
    _, paths, dim = points.shape
    lanes, first = min(WIDE, paths - start), n * paths + start
    for at in range(first * width, (first + lanes) * width, NARROW):
        store(out, at, narrow(0.0))
    for group in range(0, tree.leaves, GROUP):
        for lane in range(lanes):
            if item(points, (first + lane) * dim) >= 0:
                at = leaf + group * WIDE + lane
                terms = Terms(index, at, value, at, WIDE, min(GROUP, tree.leaves - group))
                gather(out, (first + lane) * width, rows, n * size * width, terms)


@kernel
def _add(tree: Tree, change: Change, points: np.ndarray, steps: np.ndarray, rows: np.ndarray) -> None:
    dates, paths, dim = points.shape
    _, size, width = rows.shape
    found, changes = new_walk(tree, dim, 1), len(change.starts) > 0
    room = size if changes else 0
    sums, spare = scratch(room * width).reshape(room, width), scratch(room * width).reshape(room, width)
    for n in range(dates):
        for at in range(0, sums.size, NARROW):
            store(sums, at, narrow(0.0))
        target = sums if changes else rows[n]
        for start in range(0, paths, WIDE):
            leaf = walk(tree, points, n, start, found, 0)
            _scatter_tile(tree, found.index, found.value, leaf, points, n, start, steps, target)
        _multiply(change, 0, sums, spare)
        for at in range(0, sums.size, NARROW):
            moved = n * sums.size + at
            store(rows, moved, load(rows, moved, narrow(0.0)) + load(sums, at, narrow(0.0)))


@kernel(_nrt=False)
def _scatter_tile(
    tree: Tree,
    index: np.ndarray,
    value: np.ndarray,
    leaf: int,
    points: np.ndarray,
    n: int,
    start: int,
    steps: np.ndarray,
    rows: np.ndarray,
) -> None:
    _, paths, dim = points.shape
    first = n * paths + start
    for group in range(0, tree.leaves, GROUP):
        for lane in range(min(WIDE, paths - start)):
            if item(points, (first + lane) * dim) >= 0:
                at = leaf + group * WIDE + lane
                terms = Terms(index, at, value, at, WIDE, min(GROUP, tree.leaves - group))
                scatter(steps, (first + lane) * rows.shape[1], rows, 0, terms)
