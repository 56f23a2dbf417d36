"""What may happen between the start and the horizon: events on dates, and an obstacle at all times."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compiling.function import Point, UserFunction
from ..validate import InputError, array
from .wording import described

SAME_DATE = 1e-9  # of the horizon: times that are nearer are one date
MAX_DATES = 2048


class Event:
    """At each of `times`, u(t-, x) = value(t, x, u(t+, move(t, x))).

    move: (t, x) to the new state. None leaves it where it is.
    value: (t, x, y) to the value before the event, where y is that after it, and x the state before it. None gives y.

    Events that share a date happen to a path in the order of the problem's list.
    """

    def __init__(
        self, times: ArrayLike, move: Callable[..., Any] | None = None, value: Callable[..., Any] | None = None
    ) -> None:
        given = np.atleast_1d(array("Event's times", times))
        if given.ndim > 1:
            raise InputError(f"Event's times have shape {given.shape}. Give one time, or a list of them.")
        if move is None and value is None:
            raise InputError("An Event needs move=, value= or both: with neither, nothing would happen.")
        self.times, self.move, self.value = np.sort(given), move, value

    def __repr__(self) -> str:
        parts = (f"{name}={described(part)}" for name in ("move", "value") if (part := getattr(self, name)) is not None)
        return f"Event({described(self.times) if self.times.size else '[]'}, {', '.join(parts)})"


def checked(events: Event | Sequence[Event] | None, horizon: float) -> tuple[Event, ...]:
    listed: list[Any] = [] if events is None else list(events) if isinstance(events, list | tuple) else [events]
    for k, event in enumerate(listed):
        if not isinstance(event, Event):
            raise InputError(f"events[{k}]={event!r:.60} must be an Event(times, move=..., value=...).")
        for t in event.times[np.minimum(event.times, horizon - event.times) < SAME_DATE * horizon][:1]:
            remedy = "Put what happens at the horizon in `terminal`" if t > horizon / 2 else "Apply it to x0 or y0"
            raise InputError(
                f"events[{k}] has the time {t:g}, which must lie strictly between 0 and the horizon, {horizon:g}. "
                f"{remedy}, or leave that time out."
            )
        for t in event.times[1:][np.diff(event.times) < SAME_DATE * horizon][:1]:
            raise InputError(f"events[{k}] has the time {t:g} twice. To act twice on a date, list two events.")
    if (count := dates_of(listed, horizon).size) > MAX_DATES:
        raise InputError(f"The events have {count:,} dates, above the limit of {MAX_DATES:,}. Use obstacle= or f.")
    return tuple(listed)


def dates_of(events: Sequence[Event], horizon: float) -> np.ndarray:
    times = np.sort(np.concatenate([np.empty(0), *(event.times for event in events)]))
    return times[np.diff(times, prepend=-horizon) >= SAME_DATE * horizon]


def own_times(event: Event, points: list[Point]) -> list[Point]:
    """The points, at the event's times from the first to the last: its functions need be defined at no others."""
    times = event.times[np.rint(np.linspace(0, event.times.size - 1, len(points))).astype(int)]
    return [point._replace(t=t) for point, t in zip(points, times.tolist(), strict=True)]


def check_obstacle(functions: Mapping[str, UserFunction], horizon: float, points: list[Point]) -> None:
    obstacle, terminal = functions["obstacle"], functions["terminal"]
    points = terminal.where_defined(obstacle.where_defined([point._replace(t=horizon) for point in points])[0])[0]
    floors, ends = (function.where_defined(points)[1] if points else np.empty(0) for function in (obstacle, terminal))
    for point, floor, end in zip(points, floors, ends, strict=True):
        if floor > end + 1e-6 * np.abs(ends).max():
            raise obstacle.error(
                f"is {floor:.6g} at {obstacle.shown(point)}, above terminal(x) = {end:.6g}. u cannot be both. If one "
                "may stop at the horizon too, let terminal return the larger of the two."
            )
