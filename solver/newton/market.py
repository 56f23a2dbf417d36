"""The rule that spends the budget: each source of error makes offers, and the best buy is taken.

An offer forecasts by how much an action would narrow the interval, and at what cost. The best buy narrows it most
for its cost, where nothing counts beyond what the aim needs.
"""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Protocol

NEGLIGIBLE = 0.05  # of the half-width: a smaller gain is not bought, unless it meets the aim or most of the way


class Offer(NamedTuple):
    action: str  # for messages: "more paths"
    gain: float  # infinite if it may make an infinite error finite
    cost: float
    deposit: float  # the part of the cost that `take` needs at once. The rest is offered again.
    take: Callable[[], None]


class Seller(Protocol):
    def standing(self) -> tuple[float, float]:
        """The half-width, and the aim for it."""

    def offers(self) -> Sequence[Offer]: ...


class Ending(NamedTuple):
    """Why the spending stopped: the aim is met, the best offer is too dear, or no offer would help."""

    reason: Literal["met", "budget", "exhausted"]
    wanted: Offer | None = None  # the one that was too dear


def ranked(offers: Sequence[Offer], width: float, aim: float) -> list[Offer]:
    """The offers worth taking, best first."""
    excess = width - aim
    useful = [o for o in offers if o.gain >= min(NEGLIGIBLE * width, excess / 2) and o.deposit < math.inf]
    # Beside an infinite error, only an infinite gain is useful, and the cheapest is best.
    return sorted(useful, key=lambda o: o.cost if math.isinf(width) else o.cost / min(o.gain, excess))


def spend(seller: Seller, left: Callable[[], float]) -> Ending:
    while True:
        width, aim = seller.standing()
        if width <= aim:
            return Ending("met")
        offers, budget = ranked(seller.offers(), width, aim), left()
        best = next((offer for offer in offers if offer.deposit <= budget), None)
        if best is None:
            return Ending("budget", offers[0]) if offers else Ending("exhausted")
        best.take()
