"""Equations made from a chosen u, with random directions, correlations and volatilities.

    u = 2 + sum_k a_k sin(w_k.x + c_k t + p_k) + (1 + t) x.A.x / 2 + tanh(v.x) cos(r.x - t) / 2

has no symmetry, and depends on every direction through A. The driver is F(y, z) - F(u, sigma^T grad u) -
(d/dt + L) u, with F nonlinear in y and in all of z, so u solves the equation whatever F is.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparse_bsde.solver import Brownian, Diffusion, Problem

KINDS = ("correlated", "local", "full", "ill")


class Manufactured(NamedTuple):
    problem: Problem
    u: Callable[[float, np.ndarray], float]
    z: Callable[[float, np.ndarray], np.ndarray]

    @property
    def y0(self) -> float:
        return self.u(0.0, self.problem.forward.x0)


def manufacture(dim: int, kind: str, seed: int = 0, strength: float = 1.0) -> Manufactured:
    """`kind` is the volatility: constant and correlated; state-dependent and correlated, given as a diagonal
    ("local") or as a matrix ("full"); or "ill", with scales from 1e-3 to 1e3 and correlations near 1."""
    rng = np.random.default_rng([seed, dim])
    factors = rng.normal(size=(dim, dim + 2)) + (100 if kind == "ill" else 0.7) * rng.normal(size=dim + 2)
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    correlation = factors @ factors.T
    root = np.linalg.cholesky(correlation)
    units = np.logspace(-3, 3, dim) if kind == "ill" else np.ones(dim)
    scale, x0, mu = (
        rng.uniform(0.3, 0.7, dim) * units,
        rng.normal(0, 0.5, dim) * units,
        rng.normal(0, 0.2, dim) * units,
    )
    w = 1.5 * rng.normal(size=(5, dim)) / math.sqrt(dim) / units  # the w_k, then v and r
    a, c, p = rng.uniform(0.2, 0.6, 3), rng.normal(0, 1, 3), rng.uniform(0, 6, 3)
    curvature = rng.normal(size=(dim, dim)) / (3 * dim) / np.outer(units, units)
    curvature = curvature + curvature.T
    traces, tilt = curvature * correlation, rng.normal(size=dim) / math.sqrt(dim)
    wobble = 0.3 if kind in ("local", "full") else 0.0

    def vol(t: float, x: Any) -> Any:
        return scale * (1 + wobble * np.sin(x[::-1] + t))

    def drift(t: float, x: Any) -> Any:
        return mu + wobble * (math.cos(3 * t) - x)

    def u(t: float, x: Any) -> float:
        s = w @ x
        waves = np.sum(a * np.sin(s[:3] + c * t + p))
        return 2 + waves + (1 + t) * (x @ (curvature @ x)) / 2 + math.tanh(s[3]) * math.cos(s[4] - t) / 2

    def derivatives(t: float, x: Any) -> tuple[Any, float]:
        """Return z and (d/dt + L) u."""
        s, sigma, bent = w @ x, vol(t, x), curvature @ x
        loads = (w * sigma) @ root
        gram = loads @ loads.T
        phase, tanh, cos, sin = s[:3] + c * t + p, math.tanh(s[3]), math.cos(s[4] - t), math.sin(s[4] - t)
        sech = 1 - tanh * tanh
        slopes = np.empty(5)
        slopes[:3], slopes[3], slopes[4] = a * np.cos(phase), sech * cos / 2, -tanh * sin / 2
        gradient = slopes @ w + (1 + t) * bent
        second = (1 + t) * (sigma @ (traces @ sigma)) - np.sum(a * np.sin(phase) * np.diag(gram)[:3])
        second -= tanh * sech * cos * gram[3, 3] + sech * sin * gram[3, 4] + tanh * cos * gram[4, 4] / 2
        rate = slopes[:3] @ c - slopes[4] + x @ bent / 2
        return (sigma * gradient) @ root, rate + drift(t, x) @ gradient + second / 2

    def nonlinear(y: float, z: Any) -> float:
        return strength * (0.5 * math.sin(y) + 0.5 * math.sqrt(1 + z @ z) + 0.2 * y * math.tanh(tilt @ z))

    def driver(t: float, x: Any, y: float, z: Any) -> float:
        true_z, generator = derivatives(t, x)
        return nonlinear(y, z) - nonlinear(u(t, x), true_z) - generator

    def driver_dz(t: float, x: Any, y: float, z: Any) -> Any:
        return strength * (0.5 / math.sqrt(1 + z @ z) * z + 0.2 * y / math.cosh(tilt @ z) ** 2 * tilt)

    forward: Brownian | Diffusion = Brownian(dim, x0, mu, scale, correlation)
    if kind == "local":
        forward = Diffusion(dim, x0, drift, vol, correlation)
    elif kind == "full":
        forward = Diffusion(dim, x0, drift, lambda t, x: vol(t, x).reshape(-1, 1) * root)
    # This driver is slow, so f_z is given where differences would take many calls.
    problem = Problem(forward, driver, lambda x: u(1.0, x), 1.0, driver_dz=driver_dz if dim > 3 else None)
    return Manufactured(problem, u, lambda t, x: derivatives(t, x)[0])
