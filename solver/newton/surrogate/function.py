"""The fitted function v(t, x), and its expansion along a step.

v is a sum of terms in the standardised features (s - centre(t)) / scale. The coefficients and the centres are
splines in time. The frame moves because in high dimension the cloud of a feature such as the norm is narrow
and travels many times its width.
"""

from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...compiling.calls import Function
from ...compiling.jit import inner
from ...machine.parts import entry, part
from ...machine.records import record
from ...paths.clock import hats, splines, to_clock
from ...paths.dynamics import Dynamics, Local, apply, coefficients
from ...paths.lanes import LANES, copy, fill, zeros
from .basis import Layout, Term, tabulate
from .features import COORDINATE, FUNCTION, RIDGE, Feature, Features
from .jets import Jet, apply_profile, expand, expand_function, loading, new_jet

SPARE = 7  # rows of scratch space


@record
class Fit(NamedTuple):
    """A surrogate on a time grid, for kernels."""

    features: Features
    layout: Layout
    times: np.ndarray
    coefficient: np.ndarray  # time x term
    centre: np.ndarray  # time x feature
    scale: np.ndarray
    support: np.ndarray  # feature x (first, last + 1 component of W that moves it, first row in `load`)
    pairs: np.ndarray  # the pairs of features that share a term
    term_pairs: np.ndarray  # term x the pairs of its factors (0, 1), (0, 2), (1, 2)
    guide: np.ndarray
    ridges: bool  # v is a plain sum of profiles on ridges and coordinates


@dataclass(frozen=True, eq=False)
class Surrogate:
    features: list[Feature]
    terms: list[Term]
    coefficient: np.ndarray  # spline x term
    centre: np.ndarray  # spline x feature
    scale: np.ndarray
    policy: np.ndarray | float = 0.0  # under a constant, the z at which the driver is linearised
    guide: np.ndarray = field(default_factory=lambda: np.empty(0))  # a profile of the first feature: see `steer`
    knots: np.ndarray = field(default_factory=lambda: np.empty(0))  # with events, hats on these replace the splines
    _packed: list[Fit] = field(default_factory=list, init=False, repr=False)  # what all grids share

    @classmethod
    def constant(cls, value: float, policy: np.ndarray | float = 0.0) -> "Surrogate":
        return cls([], [()], np.full((4, 1), value), np.zeros((4, 0)), np.zeros(0), policy)

    @classmethod
    def sum_of(cls, features: list[Feature], constant: float) -> "Surrogate":
        count = len(features)
        terms: list[Term] = [(), *(((f, 1),) for f in range(count))]
        return cls(features, terms, np.tile([constant, *[1.0] * count], (4, 1)), np.zeros((4, count)), np.ones(count))

    @property
    def is_sum(self) -> bool:
        """Whether v is a constant plus its features, as they are."""
        plain = len(self.terms) == len(self.features) + 1 > 1 and not self.centre.any()
        return plain and bool(np.all(self.coefficient[:, 1:] == 1) and np.all(self.scale == 1))

    def on(self, times: np.ndarray, dynamics: Dynamics, functions: dict[int, Function]) -> Fit:
        if not self._packed:
            self._packed.append(self._pack(dynamics, functions))
        clock = to_clock(times, dynamics.horizon)
        coefficient, centre = (
            (hats(times, self.knots) if self.knots.size else splines(clock, len(table))) @ table
            for table in (self.coefficient, self.centre)
        )
        return self._packed[0]._replace(times=times, coefficient=coefficient, centre=centre)

    def _pack(self, dynamics: Dynamics, functions: dict[int, Function]) -> Fit:
        d = dynamics.mu.size
        support, rows = np.zeros((len(self.features), 3), dtype=np.int64), 0
        for row, f in zip(support, self.features, strict=True):
            row[:] = (f.index, f.index + 1, rows) if f.kind == COORDINATE and dynamics.diagonal else (0, d, rows)
            rows += row[1] - row[0]
        pairs: dict[tuple[int, int], int] = {}
        term_pairs = np.zeros((len(self.terms), 3), dtype=np.int64)
        for k, term in enumerate(self.terms):
            for j, (left, right) in enumerate(combinations(term, 2)):
                term_pairs[k, j] = pairs.setdefault((left[0], right[0]), len(pairs))
        return Fit(
            Features.of(self.features, d, functions),
            Layout.of(self.terms, len(self.features)),
            np.empty(0),
            self.coefficient,
            self.centre,
            self.scale,
            support,
            np.array(list(pairs), dtype=np.int64).reshape(-1, 2),
            term_pairs,
            self.guide,
            self.is_sum and all(f.profiled and f.kind <= RIDGE for f in self.features),
        )


