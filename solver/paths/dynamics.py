"""The forward process on a block of paths.

A coordinate of the state q is that of x, or its logarithm if it moves in proportion to itself: the steps of
geometric Brownian motion are then exact, and those of an asset under any volatility stay positive.

sigma = V root, where V is diagonal or full and may differ between paths, and root is a constant matrix whose rows
have length 1.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiling.calls import Model, drift, vol
from ..compiling.jit import inner, kernel
from ..equation.forward import Diffusion, Forward, GeometricBrownian
from ..machine.parts import entry, part
from ..machine.records import record
from .lanes import DENSE, LANES, LOWER, UPPER, copy, exp, fill, gather, multiply, to_lanes, to_rows, zeros

STORED = ("horizon", "geometric", "general", "mu", "scale", "root")  # all that a saved solution needs


@record
class Dynamics(NamedTuple):
    model: Model
    horizon: float
    geometric: np.ndarray  # for each coordinate, whether q is log x
    general: bool  # the drift is the model's function, not `mu`
    mu: np.ndarray
    scale: np.ndarray
    root: np.ndarray  # empty without correlation
    local_vol: bool  # V is the model's function, not `scale`
    transposed: np.ndarray  # of root
    correlation: np.ndarray  # root root^T
    triangular: bool
    floors: np.ndarray  # the coordinates that `floors.skew` keeps above 0
    leaders: np.ndarray  # for each coordinate, the floor to which its variance is proportional, or -1
    partners: np.ndarray  # unit rows: the noises of those coordinates that no floor shares
    owners: np.ndarray  # the floor of each partner

    @classmethod
    def of(cls, forward: Forward, model: Model, horizon: float) -> "Dynamics":
        d, root = forward.dim, np.empty((0, 0)) if forward.root is None else forward.root
        if not isinstance(forward, Diffusion):
            geometric = isinstance(forward, GeometricBrownian)
            mu = forward.drift - geometric * forward.vol**2 / 2
            return cls.complete(model, horizon, np.full(d, geometric), False, mu, forward.vol, root, False)
        fixed = forward._fixed_vol
        if fixed is None:
            return cls.complete(model, horizon, np.zeros(d, bool), True, np.zeros(d), np.ones(d), root, True)
        if fixed.ndim == 2:
            sigma = fixed @ root if root.size else fixed
            fixed = np.linalg.norm(sigma, axis=1)
            root = sigma / np.where(fixed > 0, fixed, 1.0)[:, None]
        return cls.complete(
            model._replace(full_vol=False),
            horizon,
            np.zeros(d, bool),
            True,
            np.zeros(d),
            fixed + np.zeros(d),
            root,
            False,
        )

    @classmethod
    def complete(cls, *fields: Any) -> "Dynamics":
        """From the fields up to `local_vol`."""
        root = fields[cls._fields.index("root")]
        none = np.empty(0, np.int64)
        shapes = root.T.copy(), root @ root.T, not np.triu(root, 1).any()
        return cls._make([*fields, *shapes, none, none, np.empty((0, 0)), none])

    @property
    def diagonal(self) -> bool:
        return not (self.model.full_vol or self.root.size)

    def to_state(self, x: np.ndarray) -> np.ndarray:
        """The coordinates are the last axis, here and in `to_space`."""
        return np.log(x, where=self.geometric, out=x.copy()) if self.geometric.any() else x

    def to_space(self, q: np.ndarray) -> np.ndarray:
        return np.exp(q, where=self.geometric, out=q.copy()) if self.geometric.any() else q


@record
class Local(NamedTuple):
    """The coefficients at the block's current points, and scratch space."""

    x: np.ndarray
    mu: np.ndarray
    vol: np.ndarray  # V: its diagonal, or its rows end to end. A full V has root multiplied in.
    variance: np.ndarray  # the diagonal of sigma sigma^T
    surprise: np.ndarray  # for each floor, by what share its mean over the step exceeds the forecast
    scratch: np.ndarray
    lane: np.ndarray
    point: np.ndarray
    out: np.ndarray

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Local":
        d = dynamics.mu.size
        size = d * d if dynamics.model.full_vol else d
        rows = zeros(5 * d + size + 1)
        (x, mu, variance, surprise, scratch), scales = rows[: 5 * d].reshape(5, d, LANES), rows[5 * d : -1]
        mu[:], scales[:d], variance[:] = (dynamics.mu[:, None], dynamics.scale[:, None], dynamics.scale[:, None] ** 2)
        return cls(x, mu, scales, variance, surprise, scratch, rows[-1], np.zeros(d), np.zeros(size))


