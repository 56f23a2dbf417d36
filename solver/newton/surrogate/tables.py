"""The numbers of features that were learnt: profiles and forms. Each is one flat table.

A *profile* is a function of t and of one feature s. It is linear between its times, a cubic between its nodes, and
straight beyond them. Its table is: the two counts, the times, the nodes, and time x node x (value, slope).

A *form* is l.(q - m), plus (q - m).Q.(q - m) if it is quadratic, where m, l and Q are splines in time. Its table is
spline x (m, l, the rows of Q).
"""

import math

import numpy as np

from ...compiling.jit import inner
from ...machine.parts import part
from ...paths.lanes import LANES


def profile_table(times: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    pairs = np.stack([values, np.gradient(values, nodes, axis=1)], axis=2)
    return np.concatenate([[times.size, nodes.size], times, nodes, pairs.ravel()])


@inner
def _cell(knots: np.ndarray, value: float) -> int:
    """The interval of `knots` that holds the value, or the nearest."""
    low, size = 0, knots.size - 1
    while size > 1:
        half = size >> 1
        low += half * (knots[low + half] <= value)
        size -= half
    return low


@part
def look_up(table: np.ndarray, t: float, value: np.ndarray, slope: np.ndarray, curve: np.ndarray) -> None:
    """Replace each s in `value` by the profile there, and fill its two derivatives in s."""
    rows, count = int(table[0]), int(table[1])
    times, nodes = table[2 : 2 + rows], table[2 + rows : 2 + rows + count]
    n = _cell(times, t)
    late = (t - times[n]) / (times[n + 1] - times[n])
    early, before, after = 1 - late, table[2 + rows + count * (1 + 2 * n) :], table[2 + rows + count * (3 + 2 * n) :]
    # All lanes search at once, so that no load waits for the last. `curve` holds their cells meanwhile.
    cells, size, one, two, three = curve.view(np.uint64), count - 1, np.uint64(1), np.uint64(2), np.uint64(3)
    for b in range(LANES):
        cells[b] = 0
    while size > 1:
        half = np.uint64(size >> 1)
        for b in range(LANES):
            cells[b] += half * np.uint64(nodes[cells[b] + half] <= value[b])
        size -= size >> 1
    for b in range(LANES):
        s, j = value[b], cells[b]
        k, width = two * j, nodes[j + one] - nodes[j]
        left, rise = early * before[k] + late * after[k], early * before[k + one] + late * after[k + one]
        right = early * before[k + two] + late * after[k + two]
        fall = early * before[k + three] + late * after[k + three]
        inverse = 1 / width
        chord, step = (right - left) * inverse, min(max(s - nodes[j], 0.0), width)
        square, cube = (3 * chord - 2 * rise - fall) * inverse, (rise + fall - 2 * chord) * inverse * inverse
        beyond = s - nodes[j] - step
        slope[b] = gradient = rise + step * (2 * square + 3 * step * cube)
        value[b] = left + step * (rise + step * (square + step * cube)) + beyond * gradient
        curve[b] = (beyond == 0) * (2 * square + 6 * step * cube)


@part
def form_at(table: np.ndarray, t: float, out: np.ndarray) -> None:
    """Fill `out` with the form at t, as a share of the horizon. The splines are those of `clock.splines`."""
    count = table.size // out.size
    place = math.asin(min(t, 1.0)) * 2 / math.pi * (count - 3)
    height, width = out.shape
    for i in range(height):
        for j in range(width):
            out[i, j] = 0.0
    for k in range(int(place), min(int(place) + 4, count)):
        distance = abs(place + 1 - k)
        weight = (max(2 - distance, 0.0) ** 3 - 4 * max(1 - distance, 0.0) ** 3) / 6
        for i in range(height):
            row = table[k * out.size + i * width :]
            for j in range(width):
                out[i, j] += weight * row[j]
