"""A call spread on the largest of d assets, when borrowing costs more than lending earns.

X is geometric Brownian motion. With cash = y - sum(z) / vol, the money not held in the assets,

    f = -lend_rate cash - drift sum(z) / vol + (borrow_rate - lend_rate) max(-cash, 0),
    g = (max(x) - low_strike)+ - 2 (max(x) - high_strike)+.
"""

from inspect import signature

from .. import GeometricBrownian, Problem
from ..validate import number
from ._parts import Vector
from ._two_rates import Market, accuracy, price

REFERENCE_NOTE = (
    "the value of a nearly optimal borrowing policy, hence a lower bound; sampled, to 0.002 at the paper's constants"
)


def make(
    dim: int = 5,
    x0: float = 100.0,
    drift: float = 0.06,
    vol: float = 0.2,
    lend_rate: float = 0.04,
    borrow_rate: float = 0.06,
    low_strike: float = 110.0,
    high_strike: float = 130.0,
    horizon: float = 0.5,
) -> Problem:
    x0, drift, vol = number("x0", x0), number("drift", drift), number("vol", vol)
    lend_rate, borrow_rate = number("lend_rate", lend_rate), number("borrow_rate", borrow_rate)
    low_strike, high_strike = number("low_strike", low_strike), number("high_strike", high_strike)

    def driver(t: float, x: Vector, y: float, z: Vector) -> float:
        held = z.sum() / vol
        rate = borrow_rate if held > y else lend_rate
        return rate * (held - y) - drift * held

    def driver_dy(t: float, x: Vector, y: float, z: Vector) -> float:
        return -(borrow_rate if z.sum() / vol > y else lend_rate)

    def driver_dz(t: float, x: Vector, y: float, z: Vector, out: Vector) -> None:
        out[:] = ((borrow_rate if z.sum() / vol > y else lend_rate) - drift) / vol

    def terminal(x: Vector) -> float:
        best = x.max()
        return max(best - low_strike, 0.0) - 2 * max(best - high_strike, 0.0)

    forward = GeometricBrownian(dim, x0=x0, drift=drift, vol=vol)
    return Problem(forward, driver, terminal, horizon, driver_dy=driver_dy, driver_dz=driver_dz)


def reference(
    dim: int = 5,
    x0: float = 100.0,
    drift: float = 0.06,
    vol: float = 0.2,
    lend_rate: float = 0.04,
    borrow_rate: float = 0.06,
    low_strike: float = 110.0,
    high_strike: float = 130.0,
    horizon: float = 0.5,
) -> float | None:
    """The price does not depend on the drift, which the hedge removes."""
    return price(Market(dim, x0, vol, lend_rate, borrow_rate, low_strike, high_strike, horizon))


def reference_accuracy(**constants: float) -> float:
    given = signature(reference).bind(**constants)
    given.apply_defaults()
    return accuracy(Market(*(given.arguments[name] for name in Market._fields)))
