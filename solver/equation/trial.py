"""Try a user's functions in plain Python, so that a mistake costs a millisecond and points to its line."""

import contextlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..compiling.function import Point, UserFunction
from ..validate import InputError
from .domain import Ball, Domain, Region, datum_of
from .enclosure import check_level, drawn_in, on_wall
from .events import own_times
from .forward import Brownian, Diffusion, Forward, GeometricBrownian

POINTS = 6
# A payoff that one path in ten earns is missed by 64 points once in a thousand times.
SPREAD_POINTS, FEWEST_SPREAD_POINTS = 64, 4
SPREAD_NUMBERS = 2**17  # fewer points are taken where their results would hold more numbers than this


def try_functions(forward: Forward, horizon: float, given: Mapping[str, Any]) -> dict[str, UserFunction]:
    """Call every function at the start and near it, and return them by name. `given` has `Problem`'s arguments."""
    rng = np.random.default_rng(0)
    tried: dict[str, UserFunction] = {}

    def attempt(name: str, function: Any, arguments: str, points: list[Point], *ranks: int) -> UserFunction:
        fewer = noises if "z" in arguments or name == "vol" else None
        tried[name] = _try(UserFunction(name, function, tuple(arguments), ranks or (0,), noises=fewer), points)
        return tried[name]

    start, noises = Point(0.0, forward.x0, 0.0, np.zeros(forward.dim)), None
    if isinstance(forward, Diffusion):
        noises = _count_noises(forward)
        attempt("drift", forward.drift, "tx", [start], 1, 0)
        vol = attempt("vol", forward.vol, "tx", [start], 1, 2, 0)(start)
        reach = np.linalg.norm(vol, axis=1) if vol.ndim == 2 else np.abs(vol)
    else:
        reach = forward.vol * (forward.x0 if isinstance(forward, GeometricBrownian) else 1.0)
    # Stay close to the start, and on its side of 0: farther out the functions may be undefined.
    reach = np.minimum(0.1 * reach * horizon**0.5, np.where(forward.x0, 0.1 * abs(forward.x0), np.inf))
    near = [
        start._replace(t=horizon * k / POINTS, x=forward.x0 + reach * rng.uniform(0.1, 1, forward.dim))
        for k in range(POINTS)
    ]
    domain = given["domain"]
    if isinstance(domain, Region):
        attempt("domain.level", domain.level, "x", [start])
    near = drawn_in(domain, forward.x0, near)
    terminal = attempt("terminal", given["terminal"], "x", near)
    near = [p._replace(y=float(terminal(p)) + rng.uniform(0, 0.1), z=rng.normal(0, 0.1, forward.dim)) for p in near]
    if isinstance(forward, Diffusion):
        attempt("drift", forward.drift, "tx", near, 1, 0)
        attempt("vol", forward.vol, "tx", near, 1, 2, 0)
    driver = attempt("driver", no_driver if given["driver"] is None else given["driver"], "txyz", near)
    if given["driver_dy"] is not None:
        _check_derivative(driver, attempt("driver_dy", given["driver_dy"], "txyz", near), rng)
    if given["driver_dz"] is not None:
        _check_derivative(driver, attempt("driver_dz", given["driver_dz"], "txyz", near, 1), rng)
    for k, feature in enumerate(given["features"]):
        attempt(f"features[{k}]", feature, "tx", near)
    for k, event in enumerate(given["events"]):
        if event.value is not None and event.times.size:
            attempt(f"events[{k}].value", event.value, "txy", own_times(event, near))
    if given["obstacle"] is not None:
        attempt("obstacle", given["obstacle"], "tx", near)
    if domain is not None:
        name, datum = datum_of(given["boundary"])
        if callable(datum) or isinstance(domain, Region):
            wall = on_wall(domain, forward.x0, spread(forward, horizon, tried))
            if isinstance(domain, Region):
                check_level(attempt("domain.level", domain.level, "x", near), forward.x0, wall)
            if callable(datum):
                attempt(name, datum, "tx", wall or near)
        if isinstance(domain, Ball) and not isinstance(forward, Brownian):  # in logarithms, a ball is any shape
            attempt("domain.level", _ball_level(domain.center + 0 * forward.x0, domain.radius), "x", near)
    if given["periodic"]:
        for function in tried.values():
            _check_period(function, rng)
    for k, event in enumerate(given["events"]):
        if event.move is not None and event.times.size:
            attempt(f"events[{k}].move", event.move, "tx", own_times(event, near), 1, 0)
    return tried


def _ball_level(center: np.ndarray, radius: float) -> Callable[..., Any]:
    return lambda x: (radius**2 - np.sum((x - center) ** 2)) / (2 * radius)


def no_driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
    return 0.0


def _count_noises(forward: Diffusion) -> int | None:
    """The columns of a matrix vol, if they are fewer than its rows."""
    dim, shape = forward.dim, ()
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # the trial will say what is wrong
        shape = np.shape(forward.vol(0.0, forward.x0.copy()))
    noises = shape[1] if len(shape) == 2 and shape[0] == dim and shape[1] else dim
    if noises > dim:
        raise UserFunction("vol", forward.vol, ("t", "x")).error(
            f"has {noises} noises for {dim} states. No more than {dim} are needed: for a matrix V, return "
            "np.linalg.cholesky(V @ V.T)."
        )
    if forward._correlated not in (None, noises):
        raise InputError(f"correlation has {forward._correlated} rows, but vol has {noises} noises. Give it as many.")
    return noises if noises < dim else None


