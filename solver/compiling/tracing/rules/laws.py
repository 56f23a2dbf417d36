"""SciPy's continuous distributions. Their formulas are traced as a user's are; only the checks around them are not."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..values import has_symbols, rule
from .elementwise import apply, where

# What each gives below the support and above it.
_OUTSIDE = {
    "pdf": (0.0, 0.0),
    "logpdf": (-math.inf, -math.inf),
    "cdf": (0.0, 1.0),
    "logcdf": (-math.inf, 0.0),
    "sf": (1.0, 0.0),
    "logsf": (0.0, -math.inf),
}
NAMES = (*_OUTSIDE, "ppf", "isf")


@rule("scipy.apply_where")
def _apply_where(cond: Any, args: Any, f1: Any, f2: Any = None, *, fill_value: Any = None) -> Any:
    """How the formulas choose between two cases."""
    args = args if isinstance(args, tuple) else (args,)
    return where(cond, f1(*args), f2(*args) if f2 else fill_value)


def evaluate(call: Callable[..., Any], law: Any, name: str, x: Any, *args: Any, **kwargs: Any) -> Any:
    """`call(function, *arguments)` traces a function."""
    shapes, location, scale = law._parse_args(*args, **kwargs)
    formula = getattr(law, f"_{name}")
    if name not in _OUTSIDE:
        value = apply(np.add, apply(np.multiply, call(formula, x, *shapes), scale), location)
    else:
        standard = apply(np.divide, apply(np.subtract, x, location), scale)
        value = call(formula, standard, *shapes)
        if name == "pdf":
            value = apply(np.divide, value, scale)
        elif name == "logpdf":
            value = apply(np.subtract, value, apply(np.log, scale))
        ends = call(law._get_support, *shapes)
        for beyond, end, fill in zip((np.less, np.greater), ends, _OUTSIDE[name], strict=True):
            if has_symbols(end) or np.isfinite(np.asarray(end, float)).any():
                value = where(apply(beyond, standard, end), fill, value)
    return where(apply(np.greater, scale, 0.0), value, math.nan)
