"""Copy a user's function, with all that it refers to, into a form that numba compiles.

numba freezes globals and closures into the code. So compiled code is kept under the copy's fingerprint, and is
never used for an edited equation.
"""

import types
from typing import Any

import numba
import numpy as np

from .fingerprint import Fingerprint, as_array, from_library, looked_up, python_function, references
from .jit import OPTIONS


class Capture:
    """With `floats`, integer arrays become float64, as numba's matrix products require."""

    def __init__(self, floats: bool) -> None:
        self.floats = floats
        self.cacheable = True
        self._helpers: dict[types.FunctionType, Any] = {}
        self._copies: list[types.FunctionType] = []

    def finish(self, *frozen: Any) -> str:
        """Return the fingerprint of the copies and of `frozen`, which is all else that shapes the code.

        It goes into the copies' names, so that no two share a linker symbol.
        """
        found = Fingerprint()
        found.add("", (*self._copies, *frozen), sorted({n for copy in self._copies for n in looked_up(copy.__code__)}))
        found.note(*map(id, found.opaque))
        self.cacheable &= not found.opaque
        key = found.digest()
        for k, copy in enumerate(self._copies):
            copy.__qualname__ = f"{copy.__name__}_{k}_{key}"
        return key

    def plain(self, value: Any) -> Any:
        """Return numbers and arrays of any precision, and lists of numbers, as int64 or float64."""
        value = as_array(value)
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
            kind = np.float64 if self.floats or value.dtype.kind == "f" else np.int64
            value = np.array(value, dtype=kind, order="C")
            return value if value.ndim else value.item()
        return value.item() if isinstance(value, np.number) else value

    def function(self, function: types.FunctionType, skip: list[str] | None) -> types.FunctionType:
        """Copy `function`. The names in `skip` get their values at run time. It is None for a helper."""
        code = function.__code__
        cells = tuple(types.CellType(0) for _ in code.co_freevars)
        copy = types.FunctionType(code, {"__name__": __name__}, function.__name__, None, cells)
        self._copies.append(copy)
        attributes = looked_up(code)
        if skip is None:
            copy.__defaults__ = self.value(function.__defaults__, attributes)
            self._helpers[function] = numba.njit(**OPTIONS)(copy)
        for name, value in references(function).items():
            value = 0 if skip and name in skip else self.value(value, attributes)
            if name in code.co_freevars:
                cells[code.co_freevars.index(name)].cell_contents = value
            else:
                copy.__globals__[name] = value
        return copy

    def value(self, value: Any, attributes: list[str]) -> Any:
        """Copy a value that will be frozen. `attributes` are the names that the code may look up on it."""
        value = self.plain(python_function(value))
        if isinstance(value, tuple):
            items = [self.value(item, attributes) for item in value]
            self.cacheable &= type(value) is tuple  # the cache would have to import a named tuple's class
            return value._make(items) if hasattr(value, "_make") else tuple(items)
        if from_library(value):
            return value
        if isinstance(value, types.ModuleType):
            module = types.ModuleType(value.__name__)
            for name in (name for name in attributes if name in vars(value)):
                setattr(module, name, self.value(vars(value)[name], [a for a in attributes if a != name]))
            return module
        if isinstance(value, types.FunctionType):
            if value not in self._helpers:
                self.function(value, skip=None)
            return self._helpers[value]
        self.cacheable &= value is None or isinstance(
            value, int | float | complex | str | bytes | np.ndarray | np.generic
        )
        return value
