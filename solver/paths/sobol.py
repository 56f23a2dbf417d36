"""Scrambled Sobol points as standard normals, a block of paths at a time.

The direction numbers are Joe and Kuo's, read from the table that SciPy ships. The scrambling is Owen's, done
by a hash in which each bit depends on the lower ones only (Laine and Karras; the multipliers are Vegdahl's). So
the points are kept with their bits reversed. Each point is exactly uniform, and two keys give independent sets.
"""

import functools
import math
from importlib import resources
from typing import NamedTuple

import numpy as np

from ..compiling.jit import kernel
from ..machine.parts import part
from ..machine.records import record
from ..machine.registers import lowest_bit
from .lanes import LANES, log

DIMENSIONS, BITS = 1024, 32
LANE_BITS = LANES.bit_length() - 1
MAX_BLOCKS = 2 ** (BITS - LANE_BITS)


@record
class Sobol(NamedTuple):
    """A point is the exclusive or of its lane's number and of a direction number for each bit of its block."""

    lanes: np.ndarray  # dimension x lane
    directions: np.ndarray  # dimension x bit


@functools.cache
def sobol() -> Sobol:
    with (
        (resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz").open("rb") as file,
        np.load(file) as table,
    ):
        polynomial, first = table["poly"][:DIMENSIONS], table["vinit"][:DIMENSIONS]
    degree, rows = np.frexp(polynomial)[1] - 1, np.arange(DIMENSIONS)
    m = np.ones((DIMENSIONS, BITS), np.int64)
    for j in range(BITS):
        new = m[rows, np.maximum(j - degree, 0)]
        for k in range(1, min(j, degree.max()) + 1):
            new = new ^ (m[:, j - k] << k) * ((k <= degree) & (polynomial >> np.maximum(degree - k, 0)) & 1)
        m[1:, j] = np.where(j < degree, first[:, min(j, first.shape[1] - 1)], new)[1:]
    aligned = m << (BITS - 1 - np.arange(BITS))
    turned = sum(((aligned >> bit) & 1) << (BITS - 1 - bit) for bit in range(BITS))
    turned = np.asarray(turned, np.uint32)
    used = (np.arange(LANES)[:, None] >> np.arange(LANE_BITS)) & 1 == 1
    lanes = np.bitwise_xor.reduce(turned[:, None, :LANE_BITS] * used, axis=2)
    return Sobol(np.ascontiguousarray(lanes), np.ascontiguousarray(turned[:, LANE_BITS:]))


def new_keys(rng: np.random.Generator, scramblings: int, dimensions: int) -> np.ndarray:
    return rng.integers(2**32, size=(scramblings, min(dimensions, DIMENSIONS), 2), dtype=np.uint32)


@kernel(inline="always")
def _swap(x: np.uint32, mask: int, width: int) -> np.uint32:
    return np.uint32(((x >> np.uint32(width)) & np.uint32(mask)) | ((x & np.uint32(mask)) << np.uint32(width)))


@part
def uniforms(points: Sobol, keys: np.ndarray, dimension: int, block: int, out: np.ndarray) -> None:
    base, bit = np.uint32(0), 0
    while block >> bit:
        base = np.uint32(base ^ points.directions[dimension, bit]) if (block >> bit) & 1 else base
        bit += 1
    lanes, shift, factor = points.lanes[dimension], keys[dimension, 0], np.uint32(keys[dimension, 1] | np.uint32(1))
    for b in range(LANES):
        x = np.uint32(base ^ lanes[b])
        x = np.uint32(x ^ np.uint32(x * np.uint32(0x3D20ADEA)))
        x = np.uint32(np.uint32(x + shift) * factor)
        x = np.uint32(x ^ np.uint32(x * np.uint32(0x05526C56)))
        x = np.uint32(x ^ np.uint32(x * np.uint32(0x53A22864)))
        x = _swap(_swap(_swap(_swap(_swap(x, 0x55555555, 1), 0x33333333, 2), 0x0F0F0F0F, 4), 0x00FF00FF, 8), 0xFFFF, 16)
        out[b] = (x + 0.5) * 2.0**-BITS


@part
def to_normals(values: np.ndarray) -> None:
    """Apply the normal quantile function in place, by Acklam's two ratios of polynomials (to 1e-9)."""
    tails = 0  # a bit for each lane. They are few, and dear, so they are left for a loop of their own.
    for b in range(LANES):
        q = values[b] - 0.5
        r, tail = q * q, abs(q) > 0.47575
        top = ((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r + 138.3577518672690
        top = ((top * r - 30.66479806614716) * r + 2.506628277459239) * q
        bottom = ((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r + 66.80131188771972
        middle = top / ((bottom * r - 13.28068155288572) * r + 1)
        values[b] = q if tail else middle
        tails |= int(tail) << b
    while tails:
        b, tails = lowest_bit(tails), tails & (tails - 1)
        s = math.sqrt(abs(2 * log(0.5 - abs(values[b]))))
        top = ((0.007784894002430293 * s + 0.3223964580411365) * s + 2.400758277161838) * s + 2.549732539343734
        top = (top * s - 4.374664141464968) * s - 2.938163982698783
        bottom = ((0.007784695709041462 * s + 0.3224671290700398) * s + 2.445134137142996) * s + 3.754408661907416
        values[b] = math.copysign(top / (bottom * s + 1), values[b])
