"""Independent coordinates in a box. u varies in all of them, and follows from a problem in each."""

import math

import numpy as np

from sparse_bsde.solver import Box, Dirichlet, Neumann, Problem

from ..dice import Dice, Drawn
from ..loops import dot
from ..market import Driver, discounting
from .densities import between, gauss
from .frame import Frame
from .galerkin import Rod


def survival(dice: Dice) -> Drawn:
    """Paid if the path stays in the box: 1, a product, or under a driver quadratic in z the log of 1 + a product."""
    frame, kind = Frame.draw(dice, geometric=dice.chance(1 / 3)), dice.pick("chance", "product", "Cole-Hopf")
    (horizon, unit, origin, *_), dim, scale = frame, frame.dim, frame.scale
    walls = frame.walls(dice, dice.log(0.1, 0.8))
    # In many dimensions, a start anywhere in the box would nearly always be close to some wall.
    starts = walls * (1.0 if dim <= 2 else 0.2) if kind != "Cole-Hopf" and dice.chance(0.4) else None
    if dice.chance(0.3):
        walls[1, dice.rng.random(dim) < 0.5] = np.inf
    tilts = (kind != "chance") * dice.rng.uniform(-0.8, 0.8, dim) / dim**0.5
    rate = (kind == "product") * dice.log(0.01, 0.15)
    gain = dice.pick(-0.5, dice.log(0.5, 3)) if kind == "Cole-Hopf" else 0.0
    gain /= float(np.prod(1 + np.abs(tilts))) if gain < 0 else 1.0  # keeps 1 + gain * product above 0
    aversion = math.copysign(1 / unit, gain) if gain else 0.0

    def terminal(x: np.ndarray) -> float:
        product = 1.0
        for i in range(len(x)):
            product *= 1 + tilts[i] * math.tanh((x[i] - origin[i]) / scale[i])
        return math.log1p(gain * product) / aversion if gain else unit * product

    def truth() -> float:
        (places, shares), product = _starts(frame, starts), 1.0
        for i in range(dim):
            s, masses = between(walls[0, i], walls[1, i], frame.wind[i], places[:, i])
            product *= shares @ masses @ (1 + tilts[i] * np.tanh((frame.level(s[:, None]) - origin)[:, i] / scale[i]))
        return math.log1p(gain * product) / aversion if gain else unit * math.exp(-rate) * product

    problem = Problem(
        frame.forward(starts),
        _driver(rate / horizon, aversion),
        (lambda x: unit) if kind == "chance" else terminal,
        horizon,
        domain=Box(*frame.level(walls)),
        boundary=Dirichlet(0.0),
    )
    words = f"{kind}{' uniform' * (starts is not None)} walls={np.isfinite(walls).sum()} {frame.words}"
    return Drawn(words, problem, truth)


def insulated(dice: Dice) -> Drawn:
    """Reflecting walls, and a wave in each coordinate. Under a sum of the waves, half of the boxes are heated.

    With a driver quadratic in z, the exponential of each term solves a linear equation, with Robin's condition.
    """
    frame, kind = Frame.draw(dice, geometric=dice.chance(0.25)), dice.pick("sum", "product", "Cole-Hopf")
    (horizon, unit, *_), dim = frame, frame.dim
    walls = np.array([-dice.logs(0.3, 2, dim), dice.logs(0.7, 2, dim)])
    starts = np.array([walls[0], dice.pick(walls[1], 0 * walls[1])]) if dice.chance(0.4) else None
    corners = frame.level(walls)
    heights, wavenumbers = dice.rng.uniform(0.4, 0.9, dim) / dim**0.5, dice.rng.uniform(2, 5, dim)
    wavenumbers /= corners[1] - corners[0]
    phases = dice.rng.uniform(0, 2 * math.pi, dim) - wavenumbers * corners[0]
    heat = dice.pick(0.0, dice.uniform(0.3, 1.5)) * (kind != "product")
    flux, base = heat / frame.scale.sum(), 2.0
    strength = dice.pick(-1, 1) * dice.log(0.5, 2) if kind == "Cole-Hopf" else 0.0
    rate = 0.0 if strength else dice.pick(0.0, dice.log(0.02, 0.5))

    def total(x: np.ndarray) -> float:
        value = base
        for i in range(len(x)):
            value += heights[i] * math.sin(wavenumbers[i] * x[i] + phases[i])
        return unit * value

    def product(x: np.ndarray) -> float:
        value = unit
        for i in range(len(x)):
            value *= 1 + heights[i] * math.sin(wavenumbers[i] * x[i] + phases[i])
        return value

    def truth() -> float:
        (places, shares), (nodes, masses), none = _starts(frame, starts), gauss(*walls), np.zeros(2)
        waves, fluxes = heights * np.sin(wavenumbers * frame.level(nodes) + phases), flux * frame.stretch(walls)

        def term(i: int) -> float:
            rod, wave = Rod(walls[:, i], frame.wind[i], rate, fluxes[:, i], none), waves[:, i]
            if strength:
                rod, wave = rod._replace(flux=none, gain=strength * rod.flux), np.exp(strength * wave)
            u = rod.solve(nodes[:, i], masses, wave, places[:, i])
            return shares @ (np.log(u) / strength if strength else u)

        terms, discount = np.array([term(i) for i in range(dim)]), math.exp(-rate)
        return unit * discount * (np.prod(1 + terms / discount) if kind == "product" else base + terms.sum() / discount)

    driver, terminal = _driver(rate / horizon, strength / unit), product if kind == "product" else total
    problem = Problem(
        frame.forward(starts), driver, terminal, horizon, domain=Box(*corners), boundary=Neumann(unit * flux)
    )
    return Drawn(f"{kind}{' uniform' * (starts is not None)} heat={heat:.2g} {frame.words}", problem, truth)


def _driver(rate: float, aversion: float) -> Driver | None:
    if aversion:
        return lambda t, x, y, z: aversion / 2 * dot(z, z)
    return discounting(rate) if rate else None


def _starts(frame: Frame, corners: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """A quadrature over the start of each coordinate: its nodes in s, and their shares. It is uniform in x."""
    if corners is None:
        return np.zeros((1, frame.dim)), np.ones(1)
    nodes, shares = gauss(*frame.level(corners))
    return frame.place(nodes), shares
