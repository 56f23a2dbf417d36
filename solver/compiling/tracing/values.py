"""Arrays of scalars. They are NumPy's arrays of objects, so NumPy itself indexes, shapes and broadcasts them.

An array of objects was made during the trace, and may be written to. An array of numbers may be the user's own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..function import Refusal
from .graph import Symbol, is_boolean, is_scalar, select

# What a library's function does to symbols, by its package and name: "numpy.sum", "math.exp".
RULES: dict[str, Callable[..., Any]] = {}


def rule(*names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def enter(function: Callable[..., Any]) -> Callable[..., Any]:
        RULES.update(dict.fromkeys(names, function))
        return function

    return enter


@dataclass(eq=False)
class Selection:
    """Those of `items` that are `present`, as x[x > 0] or a generator with an `if` gives. Its length is a symbol."""

    items: np.ndarray
    present: np.ndarray

    def __bool__(self) -> bool:
        raise Refusal("it tests a sequence whose length depends on the arguments")


def is_ours(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype == object


def has_symbols(value: Any) -> bool:
    if is_ours(value):
        return any(type(item) is Symbol for item in value.flat)
    if isinstance(value, tuple | list | dict):
        return any(map(has_symbols, value.values() if isinstance(value, dict) else value))
    return isinstance(value, Symbol | Selection)


def as_objects(value: Any) -> np.ndarray:
    """As `np.asarray`, which is to say without a copy of an array that is ours."""
    if is_ours(value):
        return value
    if isinstance(value, Selection | Iterator):
        raise Refusal("it makes an array whose length depends on the arguments")
    return np.array(value, dtype=object)


def as_numbers(value: Any) -> Any:
    """A value without symbols, as Python would have had it. A write to a copy would be lost, so it is refused."""
    if is_ours(value) and all(map(is_scalar, value.flat)):
        numbers = value.astype(bool if value.size and all(map(is_boolean, value.flat)) else float)
        numbers.flags.writeable = False
        return numbers
    return type(value)(map(as_numbers, value)) if type(value) in (tuple, list) else value


def unwrapped(value: Any) -> Any:
    return value[()] if is_ours(value) and not value.ndim else value


def each(function: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a function of scalars, with broadcasting."""
    if all(map(is_scalar, arguments)):
        return function(*arguments)
    if selections := [a for a in arguments if isinstance(a, Selection)]:
        present = selections[0].present
        return Selection(each(function, *(selected(a, present) for a in arguments)), present)
    return np.frompyfunc(function, len(arguments), 1)(*map(as_objects, arguments))


def selected(value: Any, present: np.ndarray) -> Any:
    """What `value` has in each place of a selection."""
    if is_scalar(value):
        return value
    if isinstance(value, Selection) and list(map(id, value.present)) == list(map(id, present.flat)):
        return value.items
    raise Refusal("it combines arrays whose lengths depend on the arguments")


def merge(condition: Any, a: Any, b: Any) -> Any:
    """The value that is `a` where the condition holds, and `b` elsewhere."""
    if a is b or (type(a) is type(b) and isinstance(a, int | float | str) and a == b):
        return a
    if is_scalar(a) and is_scalar(b):
        return select(condition, a, b)
    if type(a) is type(b) and isinstance(a, tuple | list) and len(a) == len(b):
        items = [merge(condition, *pair) for pair in zip(a, b, strict=True)]
        return getattr(a, "_make", type(a))(items)
    if isinstance(a, np.ndarray | list) and isinstance(b, np.ndarray | list) and np.shape(a) == np.shape(b):
        merged = as_objects(each(select, condition, a, b))
        merged.flags.writeable = False  # a write would not reach the array that was chosen
        return merged
    raise Refusal(f"its branches give a {type(a).__name__} and a {type(b).__name__} that cannot be merged")
