"""A solution with no symmetry is chosen first, and the source in f is what makes it one.

With r = (x - origin) / scale and time = t / T, u = unit * U, where U is 1, plus a travelling wave under a Gaussian
bump, plus a ripple in each coordinate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparse_bsde.solver import Ball, Box, Diffusion, Dirichlet, Neumann, Problem, Region

from ..dice import Dice, Drawn
from ..loops import dot, quadratic_form
from .frame import Frame

MOST = 30  # dimensions, since the source costs their square
Field = Callable[[float, np.ndarray], np.ndarray]


class Shape(NamedTuple):
    domain: Box | Ball | Region
    depth: Callable[[np.ndarray], float]  # of order 1 inside, and 0 on the wall
    normal: Callable[[np.ndarray], np.ndarray] | None


def manufactured(dice: Dice) -> Drawn:
    """The formula for u also holds beyond the wall. So that it cannot be had there, g and the wall's value do not."""
    kind, motion = dice.pick("box", "box", "ball", "ball", "ellipsoid"), dice.pick("constant", "varying")
    frame = Frame.draw(dice, kind == "box" and motion == "constant" and dice.chance(0.5), MOST)
    (horizon, unit, origin, *_), dim, scale = frame, frame.dim, frame.scale
    correlation = dice.correlation(dim) if dice.chance(0.7) else None
    root = np.eye(dim) if correlation is None else np.linalg.cholesky(correlation)
    domain, depth, normal = _box(dice, frame) if kind == "box" else _round(dice, frame, kind == "ball")
    drift, vol = _coefficients(dice, frame, motion == "varying")
    varying = Diffusion(dim, origin, drift, vol, correlation) if motion == "varying" else None
    coupling, nonlinearity = _nonlinearity(dice, dim)
    wave, speed, phase = dice.rotation(dim)[0] * dice.uniform(0.7, 1.5), dice.uniform(-2, 2), dice.uniform(0, 6.3)
    peak, narrow = dice.rng.normal(0, 0.7, dim), dice.logs(0.3, 1.5, dim) / dim
    heights, wavenumbers = dice.rng.uniform(0.2, 0.6, dim) / dim**0.5, dice.rng.uniform(0.5, 1.5, dim)
    phases = dice.rng.uniform(0, 2 * math.pi, dim)

    def solution(t: float, x: np.ndarray) -> float:
        r, time = (x - origin) / scale, t / horizon
        bump, angle = math.exp(-dot(narrow, (r - peak) ** 2) / 2), dot(wave, r) + speed * time + phase
        ripples = math.exp(time - 1) * dot(heights, np.sin(wavenumbers * r + phases))
        return unit * (1 + bump * (1 + math.sin(angle) / 2) + ripples)

    def derivatives(t: float, x: np.ndarray) -> tuple[np.ndarray, float]:
        """The gradient of U in r, and the sum of its derivative in time and the second-order part of the generator."""
        r, time, noise = (x - origin) / scale, t / horizon, vol(t, x) * horizon**0.5 / scale
        bump, angle = math.exp(-dot(narrow, (r - peak) ** 2) / 2), dot(wave, r) + speed * time + phase
        sine, cosine, climb = math.sin(angle) / 2, math.cos(angle) / 2, narrow * (peak - r)
        ripples, angles = math.exp(time - 1) * heights, wavenumbers * r + phases
        a, b = (noise * climb) @ root, (noise * wave) @ root
        bend = (1 + sine) * (dot(a, a) - dot(narrow, noise**2)) + 2 * cosine * dot(a, b) - sine * dot(b, b)
        change = bump * (speed * cosine + bend / 2) + dot(ripples * np.sin(angles), 1 - (noise * wavenumbers) ** 2 / 2)
        return bump * ((1 + sine) * climb + cosine * wave) + ripples * wavenumbers * np.cos(angles), change

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        gradient, change = derivatives(t, x)
        true_z = (gradient * vol(t, x) * horizon**0.5 / scale) @ root
        source = change + horizon * dot(drift(t, x), gradient / scale) + nonlinearity(solution(t, x) / unit, true_z)
        return unit / horizon * (nonlinearity(y / unit, z * (horizon**0.5 / unit)) - source)

    boundary: Dirichlet | Neumann = Dirichlet(lambda t, x: solution(t, x) + unit * depth(x))
    if normal and dice.chance(0.5):
        boundary = Neumann(lambda t, x: unit * dot(derivatives(t, x)[0] / scale, normal(x)))
    problem = Problem(
        varying or frame.forward(correlation=correlation),
        driver,
        lambda x: solution(horizon, x) + unit * min(depth(x), 0.0),
        horizon,
        domain=domain,
        boundary=boundary,
    )
    words = f"{kind} {type(boundary).__name__} {motion}{' correlated' * (correlation is not None)} {coupling}"
    return Drawn(f"{words} {frame.words}", problem, lambda: solution(0.0, origin))


