"""What calls and operators mean on symbols. Without symbols they mean what Python says."""

import functools
import inspect
import operator
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..fingerprint import from_library, python_function
from ..function import Refusal
from . import graph as g
from .access import Access, as_index
from .flow import Frame
from .graph import Graph, Symbol
from .reading import read
from .rules import curves, laws, matrices
from .rules.elementwise import apply, scalar_rule
from .values import RULES, Selection, as_numbers, as_objects, each, has_symbols, is_ours

_PAIRS = (
    "add:add sub:subtract mul:multiply truediv:divide floordiv:floor_divide mod:remainder pow:power matmul:matmul "
    "lt:less le:less_equal gt:greater ge:greater_equal eq:equal ne:not_equal neg:negative pos:positive invert:invert "
    "and_:bitwise_and or_:bitwise_or xor:bitwise_xor not_:logical_not abs:absolute"
)
_UFUNCS = {getattr(operator, a): getattr(np, b) for a, b in (pair.split(":") for pair in _PAIRS.split())}
_PASS_SYMBOLS = ("numpy", "builtins", "itertools", "functools", "operator")  # unchanged, or by their operators
_HAVE_EFFECTS = ("print", "open", "input", "setattr", "delattr", "exec", "eval", "id", "locals")
_READ_ONLY = ("get", "items", "keys", "values", "index", "count", "copy")  # methods of lists, dictionaries and sets


