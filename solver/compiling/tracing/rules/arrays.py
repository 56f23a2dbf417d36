"""What NumPy cannot do for arrays of symbols by itself, because it would have to compare them or know their type."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...function import Refusal
from .. import graph as g
from ..graph import Symbol, select
from ..values import RULES, Selection, as_objects, each, has_symbols, merge, rule, unwrapped
from . import routines
from .elementwise import apply, cast, maximum, minimum, where

FEW = 8  # items, up to which comparing each beats a routine


def along(function: Callable[[list[Any]], Any], a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    """Reduce the axes by a function of a list of scalars."""
    a = as_objects(a)
    axes = np.lib.array_utils.normalize_axis_tuple(tuple(range(a.ndim)) if axis is None else axis, a.ndim)
    moved = np.moveaxis(a, axes, range(-len(axes), 0))
    result = np.empty(moved.shape[: a.ndim - len(axes)], object)
    for place in np.ndindex(result.shape):
        result[place] = function(list(moved[(*place, ...)].flat))
    return unwrapped(np.expand_dims(result, axes) if keepdims else result)


def _reduction(combine: Callable[[Any, Any], Any], neutral: Any) -> Callable[..., Any]:
    def reduce(a: Any, axis: Any = None, *, keepdims: bool = False, initial: Any = neutral, dtype: Any = float) -> Any:
        if isinstance(a, Selection):
            a = where(a.present, a.items, neutral)
        first = [] if initial is neutral and np.size(a) else [initial]
        return along(lambda items: functools.reduce(combine, first + items), a, axis, keepdims)

    return reduce


_sum, largest, smallest = _reduction(g.add, 0.0), _reduction(maximum, -math.inf), _reduction(minimum, math.inf)
_product, _any, _all = _reduction(g.multiply, 1.0), _reduction(g.either, False), _reduction(g.both, True)


@rule("numpy.sum")
def total(a: Any, axis: Any = None, **options: Any) -> Any:
    a = where(options.pop("where"), a, 0.0) if "where" in options else a
    return _sum(cast(a, float), axis, **options)


@rule("numpy.size")
def size(a: Any, axis: Any = None) -> Any:
    return total(a.present) if isinstance(a, Selection) else np.size(a, axis)


@rule("builtins.len")
def _length(a: Any) -> Any:
    return size(a) if isinstance(a, Selection) else len(a)


@rule("numpy.mean")
def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    sums = total(a, axis, keepdims=keepdims)
    return apply(np.divide, sums, g.divide(size(a), np.size(sums)))


@rule("numpy.average")
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    if np.shape(weights) != np.shape(a):
        raise Refusal("its weights have another shape than its values")
    return apply(np.divide, total(apply(np.multiply, a, weights), axis), total(weights, axis))


@rule("numpy.var")
def _variance(a: Any, axis: Any = None, *, ddof: int = 0) -> Any:
    squares = total(apply(np.square, apply(np.subtract, a, _mean(a, axis, keepdims=True))), axis)
    return apply(np.divide, squares, np.size(a) // np.size(squares) - ddof)


@rule("numpy.norm", "scipy.norm")
def _norm(a: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord not in (None, "fro") and np.ndim(a) != 1 and not isinstance(axis, int):
        raise Refusal("it takes a norm of a matrix")
    if ord in (None, "fro", 2):
        return apply(np.sqrt, total(apply(np.square, a), axis, keepdims=keepdims))
    if math.isinf(ord):
        return (largest if ord > 0 else smallest)(apply(np.fabs, a), axis, keepdims=keepdims)
    return apply(np.power, total(apply(np.power, apply(np.fabs, a), ord), axis, keepdims=keepdims), 1 / ord)


@rule("scipy.logsumexp")
def _log_sum_exp(a: Any, axis: Any = None, b: Any = 1.0, keepdims: bool = False) -> Any:
    terms = apply(np.multiply, b, apply(np.exp, apply(np.subtract, a, largest(a, axis, keepdims=True))))
    return apply(np.add, apply(np.log, total(terms, axis, keepdims=keepdims)), largest(a, axis, keepdims=keepdims))


@rule("scipy.softmax")
def _softmax(x: Any, axis: Any = None) -> Any:
    terms = apply(np.exp, apply(np.subtract, x, largest(x, axis, keepdims=True)))
    return apply(np.divide, terms, total(terms, axis, keepdims=True))


def _best(beats: Callable[[Any, Any], Any], keys: list[Any], items: Any) -> Any:
    """The first item whose key no later one beats, as Python's `max` and `min` choose."""
    key, item = keys[0], items[0]
    for other_key, other in zip(keys[1:], items[1:], strict=True):
        wins = beats(other_key, key)
        key, item = select(wins, other_key, key), merge(wins, other, item)
    return item


