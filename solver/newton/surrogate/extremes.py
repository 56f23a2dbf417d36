"""Smooth features of the largest coordinates of a block, or with a negative beta, of the least."""

import numpy as np

from ...machine.parts import part
from ...paths.lanes import LANES, exp, fill, log


@part
def soft_max(
    beta: float,
    q: np.ndarray,
    excess: np.ndarray,
    value: np.ndarray,
    second: np.ndarray,
    bend: np.ndarray,
    gradient: np.ndarray,
) -> None:
    total, inverse = bend, 1 / beta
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
        value[b], total[b] = (value[b] + log(total[b])) * inverse, 1 / total[b]
    for i in range(len(q)):
        for b in range(LANES):
            gradient[i, b] *= total[b]
    for b in range(LANES):
        second[b], bend[b] = second[b] * total[b], -beta


@part
def leader(
    beta: float, q: np.ndarray, spreads: np.ndarray, value: np.ndarray, sums: np.ndarray, gradient: np.ndarray
) -> None:
    """The spread of whichever coordinate leads, as a mean under the weights of a soft maximum."""
    fill(sums, 0.0)
    soft_max(beta, q, q, sums[0], sums[1], sums[2], gradient)
    for i in range(len(q)):
        for b in range(LANES):
            value[b] += spreads[i] * gradient[i, b]
    for i in range(len(q)):
        for b in range(LANES):
            gradient[i, b] *= beta * (spreads[i] - value[b])
