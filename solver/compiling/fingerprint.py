"""What a function computes: its code, and every value and helper that the code can reach.

The cache of compiled code and the identity of a run both rest on this. Importing it does not import numba.
"""

import contextlib
import dis
import functools
import hashlib
import os
import random
import re
import sys
import types
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

_NUMERICAL = ("numpy", "scipy", "numba", "pandas")
_STANDARD_FOLDER = os.path.dirname(os.__file__) + os.sep
_DEEPEST = 50  # helpers of helpers: a call into a large library could lead past the limit of recursion
_SOLVER = __name__.rsplit(".", 2)[0]
_GENERATORS = random.Random | np.random.RandomState | np.random.Generator  # their state is no part of an equation
# Methods that named tuples, data classes and the like are given, and that change as they are sent to another process.
_GENERATED = re.compile(
    "__(repr|str|format|dir|hash|new|replace|setattr|delattr|getstate|setstate|getnewargs|reduce_ex|annotate_func)__"
    "|_make|_replace|_asdict|_abc_impl"
)
# All of a code object but its name, its place and its constants. A call by keyword depends on co_varnames.
_CODE_FIELDS = "code exceptiontable argcount posonlyargcount kwonlyargcount names varnames freevars cellvars"


class Fingerprint:
    """Floats are kept apart, by name, from `form`, which is the digest of all else.

    `opaque` lists the objects that cannot be looked into. Only their types are counted.
    """

    def __init__(self) -> None:
        self.form = hashlib.sha256()
        self.floats: list[tuple[str, np.ndarray]] = []
        self.opaque: list[Any] = []
        self._depth = 0
        self._seen: dict[int, tuple[int, Any]] = {}

    def digest(self) -> str:
        whole = self.form.copy()
        for _, values in self.floats:
            whole.update(values.tobytes())
        return whole.hexdigest()[:24]

    def note(self, *facts: Any) -> None:
        self.form.update(repr(facts).encode())

    def add(self, name: str, value: Any, attributes: Sequence[str] = ()) -> None:
        """`attributes` are the names that the code may look up on `value`."""
        value = as_array(python_function(value))
        if isinstance(value, float | np.floating | np.ndarray):
            self._add_array(name, np.asarray(value))
        elif value is None or isinstance(value, int | complex | str | bytes | np.generic | range | slice):
            self.note(value)
        elif isinstance(value, tuple):
            self.note(len(value))
            if type(value) is not tuple:
                self.add(name, type(value))
            for item in value:
                self.add(name, item, attributes)
        elif from_library(value) or (isinstance(value, type) and is_library(_home(value))):
            self.note(getattr(value, "__module__", ""), value.__name__)
        elif isinstance(value, types.ModuleType):
            for key in (key for key in attributes if key in vars(value)):
                self.note(key)
                self.add(key, vars(value)[key], [other for other in attributes if other != key])
        elif id(value) in self._seen:
            self.note("again", self._seen[id(value)][0])
        elif self._depth == _DEEPEST:
            self.opaque.append(value)
        else:
            self._seen[id(value)] = len(self._seen), value
            self._depth += 1
            self._add_object(name, value, attributes)
            self._depth -= 1

    def _add_array(self, name: str, value: np.ndarray) -> None:
        self.note(value.shape, value.dtype)
        if value.dtype.hasobject:
            self.add(name, tuple(value.ravel().tolist()))
        elif value.dtype.kind == "f":
            self.floats.append((name, value.astype(np.float64, copy=False)))
        else:
            self.form.update(value.tobytes())

    def _add_object(self, name: str, value: Any, attributes: Sequence[str]) -> None:
        self.note(type(value).__name__)
        if isinstance(value, types.FunctionType):
            self.note(_code_digest(value.__code__))
            self._add_all(references(value), looked_up(value.__code__))
            self.add(name, (value.__defaults__, value.__kwdefaults__), looked_up(value.__code__))
            if _imports(value.__code__):
                self.opaque.append(value)
        elif isinstance(value, functools.partial):
            code = getattr(python_function(value.func), "__code__", None)
            self.add(name, (value.func, value.args, value.keywords), looked_up(code) if code else ())
        elif type(value) is list:
            self.add(name, tuple(value), attributes)
        elif type(value) in (dict, types.MappingProxyType) and all(isinstance(key, str) for key in value):
            self._add_all(value, attributes)
        elif isinstance(value, type):
            members = {key: item for key, item in vars(value).items() if _shapes_instances(key, item)}
            self._add_all(dict(sorted(members.items())), attributes)
            self.add(name, value.__bases__)
        elif any(kind.__module__.startswith(_SOLVER) for kind in type(value).__mro__):
            self._add_all({key: item for key, item in vars(value).items() if not key.startswith("_")}, ())
        elif (parts := _parts(value)) is not None:
            self.add(name, (type(value), *parts), attributes)
        else:
            self.opaque.append(value)
            self.add(name, getattr(value, "__wrapped__", None))

    def _add_all(self, values: Mapping[str, Any], attributes: Sequence[str]) -> None:
        for name, value in values.items():
            self.note(name)
            self.add(name, value, attributes)


