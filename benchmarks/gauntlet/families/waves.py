"""Fronts and shocks, which have travelled to the start by time 0."""

import math

import numpy as np
from scipy.special import softmax

from sparse_bsde.solver import Problem

from ..dice import Dice, Drawn
from ..differences import Point
from ..loops import dot
from ..ridge import hide


def front(dice: Dice) -> Drawn:
    """The exact waves (1 + exp(steepness * (s - speed * time))) ** -power of Fisher's and Nagumo's equations."""
    if dice.chance(0.5):
        kind, strength, power, constant, slope = "Fisher", dice.log(0.3, 20), 2.0, 1.0, 0.0
        steepness, speed = math.sqrt(strength / 3), 5 * math.sqrt(strength / 12)
    else:
        kind, strength, power, constant, slope = "Nagumo", dice.log(0.3, 100), 1.0, -dice.uniform(0.1, 0.6), 1.0
        steepness, speed = math.sqrt(strength), math.sqrt(strength) * (0.5 + constant)
    phase = dice.uniform(-2, 1.5)
    forward, horizon, unit, weights, shift, _, direction, words = hide(dice, speed + phase / steepness)
    rate = strength / horizon

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        return rate * y * (1 - y / unit) * (constant + slope * y / unit)

    def terminal(x: np.ndarray) -> float:
        return unit / (1 + np.exp(steepness * (dot(weights, x) - shift))) ** power

    words = f"{kind} rate*T={strength:.3g} speed={speed:.2g} phase={phase:.2g} {words}"
    value = unit / (1 + math.exp(phase)) ** power
    z = -value * power * steepness / (1 + math.exp(-phase)) / horizon**0.5 * direction
    return Drawn(words, Problem(forward, driver, terminal, horizon), lambda: value, lambda: z)


def shock(dice: Dice) -> Drawn:
    """Burgers: U_time + reynolds * U U_s = U_ss / 2, from a ramp that steepens. The start is just behind the shock."""
    reynolds, width, stream = dice.log(0.3, 20), dice.log(0.03, 2), dice.pick(0.0, dice.uniform(0, 0.5))
    centre = reynolds * stream - dice.uniform(0.3, 2) / max(reynolds, 1)
    forward, horizon, unit, weights, shift, _, direction, words = hide(dice, centre)
    transport = reynolds / (unit * horizon**0.5) * direction

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        return -y * dot(transport, z)

    def terminal(x: np.ndarray) -> float:
        return unit * (stream - math.tanh((dot(weights, x) - shift) / width))

    def point() -> Point:
        # Cole-Hopf: U is the mean of g under the heat kernel times exp(-reynolds * the integral of g).
        reach = 10 + 1.5 * reynolds
        s = centre + np.arange(-reach, reach, min(width, 1) / 10)
        integral = stream * s - width * np.logaddexp(s / width, -s / width)
        masses, g = softmax(-((s - centre) ** 2) / 2 - reynolds * integral), stream - np.tanh(s / width)
        return Point(masses @ g, masses @ ((g - masses @ g) * (s - centre)))

    words = f"Reynolds={reynolds:.3g} width={width:.2g} stream={stream:.2g} {words}"
    problem = Problem(forward, driver, terminal, horizon)
    return Drawn(words, problem, lambda: unit * point().u, lambda: unit * point().us / horizon**0.5 * direction)