def _extreme(beats: Callable[[Any, Any], Any], reduce: Callable[..., Any]) -> tuple[Callable[..., Any], ...]:
    def builtin(*items: Any, key: Any = None, default: Any = math.nan) -> Any:
        if isinstance(items[0], Selection) and key is None:
            return select(_any(items[0].present), reduce(items[0]), default)
        values = list(items[0] if len(items) == 1 else items)
        if key is None and len(values) > FEW and all(map(g.is_scalar, values)):
            return reduce(values)
        return _best(beats, list(map(key, values)) if key else values, values) if values else default

    return builtin, lambda a, axis=None: along(lambda keys: _best(beats, keys, range(len(keys))), a, axis)


def _of_iterable(reduce: Callable[..., Any]) -> Callable[..., Any]:
    return lambda items: reduce(items if isinstance(items, Selection) else list(items), 0)


@rule("builtins.sum", "math.fsum")
def _python_sum(items: Any, start: Any = 0) -> Any:
    return apply(np.add, start, _of_iterable(total)(items))


@rule("numpy.sort")
def _sort(a: Any, axis: int = -1) -> np.ndarray:
    result = as_objects(a).copy()
    rows = np.moveaxis(result, axis, -1)
    for place in np.ndindex(rows.shape[:-1]):
        row = rows[place]
        if len(row) > FEW and has_symbols(row):
            row[:] = routines.in_order(row)
            continue
        for turn in range(len(row)):  # neighbours swap, the even pairs and the odd pairs in turn
            for k in range(turn % 2, len(row) - 1, 2):
                swap = g.less(row[k + 1], row[k])
                row[k], row[k + 1] = select(swap, row[k + 1], row[k]), select(swap, row[k], row[k + 1])
    return result


@rule("numpy.argsort")
def _argsort(a: Any, kind: Any = None) -> np.ndarray:
    (a,) = np.atleast_2d(as_objects(a))
    ranks = [total(apply(np.less_equal, a[:k], v)) + total(apply(np.less, a[k + 1 :], v)) for k, v in enumerate(a)]
    return as_objects([total(where(apply(np.equal, ranks, rank), range(len(a)), 0)) for rank in range(len(a))])


@rule("numpy.quantile")
def _quantile(a: Any, q: float, axis: Any = None) -> Any:
    def of(items: list[Any]) -> Any:
        ordered, place = _sort(items), q * (len(items) - 1)
        low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
        return low + place % 1 * (high - low)

    return along(of, a, axis)


@rule("numpy.searchsorted")
def search(a: Any, v: Any, side: str = "left") -> Any:
    if has_symbols(a) or len(a) <= FEW:
        return each(lambda value: total(apply(np.less if side == "left" else np.less_equal, a, value)), v)
    knots = np.asarray(a, float) if side == "right" else np.nextafter(np.asarray(a, float), np.inf)
    return each(lambda u: routines.count_up_to(knots, u) if type(u) is Symbol else int(np.sum(knots <= u)), v)


def take(items: Any, index: Any) -> Any:
    """items[index], for a scalar index. The caller keeps it in range."""
    if type(index) is not Symbol:
        return items[int(index)]
    numbers = isinstance(items, np.ndarray) and items.dtype.kind in "biuf"
    if not numbers and (has_symbols(items) or not all(map(g.is_scalar, as_objects(items).flat))):
        return functools.reduce(lambda a, k: merge(g.less(index, k), a, items[k]), range(1, len(items)), items[0])
    table = np.asarray(items, float)
    columns = [g.node("look_up", column.tobytes(), g.real(index)) for column in table.reshape(len(table), -1).T]
    return unwrapped(as_objects(columns).reshape(table.shape[1:]))


