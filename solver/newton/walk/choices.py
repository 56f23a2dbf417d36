"""What an event or an obstacle does to the value, linearised in y around the surrogate as the driver is.

For max(y, payoff) the tangent is an exercise rule: the path stops where the surrogate is below the payoff.
"""

from typing import NamedTuple

import numpy as np

from ...machine.parts import part
from ...machine.records import record
from ...paths.agenda import Agenda, outcome
from ...paths.dynamics import Local
from ...paths.lanes import LANES, zeros

SCALES = 4
GAIN, SLOPE, STAKE, REACH = range(4)  # the value before the date is about gain + slope * y; a walk fills the last
ROUNDING = 1e-4  # of the nudge


@record
class Choice(NamedTuple):
    rows: np.ndarray
    values: np.ndarray  # scratch space
    scales: np.ndarray  # of the errors that the surrogate may have, rising

    @classmethod
    def of(cls) -> "Choice":
        return cls(zeros(4), zeros(2 + 2 * SCALES), np.ones(SCALES))


@part
def choose(
    agenda: Agenda, local: Local, n: int, t: float, chain: np.ndarray, v: np.ndarray, choice: Choice, sparing: bool
) -> None:
    """Fill the choice's rows. With `sparing`, the slope is the steepest that any rule could have.

    The *stake* then says how far the tangent would be off under an error of each scale. That is about the square of
    the scale on average, so each is divided by this, and has an equal say.
    """
    rows, values, scales = choice.rows, choice.values[: 2 + 2 * SCALES * sparing], choice.scales
    for b in range(LANES):
        rows[GAIN, b], rows[STAKE, b] = agenda.least if v[b] < agenda.least else v[b], 0.0
        values[0, b], values[1, b] = rows[GAIN, b], rows[GAIN, b] + agenda.nudge
        for j in range(2, len(values)):
            values[j, b] = rows[GAIN, b] + (1 - 2 * (j % 2)) * scales[j // 2 - 1]
    outcome(agenda, local, n, t, chain, values)
    for b in range(LANES):
        y = rows[GAIN, b]
        slope = (values[1, b] - values[0, b]) / (y + agenda.nudge - y)
        rows[GAIN, b], rows[SLOPE, b] = values[0, b] - slope * y, abs(slope) if sparing else slope
        for j in range(2, len(values)):
            error = (1 - 2 * (j % 2)) * scales[j // 2 - 1]
            remainder = abs(values[j, b] - values[0, b] - slope * error)
            if remainder > ROUNDING * agenda.nudge:  # and not NaN, as outside the function's domain
                rows[STAKE, b] += remainder / (error * error)
            if j > 3:  # between two scales, a secant may lie wholly beyond a kink
                secant = abs((values[j, b] - values[j - 2, b]) / (scales[j // 2 - 1] - scales[j // 2 - 2]))
                rows[SLOPE, b] = secant if secant > rows[SLOPE, b] else rows[SLOPE, b]
