"""One time step of a block of paths under the linearised equation.

The driver acts for half a step on each side of a date, and the drift is corrected once its next value is known.
Where the volatility does not depend on the state, the scheme is therefore of weak order 2, for one evaluation a step.
"""

from typing import NamedTuple

import numpy as np

from ...compiling.calls import terminal
from ...compiling.jit import kernel
from ...machine.parts import part
from ...machine.records import record
from ...paths.agenda import Agenda, arrive
from ...paths.dynamics import Dynamics, apply, coefficients, locate
from ...paths.floors import skew
from ...paths.lanes import LANES, copy, exp, fill, gather, zeros
from ...paths.timeline import JUMP_WIDTH
from ...paths.walls import Walls
from ..surrogate.function import Fit, Work, evaluate
from .absorbing import absorb
from .choices import GAIN, REACH, SLOPE, STAKE, Choice, choose
from .contact import ACTED, KEPT, LENGTH, PAID, SHARE, START, Contact, keep_inside, shorten
from .guidance import sharpen, steer
from .linear import Structure, Tangent, linearise, mean_growth, pushes
from .reflecting import reflect

SLOTS = 3
# The rows of a block's *books*. R = total + discount * (R from here on); `value` is v at the first date, and
# `dated` the discount at the last one; `hedges` is what the hedge has taken from the total.
VALUE, TOTAL, DISCOUNT, DATED, HEDGES = range(5)
# How to step: steered by the guide; beginning after what happens on the first date; stopping no path, as `choose` says;
# moving even the paths that the wall has ended.
GUIDED, AFTERWARDS, SPARING, ALL = 1, 2, 4, 8
FELT = 0.01  # a path whose discount is below this no longer counts towards the stiffness


@record
class Walker(NamedTuple):
    """Up to three blocks of paths that move together, one a slot, and all that a step needs."""

    dynamics: Dynamics
    structure: Structure
    fit: Fit
    work: Work
    tangent: Tangent
    drift: np.ndarray
    ends: np.ndarray  # g, after a last step; within a step, the weight that undoes its steering
    stiffness: np.ndarray  # this and the rest are by slot. The largest mean of |f_y| h over a block
    q: np.ndarray
    dw: np.ndarray  # a step may change it
    last_drift: np.ndarray
    books: np.ndarray
    chains: np.ndarray  # x before each act of the last date that had any
    agenda: Agenda
    choice: Choice
    contact: Contact

    @classmethod
    def of(cls, dynamics: Dynamics, structure: Structure, fit: Fit, agenda: Agenda, walls: Walls) -> "Walker":
        d = dynamics.mu.size
        work, (q, dw, last) = Work.of(dynamics, fit), zeros(3, SLOTS, d)
        scratch = Tangent.of(d), zeros(d), zeros(), np.zeros(SLOTS)
        chains = zeros(SLOTS, int(np.diff(agenda.first).max()), d)
        dated = chains, agenda, Choice.of(), Contact.of(walls)
        return cls(dynamics, structure, fit, work, *scratch, q, dw, last, zeros(SLOTS, 5), *dated)


@part
def _flow(rate: np.ndarray, source: np.ndarray, time: float, books: np.ndarray) -> None:
    """Let the driver act for `time`, exactly, so that a stiff f_y does no harm."""
    total, discount = books[TOTAL], books[DISCOUNT]
    for b in range(LANES):
        total[b] += discount[b] * time * mean_growth(rate[b] * time) * source[b]
        discount[b] *= exp(rate[b] * time)


