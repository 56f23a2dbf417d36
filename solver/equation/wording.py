"""Numbers and functions in a few words, for what `print` shows."""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..compiling.fingerprint import python_function

SHOWN = 4  # items of a list, beyond which the rest are counted


def listed(items: Sequence[Any], show: Callable[[Any], str]) -> str:
    rest = [f"... {len(items) - SHOWN + 1:,} more"] if len(items) > SHOWN else []
    return f"[{', '.join([*map(show, items[: SHOWN - len(rest)]), *rest])}]"


def described(value: Any) -> str:
    """A function by its name and place, and a vector of equal numbers as one number."""
    if callable(value):
        return _function(value)
    if isinstance(value, tuple):
        return listed(value, described)
    if not isinstance(value, np.ndarray | float):
        return repr(value)
    numbers = np.asarray(value)
    if numbers.ndim > 1:
        return f"a {' x '.join(map(str, numbers.shape))} matrix"
    return f"{numbers.flat[0]:.6g}" if np.all(numbers == numbers.flat[0]) else listed(numbers.tolist(), "{:.6g}".format)


def _function(function: Any) -> str:
    function = python_function(function)
    if isinstance(function, functools.partial):
        return _function(function.func)
    routine = function if inspect.isroutine(function) else type(function).__call__
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", type(function).__name__)
    name, code = name.rpartition("<locals>.")[2].strip("<>"), getattr(routine, "__code__", None)
    return f"{name} ({os.path.basename(code.co_filename)}, line {code.co_firstlineno})" if code else name
