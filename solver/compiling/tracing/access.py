"""Reading and writing attributes and items. A trace changes nothing that it has not made itself."""

import abc
import functools
import inspect
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..fingerprint import from_library
from ..function import Refusal
from . import graph as g
from .graph import Graph, Symbol
from .rules import arrays
from .rules.elementwise import apply, where
from .values import Selection, as_objects, each, has_symbols, is_ours, merge, selected, unwrapped

STEPS = 10  # of Python that may be followed for each operation that the graph may hold
LARGEST_COPY = 2**16  # entries of a known array, up to which it can be written to


class Access(abc.ABC):
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._steps = STEPS * graph.limit
        self._present: dict[int, dict[int, Any]] = {}  # by a list's id: when each item that a branch appended is there
        self._owned: dict[int, tuple[Any, Any]] = {}  # by id: the value, and the reach under which it was made
        self._drawn: dict[int, tuple[Any, Any]] = {}  # the same for an iterator, and its first use

    @abc.abstractmethod
    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any: ...

    def step(self, count: int) -> None:
        self._steps -= count
        if self._steps < 0:
            raise Refusal("its loops are too long to spell out")

    def own(self, value: Any) -> Any:
        """Note a value as made by the trace, and so free to change. Any other may be the user's."""
        if type(value) is np.ndarray and value.dtype.kind == "f" and value.size <= LARGEST_COPY:
            return unwrapped(value.astype(object))
        if type(value) in (list, dict, types.FunctionType):
            self._owned[id(value)] = value, self.graph.reach
        return unwrapped(value)

    def _may_change(self, value: Any) -> None:
        if id(value) not in self._owned:
            raise Refusal(f"it changes a {type(value).__name__} that outlives the call")
        if self._owned[id(value)][1] is not self.graph.reach:
            raise Refusal(f"what its {type(value).__name__} holds depends on a branch")

    def merge(self, condition: Any, a: Any, b: Any) -> Any:
        return a if a is b else merge(condition, self._whole(a), self._whole(b))

    def _draw_on(self, iterator: Iterator[Any]) -> None:
        """The side of a branch that is followed second would find it spent."""
        if self._drawn.setdefault(id(iterator), (iterator, self.graph.reach))[1] is not self.graph.reach:
            raise Refusal("two branches use one iterator")

    def _whole(self, value: Any) -> Any:
        """A list to which a branch has appended, as the selection that it is."""
        if id(value) not in self._present:
            return value
        return Selection(
            as_objects(value), as_objects([self._present[id(value)].get(k, True) for k in range(len(value))])
        )

    def attribute(self, owner: Any, name: str) -> Any:
        if isinstance(owner, Selection):
            return arrays.size(owner) if name == "size" else functools.partial(getattr(np, name), owner)
        if type(owner) is Symbol or is_ours(owner):
            return np.dtype(float) if name == "dtype" else unwrapped(getattr(as_objects(owner), name))
        if isinstance(owner, g.NUMBERS) and not hasattr(owner, name):  # an item of our arrays may be a plain float
            owner = np.asarray(owner)[()]
        found = inspect.getattr_static(type(owner), name, None)
        if isinstance(found, property) and isinstance(found.fget, types.FunctionType) and _is_users(type(owner)):
            return self.call(found.fget, owner)
        return getattr(owner, name)

    def item(self, owner: Any, index: Any) -> Any:
        owner = as_objects(owner) if type(owner) is Symbol else self._whole(owner)
        if not has_symbols(index):
            found = owner[as_index(index)]
            return self.own(found) if isinstance(owner, list) and isinstance(index, slice) else found
        if isinstance(getattr(type(owner), "__getitem__", None), types.FunctionType) and _is_users(type(owner)):
            return self.call(owner.__getitem__, index)
        if owner is np.r_:
            return np.hstack([as_objects(part) for part in (index if isinstance(index, tuple) else [index])])
        if is_ours(index) and all(map(g.is_boolean, index.flat)) and index.shape == np.shape(owner):
            return Selection(as_objects(owner).flatten(), index.flatten())
        if is_ours(index) and index.ndim == 1 and not any(map(g.is_boolean, index)):
            return as_objects([self.item(owner, k) for k in index])
        parts = index if isinstance(index, tuple) else (index,)
        if not isinstance(owner, np.ndarray | list | tuple) or not all(map(g.is_scalar, parts[:1])):
            raise Refusal("it looks up a key or a slice that depends on the arguments")
        k, n = parts[0], len(owner)
        self.graph.guards.append(g.both(self.graph.reach, g.negate(g.both(g.less_equal(-n, k), g.less(k, n)))))
        found = arrays.take(owner, g.select(g.less(k, 0), g.add(k, n), k))
        return self.item(found, parts[1:]) if parts[1:] else found

    def store(self, owner: Any, index: Any, value: Any) -> None:
        reach = self.graph.reach
        if isinstance(self._whole(owner), list | dict):
            if isinstance(owner, list) and id(owner) in self._owned and g.is_scalar(value):
                owner[index] = g.select(reach, value, owner[index])
                return
            self._may_change(owner)
            owner[index] = value
        elif not is_ours(owner):
            raise Refusal("it writes to an array of integers, or to one that outlives the call")
        elif is_ours(index) and has_symbols(index) and all(map(g.is_boolean, index.flat)):
            value = selected(value, index)
            value = value if g.is_scalar(value) else value.reshape(index.shape)
            owner[...] = where(apply(np.logical_and, reach, index), value, owner)
        elif type(index) is Symbol and owner.ndim == 1:
            self.store(owner, apply(np.equal, self.item(np.arange(len(owner)), index), range(len(owner))), value)
        else:
            index = as_index(index)
            owner[index] = unwrapped(each(lambda new, old: g.select(reach, new, old), value, owner[index]))


def as_index(index: Any) -> Any:
    if isinstance(index, tuple):
        return tuple(map(as_index, index))
    return np.array(index.tolist()) if is_ours(index) else index


def _is_users(kind: type) -> bool:
    return not kind.__module__.startswith("pandas") and not from_library(sys.modules.get(kind.__module__))
