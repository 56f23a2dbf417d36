"""Functions of single numbers, under the names that NumPy, SciPy, `math` and Python give them."""

import ctypes
import functools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ...function import Refusal
from .. import graph as g
from ..graph import Symbol, real, select
from ..values import RULES, each, rule

Scalar = Callable[..., Any]
_INTRINSICS = "sqrt exp exp2 log log2 log10 sin cos fabs floor ceil trunc rint copysign"
_C_LIBRARY = "tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh expm1 log1p cbrt hypot erf erfc lgamma tgamma"


def _external(name: str) -> Scalar:
    def apply(*scalars: Any) -> Any:
        return g.node("call", name, *map(real, scalars))

    return apply


C = {name: _external(f"llvm.{name}.f64") for name in _INTRINSICS.split()}
C |= {name: _external(name) for name in _C_LIBRARY.split()}


def is_nan(a: Any) -> Any:
    return g.not_equal(a, a)


def _extreme(op: str, beats: Scalar) -> Scalar:
    """NumPy's, which passes on a NaN from either side. Against a known number, that takes one comparison."""

    def choose(a: Any, b: Any) -> Any:
        if type(a) is type(b) is Symbol:
            return g.node(op, real(a), real(b))
        a, b = (a, b) if type(a) is Symbol else (b, a)
        return select(g.either(beats(b, a), is_nan(b)), b, a)

    return choose


maximum, minimum = _extreme("max", lambda a, b: g.less(b, a)), _extreme("min", g.less)


def _remainder(a: Any, b: Any) -> Any:
    rest = g.fmod(a, b)
    return select(g.both(rest, g.not_equal(g.less(rest, 0), g.less(b, 0))), g.add(rest, b), rest)


def _log_add_exp(a: Any, b: Any) -> Any:
    return maximum(a, b) + C["log1p"](C["exp"](-C["fabs"](g.subtract(a, b))))


def _logical(function: Scalar) -> Scalar:
    def apply(*scalars: Any) -> Any:
        if not all(map(g.is_boolean, scalars)):
            raise Refusal("it works on the bits of a number")
        return function(*scalars)

    return apply


def _differ(a: Any, b: Any) -> Any:
    return select(a, g.negate(b), g.truth(b))


