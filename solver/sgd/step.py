"""One step of each algorithm, and the two ways to take a block of them.

Y_0 = y and Y_{n+1} = Y_n - h f(t_n, X_n, Y_n, Z_n) + Z_n . dW_n. Each step moves the coefficients of date n
by psi(X_n) times a row w_n. A row holds the components of z, then y, which only date 0 uses.
"""

from typing import NamedTuple

import numpy as np

from ..compiling.calls import Model, driver, slopes, terminal
from ..compiling.jit import inner, kernel
from ..machine.registers import inlined, item, load, narrow, store
from ..paths.euler import Paths
from .grid.rows import Terms, gather, scatter, tile_terms
from .grid.walk import Tree, Walk, walk
from .sizes import NARROW, WIDE

Y, Z0, Z = 0, 1, 2  # the rows of `State.rates`


class Block(NamedTuple):
    """By date and path."""

    points: np.ndarray  # in the unit cube
    kernels: np.ndarray  # and earlier path j: k(this path's point, path j's)
    lift: np.ndarray  # by path alone: how much of w_0 reaches the mean over the starting box
    now: np.ndarray  # the row of the current fit
    frozen: np.ndarray  # the row of the previous Picard iteration
    steps: np.ndarray  # the row w


class State(NamedTuple):
    picard: bool
    first: int  # the first date with a grid
    rates: np.ndarray  # rows of (alpha, beta1, beta0, m0)
    head: np.ndarray  # the row at the starting point, or its mean over the starting box
    frozen_head: np.ndarray
    counts: np.ndarray  # the steps taken in this pass, and in all
    noise: np.ndarray  # one number: the variance of y that comes from the steps' noise
    every: int  # steps to a row of the trace
    heads: np.ndarray
    losses: np.ndarray  # sums
    starts: np.ndarray  # by row, for its first few steps from a box: the starting point, then the y that it had
    factor: np.ndarray  # scratch, by date


@inner
def _direct(model: Model, paths: Paths, m: int, block: Block, slot: int, factor: np.ndarray) -> float:
    """Return g - Y_N. Minus the gradient of its square is factor[n] * w_n for z, and w_0 alone for y."""
    _, steps, dim = paths.dw.shape
    h, w = paths.h, block.steps
    y = block.now[0, slot, dim]
    for n in range(steps):
        z, fz, dw = block.now[n, slot][:dim], w[n, slot][:dim], paths.dw[m, n]
        f, fy = slopes(model, n * h, paths.x[n, m], y, z, fz)
        factor[n] = 1 - h * fy
        y -= h * f
        for i in range(dim):
            y += z[i] * dw[i]
            fz[i] = dw[i] - h * fz[i]
    residual = terminal(model, paths.x[steps, m]) - y
    scale = 2 * residual
    for n in range(steps - 1, -1, -1):
        factor[n], scale = scale, scale * factor[n]
    w[0, slot, dim] = scale
    return residual


@inner
def _picard(model: Model, paths: Paths, m: int, block: Block, slot: int, factor: np.ndarray) -> float:
    """As `_direct`, with the driver frozen along the previous iteration's Y and Z."""
    _, steps, dim = paths.dw.shape
    h, w = paths.h, block.steps
    y, target = block.frozen[0, slot, dim], terminal(model, paths.x[steps, m])
    for n in range(steps):
        z, dw = block.frozen[n, slot][:dim], paths.dw[m, n]
        f = driver(model, n * h, paths.x[n, m], y, z)
        target += h * f
        y -= h * f
        for i in range(dim):
            y += z[i] * dw[i]
    # y and each component of each Z_n have their own residuals: the full one overflows at the paper's rates.
    residual = target - block.now[0, slot, dim]
    w[0, slot, dim] = 2 * residual
    for n in range(steps):
        z, out, dw = block.now[n, slot], w[n, slot], paths.dw[m, n]
        factor[n] = 2.0
        for i in range(dim):
            out[i] = (target - z[i] * dw[i]) * dw[i]
            residual -= z[i] * dw[i]
    return residual


@inlined
def _decay(state: State, which: int) -> float:
    alpha, m = state.rates[which, 0], state.counts[0] + state.rates[which, 3]
    return 1 / (1 + (m if alpha == 1 else m**alpha))