@part
def step(w: Walker, slot: int, before: int, n: int, after: int, how: int) -> None:
    """Go from date n to date `after` with the slot's noise. `before` is the last date, or n at the first step.

    After the last step, the total of the books is R.
    """
    dynamics, times, work, tangent = w.dynamics, w.fit.times, w.work, w.tangent
    q, books, local = w.q[slot], w.books[slot], work.local
    h, lag, last = times[after] - times[n], (times[n] - times[before]) / 2, after + 1 == times.size
    coefficients(dynamics, times[n], h, q, local)
    guided = how & GUIDED > 0 and w.fit.guide.size > 0
    if guided:
        steer(dynamics, w.fit, work, times[n], h, q, w.dw[slot], w.ends)
    if dynamics.floors.size:
        skew(dynamics, local, q, h, lag, w.last_drift[slot], w.dw[slot])
    acts = w.agenda.first[n + 1] > w.agenda.first[n] or w.agenda.obstacle.address != 0
    walled = w.contact.walls.shape != 0
    # The step across a jump of the timeline needs no noise, and then no v either, unless something else reads it.
    unread = w.structure.shared and not (acts or walled or guided or before == n or how & ALL or w.fit.ridges)
    if unread and h < 2 * JUMP_WIDTH * dynamics.horizon:
        fill(work.jet.move, 0.0)
        for b in range(LANES):
            work.hedge[b] = 0.0
    else:
        evaluate(dynamics, w.fit, n, q, w.dw[slot], h, work)
    linearise(dynamics.model, w.structure, times[n], local.x, work.y, work.z, tangent)
    if pushes(w.structure):
        apply(dynamics, local, False, tangent.theta, w.drift)
    # Skewed noise would give a cubic a mean, and a mirrored step needs the profile beyond the wall.
    if w.fit.ridges and not (dynamics.floors.size or w.contact.walls.reflecting):
        sharpen(w.fit, work, times[n], h, q, w.drift)
    if before == n:
        for b in range(LANES):
            books[VALUE, b], books[TOTAL, b], books[DISCOUNT, b], books[HEDGES, b] = work.y[b], 0.0, 1.0, 0.0
    rate = 0.0
    for b in range(LANES):
        rate += abs(tangent.rate[b]) * (books[DISCOUNT, b] > FELT)
    w.stiffness[slot] = max(w.stiffness[slot], h * rate / LANES)
    if lag:
        _flow(tangent.rate, tangent.source, lag, books)
    if acts and not (how & AFTERWARDS and before == n):
        _decide(w, slot, n, how & SPARING > 0)
    for b in range(LANES):
        books[DATED, b] = books[DISCOUNT, b]
    for b in range(LANES if guided else 0):  # only what v leaves unexplained is weighted
        books[TOTAL, b] += books[DISCOUNT, b] * work.y[b] * (1 - w.ends[b])
        books[DISCOUNT, b] *= w.ends[b]
    _flow(tangent.rate, tangent.source, h if last else h / 2, books)
    for b in range(LANES):
        books[TOTAL, b] -= books[DISCOUNT, b] * work.hedge[b]
        books[HEDGES, b] += books[DISCOUNT, b] * work.hedge[b]

    if walled:
        copy(q, w.contact.old)
    _move(w, q, h, lag, w.last_drift[slot])
    if walled:
        _meet_wall(w, slot, times[n], h, h if last else h / 2, how & ALL > 0)
    if w.agenda.first[after + 1] > w.agenda.first[after]:
        arrive(dynamics, local, w.agenda, after, q, w.chains[slot])
        if walled:
            keep_inside(w.contact, q)
    if last:
        locate(dynamics, q, local.scratch)
        for b in range(LANES):
            gather(local.scratch, b, local.point)
            w.ends[b] = terminal(dynamics.model, local.point)
            books[TOTAL, b] += books[DISCOUNT, b] * w.ends[b]


@part
def _decide(w: Walker, slot: int, n: int, sparing: bool) -> None:
    books, rows = w.books[slot], w.choice.rows
    choose(w.agenda, w.work.local, n, w.fit.times[n], w.chains[slot], w.work.y, w.choice, sparing)
    for b in range(LANES):
        books[TOTAL, b] += books[DISCOUNT, b] * rows[GAIN, b]
        rows[REACH, b], rows[STAKE, b] = books[DISCOUNT, b], rows[STAKE, b] * books[DISCOUNT, b]
        books[DISCOUNT, b] *= rows[SLOPE, b]


