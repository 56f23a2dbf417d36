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


def dot(left: Any, right: Any) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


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
        return scale * (1 + wobble * np.sin(x[::-1] + t)) if wobble else scale

    def drift(t: float, x: Any) -> Any:
        return mu + wobble * (math.cos(3 * t) - x) if wobble else mu

    # Loops, because the driver is called millions of times and array expressions allocate.
    def exact(t: float, x: Any, z: Any) -> tuple[float, float]:
        """Return u and (d/dt + L) u, and fill z."""
        sigma, b, room = vol(t, x), drift(t, x), np.zeros((7, max(dim, 5)))
        loads, s, slopes = room[:5], room[5], room[6]
        for k in range(5):
            for i in range(dim):
                s[k] += w[k, i] * x[i]
                for j in range(i + 1):
                    loads[k, j] += w[k, i] * sigma[i] * root[i, j]
        tanh, cos, sin = math.tanh(s[3]), math.cos(s[4] - t), math.sin(s[4] - t)
        sech = 1 - tanh * tanh
        slopes[3], slopes[4] = sech * cos / 2, -tanh * sin / 2
        value, generator = 2 + tanh * cos / 2, -slopes[4]
        generator -= (tanh * sech * cos * dot(loads[3], loads[3]) + sech * sin * dot(loads[3], loads[4])) / 2
        generator -= tanh * cos * dot(loads[4], loads[4]) / 4
        for k in range(3):
            wave, slopes[k] = a[k] * math.sin(s[k] + c[k] * t + p[k]), a[k] * math.cos(s[k] + c[k] * t + p[k])
            value, generator = value + wave, generator + c[k] * slopes[k] - wave * dot(loads[k], loads[k]) / 2
        z[:] = 0.0
        for i in range(dim):
            bent = dot(curvature[i], x)
            gradient = (1 + t) * bent + dot(w[:, i], slopes)
            value += (1 + t) * x[i] * bent / 2
            generator += x[i] * bent / 2 + b[i] * gradient + (1 + t) * sigma[i] * dot(traces[i], sigma) / 2
            for j in range(i + 1):
                z[j] += gradient * sigma[i] * root[i, j]
        return value, generator

    def u(t: float, x: Any) -> float:
        value = 2 + math.tanh(dot(w[3], x)) * math.cos(dot(w[4], x) - t) / 2
        for k in range(3):
            value += a[k] * math.sin(dot(w[k], x) + c[k] * t + p[k])
        for i in range(dim):
            value += (1 + t) * x[i] * dot(curvature[i], x) / 2
        return value

    def z_at(t: float, x: Any) -> Any:
        z = np.empty(dim)
        exact(t, x, z)
        return z

    def nonlinear(y: float, z: Any) -> float:
        return strength * (0.5 * math.sin(y) + 0.5 * math.sqrt(1 + dot(z, z)) + 0.2 * y * math.tanh(dot(tilt, z)))

    def driver(t: float, x: Any, y: float, z: Any) -> float:
        true_z = np.empty(dim)
        true_y, generator = exact(t, x, true_z)
        return nonlinear(y, z) - nonlinear(true_y, true_z) - generator

    forward: Brownian | Diffusion = Brownian(dim, x0, mu, scale, correlation)
    if kind == "local":
        forward = Diffusion(dim, x0, drift, vol, correlation)
    elif kind == "full":
        forward = Diffusion(dim, x0, drift, lambda t, x: vol(t, x).reshape(-1, 1) * root)
    return Manufactured(Problem(forward, driver, lambda x: u(1.0, x), 1.0), u, z_at)
