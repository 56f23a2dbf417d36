"""Reaction and diffusion. `strength` is the reaction's rate times the horizon."""

import math
from functools import cache

import numpy as np

from sparse_bsde.solver import Brownian, Problem

from ..dice import Dice, Drawn
from ..differences import Point, on_a_line, on_a_radius
from ..loops import dot
from ..ridge import hide


def logistic(dice: Dice) -> Drawn:
    """A colony grows to the capacity of its habitat, which is uniform or varies in waves."""
    strength, centre = dice.log(0.1, 100), dice.uniform(-2, 2)
    height, width = dice.log(0.05, 2), dice.log(0.3, 3)
    swing, wavenumber = dice.pick(0.0, dice.uniform(0.1, 0.7)), dice.log(0.5, 3)
    forward, horizon, unit, weights, shift, wind, direction, words = hide(dice, centre)
    rate = strength / horizon

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        capacity = 1 + swing * math.sin(wavenumber * (dot(weights, x) - shift)) if swing else 1.0
        return rate * y * (capacity - y / unit)

    def terminal(x: np.ndarray) -> float:
        return unit * height / (1 + ((dot(weights, x) - shift) / width) ** 2)

    @cache
    def point() -> Point:
        return on_a_line(
            lambda s: height / (1 + (s / width) ** 2),
            lambda _, s, u, us, uss: uss / 2 + wind * us + strength * u * (1 + swing * np.sin(wavenumber * s) - u),
            centre - wind,
        )

    words = f"rate*T={strength:.3g} height={height:.2g} width={width:.2g} swing={swing:.2g} {words}"
    problem = Problem(forward, driver, terminal, horizon)
    return Drawn(words, problem, lambda: unit * point().u, lambda: point().z(unit / horizon**0.5 * direction))


def bistable(dice: Dice) -> Drawn:
    """Allen-Cahn, with stable states at -1 and 1. The start lies clearly in the basin of 1."""
    strength, threshold = dice.log(0.1, 100), dice.pick(0.0, -dice.uniform(0, 0.4))
    height, width, centre = dice.log(0.1, 1.5), dice.log(0.3, 3), dice.uniform(0.3, 1.5)
    interface = dice.pick(0.0, 1.0)
    forward, horizon, unit, weights, shift, _, direction, words = hide(dice, centre)
    rate = strength / horizon

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        return rate * (y - threshold * unit) * (1 - (y / unit) ** 2)

    def terminal(x: np.ndarray) -> float:
        s = (dot(weights, x) - shift) / width
        return unit * height * (math.tanh(s) if interface else 1 / (1 + s * s))

    @cache
    def point() -> Point:
        return on_a_line(
            lambda s: height * (np.tanh(s / width) if interface else 1 / (1 + (s / width) ** 2)),
            lambda _, s, u, us, uss: uss / 2 + strength * (u - threshold) * (1 - u * u),
            centre,
        )

    shape = "interface" if interface else "bump"
    words = f"{shape} rate*T={strength:.3g} height={height:.2g} width={width:.2g} threshold={threshold:.2g} {words}"
    problem = Problem(forward, driver, terminal, horizon)
    return Drawn(words, problem, lambda: unit * point().u, lambda: point().z(unit / horizon**0.5 * direction))


def exponential(dice: Dice) -> Drawn:
    """Radial, with f a multiple of source(x) - exp(y), of exp(-y), or of exp(y) well before it blows up."""
    dim, horizon, length, unit = dice.dim(), dice.horizon(), dice.x_unit(), dice.y_unit()
    kind = dice.pick("absorption", "absorption", "growth", "ignition")
    strength, height = dice.log(0.1, 100), dice.log(0.2, 3)
    if kind == "ignition":  # y' = exp(y) from `height` blows up when strength = exp(-height)
        height = dice.uniform(0.2, 1)
        strength = dice.log(0.1, 0.8 * math.exp(-height))
    source, sign = (dice.log(1.5, 5), -1.0) if kind == "absorption" else (0.0, 1.0)
    power = -1.0 if kind == "growth" else 1.0
    start, width = dice.pick(0.0, dice.uniform(0, 1)) * dim**0.5, dice.log(0.5, 2) * dim**0.5
    forward = Brownian(dim, length * start * dice.rotation(dim)[0], vol=length / horizon**0.5)
    rate, area = unit * strength / horizon, (length * width) ** 2

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        heat = source * (1 + 1 / (1 + dot(x, x) / area)) if source else 0.0
        return rate * (heat + sign * np.exp(power * y / unit))

    def terminal(x: np.ndarray) -> float:
        return unit * height / (1 + dot(x, x) / area)

    @cache
    def point() -> Point:
        return on_a_radius(
            lambda s: height / (1 + (s / width) ** 2),
            lambda s, u: strength * (source * (1 + 1 / (1 + (s / width) ** 2)) + sign * np.exp(power * u)),
            start,
            dim,
        )

    def z() -> np.ndarray | None:
        return point().z(unit / horizon**0.5 * forward.x0 / (length * start)) if start else np.zeros(dim)

    words = f"{kind} rate*T={strength:.3g} height={height:.2g} source={source:.2g} x~{length:.2g} y~{unit:.2g}"
    return Drawn(words, Problem(forward, driver, terminal, horizon), lambda: unit * point().u, z)