@part
def locate(dynamics: Dynamics, q: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(q)):
        if dynamics.geometric[i]:
            for b in range(LANES):
                x[i, b] = exp(q[i, b])
        else:
            for b in range(LANES):
                x[i, b] = q[i, b]


@part
def coefficients(dynamics: Dynamics, t: float, h: float, q: np.ndarray, local: Local) -> None:
    """Fill `local` for the states q, and a step of length h.

    The volatility is that of the middle of the step: in time, and in the forecast of each coordinate with a floor.
    """
    x, mu, v, variance = local.x, local.mu, local.vol, local.variance
    scratch, point, out = local.scratch, local.point, local.out
    d, model, root = len(q), dynamics.model, dynamics.root
    locate(dynamics, q, x)
    if not dynamics.general:
        return
    for b in range(LANES):
        gather(x, b, point)
        drift(model, t, point, out)
        for i in range(d):
            mu[i, b] = out[i]
        if dynamics.local_vol:
            for i in dynamics.floors:
                point[i] = max(point[i] + h / 2 * out[i], point[i] / 4)
            vol(model, t + h / 2, point, out)
            for i in range(out.size):
                v[i, b] = out[i]
    if not dynamics.local_vol:
        return
    width = d if model.full_vol else 1
    fill(variance, 0.0)
    for i in range(d):
        if model.full_vol and root.size:
            multiply(dynamics.transposed, UPPER, v[i * d : (i + 1) * d], scratch)
            copy(scratch, v[i * d : (i + 1) * d])
        for j in range(i * width, (i + 1) * width):
            for b in range(LANES if dynamics.geometric[i] else 0):
                v[j, b] /= x[i, b]
            for b in range(LANES):
                variance[i, b] += v[j, b] ** 2
        for b in range(LANES if dynamics.geometric[i] else 0):  # Ito's formula
            mu[i, b] = mu[i, b] / x[i, b] - variance[i, b] / 2


@part
def apply(dynamics: Dynamics, local: Local, transposed: bool, rows: np.ndarray, out: np.ndarray) -> None:
    """out = sigma rows, or sigma^T rows. Neither may be the scratch space, and they must differ."""
    d, v = len(rows), local.vol
    if dynamics.model.full_vol:
        fill(out, 0.0)
        for i in range(d):
            for j in range(d):
                k = j * d + i if transposed else i * d + j
                for b in range(LANES):
                    out[i, b] += v[k, b] * rows[j, b]
    elif not dynamics.root.size:
        _scale(dynamics, v, rows, out)
    elif transposed:
        _scale(dynamics, v, rows, local.scratch)
        multiply(dynamics.transposed, UPPER if dynamics.triangular else DENSE, local.scratch, out)
    else:
        multiply(dynamics.root, LOWER if dynamics.triangular else DENSE, rows, local.scratch)
        _scale(dynamics, v, local.scratch, out)


@inner
def _scale(dynamics: Dynamics, v: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(rows)):
        if dynamics.local_vol:
            for b in range(LANES):
                out[i, b] = v[i, b] * rows[i, b]
        else:  # in high dimension a step waits for memory, so it reads no more than it must
            scale = dynamics.scale[i]
            for b in range(LANES):
                out[i, b] = scale * rows[i, b]


@kernel(inline="always")
def sigma_at(dynamics: Dynamics, local: Local, i: int, j: int, b: int) -> float:
    """sigma[i, j] on lane b."""
    if dynamics.model.full_vol:
        return local.vol[i * len(local.x) + j, b]
    return local.vol[i, b] * (dynamics.root[i, j] if dynamics.root.size else i == j)


@entry
def _respond(dynamics: Dynamics, local: Local, t: float, q: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(q)):
        coefficients(dynamics, t, 0.0, q[k], local)
        copy(local.mu, out[0, k])
        apply(dynamics, local, True, rows[k], out[1, k])


def respond(dynamics: Dynamics, t: float, q: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the drift of q, and sigma^T gradient, a row for each gradient. `q` is one state, or one a row."""
    rows = to_lanes(gradients)
    out = np.empty((2, *rows.shape))
    _respond(dynamics, Local.of(dynamics), float(t), to_lanes(q + 0 * gradients), rows, out)
    return to_rows(out[0])[: len(gradients)], to_rows(out[1])[: len(gradients)]
