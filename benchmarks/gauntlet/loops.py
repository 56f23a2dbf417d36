"""Helpers for the equations' functions. They close over nothing, so no draw compiles them again."""

import math

import numpy as np


def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def quadratic_form(matrix: np.ndarray, x: np.ndarray) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * dot(matrix[i], x)
    return total


def absolute_sum(z: np.ndarray) -> float:
    total = 0.0
    for i in range(len(z)):
        total += abs(z[i])
    return total


def geometric_mean(weights: np.ndarray, x: np.ndarray) -> float:
    """Of the first len(weights) prices. It is 0 if one is not positive, as may happen after an Euler step."""
    total = 0.0
    for i in range(len(weights)):
        if x[i] <= 0.0:
            return 0.0
        total += weights[i] * math.log(x[i])
    return math.exp(total)
