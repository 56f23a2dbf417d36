"""The checks on a problem's domain, and the points at which its functions may be tried."""

import contextlib
from typing import Any

import numpy as np

from ..compiling.function import Point, UserFunction
from ..validate import InputError
from .domain import HALVINGS, ON_WALL, Ball, Box, Dirichlet, Domain, Neumann, Region
from .forward import Forward
from .wording import described

STARTS = 256  # points of a uniform start that are tried in a Region
WALL_POINTS = 6
STRETCHES = 4.0 ** np.arange(4)  # of a point's way from the start, in search of the wall
INWARD = 0.0, 1e-4, 2e-4  # shares of the way from the wall to the start, at which a level is read


def check_domain(domain: Any, boundary: Any, forward: Forward, periodic: bool) -> None:
    if domain is None and boundary is None:
        return
    if domain is None:
        raise InputError(f"boundary={boundary!r:.60} needs a domain. Give domain=Box(...), Ball(...) or Region(...).")
    if not isinstance(domain, Domain):
        raise InputError(f"domain={domain!r:.60} must be a Box(low, high), a Ball(center, radius) or a Region(level).")
    if not isinstance(boundary, Dirichlet | Neumann):
        raise InputError(
            f"domain={domain!r:.60} needs a boundary condition, and has boundary={boundary!r:.60}. Give "
            "boundary=Dirichlet(value), where paths end, or boundary=Neumann(flux), where they are reflected."
        )
    if isinstance(domain, Region) and isinstance(boundary, Neumann):
        raise InputError("Neumann is not supported on a Region. Use a Box or a Ball.")
    if periodic:
        raise InputError("A domain is not supported with periodic=True. Drop one of them.")
    for name, value in domain._vectors().items():
        if value.shape not in ((), (forward.dim,)):
            raise InputError(f"The domain's {name} has shape {value.shape}. Give one number, or dim={forward.dim}.")
    for x in _extremes(domain, forward):
        if not domain._depth(x) >= -ON_WALL * np.abs(x).max():
            what = f"The start reaches x={described(x)}, which" if forward.uniform else f"x0={described(x)}"
            raise InputError(f"{what} lies outside the domain, {domain!r}. Start inside it, or on its wall.")


def _extremes(domain: Domain, forward: Forward) -> np.ndarray:
    """The starting points that lie outside if any does; or for a Region, that are likely to."""
    low, high = forward.low, forward.high
    if not forward.uniform or isinstance(domain, Box):
        return np.array([low, high])
    if isinstance(domain, Ball):
        return np.where(domain.center > forward.x0, low, high)[None]
    shares = np.random.default_rng(0).random((STARTS, forward.dim))
    return np.vstack([low, high, forward.start_at(shares[::2]), forward.start_at(np.rint(shares[1::2]))])


def starts_on_wall(domain: Domain, forward: Forward) -> bool:
    return not forward.uniform and domain._depth(forward.x0) <= ON_WALL * np.abs(forward.x0).max()


def drawn_in(domain: Domain | None, start: np.ndarray, points: list[Point]) -> list[Point]:
    """Bring each point that lies outside nearer to the start, until it does not."""

    def inside(x: np.ndarray) -> np.ndarray:
        for _ in range(HALVINGS):
            if domain is None or _holds(domain, x):
                return x
            x = (x + start) / 2
        return start

    return [point._replace(x=inside(point.x)) for point in points] if domain else points


def on_wall(domain: Domain, start: np.ndarray, points: list[Point]) -> list[Point]:
    """Where the rays from the start through some of the points meet the wall. There may be none."""
    found = []
    for point in points:
        far = next((x for k in STRETCHES if not _holds(domain, x := start + k * (point.x - start))), None)
        with contextlib.suppress(InputError):
            found += [] if far is None else [point._replace(x=domain._last_inside(start, far))]
        if len(found) == WALL_POINTS:
            break
    return found


def check_level(level: UserFunction, start: np.ndarray, wall: list[Point]) -> None:
    """A crossing between two dates is judged from the level and its slope, so both must say how far the wall is."""
    faults = []
    for point in wall:
        at, near, further = (float(level(point._replace(x=point.x + k * (start - point.x)))) for k in INWARD)
        if near > 0 and not (at < near / 10 and 1.6 < further / near < 2.5):  # on a slope, the ratio is 2
            faults.append("has no finite slope" if at < near / 10 else "jumps")
    if faults and len(faults) == len(wall):  # at a few points, it may only bend sharply
        raise level.error(
            f"{faults[0]} at the wall, at {level.shown(wall[0])}. It must cross 0 there as a distance does: for "
            "x[0] > 90, return x[0] - 90."
        )


def _holds(domain: Domain, x: np.ndarray) -> bool:
    try:
        return domain._depth(x) > 0
    except InputError:  # a level need not be defined far outside
        return False
