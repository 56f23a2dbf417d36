"""What a solve is asked for: the values of `Newton`, once checked."""

from typing import NamedTuple


class Aim(NamedTuple):
    rtol: float
    atol: float
    max_seconds: float | None
    max_work: float
    z_rtol: float | None = None

    def at(self, size: float) -> float:
        """The half-width that is asked for, for a y0 of that size."""
        return max(self.atol, self.rtol * abs(size))