def spread(
    forward: Forward, horizon: float, functions: Mapping[str, UserFunction], domain: Domain | None = None
) -> list[Point]:
    """Points scattered as the paths are, each reached from the start in one step. Half lie near the horizon."""
    rng, dim = np.random.default_rng(0), forward.dim
    width = dim ** max(1, *(user.rank for user in functions.values()))
    count = min(max(SPREAD_NUMBERS // width, FEWEST_SPREAD_POINTS), SPREAD_POINTS)
    t = horizon * rng.random((count, 1)) ** np.resize([[1.0], [0.05]], (count, 1))
    noise = np.sqrt(t) * rng.standard_normal((count, dim))
    noise = noise if forward.root is None else noise @ forward.root.T
    start = forward.start_at(rng.random((count, dim)))
    drift, vol = forward.drift, forward.vol
    if isinstance(forward, Diffusion):
        drift, vol = (functions[name](functions[name].points[0]) for name in ("drift", "vol"))
    step = drift * t + (noise @ vol.T if vol.ndim == 2 else noise * vol)
    with np.errstate(all="ignore"):
        x = start * np.exp(step - vol**2 * t / 2) if isinstance(forward, GeometricBrownian) else start + step
        z = rng.standard_normal((count, dim))
        points = [Point(time, place, 0.0, slope) for time, place, slope in zip(t[:, 0].tolist(), x, z, strict=True)]
        points = drawn_in(domain, forward.x0, points)
        # y is about as large as g, and z is what would move it that far by the horizon.
        ends = functions["terminal"].where_defined(points)[1]
        centre, size = (ends.mean(), ends.std() or 1.0) if ends.size else (0.0, 1.0)
        z *= size / (dim * horizon) ** 0.5
        y = centre + size * rng.standard_normal(count)
    return [Point(p.t, p.x, value, p.z) for p, value in zip(points, y.tolist(), strict=True)]


def _try(user: UserFunction, points: list[Point]) -> UserFunction:
    if not callable(user.function):
        raise InputError(f"{user.name}={user.function!r:.60} must be a function of ({', '.join(user.arguments)}).")
    count = len(user.arguments)
    if user.code is not None and not _takes(user.function, count):
        if 1 not in user.ranks or not _takes(user.function, count + 1):
            raise user.error(f"must take these {count} arguments, but takes {inspect.signature(user.function)}.")
        user = replace(user, fills=True)
        _check_fills(user, points[0])
    values = [user.finite(point) for point in points]
    return replace(user, rank=values[-1].ndim, points=tuple(points))


def _check_fills(user: UserFunction, point: Point) -> None:
    """A last argument is `out` by what is done with it, whatever its name."""
    with contextlib.suppress(InputError):
        if not np.isnan(user(point)).all():
            return
    result = None
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        result = user.function(*(np.copy(getattr(point, name))[()] for name in user.arguments), np.float64(1.0))
    if result is not None:
        last = list(inspect.signature(user.function).parameters)[len(user.arguments)]
        coupled = "The forward process cannot depend on y or z. " * ("y" not in user.arguments)
        raise user.error(
            f"takes a further argument, {last}, and does not fill it. {coupled}Drop {last}, or give it a default if it "
            f"is a parameter. If it is for the result, write {last}[:] = ..."
        )


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # it has no signature
        pass
    return True


def _check_derivative(driver: UserFunction, derivative: UserFunction, rng: np.random.Generator) -> None:
    """The derivative must lie between the one-sided differences, which allows for a kink."""
    for point in driver.points:
        dy = 0.0 if derivative.rank else 1e-4 * max(1.0, abs(point.y))
        dz = 1e-4 * rng.normal(size=point.z.size) * derivative.rank
        given = float(np.sum(derivative(point) * (dz if derivative.rank else dy)))
        below, here, above = (float(driver(point._replace(y=point.y + s * dy, z=point.z + s * dz))) for s in (-1, 0, 1))
        low, high = sorted((here - below, above - here))
        rounding = 2e-7 if here == np.float32(here) else 1e-12
        slack = 1e-3 * max(abs(low), abs(high)) + rounding * abs(here) + 1e-11
        if not low - slack <= given <= high + slack:
            step = dy or float(np.linalg.norm(dz))
            raise derivative.error(
                f"gives a slope of {given / step:.5g} where differences of the driver give "
                f"{(low + high) / 2 / step:.5g}. Correct it, or leave it out."
            )


def _check_period(user: UserFunction, rng: np.random.Generator) -> None:
    for point in user.points:
        shifted = point._replace(x=point.x + rng.integers(1, 4, point.x.size))
        if not np.allclose(user(point), user(shifted), rtol=1e-4, atol=1e-6):
            raise user.error("does not have period 1 in x. Rescale x, or drop periodic=True.")
