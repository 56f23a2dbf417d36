"""The recursion of Hutzenthaler, Jentzen and Kruse, for U = (u, z) at one point:

    U(t, x) = E[g(X_T) (1, H_T)] + integral of E[f(s, X_s, U(s, X_s)) (1, H_s)] ds,    H_s = dW / h,

where dW is the noise of the first leap from t towards s, and h its length. Each level has M times the samples of the
level below in every term (see `plan`). So U_l is the mean of M copies of U_{l-1}, plus M samples of term l.

Four things lower the variance, and change the mean of no term:

- In f(U_l) - f(U_{l-1}), the second part is averaged over those very copies, so their noise cancels to first order.
- The times of a term are stratified.
- Terms 0 and 1 are drawn in pairs whose first leaps are opposite, so that H multiplies a difference.
- In later terms, H multiplies a sample less the mean of the others.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiling.calls import driver, terminal
from ..compiling.jit import inner
from ..machine.parts import entry, part
from ..machine.records import record
from ..paths.leaps import Motion, begin, increment, leap, uniform
from .plan import Plan


@record
class Nest(NamedTuple):
    """The scratch space has a row for each term or level, since each calls only on lower ones."""

    motion: Motion
    horizon: float
    width: int
    pairs: int  # of terms 0 and 1, at level 1
    steps: int
    reads_z: bool
    start: np.ndarray
    lower: np.ndarray  # by level: the mean of f over its copies of the level below
    x: np.ndarray
    twin: np.ndarray
    dw: np.ndarray  # of the first leap
    later: np.ndarray  # of the others
    weights: np.ndarray  # the sum of the samples' H
    z: np.ndarray  # at a term's point
    copy: np.ndarray  # z of one copy

    @classmethod
    def of(cls, motion: Motion, plan: Plan, term: int) -> "Nest":
        d, sizes = motion.mu.size, (plan.problem.horizon, plan.width, plan.pairs, plan.steps, plan.reads_z)
        return cls(motion, *sizes, np.zeros(d), np.zeros(term + 1), *np.zeros((7, term + 1, d)))


@inner
def _travel(nest: Nest, term: int, t: float, span: float, x: np.ndarray) -> float:
    """Fill the term's point, and its twin if it has one. Return the length of the first leap."""
    motion, here, twin, dw, later = nest.motion, nest.x[term], nest.twin[term], nest.dw[term], nest.later[term]
    leaps = max(math.ceil(span / nest.horizon * nest.steps - 1e-9), 1) if motion.general else 1
    h = span / leaps
    increment(motion, h, dw)
    leap(motion, t, h, x, dw, 1.0, here)
    if term < 2:
        leap(motion, t, h, x, dw, -1.0, twin)
    for n in range(1, leaps):
        increment(motion, h, later)
        leap(motion, t + n * h, h, here, later, 1.0, here)
        if term < 2:
            leap(motion, t + n * h, h, twin, later, 1.0, twin)
    return h


@part
def _average(nest: Nest, term: int, count: int, early: bool, t: float, x: np.ndarray, z: np.ndarray) -> float:
    """Return the term's u from `count` samples or pairs, and add its z.

    H has the variance 1 / (s - t). With `early`, s - t is the square of a uniform number, and z has all its moments.
    """
    model, left = nest.motion.model, nest.horizon - t
    here, twin, dw, weights, there = nest.x[term], nest.twin[term], nest.dw[term], nest.weights[term], nest.z[term]
    for i in range(z.size):
        weights[i] = 0.0
    y = total = 0.0
    for k in range(count):
        span, weight = left, 1 / count
        if term:
            r = (k + uniform(nest.motion)) / count
            span, weight = (left * r * r, weight * left * 2 * r) if early else (left * r, weight * left)
        h = _travel(nest, term, t, span, x)
        s, slope = t + span, weight / h if h > 0 else 0.0
        if term == 0:
            one, other = terminal(model, here), terminal(model, twin)
        elif term == 1:  # its row of nest.z stays zero
            one, other = driver(model, s, here, 0.0, there), driver(model, s, twin, 0.0, there)
        else:
            one = driver(model, s, here, _approximate(nest, term - 1, True, s, here, there), there)
            other = nest.lower[term - 1]
        y += weight * ((one + other) / 2 if term < 2 else one - other)
        total += one - other
        factor = slope * (one - other) * (0.5 if term < 2 else count / (count - 1))
        for i in range(z.size):
            z[i] += factor * dw[i]
            weights[i] += slope * dw[i]
    for i in range(z.size if term >= 2 else 0):
        z[i] -= total / (count - 1) * weights[i]
    return y


@part
def _approximate(nest: Nest, level: int, compare: bool, t: float, x: np.ndarray, z: np.ndarray) -> float:
    """Return u at this level, and fill z. With `compare`, also fill the level's place in `nest.lower`."""
    model, copy = nest.motion.model, nest.copy[level]
    for i in range(z.size):
        z[i] = 0.0
    if level == 1:
        if compare:
            nest.lower[1] = driver(model, t, x, 0.0, z)
        return _average(nest, 0, nest.pairs, False, t, x, z) + _average(nest, 1, nest.pairs, nest.reads_z, t, x, z)
    y = lower = 0.0
    for _ in range(nest.width):
        value = _approximate(nest, level - 1, False, t, x, copy)
        y += value / nest.width
        lower += driver(model, t, x, value, copy) / nest.width if compare else 0.0
        for i in range(z.size):
            z[i] += copy[i] / nest.width
    nest.lower[level] = lower
    return y + _average(nest, level, nest.width, nest.reads_z, t, x, z)


@entry
def sample_term(nest: Nest, term: int, strata: int, out: np.ndarray) -> None:
    """Fill each row of `out`, which is zero, with z and then u of the term at a starting point."""
    d = nest.start.size
    for row in range(len(out)):
        begin(nest.motion, nest.start)
        out[row, d] = _average(nest, term, strata, True, 0.0, nest.start, out[row, :d])
