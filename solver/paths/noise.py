"""Gaussian increments for a block of paths, several times faster than NumPy's one at a time.

Half a block of SFC64 generators (Doty-Humphrey's, which NumPy also offers) run side by side, and the
Box-Muller transform turns each pair of outputs into two lanes. Its log, sine and cosine are series, accurate
to 1e-12, because libm's do not vectorise.
"""

import math

import numpy as np

from ..compiling.jit import kernel
from ..machine.parts import part
from .lanes import LANES, log

HALF = LANES // 2
STREAM = (4, HALF)  # the shape of the generators' state


def generator(seeds: np.random.SeedSequence) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seeds))


def new_stream(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(2**64, size=STREAM, dtype=np.uint64)


@kernel(inline="always")
def _uniform(stream: np.ndarray, k: int) -> float:
    """Advance generator k, and return a number in [1, 2)."""
    a, b, c, count = stream[0, k], stream[1, k], stream[2, k], stream[3, k]
    bits = a + b + count
    stream[0, k], stream[1, k] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    stream[2, k], stream[3, k] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits, count + np.uint64(1)
    return np.uint64((bits >> np.uint64(12)) | np.uint64(1023 << 52)).view(np.float64)  # type: ignore[return-value]


@kernel(inline="always")
def _sin_cos(a: float) -> tuple[float, float]:
    """For |a| up to pi / 4."""
    s = a * a
    odd = 1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * (1 / 362880 - s * (1 / 39916800 - s * (1 / 6227020800)))))
    even = 1 / 2 - s * (1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600)))))
    return a * (1 - s * odd), 1 - s * even


@part
def draw(stream: np.ndarray, h: float, dw: np.ndarray) -> None:
    for i in range(len(dw)):
        row = dw[i]
        for k in range(HALF):
            row[k] = _uniform(stream, k)
        for k in range(HALF):
            row[HALF + k] = _uniform(stream, k)
        for k in range(HALF):
            radius = math.sqrt(abs(2 * h * log(2 - row[k])))
            sin, cos = _sin_cos((row[HALF + k] - 1.5) * (math.pi / 2))  # a quarter of the angle, doubled twice below
            sin, cos = 2 * sin * cos, 1 - 2 * sin * sin
            row[k], row[HALF + k] = radius * 2 * sin * cos, radius * (1 - 2 * sin * sin)
