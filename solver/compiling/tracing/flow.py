"""Follow a function's branches and loops.

A branch on a symbol is taken both ways. The ways are followed in the order of the code, so that those which meet again
are merged before either goes on: the work grows with the length of the code, not with the number of its paths.
"""

import inspect
import types
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.core import ir

from ..fingerprint import from_library
from ..function import Refusal
from . import graph as g
from .graph import Graph
from .reading import MERGE, read
from .values import Selection

TURNS = 200  # of a `while` loop whose end depends on the arguments


class Raised(Exception):
    """Every way through a function ends in an exception."""


class Semantics(Protocol):
    graph: Graph

    def step(self, count: int) -> None: ...
    def own(self, value: Any) -> Any: ...
    def merge(self, condition: Any, a: Any, b: Any) -> Any: ...
    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any: ...
    def attribute(self, owner: Any, name: str) -> Any: ...
    def item(self, owner: Any, index: Any) -> Any: ...
    def store(self, owner: Any, index: Any, value: Any) -> None: ...
    def operate(self, operator: Any, *operands: Any) -> Any: ...
    def update(self, in_place: Any, operator: Any, left: Any, right: Any) -> Any: ...


class Way(NamedTuple):
    reach: Any  # the condition under which it is taken, once the function is called
    variables: dict[str, Any]


