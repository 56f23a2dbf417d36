"""Calls that machine code hands over to Python. Importing this does not import numba.

They are all the calls of a function that cannot be compiled, and those on which a traced function would raise.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from .function import Point, UserFunction, is_domain_error

GRACE = 1.2  # of the seconds allowed, so that a method that catches OutOfTime can still write up its result
EARLIER = 1 - 1e-12  # a table in time may end at the horizon, which rounding can reach or pass


class PlainPythonWarning(RuntimeWarning):
    """A function could not be compiled."""


class OutOfTime(Exception):
    """Functions that run as Python have used up the seconds allowed to them."""


@dataclass
class Allowance:
    seconds: float
    on_first_call: Callable[[], None]
    calls: int = 0
    spent: float = 0.0


_allowance: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


@contextlib.contextmanager
def allowing(seconds: float, on_first_call: Callable[[], None]) -> Iterator[Allowance]:
    """Limit the time that this thread spends in functions that could not be compiled."""
    token = _allowance.set(allowance := Allowance(seconds, on_first_call))
    try:
        yield allowance
    finally:
        _allowance.reset(token)


class Interpreted:
    """What machine code calls: the vectors come as bytes, and the result goes back as bytes.

    `reason` says why the function is not compiled, and is empty if it is.
    """

    def __init__(self, user: UserFunction) -> None:
        self.user, self.reason, self._shape = user, "", user.shape

    def __call__(self, t: float, x: bytearray, y: float, z: bytearray) -> bytes:
        start = time.perf_counter()
        result = self._value(np.float64(t), np.frombuffer(x), np.float64(y), np.frombuffer(z))
        if self.reason and (allowance := _allowance.get()):
            if not allowance.calls:
                allowance.on_first_call()
            allowance.calls += 1
            allowance.spent += time.perf_counter() - start
            if allowance.spent > allowance.seconds:
                allowance.seconds *= GRACE
                raise OutOfTime
        return self.user.widened(result).tobytes()

    def _value(self, t: float, x: np.ndarray, y: float, z: np.ndarray) -> np.ndarray:
        """The solver tries points where a formula means nothing, and expects NaN there as from compiled code."""
        try:
            result = np.asarray(self.user.evaluate(t, x, y, z), float)
        except Exception as error:
            meaningless = isinstance(error, OverflowError | ZeroDivisionError) or is_domain_error(error)
            if meaningless or not np.isfinite([t, y, *x, *z]).all():
                return np.full(self._shape, math.nan)
            try:
                result = np.asarray(self.user.evaluate(t * EARLIER, x, y, z), float)
            except Exception:
                error.add_note(str(self.user.error(f"was called at {self.user.shown(Point(t, x, y, z))}.")))
                raise error from None
        if result.shape != self._shape:
            with contextlib.suppress(ValueError):  # one branch may give a number for the others' vector
                return np.broadcast_to(result, self._shape)
            raise self.user.error(f"returned shape {result.shape}, and before that {self._shape}.")
        return result
