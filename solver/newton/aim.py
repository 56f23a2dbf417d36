"""What a solve is asked for: the values of `Newton`, once checked."""

from typing import NamedTuple


class Aim(NamedTuple):
    rtol: float
    atol: float
    max_seconds: float | None
    max_work: float
    z_rtol: float | None = None
