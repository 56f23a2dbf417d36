"""A user's function in plain Python, with errors that point to its line. Importing this does not import numba."""

import contextlib
import functools
import inspect
import itertools
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..validate import InputError
from .fingerprint import is_library, python_function

_BELOW_ZERO = (
    " Where a square root, a logarithm or a power meets a state that has gone below 0, clip the state, as in "
    "np.sqrt(np.maximum(x, 0.0))."
)


class Refusal(Exception):
    """Why a function cannot be compiled in one way. `place` is the user's file and line, where they are known."""

    def __init__(self, reason: str, place: tuple[str, int] | None = None) -> None:
        super().__init__(reason)
        self.place = place


class Point(NamedTuple):
    t: float
    x: np.ndarray
    y: float
    z: np.ndarray


@dataclass(frozen=True)
class UserFunction:
    """A function, the names of its arguments, and what trying it showed."""

    name: str
    function: Callable[..., Any]
    arguments: tuple[str, ...]
    ranks: tuple[int, ...] = (0,)  # of the results allowed: number, vector, matrix
    rank: int = 0
    fills: bool = False  # it writes its result to a last argument
    points: tuple[Point, ...] = ()
    noises: int | None = None  # the length of z and of a vol's rows, where that is less than dim

    @property
    def dim(self) -> int:
        return self.points[0].x.size

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the result as the function gives it. The solver takes it `widened`."""
        return self._shape(self.rank, self.dim)

    def _shape(self, rank: int, dim: int) -> tuple[int, ...]:
        return (dim, self.noises or dim)[2 - rank :]

    def widened(self, result: np.ndarray) -> np.ndarray:
        """With zeros for the noises that are missing, and a number repeated where it stands for a vector."""
        if not result.ndim:
            return result if self.ranks == (0,) else np.repeat(result, self.dim)
        return _padded(result, self.dim)

    @property
    def code(self) -> Any:
        function = python_function(self.function)
        while isinstance(function, functools.partial):
            function = python_function(function.func)
        return getattr(function if inspect.isroutine(function) else type(function).__call__, "__code__", None)

    def error(self, text: str, place: tuple[str, int] | None = None) -> InputError:
        place = place or (self.code and (self.code.co_filename, self.code.co_firstlineno))
        prefix = f"{place[0]}, line {place[1]}: " if place else ""
        return InputError(f"{prefix}{self.name}({', '.join(self.arguments)}) {text}")

    def evaluate(self, t: float, x: np.ndarray, y: float, z: np.ndarray) -> Any:
        """The bare call."""
        given = {"t": t, "x": x, "y": y, "z": z[: self.noises]}
        arguments = [given[name] for name in self.arguments]
        if not self.fills:
            return self.function(*arguments)
        out = np.full(self.noises or x.size, np.nan)
        self.function(*arguments, out)
        return out

    def __call__(self, point: Point) -> np.ndarray:
        mine = point._replace(x=point.x.copy(), z=point.z.copy())
        try:
            with np.errstate(all="ignore"):
                result = self.evaluate(*mine)
                value = np.asarray(result)
        except Exception as error:
            remedy = f", at {self.shown(point)}.{_BELOW_ZERO}" if is_domain_error(error) and min(point.x) < 0 else ""
            raise self.error(f"raised {type(error).__name__}: {error}{remedy}", place_of(error)) from None
        if not (np.array_equal(mine.x, point.x) and np.array_equal(mine.z, point.z)):
            raise self.error("changes its arguments in place. Work on a copy.")
        if value.dtype.kind not in "biuf":
            raise self.error(f"returned {result!r:.40}. It must return real numbers.")
        shapes = [self._shape(rank, point.x.size) for rank in self.ranks]
        if value.shape not in shapes:
            wanted = " or ".join(f"shape {shape}" if shape else "one number" for shape in shapes)
            got = f"shape {value.shape}" if value.shape else "one number"
            raise self.error(f"returned {got}. It must return {wanted}; x is a single point, of shape {point.x.shape}.")
        return _padded(value.astype(np.float64), point.x.size)

    def finite(self, point: Point) -> np.ndarray:
        value = self(point)
        if np.isinf(value).any() and not np.isnan(value).any():
            raise self.error(f"returned infinity at {self.shown(point)}.")
        if np.isnan(value).any():
            place, remedy = None, ""
            try:
                with np.errstate(all="ignore", invalid="raise"):
                    self.evaluate(*point)
            except FloatingPointError as error:
                roots = any(name in str(error) for name in ("sqrt", "log", "power"))
                place, remedy = place_of(error), _BELOW_ZERO * bool(roots and min(point.x) < 0)
            raise self.error(f"returned NaN at {self.shown(point)}.{remedy}", place)
        return value

    def where_defined(self, points: list[Point]) -> tuple[list[Point], np.ndarray]:
        """The points at which the function gives finite values, and those values. It has been tried already."""
        values = np.full((len(points), *[points[0].x.size] * self.rank), np.nan)
        with np.errstate(all="ignore"):
            for k, point in enumerate(points):
                with contextlib.suppress(Exception):
                    values[k] = _padded(np.asarray(self.evaluate(*point)), point.x.size)
        defined = np.isfinite(values).reshape(len(points), -1).all(axis=1)
        return list(itertools.compress(points, defined)), values[defined]

    def shown(self, point: Point) -> str:
        with np.printoptions(precision=4, threshold=4, edgeitems=2):
            return ", ".join(f"{name}={np.asarray(getattr(point, name))}" for name in self.arguments)


def is_domain_error(error: Exception) -> bool:
    """Whether `math` raised where NumPy gives NaN."""
    return type(error) is ValueError and str(error).startswith(("math domain error", "expected a "))


def place_of(error: BaseException) -> tuple[str, int] | None:
    """The innermost line of the user's own that the exception passed through."""
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__package__") != __package__ and not is_library(frame.f_globals)
    ]
    return places[-1] if places else None


def _padded(value: np.ndarray, dim: int) -> np.ndarray:
    if not value.ndim or value.shape[-1] == dim:
        return value
    return np.concatenate([value, np.zeros((*value.shape[:-1], dim - value.shape[-1]))], axis=-1)
