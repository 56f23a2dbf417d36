"""The features' values on a block of paths, and their expansions along a step.

Most are functions of a sum over the coordinates, so that the Hessian is diagonal plus bend * gradient gradient^T,
and the whole second-order expansion costs O(dim).
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiling.calls import Function, call
from ...compiling.jit import inner
from ...machine.parts import entry, part
from ...machine.records import record
from ...paths.dynamics import Dynamics, Local, locate, sigma_at
from ...paths.lanes import DENSE, LANES, fill, gather, log, multiply, to_lanes, to_rows, zeros
from .extremes import leader, soft_max
from .features import (
    BASKET,
    COORDINATE,
    FUNCTION,
    LEADER,
    LINEAR,
    NORM,
    PRODUCT,
    QUADRATIC,
    RIDGE,
    SHEET,
    SOFT_MAX,
    SPREAD,
    Features,
)
from .tables import form_at, look_up, look_up_sheet

SUMS = 6  # rows of scratch space
DIFFERENCE = 1e-3  # the step of finite differences, as a share of the Brownian motion's spread at the horizon
LEAST_FACTOR = 1e-6  # of a product, which is divided by it


@record
class Jet(NamedTuple):
    """The features' expansions along one step, whose noise is move = sigma dw."""

    move: np.ndarray
    excess: np.ndarray  # move^2 less its mean
    value: np.ndarray
    second: np.ndarray  # the diagonal part of the second-order term, less its mean
    bend: np.ndarray
    gain: np.ndarray  # the slope of the feature's profile, or 1
    turn: np.ndarray  # its second derivative
    form: np.ndarray  # this and the rest are scratch space
    rows: np.ndarray
    sums: np.ndarray


@part
def expand(
    dynamics: Dynamics,
    local: Local,
    features: Features,
    f: int,
    t: float,
    h: float,
    q: np.ndarray,
    jet: Jet,
    gradient: np.ndarray,
) -> None:
    """Fill row f of the jet, and the gradient in q, of a feature that is no coordinate and no function."""
    kind, parameter, x, excess = features.kind[f], features.parameter[f], local.x, jet.excess
    weights, origin = features.vectors[features.row[f], 0], features.vectors[features.row[f], 1]
    value, second, bend = jet.value[f], jet.second[f], jet.bend[f]
    for b in range(LANES):
        value[b] = second[b] = bend[b] = 0.0
    left = math.sqrt(1.002 - t / dynamics.horizon)
    if kind in (SOFT_MAX, LEADER):
        for i in range(len(q)):
            lead, row = weights[i] * left * (kind == SOFT_MAX) - origin[i], jet.rows[i]
            for b in range(LANES):
                row[b] = q[i, b] + lead
        if kind == LEADER:
            leader(1 / (parameter * left), jet.rows, weights, value, jet.sums, gradient)
        else:
            soft_max(1 / (parameter * left), jet.rows, excess, value, second, bend, gradient)
        return
    if kind == SHEET:
        _sheet(dynamics, local, features, f, t, h, q, jet, gradient)
        return
    if kind == PRODUCT:
        _product(features.tables[features.starts[f] : features.starts[f + 1]], t, q, jet, f, gradient)
        return
    if kind >= LINEAR:
        form = jet.form[: 2 + len(q) * (kind == QUADRATIC)]
        form_at(features.tables[features.starts[f] : features.starts[f + 1]], t / dynamics.horizon, form)
        _form(form, q, jet.rows, value, gradient)
        if kind == QUADRATIC and h > 0:
            _form_second(dynamics, form[2:], h, jet, second)
        return
    for i in range(len(q)):
        w = weights[i]
        if kind == RIDGE or (kind == BASKET and not dynamics.geometric[i]):
            for b in range(LANES):
                value[b] += w * q[i, b]
                gradient[i, b] = w
        elif dynamics.geometric[i] and kind != SPREAD:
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
            value[b], bend[b] = -log(bend[b]), -1.0


@part
def _sheet(
    dynamics: Dynamics,
    local: Local,
    features: Features,
    f: int,
    t: float,
    h: float,
    q: np.ndarray,
    jet: Jet,
    gradient: np.ndarray,
) -> None:
    found, move, excess = jet.sums, jet.move, jet.excess
    look_up_sheet(features.tables[features.starts[f] :], t, q, found)
    for b in range(LANES):
        shared = 0.0
        for j in range(2):
            shared += sigma_at(dynamics, local, 0, j, b) * sigma_at(dynamics, local, 1, j, b)
        jet.value[f, b], gradient[0, b], gradient[1, b] = found[0, b], found[1, b], found[2, b]
        mixed = found[5, b] * (move[0, b] * move[1, b] - h * shared)
        jet.second[f, b] = (found[3, b] * excess[0, b] + found[4, b] * excess[1, b]) / 2 + mixed


