"""From a seed and an index to an equation and its truth."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sparse_bsde.solver import Problem

from . import boundaries, events
from .dice import MAX_DIM, Dice, Drawn
from .families import asian, control, curves, frictions, options, rainbow, reactions, square_root, waves

FAMILIES: dict[str, Callable[[Dice], Drawn]] = {
    family.__name__: family
    for family in (
        reactions.logistic,
        reactions.bistable,
        reactions.exponential,
        waves.front,
        waves.shock,
        control.regulator,
        control.wells,
        control.execution,
        control.merton,
        options.basket,
        options.digital,
        options.tail,
        rainbow.rainbow,
        asian.asian,
        curves.curves,
        square_root.bond,
        square_root.heston,
        frictions.two_rates,
        frictions.default,
        frictions.ambiguity,
    )
}

PLAIN = "plain"
SETS: dict[str, dict[str, Callable[[Dice], Drawn]]] = {
    PLAIN: FAMILIES,
    "events": {family.__name__: family for family in events.FAMILIES},
    "boundaries": {family.__name__: family for family in boundaries.FAMILIES},
}


@dataclass(frozen=True)
class Case:
    family: str
    description: str
    problem: Problem = field(repr=False)
    find_truth: Callable[[], float] = field(repr=False)
    find_z: Callable[[], np.ndarray | None] = field(repr=False)

    @cached_property
    def truth(self) -> float:
        """u(0, x0), computed on first use."""
        return float(self.find_truth())

    @cached_property
    def z_truth(self) -> np.ndarray | None:
        """sigma^T grad u(0, x0), or None where it is not known to 1e-4 of its norm."""
        return self.find_z()


def family_of(index: int, set_name: str = PLAIN) -> str:
    """The families take turns, so that any run of indices is balanced."""
    return list(SETS[set_name])[index % len(SETS[set_name])]


def draw(seed: int, index: int, max_dim: int = MAX_DIM, set_name: str = PLAIN) -> Case:
    """A lower `max_dim` gives other, smaller equations. A family that needs two coordinates still gets them."""
    family = family_of(index, set_name)
    words, problem, find_truth, find_z = SETS[set_name][family](Dice(seed, index, max_dim))
    return Case(family, f"d={problem.dim} T={problem.horizon:.3g} {words}", problem, find_truth, find_z)
