"""The three walks: `couple` for the estimate, `keep` for the fit, and `branch` for the probe."""

from typing import NamedTuple

import numpy as np

from ...machine.parts import entry, part
from ...machine.records import record
from ...paths.bridge import Bridge, Motion, advance, begin
from ...paths.lanes import LANES, copy, exp, fill, zeros
from ...paths.noise import draw
from .choices import GAIN, SLOPE
from .contact import BETWEEN
from .contact import KEPT as SURVIVED
from .contact import PAID as AT_WALL
from .linear import Limits, fetch, mean_growth, react
from .steps import (
    AFTERWARDS,
    ALL,
    DATED,
    DISCOUNT,
    GUIDED,
    HEDGES,
    TOTAL,
    VALUE,
    Walker,
    add,
    displace,
    is_over,
    is_steered,
    make_room,
    step,
)

FINE, GAP, BARE_FINE, BARE_GAP, WEIGHT = range(5)  # what `couple` gives
NO_TWIN, NO_ENDS = np.empty(0, np.bool_), np.empty((0, 0, 0))
V, RATE, SOURCE, HEDGE, LEAN, PAID, KEPT, INSIDE = range(8)  # what `keep` notes at each step


@entry
def couple(
    w: Walker,
    bridge: Bridge,
    motion: Motion,
    shared: np.ndarray,
    keys: np.ndarray,
    blocks: np.ndarray,
    starts: np.ndarray,
    watch: int,
    ends: np.ndarray,
    out: np.ndarray,
) -> float:
    """Walk the grid, and on the same noise its `shared` dates alone, unless that is empty.

    `blocks` has rows (scrambling, block). out[:, k] is R - v(0, start), what that exceeds the coarser grid's by,
    both again without the hedge, and the weight.
    `ends` gets W at the date `watch`, unless that is 0. Return how far apart the two grids' paths ended.
    """
    apart, times, contact, walls = 0.0, w.fit.times, w.contact, w.contact.walls
    for k in range(len(blocks)):
        begin(bridge, motion, keys[blocks[k, 0]], blocks[k, 1])
        copy(starts[k % len(starts)], w.q[0])
        if shared.size:
            copy(w.q[0], w.q[1])
            fill(w.dw[1], 0.0)
        before = date = 0
        for n in range(times.size - 1):
            advance(bridge, motion, n, w.dw[0])
            if n + 1 == watch:
                copy(motion.now, ends[k])
            if shared.size:
                add(1.0, w.dw[0], w.dw[1])
            step(w, 0, max(n - 1, 0), n, n + 1, GUIDED)
            if shared.size and shared[n + 1]:
                if walls.shape and n > date:
                    contact.times[BETWEEN] = (times[n] - times[date]) / (times[n + 1] - times[date])
                    add(-contact.times[BETWEEN], w.dw[1], contact.detour)
                step(w, 1, before, date, n + 1, GUIDED)
                contact.times[BETWEEN] = 0.0
                fill(w.dw[1], 0.0)
                before, date = date, n + 1
            elif shared.size and walls.shape:
                copy(w.dw[1], contact.detour)
            if walls.shape and n >= watch and is_over(w, 0) and (not shared.size or is_over(w, 1)):
                break
        for b in range(LANES):
            out[FINE, k, b], out[WEIGHT, k, b] = w.books[0, TOTAL, b] - w.books[0, VALUE, b], motion.weight[b]
            out[GAP, k, b] = w.books[0, TOTAL, b] - w.books[1, TOTAL, b] if shared.size else 0.0
            out[BARE_FINE, k, b] = out[FINE, k, b] + w.books[0, HEDGES, b]
            out[BARE_GAP, k, b] = out[GAP, k, b] + w.books[0, HEDGES, b] - w.books[1, HEDGES, b] if shared.size else 0.0
        b = 0  # a lane that the wall has not ended
        while walls.shape and b + 1 < LANES and w.books[0, DISCOUNT, b] * w.books[1, DISCOUNT, b] == 0:
            b += 1
        for i in range(w.q.shape[1] if shared.size else 0):
            apart = max(apart, abs(w.q[0, i, b] - w.q[1, i, b]) / (abs(w.q[0, i, b]) + abs(starts[0, i, 0]) + 1e-300))
    return apart


@entry
def kick(
    w: Walker, starts: np.ndarray, directions: np.ndarray, size: float, shares: np.ndarray, out: np.ndarray
) -> None:
    """Move blocks of starts by size * sigma directions, to each of two sides. `shares` is as in `make_room`."""
    for k in range(len(directions)):
        copy(directions[k], w.dw[0])
        make_room(w, 0.0, starts[k % len(starts)], w.dw[0], size, shares[k])
        for side in range(2):
            displace(w, 0.0, starts[k % len(starts)], w.dw[0], (1.0 - 2 * side) * size, out[side, k])


