"""What a solve returns."""

import os
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from . import storage
from .display.text import describe_solution
from .equation.problem import Problem
from .validate import InputError, array, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Status = Literal["ok", "not_converged", "diverged"]


def kept_starts(dim: int) -> int:
    """How many starting points a row of a trace may hold."""
    return 1 + 256 // dim


class OutsideRegionWarning(UserWarning):
    """A solution was evaluated where its paths did not go."""


class Field(Protocol):
    """A method's fitted functions. `x` holds one point a row, and 0 <= t <= horizon."""

    kind: str  # its key in storage.FIELDS

    @property
    def fits_u_later(self) -> bool:
        """And not at t = 0 only."""

    @property
    def horizon(self) -> float: ...
    def u(self, t: float, x: np.ndarray) -> np.ndarray: ...
    def z(self, t: float, x: np.ndarray) -> np.ndarray: ...
    def gradient(self, t: float, x: np.ndarray) -> np.ndarray: ...
    def covers(self, t: float, x: np.ndarray) -> np.ndarray: ...
    def reach(self, t: float) -> np.ndarray:
        """The least, the middle and the greatest of the paths in each coordinate, as three rows."""

    def iterates_at(self, x: np.ndarray) -> np.ndarray: ...
    def to_arrays(self) -> dict[str, np.ndarray]: ...
    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], problem: Problem | None) -> Self: ...


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The estimate of u(0, x0), how far to trust it, and the fitted u and z.

    y0, z0: u and sigma^T grad u at the start. With a uniform start, their means over the box.
    ci: the 95% interval (low, high). Newton's is for the PDE's true solution; those of the other methods
        leave out the bias of the time step, and more: see each method.
    z0_ci: the same for each component of z0, as two vectors. They are NaN where the method has no such interval.
    status, message: "ok", or "not_converged" or "diverged" with the reason. A diverged y0 is NaN.
    errors: the parts of the interval's half-width, by name.
    iterates: y0 after each Picard iteration, Newton round or level of multilevel Picard.
    trace: the learning curve, as arrays "step", "y0", "z0" and "loss". A descent from a box adds "starts": for each
        row, some starting points, each followed by the u(0, x) that the fit gave it then.
    terminal_loss: the mean squared terminal residual, on fresh paths.
    outside_share: the share of those paths' points that fell outside the fitted region.
    details: the sizes that the method used.
    runtime_s, compile_s: seconds spent solving, and apart from that, compiling or loading compiled code.
    """

    y0: float
    ci: tuple[float, float]
    z0: np.ndarray = field(repr=False)
    status: Status
    message: str = ""
    errors: dict[str, float] = field(default_factory=dict)
    iterates: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    trace: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    terminal_loss: float = field(default=np.nan, repr=False)
    outside_share: float = field(default=0.0, repr=False)
    details: dict[str, float] = field(default_factory=dict, repr=False)
    runtime_s: float = 0.0
    compile_s: float = 0.0
    _field: Field | None = field(default=None, repr=False)
    z0_ci: tuple[np.ndarray, np.ndarray] = field(default=(np.empty(0), np.empty(0)), repr=False)
    _start: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)  # x0, or the centre of the box

    def __post_init__(self) -> None:
        if not self.z0_ci[0].size:
            object.__setattr__(self, "z0_ci", tuple(np.full((2, np.size(self.z0)), np.nan)))

    @property
    def _dim(self) -> int:
        """z0 is shorter where there are fewer noises than states."""
        return self._start.size or self.z0.size

    def __repr__(self) -> str:
        return describe_solution(self)

    def u(self, t: float, x: ArrayLike) -> Any:
        """Return u(t, x) at one point, or at each row of x. Warns outside the region that the paths cover."""
        fitted, t, points, single = self._query(t, x, warn=True)
        values = fitted.u(t, points)
        return float(values[0]) if single else values

    def z(self, t: float, x: ArrayLike) -> np.ndarray:
        """Return sigma^T grad u(t, x), as `u` does."""
        fitted, t, points, single = self._query(t, x, warn=True)
        values = fitted.z(t, points)[:, : self.z0.size]
        return values[0] if single else values

    def gradient(self, t: float, x: ArrayLike) -> np.ndarray:
        """Return grad u(t, x), as `u` does: the deltas, where x holds prices."""
        fitted, t, points, single = self._query(t, x, warn=True)
        values = fitted.gradient(t, points)
        return values[0] if single else values

    def covers(self, t: float, x: ArrayLike) -> Any:
        """Say whether x lies in the region that the paths cover at time t."""
        fitted, t, points, single = self._query(t, x, warn=False)
        inside = fitted.covers(t, points)
        return bool(inside[0]) if single else inside

    def iterates_at(self, x: ArrayLike) -> np.ndarray:
        """Return u(0, x) after each iteration (rows) at each point (columns)."""
        fitted, _, points, _ = self._query(0.0, x, warn=True)
        return fitted.iterates_at(points)

    def plot(self, coordinate: int = 0, t: ArrayLike | None = None) -> "Figure":
        """Draw u along a coordinate at the times `t`, where the paths reach, and how y0 converged."""
        from .display.figure import draw

        return draw(self, coordinate, t)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned .npz file of plain arrays to exactly `path`."""
        storage.save(vars(self), path)

    @staticmethod
    def load(path: str | os.PathLike[str], problem: Problem | None = None) -> "Solution":
        """Read what `save` wrote. The file holds no code: give `problem` if the fit uses its functions."""
        return Solution(**storage.load(path, problem))

    def _query(self, t: float, x: ArrayLike, warn: bool) -> tuple[Field, float, np.ndarray, bool]:
        if self._field is None:
            cause = "its method gives y0 and z0 alone" if np.isfinite(self.y0) else f"its status is {self.status}"
            cause = "it starts on the wall" if np.isfinite(self.y0) and np.isnan(self.z0).all() else cause
            raise InputError(f"This solution has no fitted functions: {cause}.")
        t, dim, points = number("t", t), self._dim, array("x", x)
        if not 0 <= t <= self._field.horizon * (1 + 1e-12):
            raise InputError(f"t={t:g} must lie between 0 and the horizon, {self._field.horizon:g}.")
        if dim == 1 and points.ndim < 2 and points.size != 1:
            points = points.reshape(-1, 1)
        single = points.ndim < 2
        points = np.atleast_2d(points)
        if points.shape[1:] != (dim,):
            raise InputError(f"x has shape {np.shape(x)}. Give a point of {dim} coordinates, or one such point a row.")
        t = min(t, self._field.horizon)
        outside = int(np.sum(~self._field.covers(t, points))) if warn else 0
        if outside:
            warnings.warn(
                f"{outside} of {len(points)} points lie outside the region that the paths cover at t={t:g}, "
                "where the fit means nothing. Solve from an x0, or a Uniform box, that reaches them.",
                OutsideRegionWarning,
                stacklevel=3,
            )
        return self._field, t, points, single
