"""The fitted functions: u at time 0, and z, which is constant in time between two dates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..equation.problem import Problem
from ..paths.sigma import Sigma
from ..validate import InputError
from .bases import Hat, Prewavelet
from .boxes import Boxes, locate
from .grid.coefficients import Coefficients
from .grid.expansion import Expansion
from .sizes import Sizes

CHUNK = 512


@dataclass(eq=False)
class GridField:
    sizes: Sizes
    horizon: float
    boxes: Boxes
    fit: Coefficients | Expansion
    head: np.ndarray  # the row at the starting point
    iterates: np.ndarray  # y0 after each pass
    sigma: Sigma = Sigma()

    kind = "grid"
    fits_u_later = False

    def u(self, t: float, x: np.ndarray) -> np.ndarray:
        if t > 0:
            raise InputError(
                f"The direct and Picard methods fit u at t=0 only, not at t={t:g}. They fit z at all times. "
                "For u at later times, use Newton."
            )
        return self._rows(0, x)[:, self.sizes.dim]

    def z(self, t: float, x: np.ndarray) -> np.ndarray:
        return self._rows(self._date(t), x)[:, : self.sizes.dim]

    def gradient(self, t: float, x: np.ndarray) -> np.ndarray:
        return self.sigma.gradient(t, x, self.z(t, x))

    def reach(self, t: float) -> np.ndarray:
        low, high = self.boxes.low[self._box(t)], self.boxes.high[self._box(t)]
        return np.array([low, (low + high) / 2, high])

    def covers(self, t: float, x: np.ndarray) -> np.ndarray:
        return self._locate(self._box(t), x)[:, 0] >= 0

    def iterates_at(self, x: np.ndarray) -> np.ndarray:
        if not self.sizes.picard:
            return np.empty((0, len(x)))
        if not self.sizes.uniform:
            return np.repeat(self.iterates[:, None], len(x), axis=1)
        points = self._locate(0, x)
        return np.hstack([self.fit.iterates(points[k : k + CHUNK]) for k in range(0, len(x) or 1, CHUNK)])

    def _date(self, t: float) -> int:
        return min(int(t / self.horizon * self.sizes.steps + 1e-9), self.sizes.steps - 1)

    def _box(self, t: float) -> int:
        """Paths from a point have left it before date 1, though z is still z0."""
        date = self._date(t)
        return 1 if t > 0 and date < self.sizes.first < self.sizes.steps else date

    def _locate(self, date: int, x: np.ndarray) -> np.ndarray:
        if self.boxes.periodic and date == 0:
            low, high = self.boxes.low[0], self.boxes.high[0]
            x = np.where((x >= low) & (x <= high), x, low + (x - low) % 1)
        points = np.empty((1, *x.shape))
        locate(self.boxes, date, np.ascontiguousarray(x)[None], points)
        return points[0]

    def _rows(self, date: int, x: np.ndarray) -> np.ndarray:
        if date < self.sizes.first:
            return np.tile(self.head, (len(x), 1))
        points, rows = self._locate(date, x)[None], np.empty((1, len(x), self.sizes.width))
        for k in range(0, len(x), CHUNK):
            self.fit.evaluate(slice(date, date + 1), points[:, k : k + CHUNK], rows[:, k : k + CHUNK], None)
        return rows[0]

    def to_arrays(self) -> dict[str, np.ndarray]:
        _, *counts = self.sizes
        own = {
            "basis": self.sizes.basis.name,
            "level": self.sizes.basis.level,
            "radius": self.sizes.basis.radius,
            "sizes": counts,  # dim, steps, samples, passes, picard, uniform
            "horizon": self.horizon,
            **self.boxes._asdict(),
            "head": self.head[: self.sizes.dim + 1],
            "iterates": self.iterates,
            "form": "coefficients" if isinstance(self.fit, Coefficients) else "expansion",
        }
        fit = {f"fit.{name}": value for name, value in self.fit.to_arrays().items()}
        return {name: np.asarray(value) for name, value in own.items()} | fit | self.sigma.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], problem: Problem | None) -> Self:
        family = {"hat": Hat, "prewavelet": Prewavelet}[str(arrays["basis"])]
        basis = family(int(arrays["level"]), float(arrays["radius"]))
        dim, steps, samples, passes, picard, uniform = map(int, arrays["sizes"])
        sizes = Sizes(basis, dim, steps, samples, passes, bool(picard), bool(uniform))
        # The kernels check no bounds, so every shape is checked here.
        low, high = (np.array(arrays[name], float).reshape(steps, dim) for name in ("low", "high"))
        head = np.zeros(sizes.width)
        head[: dim + 1] = arrays["head"]
        stored = {name.removeprefix("fit."): a for name, a in arrays.items() if name.startswith("fit.")}
        is_expansion = {"coefficients": False, "expansion": True}[str(arrays["form"])]
        fit = Expansion.from_arrays(sizes, stored) if is_expansion else Coefficients.from_arrays(sizes, stored)
        boxes = Boxes(low, high, bool(arrays["periodic"]))
        return cls(
            sizes, float(arrays["horizon"]), boxes, fit, head, arrays["iterates"], Sigma.from_arrays(arrays, problem)
        )