@part
def _meet_wall(w: Walker, slot: int, t: float, h: float, acted: float, every: bool) -> None:
    c, q, books = w.contact, w.q[slot], w.books[slot]
    c.times[START], c.times[LENGTH], c.times[ACTED] = t, h, acted
    for i in range(len(q) if every else 0):
        for b in range(LANES):
            c.free[i, b] = q[i, b] - c.old[i, b]
    if c.walls.reflecting:
        reflect(c, w.dynamics, w.tangent, q)
    else:
        for b in range(LANES):
            c.rows[KEPT, b] = every or books[DISCOUNT, b] != 0
        absorb(c, w.dynamics, w.work, w.tangent, q, w.dw[slot], w.fit.scale.size > 0)
    for b in range(LANES):
        books[TOTAL, b] += books[DISCOUNT, b] * c.rows[PAID, b]
        books[DISCOUNT, b] *= c.rows[KEPT, b]


@part
def is_over(w: Walker, slot: int) -> bool:
    """Whether nothing that is still to come could count."""
    alive = 0.0
    for b in range(LANES):
        alive += abs(w.books[slot, DISCOUNT, b])
    return alive == 0


@kernel(inline="always")
def is_steered(w: Walker) -> bool:
    """Whether the drift varies, by itself or through the driver."""
    return w.dynamics.general or pushes(w.structure)


@part
def _move(w: Walker, q: np.ndarray, h: float, lag: float, last: np.ndarray) -> None:
    shift, mu, variance, move = w.drift, w.work.local.mu, w.work.local.variance, w.work.jet.move
    if not is_steered(w):
        for i in range(len(q)):
            drift = h * w.dynamics.mu[i]
            for b in range(LANES):
                q[i, b] += drift + move[i, b]
        return
    for i in range(len(q)):
        ito = 0.5 * w.dynamics.geometric[i]  # this part of the drift goes with the step's own noise, uncorrected
        for b in range(LANES):
            now = shift[i, b] + mu[i, b]
            rest = now + ito * variance[i, b]
            q[i, b] += h * now + (lag * (rest - last[i, b]) if lag else 0.0) + move[i, b]
            last[i, b] = rest
        if ito and w.dynamics.leaders.size and w.dynamics.leaders[i] >= 0:
            surprise = w.work.local.surprise[w.dynamics.leaders[i]]
            for b in range(LANES):
                q[i, b] -= ito * h * variance[i, b] * surprise[b]


@part
def displace(w: Walker, t: float, q: np.ndarray, noise: np.ndarray, size: float, out: np.ndarray) -> None:
    """out = q + size * sigma noise, reflected at any floor, and shortened if it would leave the domain."""
    coefficients(w.dynamics, t, 0.0, q, w.work.local)
    apply(w.dynamics, w.work.local, False, noise, out)
    for i in range(len(q)):
        for b in range(LANES):
            out[i, b] = q[i, b] + size * out[i, b]
    for i in w.dynamics.floors:
        for b in range(LANES):
            out[i, b] = abs(out[i, b])
    if w.contact.walls.shape:
        shorten(w.contact, q, out)


@part
def make_room(w: Walker, t: float, q: np.ndarray, noise: np.ndarray, size: float, shares: np.ndarray) -> None:
    """Shorten `noise` in place, by `shares`, so that a pair displaced by it goes at most halfway to the wall."""
    for b in range(LANES):
        w.contact.rows[SHARE, b] = 1.0
    for side in range(2 if w.contact.walls.shape else 0):
        displace(w, t, q, noise, (2.0 - 4 * side) * size, w.contact.free)
    for b in range(LANES):
        shares[b] = w.contact.rows[SHARE, b]
    for i in range(len(noise)):
        for b in range(LANES):
            noise[i, b] *= shares[b]


@part
def add(size: float, rows: np.ndarray, whole: np.ndarray) -> None:
    for i in range(len(rows)):
        for b in range(LANES):
            whole[i, b] += size * rows[i, b]
