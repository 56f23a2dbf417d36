"""One time step of a block of paths under the linearised equation, and the three walks made of it.

The driver acts for half a step on each side of a date, and the drift is corrected once its next value is
known. With constant volatility the scheme is therefore of weak order 2, for one evaluation a step.
"""

import math
from typing import NamedTuple

import numpy as np

from ..calls import terminal
from ..jit import kernel
from .dynamics import Dynamics, apply, coefficients, locate
from .lanes import LANES, copy, exp, fill, gather, lean
from .linear import SUBSPACE, Structure, Tangent, linearise
from .surrogate import Fit, Work, evaluate


class Walker(NamedTuple):
    """A block of paths, with all that a step needs. R is total + discount * (R from here on)."""

    dynamics: Dynamics
    structure: Structure
    fit: Fit
    work: Work
    tangent: Tangent
    q: np.ndarray
    dw: np.ndarray
    drift: np.ndarray
    last_drift: np.ndarray
    total: np.ndarray
    discount: np.ndarray

    @classmethod
    def of(cls, dynamics: Dynamics, structure: Structure, fit: Fit) -> "Walker":
        d = dynamics.mu.size
        arrays = (*np.zeros((4, d, LANES)), *np.zeros((2, LANES)))
        return cls(dynamics, structure, fit, Work.of(dynamics, fit), Tangent.of(d), *arrays)


@kernel
def draw(rng: np.random.Generator, h: float, dw: np.ndarray) -> None:
    root = math.sqrt(h)
    for i in range(len(dw)):
        for b in range(LANES):
            dw[i, b] = root * rng.standard_normal()


@lean
def _reset(total: np.ndarray, discount: np.ndarray) -> None:
    for b in range(LANES):
        total[b], discount[b] = 0.0, 1.0


@lean
def _flow(tangent: Tangent, time: float, total: np.ndarray, discount: np.ndarray) -> None:
    """Let the driver act for `time`, exactly, so that a stiff f_y does no harm."""
    rate, source = tangent.rate, tangent.source
    for b in range(LANES):
        a = rate[b] * time
        growth = exp(a)
        mean = (growth - 1) / a if abs(a) > 1e-4 else 1 + a / 2 + a * a / 6
        total[b] += discount[b] * time * mean * source[b]
        discount[b] *= growth


@lean
def _arrive(w: Walker, n: int, first: int) -> None:
    """Evaluate at date n, whose noise is in w.dw, and complete the step that led here."""
    times, work = w.fit.times, w.work
    evaluate(w.dynamics, w.fit, n, w.q, w.dw, times[n + 1] - times[n], work)
    linearise(w.dynamics.model, w.structure, times[n], work.local.x, work.y, work.z, w.tangent)
    if n > first:
        _flow(w.tangent, (times[n] - times[n - 1]) / 2, w.total, w.discount)
    else:
        _reset(w.total, w.discount)


@lean
def _leave(w: Walker, n: int, first: int) -> None:
    """Step from date n. After the last step, w.total holds R."""
    times, local, q, drift, last_drift, total = w.fit.times, w.work.local, w.q, w.drift, w.last_drift, w.total
    h, last = times[n + 1] - times[n], n + 2 == times.size
    _flow(w.tangent, h if last else h / 2, total, w.discount)
    for b in range(LANES):
        total[b] -= w.discount[b] * w.work.hedge[b]
    copy(w.tangent.theta, drift)
    if w.structure.mode != SUBSPACE or len(w.structure.directions):
        apply(w.dynamics, local, False, drift)
    if n == first:
        fill(last_drift, 0.0)
    lag, mu, move = (times[n] - times[n - 1]) / 2 if n > first else 0.0, local.mu, w.work.jet.move
    for i in range(len(q)):
        for b in range(LANES):
            now = drift[i, b] + mu[i, b]
            q[i, b] += h * now + lag * (now - last_drift[i, b]) + move[i, b]
            last_drift[i, b] = now
    if last:
        locate(w.dynamics, q, local.x)
        for b in range(LANES):
            gather(local.x, b, local.point)
            total[b] += w.discount[b] * terminal(w.dynamics.model, local.point)


