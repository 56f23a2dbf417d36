"""Compile a user's function by numba, which keeps its loops as loops."""

import functools
import hashlib
import inspect
import types
import warnings
from pathlib import Path
from typing import Any

import numba
import numpy as np

from . import lifting
from .calls import SIGNATURE
from .capture import Capture
from .fingerprint import looked_up, nested, python_function, references
from .function import Refusal, UserFunction
from .jit import OPTIONS, cached

_ARGUMENTS = {"t": "t", "x": "carray(x, d)", "y": "y", "z": "carray(z, {m})", "out": "carray(out, {m})"}
_ENTRY = "def entry_{key}(t, x, y, z, out, d, p):\n    r = user({arguments})\n    {store}\n    return 0.0"
_WRONG_SHAPE = "raise ValueError('a function of the problem changed the shape of its result')"
_STORE = {
    "number": "return np.float64(r)",
    "filled": "for i in range({m}, d): out[i] = 0.0",
    0: "for i in range(d): out[i] = r",
    1: f"if len(r) != {{m}}: {_WRONG_SHAPE}\n    for i in range({{m}}): out[i] = r[i]\n"
    "    for i in range({m}, d): out[i] = 0.0",
    2: f"if len(r) != d or len(r[0]) != {{m}}: {_WRONG_SHAPE}\n"
    "    for i in range(d):\n        row = r[i]\n        for j in range({m}): out[i * d + j] = row[j]\n"
    "        for j in range({m}, d): out[i * d + j] = 0.0",
}
# What else decides the machine code of an equation.
_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("[!.]*.py")))
_COMPILER = (hashlib.sha256(_SOURCE).hexdigest(), np.__version__)

_entries: dict[str, Any] = {}  # by fingerprint; this also keeps their machine code loaded


def jit(user: UserFunction) -> tuple[int, np.ndarray]:
    """Return the address, and the numbers that the code reads. Raise Refusal if numba cannot compile it."""
    # A constant that indexes a tuple must be frozen, and an integer array in a matrix product converted.
    for lift, floats in ((True, False), (True, True), (False, False)):
        try:
            entry, constants = _entry(user, lift, floats)
        except OSError:
            raise
        except Exception:  # numba reports unsupported code under many exception types
            continue
        result = entry.overloads[SIGNATURE.args]
        return result.library.get_pointer_to_function(result.fndesc.llvm_func_name), constants
    raise Refusal("numba cannot compile it")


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
    text = ", ".join([f"({', '.join([first, *reads[: len(lifted)]])},)", *others]).format(m=user.noises or "d")
    store = _STORE["filled" if user.fills else "number" if user.ranks == (0,) else user.rank].format(
        m=user.noises or "d"
    )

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
            raise TypeError("it is a method or an object")
        return (lambda x: given(x)), {"x": _ARGUMENTS["x"]}, {}  # type: ignore[return-value]
    if function.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
        raise TypeError("it takes *args or **kwargs")
    ours = [_ARGUMENTS[name] for name in (*user.arguments, *["out"] * user.fills)]
    bound = inspect.signature(function).bind(*partial.args, *ours, **partial.keywords)
    bound.apply_defaults()
    arguments = dict(zip(list(bound.arguments)[len(partial.args) :], ours, strict=False))
    return (function, arguments, {name: value for name, value in bound.arguments.items() if name not in arguments})
