"""The trained networks, evaluated by NumPy. Between two dates they are those of the nearer."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..compiling.function import Point
from ..equation.problem import Problem
from ..paths.sigma import Sigma
from ..validate import InputError
from .frame import Frame
from .network import Layers, output, value_and_slope, z_output


@dataclass(eq=False)
class NetworkField:
    """The layers are stacked by date. Deep BSDE has u at date 0 alone, and DBDP2 has no layers for z."""

    frame: Frame
    variant: int
    levels: np.ndarray  # by date: what is added to the output for u
    u_layers: Layers
    z_layers: Layers
    sigma: Sigma
    problem: Problem | None  # for its obstacle, if it has one

    kind = "networks"

    @property
    def fits_u_later(self) -> bool:
        return self.variant > 0

    @property
    def horizon(self) -> float:
        return self.frame.horizon

    def holding(self, date: int, x: np.ndarray) -> np.ndarray:
        """u at a date, before the obstacle acts."""
        found = output(np, _at(self.u_layers, date), self.frame.inputs(date, x), self.variant > 0)
        return self.levels[date] + self.frame.y_unit * found[:, 0].astype(float)

    def hedge(self, date: int, x: np.ndarray) -> np.ndarray:
        """z at a date, from its own network."""
        found = z_output(np, _at(self.z_layers, date), self.frame.inputs(date, x), self.variant > 0)
        return self.frame.z_unit * found.astype(float)

    def slope(self, date: int, x: np.ndarray) -> np.ndarray:
        """The gradient of `holding`, in log x where the frame is geometric."""
        found = value_and_slope(np, _at(self.u_layers, date), self.frame.inputs(date, x))[1]
        return found * (self.frame.y_unit / self.frame.unit[date])

    def u(self, t: float, x: np.ndarray) -> np.ndarray:
        if t > 0 and not self.fits_u_later:
            raise InputError(f"Deep BSDE fits u at t=0 only, not at t={t:g}. For u at later times, use DBDP or Newton.")
        return np.maximum(self.holding(self._date(t), x), self._floor(t, x))

    def z(self, t: float, x: np.ndarray) -> np.ndarray:
        return self.hedge(self._date(t), x) if self.z_layers else self.sigma.z(t, x, self.gradient(t, x))

    def gradient(self, t: float, x: np.ndarray) -> np.ndarray:
        if self.z_layers:
            return self.sigma.gradient(t, x, self.z(t, x))
        return self.slope(self._date(t), x) / (x if self.frame.geometric else 1.0)

    def covers(self, t: float, x: np.ndarray) -> np.ndarray:
        return self.frame.covers(self._date(t, last=len(self.frame.centre) - 1), x)

    def reach(self, t: float) -> np.ndarray:
        frame, date = self.frame, self._date(t, last=len(self.frame.centre) - 1)
        states = np.array([frame.low[date], frame.centre[date], frame.high[date]])
        return np.exp(states) if frame.geometric else states

    def iterates_at(self, x: np.ndarray) -> np.ndarray:
        return np.empty((0, len(x)))

    def _date(self, t: float, last: int | None = None) -> int:
        """The networks of date 0 may have seen a single point, so they serve t = 0 alone."""
        steps = len(self.frame.centre) - 1
        return min(max(round(t / self.horizon * steps), int(t > 0)), last or steps - 1)

    def _floor(self, t: float, x: np.ndarray) -> np.ndarray:
        if self.problem is None:
            return np.full(len(x), -np.inf)
        return np.array([self.problem._functions["obstacle"](Point(t, point, 0.0, 0 * point)) for point in x])

    def to_arrays(self) -> dict[str, np.ndarray]:
        own = {**self.frame._asdict(), "variant": self.variant, "levels": self.levels}
        own["obstacle"] = self.problem is not None
        for name, layers in {"u": self.u_layers, "z": self.z_layers}.items():
            for k, (weights, biases) in enumerate(layers):
                own |= {f"{name}.{k}.weights": weights, f"{name}.{k}.biases": biases}
        return {name: np.asarray(value) for name, value in own.items()} | self.sigma.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], problem: Problem | None) -> Self:
        def layers(name: str) -> Layers:
            present = itertools.takewhile(lambda k: f"{name}.{k}.weights" in arrays, itertools.count())
            return [(arrays[f"{name}.{k}.weights"], arrays[f"{name}.{k}.biases"]) for k in present]

        if arrays["obstacle"] and (problem is None or problem.obstacle is None):
            raise InputError(
                "This solution rests on the problem's obstacle, and a file holds no code. "
                "Use Solution.load(path, problem)."
            )
        frame = Frame._make(arrays[name] if arrays[name].ndim else arrays[name].item() for name in Frame._fields)
        sigma, kept = Sigma.from_arrays(arrays, problem), problem if arrays["obstacle"] else None
        return cls(frame, int(arrays["variant"]), arrays["levels"], layers("u"), layers("z"), sigma, kept)


def _at(layers: Layers, date: int) -> Layers:
    return [(weights[date], biases[date]) for weights, biases in layers]
