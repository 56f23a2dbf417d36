"""The two sparse bases, each defined by its functions on [0, 1].

A function of d variables is a product of one such function a coordinate. Each factor has an *excess*, its
level less one (zero for level 0), and the sparse grid keeps the products whose excesses sum to less than
`level`. Every factor is linear between the multiples of 2**-level.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..validate import integer, number

MAX_LEVEL = 12


@dataclass(frozen=True)
class Basis:
    """level: the depth of the grid. radius: the half-width of its box, in standard deviations of X."""

    level: int = 3
    radius: float = 2.0

    name: ClassVar[str]
    coarse: ClassVar[int]  # functions with no excess
    coarse_local: ClassVar[int]  # of those in the local basis, how many meet a point

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", integer("basis.level", self.level, most=MAX_LEVEL))
        object.__setattr__(self, "radius", number("basis.radius", self.radius, above=0))

    def size(self, dim: int) -> int:
        """Return the number of basis functions in `dim` dimensions."""
        return _products(dim, self.level, self.coarse, 2)


class Hat(Basis):
    """Modified hat functions, which need no points on the boundary. The choice for high dimensions."""

    name, coarse, coarse_local = "hat", 1, 1


class Prewavelet(Basis):
    """Pre-wavelets with boundary, orthogonal between levels. Their number grows as 3**dim."""

    name, coarse, coarse_local = "prewavelet", 3, 2


def local_size(basis: Basis, dim: int) -> int:
    """How many functions of the local basis meet one point."""
    return _products(dim, basis.level, basis.coarse_local, 1)


def _products(dim: int, level: int, coarse: int, growth: int) -> int:
    """Count the products, given `coarse` factors with no excess and growth**e with excess e."""
    return coarse**dim + sum(
        math.comb(dim, fine) * coarse ** (dim - fine) * math.comb(total - 1, fine - 1) * growth**total
        for total in range(1, level)
        for fine in range(1, min(total, dim) + 1)
    )


def excess(basis: Basis) -> np.ndarray:
    """The excess of each function on [0, 1], in the order of the columns of `values`."""
    return np.repeat(np.arange(basis.level), [basis.coarse, *(2**e for e in range(1, basis.level))])


def values(basis: Basis, u: np.ndarray) -> np.ndarray:
    """The functions (columns) at the points u of [0, 1] (rows)."""
    if isinstance(basis, Hat):
        coarse, fine = [np.ones_like(u)], _modified_hat
    else:
        coarse, fine = [np.ones_like(u), u, 2 * _hat(1, 1, u) - 1], _prewavelet
    return np.column_stack(coarse + [fine(level, i, u) for level, i in _fine(basis)])


def local_values(basis: Basis, u: np.ndarray) -> np.ndarray:
    """The *local basis*: the same spaces, spanned by hats, of which few meet a point."""
    if isinstance(basis, Hat):
        return values(basis, u)
    return np.column_stack([_hat(level, i, u) for level, i in [(1, 0), (1, 1), (1, 2), *_fine(basis)]])


def in_local_basis(basis: Prewavelet) -> np.ndarray:
    """The matrix whose columns are the pre-wavelets' coefficients in the local basis."""
    # A hat's coefficient is the value at its centre, less the mean of the values at its two ends.
    centre, reach = np.array([(i / 2**level, 2.0**-level) for level, i in _fine(basis)]).reshape(-1, 2).T
    ends = values(basis, centre - reach) + values(basis, centre + reach)
    matrix = np.vstack([values(basis, np.array([0.0, 0.5, 1.0])), values(basis, centre) - ends / 2])
    return np.where(np.abs(matrix) > 1e-12, matrix, 0.0)


def _fine(basis: Basis) -> list[tuple[int, int]]:
    return [(level, i) for level in range(2, basis.level + 1) for i in range(1, 2**level, 2)]


def _hat(level: int, i: int, u: np.ndarray) -> np.ndarray:
    return np.maximum(0.0, 1 - np.abs(2**level * u - i))


def _modified_hat(level: int, i: int, u: np.ndarray) -> np.ndarray:
    # The boundary pieces peak at 1, half the height that is usual elsewhere. The paper's rates assume it.
    if i in (1, 2**level - 1):
        return _hat(level - 1, 0, u if i == 1 else 1 - u)
    return _hat(level, i, u)


def _prewavelet(level: int, i: int, u: np.ndarray) -> np.ndarray:
    if i == 2**level - 1:
        return _prewavelet(level, 1, 1 - u)
    first, mask = (0, (-1.2, 1.1, -0.6, 0.1)) if i == 1 else (i - 2, (0.1, -0.6, 1.0, -0.6, 0.1))
    return 2 ** (level / 2) * np.sum([c * _hat(level, first + k, u) for k, c in enumerate(mask)], axis=0)
