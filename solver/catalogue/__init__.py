"""Test equations: the paper's five, and the usual ones of the deep-learning literature.

Each is a module with `make(**constants) -> Problem` and `reference(**constants) -> float | None`, the
true y0 where it can be had. One that starts on a box also has `exact(x, **constants)`, which is u(0, x).
A reference that is not in closed form comes with `reference_accuracy(**constants)`, how far it may be from the
truth, and with a `REFERENCE_NOTE` if that is more than six digits would show.
"""

from . import (
    allen_cahn,
    american_put,
    arctan,
    ball,
    barenblatt,
    barrier,
    burgers,
    challenging,
    default_risk,
    financial,
    financial_100,
    fisher_kpp,
    hjb,
    max_call,
    periodic,
    quadratic,
)

__all__ = [
    "quadratic",
    "financial",
    "arctan",
    "challenging",
    "periodic",
    "hjb",
    "allen_cahn",
    "financial_100",
    "default_risk",
    "burgers",
    "barenblatt",
    "max_call",
    "american_put",
    "barrier",
    "ball",
    "fisher_kpp",
]
NAMES = tuple(__all__)
