"""Turn a user's functions into addresses that kernels can call."""

import functools
import hashlib
import inspect
import linecache
import re
import types
import warnings
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ..validate import InputError
from . import lifting
from .calls import SIGNATURE, Function, Model
from .capture import Capture
from .comparing import compare
from .fingerprint import looked_up, nested, python_function, references
from .function import Point, UserFunction
from .jit import OPTIONS, cached

_ARGUMENTS = {"t": "t", "x": "carray(x, d)", "y": "y", "z": "carray(z, d)", "out": "carray(out, d)"}
_ENTRY = "def entry_{key}(t, x, y, z, out, d, p):\n    r = user({arguments})\n    {store}\n    return 0.0"
_WRONG_SHAPE = "raise ValueError('a function of the problem changed the shape of its result')"
_STORE = {
    "number": "return np.float64(r)",
    "filled": "pass",
    0: "for i in range(d): out[i] = r",
    1: f"if len(r) != d: {_WRONG_SHAPE}\n    for i in range(d): out[i] = r[i]",
    2: f"if len(r) != d or len(r[0]) != d: {_WRONG_SHAPE}\n"
    "    for i in range(d):\n        row = r[i]\n        for j in range(d): out[i * d + j] = row[j]",
}
# What else decides the machine code of an equation.
_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("[!.]*.py")))
_COMPILER = (hashlib.sha256(_SOURCE).hexdigest(), np.__version__)

Constants = dict[bytes, np.ndarray]  # the numbers that compiled functions read, which their owner keeps alive

_entries: dict[str, Any] = {}  # by fingerprint; this also keeps their machine code loaded


def compile_model(functions: dict[str, UserFunction], kept: Constants, points: list[Point]) -> Model:
    """Compile every function, and compare it with plain Python at `points`."""
    compiled = {name: compile_function(user, kept) for name, user in functions.items()}
    for name, function in compiled.items():
        compare(functions[name], function, points)
    names = ("driver", "driver_dy", "driver_dz", "terminal", "drift", "vol")
    full_vol = "vol" in functions and functions["vol"].rank == 2
    return Model(**{name: compiled.get(name, Function()) for name in names}, full_vol=full_vol)


def compile_features(functions: dict[str, UserFunction], kept: Constants) -> list[Function]:
    return [compile_function(user, kept) for name, user in functions.items() if name.startswith("features[")]


def compile_function(user: UserFunction, kept: Constants) -> Function:
    failures = []
    # A constant that indexes a tuple must be frozen, and an integer array in a matrix product converted.
    for lift, floats in ((True, False), (True, True), (False, False)):
        try:
            entry, constants = _entry(user, lift, floats)
        except (InputError, OSError):
            raise
        except Exception as error:  # numba reports unsupported code under many exception types
            failures.append(error)
            continue
        result = entry.overloads[SIGNATURE.args]
        constants = kept.setdefault(constants.tobytes(), constants)
        return Function(result.library.get_pointer_to_function(result.fndesc.llvm_func_name), constants.ctypes.data)
    raise _explain(user, failures[-1]) from None


def _entry(user: UserFunction, lift: bool, floats: bool) -> tuple[Any, np.ndarray]:
    capture = Capture(floats)
    function, arguments, fixed = _unwrap(user)
    inner = {name for part in list(nested(function.__code__))[1:] for name in part.co_names}
    known = {name: capture.plain(value) for name, value in references(function).items()}
    lifted = [name for name, value in known.items() if lift and lifting.liftable(value) and name not in inner]
    fixed = {name: capture.plain(value) for name, value in fixed.items()}
    passed = [name for name, value in fixed.items() if lift and lifting.liftable(value)]
    constants, reads = lifting.pack([known[name] for name in lifted] + [fixed[name] for name in passed])

    scope = {"__name__": __name__, "carray": numba.carray, "shifted": lifting.shifted, "np": np}
    attributes = looked_up(function.__code__)
    for name, value in fixed.items():
        if name in passed:
            arguments[name] = reads[len(lifted) + passed.index(name)]
        else:
            arguments[name] = f"fixed_{name}"
            scope[f"fixed_{name}"] = capture.value(value, attributes)
    first, *others = (arguments[name] for name in inspect.signature(function).parameters)
    text = ", ".join([f"({', '.join([first, *reads[: len(lifted)]])},)", *others])
    store = _STORE["filled" if user.fills else "number" if user.ranks == (0,) else user.rank]

    copy = capture.function(function, skip=lifted)
    copy.__globals__[lifting.NAMES] = lifted
    frozen = {name: value for name, value in scope.items() if name.startswith("fixed_")}
    key = capture.finish(frozen, text, store, lifted, _COMPILER)
    if key not in _entries:
        scope["user"] = numba.njit(pipeline_class=lifting.LiftingCompiler, **OPTIONS)(copy)
        exec(compile(_ENTRY.format(key=key, arguments=text, store=store), __file__, "exec"), scope)
        entry = numba.njit(**OPTIONS)(scope[f"entry_{key}"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            (cached(entry, "equations") if capture.cacheable else entry).compile(SIGNATURE)
        _entries[key] = entry
    return _entries[key], constants


def _unwrap(user: UserFunction) -> tuple[types.FunctionType, dict[str, str], dict[str, Any]]:
    """Return the plain function, the arguments that we supply, and those fixed by defaults or `partial`."""
    given = user.function
    partial = given if isinstance(given, functools.partial) else functools.partial(given)
    function = python_function(partial.func)
    if not isinstance(function, types.FunctionType):
        if user.arguments != ("x",) or inspect.ismethod(function) or not hasattr(function, "__name__"):
            raise user.error("must be a plain function or a lambda: numba cannot compile methods and objects.")
        return (lambda x: given(x)), {"x": _ARGUMENTS["x"]}, {}  # type: ignore[return-value]
    if function.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
        raise user.error("must name its arguments: numba cannot compile *args and **kwargs here.")
    ours = [_ARGUMENTS[name] for name in (*user.arguments, *["out"] * user.fills)]
    bound = inspect.signature(function).bind(*partial.args, *ours, **partial.keywords)
    bound.apply_defaults()
    arguments = dict(zip(list(bound.arguments)[len(partial.args) :], ours, strict=False))
    return (function, arguments, {name: value for name, value in bound.arguments.items() if name not in arguments})


def _explain(user: UserFunction, error: Exception) -> InputError:
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    reason = next((line for line in lines if line and not line.startswith("Failed in")), type(error).__name__)
    numbers = (
        re.findall(rf"{re.escape(user.code.co_filename.rpartition('/')[2])}\", line (\d+)", text) if user.code else []
    )
    line = int(numbers[0]) if numbers else None
    source = linecache.getline(user.code.co_filename, line).strip() if line else ""
    return user.error(
        f"cannot be compiled by numba: {reason[:200]}\n"
        + (f"    {source}\n" if source else "")
        + "Use numbers, arrays, loops, math and the NumPy functions that numba supports.",
        line,
    )