@record
class Work(NamedTuple):
    """One thread's arrays. `evaluate` leaves its results in y, z and hedge."""

    local: Local
    jet: Jet
    y: np.ndarray
    z: np.ndarray
    hedge: np.ndarray
    load: np.ndarray  # sigma^T grad s, feature after feature
    first: np.ndarray  # each feature's first-order change, load.dw
    table: np.ndarray
    adjoint: np.ndarray  # dv / d(row of the table)
    cross: np.ndarray  # the mixed second derivative in each pair of features
    spare: np.ndarray

    @classmethod
    def of(cls, dynamics: Dynamics, fit: Fit) -> "Work":
        d, count = dynamics.mu.size, fit.scale.size
        sizes = (
            int(np.sum(fit.support[:, 1] - fit.support[:, 0])),
            count,
            fit.layout.start[-1],
            len(fit.pairs),
            SPARE,
            d,
        )
        ends, rows = np.cumsum(sizes).tolist(), zeros(sum(sizes) + 2)
        load, first, adjoint, cross, spare, z = (rows[end - size : end] for size, end in zip(sizes, ends, strict=True))
        y, hedge = rows[-2:]
        features, jet = fit.features, new_jet(fit.features)
        for f in np.flatnonzero((features.kind <= RIDGE) & (not dynamics.local_vol)):  # their loads never change
            low, high, row = fit.support[f]
            gradient = features.vectors[features.row[f], 0] if features.kind[f] else np.arange(d) == features.which[f]
            loads = dynamics.scale * gradient
            load[row : row + high - low] = (loads @ dynamics.root if dynamics.root.size else loads)[low:high, None]
        return cls(Local.of(dynamics), jet, y, z, hedge, load, first, fit.layout.table(), adjoint, cross, spare)


@part
def evaluate(dynamics: Dynamics, fit: Fit, n: int, q: np.ndarray, dw: np.ndarray, h: float, work: Work) -> None:
    """Compute v and z = sigma^T grad v at time n, and the hedge of a step of length h with the noise dw.

    The hedge is z.dw + (dw.H.dw - h trace H) / 2, with H the Hessian of v along W. Its mean is zero whatever
    v is, and its second part makes the variance that a step leaves O(h^3) rather than O(h^2).
    `work.local` must hold the coefficients at q.
    """
    move, excess, variance = work.jet.move, work.jet.excess, work.local.variance
    apply(dynamics, work.local, False, dw, move)
    if not fit.scale.size:  # z stays the policy, and the hedge 0
        for b in range(LANES):
            work.y[b] = fit.coefficient[n, 0]
        return
    for i in range(len(q)):
        for b in range(LANES):
            excess[i, b] = move[i, b] ** 2 - h * variance[i, b]
    _features(dynamics, fit, n, q, dw, h, work)
    tabulate(fit.layout.start, work.jet.value, work.table, True)
    _terms(fit, n, work)
    _chain(fit, h, work)


@part
def _features(dynamics: Dynamics, fit: Fit, n: int, q: np.ndarray, dw: np.ndarray, h: float, work: Work) -> None:
    features, local, jet, first = fit.features, work.local, work.jet, work.first
    fill(first, 0.0)
    for f in range(fit.scale.size):
        low, high, row = fit.support[f, 0], fit.support[f, 1], fit.support[f, 2]
        load = work.load[row : row + high - low]
        value = jet.value[f]
        if features.kind[f] == COORDINATE:
            for b in range(LANES):
                value[b] = q[features.which[f], b]
            if dynamics.local_vol:
                loading(dynamics, local, features.which[f], load)
        elif features.kind[f] == FUNCTION:
            expand_function(dynamics, local, features, f, fit.times[n], h, jet, load)
        else:
            expand(dynamics, local, features, f, fit.times[n], h, q, jet, work.z)  # z is free until `_chain`
            if dynamics.local_vol or features.kind[f] != RIDGE:
                apply(dynamics, local, True, work.z, load)
        apply_profile(features, f, fit.times[n], jet)
        for i in range(high - low):
            noise = dw[low + i]
            for b in range(LANES):
                first[f, b] += load[i, b] * noise[b]
        centre, inverse = fit.centre[n, f], 1 / fit.scale[f]
        for b in range(LANES):
            value[b] = (value[b] - centre) * inverse


