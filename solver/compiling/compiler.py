"""Turn a user's functions into addresses that kernels can call.

A function is traced, or compiled by numba, or failing both called as Python. The first of these whose values are
those of plain Python is kept.
"""

import contextlib
import itertools
import linecache
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .assembling import RESERVED, assemble
from .calls import Function, Model
from .comparing import disagreement
from .fingerprint import python_function
from .function import Point, Refusal, UserFunction
from .interpreted import Interpreted, PlainPythonWarning
from .jitting import jit
from .tracing.trace import trace

# Operations. A short trace is drawn at once, and beats numba's arrays. A long one takes up to seconds for each solve,
# where numba's code is cached, so it is for what numba refuses.
SHORT_TRACE, LONG_TRACE = 20_000, 200_000

Constants = dict[Any, Any]  # all that compiled functions read or call, which their owner keeps alive


def compile_model(functions: dict[str, UserFunction], kept: Constants, points: list[Point]) -> Model:
    """Compile every function, and compare it with plain Python at `points`."""
    compiled = {name: compile_function(user, kept, points) for name, user in functions.items()}
    if reasons := [kept[name].reason for name in functions if kept[name].reason]:
        warnings.warn("\n".join([*reasons, _REMEDY]), PlainPythonWarning, stacklevel=3)
    kept["compiled"] = compiled
    names = ("driver", "driver_dy", "driver_dz", "terminal", "drift", "vol")
    full_vol = "vol" in functions and functions["vol"].rank == 2
    return Model(**{name: compiled.get(name, Function()) for name in names}, full_vol=full_vol)


def compiled_functions(kept: Constants) -> dict[str, Function]:
    """All those of the latest `compile_model`, by name."""
    return kept["compiled"]


_REMEDY = (
    "Python is hundreds of times slower than compiled code, and uses one thread. To make it fast, write that line "
    "with arithmetic, NumPy, math, scipy.special or scipy.stats, or tabulate it beforehand and call np.interp or a "
    "CubicSpline. docs/equations.md lists what compiles."
)


def compile_function(user: UserFunction, kept: Constants, points: list[Point]) -> Function:
    python = kept.setdefault(user.name, Interpreted(user))
    python.reason = ""
    refusals: list[Refusal] = []
    if user.name.startswith("events["):  # they need be defined at their own times only
        points = [point._replace(t=own.t) for point, own in zip(points, itertools.cycle(user.points))]
    points, expected = user.where_defined([user.points[-1], *points])  # elsewhere the paths may never go
    for way in _ways(user, python, refusals):
        try:
            address, constants = way()
        except Refusal as refusal:
            refusals.append(refusal)
            continue
        function = Function(address, kept.setdefault(constants.tobytes(), constants).ctypes.data)
        point = disagreement(user, function, points, expected)
        if point is None:
            return function
        refusals.append(Refusal(f"once compiled it gives another value at {user.shown(point)}"))
    raise user.error(
        f"gives another value each time, at {user.shown(point or points[0])}. It must depend on its arguments alone: "
        "no random numbers, and no state."
    )


def _makes_arrays(user: UserFunction) -> bool:
    """Whether it does arithmetic on whole vectors. numba would allocate each result, so its loops are no gain."""
    made = []

    class Watched(np.ndarray):
        def __array_wrap__(self, array: np.ndarray, context: Any = None, return_scalar: bool = False) -> Any:
            made.append(array.ndim)
            return array[()] if return_scalar else array

    point = user.points[-1]
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        if user.function is python_function(user.function):
            user.evaluate(point.t, point.x.copy().view(Watched), point.y, point.z.copy().view(Watched))
    return any(made)


def _ways(
    user: UserFunction, python: Interpreted, refusals: list[Refusal]
) -> Iterator[Callable[[], tuple[int, np.ndarray]]]:
    handover = np.array([id(python)], np.uint64).tobytes()

    def traced(limit: int, loops: bool) -> tuple[int, np.ndarray]:
        body = trace(user, limit, loops)
        return assemble(user, body.lines, body.declarations), np.frombuffer(handover + body.constants[8 * RESERVED :])

    yield partial(traced, SHORT_TRACE, loops=_makes_arrays(user))
    yield partial(jit, user)
    yield partial(traced, LONG_TRACE, loops=True)
    refusal = refusals[-1]
    source = linecache.getline(*refusal.place).strip() if refusal.place else ""
    text = f"runs as plain Python: {str(refusal)[:200]}." + (f"\n    {source}" if source else "")
    python.reason = str(user.error(text, refusal.place))
    yield lambda: (assemble(user), np.frombuffer(handover))
