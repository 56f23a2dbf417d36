"""The settings of the neural schemes. Importing this imports neither numba nor JAX."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..equation.problem import Problem
from ..method import METHODS, Cost, Extra, Listing, refuse_extras
from ..paths.team import Team
from ..solution import Field, Solution
from ..storage import FIELDS
from ..validate import InputError, integer, number
from .plan import Plan

DEEP = Extra("deep", ("jax", "optax"))
LIMITS = {"steps": 10_000, "iterations": 10**8, "batch": 10**6, "depth": 100}


class _Neural:
    """What the schemes share."""

    def __post_init__(self) -> None:
        given = vars(self)
        given |= {name: integer(name, given[name], most=most) for name, most in LIMITS.items()}
        given["rate"] = number("rate", given["rate"], above=0)
        if given["width"] is not None:
            given["width"] = integer("width", given["width"])

    def estimate(self, problem: Problem) -> Cost:
        refuse_extras(self, problem, but=("obstacle",) if isinstance(self, DBDP) else ())
        if not DEEP.installed:
            raise InputError(f"{type(self).__name__} needs JAX and optax. {DEEP.remedy}")
        return Plan.of(problem, **vars(self)).cost

    def run(self, problem: Problem, seed: int, team: Team, report: Callable[[str], None]) -> Solution:
        from numba.core.compiler_lock import global_compiler_lock

        with global_compiler_lock:  # loading JAX counts as compilation
            from .run import run

        return run(Plan.of(problem, **vars(self)), seed, report)


@dataclass(frozen=True)
class DeepBSDE(_Neural):
    """Han, Jentzen and E's scheme: a network for z at each date, all trained at once on the terminal residual.

    The interval leaves out the bias of the time step.

    steps: the number N of time steps.
    iterations, batch: Adam takes so many steps, each on so many new paths.
    rate: Adam's largest learning rate. Inputs and outputs are standardised, so it has no units.
    width, depth: the neurons of a hidden layer, by default dim + 10 and at least 32, and the number of such layers.
    start_y: the starting value of y0. None takes it from pilot paths.
    """

    steps: int = 40
    iterations: int = 2000
    batch: int = 64
    rate: float = 0.04
    width: int | None = None
    depth: int = 2
    start_y: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start_y is not None:
            object.__setattr__(self, "start_y", number("start_y", self.start_y))


@dataclass(frozen=True)
class DBDP(_Neural):
    """Huré, Pham and Warin's schemes: u is learnt date by date, backwards, each time from the date after.

    They take an obstacle. The interval leaves out the bias of the time step.

    variant: 1 has a second network for z, and 2 differentiates that of u.
    iterations: Adam's steps at each date. The last date, which starts from nothing, takes ten times as many.
    The other settings are those of `DeepBSDE`.
    """

    variant: int = 1
    steps: int = 100
    iterations: int = 100
    batch: int = 256
    rate: float = 0.04
    width: int | None = None
    depth: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.variant, bool) or self.variant not in (1, 2):
            raise InputError(f"variant={self.variant!r} must be 1 or 2.")
        object.__setattr__(self, "variant", int(self.variant))


def _read_field(arrays: dict[str, np.ndarray], problem: Problem | None) -> Field:
    from .field import NetworkField

    return NetworkField.from_arrays(arrays, problem)


FIELDS["networks"] = _read_field
_LEFT_OUT = "the bias of the time step"
METHODS["deep_bsde"] = Listing("Deep BSDE", DeepBSDE, 3, _LEFT_OUT, extra=DEEP)
METHODS["dbdp1"] = Listing("DBDP1", DBDP, 4, _LEFT_OUT, fixed={"variant": 1}, extra=DEEP)
METHODS["dbdp2"] = Listing("DBDP2", DBDP, 5, _LEFT_OUT, fixed={"variant": 2}, extra=DEEP)