def _parts(value: Any) -> tuple[Any, ...] | None:
    """All that an object holds, as pickle would take it apart, or None if that cannot be known."""
    package = type(value).__module__.partition(".")[0]
    if package in ("numba", "ctypes", "logging") or isinstance(value, _GENERATORS | functools._lru_cache_wrapper):
        return None
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property):
        return (value.fget,)
    if isinstance(value, functools.cached_property):
        return (value.func,)
    if isinstance(value, staticmethod | classmethod):
        return (value.__func__,)
    if isinstance(value, set | frozenset):  # its order changes from process to process
        return tuple(sorted(value, key=repr))
    if package == "pandas" and hasattr(value, "to_numpy"):  # its insides hold caches
        return value.to_numpy(), *(axis.tolist() for axis in getattr(value, "axes", ()))
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # whatever the object's own code raises
        return None
    if isinstance(reduced, str):
        return (reduced,)
    return tuple(list(part) if isinstance(part, Iterator) else part for part in reduced)


def _shapes_instances(name: str, member: Any) -> bool:
    """Whether a member of a class is a method or a constant, rather than the bookkeeping of Python or a library."""
    if _GENERATED.fullmatch(name):
        return False
    if name.startswith("_") and name.endswith("_") and name != "_member_map_":
        return name.startswith("__") and isinstance(member, types.FunctionType)
    return not isinstance(member, types.MemberDescriptorType)


def _home(kind: type) -> Mapping[str, Any]:
    return getattr(sys.modules.get(kind.__module__), "__dict__", {})


def _imports(code: types.CodeType) -> bool:
    return any(dis.opmap["IMPORT_NAME"] in part.co_code[::2] for part in nested(code))


def python_function(value: Any) -> Any:
    """The function inside numba's `njit` or `cfunc`. Any other value is returned as it is."""
    if type(value).__module__.startswith("numba."):
        return getattr(value, "py_func", None) or getattr(value, "_pyfunc", value)
    return value


def as_array(value: Any) -> Any:
    """A list of numbers as an array. Any other value is returned as it is."""
    if isinstance(value, list) and value:
        with contextlib.suppress(ValueError):
            array = np.array(value)
            return array if array.dtype.kind in "iuf" else value
    return value


def nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield `code`, then the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested(constant)


def looked_up(code: types.CodeType) -> list[str]:
    """The names of the globals and attributes in `code`."""
    return sorted({name for part in nested(code) for name in part.co_names})


def references(function: types.FunctionType) -> dict[str, Any]:
    """Return the globals and closure variables that `function` reads."""
    code = function.__code__
    found = {name: function.__globals__[name] for name in _globals_read(code) if name in function.__globals__}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a variable that was never set
            found[name] = cell.cell_contents
    return found


def from_library(value: Any) -> bool:
    """Whether `value` is a module, function or class of Python's, NumPy's, SciPy's, pandas's or numba's own."""
    if isinstance(value, types.ModuleType):
        return is_library(vars(value))
    if isinstance(value, types.FunctionType):
        return is_library(value.__globals__)
    # An instance of a library's class has that class's module too, and may wrap anything.
    home = sys.modules.get(getattr(value, "__module__", None) or "")
    name = getattr(value, "__name__", None)
    return home is not None and isinstance(name, str) and is_library(vars(home)) and getattr(home, name, 0) is value


def is_library(namespace: Mapping[str, Any]) -> bool:
    """The name is not enough: a user's module may be called `wave`."""
    spec = namespace.get("__spec__")
    if spec is None or spec.origin is None:
        return False
    package = spec.name.partition(".")[0]
    shipped = not spec.origin.endswith(".py") or spec.origin.startswith(_STANDARD_FOLDER)
    return package in _NUMERICAL or (package in sys.stdlib_module_names and shipped)


@functools.lru_cache(maxsize=1024)
def _globals_read(code: types.CodeType) -> list[str]:
    return sorted(
        {op.argval for part in nested(code) for op in dis.get_instructions(part) if op.opname == "LOAD_GLOBAL"}
    )


def _code_digest(code: types.CodeType) -> str:
    def constant(value: Any) -> Any:
        if isinstance(value, frozenset):  # its order changes from process to process
            return sorted(map(repr, value))
        return _code_digest(value) if isinstance(value, types.CodeType) else value

    fields = [getattr(code, f"co_{name}") for name in _CODE_FIELDS.split()]
    return hashlib.sha256(repr([*fields, *map(constant, code.co_consts)]).encode()).hexdigest()
