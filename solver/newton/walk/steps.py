"""One time step of a block of paths under the linearised equation, and the three walks made of it.

The driver acts for half a step on each side of a date, and the drift is corrected once its next value is
known. With constant volatility the scheme is therefore of weak order 2, for one evaluation a step.
"""

from typing import NamedTuple

import numpy as np

from ...compiling.calls import terminal
from ...compiling.jit import inner, kernel
from ...paths.dynamics import Dynamics, apply, coefficients, locate
from ...paths.lanes import LANES, copy, exp, gather, zeros
from ...paths.noise import STREAM, draw
from ..surrogate.function import Fit, Work, evaluate
from .linear import SUBSPACE, Structure, Tangent, linearise

SLOTS = 3
VALUE, TOTAL, DISCOUNT = range(3)  # the rows of a block's books: R = total + discount * (R from here on)


class Walker(NamedTuple):
    """Up to three blocks of paths that move together, one a slot, and all that a step needs."""

    dynamics: Dynamics
    structure: Structure
    fit: Fit
    work: Work
    tangent: Tangent
    stream: np.ndarray
    drift: np.ndarray
    stiffness: np.ndarray  # one number: the largest mean of |f_y| over a block, where the discount leaves weight
    q: np.ndarray  # this and the rest are by slot
    dw: np.ndarray
    last_drift: np.ndarray
    books: np.ndarray  # their value is v at the first date
    noted: np.ndarray  # the books as they stood at the last date, with v there

    @classmethod
    def of(cls, dynamics: Dynamics, structure: Structure, fit: Fit) -> "Walker":
        d = dynamics.mu.size
        arrays = np.zeros(STREAM, np.uint64), zeros(d), np.zeros(1), *zeros(3, SLOTS, d), *zeros(2, SLOTS, 3)
        return cls(dynamics, structure, fit, Work.of(dynamics, fit), Tangent.of(d), *arrays)


@inner
def _flow(rate: np.ndarray, source: np.ndarray, time: float, books: np.ndarray) -> None:
    """Let the driver act for `time`, exactly, so that a stiff f_y does no harm."""
    total, discount = books[TOTAL], books[DISCOUNT]
    for b in range(LANES):
        a = rate[b] * time
        growth = exp(a)
        mean = (growth - 1) / a if abs(a) > 1e-4 else 1 + a / 2 + a * a / 6
        total[b] += discount[b] * time * mean * source[b]
        discount[b] *= growth


@inner
def _step(w: Walker, slot: int, before: int, n: int, after: int, restart: bool) -> None:
    """Go from date n to date `after` with the slot's noise. `before` is the last date, or n at the first step.

    With `restart`, the books start afresh once noted. After the last step their total is R.
    """
    dynamics, times, work, tangent = w.dynamics, w.fit.times, w.work, w.tangent
    q, books, noted, local = w.q[slot], w.books[slot], w.noted[slot], work.local
    h, lag, last = times[after] - times[n], (times[n] - times[before]) / 2, after + 1 == times.size
    evaluate(dynamics, w.fit, n, q, w.dw[slot], h, work)
    linearise(dynamics.model, w.structure, times[n], local.x, work.y, work.z, tangent)
    if before == n:
        for b in range(LANES):
            books[VALUE, b], books[TOTAL, b], books[DISCOUNT, b] = work.y[b], 0.0, 1.0
    rate = 0.0
    for b in range(LANES):
        rate += abs(tangent.rate[b]) * (books[DISCOUNT, b] > 0.01)
    w.stiffness[0] = max(w.stiffness[0], rate / LANES)
    _flow(tangent.rate, tangent.source, lag, books)
    for b in range(LANES):
        noted[VALUE, b], noted[TOTAL, b], noted[DISCOUNT, b] = work.y[b], books[TOTAL, b], books[DISCOUNT, b]
        if restart:
            books[TOTAL, b], books[DISCOUNT, b] = 0.0, 1.0
    _flow(tangent.rate, tangent.source, h if last else h / 2, books)
    for b in range(LANES):
        books[TOTAL, b] -= books[DISCOUNT, b] * work.hedge[b]

    if w.structure.mode != SUBSPACE or len(w.structure.directions):
        copy(tangent.theta, w.drift)
        apply(dynamics, local, False, w.drift)
    _move(q, h, lag, w.drift, local.mu, w.last_drift[slot], work.jet.move)
    if last:
        locate(dynamics, q, local.scratch)
        for b in range(LANES):
            gather(local.scratch, b, local.point)
            books[TOTAL, b] += books[DISCOUNT, b] * terminal(dynamics.model, local.point)


