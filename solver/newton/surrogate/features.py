"""Features: scalar functions s(t, x), on which the sparse grid lies.

Each built-in feature is a function of a sum over the coordinates, so that its Hessian is diagonal plus
bend * gradient gradient^T, and its whole second-order expansion costs O(dim).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...compiling.calls import Function, call
from ...compiling.jit import inner, kernel
from ...paths.dynamics import Dynamics, Local, entry, locate
from ...paths.lanes import LANES, exp, gather, zeros

# These numbers are stored in saved solutions.
COORDINATE = 0  # q[index]
RIDGE = 1  # weights.q
BASKET = 2  # weights.x
NORM = 3  # sum(weights x^2), or the log of it plus `parameter` if that is not 0
SPREAD = 4  # sum(weights (q - origin)^2)
SOFT_MAX = 5  # of q, at the temperature parameter * sqrt(time left). A negative one gives the minimum.
FUNCTION = 6  # g (index -1) or a user's feature. `parameter` is 1 if it has two derivatives.

DIFFERENCE = 1e-3  # the step of finite differences, as a share of the Brownian motion's spread at the horizon


@dataclass(frozen=True, eq=False)
class Feature:
    kind: int
    index: int = 0
    parameter: float = 0.0
    weights: np.ndarray | float = 0.0
    origin: np.ndarray | float = 0.0


class Features(NamedTuple):
    """A list of features, for kernels. A coordinate has no row in `vectors` or `functions`."""

    kind: np.ndarray
    which: np.ndarray  # Feature.index
    parameter: np.ndarray
    row: np.ndarray
    vectors: np.ndarray  # row x (weights, origin) x dim
    functions: np.ndarray  # row x the fields of a Function

    @classmethod
    def of(cls, features: Sequence[Feature], dim: int, functions: dict[int, Function]) -> "Features":
        kind = np.array([f.kind for f in features], dtype=np.int64)
        derived = [f for f in features if f.kind != COORDINATE]
        vectors = np.zeros((len(derived), 2, dim))
        for row, f in zip(vectors, derived, strict=True):
            row[0], row[1] = f.weights, f.origin
        return cls(
            kind,
            np.array([f.index for f in features], dtype=np.int64),
            np.array([f.parameter for f in features], dtype=np.float64),
            np.cumsum(kind != COORDINATE) - 1,
            vectors,
            np.array([functions[f.index] if f.kind == FUNCTION else (0, 0) for f in derived], np.int64).reshape(-1, 2),
        )


class Jet(NamedTuple):
    """The features' expansions along one step, whose noise is move = sigma dw."""

    move: np.ndarray
    excess: np.ndarray  # move^2 less its mean
    value: np.ndarray
    second: np.ndarray  # the diagonal part of the second-order term, less its mean
    bend: np.ndarray


@inner
def expand(
    dynamics: Dynamics,
    local: Local,
    features: Features,
    f: int,
    t: float,
    q: np.ndarray,
    jet: Jet,
    gradient: np.ndarray,
) -> None:
    """Fill row f of the jet, and the gradient in q, of a feature that is a function of a sum."""
    kind, parameter, x, excess = features.kind[f], features.parameter[f], local.x, jet.excess
    weights, origin = features.vectors[features.row[f], 0], features.vectors[features.row[f], 1]
    value, second, bend = jet.value[f], jet.second[f], jet.bend[f]
    for b in range(LANES):
        value[b] = second[b] = bend[b] = 0.0
    if kind == SOFT_MAX:
        beta = 1 / (parameter * math.sqrt(1.002 - t / dynamics.horizon))
        _soft_max(beta, q, excess, value, second, bend, gradient)
        return
    for i in range(len(q)):
        w = weights[i]
        if kind == RIDGE:
            for b in range(LANES):
                value[b] += w * q[i, b]
                gradient[i, b] = w
        elif dynamics.geometric and kind != SPREAD:
            power = 1.0 if kind == BASKET else 2.0
            for b in range(LANES):
                term = w * x[i, b] * (1.0 if kind == BASKET else x[i, b])
                value[b] += term
                gradient[i, b] = power * term
                second[b] += power * power / 2 * term * excess[i, b]
        else:
            centre = origin[i]
            for b in range(LANES):
                value[b] += w * (q[i, b] - centre) ** 2
                gradient[i, b] = 2 * w * (q[i, b] - centre)
                second[b] += w * excess[i, b]
    if kind == NORM and parameter != 0:
        for b in range(LANES):
            bend[b] = 1 / (value[b] + parameter)
        _normalise(bend, second, gradient)
        for b in range(LANES):
            value[b], bend[b] = -math.log(bend[b]), -1.0