# By the name of NumPy's or SciPy's ufunc. At least one argument is a symbol.
SCALARS: dict[str, Scalar] = {
    **C,
    **{f"arc{name[1:]}": C[name] for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")},
    **{name: getattr(g, name) for name in ("add", "subtract", "multiply", "divide", "negative", "power", "fmod")},
    **{name: getattr(g, name) for name in ("less", "less_equal", "equal", "not_equal")},
    "greater": lambda a, b: g.less(b, a),
    "greater_equal": lambda a, b: g.less_equal(b, a),
    "float_power": g.power,
    "positive": real,
    "conjugate": real,
    "absolute": C["fabs"],
    "square": lambda a: g.multiply(a, a),
    "reciprocal": lambda a: g.divide(1, a),
    "remainder": _remainder,
    "floor_divide": lambda a, b: C["rint"](g.divide(g.subtract(a, _remainder(a, b)), b)),
    "maximum": maximum,
    "minimum": minimum,
    "fmax": lambda a, b: select(g.either(g.less(a, b), is_nan(a)), b, a),
    "fmin": lambda a, b: select(g.either(g.less(b, a), is_nan(a)), b, a),
    "sign": lambda a: select(g.less(0, a), 1, select(g.less(a, 0), -1, a)),
    "heaviside": lambda a, b: select(g.less(0, a), 1, select(g.less(a, 0), 0, select(g.equal(a, 0), b, a))),
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "logaddexp": _log_add_exp,
    "isnan": is_nan,
    "isinf": lambda a: g.equal(C["fabs"](a), math.inf),
    "isfinite": lambda a: g.less(C["fabs"](a), math.inf),
    "logical_and": g.both,
    "logical_or": g.either,
    "logical_not": g.negate,
    "logical_xor": _differ,
    "bitwise_and": _logical(g.both),
    "bitwise_or": _logical(g.either),
    "bitwise_xor": _logical(_differ),
    "invert": _logical(g.negate),
    "ndtr": lambda a: 0.5 * C["erfc"](-math.sqrt(0.5) * a),
    "expit": lambda a: 1 / (1 + C["exp"](-a)),
}


def scalar_rule(ufunc: np.ufunc) -> Scalar:
    """The ufunc on scalars, of which all, some or none are known."""

    def apply(*scalars: Any) -> Any:
        if not any(type(a) is Symbol for a in scalars):
            return ufunc(*scalars).item()
        if ufunc.__name__ in SCALARS:
            return SCALARS[ufunc.__name__](*scalars)
        return g.node("special", _special(ufunc), *map(real, scalars))

    return apply


def apply(ufunc: np.ufunc, *arguments: Any) -> Any:
    return each(scalar_rule(ufunc), *arguments)


@functools.cache
def _special(ufunc: np.ufunc) -> int:
    """The address of SciPy's own code for a special function of floats, which it exports to Cython."""
    import scipy.special
    from numba.extending import get_cython_function_address
    from scipy.special import cython_special

    wanted = f"double ({'double, ' * ufunc.nin}int __pyx_skip_dispatch)".encode()
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    for name, capsule in cython_special.__pyx_capi__.items():
        plain = re.sub(r"^__pyx_fuse_[\d_]+", "", name)
        if getattr(scipy.special, plain, None) is ufunc and signature(capsule) == wanted:
            return get_cython_function_address(cython_special.__name__, name)
    raise Refusal(f"{ufunc.__name__} has no compiled form")


@rule("math.log")
def _log(a: Any, base: Any = math.e) -> Any:
    return g.divide(apply(np.log, a), apply(np.log, base)) if base is not math.e else C["log"](a)


@rule("numpy.clip")
def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for ufunc, bound in ((np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)):
        a = a if bound is None else apply(ufunc, a, bound)
    return a


@rule("numpy.where")
def where(condition: Any, a: Any, b: Any) -> Any:
    return each(select, condition, a, b)


@rule("numpy.select")
def _first_that_holds(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@rule("numpy.piecewise")
def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    values = [piece(x) if callable(piece) else piece for piece in funclist]
    return _first_that_holds(condlist[::-1], values[: len(condlist)][::-1], *values[len(condlist) :])


@rule("numpy.round", "numpy.around", "builtins.round")
def _round(a: Any, decimals: int = 0) -> Any:
    return apply(np.divide, apply(np.rint, apply(np.multiply, a, 10.0**decimals)), 10.0**decimals)


@rule("numpy.nan_to_num")
def _nan_to_num(a: Any, nan: float = 0.0) -> Any:
    return where(apply(np.isnan, a), nan, clip(a, np.finfo(float).min, np.finfo(float).max))


@rule("numpy.isclose")
def _is_close(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return each(lambda u, v: g.less_equal(apply(np.fabs, u - v), atol + rtol * apply(np.fabs, v)), a, b)


@rule("numpy.sinc")
def _sinc(a: Any) -> Any:
    return each(lambda v: select(v, g.divide(apply(np.sin, math.pi * v), math.pi * v), 1), a)


@rule("numpy.astype")
def cast(a: Any, dtype: Any, copy: bool = True) -> Any:
    convert = {"f": real, "b": g.truth, "i": lambda v: C["trunc"](v) if type(v) is Symbol else int(v)}
    if np.dtype(dtype).kind not in convert:
        raise Refusal(f"it converts to {np.dtype(dtype)}")
    if np.dtype(dtype) == np.float32:
        return each(lambda v: g.node("double", g.node("single", real(v))) if type(v) is Symbol else np.float32(v), a)
    return each(convert[np.dtype(dtype).kind], a)


RULES |= {f"math.{name}": function for name, function in C.items() if name not in ("log", "hypot")}
RULES |= {f"math.{name}": SCALARS[name] for name in ("fmod", "isnan", "isinf", "isfinite")}
RULES |= {"math.pow": g.power, "math.gamma": C["tgamma"], "numpy.real": lambda a: a}
RULES |= {f"builtins.{kind.__name__}": functools.partial(cast, dtype=kind) for kind in (float, int, bool)}
for _kind in (np.float64, np.float32, np.int64, np.int32, np.bool_):
    RULES[f"numpy.{_kind.__name__}"] = functools.partial(cast, dtype=_kind)