@lean
def _displace(w: Walker, n: int, q: np.ndarray, noise: np.ndarray, size: float) -> None:
    """Put the walker at q + size * sigma noise."""
    coefficients(w.dynamics, w.fit.times[n], q, w.work.local)
    copy(noise, w.q)
    apply(w.dynamics, w.work.local, False, w.q)
    for i in range(len(q)):
        for b in range(LANES):
            w.q[i, b] = q[i, b] + size * w.q[i, b]


@kernel
def record(
    w: Walker,
    rng: np.random.Generator,
    starts: np.ndarray,
    kicks: np.ndarray,
    states: np.ndarray,
    books: np.ndarray,
) -> None:
    """Walk from starts + sigma kicks, noting states[block, date] and books[block, date] at evenly spaced dates.

    A date's books are v there, and the total and discount since the date before.
    """
    times, zero = w.fit.times, np.int64(0)
    steps, dates = times.size - 1, states.shape[1] - 1
    for k in range(len(starts)):
        _displace(w, zero, starts[k], kicks[k], 1.0)
        for n in range(steps + 1):
            if n < steps:
                draw(rng, times[n + 1] - times[n], w.dw)
                _arrive(w, n, zero)
            if n * dates % steps == 0:
                date = n * dates // steps
                copy(w.q, states[k, date])
                for b in range(LANES):
                    books[k, date, 0, b], books[k, date, 1, b], books[k, date, 2, b] = (
                        w.work.y[b],
                        w.total[b],
                        w.discount[b],
                    )
                _reset(w.total, w.discount)
            if n < steps:
                _leave(w, n, zero)


@kernel
def couple(levels: tuple[Walker, ...], rng: np.random.Generator, starts: np.ndarray, out: np.ndarray) -> None:
    """Walk grids of N, N/2 and N/4 steps on the same noise. out[level, block] is R - v(0, start)."""
    fine, zero = levels[0], np.int64(0)
    times = fine.fit.times
    for k in range(len(starts)):
        for level in range(len(levels)):
            copy(starts[k], levels[level].q)
        for step in range(times.size - 1):
            draw(rng, times[step + 1] - times[step], fine.dw)
            for level in range(len(levels)):
                w, stride = levels[level], 1 << level
                if level:
                    _accumulate(fine.dw, w.dw, step % stride == 0)
                if (step + 1) % stride == 0:
                    _arrive(w, step // stride, zero)
                    if step < stride:
                        for b in range(LANES):
                            w.total[b] = -w.work.y[b]
                    _leave(w, step // stride, zero)
        for level in range(len(levels)):
            for b in range(LANES):
                out[level, k, b] = levels[level].total[b]


@lean
def _accumulate(part: np.ndarray, whole: np.ndarray, restart: bool) -> None:
    kept = 0.0 if restart else 1.0
    for i in range(len(part)):
        for b in range(LANES):
            whole[i, b] = kept * whole[i, b] + part[i, b]


@kernel
def branch(
    walkers: tuple[Walker, ...],
    rng: np.random.Generator,
    start: np.ndarray,
    date: int,
    offsets: np.ndarray,
    out: np.ndarray,
) -> None:
    """Walk the first walker to `date`. From there, for each offset, walk two more on one noise, starting at
    +- sigma offset. out[offset, side] is R - v at that start."""
    trunk, zero = walkers[0], np.int64(0)
    times = trunk.fit.times
    copy(start, trunk.q)
    for n in range(date + 1):
        draw(rng, times[n + 1] - times[n], trunk.dw)
        _arrive(trunk, n, zero)
        if n < date:
            _leave(trunk, n, zero)
    for k in range(len(offsets)):
        for n in range(date, times.size - 1):
            draw(rng, times[n + 1] - times[n], trunk.dw)
            for side in range(2):
                w = walkers[1 + side]
                if n == date:
                    _displace(w, date, trunk.q, offsets[k], 1.0 - 2 * side)
                copy(trunk.dw, w.dw)
                _arrive(w, n, date)
                if n == date:
                    for b in range(LANES):
                        w.total[b] = -w.work.y[b]
                _leave(w, n, date)
                for b in range(LANES):
                    out[k, side, b] = w.total[b]
