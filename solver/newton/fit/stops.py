"""Where a profile's line meets the wall squarely. Only there does the boundary condition hold along it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..surrogate.features import Feature
from ..survey.candidates import ALONG, slope_of
from ..survey.survey import Survey

STEP = 1e-5  # of the spread


class Stop(NamedTuple):
    q: np.ndarray
    factor: float  # turns a flux into the slope in the line's feature


def stops_of(
    survey: Survey, line: Feature, states: Callable[[np.ndarray], np.ndarray], places: np.ndarray, start: float
) -> list[Stop | None]:
    """One for each way from `start`. `states` gives the line's states at places, among which `places` are tried."""
    walls, spread, logs = survey.engine.walls, survey.landscape.spread, survey.landscape.logs
    inside = places[walls.depths(states(places)) > 0] if walls.shape else places[:0]
    if not inside.size:
        return [None, None]
    start = inside[np.abs(inside - start).argmin()]

    def stop(way: np.ndarray) -> Stop | None:
        tried = states(way)
        for k in np.flatnonzero(walls.depths(tried) <= 0)[:1]:
            q, steps = walls.confined(tried[k - 1 : k], tried[k : k + 1], nearest=False)[0], STEP * np.diag(spread)
            outward, slope = walls.depths(q - steps) - walls.depths(q + steps), slope_of(line, q, logs) * spread
            if (outward @ slope) ** 2 > ALONG * (outward @ outward) * (slope @ slope):
                units = spread * np.where(logs, survey.engine.dynamics.to_space(q), 1.0)  # the normal is that in x
                return Stop(
                    q, np.linalg.norm(outward / units) / (outward @ (slope / units**2)) if walls.reflecting else 1.0
                )
        return None

    return [stop(places[places <= start][::-1]), stop(places[places >= start])]
