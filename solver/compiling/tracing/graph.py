"""Symbols, and the arithmetic of single numbers. A *scalar* is a symbol or a known number."""

import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ..function import Refusal

NUMBERS = (int, float, np.integer, np.floating, np.bool_)
_TESTS = {"lt", "le", "eq", "ne", "and", "or", "not"}


class Graph:
    """Equal operations share one symbol. Both sides of a branch are followed, and `reach` says when this one counts.

    `guards` are the conditions under which Python would raise an exception.
    """

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.reach: Any = True
        self.guards: list[Any] = []
        self._symbols: dict[tuple[Any, ...], Symbol] = {}

    def __len__(self) -> int:
        return len(self._symbols)

    def add(self, op: str, *inputs: Any) -> "Symbol":
        """An input is a scalar, a name, or the bytes of a table of floats."""
        key = (op, *[(item.serial,) if type(item) is Symbol else item for item in inputs])
        if key not in self._symbols:
            if len(self) >= self.limit:
                raise Refusal(f"it takes more than {self.limit:,} operations")
            self._symbols[key] = Symbol(self, op, inputs, len(self))
        return self._symbols[key]


class Symbol:
    """A float or a truth value that is known only when the function is called.

    Its operators serve NumPy's own loops over arrays of objects.
    """

    __slots__ = ("boolean", "graph", "inputs", "op", "serial")
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, graph: Graph, op: str, inputs: tuple[Any, ...], serial: int) -> None:
        self.graph, self.op, self.inputs, self.serial, self.boolean = graph, op, inputs, serial, op in _TESTS

    def _unknown(self, *_: Any) -> NoReturn:
        raise Refusal("it needs a value that is known only when the function is called")

    __bool__ = __float__ = __int__ = __index__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _unknown

    def __neg__(self) -> Any:
        return negative(self)

    def conjugate(self) -> "Symbol":
        return self


def is_scalar(value: Any) -> bool:
    return isinstance(value, (Symbol, *NUMBERS))


def is_boolean(value: Any) -> bool:
    return value.boolean if type(value) is Symbol else isinstance(value, bool | np.bool_)


def node(op: str, *inputs: Any) -> Symbol:
    """At least one input is a symbol."""
    return next(item for item in inputs if type(item) is Symbol).graph.add(op, *inputs)


def real(a: Any) -> Any:
    if type(a) is Symbol:
        return node("real", a) if a.boolean else a
    if not isinstance(a, NUMBERS):
        raise Refusal(f"it computes with a {type(a).__name__}")
    return float(a)


def truth(a: Any) -> Any:
    if type(a) is not Symbol:
        return bool(a)
    return a if a.boolean else node("ne", a, 0.0)


def _known(a: Any, value: float) -> bool:
    return type(a) is float and a == value


def _binary(op: str, known: Callable[..., Any]) -> Callable[[Any, Any], Any]:
    def apply(a: Any, b: Any) -> Any:
        a, b = real(a), real(b)
        return known(np.float64(a), b).item() if type(a) is type(b) is float else node(op, a, b)

    return apply


_add, _multiply, _power = _binary("add", operator.add), _binary("mul", operator.mul), _binary("pow", operator.pow)
subtract, divide, fmod = _binary("sub", operator.sub), _binary("div", operator.truediv), _binary("rem", np.fmod)
less, less_equal = _binary("lt", operator.lt), _binary("le", operator.le)
equal, not_equal = _binary("eq", operator.eq), _binary("ne", operator.ne)


def add(a: Any, b: Any) -> Any:
    a, b = real(a), real(b)
    return b if _known(a, 0) else a if _known(b, 0) else _add(a, b)


def multiply(a: Any, b: Any) -> Any:
    """A known 0 absorbs any symbol, so that a sparse or diagonal matrix costs only its entries."""
    a, b = real(a), real(b)
    for symbol, factor in ((a, b), (b, a)):
        if type(symbol) is Symbol and (_known(factor, 0) or _known(factor, 1)):
            return symbol if factor else 0.0
    return _multiply(a, b)


def negative(a: Any) -> Any:
    return node("neg", real(a)) if type(a) is Symbol else -real(a)


def power(a: Any, b: Any) -> Any:
    a, b = real(a), real(b)
    if type(a) is Symbol and type(b) is float:
        if b == 0.5:
            return node("call", "llvm.sqrt.f64", a)
        if b.is_integer() and abs(b) <= 16:
            half = power(a, abs(b) // 2) if abs(b) > 1 else 1.0
            whole = multiply(multiply(half, half), a if b % 2 else 1.0)
            return divide(1.0, whole) if b < 0 else whole
    return _power(a, b)


def both(a: Any, b: Any) -> Any:
    a, b = truth(a), truth(b)
    if a is False or b is False:
        return False
    return b if a is True else a if b is True else node("and", a, b)


def either(a: Any, b: Any) -> Any:
    a, b = truth(a), truth(b)
    if a is True or b is True:
        return True
    return b if a is False else a if b is False else node("or", a, b)


def negate(a: Any) -> Any:
    return node("not", truth(a)) if type(a) is Symbol else not a


def _extends(a: Any, b: Any) -> bool:
    return type(a) is type(b) is Symbol and a.op == "add" and a.inputs[0] is b


def select(condition: Any, a: Any, b: Any) -> Any:
    condition = truth(condition)
    if type(condition) is bool or a is b:
        return b if condition is False else a
    if is_boolean(a) and is_boolean(b):
        return either(both(condition, a), both(negate(condition), b))
    # `if c: total += v` is a term of a sum like any other.
    if _extends(a, b):
        return add(b, select(condition, a.inputs[1], 0.0))
    if _extends(b, a):
        return add(a, select(condition, 0.0, b.inputs[1]))
    return node("select", condition, real(a), real(b))


def _give_operators(**rules: Callable[[Any, Any], Any]) -> None:
    for name, rule in rules.items():
        setattr(Symbol, f"__{name}__", lambda a, b, rule=rule: rule(a, b) if is_scalar(b) else NotImplemented)
        setattr(Symbol, f"__r{name}__", lambda a, b, rule=rule: rule(b, a) if is_scalar(b) else NotImplemented)


_give_operators(add=add, sub=subtract, mul=multiply, truediv=divide, pow=power)
