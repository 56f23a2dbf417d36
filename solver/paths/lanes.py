"""Paths move in blocks. A path is a lane, the last axis of every array, so inner loops vectorise at any dim."""

import math

import numpy as np

from ..compiling.jit import inner, kernel
from ..machine.aligned import WIDE, aligned_zeros
from ..machine.parts import part
from ..machine.registers import item, load, store, wide

LANES = 64
DENSE, LOWER, UPPER = range(3)  # the shape of a matrix


@kernel(inline="always")
def _power_of_two(k: np.int32) -> float:
    """Exponents have 32 bits, since few processors convert vectors of longer integers to floats and back."""
    return np.int64((np.int64(k) + 1023) << 52).view(np.float64)  # type: ignore[return-value]


@kernel(inline="always")
def exp(x: float) -> float:
    """exp to 1e-13 relative, in a form that vectorises, as libm's does not. It saturates at exp(+-708)."""
    x = -708.0 if x < -708.0 else (708.0 if x > 708.0 else x)
    k = np.floor(x * 1.4426950408889634 + 0.5)
    r = x - k * 0.6931471805599453
    p = 1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800)))
    p = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * p)))))))
    return p * _power_of_two(np.int32(k))


@kernel(inline="always")
def log(x: float) -> float:
    """Likewise, for a normal number above 0."""
    power = np.int32(np.int32(np.float64(x * math.sqrt(2.0)).view(np.uint64) >> np.uint64(52)) - 1023)
    mantissa = x * _power_of_two(np.int32(-power))  # between 1 / sqrt(2) and sqrt(2)
    r = (mantissa - 1) / (mantissa + 1)
    s = r * r
    series = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * (1 / 11 + s * (1 / 13 + s * (1 / 15)))))))
    return float(power) * 0.6931471805599453 + 2 * r * series


@inner
def fill(rows: np.ndarray, value: float) -> None:
    for i in range(len(rows)):
        for b in range(LANES):
            rows[i, b] = value


@inner
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        for b in range(LANES):
            target[i, b] = source[i, b]


@kernel(inline="always")
def gather(rows: np.ndarray, b: int, point: np.ndarray) -> None:
    for i in range(point.size):
        point[i] = rows[i, b]


@part
def multiply(matrix: np.ndarray, shape: int, rows: np.ndarray, out: np.ndarray) -> None:
    """out = matrix rows. Two rows of sums stay in registers, so that each load serves both."""
    height, width = matrix.shape
    for i in range(0, height, 2):
        k = min(i + 1, height - 1)
        for first_lane in range(0, LANES, WIDE):
            first = second = wide(0.0)
            for j in range(i if shape == UPPER else 0, k + 1 if shape == LOWER else width):
                row = load(rows, j * LANES + first_lane, first)
                first, second = first + item(matrix, i * width + j) * row, second + item(matrix, k * width + j) * row
            store(out, i * LANES + first_lane, first)
            store(out, k * LANES + first_lane, second)


def zeros(*shape: int) -> np.ndarray:
    return aligned_zeros(*shape, LANES)


def to_lanes(points: np.ndarray) -> np.ndarray:
    """Turn rows of points into blocks x dim x LANES, repeating the last point to fill a block."""
    if len(points) % LANES:
        points = np.concatenate([points, points[-1:].repeat(-len(points) % LANES, axis=0)])
    return points.reshape(-1, LANES, points.shape[1]).transpose(0, 2, 1).copy()


def to_rows(blocks: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(blocks.transpose(0, 2, 1)).reshape(-1, blocks.shape[1])