@part
def _terms(fit: Fit, n: int, work: Work) -> None:
    p, p1, y, adjoint, cross, rows = (work.table[0], work.table[1], work.y, work.adjoint, work.cross, fit.layout.rows)
    fill(adjoint, 0.0)
    fill(cross, 0.0)
    for b in range(LANES):
        y[b] = 0.0
    for k in range(len(rows)):
        c, i, j, m = fit.coefficient[n, k], rows[k, 0], rows[k, 1], rows[k, 2]
        _add(y, c, p[i], p[j], p[m])
        _add(adjoint[i], c, p[0], p[j], p[m])
        if j:
            _add(adjoint[j], c, p[i], p[0], p[m])
            _add(cross[fit.term_pairs[k, 0]], c, p1[i], p1[j], p[m])
        if m:
            _add(adjoint[m], c, p[i], p[j], p[0])
            _add(cross[fit.term_pairs[k, 1]], c, p1[i], p[j], p1[m])
            _add(cross[fit.term_pairs[k, 2]], c, p[i], p1[j], p1[m])


@inner
def _add(target: np.ndarray, c: float, first: np.ndarray, second: np.ndarray, third: np.ndarray) -> None:
    for b in range(LANES):
        target[b] += c * first[b] * second[b] * third[b]


@part
def _chain(fit: Fit, h: float, work: Work) -> None:
    """Go from derivatives in the features to z and the hedge."""
    z, hedge, jet, one = work.z, work.hedge, work.jet, work.table[0, 0]
    slope, curve = work.spare[0], work.spare[1]
    fill(z, 0.0)
    for b in range(LANES):
        hedge[b] = 0.0
    for f in range(fit.scale.size):
        fill(work.spare[:2], 0.0)
        inverse = 1 / fit.scale[f]
        for r in range(fit.layout.start[f], fit.layout.start[f + 1]):
            _add(slope, inverse, work.adjoint[r], work.table[1, r], one)
            _add(curve, inverse * inverse, work.adjoint[r], work.table[2, r], one)
        for b in range(LANES):  # back through the profile
            curve[b] = curve[b] * jet.gain[f, b] ** 2 + slope[b] * jet.turn[f, b]
            slope[b] *= jet.gain[f, b]
        _add(curve, 1.0, slope, jet.bend[f], one)
        _add(hedge, 1.0, slope, work.first[f], one)
        _add(hedge, 1.0, slope, jet.second[f], one)
        _second_order(fit, f, f, 0.5, curve, h, work)
        for i in range(fit.support[f, 0], fit.support[f, 1]):
            _add(z[i], 1.0, slope, work.load[fit.support[f, 2] + i - fit.support[f, 0]], one)
    for k in range(len(fit.pairs)):
        f, g = fit.pairs[k, 0], fit.pairs[k, 1]
        for b in range(LANES):
            work.cross[k, b] *= jet.gain[f, b] * jet.gain[g, b]
        _second_order(fit, f, g, 1 / (fit.scale[f] * fit.scale[g]), work.cross[k], h, work)


@part
def _second_order(fit: Fit, f: int, g: int, c: float, weight: np.ndarray, h: float, work: Work) -> None:
    """Add to the hedge c * weight * the product of two features' first-order changes, less its mean."""
    support = fit.support
    _add(work.hedge, c, weight, work.first[f], work.first[g])
    for i in range(max(support[f, 0], support[g, 0]), min(support[f, 1], support[g, 1])):
        left, right = (work.load[support[f, 2] + i - support[f, 0]], work.load[support[g, 2] + i - support[g, 0]])
        _add(work.hedge, -c * h, weight, left, right)


@entry
def _evaluate_blocks(
    dynamics: Dynamics, fit: Fit, blocks: np.ndarray, still: np.ndarray, work: Work, out: np.ndarray
) -> None:
    for k in range(len(blocks)):
        coefficients(dynamics, fit.times[0], 0.0, blocks[k], work.local)
        evaluate(dynamics, fit, 0, blocks[k], still, 0.0, work)
        copy(work.z, out[k, 1:])
        for b in range(LANES):
            out[k, 0, b] = work.y[b]


def values_at(dynamics: Dynamics, fit: Fit, blocks: np.ndarray) -> np.ndarray:
    """Return block x (v, then z) x lane, at the fit's first time."""
    out = np.empty((len(blocks), 1 + blocks.shape[1], LANES))
    _evaluate_blocks(dynamics, fit, blocks, np.zeros(blocks.shape[1:]), Work.of(dynamics, fit), out)
    return out
