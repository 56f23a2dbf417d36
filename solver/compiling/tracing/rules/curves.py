"""Interpolation. Every kind is a polynomial on each cell of a grid, so one search and Horner's rule serve them all."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...function import Refusal
from .. import graph as g
from ..graph import Graph, select
from ..values import as_numbers, as_objects, each, has_symbols, merge, rule, unwrapped
from .arrays import search, take
from .elementwise import apply, clip


def _cell(knots: np.ndarray, x: Any) -> Any:
    """The first and the last cell reach to infinity."""
    return search(knots[1:-1], x, "right")


def horner(coefficients: Any, x: Any) -> Any:
    """The highest power comes first."""
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = apply(np.add, apply(np.multiply, value, x), coefficient)
    return value


@rule("numpy.interp")
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    xp, fp = as_objects(xp), as_objects(fp)
    slopes = each(lambda rise, run: select(run, g.divide(rise, run), 0.0), np.diff(fp), np.diff(xp))

    def at(u: Any) -> Any:
        inside = clip(u, xp[0], xp[-1])
        k = _cell(xp, inside)
        value = take(fp[:-1], k) + take(slopes, k) * (inside - take(xp[:-1], k)) if len(slopes) else fp[0]
        value = value if left is None else select(g.less(u, xp[0]), left, value)
        return value if right is None else select(g.less(xp[-1], u), right, value)

    return each(at, x)


class Pieces:
    """A piecewise polynomial of one or more variables, recovered from its values inside each cell.

    `on_grid` takes a rising vector for each variable, and gives the values on their grid, those axes first.
    """

    def __init__(self, on_grid: Callable[..., Any], knots: Sequence[Any], degrees: Sequence[int]) -> None:
        self.knots = [np.unique(np.asarray(axis, float)) for axis in knots]
        shares = [(np.arange(degree + 1) + 0.5) / (degree + 1) for degree in degrees]
        nodes = [(k[:-1, None] + np.diff(k)[:, None] * s).ravel() for k, s in zip(self.knots, shares, strict=True)]
        sizes = [size for k, s in zip(self.knots, shares, strict=True) for size in (k.size - 1, s.size)]
        table, n = np.asarray(on_grid(*nodes), float), len(shares)
        table = table.reshape(*sizes, *table.shape[n:])
        for axis, share in enumerate(shares):
            powers = np.tensordot(np.linalg.inv(np.vander(share)), table, (1, 2 * axis + 1))
            table = np.moveaxis(powers, 0, 2 * axis + 1)
        table = np.moveaxis(table, range(0, 2 * n, 2), range(n))
        self.table = table.reshape(-1, *table.shape[n:])  # by cell, each variable's power, and the value's own axes

    def __call__(self, *point: Any) -> Any:
        cell, shares = 0.0, []
        for knots, x in zip(self.knots, point, strict=True):
            k = _cell(knots, x)
            cell = cell * (knots.size - 1) + k
            shares.append((x - take(knots[:-1], k)) * take(1 / np.diff(knots), k))
        value = take(self.table, cell)
        for share in shares:
            value = horner(value, share)
        return value


def _stacked(function: Callable[[Any], Any], x: Any) -> Any:
    """Apply to each scalar a function that may give an array."""
    values = as_objects([function(u) for u in as_objects(x).flat])
    return unwrapped(values.reshape(np.shape(x) + values.shape[1:]))


def _filled(value: Any, x: Any, low: float, high: float, below: Any, above: Any) -> Any:
    below, above = (unwrapped(as_objects(np.broadcast_to(fill, np.shape(value)))) for fill in (below, above))
    return merge(g.less(x, low), below, merge(g.less(high, x), above, value))


def _forbid_outside(graph: Graph, x: Any, low: float, high: float) -> None:
    graph.guards.append(g.both(graph.reach, g.either(g.less(x, low), g.less(high, x))))


def _spline(graph: Graph, curve: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """`PPoly`, of which `CubicSpline`, `PchipInterpolator` and `Akima1DInterpolator` are kinds, and `BSpline`."""
    knots, degree = (curve.x, len(curve.c) - 1) if hasattr(curve, "x") else (curve.t[curve.k :], curve.k)
    knots = knots if hasattr(curve, "x") else knots[: len(knots) - degree]
    if curve.axis:
        raise Refusal("its spline runs along another axis than the first")
    pieces, low, high = Pieces(lambda u: curve(u, nu), [knots], [degree]), knots.min(), knots.max()
    outside = curve.extrapolate if extrapolate is None else extrapolate

    def at(u: Any) -> Any:
        if outside == "periodic":
            return pieces(low + apply(np.remainder, u - low, high - low))
        return pieces(u) if outside else _filled(pieces(u), u, low, high, math.nan, math.nan)

    return _stacked(at, x)


def _integral(graph: Graph, curve: Any, a: Any, b: Any) -> Any:
    primitive = curve.antiderivative()
    return _spline(graph, primitive, b) - _spline(graph, primitive, a)


def _fitted_spline(graph: Graph, curve: Any, x: Any, nu: int = 0) -> Any:
    knots = curve.get_knots()
    pieces = Pieces(lambda u: curve(u, nu), [knots], [len(curve.get_coeffs()) - len(knots) + 1])

    def at(u: Any) -> Any:  # `ext` is 0 to extrapolate, 1 for zero, 2 to raise, and 3 for the nearest end
        if curve.ext == 2:
            _forbid_outside(graph, u, knots[0], knots[-1])
        value = pieces(clip(u, knots[0], knots[-1]) if curve.ext == 3 else u)
        return _filled(value, u, knots[0], knots[-1], 0.0, 0.0) if curve.ext == 1 else value

    return each(at, x)


def _interp1d(graph: Graph, curve: Any, x: Any) -> Any:
    knots, kind, fill = curve.x.astype(float), curve._kind, curve.fill_value
    if curve.axis:
        raise Refusal("it interpolates along another axis than the first")
    middles = (knots[1:] + knots[:-1]) / 2
    steps = {"previous": (knots[1:], "right"), "next": (knots[:-1], "left")}
    steps |= {"nearest": (middles, "left"), "nearest-up": (middles, "right")}
    pieces = None if kind in steps or kind == "spline" else Pieces(curve, [knots], [1])

    def at(u: Any) -> Any:
        if kind in steps:
            value = take(curve.y, search(steps[kind][0], u, steps[kind][1]))
        else:
            value = pieces(u) if pieces else np.reshape(_spline(graph, curve._spline, u), curve.y.shape[1:])
        value = unwrapped(value)
        if curve.bounds_error:
            _forbid_outside(graph, u, knots[0], knots[-1])
        if curve.bounds_error or (isinstance(fill, str) and kind not in steps):
            return value
        return _filled(value, u, knots[0], knots[-1], curve(knots[0] - 1), curve(knots[-1] + 1))

    return _stacked(at, x)


def _surface_at(graph: Graph, surface: Any, xi: Any, yi: Any) -> Any:
    knots = surface.get_knots()
    pieces = Pieces(surface, knots, surface.degrees)
    return each(pieces, *(clip(v, axis[0], axis[-1]) for v, axis in zip((xi, yi), knots, strict=True)))


def _surface(graph: Graph, surface: Any, x: Any, y: Any, grid: bool = True) -> Any:
    x, y = (as_objects(x).reshape(-1, 1), as_objects(y).reshape(1, -1)) if grid else (x, y)
    return _surface_at(graph, surface, x, y)


def _regular_grid(graph: Graph, table: Any, xi: Any) -> Any:
    if table.method != "linear":
        raise Refusal(f"it interpolates on a grid by method={table.method!r}")
    n = len(table.grid)
    pieces = Pieces(lambda *axes: table(tuple(np.meshgrid(*axes, indexing="ij"))), table.grid, [1] * n)
    points = np.stack(np.broadcast_arrays(*map(as_objects, xi)), -1) if isinstance(xi, tuple) else as_objects(xi)
    points = points.reshape(-1, n) if points.ndim == 1 and not isinstance(xi, tuple) else points
    values = []
    for point in points.reshape(-1, n):
        values.append(pieces(*point))
        for u, axis in zip(point, pieces.knots, strict=True):
            if table.bounds_error:
                _forbid_outside(graph, u, axis[0], axis[-1])
            elif table.fill_value is not None:
                values[-1] = _filled(values[-1], u, axis[0], axis[-1], table.fill_value, table.fill_value)
    return as_objects(values).reshape(points.shape[:-1] + table.values.shape[n:])


@rule("scipy.splev")
def _splev(x: Any, tck: Any, der: int = 0) -> Any:
    from scipy.interpolate import BSpline

    if has_symbols(tck):
        raise Refusal("its spline depends on the arguments")
    return _spline(Graph(0), tck if isinstance(tck, BSpline) else BSpline(*as_numbers(tck)), x, der)


# By SciPy's class and its method. Each takes the graph and the object first.
METHODS: dict[tuple[str, str], Callable[..., Any]] = {
    **{(kind, "__call__"): _spline for kind in ("PPoly", "BPoly", "BSpline")},
    ("PPoly", "integrate"): _integral,
    ("UnivariateSpline", "__call__"): _fitted_spline,
    ("interp1d", "__call__"): _interp1d,
    ("BivariateSpline", "__call__"): _surface,
    ("BivariateSpline", "ev"): _surface_at,
    ("RegularGridInterpolator", "__call__"): _regular_grid,
}
