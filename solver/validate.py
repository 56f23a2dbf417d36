"""Checks on users' values. A message gives the value, the rule and the way out."""

import math
import numbers
from typing import Any

import numpy as np


class InputError(ValueError):
    """A problem, a method or a file that cannot be used as given."""


def integer(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int. 1e4 is accepted, because people write counts that way."""
    whole = isinstance(value, numbers.Integral) or (
        isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    )
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"{name}={value!r} must be a whole number, {least} or more.")
    if most is not None and value > most:
        raise InputError(f"{name}={value!r} is above the limit of {most:,}.")
    return int(value)


def number(name: str, value: Any, *, above: float | None = None, least: float | None = None) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name}={value!r} must be a finite number.")
    if above is not None and float(value) <= above:
        raise InputError(f"{name}={value!r} must be above {above:g}.")
    if least is not None and float(value) < least:
        raise InputError(f"{name}={value!r} must be {least:g} or more.")
    return float(value)


def array(name: str, value: Any) -> np.ndarray:
    """Return a float64 copy of `value`, all finite."""
    try:
        given = np.asarray(value)
    except ValueError:
        given = np.asarray(None)
    if given.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r:.60}.")
    if not np.isfinite(given).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity.")
    return np.array(given, dtype=np.float64, order="C")


def vector(name: str, value: Any, dim: int) -> np.ndarray:
    """Return one value a coordinate, from a scalar or from `dim` values."""
    given = array(name, value)
    if given.shape not in ((), (dim,)):
        raise InputError(f"{name} has shape {given.shape}. Give one number, or dim={dim} of them.")
    return np.broadcast_to(given, (dim,)).copy()