@inner
def _step(model: Model, state: State, paths: Paths, m: int, block: Block, slot: int) -> None:
    """Turn the rows at path m, held in `slot` of the block, into its steps."""
    _, steps, dim = paths.dw.shape
    _, slots, width = block.steps.shape
    w, rates, like = block.steps, state.rates, narrow(0.0)
    if state.first:
        for i in range(0, width, NARROW):
            store(block.now, slot * width + i, load(state.head, i, like))
            store(block.frozen, slot * width + i, load(state.frozen_head, i, like))
    if state.picard:
        residual = _picard(model, paths, m, block, slot, state.factor)
    else:
        residual = _direct(model, paths, m, block, slot, state.factor)

    state.counts[0] += 1
    rate_y, decay = rates[Y, 2] * _decay(state, Y), _decay(state, Z)
    step_y = rate_y * w[0, slot, dim]
    for n in range(steps):
        rate = (rates[Z, 1] * n + rates[Z, 2]) * decay if n else rates[Z0, 2] * _decay(state, Z0)
        for at in range((n * slots + slot) * width, (n * slots + slot + 1) * width, NARROW):
            store(w, at, rate * state.factor[n] * load(w, at, like))
    w[0, slot, dim] = step_y

    lift, row = block.lift[m], state.counts[1] // state.every
    for i in range(0, width, NARROW):
        head = load(state.head, i, like) + lift * load(w, slot * width + i, like)
        store(state.head, i, head)
        store(state.heads, row * width + i, head)
    place, kept = state.counts[1] - row * state.every, state.starts.shape[1]
    if place < kept:
        for i in range(dim):
            state.starts[row, place, i] = paths.x[0, m, i]
        state.starts[row, place, dim] = block.now[0, slot, dim]
    state.losses[row] += residual**2
    state.noise[0] = (1 - 2 * rate_y * lift) ** 2 * state.noise[0] + (lift * step_y) ** 2
    state.counts[1] += 1


@kernel(_nrt=False)
def step_block(model: Model, state: State, paths: Paths, block: Block, counting: np.ndarray) -> None:
    """Take the block's steps, given the rows at its start. `counting` is 0, 1, 2, ...

    The steps are of rank one, so path m sees those rows plus sum_{j < m} kernels[n, m, j] w_j.
    """
    steps, count, width = block.steps.shape
    dim, kernels = block.points.shape[2], block.kernels
    for m in range(count):
        for n in range(state.first, steps):
            if item(block.points, (n * count + m) * dim) >= 0:
                at = (n * kernels.shape[1] + m) * kernels.shape[2]
                earlier = Terms(counting, np.intp(0), kernels, at, np.intp(1), m)
                gather(block.now, (n * count + m) * width, block.steps, n * count * width, earlier)
        _step(model, state, paths, m, block, m)


@kernel(_nrt=False)
def step_paths(model: Model, state: State, paths: Paths, block: Block, tree: Tree, found: Walk, fits: tuple) -> None:
    """Take the block's steps on the coefficients `fits` (current, frozen), one path after the other."""
    rows, frozen = fits
    steps, size, width = rows.shape
    _, count, dim = block.points.shape
    nodes = len(tree.nodes) * WIDE  # for hats, every node is a leaf
    for m in range(count):
        if m % WIDE == 0:
            for n in range(state.first, steps):
                walk(tree, block.points[n, m : m + WIDE], found, n)
        for at in range(0, steps * width, NARROW):
            store(block.now, at, narrow(0.0))
            store(block.frozen, at, narrow(0.0))
        for n in range(state.first, steps):
            if item(block.points, (n * count + m) * dim) >= 0:
                at = n * nodes + m % WIDE
                terms = tile_terms(found.number, found.value, at, tree.leaves)
                gather(block.now, n * width, rows, n * size * width, terms)
                if state.picard:
                    gather(block.frozen, n * width, frozen, n * size * width, terms)
        _step(model, state, paths, m, block, np.intp(0))
        for n in range(state.first, steps):
            if item(block.points, (n * count + m) * dim) >= 0:
                at = n * nodes + m % WIDE
                terms = tile_terms(found.number, found.value, at, tree.leaves)
                scatter(block.steps, n * width, rows, n * size * width, terms)


@kernel(_nrt=False)
def shoot(model: Model, paths: Paths, rows: np.ndarray, ends: np.ndarray) -> None:
    """Run Y along each path with the given rows, and put g in ends[0] and Y_N in ends[1]."""
    count, steps, dim = paths.dw.shape
    for m in range(count):
        y = rows[0, m, dim]
        for n in range(steps):
            z, dw = rows[n, m][:dim], paths.dw[m, n]
            y -= paths.h * driver(model, n * paths.h, paths.x[n, m], y, z)
            for i in range(dim):
                y += z[i] * dw[i]
        ends[0, m], ends[1, m] = terminal(model, paths.x[steps, m]), y
