"""One point at a time, between any two times.

A *leap* is exact for Brownian and geometric Brownian motion, however long it is. For a `Diffusion` it is one of
Euler's steps. sigma = V root, as in `dynamics`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiling.calls import Model, drift, vol
from ..equation.forward import Diffusion, Forward, GeometricBrownian
from ..machine.parts import part
from ..machine.records import record
from .lanes import LANES, exp, zeros
from .noise import draw, new_stream

SPARE_LEAPS = 8  # the noise is drawn for so many at a time


@record
class Motion(NamedTuple):
    """The forward process with a stream of noise. It is written to, so each thread needs its own."""

    model: Model
    geometric: bool
    general: bool  # mu and vol are filled at each leap
    mu: np.ndarray  # of log x, where geometric
    vol: np.ndarray  # V: its diagonal, or its rows end to end
    root: np.ndarray  # lower triangular, or empty
    low: np.ndarray  # the starting box
    high: np.ndarray
    stream: np.ndarray
    block: np.ndarray
    normals: np.ndarray  # the same numbers as `block`, in a row
    used: np.ndarray  # one number: how many of them are spent
    shock: np.ndarray

    @classmethod
    def of(cls, forward: Forward, model: Model, rng: np.random.Generator) -> "Motion":
        d, geometric, general = forward.dim, isinstance(forward, GeometricBrownian), isinstance(forward, Diffusion)
        if general:
            mu, scale = np.zeros(d), np.zeros(d * d if model.full_vol else d)
        else:
            mu, scale = forward.drift - geometric * forward.vol**2 / 2, forward.vol
        root = np.empty((0, 0)) if forward.root is None else forward.root
        block = zeros(SPARE_LEAPS * -(-d // LANES))
        noise = new_stream(rng), block, block.reshape(-1), np.array([block.size]), np.zeros(d)
        return cls(model, geometric, general, mu, scale, root, forward.low, forward.high, *noise)


@part
def increment(motion: Motion, h: float, dw: np.ndarray) -> None:
    """Fill dw with the Brownian increments of a time h."""
    if motion.used[0] + dw.size > motion.normals.size:
        draw(motion.stream, 1.0, motion.block)
        motion.used[0] = 0
    normals, deviation = motion.normals[motion.used[0] :], math.sqrt(h)
    for i in range(dw.size):
        dw[i] = deviation * normals[i]
    motion.used[0] += dw.size


@part
def uniform(motion: Motion) -> float:
    """A number in (0, 1)."""
    increment(motion, 0.5, motion.shock[:1])
    return math.erfc(motion.shock[0]) / 2


@part
def begin(motion: Motion, x: np.ndarray) -> None:
    """Fill x with a starting point."""
    for i in range(x.size):
        low, high = motion.low[i], motion.high[i]
        x[i] = low + (high - low) * uniform(motion) if high > low else low


@part
def leap(motion: Motion, t: float, h: float, x: np.ndarray, dw: np.ndarray, sign: float, out: np.ndarray) -> None:
    """Go from x at time t to `out`, which may be x, with the increments sign * dw."""
    d, mu, v, shock = x.size, motion.mu, motion.vol, dw
    if motion.general:
        drift(motion.model, t, x, mu)
        vol(motion.model, t, x, v)
    if motion.root.size:
        shock = motion.shock
        for i in range(d):
            total, row = 0.0, motion.root[i]
            for j in range(i + 1):
                total += row[j] * dw[j]
            shock[i] = total
    if v.size > d:
        for i in range(d):
            total, row = 0.0, v[i * d :]
            for j in range(d):
                total += row[j] * shock[j]
            out[i] = x[i] + mu[i] * h + sign * total
    elif motion.geometric:
        for i in range(d):
            out[i] = x[i] * exp(mu[i] * h + sign * v[i] * shock[i])
    else:
        for i in range(d):
            out[i] = x[i] + mu[i] * h + sign * v[i] * shock[i]