class Tracer(Access):
    """Without `loops`, it declines code that is written for numba: loops, and functions under numba's decorators."""

    def __init__(self, graph: Graph, loops: bool) -> None:
        super().__init__(graph)
        self.loops = loops

    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        for iterator in (a for a in args if isinstance(a, Iterator)):
            self._draw_on(iterator)
        if self._present:
            args, kwargs = tuple(map(self._whole, args)), {key: self._whole(a) for key, a in kwargs.items()}
        if isinstance(function, functools.partial):
            return self.call(function.func, *function.args, *args, **function.keywords | kwargs)
        if isinstance(function, types.BuiltinFunctionType) and function in _UFUNCS:
            return self.operate(function, *args)
        if isinstance(function, np.ufunc):
            return self._ufunc(function, *args, **kwargs)
        if function is not python_function(function) and not self.loops:
            raise Refusal("it is written for numba")
        function = python_function(function)
        if isinstance(function, type) and issubclass(function, BaseException):
            return function
        if isinstance(function, np.vectorize):
            return each(functools.partial(self.call, function.pyfunc, **kwargs), *args)
        if isinstance(function, functools._lru_cache_wrapper) and has_symbols((args, kwargs)):
            return self.call(function.__wrapped__, *args, **kwargs)
        owner = getattr(function, "__self__", None)
        if owner is not None and not isinstance(owner, types.ModuleType):
            return self._method(function, owner, args, kwargs)
        if isinstance(function, types.FunctionType) and not from_library(function):
            return self._follow(function, args, kwargs)
        if not isinstance(function, type) and not hasattr(function, "__name__"):
            return self.call(function.__call__, *args, **kwargs)
        return self._library(function, args, kwargs)

    def _follow(self, function: types.FunctionType, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        bound = inspect.signature(function, follow_wrapped=False).bind(*args, **kwargs)
        bound.apply_defaults()
        try:
            if read(function.__code__).has_loop and not self.loops:
                raise Refusal("it is written as a loop")
            return Frame(self, function, list(bound.arguments.values())).run()
        except Refusal:
            # Python itself can run it, unless it might meet a symbol, or change something in a branch not taken.
            ours = any(has_symbols(a) or is_ours(a) or isinstance(a, Iterator) for a in (*args, *kwargs.values()))
            if ours or id(function) in self._owned or self.graph.reach is not True:
                raise
            return self._known(function, args, kwargs)

    def _method(self, method: Any, owner: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        name = method.__name__
        if isinstance(owner, np.ndarray | np.generic) or type(owner).__module__.startswith("pandas"):
            return self._array_method(method, owner, args, kwargs)
        if isinstance(owner, list | dict | set) and not inspect.ismethod(method):
            made = self._owned.get(id(owner))
            if name == "append" and made and g.is_scalar(args[0]) and made[1] is not self.graph.reach:
                self._present.setdefault(id(owner), {})[len(owner)] = self.graph.reach
            elif name != "append" and id(owner) in self._present:
                raise Refusal("what its list holds depends on a branch")
            elif name == "sort":
                return self.store(owner, slice(None), self.call(sorted, owner, **kwargs))
            elif name not in _READ_ONLY:
                self._may_change(owner)
            return method(*args, **kwargs)
        if inspect.ismethod(method) and not from_library(method.__func__):
            return self.call(method.__func__, owner, *args, **kwargs)
        if not has_symbols((args, kwargs)):
            return self._known(method, args, kwargs)
        kinds = [kind.__name__ for kind in type(owner).__mro__ if kind.__module__.startswith("scipy")]
        if "rv_continuous_frozen" in kinds and name in laws.NAMES:
            return laws.evaluate(self.call, owner.dist, name, *args, *owner.args, **owner.kwds)
        if "rv_continuous" in kinds and name in laws.NAMES:
            return laws.evaluate(self.call, owner, name, *args, **kwargs)
        for kind in kinds:
            if (kind, name) in curves.METHODS:
                return curves.METHODS[kind, name](self.graph, owner, *args, **kwargs)
        if isinstance(owner, np.ufunc):
            return self._ufunc_method(owner, name, *args, **kwargs)
        if not inspect.ismethod(method):
            raise Refusal(f"{type(owner).__name__}.{name} has no compiled form")
        return self._in_library(method.__func__, f"{type(owner).__name__}.{name}", (owner, *args), kwargs)

    def _array_method(self, method: Any, owner: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        name = method.__name__
        if name in ("fill", "sort") and is_ours(owner):
            return self.store(owner, ..., args[0] if name == "fill" else self.call(np.sort, owner, *args, **kwargs))
        if name in ("put", "partition", "resize", "fill", "sort"):
            raise Refusal(f"it changes an array by {name}")
        if f"numpy.{name}" in RULES and (is_ours(owner) or has_symbols((args, kwargs))):
            return self.call(getattr(np, name), owner, *args, **kwargs)
        if is_ours(owner):  # NumPy's own method keeps a view a view
            return self.own(method(*map(as_index, args), **kwargs))
        return self._known(method, args, kwargs)

    def _ufunc(self, ufunc: np.ufunc, *args: Any, out: Any = None, **kwargs: Any) -> Any:
        args, out = args[: ufunc.nin], args[ufunc.nin] if args[ufunc.nin :] else out
        if not has_symbols((args, kwargs)):
            result = self._known(ufunc, args, kwargs)
        elif kwargs:
            raise Refusal(f"it gives {ufunc.__name__} the argument {next(iter(kwargs))}")
        else:
            result = matrices.matmul(*args) if ufunc.__name__ in ("matmul", "vecdot") else apply(ufunc, *args)
        if out is not None:
            self.store(out, ..., result)
        return result if out is None else out

    def _ufunc_method(self, ufunc: np.ufunc, name: str, *args: Any, **kwargs: Any) -> Any:
        operands = 2 if name == "outer" else 1
        method = getattr(np.frompyfunc(scalar_rule(ufunc), 2, 1), name)
        return method(*map(as_objects, args[:operands]), *args[operands:], **kwargs)

    def _library(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        home = getattr(function, "__module__", None) or ""
        package, name = home.partition(".")[0].lstrip("_"), function.__name__
        if package == "numba" or (package == "builtins" and name in _HAVE_EFFECTS):
            raise Refusal(f"it calls {name}" if package == "builtins" else "it catches exceptions, or uses numba")
        if function in (isinstance, hasattr, type):
            return function(np.float64() if type(args[0]) is Symbol else args[0], *args[1:])
        if function is next:
            return self._first(*args)
        if function is np.take and len(args) == 2 and not kwargs:
            return self.item(as_objects(args[0]).ravel(), args[1])
        if function is getattr:
            return self.attribute(*args[:2]) if hasattr(*args[:2]) else getattr(*args)
        if function is np.fill_diagonal:
            return self.store(args[0], np.diag_indices(min(args[0].shape)), args[1])
        if function is np.copyto:
            return self.store(args[0], ..., *args[1:], **kwargs)
        function = np.zeros if function is np.empty else function  # chance must not shape the graph
        lazy = any(isinstance(a, Iterator) or _is_function(a) for a in (*args, *kwargs.values()))
        if not (has_symbols((args, kwargs)) or (lazy and package in (*_PASS_SYMBOLS, "math"))):
            passes = package in ("builtins", "itertools")  # zip and enumerate must give our arrays' own rows
            return self.own(function(*args, **kwargs)) if passes else self._known(function, args, kwargs)
        args, kwargs = tuple(map(self._traced, args)), {key: self._traced(a) for key, a in kwargs.items()}
        rule = RULES.get(f"{package}.{name}")
        if rule or package in _PASS_SYMBOLS or isinstance(function, type):
            if "out" in kwargs:
                raise Refusal(f"it gives {name} the argument out")
            try:
                return self.own((rule or function)(*args, **kwargs))
            except Exception as error:
                raise Refusal(f"{name} has no compiled form for these arguments") from error
        if not isinstance(function, types.FunctionType):
            raise Refusal(f"{name} has no compiled form")
        return self._in_library(function, name, args, kwargs)

    def _traced(self, value: Any) -> Any:
        """A function that a library is to call, such as a key or the pieces of `np.piecewise`."""
        if type(value) is list and any(map(_is_function, value)):
            return list(map(self._traced, value))
        return functools.partial(self.call, value) if _is_function(value) else value

    def _first(self, items: Any, *default: Any) -> Any:
        if not isinstance(items, Selection):
            return next(items, *default)
        if not default:
            self.graph.guards.append(g.both(self.graph.reach, g.negate(RULES["numpy.any"](items.present))))
        return RULES["numpy.select"](items.present, items.items, *default)

    def _in_library(self, function: Any, name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """A library's function may be plain arithmetic. If it is not, its inner workings would explain nothing."""
        try:
            return self._follow(function, args, kwargs)
        except Refusal as error:
            raise Refusal(f"{name} has no compiled form") from error

    def _known(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if has_symbols((args, kwargs)):
            raise Refusal(f"{function.__name__} has no compiled form")
        result = function(*as_numbers(args), **{key: as_numbers(value) for key, value in kwargs.items()})
        return self.own(result) if isinstance(result, np.ndarray) else result

    def operate(self, operation: Any, *operands: Any) -> Any:
        operands = tuple(map(self._whole, operands))
        if operation is operator.contains and has_symbols(operands):
            return RULES["numpy.any"](apply(np.equal, list(operands[0]), operands[1]))
        ours = any(isinstance(a, Symbol | Selection) or is_ours(a) for a in operands)
        numpys = any(isinstance(a, np.ndarray | np.generic) for a in operands)
        if operation in _UFUNCS and (ours or (numpys and has_symbols(operands))):
            return self._ufunc(_UFUNCS[operation], *operands)
        return self.own(operation(*operands))

    def update(self, in_place: Any, operation: Any, left: Any, right: Any) -> Any:
        if isinstance(left, np.ndarray):
            self.store(left, ..., self.operate(operation, left, right))
            return left
        if isinstance(self._whole(left), list | dict | set):
            right = self._whole(right)
            self._may_change(left)
            return in_place(left, right)
        return self.operate(operation, left, right)


def _is_function(value: Any) -> bool:
    return inspect.isroutine(value) or isinstance(value, np.ufunc | functools.partial)
