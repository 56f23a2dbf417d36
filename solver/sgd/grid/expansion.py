"""The fit as a sum over past paths: z(x) = start(x) + sum_j k(x, x_j) w_j, where path j took the step w_j.

No coefficient is ever formed, so the basis may be far larger than memory. The cost is quadratic in the paths.
"""

import numpy as np

from ...machine.aligned import aligned_zeros
from ..sizes import WIDE, Sizes
from .gram import gram
from .taps import basis_taps, product_sum

COLUMNS = 15 * WIDE  # past points at a time; not a power of two, which would make the rows collide in cache


class Expansion:
    def __init__(self, sizes: Sizes, head: np.ndarray, start_z: float) -> None:
        self.sizes, self.head, self.start_z = sizes, head.copy(), start_z
        # Only points inside their box are kept. `ends` has their number at each date, after each pass.
        self.points = np.zeros((sizes.steps, sizes.total, sizes.dim))
        self.steps = aligned_zeros(sizes.steps, sizes.total, sizes.width)
        self.kept = np.zeros(sizes.steps, np.int64)
        self.frozen = self.kept.copy()
        self.ends: list[int] = []

    @classmethod
    def from_arrays(cls, sizes: Sizes, arrays: dict[str, np.ndarray]) -> "Expansion":
        fit = cls(sizes, np.zeros(sizes.width), float(arrays["start_z"]))
        fit.head[: sizes.dim + 1], fit.steps[..., : sizes.dim + 1] = arrays["head"], arrays["steps"]
        fit.points[:], fit.kept[:], fit.ends = arrays["points"], arrays["kept"], list(arrays["ends"])
        if not ((fit.points >= 0) & (fit.points <= 1)).all():
            raise ValueError("the points are not in the unit cube")
        return fit

    def to_arrays(self) -> dict[str, np.ndarray]:
        used = self.sizes.dim + 1
        arrays = {"head": self.head[:used], "steps": self.steps[..., :used], "points": self.points}
        return arrays | {"start_z": np.array(self.start_z), "kept": self.kept, "ends": np.array(self.ends)}

    def freeze(self) -> None:
        self.frozen = self.kept.copy()

    def finish_pass(self) -> None:
        self.ends.append(int(self.kept[0]))

    def evaluate(self, dates: slice, points: np.ndarray, now: np.ndarray, frozen: np.ndarray | None) -> None:
        """Fill `now`, and `frozen` if given, with the rows at `points`. All three hold these dates only."""
        for k, n in enumerate(range(dates.start, dates.stop)):
            inside = points[k, :, 0] >= 0
            x = points[k, inside]
            split = 0 if frozen is None else self.frozen[n]
            rows = self._start(n, x) + self._sum(n, x, 0, split)
            if frozen is not None:
                frozen[k], frozen[k, inside] = 0.0, rows
            now[k], now[k, inside] = 0.0, rows + self._sum(n, x, split, self.kept[n])

    def add(self, dates: slice, points: np.ndarray, steps: np.ndarray) -> None:
        for k, n in enumerate(range(dates.start, dates.stop)):
            inside = points[k, :, 0] >= 0
            new = slice(self.kept[n], self.kept[n] + np.count_nonzero(inside))
            self.points[n, new], self.steps[n, new], self.kept[n] = (points[k, inside], steps[k, inside], new.stop)

    def iterates(self, points: np.ndarray) -> np.ndarray:
        """The values of y at points of date 0, after each pass."""
        passes = [self._sum(0, points, *span) for span in zip([0, *self.ends], self.ends, strict=False)]
        values = self._start(0, points) + np.cumsum(passes, axis=0)
        return values[..., self.sizes.dim] * (points[:, 0] >= 0)

    def _start(self, date: int, x: np.ndarray) -> np.ndarray:
        rows, basis = np.zeros((len(x), self.sizes.width)), self.sizes.basis
        if date == 0:
            rows[:] = self.head
        elif self.start_z:
            taps = basis_taps(basis)
            sums = product_sum(taps, basis.level, np.ones(taps.functions), x)
            rows[:, : self.sizes.dim] = self.start_z * sums[:, None]
        return rows

    def _sum(self, date: int, x: np.ndarray, first: int, last: int) -> np.ndarray:
        taps, levels = basis_taps(self.sizes.basis), (0,) * self.sizes.basis.level
        total = np.zeros((len(x), self.sizes.width))
        matrix = aligned_zeros(len(x) if last > first else 0, COLUMNS)
        for start in range(first, last, COLUMNS):
            stop = min(start + COLUMNS, last)
            gram(taps, levels, x, self.points[date, start:stop], matrix, False)
            total += matrix[:, : stop - start] @ self.steps[date, start:stop]
        return total