@rule("numpy.asarray", "numpy.asanyarray", "numpy.ascontiguousarray")
def _as_array(a: Any, dtype: Any = None) -> Any:
    return as_objects(a) if dtype is None or a is as_objects(a) and _all_floats(a, dtype) else _array(a, dtype)


def _all_floats(a: np.ndarray, dtype: Any) -> bool:
    return np.dtype(dtype).kind == "f" and not any(map(g.is_boolean, a.flat))


@rule("numpy.array", "numpy.copy")
def _array(a: Any, dtype: Any = None, copy: Any = True) -> Any:
    return as_objects(a).copy() if dtype is None else cast(as_objects(a), dtype)


@rule("numpy.full")
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> np.ndarray:
    return _array(np.broadcast_to(as_objects(fill_value), shape), dtype)


def _like(fill: float) -> Callable[..., np.ndarray]:
    return lambda a, dtype=float, shape=None: _full(np.shape(a) if shape is None else shape, fill, dtype)


RULES["builtins.max"], RULES["numpy.argmax"] = _extreme(lambda a, b: g.less(b, a), largest)
RULES["builtins.min"], RULES["numpy.argmin"] = _extreme(g.less, smallest)
RULES |= {
    **dict.fromkeys(("numpy.max", "numpy.amax"), largest),
    **dict.fromkeys(("numpy.min", "numpy.amin"), smallest),
    **dict.fromkeys(("numpy.zeros_like", "numpy.empty_like"), _like(0.0)),
    **dict.fromkeys(("bisect.bisect", "bisect.bisect_right"), functools.partial(search, side="right")),
    "bisect.bisect_left": search,
    "numpy.ones_like": _like(1.0),
    "numpy.full_like": lambda a, fill_value, dtype=None: _full(np.shape(a), fill_value, dtype),
    "numpy.fromiter": lambda items, dtype, count=-1: _array(list(items)[: None if count < 0 else count], dtype),
    "numpy.median": lambda a, axis=None: _quantile(a, 0.5, axis),
    "numpy.percentile": lambda a, q, axis=None: _quantile(a, q / 100, axis),
    "numpy.nansum": lambda a, axis=None: total(where(apply(np.isnan, a), 0.0, a), axis),
    "numpy.nanmax": lambda a, axis=None: largest(apply(np.fmax, a, -math.inf), axis),
    "numpy.nanmin": lambda a, axis=None: smallest(apply(np.fmin, a, math.inf), axis),
    "numpy.linspace": lambda start, stop, num=50: start + (stop - start) * as_objects(np.linspace(0, 1, num)),
    "scipy.log_softmax": lambda x, axis=None: apply(np.subtract, x, _log_sum_exp(x, axis, keepdims=True)),
    "scipy.gmean": lambda a, axis=0: apply(np.exp, _mean(apply(np.log, a), axis)),
    "math.hypot": lambda *sides: _norm(sides),
    "math.dist": lambda a, b: _norm(apply(np.subtract, a, b)),
    "builtins.divmod": lambda a, b: (apply(np.floor_divide, a, b), apply(np.remainder, a, b)),
    "numpy.prod": _product,
    "numpy.any": _any,
    "numpy.all": _all,
    "numpy.std": lambda *args, **options: apply(np.sqrt, _variance(*args, **options)),
    "numpy.ptp": lambda a, axis=None: apply(np.subtract, largest(a, axis), smallest(a, axis)),
    "numpy.count_nonzero": lambda a, axis=None: total(cast(a, bool), axis),
    "numpy.partition": lambda a, kth, axis=-1: _sort(a, axis),
    "numpy.digitize": lambda x, bins, right=False: search(bins, x, "left" if right else "right"),
    "numpy.isscalar": g.is_scalar,
    "math.prod": _of_iterable(_product),
    "builtins.any": _of_iterable(_any),
    "builtins.all": _of_iterable(_all),
    "builtins.abs": functools.partial(apply, np.fabs),
    "builtins.pow": functools.partial(apply, np.power),
    "builtins.sorted": lambda items, reverse=False: list(_sort(list(items)))[:: -1 if reverse else 1],
}
