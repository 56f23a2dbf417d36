"""Where the equation holds, and what happens on its wall."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compiling.function import Point, UserFunction
from ..validate import InputError, array, number
from .wording import described

ON_WALL = 1e-12  # of the size of x: a point that near to the wall, on either side, is on it
HALVINGS = 50


class Domain(abc.ABC):
    @abc.abstractmethod
    def _depth(self, x: np.ndarray) -> float:
        """Above 0 inside, 0 on the wall, and below 0 outside."""

    def _vectors(self) -> dict[str, np.ndarray]:
        """The arguments that are a number, or one for each coordinate."""
        return {}

    def _inward(self, x: np.ndarray) -> np.ndarray:
        """A way from x into the domain, of about the size of the one or the other. A Region knows none."""
        return np.zeros(x.size)

    def _last_inside(self, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """A point of the wall between the two."""
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._depth(middle) > 0 else (inside, middle)
        return inside


class Box(Domain):
    """low < x < high. Each bound is a number or one number a coordinate, and may be infinite."""

    def __init__(self, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        self.low, self.high = _bounds("low", low, "-np.inf"), _bounds("high", high, "np.inf")
        if self.low.shape != self.high.shape and self.low.ndim and self.high.ndim:
            raise InputError(f"Box has {self.low.size} lower bounds and {self.high.size} upper ones. Give as many.")
        if np.any(self.low >= self.high):
            raise InputError(f"{self!r} needs low < high in every coordinate.")

    def __repr__(self) -> str:
        return f"Box({described(self.low)}, {described(self.high)})"

    def _vectors(self) -> dict[str, np.ndarray]:
        return {"low": self.low, "high": self.high}

    def _depth(self, x: np.ndarray) -> float:
        return float(np.minimum(x - self.low, self.high - x).min())

    def _inward(self, x: np.ndarray) -> np.ndarray:
        size = np.where(x, np.abs(x), 1.0)
        return np.minimum(self.high - x, size) - np.minimum(x - self.low, size)


class Ball(Domain):
    """|x - center| < radius."""

    def __init__(self, center: ArrayLike = 0.0, radius: float = 1.0) -> None:
        self.center, self.radius = array("Ball's center", center), number("Ball's radius", radius, above=0)

    def __repr__(self) -> str:
        return f"Ball({described(self.center)}, {self.radius:g})"

    def _vectors(self) -> dict[str, np.ndarray]:
        return {"center": self.center}

    def _depth(self, x: np.ndarray) -> float:
        return self.radius - float(np.linalg.norm(x - self.center))

    def _inward(self, x: np.ndarray) -> np.ndarray:
        return self.center - x


class Region(Domain):
    """level(x) > 0. The function must be continuous, and cross 0 at the wall with a slope, as a distance does."""

    def __init__(self, level: Callable[..., Any]) -> None:
        if not callable(level):
            raise InputError(f"Region's level={level!r:.60} must be a function of x that is above 0 inside.")
        self.level = level

    def __repr__(self) -> str:
        return f"Region({described(self.level)})"

    def _depth(self, x: np.ndarray) -> float:
        return float(UserFunction("domain.level", self.level, ("x",))(Point(0.0, x, 0.0, x)))


@dataclass(frozen=True, repr=False)
class Dirichlet:
    """u = value on the wall, where a path ends. `value` is a number or a function of (t, x)."""

    value: float | Callable[..., Any] = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", _datum("Dirichlet's value", self.value))

    def __repr__(self) -> str:
        return f"Dirichlet({described(self.value)})"


@dataclass(frozen=True, repr=False)
class Neumann:
    """The derivative of u along the wall's outward unit normal is `flux`, a number or a function of (t, x)."""

    flux: float | Callable[..., Any] = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "flux", _datum("Neumann's flux", self.flux))

    def __repr__(self) -> str:
        return f"Neumann({described(self.flux)})"


def datum_of(boundary: Dirichlet | Neumann) -> tuple[str, float | Callable[..., Any]]:
    """What the condition gives on the wall, with its name."""
    return ("boundary.value", boundary.value) if isinstance(boundary, Dirichlet) else ("boundary.flux", boundary.flux)


def _datum(name: str, given: Any) -> float | Callable[..., Any]:
    try:
        return given if callable(given) else number(name, given)
    except InputError:
        raise InputError(f"{name}={given!r:.60} must be a finite number, or a function of (t, x).") from None


def _bounds(name: str, given: Any, none: str) -> np.ndarray:
    try:
        bounds = np.asarray(given)
    except ValueError:
        bounds = np.asarray(None)
    if bounds.dtype.kind not in "iuf" or bounds.ndim > 1 or np.isnan(bounds).any():
        raise InputError(f"Box's {name}={given!r:.60} must be a number or a list of them. For no bound, write {none}.")
    return bounds.astype(np.float64)
