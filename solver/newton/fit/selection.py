"""Choose the sparse grid's terms: screen many, order the best by forward selection, stop on held-out paths."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...paths.lanes import LANES
from ..surrogate.basis import FACTORS, Layout, Term, as_array, correlate
from .data import CHUNK, Data, roughness

HIGH, MAX_DEGREE = 32, 64
MAX_SCREENED = 12_000
DATES = 4
NEW_FEATURE = 6  # the extra evidence, on the scale of a chi-square, that brings in a feature
FLOOR = 0.05  # no date counts as less noisy than this share of the mean


class Choice(NamedTuple):
    terms: list[Term]
    loss: float  # the mean squared residual on held-out paths, as a geometric mean over dates
    coefficient: np.ndarray  # date x term


def select(data: Data, start: list[Term], allowed: np.ndarray, most: int) -> Choice:
    """Choose at most `most` terms in the `allowed` features, starting from the terms of the last round."""
    # Dates that share the weight evenly, and a late one. Each has its own coefficients here; all share the terms.
    marks = (np.arange(DATES) + 0.6) / DATES
    dates = [*np.searchsorted(np.cumsum(data.weights), marks).tolist(), data.weights.size * 7 // 8]
    if data.knots.size:  # the dates of events matter most
        events = np.flatnonzero(data.brinks) + 1
        spaced = events[np.linspace(0, events.size - 1, DATES).astype(int)].tolist()
        dates = sorted({*spaced, *(n - data.brinks[n] for n in dates[:: DATES - 1])})
    derived = [f for f in np.flatnonzero(allowed).tolist() if data.features[f].derived]
    simple: list[Term] = [((f, k),) for f in derived for k in (1, 2, 3)]
    best = _forward(data, dates, [(), *(t for t in start if all(allowed[f] for f, _ in t)), *simple], most)
    for _ in range(3):
        screened = _screen(data, dates, best, allowed, 32 + most)
        choice = _forward(data, dates, [*best.terms, *_gaps(best.terms), *simple, *screened], most)
        improved = choice.loss < 0.8 * best.loss
        best = choice if choice.loss <= best.loss else best
        if not improved:
            break
    lonely = lonely_terms(best.terms)
    return _forward(data, dates, [term for term in best.terms if term not in lonely], most) if lonely else best


def lonely_terms(terms: list[Term]) -> list[Term]:
    """Those with a high degree, and no other near it. A real wave or kink takes several.

    One alone fits some point where the paths crowd, and its ripples elsewhere would ruin the hedge.
    """
    factors = {factor for term in terms for factor in term}
    alone = {(f, k) for f, k in factors if k > HIGH and not any(g == f and 0 < abs(j - k) <= k / 3 for g, j in factors)}
    return [term for term in terms if alone.intersection(term)]


def _gaps(terms: list[Term]) -> list[Term]:
    """Neighbours of the chosen terms. These nearly lie in their span, so screening would overlook them."""
    top = dict(sorted(factor for term in terms for factor in term))
    singles: list[Term] = [
        ((f, k),) for f, high in top.items() for k in range(1, min(high + 2 + high // 2, MAX_DEGREE))
    ]
    return singles + [term[:i] + term[i + 1 :] for term in terms for i in range(len(term))]


def _screen(data: Data, dates: list[int], choice: Choice, allowed: np.ndarray, count: int) -> list[Term]:
    """Return the new terms that are most correlated with the residual."""
    layout = Layout.of(choice.terms, len(data.features))
    features = np.flatnonzero(allowed).tolist()
    few = len(features) <= 48
    offered: list[Term] = [
        ((f, k),)
        for f in features
        for k in range(1, MAX_DEGREE + 1 if data.features[f].derived or len(features) < 20 else 9 if few else 3)
    ]
    active = list(dict.fromkeys(f for term in choice.terms for f, _ in term))
    if few:
        offered += [((f, 1), (g, 1)) for f, g in combinations(features, 2)]
    for term in choice.terms[1:]:
        for f in features if few else active:
            degrees = dict(term)
            for rise in (1, 2):
                degrees[f] = dict(term).get(f, 0) + rise
                if len(degrees) <= FACTORS and degrees[f] <= MAX_DEGREE and (rise == 1 or f in active):
                    offered.append(tuple(sorted(degrees.items())))
        if len(offered) > MAX_SCREENED:
            break
    chosen = set(choice.terms)
    offered = [term for term in dict.fromkeys(offered) if term not in chosen]
    wide, blocks = Layout.of(offered, len(data.features)), min(data.split, 8 * CHUNK)

    def score(k: int) -> np.ndarray:
        residual = np.append(-choice.coefficient[k], 1.0) @ data.design(layout, dates[k], 0, blocks)
        residual *= 1.0 if data.roots is None else data.roots[dates[k], : residual.size]
        sums = np.zeros((len(offered), 3))
        correlate(wide, data.values[dates[k]][:blocks], residual - residual.mean(), wide.table(), sums)
        return sums[:, 2] ** 2 / (sums[:, 1] - sums[:, 0] ** 2 / residual.size + 1e-9 * residual.size)

    scores = np.sum(data.engine.map(score, range(len(dates))), axis=0)
    data.engine.work += len(offered) * (len(dates) * blocks * LANES * 0.4e-9 + 4e-6)
    return [offered[k] for k in np.argsort(-scores, kind="stable")[:count]]


def _forward(data: Data, dates: list[int], pool: list[Term], most: int) -> Choice:
    """Orthogonal least squares, as a pivoted Cholesky factorisation of each date's moments."""
    pool = list(dict.fromkeys(pool))
    train, held = data.moments(pool, dates)
    size, most = len(pool), min(most, len(pool))
    index = np.arange(size)
    # A ridge worth a hundredth of a path keeps the rough terms from cancelling each other in the tails.
    train[:, index, index] += 1e-10 * train[:, index, index] + 1e-5 * roughness(pool)
    left, cross = train[:, index, index].copy(), train[:, -1, :-1].copy()
    factor, order = np.zeros((len(dates), most, size + 1)), []
    free, unexplained = np.ones(size, dtype=bool), train[:, -1, -1].copy()
    # A term must beat chance by more if it is one of many like it, and if a mistake would cost more in z.
    price, factors = 6 + 3 * np.log1p(roughness(pool)), as_array(pool)
    members, unused = (np.where(factors[..., 1] > 0, factors[..., 0], -1), np.ones(len(data.features) + 1, bool))
    for k in range(most):
        evidence = data.split * LANES * _balance(unexplained) @ (cross**2 / np.maximum(left, 1e-12))
        gain = np.where(free, evidence - price - NEW_FEATURE * unused[members].sum(axis=1), -1.0)
        j = int(np.argmax(gain)) if k else 0
        if k and not gain[j] > 0:
            break
        unused[members[j]] = False
        row = train[:, j] - (factor[:, None, :k, j] @ factor[:, :k])[:, 0]
        factor[:, k] = row / np.sqrt(np.maximum(row[:, j, None], 1e-12))
        left -= factor[:, k, :-1] ** 2
        cross -= factor[:, k, :-1] * factor[:, k, -1:]
        unexplained -= factor[:, k, -1] ** 2
        free[j] = False
        order.append(j)
    # Column k of `steps` is the change in the coefficients when term k joins.
    factor = factor[:, : len(order)]
    steps = np.linalg.inv(np.triu(factor[:, :, order])) * factor[:, None, :, -1]
    paths = np.cumsum(steps, axis=2)
    gram, target = held[:, order][:, :, order], held[:, -1, order]
    losses = held[:, -1, -1, None] + np.sum(paths * (gram @ paths - 2 * target[:, :, None]), axis=1)
    losses = np.abs(np.nan_to_num(losses, nan=np.inf)) / ((data.blocks - data.split) * LANES)
    losses = np.exp(np.log(losses + FLOOR * losses.mean(axis=0) + 1e-300).mean(axis=0))
    count = 1 + int(np.argmax(losses <= 1.002 * losses.min() + 1e-9 * losses[0]))
    data.engine.work += len(dates) * most * most * (size + most) * 0.4e-9
    return Choice([pool[j] for j in order[:count]], float(losses[count - 1]), paths[:, :count, count - 1])


def _balance(unexplained: np.ndarray) -> np.ndarray:
    """Weigh each date by its own noise. Late dates are quiet, but their errors are the earlier dates' noise."""
    return 1 / (np.abs(unexplained) + FLOOR * np.abs(unexplained).mean() + 1e-300)