@record
class Trail(NamedTuple):
    """What the way back along a block of paths needs from the way out, and sums over all blocks."""

    notes: np.ndarray  # step x (V, RATE, ...) x lane
    points: np.ndarray  # step x (x, z) x dim x lane; empty if f is linear in y
    limits: Limits
    moves: np.ndarray  # the last state, and the last step's move
    recoil: np.ndarray  # for each coordinate, the sums of a move times the one before, and of its square
    fading: np.ndarray  # for each step, the sums of the discount, and of the chance that the wall has not ended a path
    alive: np.ndarray  # that chance
    start: np.ndarray
    lots: np.ndarray  # one row, whose signs say which paths begin again. A Sobol point's place would tell its future.

    @classmethod
    def of(cls, steps: int, dim: int, limits: Limits | None) -> "Trail":
        points = np.empty((steps if limits else 0, 2, dim, LANES))
        sums = np.zeros((2, dim)), np.zeros((2, steps))
        return cls(
            np.empty((steps, 8, LANES)), points, limits or Limits(), zeros(2, dim), *sums, zeros(), zeros(dim), zeros(1)
        )


@entry
def keep(
    w: Walker,
    bridge: Bridge,
    motion: Motion,
    keys: np.ndarray,
    first: int,
    nudges: np.ndarray,
    dates: np.ndarray,
    trail: Trail,
    states: np.ndarray,
    values: np.ndarray,
) -> None:
    """Walk blocks from `first` on, and note states[block, k] and values[block, k] = (v, Y) at each of `dates`.

    nudges[block] is the start; a kick, which sigma turns into a move of the start; a push, which is a drift of W;
    and the z at which a constant surrogate is to linearise the driver.
    """
    times, work, q = w.fit.times, w.work, w.q[0]
    for k in range(len(nudges)):
        begin(bridge, motion, keys, first + k)
        displace(w, 0.0, nudges[k, 0], nudges[k, 1], 1.0, q)
        copy(nudges[k, 3], work.z)
        copy(q, trail.start)
        if w.contact.walls.shape:
            draw(motion.stream, 1.0, trail.lots)
        slot, pushed = 0, _moves(nudges[k, 2])
        for n in range(times.size):
            while slot < dates.size and dates[slot] == n:
                copy(q, states[k, slot])
                slot += 1
            if n + 1 < times.size:
                advance(bridge, motion, n, w.dw[0])
                if pushed:
                    add(times[n + 1] - times[n], nudges[k, 2], w.dw[0])
                if is_steered(w):
                    copy(q, trail.moves[0])
                step(w, 0, max(n - 1, 0), n, n + 1, ALL)
                _note(w, n, trail)
        _go_back(w, trail, dates, values[k])


@part
def _note(w: Walker, n: int, trail: Trail) -> None:
    notes, work, tangent, q, moves = trail.notes[n], w.work, w.tangent, w.q[0], trail.moves
    first, contact = w.agenda.first, w.contact
    acts, moved = first[n + 1] > first[n] or w.agenda.obstacle.address != 0, first[n + 2] > first[n + 1]
    for b in range(LANES):
        notes[V, b], notes[LEAN, b] = work.y[b], 0.0
        notes[RATE, b], notes[SOURCE, b] = tangent.rate[b], tangent.source[b]
        notes[PAID, b], notes[KEPT, b] = (w.choice.rows[GAIN, b], w.choice.rows[SLOPE, b]) if acts else (0.0, 1.0)
        notes[HEDGE, b], notes[INSIDE, b] = work.hedge[b] - contact.rows[AT_WALL, b], contact.rows[SURVIVED, b]
        alive = trail.alive[b] if n else 1.0
        trail.fading[0, n] += w.books[0, DATED, b]
        trail.fading[1, n] += alive
        trail.alive[b] = alive * notes[INSIDE, b]
    for i in range(len(q) if is_steered(w) else 0):
        product = square = 0.0
        for b in range(LANES):
            move = 0.0 if moved else contact.free[i, b] if contact.walls.shape else q[i, b] - moves[0, i, b]
            product, square = product + (move * moves[1, i, b] if n else 0.0), square + move * move
            moves[1, i, b] = move
            notes[LEAN, b] += tangent.theta[i, b] * work.z[i, b]
        trail.recoil[0, i] += product
        trail.recoil[1, i] += square
    if len(trail.points) and w.structure.reads_x:
        copy(work.local.x, trail.points[n, 0])
    if len(trail.points) and w.structure.reads_z:
        copy(work.z, trail.points[n, 1])
    # A path that has ended goes on, to give the fit its later dates: from the wall, or by lot from its start.
    for b in range(LANES if contact.walls.shape and n + 2 < w.fit.times.size and not moved else 0):
        for i in range(len(q) if notes[INSIDE, b] == 0 and trail.lots[0, b] > 0 else 0):
            q[i, b] = trail.start[i, b]


