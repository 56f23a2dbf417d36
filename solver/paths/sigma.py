"""grad u from z, which is sigma^T grad u, and back."""

from typing import NamedTuple, Self

import numpy as np

from ..compiling.function import Point, UserFunction
from ..equation.forward import Diffusion, GeometricBrownian
from ..equation.problem import Problem
from ..validate import InputError

SINGULAR = 1e12  # a condition number beyond which no digit of a fitted z would be left


class Sigma(NamedTuple):
    """V root, where V is `function`, or the diagonal `scale`, times x if `geometric`. What is absent is empty."""

    scale: np.ndarray = np.empty(0)
    geometric: bool = False
    root: np.ndarray = np.empty((0, 0))
    function: UserFunction | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self:
        forward = problem.forward
        root = np.empty((0, 0)) if forward.root is None else forward.root
        if isinstance(forward, Diffusion):
            return cls(root=root, function=problem._functions["vol"])
        return cls(forward.vol, isinstance(forward, GeometricBrownian), root)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {f"sigma.{name}": np.asarray(getattr(self, name)) for name in ("scale", "geometric", "root")}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], problem: Problem | None) -> Self:
        if len(arrays.get("sigma.scale", ())):
            return cls(arrays["sigma.scale"], bool(arrays["sigma.geometric"]), arrays["sigma.root"])
        return cls.of(problem) if problem else cls()

    def gradient(self, t: float, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """A row for each row of x."""
        self._require("The gradient")
        if self.root.size:
            z = np.linalg.solve(self.root.T, z.T).T
        if self.function is None:
            return z / (self.scale * (x if self.geometric else 1.0))
        gradients = np.empty_like(z)
        for k, point in enumerate(x):
            vol = _at(self.function, t, point)
            if not (np.linalg.cond(vol) < SINGULAR if vol.ndim == 2 else vol.all()):
                raise InputError(
                    f"This method fits z = sigma^T grad u, and sigma is singular at t={t:g}, so z "
                    "does not give the gradient. Use Newton."
                )
            gradients[k] = np.linalg.solve(vol.T, z[k]) if vol.ndim == 2 else z[k] / vol
        return gradients

    def z(self, t: float, x: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """The inverse of `gradient`."""
        self._require("z")
        if self.function is None:
            z = gradients * self.scale * (x if self.geometric else 1.0)
        else:
            z = np.empty_like(gradients)
            for k, point in enumerate(x):
                vol = _at(self.function, t, point)
                z[k] = gradients[k] @ vol if vol.ndim == 2 else gradients[k] * vol
        return z @ self.root if self.root.size else z

    def _require(self, what: str) -> None:
        if self.function is None and not self.scale.size:
            raise InputError(f"{what} needs the vol, which this file lacks. Use Solution.load(path, problem).")


def _at(vol: UserFunction, t: float, x: np.ndarray) -> np.ndarray:
    return vol.widened(vol.finite(Point(t, x, 0.0, np.zeros_like(x))))
