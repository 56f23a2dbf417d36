"""Copy a user's function, with all that it refers to, into a form that numba compiles, and fingerprint it.

numba freezes globals and closures into the code. So the fingerprint covers every value and helper function
that the code can reach, and cached code is never used for an edited equation.
"""

import dis
import hashlib
import sys
import types
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np

from .jit import OPTIONS

_LIBRARIES = {"numpy", "scipy", "numba"} | sys.stdlib_module_names - {"__main__"}


class Capture:
    """With `floats`, integer arrays become float64, as numba's matrix products require."""

    def __init__(self, floats: bool) -> None:
        self.floats = floats
        self.cacheable = True
        self._digest = hashlib.sha256()
        self._helpers: dict[types.FunctionType, Any] = {}
        self._copies: list[types.FunctionType] = []

    def note(self, *facts: Any) -> None:
        self._digest.update(repr(facts).encode())

    def finish(self) -> str:
        """Return the fingerprint, and put it in the copies' names, so that no two share a linker symbol."""
        key = self._digest.hexdigest()[:24]
        for k, copy in enumerate(self._copies):
            copy.__qualname__ = f"{copy.__name__}_{k}_{key}"
        return key

    def plain(self, value: Any) -> Any:
        """Return numbers and arrays of any precision, and lists of numbers, as int64 or float64."""
        if isinstance(value, list) and value:
            try:
                value = np.array(value) if np.array(value).dtype.kind in "iuf" else value
            except ValueError:
                return value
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
        for part in nested(code):
            constants = [c for c in part.co_consts if not isinstance(c, types.CodeType)]
            self.note(part.co_code, part.co_argcount, part.co_names, part.co_freevars, constants)
        attributes = sorted({name for part in nested(code) for name in part.co_names})
        if skip is None:
            copy.__defaults__ = self.value(function.__defaults__, attributes)
            self._helpers[function] = numba.njit(**OPTIONS)(copy)
        for name, value in references(function).items():
            self.note(name)
            value = 0 if skip and name in skip else self.value(value, attributes)
            if name in code.co_freevars:
                cells[code.co_freevars.index(name)].cell_contents = value
            else:
                copy.__globals__[name] = value
        return copy

    def value(self, value: Any, attributes: list[str]) -> Any:
        """Copy a value that will be frozen. `attributes` are the names that the code may look up on it."""
        value = self.plain(getattr(value, "py_func", value))
        if isinstance(value, np.ndarray):
            self.note(value.shape, value.dtype, hashlib.sha256(value.tobytes()).digest())
        elif value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
            self.note(value)
        elif isinstance(value, tuple):
            self.note(len(value), getattr(value, "_fields", None))
            items = [self.value(item, attributes) for item in value]
            self.cacheable &= type(value) is tuple  # the cache would have to import a named tuple's class
            return value._make(items) if hasattr(value, "_make") else tuple(items)
        elif _from_library(value):
            self.note(getattr(value, "__module__", ""), value.__name__)
        elif isinstance(value, types.ModuleType):
            module = types.ModuleType(value.__name__)
            for name in (name for name in attributes if name in vars(value)):
                self.note(name)
                setattr(module, name, self.value(vars(value)[name], [a for a in attributes if a != name]))
            return module
        elif isinstance(value, types.FunctionType):
            if value not in self._helpers:
                self.function(value, skip=None)
            self.note(list(self._helpers).index(value))
            return self._helpers[value]
        else:
            self.cacheable = False
            self.note(id(value))
        return value


def nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield `code`, then the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested(constant)


def references(function: types.FunctionType) -> dict[str, Any]:
    """Return the globals and closure variables that `function` reads."""
    code = function.__code__
    names = {op.argval for part in nested(code) for op in dis.get_instructions(part) if op.opname == "LOAD_GLOBAL"}
    found = {name: function.__globals__[name] for name in sorted(names) if name in function.__globals__}
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    return found | {name: cell.cell_contents for name, cell in cells}


def _from_library(value: Any) -> bool:
    if isinstance(value, types.ModuleType):
        return value.__name__.partition(".")[0] in _LIBRARIES
    home = getattr(value, "__module__", None) or ""
    return callable(value) and hasattr(value, "__name__") and home.partition(".")[0] in _LIBRARIES