@inner
def _soft_max(
    beta: float,
    q: np.ndarray,
    excess: np.ndarray,
    value: np.ndarray,
    second: np.ndarray,
    total: np.ndarray,
    gradient: np.ndarray,
) -> None:
    for b in range(LANES):
        value[b] = beta * q[0, b]
    for i in range(len(q)):
        for b in range(LANES):
            value[b] = beta * q[i, b] if beta * q[i, b] > value[b] else value[b]
    for i in range(len(q)):
        for b in range(LANES):
            gradient[i, b] = exp(beta * q[i, b] - value[b])
        for b in range(LANES):
            total[b] += gradient[i, b]
            second[b] += beta / 2 * gradient[i, b] * excess[i, b]
    for b in range(LANES):
        value[b], total[b] = (value[b] + math.log(total[b])) / beta, 1 / total[b]
    _normalise(total, second, gradient)
    for b in range(LANES):
        total[b] = -beta  # this row is the jet's bend


@inner
def _normalise(factor: np.ndarray, second: np.ndarray, gradient: np.ndarray) -> None:
    for b in range(LANES):
        second[b] *= factor[b]
    for i in range(len(gradient)):
        for b in range(LANES):
            gradient[i, b] *= factor[b]


@inner
def expand_function(
    dynamics: Dynamics, local: Local, features: Features, f: int, t: float, h: float, jet: Jet, load: np.ndarray
) -> None:
    """Fill row f of the jet, and load = sigma^T gradient, by differences along the columns of sigma."""
    row, x, point, d = features.row[f], local.x, local.point, len(local.x)
    function = Function(features.functions[row, 0], features.functions[row, 1])
    step = DIFFERENCE * math.sqrt(dynamics.horizon)
    diagonal = not (dynamics.model.full_vol or dynamics.root.size)
    for b in range(LANES):
        gather(x, b, point)
        here = call(function, t, point, 0.0, point, point)
        curvature = 0.0
        for j in range(d + (h > 0 and features.parameter[f] != 0)):  # j = d is the step's own direction
            low, high = (j, j + 1) if diagonal and j < d else (0, d)
            odd = even = 0.0
            for sign in (step, -step):
                for i in range(low, high):
                    e = sign * (entry(dynamics, local, i, j, b) if j < d else jet.move[i, b] / math.sqrt(h))
                    point[i] = x[i, b] * (1 + e + e * e / 2) if dynamics.geometric else x[i, b] + e
                change = call(function, t, point, 0.0, point, point) - here
                odd, even = odd + change / (2 * sign), even + change
            for i in range(low, high):
                point[i] = x[i, b]
            if j < d:
                load[j, b] = odd
            curvature += even if j == d else -even
        jet.value[f, b], jet.bend[f, b] = here, 0.0
        jet.second[f, b] = features.parameter[f] * h * curvature / (2 * step * step)


@inner
def loading(dynamics: Dynamics, local: Local, i: int, load: np.ndarray) -> None:
    """sigma^T gradient for coordinate i: row i of sigma, or its one entry if sigma is diagonal."""
    for j in range(len(load)):
        for b in range(LANES):
            load[j, b] = entry(dynamics, local, i, i if len(load) == 1 else j, b)


@kernel(_nrt=False)
def values(
    dynamics: Dynamics, local: Local, features: Features, t: float, blocks: np.ndarray, jet: Jet, out: np.ndarray
) -> None:
    """Fill out[block, feature, lane] at the states `blocks`."""
    point = local.point
    for k in range(len(blocks)):
        q = blocks[k]
        locate(dynamics, q, local.x)
        for f in range(features.kind.size):
            value = jet.value[f]
            if features.kind[f] == COORDINATE:
                value = q[features.which[f]]
            elif features.kind[f] == FUNCTION:
                function = Function(features.functions[features.row[f], 0], features.functions[features.row[f], 1])
                for b in range(LANES):
                    gather(local.x, b, point)
                    value[b] = call(function, t, point, 0.0, point, point)
            else:
                expand(dynamics, local, features, f, t, q, jet, local.scratch)
            for b in range(LANES):
                out[k, f, b] = value[b]


def new_jet(dim: int, count: int) -> Jet:
    return Jet(*zeros(2, dim), *zeros(3, count))


def evaluate_features(dynamics: Dynamics, features: Features, t: float, blocks: np.ndarray) -> np.ndarray:
    out = np.empty((len(blocks), features.kind.size, LANES))
    values(dynamics, Local.of(dynamics), features, t, blocks, new_jet(dynamics.mu.size, features.kind.size), out)
    return out
