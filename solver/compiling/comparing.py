"""The last guard against wrong machine code: a compiled function must give what plain Python gives."""

import numpy as np

from .calls import Function, call
from .function import Point, UserFunction
from .jit import kernel

RTOL, ATOL = 1e-4, 1e-6  # wide enough for constants in float32, which are compiled as float64


def disagreement(user: UserFunction, function: Function, points: list[Point], expected: np.ndarray) -> Point | None:
    """The first point at which the compiled function does not give the value expected."""
    if not points:
        return None
    got = np.zeros((len(points), points[0].x.size ** max(user.rank, 1)))
    numbers = _call_at_each(function, *(np.array(column, dtype=float) for column in zip(*points, strict=True)), got)
    got, expected = numbers[:, None] if user.ranks == (0,) else got, expected.reshape(len(points), -1)
    size = np.abs(expected)
    wrong = ~(np.abs(got - expected) <= RTOL * size + ATOL * (1 + size.mean())).all(axis=1)
    return points[wrong.argmax()] if wrong.any() else None


@kernel
def _call_at_each(
    function: Function, t: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray, out: np.ndarray
) -> np.ndarray:
    numbers = np.empty(t.size)
    for k in range(t.size):
        numbers[k] = call(function, t[k], x[k], y[k], z[k], out[k])
    return numbers
