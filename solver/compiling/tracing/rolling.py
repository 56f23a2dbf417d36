"""Find the loops in a graph again: many terms of a sum, or entries of a vector, that are computed alike."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .graph import Symbol

SHORTEST = 12  # turns. Fewer are as fast spelt out.
DEEPEST = 200  # operations within operations, which are matched by recursion
ASSOCIATIVE = ("add", "mul", "max", "min", "and", "or")


class Turn:
    """A value that changes from turn to turn. `key` is the same wherever it stands for the same symbols.

    An "item" reads a vector, a table or a routine's result at the turn's place. Any other operation is a symbol's.
    """

    def __init__(self, key: Any, op: str, *inputs: Any) -> None:
        self.key, self.op, self.inputs = key, op, inputs


class Loop:
    """`value` is each of the scalars in turn. It takes `body`, in that order, and `needs` from before the loop."""

    def __init__(self, scalars: list[Any], places: list[int]) -> None:
        self.places = places
        self.needs: list[Symbol] = []
        self.body: dict[Any, Turn] = {}
        self.value = self._match(scalars)

    def _match(self, column: Sequence[Any]) -> Any:
        first = column[0]
        if type(first) is not Symbol:
            if type(first) is not float or len(set(column)) == 1:
                return first
            table = np.array(column).tobytes()
            return self.body.setdefault(table, Turn(table, "item", table, range(len(column))))
        key = tuple(symbol.serial for symbol in column)
        if len(set(key)) == 1:
            self.needs.append(first)
            return first
        if key not in self.body:
            inputs = list(zip(*(symbol.inputs for symbol in column), strict=True))
            if first.op in ("argument", "result"):
                self.body[key] = Turn(key, "item", self._match(inputs[0]), inputs[1])
            else:
                self.body[key] = Turn(key, first.op, *map(self._match, inputs))
        return self.body[key]


class Batch(NamedTuple):
    """Scalars, as loops and those left over, each with its place among them."""

    loops: list[Loop]
    rest: list[tuple[int, Any]]

    @property
    def needs(self) -> list[Any]:
        return [*(need for loop in self.loops for need in loop.needs), *(scalar for _, scalar in self.rest)]


class Roller:
    def __init__(self, symbols: list[Symbol], roots: list[Any]) -> None:
        """`symbols` are all that the roots need, each after its inputs."""
        inputs = [*roots, *(item for symbol in symbols for item in symbol.inputs)]
        self._uses = Counter(item.serial for item in inputs if type(item) is Symbol)
        self._forms: dict[int, int] = {}  # equal for symbols that differ only in their numbers and indices
        depths: dict[int, int] = {}
        known: dict[Any, int] = {}
        for symbol in symbols:
            depth = depths[symbol.serial] = 1 + max(depths[i.serial] if type(i) is Symbol else 0 for i in symbol.inputs)
            if symbol.op == "routine" or depth > DEEPEST:
                form: Any = symbol.serial
            elif symbol.op in ("argument", "result"):
                form, depths[symbol.serial] = (symbol.op, self._form(symbol.inputs[0])), 0
            else:
                form = symbol.op, *map(self._form, symbol.inputs)
            self._forms[symbol.serial] = known.setdefault(form, len(known))

    def _form(self, item: Any) -> Any:
        return (self._forms[item.serial],) if type(item) is Symbol else float if type(item) is float else item

    def batch(self, scalars: Sequence[Any]) -> Batch:
        groups = defaultdict(list)
        for place, scalar in enumerate(scalars):
            groups[self._form(scalar)].append(place)
        loops = [Loop([scalars[k] for k in group], group) for group in groups.values() if len(group) >= SHORTEST]
        return Batch(loops, [(k, scalars[k]) for group in groups.values() if len(group) < SHORTEST for k in group])

    def terms(self, symbol: Symbol) -> list[Any]:
        """Those of a sum or the like, with the brackets taken away from the parts that nothing else uses."""
        terms, stack = [], list(symbol.inputs)[::-1]
        while stack:
            item = stack.pop()
            if type(item) is Symbol and item.op == symbol.op and self._uses[item.serial] == 1:
                stack += item.inputs[::-1]
            else:
                terms.append(item)
        return terms