class Frame:
    """One call of a function. A generator runs to its end at once."""

    def __init__(self, semantics: Semantics, function: types.FunctionType, arguments: list[Any]) -> None:
        self.semantics, self.function, self.arguments = semantics, function, arguments
        self.code, self.graph = read(function.__code__), semantics.graph
        self.cells = {name: types.CellType() for name in function.__code__.co_cellvars}
        self.free = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        self.waiting: dict[tuple[float, int], Way] = {(0, -min(self.code.blocks)): Way(True, {})}
        self.returned: list[tuple[Any, Any]] = []
        self.yielded: list[tuple[Any, Any]] = []
        self.line, self.turns = function.__code__.co_firstlineno, 0

    def run(self) -> Any:
        outer = self.graph.reach
        try:
            while self.waiting:
                key = min(self.waiting)
                way = self.waiting.pop(key)
                self.reach = way.reach if self.waiting or self.returned else True
                self.variables, self.graph.reach = way.variables, g.both(outer, self.reach)
                try:
                    self._run_block(-key[1])
                except Raised:
                    self.graph.guards.append(g.both(outer, self.reach))
            return self._result()
        except Raised:
            raise
        except Exception as error:
            refusal = error if isinstance(error, Refusal) else Refusal("this line has no compiled form")
            if refusal.place is None and not from_library(self.function):
                refusal.place = self.function.__code__.co_filename, self.line
            raise refusal from error.__cause__ if refusal is error else error
        finally:
            self.graph.reach = outer

    def _result(self) -> Any:
        if not self.returned:
            raise Raised
        if self.function.__code__.co_flags & inspect.CO_GENERATOR:
            if all(reach is True for reach, _ in self.yielded):
                return iter([value for _, value in self.yielded])
            present, items = (np.array(column, dtype=object) for column in zip(*self.yielded, strict=True))
            return Selection(items, present)
        result = self.returned[-1][1]
        for reach, value in self.returned[-2::-1]:
            result = self.semantics.merge(reach, value, result)
        return result

    def _run_block(self, label: int) -> None:
        body = self.code.blocks[label].body
        self.semantics.step(len(body))
        for statement in body:
            self.line = statement.loc.line
            match statement:
                case ir.Assign():
                    self.variables[statement.target.name] = self._value(statement.value)
                case ir.SetItem():
                    self.semantics.store(*self._all([statement.target, statement.index, statement.value]))
                case ir.Jump():
                    self._go(label, statement.target, Way(self.reach, self.variables))
                case ir.Branch():
                    self._branch(label, statement)
                case ir.Return():
                    self._share_cells()
                    self.returned.append((self.reach, self.variables[statement.value.name]))
                case ir.Raise() | ir.StaticRaise():
                    raise Raised
                case ir.EnterWith() if isinstance(self.variables[statement.contextmanager.name], np.errstate):
                    pass
                case ir.PopBlock() | ir.Del():
                    pass
                case _:
                    raise Refusal("it changes an object, or enters a context")

    def _branch(self, label: int, branch: Any) -> None:
        condition = g.truth(self.variables[branch.cond.name])
        if isinstance(condition, bool):
            self._go(label, branch.truebr if condition else branch.falsebr, Way(self.reach, self.variables))
            return
        self._go(label, branch.truebr, Way(g.both(self.reach, condition), dict(self.variables)))
        self._go(label, branch.falsebr, Way(g.both(self.reach, g.negate(condition)), self.variables))

    def _go(self, source: int, target: int, way: Way) -> None:
        """A loop's next turn waits for all that is left of this one."""
        again = target in self.code.ends and target <= source
        if again and way.reach is not True and not any(self.code.blocks[target].find_exprs("iternext")):
            self.turns += 1
            if self.turns > TURNS:
                raise Refusal("the length of its loop depends on the arguments")
        key = (self.code.ends[target] + 0.5 if again else target, -target)
        if other := self.waiting.get(key):
            variables = other.variables | way.variables
            for name in sorted((self.code.live[target] | set(self.cells)) & set(way.variables) & set(other.variables)):
                variables[name] = self.semantics.merge(other.reach, other.variables[name], way.variables[name])
            way = Way(g.either(other.reach, way.reach), variables)
        self.waiting[key] = way

    def _all(self, variables: Any) -> list[Any]:
        return [self.variables[variable.name] for variable in variables]

    def _share_cells(self) -> None:
        for name in self.cells.keys() & self.variables.keys():
            self.cells[name].cell_contents = self.variables[name]

    def _value(self, value: Any) -> Any:
        match value:
            case ir.Var():
                return self.variables[value.name]
            case ir.Expr():
                return self._expression(value)
            case ir.Arg():
                return self.arguments[value.index]
            case ir.FreeVar():
                return self.free[value.name].cell_contents
            case ir.Global() if value.value is ir.UNDEFINED or value.name in self.function.__code__.co_names:
                scope = self.function.__globals__
                return scope[value.name] if value.value is ir.UNDEFINED else scope.get(value.name, value.value)
            case ir.Yield():
                self.yielded.append((self.reach, self.variables[value.value.name]))
                return None
        return value.value

    def _expression(self, e: Any) -> Any:
        semantics, variables = self.semantics, self.variables
        match e.op:
            case "call":
                if variables[e.func.name] is super and not e.args:
                    return super(self.free["__class__"].cell_contents, self.arguments[0])
                self._share_cells()
                args = [*self._all(e.args), *(variables[e.vararg.name] if e.vararg else ())]
                kwargs = {name: variables[variable.name] for name, variable in e.kws}
                kwargs |= variables[e.varkwarg.name] if e.varkwarg else {}
                return semantics.call(variables[e.func.name], *args, **kwargs)
            case "binop":
                return semantics.operate(e.fn, *self._all([e.lhs, e.rhs]))
            case "inplace_binop":
                return semantics.update(e.fn, e.immutable_fn, *self._all([e.lhs, e.rhs]))
            case "build_tuple":
                return tuple(self._all(e.items))
            case "build_list":
                return semantics.own(self._all(e.items))
            case "build_map":
                return semantics.own(dict(map(self._all, e.items)))
            case "build_set":
                return set(self._all(e.items))
            case "make_function":
                return semantics.own(self._closure(e))
            case "undef" | "null":
                return None
        value = variables[e.value.name]
        match e.op:
            case "getattr":
                return semantics.attribute(value, "update" if e.attr == MERGE else e.attr)
            case "getitem":
                return semantics.item(value, variables[e.index.name])
            case "static_getitem":
                return semantics.item(value, e.index)
            case "unary":
                return semantics.operate(e.fn, value)
            case "getiter":
                return semantics.call(iter, value)
            case "iternext":
                return _advance(value)
            case "pair_first" | "pair_second":
                return value[e.op == "pair_second"]
            case "exhaust_iter":
                return tuple(value)
            case "cast":
                return value
        raise Refusal(f"it has an expression that cannot be compiled: {e.op}")

    def _closure(self, e: Any) -> types.FunctionType:
        cells = tuple((self.free | self.cells)[name] for name in e.code.co_freevars)
        defaults = e.defaults
        if defaults is not None:
            defaults = tuple(self._all(defaults)) if isinstance(defaults, tuple) else self.variables[defaults.name]
        return types.FunctionType(e.code, self.function.__globals__, None, defaults, cells)


def _advance(iterator: Iterator[Any]) -> tuple[Any, bool]:
    for item in iterator:
        return item, True
    return None, False
