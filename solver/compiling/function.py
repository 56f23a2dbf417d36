"""A user's function in plain Python, with errors that point to its line. Importing this does not import numba."""

import contextlib
import functools
import itertools
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..validate import InputError
from .fingerprint import python_function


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

    @property
    def code(self) -> Any:
        function = self.function.func if isinstance(self.function, functools.partial) else self.function
        return getattr(python_function(function), "__code__", None)

    def error(self, text: str, line: int | None = None) -> InputError:
        place = f"{self.code.co_filename}, line {line or self.code.co_firstlineno}: " if self.code else ""
        return InputError(f"{place}{self.name}({', '.join(self.arguments)}) {text}")

    def __call__(self, point: Point) -> np.ndarray:
        mine = point._replace(x=point.x.copy(), z=point.z.copy())
        out = [np.full(point.x.size, np.nan)] if self.fills else []
        try:
            with np.errstate(all="ignore"):
                result = self.function(*(getattr(mine, name) for name in self.arguments), *out)
                value = np.asarray(out[0] if out else result)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f.lineno for f in frames if self.code and f.filename == self.code.co_filename]
            raise self.error(f"raised {type(error).__name__}: {error}", lines[-1] if lines else None) from None
        if not (np.array_equal(mine.x, point.x) and np.array_equal(mine.z, point.z)):
            raise self.error("changes its arguments in place. Work on a copy.")
        if value.dtype.kind not in "biuf":
            raise self.error(f"returned {result!r:.40}. It must return real numbers.")
        shapes = [(point.x.size,) * rank for rank in self.ranks]
        if value.shape not in shapes:
            wanted = " or ".join(f"shape {shape}" if shape else "one number" for shape in shapes)
            got = f"shape {value.shape}" if value.shape else "one number"
            raise self.error(f"returned {got}. It must return {wanted}; x is a single point, of shape {point.x.shape}.")
        return value.astype(np.float64)

    def finite(self, point: Point) -> np.ndarray:
        value = self(point)
        if not np.isfinite(value).all():
            raise self.error(f"returned {'NaN' if np.isnan(value).any() else 'infinity'} at {self.shown(point)}.")
        return value

    def where_defined(self, points: list[Point]) -> tuple[list[Point], np.ndarray]:
        """The points at which the function gives finite values, and those values. It has been tried already."""
        places = [Point._fields.index(name) for name in self.arguments]
        values = np.full((len(points), *[points[0].x.size] * self.rank), np.nan)
        with np.errstate(all="ignore"):
            for k, point in enumerate(points):
                with contextlib.suppress(Exception):
                    if self.fills:
                        self.function(*[point[place] for place in places], values[k])
                    else:
                        values[k] = self.function(*[point[place] for place in places])
        defined = np.isfinite(values).reshape(len(points), -1).all(axis=1)
        return list(itertools.compress(points, defined)), values[defined]

    def shown(self, point: Point) -> str:
        with np.printoptions(precision=4, threshold=4, edgeitems=2):
            return ", ".join(f"{name}={np.asarray(getattr(point, name))}" for name in self.arguments)