@inner
def _move(
    q: np.ndarray, h: float, lag: float, shift: np.ndarray, mu: np.ndarray, last: np.ndarray, move: np.ndarray
) -> None:
    for i in range(len(q)):
        for b in range(LANES):
            now = shift[i, b] + mu[i, b]
            q[i, b] += h * now + (lag * (now - last[i, b]) if lag else 0.0) + move[i, b]
            last[i, b] = now


@inner
def _displace(
    dynamics: Dynamics, work: Work, t: float, q: np.ndarray, noise: np.ndarray, size: float, out: np.ndarray
) -> None:
    """out = q + size * sigma noise."""
    coefficients(dynamics, t, q, work.local)
    copy(noise, out)
    apply(dynamics, work.local, False, out)
    for i in range(len(q)):
        for b in range(LANES):
            out[i, b] = q[i, b] + size * out[i, b]


@kernel(_nrt=False)
def record(
    w: Walker,
    starts: np.ndarray,
    kicks: np.ndarray,
    tilts: np.ndarray,
    states: np.ndarray,
    books: np.ndarray,
    logs: np.ndarray,
) -> None:
    """Walk from starts + sigma kicks, noting states[block, date] and books[block, date] at evenly spaced dates.

    A date's books are v there, and the total and discount since the date before. W gets the drift `tilts`,
    and the log of its likelihood ratio is added to `logs`.
    """
    times, dates = w.fit.times, states.shape[1] - 1
    stride = (times.size - 1) // dates
    for k in range(len(starts)):
        _displace(w.dynamics, w.work, 0.0, starts[k], kicks[k], 1.0, w.q[0])
        for n in range(times.size - 1):
            dated = n % stride == 0
            if dated:
                copy(w.q[0], states[k, n // stride])
            draw(w.stream, times[n + 1] - times[n], w.dw[0])
            _tilt(tilts[k], times[n + 1] - times[n], w.dw[0], logs[k])
            _step(w, np.int64(0), max(n - 1, 0), n, n + 1, dated)
            if dated:
                copy(w.noted[0], books[k, n // stride])
        copy(w.q[0], states[k, dates])
        copy(w.books[0], books[k, dates])


@kernel(_nrt=False)
def couple(w: Walker, starts: np.ndarray, out: np.ndarray) -> None:
    """Walk grids of N, N/2 and N/4 steps on the same noise. out[level, block] is R - v(0, start)."""
    times, dw = w.fit.times, w.dw
    for k in range(len(starts)):
        for level in range(SLOTS):
            copy(starts[k], w.q[level])
        for n in range(1, times.size):
            draw(w.stream, times[n] - times[n - 1], dw[0])
            for level in range(SLOTS):
                stride = 1 << level
                if level:
                    _accumulate(dw[level - 1], dw[level], n % stride != 0)
                if n % stride:
                    break
                _step(w, level, max(n - 2 * stride, 0), n - stride, n, np.bool_(False))
        for level in range(SLOTS):
            _residual(w.books[level], out[level, k])


@kernel(_nrt=False)
def branch(w: Walker, start: np.ndarray, date: int, offsets: np.ndarray, out: np.ndarray) -> None:
    """Walk slot 0 to `date`. From there, for each offset, walk the other two on one noise, starting at
    +- sigma offset. out[offset, side] is R - v at that start. The walker ends evaluated at slot 0's points."""
    times = w.fit.times
    copy(start, w.q[0])
    for n in range(date + 1):
        for k in range(len(offsets) if n == date else 0):
            for m in range(date, times.size - 1):
                draw(w.stream, times[m + 1] - times[m], w.dw[1])
                copy(w.dw[1], w.dw[2])
                for slot in range(1, SLOTS):
                    if m == date:
                        _displace(w.dynamics, w.work, times[m], w.q[0], offsets[k], 3.0 - 2 * slot, w.q[slot])
                    _step(w, slot, max(m - 1, date), m, m + 1, np.bool_(False))
                    _residual(w.books[slot], out[k, slot - 1])
        draw(w.stream, times[n + 1] - times[n], w.dw[0])
        _step(w, np.int64(0), max(n - 1, 0), n, n + 1, np.bool_(False))


@inner
def _accumulate(part: np.ndarray, whole: np.ndarray, restart: bool) -> None:
    for i in range(len(part)):
        for b in range(LANES):
            whole[i, b] = part[i, b] + (0.0 if restart else whole[i, b])


@inner
def _tilt(tilt: np.ndarray, h: float, dw: np.ndarray, logs: np.ndarray) -> None:
    for i in range(len(dw)):
        for b in range(LANES):
            logs[b] -= tilt[i, b] * (dw[i, b] + h / 2 * tilt[i, b])
            dw[i, b] += h * tilt[i, b]


@inner
def _residual(books: np.ndarray, out: np.ndarray) -> None:
    for b in range(LANES):
        out[b] = books[TOTAL, b] - books[VALUE, b]
