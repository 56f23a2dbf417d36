"""The numbers of features that were learnt: profiles, forms and sheets. Each is one flat table.

A *profile* is a function of t and of one feature s. It is linear between its times, a cubic between its nodes, and
straight beyond them. Its table is: the two counts, the times, the nodes, and time x node x (value, slope).

A *form* is l.(q - m), plus (q - m).Q.(q - m) if it is quadratic, where m, l and Q are splines in time. Its table is
spline x (m, l, the rows of Q).

A *sheet* is a function of t and of two coordinates. It is linear between its times, a cubic spline in each coordinate's
`Axis`, and straight beyond them. Its table is: the count of times, the two axes, the times, and the coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiling.jit import inner
from ...machine.parts import part
from ...paths.lanes import LANES


def profile_table(times: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    pairs = np.stack([values, np.gradient(values, nodes, axis=1)], axis=2)
    return np.concatenate([[times.size, nodes.size], times, nodes, pairs.ravel()])


def joined_table(coordinates: list[int], tables: list[np.ndarray]) -> np.ndarray:
    """Profiles end to end, each after its coordinate and its length."""
    return np.concatenate([np.append([i, table.size], table) for i, table in zip(coordinates, tables, strict=True)])


@inner
def _cell(knots: np.ndarray, value: float) -> int:
    """The interval of `knots` that holds the value, or the nearest."""
    low, size = 0, knots.size - 1
    while size > 1:
        half = size >> 1
        low += half * (knots[low + half] <= value)
        size -= half
    return low


@inner
def _is_even(nodes: np.ndarray) -> bool:
    width, uneven = nodes[1] - nodes[0], 0
    if abs(nodes[-1] - nodes[0] - width * (nodes.size - 1)) > 1e-6 * width:
        return False
    for j in range(nodes.size - 1):
        uneven += abs(nodes[j + 1] - nodes[j] - width) > 1e-9 * width
    return uneven == 0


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
    first, density = nodes[0], size / (nodes[size] - nodes[0]) * _is_even(nodes)  # even nodes need no search
    for b in range(LANES):
        place = (value[b] - first) * density
        cells[b] = np.int32(min(place, size - 1.0) if place > 0 else 0.0)
    while size > 1 and not density:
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


class Axis(NamedTuple):
    """Node k lies at centre + width * sinh(first + k * step)."""

    size: int
    centre: float
    width: float
    first: float
    step: float

    @classmethod
    def over(cls, low: float, high: float, centre: float, width: float, count: int) -> "Axis":
        first, last = math.asinh((low - centre) / width), math.asinh((high - centre) / width)
        return cls(count, centre, width, first, (last - first) / (count - 1))

    @property
    def nodes(self) -> np.ndarray:
        return self.centre + self.width * np.sinh(self.first + self.step * np.arange(self.size))

    @property
    def splining(self) -> np.ndarray:
        """The matrix from values at the nodes to coefficients, of which there is one more at each end."""
        size = self.size + 2
        rows = (np.eye(size, k=-1) + 4 * np.eye(size) + np.eye(size, k=1)) / 6
        rows[[0, -1]] = np.diff(np.eye(size), 4, axis=0)[[0, -1]]  # the end pieces go on as their neighbours
        return np.linalg.inv(rows)[:, 1:-1]


def sheet_table(times: np.ndarray, axes: tuple[Axis, Axis], values: np.ndarray) -> np.ndarray:
    coefficients = axes[0].splining @ values @ axes[1].splining.T
    return np.concatenate([[times.size], *axes, times, coefficients.ravel()])


@inner
def _weights(axis: np.ndarray, q: float) -> tuple[int, float, tuple[tuple[float, ...], ...]]:
    """The first coefficient that counts at q; how far q is beyond the nodes; and the weights of three derivatives."""
    count, width, step = axis[0], axis[2], axis[4]
    s = (q - axis[1]) / width
    place = (math.copysign(math.log(abs(s) + math.sqrt(1 + s * s)), s) - axis[3]) / step
    beyond = 0.0
    if not 0 <= place <= count - 1:
        place = count - 1 if place > 0 else 0.0
        s = math.sinh(axis[3] + place * step)
        beyond = q - axis[1] - width * s
    k = min(int(place), int(count) - 2)
    a, c, rate = place - k, 1 - place + k, 1 / (width * step * math.sqrt(1 + s * s))
    values = c * c * c / 6, 2 / 3 - a * a + a * a * a / 2, 2 / 3 - c * c + c * c * c / 2, a * a * a / 6
    slopes = -c * c / 2 * rate, a * (1.5 * a - 2) * rate, c * (2 - 1.5 * c) * rate, a * a / 2 * rate
    square, turn = rate * rate * (beyond == 0), s / (width * (1 + s * s)) * (beyond == 0)
    curves = (
        c * square - turn * slopes[0],
        (3 * a - 2) * square - turn * slopes[1],
        (3 * c - 2) * square - turn * slopes[2],
        a * square - turn * slopes[3],
    )
    return k, beyond, (values, slopes, curves)


@part
def look_up_sheet(table: np.ndarray, t: float, q: np.ndarray, out: np.ndarray) -> None:
    """Fill six rows: the value, its two slopes, its two second derivatives, and the mixed one."""
    rows, stride = int(table[0]), int(table[6]) + 2
    times, size = table[11 : 11 + rows], (int(table[1]) + 2) * stride
    n = _cell(times, t)
    late, before = (t - times[n]) / (times[n + 1] - times[n]), table[11 + rows + n * size :]
    for b in range(LANES):
        (i, beyond, along), (j, aside, across) = _weights(table[1:6], q[0, b]), _weights(table[6:11], q[1, b])
        value = first = second = first_curve = second_curve = mixed = 0.0
        for k in range(4):
            level = slope = curve = 0.0
            for m in range(4):
                place = np.uint64((i + k) * stride + j + m)
                c = before[place] + late * (before[place + np.uint64(size)] - before[place])
                level, slope, curve = level + c * across[0][m], slope + c * across[1][m], curve + c * across[2][m]
            value, first, first_curve = (
                value + along[0][k] * level,
                first + along[1][k] * level,
                first_curve + along[2][k] * level,
            )
            second, second_curve, mixed = (
                second + along[0][k] * slope,
                second_curve + along[0][k] * curve,
                mixed + along[1][k] * slope,
            )
        out[0, b], out[1, b], out[2, b] = value + beyond * first + aside * second, first, second
        out[3, b], out[4, b], out[5, b] = first_curve, second_curve, mixed
