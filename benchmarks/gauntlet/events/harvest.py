"""A colony on a ridge, with events that are smooth but nonlinear in y, and that depend on their date."""

import math

import numpy as np

from sparse_bsde import solver

from ..dice import Dice, Drawn
from ..loops import dot
from ..ridge import hide
from ..stepping import line
from ..stepping.kernel import Terms
from ..stepping.option import schedule


def harvest(dice: Dice) -> Drawn:
    """Logistic growth. Each date shifts the colony, and takes a local catch that grows with y and t.

    Half of the draws restock the colony, up to an obstacle that is higher the farther the horizon is.
    """
    strength, centre, width = dice.log(0.2, 5), dice.uniform(-1, 1), dice.log(0.5, 2)
    forward, horizon, unit, weights, shift, wind, _, words = hide(dice, centre)
    times, rate, start, height = (
        schedule(dice, horizon, 8),
        strength / horizon,
        centre - wind,
        dice.log(0.3, 1.5) * unit,
    )
    effort = dice.log(0.5, 4) / len(times)
    leap = dice.rng.normal(size=forward.dim) * forward.vol * horizon**0.5 / (2 * len(times))
    stock, fade, hop = dice.pick(0.0, dice.uniform(0.5, 0.9)) * height, dice.uniform(0, 0.3), float(weights @ leap)

    def terminal(x: np.ndarray) -> float:
        return height / (1 + ((dot(weights, x) - shift) / width) ** 2)

    def obstacle(t: float, x: np.ndarray) -> float:
        return stock * (1 + fade * (1 - t / horizon)) / (1 + ((dot(weights, x) - shift) / width) ** 2)

    def catch(t: float, x: np.ndarray, y: float) -> float:
        share = effort * (1 + t / horizon) / 2 * math.exp(-((dot(weights, x) - shift) ** 2) / 2)
        return y - share * y * y / (unit + 4 * abs(y))

    def on_date(t: float) -> line.Dates:
        share = effort * (1 + t / horizon) / 2
        return line.Dates(
            [t], lambda s, after: after(s + hop) * (1 - share * np.exp(-s * s / 2) / (4 + unit / after(s + hop)))
        )

    truth = line.Line(
        horizon,
        (-line.REACH - abs(wind), line.REACH + abs(wind)),
        lambda s: s + start,
        lambda levels: levels - start,
        lambda s: np.full_like(s, wind / horizon),
        lambda s: np.full_like(s, horizon**-0.5),
        Terms(-rate, crowding=rate / unit),
        lambda s: height / (1 + (s / width) ** 2),
        dates=[on_date(t) for t in times],
        obstacle=(lambda s: stock / (1 + (s / width) ** 2)) if stock else None,
        fade=fade,
    )
    problem = solver.Problem(
        forward,
        lambda t, x, y, z: rate * y * (1 - y / unit),
        terminal,
        horizon,
        events=[solver.Event(times, move=lambda t, x: x + leap, value=catch)],
        obstacle=obstacle if stock else None,
    )
    words = f"{'restocked ' * bool(stock)}dates={len(times)} rate*T={strength:.3g} effort={effort:.2g} {words}"
    return Drawn(words, problem, truth.solve)
