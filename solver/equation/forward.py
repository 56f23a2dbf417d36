"""Forward processes: dX = b(t, X) dt + sigma(t, X) dW, where W has independent components.

With `correlation=C`, sigma is diag(vol) L, where L is the lower Cholesky factor of C. Everywhere in the
package z means sigma^T grad u for that sigma.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..validate import InputError, array, integer, vector
from .wording import described

MAX_DIM = 100_000


@dataclass(frozen=True)
class Uniform:
    """The uniform law on a box, for `x0`. Each bound is a number or one number a coordinate."""

    low: ArrayLike = 0.0
    high: ArrayLike = 1.0


class Forward:
    """What all processes share. The start is uniform between `low` and `high`, which are equal for a point.

    `x0` is the starting point, or the centre of the box. `root` is L, or None without correlation.
    """

    drift: Any
    vol: Any

    def __init__(self, dim: int, x0: ArrayLike | Uniform, correlation: ArrayLike | None) -> None:
        self.dim = integer("dim", dim, most=MAX_DIM)
        self.uniform = isinstance(x0, Uniform)
        if isinstance(x0, Uniform):
            self.low, self.high = vector("x0.low", x0.low, self.dim), vector("x0.high", x0.high, self.dim)
            if (self.low >= self.high).any():
                raise InputError("x0=Uniform(low, high) needs low < high in every coordinate.")
        else:
            self.low = self.high = vector("x0", x0, self.dim)
        self.x0 = (self.low + self.high) / 2
        self.root = None if correlation is None else _root(correlation, self.dim)

    def __repr__(self) -> str:
        start = f"Uniform({described(self.low)}, {described(self.high)})" if self.uniform else described(self.x0)
        drift, vol = (described(getattr(part, "constant", part)) for part in (self.drift, self.vol))
        text = f"{type(self).__name__}(dim={self.dim}, x0={start}, drift={drift}, vol={vol}"
        if self.root is None or self.dim == 1:
            return f"{text})"
        pairs = (self.root @ self.root.T)[np.tril_indices(self.dim, -1)]
        return f"{text}, correlation={described(pairs[0] if np.ptp(pairs) < 1e-12 else self.root)})"

    def start_at(self, share: np.ndarray) -> np.ndarray:
        """The starting points that lie `share` of the way from `low` to `high`, one a row."""
        return self.low + (self.high - self.low) * share


class _Constant(Forward):
    def __init__(
        self, dim: int, x0: ArrayLike | Uniform, drift: ArrayLike, vol: ArrayLike, correlation: ArrayLike | None
    ) -> None:
        super().__init__(dim, x0, correlation)
        if callable(drift) or callable(vol):
            raise InputError(f"{type(self).__name__} takes constant coefficients. For functions, use Diffusion.")
        self.drift, self.vol = vector("drift", drift, self.dim), vector("vol", vol, self.dim)
        if (self.vol <= 0).any():
            raise InputError(f"vol={self.vol.min():g} must be above 0. For a degenerate process, use Diffusion.")


class Brownian(_Constant):
    """dX_i = drift_i dt + vol_i dB_i. `correlation` is that of B: one number for all pairs, or a matrix."""

    def __init__(
        self,
        dim: int,
        x0: ArrayLike | Uniform = 0.0,
        drift: ArrayLike = 0.0,
        vol: ArrayLike = 1.0,
        correlation: ArrayLike | None = None,
    ) -> None:
        super().__init__(dim, x0, drift, vol, correlation)


class GeometricBrownian(_Constant):
    """dX_i = X_i (drift_i dt + vol_i dB_i), with the arguments of `Brownian`."""

    def __init__(
        self,
        dim: int,
        x0: ArrayLike | Uniform = 1.0,
        drift: ArrayLike = 0.0,
        vol: ArrayLike = 1.0,
        correlation: ArrayLike | None = None,
    ) -> None:
        super().__init__(dim, x0, drift, vol, correlation)
        if (self.low <= 0).any():
            raise InputError(f"x0={self.low.min():g} must be above 0 for GeometricBrownian.")


class Diffusion(Forward):
    """dX = drift(t, X) dt + vol(t, X) dB.

    `drift` returns a vector. `vol` returns a vector (the diagonal) or a matrix with a row for each state and a
    column for each noise, of which there may be fewer. A number stands for that value in every coordinate, and a
    constant may replace either function. A function of (t, x, out) fills the vector `out` instead.
    """

    def __init__(
        self,
        dim: int,
        x0: ArrayLike | Uniform = 0.0,
        drift: Callable[..., Any] | ArrayLike = 0.0,
        vol: Callable[..., Any] | ArrayLike = 1.0,
        correlation: ArrayLike | None = None,
    ) -> None:
        # With fewer noises than states, the solver sees further ones that move nothing.
        given = None if correlation is None else array("correlation", correlation)
        self._correlated = len(given) if given is not None and given.ndim == 2 else None
        if (
            given is not None
            and given.ndim == 2
            and given.shape[0] == given.shape[1] < integer("dim", dim, most=MAX_DIM)
        ):
            correlation = np.eye(int(dim))
            correlation[: len(given), : len(given)] = given
        super().__init__(dim, x0, correlation)
        self.drift = drift if callable(drift) else _constant(array("drift", drift))
        self.vol = vol if callable(vol) else _constant(array("vol", vol))
        self._fixed_vol = None if callable(vol) else array("vol", vol)
        if self._fixed_vol is not None and self._fixed_vol.ndim == 2:
            self._fixed_vol = np.pad(self._fixed_vol, ((0, 0), (0, max(self.dim - self._fixed_vol.shape[1], 0))))


def _constant(given: np.ndarray) -> Callable[..., Any]:
    value = given if given.ndim else float(given)

    def function(t: float, x: np.ndarray) -> Any:
        return value

    function.constant = value  # type: ignore[attr-defined]
    return function


def _root(correlation: ArrayLike, dim: int) -> np.ndarray:
    matrix = array("correlation", correlation)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(dim, dtype=bool), 1.0, matrix)
    if matrix.shape != (dim, dim):
        raise InputError(f"correlation has shape {matrix.shape}. Give one number or a {dim} x {dim} matrix.")
    if not (np.allclose(matrix, matrix.T, atol=1e-6) and np.allclose(np.diag(matrix), 1.0, atol=1e-6)):
        raise InputError("correlation must be symmetric with ones on its diagonal. Put the scales in vol.")
    try:
        return np.ascontiguousarray(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        raise InputError(
            f"correlation must be positive definite, but has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}. "
            "For a singular one, use Diffusion with a matrix vol."
        ) from None
