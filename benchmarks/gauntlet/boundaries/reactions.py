"""Reaction and diffusion in one variable s: across a slab, or along the radius of a ball or an annulus.

As on a ridge, u = unit * U(time, s), where time runs from 0 at the horizon to 1 at the start.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparse_bsde.solver import Ball, Box, Brownian, Dirichlet, GeometricBrownian, Neumann, Problem, Region

from ..dice import Dice, Drawn
from ..loops import dot
from ..market import Driver
from .frame import Frame
from .volumes import Shell

# Of U and the square of its slope.
REACTIONS: dict[str, Callable[..., np.ndarray]] = {
    "exit time": lambda u, square: np.ones_like(u),
    "Fisher": lambda u, square: u * (1 - u),
    "Allen-Cahn": lambda u, square: u - u**3,
    "absorption": lambda u, square: 2 - np.exp(u),
    "control": lambda u, square: 0.25 - square / 2,
}


class Vessel(NamedTuple):
    frame: Frame
    forward: Brownian | GeometricBrownian
    domain: Box | Ball | Region
    place: Callable[[np.ndarray], float]  # s, from x
    length: float  # dx/ds, across the wall
    ends: tuple[float, float]
    starts: tuple[float, float]
    dim: int = 1  # in which s is a radius
    wind: float = 0.0


def slab(dice: Dice) -> Drawn:
    """Between two parallel walls, which cut one of the correlated coordinates, or an oblique direction."""
    frame, shape = Frame.draw(dice), dice.pick("Neumann", "Neumann", "Dirichlet", "oblique Dirichlet")
    correlation, axis = dice.correlation(frame.dim), np.eye(frame.dim)[dice.rng.integers(frame.dim)]
    low, high, oblique = -dice.uniform(0.4, 1.5), dice.uniform(1.4, 2.5), "oblique" in shape
    if oblique:
        axis = dice.rng.normal(size=frame.dim)
        axis /= math.sqrt(axis @ correlation @ axis)
    weights, uniform = axis / frame.deviation, not oblique and dice.chance(0.3)
    shift, middle, half = float(weights @ frame.origin), (low + high) / 2, (high - low) / 2
    corners = np.where(axis, [[low], [high]], [[-np.inf], [np.inf]])
    vessel = Vessel(
        frame,
        frame.forward(np.where(axis, corners, [[-1], [1]]) if uniform else None, correlation),
        Region(lambda x: half - abs(dot(weights, x) - shift - middle)) if oblique else Box(*frame.level(corners)),
        lambda x: dot(weights, x) - shift,
        1 / float(np.linalg.norm(weights)),
        (low, high),
        (low, high) if uniform else (0.0, 0.0),
        wind=float(axis @ frame.wind),
    )
    kind, kept = dice.pick("Fisher", "Allen-Cahn"), dice.pick(0.0, 0.0, 0.5, 1.0)
    return _filled(dice, vessel, kind, None if shape == "Neumann" else kept, shape + " uniform" * uniform)


def radial(dice: Dice) -> Drawn:
    """The radii are such that a path meets the wall well before the horizon, or about then."""
    frame, shape = Frame.draw(dice), dice.pick("ball Neumann", "ball Neumann", "ball", "ball", "annulus")
    dim, length, centre = frame.dim, float(frame.deviation[0]), frame.origin

    def place(x: np.ndarray) -> float:
        square = 0.0
        for i in range(len(x)):
            square += (x[i] - centre[i]) ** 2
        return math.sqrt(square) / length

    travel = (dim + 1) * dice.log(0.4, 1.2)  # of the squared radius, which gains `dim` by the horizon
    if shape == "annulus":
        start = 1 + dim**0.5 * dice.uniform(0.5, 2)
        inner, outer = start - dice.uniform(0.3, 1), math.sqrt(start**2 + travel) + 0.5
        domain: Ball | Region = Region(lambda x: (outer - inner) / 2 - abs(place(x) - (outer + inner) / 2))
    else:
        share = dice.pick(0.0, dice.uniform(0.2, 0.8))
        inner, outer = 0.0, math.sqrt(travel / (1 - share**2))
        start, domain = share * outer, Ball(centre, length * outer)
    forward = Brownian(dim, centre + length * start * dice.rotation(dim)[0], vol=length / frame.horizon**0.5)
    vessel = Vessel(frame, forward, domain, place, length, (inner, outer), (start, start), dim)
    kinds = ("Fisher", "Allen-Cahn", "absorption", "control")
    if "Neumann" in shape:
        return _filled(dice, vessel, dice.pick(*kinds), None, shape)
    kind = dice.pick("exit time", "exit time", *kinds)
    # Grids converge slowly to a jump at the wall under a driver that is quadratic in z.
    kept = {"exit time": 0.0, "control": 1.0}.get(kind, dice.pick(0.4, 1.0))
    return _filled(dice, vessel, kind, kept, f"{shape} Dirichlet")


def _filled(dice: Dice, vessel: Vessel, kind: str, kept: float | None, words: str) -> Drawn:
    """The wall's value starts as the share `kept` of g, or with None the wall has a flux. Either may grow in time."""
    frame, forward, domain, place, length, ends, starts, dim, wind = vessel
    horizon, unit, centred = frame.horizon, frame.unit, isinstance(domain, Ball)
    strength, height = (1.0, 0.0) if kind == "exit time" else (dice.log(0.3, 4), dice.log(0.2, 1))
    swing, wavenumber = dice.uniform(0.3, 0.9), dice.uniform(2, 5) / (ends[1] - ends[0])
    phase, swell = 0.0 if centred else dice.uniform(0, 2 * math.pi), dice.pick(0.0, dice.uniform(-0.5, 1))
    flux = dice.pick(0.0, dice.uniform(0.1, 0.6) / dim**0.5) if kept is None else 0.0
    share, reaction = kept or 0.0, REACTIONS[kind]

    def terminal(x: np.ndarray) -> float:
        return unit * height * (1 + swing * math.cos(wavenumber * place(x) + phase))

    def datum(t: float, x: np.ndarray) -> float:
        return (share * terminal(x) + unit * flux / length) * (1 + swell * (1 - t / horizon))

    def initial(s: np.ndarray) -> np.ndarray:
        return height * (1 + swing * np.cos(wavenumber * s + phase))

    walled = np.array([not centred, True])
    data, held = walled * (share * initial(np.array(ends)) + flux), walled & (kept is not None)
    shell = Shell(
        ends,
        dim,
        held,
        lambda time: data * (1 + swell * time),
        lambda u, us: wind * us + strength * reaction(u, us * us),
        initial,
    )
    boundary = (Neumann if kept is None else Dirichlet)(datum if share or flux else 0.0)
    driver = _driver(kind, strength / horizon, unit, horizon)
    problem = Problem(forward, driver, terminal, horizon, domain=domain, boundary=boundary)
    wall = f"flux={flux:.2g}" if kept is None else f"kept={kept:.2g}"
    words = f"{words} {kind} rate*T={strength:.3g} {wall} swell={swell:.2g} {frame.words}"
    return Drawn(words, problem, lambda: unit * shell.solve(starts))


def _driver(kind: str, rate: float, unit: float, horizon: float) -> Driver:
    drivers: dict[str, Driver] = {
        "exit time": lambda t, x, y, z: rate * unit,
        "Fisher": lambda t, x, y, z: rate * y * (1 - y / unit),
        "Allen-Cahn": lambda t, x, y, z: rate * y * (1 - (y / unit) ** 2),
        "absorption": lambda t, x, y, z: rate * unit * (2 - np.exp(y / unit)),
        "control": lambda t, x, y, z: rate * (unit / 4 - horizon * dot(z, z) / (2 * unit)),
    }
    return drivers[kind]
