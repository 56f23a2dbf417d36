"""The forward process on a block of paths.

The state q is x, or log x for geometric Brownian motion, whose steps are then exact. sigma = V root, where V
is diagonal or full and may differ between paths, and root is the constant factor of the correlation.
"""

from typing import NamedTuple

import numpy as np

from ..compiling.calls import Model, drift, vol
from ..compiling.jit import inner, kernel
from ..equation.forward import Diffusion, Forward, GeometricBrownian
from .lanes import LANES, copy, exp, fill, gather, zeros


class Dynamics(NamedTuple):
    model: Model
    horizon: float
    geometric: bool
    general: bool  # the coefficients are the model's functions, not `mu` and `scale`
    mu: np.ndarray
    scale: np.ndarray
    root: np.ndarray  # empty without correlation

    @classmethod
    def of(cls, forward: Forward, model: Model, horizon: float) -> "Dynamics":
        root = np.empty((0, 0)) if forward.root is None else forward.root
        if isinstance(forward, Diffusion):
            return cls(model, horizon, False, True, np.zeros(forward.dim), np.ones(forward.dim), root)
        geometric = isinstance(forward, GeometricBrownian)
        return cls(model, horizon, geometric, False, forward.drift - geometric * forward.vol**2 / 2, forward.vol, root)

    @property
    def diagonal(self) -> bool:
        return not (self.model.full_vol or self.root.size)

    def to_state(self, x: np.ndarray) -> np.ndarray:
        return np.log(x) if self.geometric else x

    def to_space(self, q: np.ndarray) -> np.ndarray:
        return np.exp(q) if self.geometric else q


class Local(NamedTuple):
    """The coefficients at the block's current points, and scratch space."""

    x: np.ndarray
    mu: np.ndarray
    vol: np.ndarray  # V: its diagonal, or its rows end to end. A full V has root multiplied in.
    variance: np.ndarray  # the diagonal of sigma sigma^T
    scratch: np.ndarray
    point: np.ndarray
    out: np.ndarray

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Local":
        d = dynamics.mu.size
        size = d * d if dynamics.model.full_vol else d
        x, mu, variance, scratch = zeros(4, d)
        scales = zeros(size)
        mu[:], scales[:d], variance[:] = (dynamics.mu[:, None], dynamics.scale[:, None], dynamics.scale[:, None] ** 2)
        return cls(x, mu, scales, variance, scratch, np.zeros(d), np.zeros(size))


@inner
def locate(dynamics: Dynamics, q: np.ndarray, x: np.ndarray) -> None:
    if dynamics.geometric:
        for i in range(len(q)):
            for b in range(LANES):
                x[i, b] = exp(q[i, b])
    else:
        copy(q, x)


@inner
def coefficients(dynamics: Dynamics, t: float, q: np.ndarray, local: Local) -> None:
    """Fill `local` for the states q."""
    x, mu, v, variance, _, point, out = local
    d, model, root = len(q), dynamics.model, dynamics.root
    locate(dynamics, q, x)
    if not dynamics.general:
        return
    for b in range(LANES):
        gather(x, b, point)
        drift(model, t, point, out)
        for i in range(d):
            mu[i, b] = out[i]
        vol(model, t, point, out)
        for i in range(out.size):
            v[i, b] = out[i]
    if model.full_vol and root.size:
        for i in range(d):
            _triangular(root, True, v[i * d : (i + 1) * d])
    width = d if model.full_vol else 1
    fill(variance, 0.0)
    for i in range(d):
        for j in range(i * width, (i + 1) * width):
            for b in range(LANES):
                variance[i, b] += v[j, b] ** 2


@inner
def _triangular(root: np.ndarray, transposed: bool, rows: np.ndarray) -> None:
    """Multiply `rows` by root or its transpose, in place: each row is written after its last use."""
    d = len(root)
    for step in range(d):
        i = step if transposed else d - 1 - step
        target = rows[i]
        for b in range(LANES):
            target[b] *= root[i, i]
        for j in range(i + 1 if transposed else 0, d if transposed else i):
            weight, source = root[j, i] if transposed else root[i, j], rows[j]
            for b in range(LANES):
                target[b] += weight * source[b]


@inner
def apply(dynamics: Dynamics, local: Local, transposed: bool, rows: np.ndarray) -> None:
    """Multiply `rows` by sigma or its transpose, in place."""
    d, v, scratch = len(rows), local.vol, local.scratch
    if dynamics.model.full_vol:
        copy(rows, scratch)
        fill(rows, 0.0)
        for i in range(d):
            for j in range(d):
                k = j * d + i if transposed else i * d + j
                for b in range(LANES):
                    rows[i, b] += v[k, b] * scratch[j, b]
        return
    if not transposed:
        _triangular(dynamics.root, False, rows)
    for i in range(d):
        for b in range(LANES):
            rows[i, b] *= v[i, b]
    if transposed:
        _triangular(dynamics.root, True, rows)


@kernel(inline="always")
def entry(dynamics: Dynamics, local: Local, i: int, j: int, b: int) -> float:
    """sigma[i, j] on lane b."""
    if dynamics.model.full_vol:
        return local.vol[i * len(local.x) + j, b]
    return local.vol[i, b] * (dynamics.root[i, j] if dynamics.root.size else i == j)