@part
def _product(tables: np.ndarray, t: float, q: np.ndarray, jet: Jet, f: int, gradient: np.ndarray) -> None:
    """Expand its logarithm, which is a sum, and then the exponential of that."""
    value, second, factor, slope, curve = jet.value[f], jet.second[f], jet.sums[0], jet.sums[1], jet.sums[2]
    fill(gradient, 0.0)
    for b in range(LANES):
        value[b] = 1.0
    start = 0
    while start < tables.size:
        i = int(tables[start])
        for b in range(LANES):
            factor[b] = q[i, b]
        look_up(tables[start + 2 :], t, factor, slope, curve)
        for b in range(LANES):
            inverse = 1 / max(factor[b], LEAST_FACTOR)
            value[b], gradient[i, b] = value[b] / inverse, slope[b] * inverse
            second[b] += (curve[b] * inverse - gradient[i, b] ** 2) / 2 * jet.excess[i, b]
        start += 2 + int(tables[start + 1])
    _normalise(value, second, gradient)
    for b in range(LANES):
        jet.bend[f, b] = 1 / max(value[b], 1e-100)


@part
def _form(form: np.ndarray, q: np.ndarray, offset: np.ndarray, value: np.ndarray, gradient: np.ndarray) -> None:
    for i in range(len(q)):
        for b in range(LANES):
            offset[i, b], gradient[i, b] = q[i, b] - form[0, i], 0.0
    if len(form) > 2:
        multiply(form[2:], DENSE, offset, gradient)
    for i in range(len(q)):
        for b in range(LANES):
            value[b] += offset[i, b] * (form[1, i] + gradient[i, b])
            gradient[i, b] = form[1, i] + 2 * gradient[i, b]


@part
def _form_second(dynamics: Dynamics, matrix: np.ndarray, h: float, jet: Jet, second: np.ndarray) -> None:
    """move.Q.move less its mean. Where that mean would cost dim^3, the diagonal of Q has to do."""
    d, mean = len(matrix), 0.0
    for i in range(d):
        for b in range(LANES):
            second[b] += matrix[i, i] * jet.excess[i, b]
        matrix[i, i] = 0.0
    if dynamics.model.full_vol or (dynamics.local_vol and dynamics.root.size):
        return
    for i in range(len(dynamics.correlation)):
        for j in range(d):
            mean += matrix[i, j] * dynamics.correlation[i, j] * dynamics.scale[i] * dynamics.scale[j]
    multiply(matrix, DENSE, jet.move, jet.rows)
    for i in range(d):
        for b in range(LANES):
            second[b] += jet.move[i, b] * jet.rows[i, b] - h * mean / d


@inner
def apply_profile(features: Features, f: int, t: float, jet: Jet) -> None:
    if features.kind[f] not in (LINEAR, QUADRATIC, SHEET, PRODUCT) and features.starts[f + 1] > features.starts[f]:
        look_up(features.tables[features.starts[f] :], t, jet.value[f], jet.gain[f], jet.turn[f])


@part
def _normalise(factor: np.ndarray, second: np.ndarray, gradient: np.ndarray) -> None:
    for b in range(LANES):
        second[b] *= factor[b]
    for i in range(len(gradient)):
        for b in range(LANES):
            gradient[i, b] *= factor[b]


@part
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
                    e = sign * (sigma_at(dynamics, local, i, j, b) if j < d else jet.move[i, b] / math.sqrt(h))
                    point[i] = x[i, b] * (1 + e + e * e / 2) if dynamics.geometric[i] else x[i, b] + e
                change = call(function, t, point, 0.0, point, point) - here
                odd, even = odd + change / (2 * sign), even + change
            for i in range(low, high):
                point[i] = x[i, b]
            if j < d:
                load[j, b] = odd
            curvature += even if j == d else -even
        jet.value[f, b], jet.bend[f, b] = here, 0.0
        jet.second[f, b] = features.parameter[f] * h * curvature / (2 * step * step)


@part
def loading(dynamics: Dynamics, local: Local, i: int, load: np.ndarray) -> None:
    """sigma^T gradient for coordinate i: row i of sigma, or its one entry if sigma is diagonal."""
    for j in range(len(load)):
        for b in range(LANES):
            load[j, b] = sigma_at(dynamics, local, i, i if len(load) == 1 else j, b)


@entry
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
                for b in range(LANES):
                    value[b] = q[features.which[f], b]
            elif features.kind[f] == FUNCTION:
                function = Function(features.functions[features.row[f], 0], features.functions[features.row[f], 1])
                for b in range(LANES):
                    gather(local.x, b, point)
                    value[b] = call(function, t, point, 0.0, point, point)
            else:
                expand(dynamics, local, features, f, t, 0.0, q, jet, local.scratch)
            apply_profile(features, f, t, jet)
            for b in range(LANES):
                out[k, f, b] = value[b]


def new_jet(features: Features) -> Jet:
    dim, count = features.vectors.shape[2], features.kind.size
    form = np.zeros((2 + dim * bool(np.any(features.kind == QUADRATIC)), dim))
    (move, excess, rows), (value, second, bend, gain, turn) = zeros(3, dim), zeros(5, count)
    gain[:] = 1.0
    return Jet(move, excess, value, second, bend, gain, turn, form, rows, zeros(SUMS))


def evaluate_features(dynamics: Dynamics, features: Features, t: float, blocks: np.ndarray) -> np.ndarray:
    out = np.empty((len(blocks), features.kind.size, LANES))
    values(dynamics, Local.of(dynamics), features, t, blocks, new_jet(features), out)
    return out


def line_at(dynamics: Dynamics, line: Features, q: np.ndarray) -> np.ndarray:
    """One feature that ignores the time, at rows of states."""
    return to_rows(evaluate_features(dynamics, line, 0.0, to_lanes(q)))[: len(q), 0]
