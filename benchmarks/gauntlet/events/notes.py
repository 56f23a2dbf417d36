"""Notes that pay coupons and follow an index. Their face is the notional times the index at the start."""

import math

import numpy as np

from sparse_bsde import solver

from ..dice import Dice, Drawn
from ..loops import geometric_mean
from ..market import Market
from ..stepping.line import Dates
from ..stepping.option import schedule
from ..stepping.pricing import DRIVERS, WITH_ENTROPIC, calm, price, width


def callable_note(dice: Dice) -> Drawn:
    """It repays the index between a floor and a cap. The issuer may call it, the holder may put it, or both.

    The coupon comes first and is paid in any case, or last and is lost on redemption. Every second date is a put's.
    """
    market = calm(Market.draw(dice, shortest=0.5))
    weights, notional, face, move = market.weights, market.notional, market.notional * market.index, width(market)
    pricing, times = price(dice, market, WITH_ENTROPIC, face), schedule(dice, market.horizon, 20)
    rights, paid = dice.pick("callable", "puttable", "callable puttable"), dice.chance(0.5)
    floor, cap = face * (1 - dice.uniform(0.6, 0.95) * move), face * (1 + dice.uniform(0.8, 2) * move)
    call, put = face * (1 + dice.uniform(0.1, 0.5) * move), face * (1 - dice.uniform(0.1, 0.4) * move)
    coupon = face * (dice.uniform(0.3, 1) * market.rate * market.horizon + dice.uniform(0.05, 0.3) * move) / len(times)
    pairs = []
    if "callable" in rights:
        event = solver.Event(times, value=lambda t, x, y: min(y, call))
        pairs.append((event, Dates(times, lambda index, after: np.minimum(after(index), call))))
    if "puttable" in rights:
        event = solver.Event(times[::2], value=lambda t, x, y: max(y, put))
        pairs.append((event, Dates(times[::2], lambda index, after: np.maximum(after(index), put))))
    event = solver.Event(times, value=lambda t, x, y: y + coupon)
    pairs.insert(0 if paid else len(pairs), (event, Dates(times, lambda index, after: after(index) + coupon)))
    events, dates = zip(*pairs, strict=True)

    def terminal(x: np.ndarray) -> float:
        return min(max(notional * geometric_mean(weights, x), floor), cap)

    problem = solver.Problem(pricing.forward, pricing.driver, terminal, market.horizon, events=list(events))
    line = pricing.on_a_line(lambda index: np.clip(notional * index, floor, cap), dates=dates)
    words = f"{rights} dates={len(times)} coupon {'first' if paid else 'last'} {pricing.words}"
    return Drawn(words, problem, line.solve)


def autocall(dice: Dice) -> Drawn:
    """A coupon above one level, and redemption above a higher one. Below a third, the face is lost with the index."""
    market = calm(Market.draw(dice, shortest=0.5))
    weights, notional, face = market.weights, market.notional, market.notional * market.index
    pricing, times = price(dice, market, DRIVERS, face), schedule(dice, market.horizon, 20)
    protection, earning, trigger = (
        market.index * math.exp(dice.uniform(*span) * market.deviation) for span in ((-1.5, -0.7), (-0.7, 0), (0, 0.6))
    )
    coupon = face * (market.rate * market.horizon + dice.uniform(0.2, 0.8) * width(market)) / len(times)

    def terminal(x: np.ndarray) -> float:
        index = geometric_mean(weights, x)
        return face if index > protection else notional * index

    events = [
        solver.Event(times, value=lambda t, x, y: y + coupon if geometric_mean(weights, x) > earning else y),
        solver.Event(times, value=lambda t, x, y: face if geometric_mean(weights, x) > trigger else y),
    ]
    line = pricing.on_a_line(
        lambda index: np.where(index > protection, face, notional * index),
        dates=[
            Dates(
                times, lambda index, after: coupon * (index > earning) + np.where(index > trigger, face, after(index))
            )
        ],
        jumps=(protection, earning, trigger),
    )
    problem = solver.Problem(pricing.forward, pricing.driver, terminal, market.horizon, events=events)
    return Drawn(f"dates={len(times)} trigger={trigger / market.index:.3g} {pricing.words}", problem, line.solve)


def resets(dice: Dice) -> Drawn:
    """Each date pays the index's gain over its start, up to a cap, and one event both pays and moves.

    A cliquet then puts every asset back to its start. A protected fund is only topped up, to a floor.
    """
    market, kind = calm(Market.draw(dice, shortest=0.5)), dice.pick("cliquet", "protected")
    weights, notional, spots, start = market.weights, market.notional, market.spots, market.index
    pricing, times = price(dice, market, WITH_ENTROPIC), schedule(dice, market.horizon, 12)
    cap = start * dice.uniform(0.5, 2) * width(market) / (len(times) + 1) ** 0.5
    floor = start * (1 - dice.uniform(0, 0.5) * width(market))

    def gain(index: np.ndarray) -> np.ndarray:
        return notional * np.clip(index - start, 0, cap)

    def terminal(x: np.ndarray) -> float:
        return notional * min(max(geometric_mean(weights, x) - start, 0.0), cap)

    def pay(t: float, x: np.ndarray, y: float) -> float:
        return y + notional * min(max(geometric_mean(weights, x) - start, 0.0), cap)

    if kind == "cliquet":
        event = solver.Event(times, move=lambda t, x: spots.copy(), value=pay)
        dates = Dates(times, lambda index, after: gain(index) + after(np.full_like(index, start)))
    else:
        event = solver.Event(times, move=lambda t, x: x * max(floor / geometric_mean(weights, x), 1.0), value=pay)
        dates = Dates(times, lambda index, after: gain(index) + after(np.maximum(index, floor)))
    problem = solver.Problem(pricing.forward, pricing.driver, terminal, market.horizon, events=[event])
    words = f"{kind} dates={len(times)} cap={cap / start:.2g} {pricing.words}"
    return Drawn(words, problem, pricing.on_a_line(gain, dates=[dates]).solve)
