"""Features: scalar functions s(t, x), on which the sparse grid lies."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...compiling.calls import Function
from ...machine.records import record

# These numbers are stored in saved solutions.
COORDINATE = 0  # q[index]
RIDGE = 1  # weights.q
BASKET = 2  # weights.x
NORM = 3  # sum(weights x^2), or the log of it plus `parameter` if that is not 0
SPREAD = 4  # sum(weights (q - origin)^2)
# Of q - origin + weights * s, at the temperature parameter * s, where s^2 is the share of time left.
SOFT_MAX = 5  # A negative temperature gives the minimum.
FUNCTION = 6  # a user's feature, g or a level. `parameter` is 1 if it has two derivatives.
TERMINAL, LEVEL = -1, -2  # the indices of the last two
LINEAR, QUADRATIC, SHEET = 7, 8, 9  # these are their tables. That of any other kind is a profile, applied to it.
LEADER = 10  # the mean of `weights` under a soft maximum's shares, which says what kind of coordinate is ahead
PRODUCT = 11  # of profiles of single coordinates, which are its table


@dataclass(frozen=True, eq=False)
class Feature:
    kind: int
    index: int = 0
    parameter: float = 0.0
    weights: np.ndarray | float = 0.0
    origin: np.ndarray | float = 0.0
    table: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def derived(self) -> bool:
        return self.kind != COORDINATE or self.profiled

    @property
    def profiled(self) -> bool:
        return self.kind not in (LINEAR, QUADRATIC, SHEET, PRODUCT) and self.table.size > 0

    @property
    def is_form(self) -> bool:
        return self.kind in (LINEAR, QUADRATIC)


@record
class Features(NamedTuple):
    """A list of features, for kernels. A coordinate has no row in `vectors` or `functions`."""

    kind: np.ndarray
    which: np.ndarray  # Feature.index
    parameter: np.ndarray
    row: np.ndarray
    vectors: np.ndarray  # row x (weights, origin) x dim
    functions: np.ndarray  # row x the fields of a Function
    tables: np.ndarray  # end to end
    starts: np.ndarray  # of each feature's table, then the end

    @classmethod
    def of(cls, features: Sequence[Feature], dim: int, functions: dict[int, Function]) -> "Features":
        kind = np.array([f.kind for f in features], dtype=np.int64)
        derived = [f for f in features if f.kind != COORDINATE]
        vectors = np.zeros((len(derived), 2, dim))
        for row, f in zip(vectors, derived, strict=True):
            row[0], row[1] = f.weights, f.origin
        return cls(
            kind,
            np.array([f.index for f in features], dtype=np.int64),
            np.array([f.parameter for f in features], dtype=np.float64),
            np.cumsum(kind != COORDINATE) - 1,
            vectors,
            np.array([functions[f.index] if f.kind == FUNCTION else (0, 0) for f in derived], np.int64).reshape(-1, 2),
            np.concatenate([np.empty(0), *(f.table for f in features)]),
            np.cumsum([0, *(f.table.size for f in features)]),
        )
