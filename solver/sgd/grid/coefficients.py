"""The fit as coefficients, one row a function, in the local basis.

Most pre-wavelets meet every point, but few local functions do: 272 of 3,753 at d = 5. If psi = T' phi,
the pre-wavelets' step c += psi(x) w moves the local coefficients T c by T T' phi(x) w. So a block's steps are
added up in the local basis, and multiplied by T T' once. T is a product of one sparse factor a coordinate.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...compiling.jit import inner, kernel
from ...machine.aligned import aligned_zeros
from ...machine.registers import item, load, narrow, store
from .. import bases
from ..bases import Basis, Prewavelet
from ..sizes import NARROW, WIDE, Sizes
from .collect import POINTS, collect, collecting_pays
from .rows import gather, scatter, scratch, tile_terms
from .walk import Tree, Walk, build_tree, factors, new_walk, walk

GROUP = 16  # leaves taken at a time for all WIDE points, so that their rows stay in the first-level cache


class Change(NamedTuple):
    """The factors of T', then those of T, as compressed sparse rows. Hats have none."""

    starts: np.ndarray  # by factor and row
    column: np.ndarray
    weight: np.ndarray


class Coefficients:
    def __init__(self, sizes: Sizes, rows: np.ndarray, history: list[np.ndarray]) -> None:
        self.sizes, self.tree = sizes, build_tree(sizes.basis, sizes.dim)
        self.rows = self.frozen = rows  # by date, function and component
        self.by_rows = collecting_pays(self.tree, *rows.shape[1:])
        self.history = history  # for a uniform start, the coefficients of y after each pass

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
        if arrays["rows"].shape != shape or arrays["history"].shape != (sizes.passes, shape[1] * sizes.uniform):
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
        self.history.append(self.rows[0, :, self.sizes.dim].copy() if self.sizes.uniform else np.empty(0))
        if len(self.history) == self.sizes.passes:
            self.frozen = self.rows

    def evaluate(self, dates: slice, points: np.ndarray, now: np.ndarray, frozen: np.ndarray | None) -> None:
        """Fill `now`, and `frozen` if given, with the rows at `points`. All three hold these dates only."""
        outs, sides = ((now, now), 1) if frozen is None else ((now, frozen), 2)
        _evaluate(self.tree, points, (self.rows[dates], self.frozen[dates]), outs, sides)

    def add(self, dates: slice, points: np.ndarray, steps: np.ndarray) -> None:
        _add(
            self.tree, change_of_basis(self.sizes.basis, self.sizes.dim), points, steps, self.rows[dates], self.by_rows
        )

    def iterates(self, points: np.ndarray) -> np.ndarray:
        """The values of y at points of date 0, after each pass."""
        rows = np.zeros((1, self.rows.shape[1], -(-len(self.history) // NARROW) * NARROW))
        rows[0, :, : len(self.history)] = np.transpose(self.history)
        out = np.empty((1, len(points), rows.shape[2]))
        _evaluate(self.tree, points[None], (rows, rows), (out, out), 1)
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
def _evaluate(tree: Tree, points: np.ndarray, fits: tuple, outs: tuple, sides: int) -> None:
    """Fill the first `sides` of the two `outs` with the rows of those `fits`, on one walk."""
    dates, paths, dim = points.shape
    found = new_walk(tree, dim, np.intp(1))
    for n in range(dates):
        for start in range(0, paths, WIDE):
            tile = points[n, start : start + WIDE]
            walk(tree, tile, found, np.intp(0))
            for side in range(sides):
                out = outs[side][n, start : start + WIDE]
                _clear(out)
                _visit(tree, found, tile, fits[side][n], out, np.bool_(False))


@kernel
def _add(tree: Tree, change: Change, points: np.ndarray, steps: np.ndarray, rows: np.ndarray, by_rows: bool) -> None:
    dates, paths, dim = points.shape
    _, size, width = rows.shape
    found, room = new_walk(tree, dim, np.intp(2)), size if len(change.starts) else 0
    sums, spare = scratch(room * width).reshape(room, width), scratch(room * width).reshape(room, width)
    for n in range(dates - 1, -1, -1):  # the dates that were read last are still in cache
        _clear(sums)
        target = sums if room else rows[n]
        if by_rows:
            for start in range(0, paths, POINTS):
                collect(tree, found, points[n, start : start + POINTS], steps[n, start : start + POINTS], target)
        else:
            for start in range(0, paths, WIDE):
                tile = points[n, start : start + WIDE]
                walk(tree, tile, found, np.intp(0))
                _visit(tree, found, tile, target, steps[n, start : start + WIDE], np.bool_(True))
        _multiply(change, np.intp(0), sums, spare)
        for at in range(0, sums.size, NARROW):
            moved = n * sums.size + at
            store(rows, moved, load(rows, moved, narrow(0.0)) + load(sums, at, narrow(0.0)))


@inner
def _visit(tree: Tree, found: Walk, tile: np.ndarray, rows: np.ndarray, vectors: np.ndarray, update: bool) -> None:
    """Add to each point's vector the rows that meet it; with `update`, add the vector to those rows."""
    width, leaf = rows.shape[1], len(tree.nodes) - tree.leaves
    for group in range(0, tree.leaves, GROUP):
        for lane in range(len(tile)):
            if item(tile, lane * tile.shape[1]) >= 0:
                at = (leaf + group) * WIDE + lane
                terms = tile_terms(found.number, found.value, at, min(GROUP, tree.leaves - group))
                if update:
                    scatter(vectors, lane * width, rows, np.intp(0), terms)
                else:
                    gather(vectors, lane * width, rows, np.intp(0), terms)


@inner
def _clear(rows: np.ndarray) -> None:
    for at in range(0, rows.size, NARROW):
        store(rows, at, narrow(0.0))
