"""What a descent is to do: its learning rates, and the plan that a method's settings make of a problem."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..validate import InputError, number
from .sizes import Sizes


def require(name: str, value: Any, kind: type | tuple[type, ...], wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name}={value!r:.60} must be {wanted}.")


@dataclass(frozen=True)
class Rate:
    """The learning rate (beta1 * n + beta0) / (1 + (m + m0)**alpha), at date n and for path m = 1, 2, ..."""

    alpha: float = 1.0
    beta1: float = 0.0
    beta0: float = 1.0
    m0: float = 100.0

    def __post_init__(self) -> None:
        for name in ("alpha", "beta1", "beta0", "m0"):
            object.__setattr__(self, name, number(name, getattr(self, name), least=0))


@dataclass(frozen=True)
class Rates:
    """The rates for y, for z at the first date, and for z at the later dates."""

    y: Rate = Rate(0.9, 0.0, 0.5, 100)
    z0: Rate = Rate(0.8, 0.0, 1.0, 100)
    z: Rate = Rate(1.0, 0.003, 0.01, 1000)

    def __post_init__(self) -> None:
        for name in ("y", "z0", "z"):
            require(f"rates.{name}", getattr(self, name), Rate, "Rate(alpha, beta1, beta0, m0)")


class Plan(NamedTuple):
    sizes: Sizes
    schedule: tuple[Rates, ...] = ()  # the rates of each pass
    start_y: float = 0.0
    start_z0: float = 0.0
    start_z: float = 0.0