@part
def _go_back(w: Walker, trail: Trail, dates: np.ndarray, values: np.ndarray) -> None:
    """Find Y from the horizon back. Where f is linear in y, this is R from each date on.

    Elsewhere Y follows f itself and not its tangent, so that it cannot overshoot a point of rest as R does.
    """
    times, y, slot = w.fit.times, w.ends, dates.size - 1
    for n in range(times.size - 1, -1, -1):
        if n + 1 < times.size:
            for b in range(LANES):
                y[b] = trail.notes[n, INSIDE, b] * y[b] - trail.notes[n, HEDGE, b]
            _act(w, trail, n, (times[n + 1] - times[n]) / (1 if n + 2 == times.size else 2))
        while slot >= 0 and dates[slot] == n:
            for b in range(LANES):
                values[slot, 0, b], values[slot, 1, b] = trail.notes[min(n, times.size - 2), V, b], y[b]
            slot -= 1
        if 0 < n < times.size - 1:
            for b in range(LANES):
                y[b] = trail.notes[n, PAID, b] + trail.notes[n, KEPT, b] * y[b]
            _act(w, trail, n, (times[n] - times[n - 1]) / 2)


@part
def _act(w: Walker, trail: Trail, n: int, time: float) -> None:
    y, notes, x, z = w.ends, trail.notes[n], w.tangent.x, w.tangent.z
    if not len(trail.points):
        for b in range(LANES):
            a = notes[RATE, b] * time
            y[b] = y[b] * exp(a) + time * mean_growth(a) * notes[SOURCE, b]
        return
    for b in range(LANES):
        if y[b] == y[b]:
            fetch(w.structure, trail.points[n, 0], trail.points[n, 1], b, x, z)
            limits = trail.limits
            if not limits.firm:
                limits = Limits(min(limits.low, notes[V, b]), max(limits.high, notes[V, b]), limits.firm)
            y[b] = react(w.dynamics.model, w.structure, w.fit.times[n], x, z, y[b], notes[LEAN, b], time, limits)


@entry
def branch(
    w: Walker,
    stream: np.ndarray,
    start: np.ndarray,
    date: int,
    offsets: np.ndarray,
    pushes: np.ndarray,
    noises: np.ndarray,
    out: np.ndarray,
) -> None:
    """Walk slot 0, the *trunk*, to `date`. From there, for each offset, walk the other two on one noise, starting at
    +- sigma offset. out[offset, side] is R - v at that start, and out[offset, 2] the share of the offset for which
    the domain had room. The walker ends evaluated at the trunk's points.

    Unless they are empty, `pushes` are drifts of W and `noises` get its whole change: for each offset, then the trunk.
    """
    times = w.fit.times
    copy(start, w.q[0])
    for n in range(date + 1):
        for k in range(len(offsets) if n == date else 0):
            sides = 1 + _moves(offsets[k])
            make_room(w, times[date], w.q[0], offsets[k], 1.0, out[k, 2])
            for m in range(date, times.size - 1):
                _draw(stream, times[m + 1] - times[m], pushes, noises, k, w.dw[1])
                copy(w.dw[1], w.dw[2])
                for slot in range(1, 1 + sides):
                    if m == date:
                        displace(w, times[m], w.q[0], offsets[k], 3.0 - 2 * slot, w.q[slot])
                    step(w, slot, max(m - 1, date), m, m + 1, GUIDED | AFTERWARDS)
                if w.contact.walls.shape and not len(pushes) and is_over(w, 1) and is_over(w, sides):
                    break
            for side in range(2):
                books = w.books[min(1 + side, sides)]
                for b in range(LANES):
                    out[k, side, b] = books[TOTAL, b] - books[VALUE, b]
        _draw(stream, times[n + 1] - times[n], pushes[: len(pushes) * (n < date)], noises, len(offsets), w.dw[0])
        step(w, 0, max(n - 1, 0), n, n + 1, GUIDED)


@part
def _moves(offset: np.ndarray) -> bool:
    """If not, both sides of a pair are one path."""
    size = 0.0
    for i in range(len(offset)):
        for b in range(LANES):
            size += abs(offset[i, b])
    return size != 0


@part
def _draw(stream: np.ndarray, h: float, pushes: np.ndarray, noises: np.ndarray, k: int, dw: np.ndarray) -> None:
    draw(stream, h, dw)
    if len(pushes):
        add(h, pushes[k], dw)
        add(1.0, dw, noises[k])