def _box(dice: Dice, frame: Frame) -> Shape:
    low, high = frame.level(frame.walls(dice, dice.log(0.02, 0.4)))
    centre, half = (low + high) / 2, (high - low) / 2

    def normal(x: np.ndarray) -> np.ndarray:
        face, outward = np.argmax(np.abs(x - centre) / half), np.zeros(len(x))
        outward[face] = np.sign(x[face] - centre[face])
        return outward

    return Shape(Box(low, high), lambda x: 1 - np.max(np.abs(x - centre) / half), normal)


def _round(dice: Dice, frame: Frame, ball: bool) -> Shape:
    """Where a quadratic form about the centre is below 1. By the horizon, the noise adds about 1 to it."""
    form = np.eye(frame.dim) if ball else dice.positive_matrix(frame.dim) / np.outer(frame.scale, frame.scale)
    form /= (1 + 1 / frame.dim) * dice.log(0.5, 1.3) * (np.diag(form) @ frame.scale**2)
    offset = frame.scale * dice.rng.normal(size=frame.dim)
    centre = frame.origin + offset * dice.uniform(0, 0.6) / math.sqrt(offset @ form @ offset)

    def depth(x: np.ndarray) -> float:
        return 1 - quadratic_form(form, x - centre)

    if ball:
        radius = float(form[0, 0]) ** -0.5
        return Shape(Ball(centre, radius), depth, lambda x: (x - centre) / radius)
    return Shape(Region(depth), depth, None)


def _coefficients(dice: Dice, frame: Frame, varying: bool) -> tuple[Field, Field]:
    """Of x. If they vary, the drift reverts to the origin, and each volatility follows another coordinate."""
    constant, origin, scale = frame.forward(), frame.origin, frame.scale
    drift, vol, pull, swing = constant.drift, constant.vol, dice.uniform(0, 1) / frame.horizon, dice.uniform(0.2, 0.5)
    if frame.geometric:
        return lambda t, x: drift * x, lambda t, x: vol * x
    if not varying:
        return lambda t, x: drift, lambda t, x: vol
    return (
        lambda t, x: drift - pull * (x - origin),
        lambda t, x: vol * (1 + swing * np.sin((x - origin) / scale)[::-1]),
    )


def _nonlinearity(dice: Dice, dim: int) -> tuple[str, Callable[[float, np.ndarray], float]]:
    """Cubic in U, with one of three terms in its z."""
    kind, growth = dice.pick("quadratic", "norm", "Burgers"), dice.log(0.2, 1.5)
    strength, direction = dice.pick(-1, 1) * dice.log(0.3, 1), dice.rotation(dim)[0]
    return kind, {
        "quadratic": lambda u, z: growth * u * (1 - u * u / 4) + strength * dot(z, z) / 2,
        "norm": lambda u, z: growth * u * (1 - u * u / 4) + strength * math.sqrt(dot(z, z)),
        "Burgers": lambda u, z: growth * u * (1 - u * u / 4) + strength * u * dot(direction, z) / 2,
    }[kind]
