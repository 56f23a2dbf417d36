"""What a profile can do for a step beyond the general hedge: steer it into a front, and hedge it to third order."""

import math

import numpy as np

from ...machine.parts import part
from ...paths.dynamics import Dynamics, apply
from ...paths.lanes import LANES, exp
from ..surrogate.features import COORDINATE
from ..surrogate.function import Fit, Work
from ..surrogate.jets import expand
from ..surrogate.tables import look_up

MAX_SHIFT = 1.5  # standard deviations of a step
MAX_SQUEEZE = 0.6  # the most by which the precision of a step changes. Beyond 1, its weight has no variance.


@part
def steer(
    dynamics: Dynamics, fit: Fit, work: Work, t: float, h: float, q: np.ndarray, dw: np.ndarray, weight: np.ndarray
) -> None:
    """Redraw dw in proportion to exp(guide), to second order, and fill the weight that undoes this.

    In a front f_y is large and positive, so the few paths that stay there would carry enormous discounts. The guide
    is the log of the stakes. Steered by it, many paths stay, and their weights cancel the discounts.
    """
    jet, gradient, load = work.jet, work.z, work.jet.move
    slope, curve, variance, along = work.spare[0], work.spare[1], work.spare[2], work.spare[3]
    expand(dynamics, work.local, fit.features, 0, t, 0.0, q, jet, gradient)
    apply(dynamics, work.local, True, gradient, load)
    look_up(fit.guide, t, jet.value[0], slope, curve)
    for b in range(LANES):
        variance[b], along[b] = 1e-300, 0.0
    for i in range(len(dw)):
        for b in range(LANES):
            variance[b] += load[i, b] ** 2 * h
            along[b] += load[i, b] * dw[i, b]
    for b in range(LANES):
        deviation, squeeze = math.sqrt(variance[b]), -curve[b] * variance[b]
        width = 1 / math.sqrt(1 + squeeze / math.sqrt(1 + (squeeze / MAX_SQUEEZE) ** 2))
        shift, old = slope[b] * deviation * width * width, along[b] / deviation
        new = shift / math.sqrt(1 + (shift / MAX_SHIFT) ** 2) + width * old
        weight[b], along[b] = width * exp((old * old - new * new) / 2), (new - old) * h / deviation
    for i in range(len(dw)):
        for b in range(LANES):
            dw[i, b] += along[b] * load[i, b]


@part
def sharpen(fit: Fit, work: Work, t: float, h: float, q: np.ndarray, shift: np.ndarray) -> None:
    """Replace the hedge of a sum of profiles on ridges. `shift` is the driver's drift.

    Each gets three Hermite polynomials of its ridge's noise, so the mean stays 0. Their coefficients come from the
    profile's slope at three Gauss points, halfway through the step. The variance that a step leaves is then O(h^4).
    """
    features, mu, spare = fit.features, work.local.mu, work.spare
    middle, variance, point, unused = spare[0], spare[1], spare[2], spare[3]
    for b in range(LANES):
        work.hedge[b] = 0.0
    for f in range(fit.scale.size):
        coordinate, low, high = features.kind[f] == COORDINATE, fit.support[f, 0], fit.support[f, 1]
        for b in range(LANES):
            middle[b], variance[b] = 0.0, 1e-300
        for i in range(features.which[f] if coordinate else 0, features.which[f] + 1 if coordinate else len(q)):
            weight = 1.0 if coordinate else features.vectors[features.row[f], 0, i]
            for b in range(LANES):
                middle[b] += weight * (q[i, b] + h / 2 * (mu[i, b] + shift[i, b]))
        for row in range(fit.support[f, 2], fit.support[f, 2] + high - low):
            for b in range(LANES):
                variance[b] += h * work.load[row, b] ** 2
        for k in range(3):
            for b in range(LANES):
                point[b] = middle[b] + (k - 1) * math.sqrt(1.5 * variance[b])
            look_up(features.tables[features.starts[f] :], t + h / 2, point, spare[4 + k], unused)
        for b in range(LANES):
            move, bend = work.first[f, b], spare[4, b] - 2 * spare[5, b] + spare[6, b]
            square, rise = move * move / variance[b], (spare[6, b] - spare[4, b]) / math.sqrt(6 * variance[b])
            work.hedge[b] += (
                move * (spare[5, b] + bend / 6 + bend / 9 * (square - 3)) + rise * variance[b] * (square - 1) / 2
            )
