"""A graph as LLVM's text. Its numbers and addresses are read from `p`, so a sweep over them gives one text."""

import functools
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .graph import Symbol, real
from .rolling import ASSOCIATIVE, Batch, Loop, Roller, Turn

_FLAGS = "reassoc contract nsz"  # as in jit.OPTIONS
_PURE = "nounwind willreturn memory(none)"
_FORMS = {
    **{op: f"f{op} {_FLAGS} double {{}}, {{}}" for op in ("add", "sub", "mul", "div", "rem")},
    **{op: f"fcmp o{op} double {{}}, {{}}" for op in ("lt", "le", "eq")},
    "ne": "fcmp une double {}, {}",
    "max": "call nsz double @llvm.maximum.f64(double {}, double {})",
    "min": "call nsz double @llvm.minimum.f64(double {}, double {})",
    "pow": "call double @llvm.pow.f64(double {}, double {})",
    "neg": "fneg double {}",
    "single": "fptrunc double {} to float",
    "double": "fpext float {} to double",
    "real": "uitofp i1 {} to double",
    "and": "and i1 {}, {}",
    "or": "or i1 {}, {}",
    "not": "xor i1 {}, true",
    "select": "select i1 {}, double {}, double {}",
}
_NEUTRAL = {"add": 0.0, "mul": 1.0, "max": -np.inf, "min": np.inf, "and": True, "or": False}
_LITERALS = (0.0, 1.0, -1.0, 2.0, 0.5, np.inf, -np.inf)
_DEAR = ("call", "special", "pow")  # a loop keeps these, for a later loop that needs them too


class Body:
    """The lines that compute `results`, the functions that they declare, and what `p` holds after its first slots.

    Where `guard` holds they jump to the label `python`.
    """

    def __init__(self, results: Sequence[Any], guard: Any, destination: str, reserved: int) -> None:
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self.constants = bytearray(8 * reserved)
        self._room: list[str] = []
        self._slots: dict[bytes, int] = {}
        self._names: dict[int, str] = {}  # by the id of a symbol or a turn
        self._kept: dict[Any, str] = {}
        self._batches: dict[int, Batch] = {}
        roots = [guard, *map(real, results)]
        self._roller = Roller(list(_in_order(roots, lambda symbol: symbol.inputs)), roots)
        batch = self._roller.batch(roots[1:])
        for symbol in _in_order([guard, *batch.needs], self._needs):
            self._names[id(symbol)] = self._define(symbol)
        self.lines += [f"br i1 {self._name(guard)}, label %python, label %done", "done:"]
        self._store(batch, destination)
        self.lines[:0] = self._room

    def _needs(self, symbol: Symbol) -> Sequence[Any]:
        if symbol.op != "routine" and symbol.op not in ASSOCIATIVE:
            return symbol.inputs
        scalars = symbol.inputs[3:] if symbol.op == "routine" else self._roller.terms(symbol)
        self._batches[symbol.serial] = self._roller.batch(scalars)
        return self._batches[symbol.serial].needs

    def _line(self, text: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {text}")
        return name

    def _reserve(self, count: int = 1) -> str:
        name = f"%room{len(self._room)}"
        self._room.append(f"{name} = alloca [{count} x double]")
        return name

    def _constant(self, value: float | int | bytes) -> str:
        """A pointer to it."""
        data = value if isinstance(value, bytes) else struct.pack("d" if isinstance(value, float) else "Q", value)
        if data not in self._slots:
            self._slots[data] = len(self.constants) // 8
            self.constants += data
        return self._at("%p", self._slots[data])

    def _at(self, pointer: str, index: int | str) -> str:
        return self._line(f"getelementptr inbounds double, ptr {pointer}, i64 {index}")

    def _load(self, pointer: str, index: int | str) -> str:
        return self._line(f"load double, ptr {self._at(pointer, index)}")

    def _name(self, value: Any) -> str:
        """That of a scalar, or of the pointer to a vector, a table or a function."""
        match value:
            case Symbol() | Turn():
                return self._names[id(value)]
            case bool():
                return str(value).lower()
            case str():
                return f"%{value}"
            case bytes():
                return self._constant(value)
            case float() if value in _LITERALS:
                return f"0x{struct.pack('>d', value).hex()}"
        return self._line(f"load {'double' if isinstance(value, float) else 'ptr'}, ptr {self._constant(value)}")

    def _floats(self, values: Sequence[Any]) -> str:
        return ", ".join(f"double {self._name(value)}" for value in values)

    def _define(self, value: Symbol | Turn) -> str:
        first, *others = value.inputs
        match value.op:
            case "argument" | "result":
                return self._load(self._name(first), others[0]) if others else self._name(first)
            case "call":
                self.declarations.add(f"declare double @{first}({', '.join(['double'] * len(others))}) {_PURE}")
                return self._line(f"call double @{first}({self._floats(others)})")
            case "special":
                return self._line(f"call double {self._name(first)}({self._floats(others)}, i32 0) {_PURE}")
            case "look_up":
                return self._look_up(first, others[0])
            case "routine" if isinstance(value, Symbol):
                return self._routine(self._batches[value.serial], *value.inputs)
            case op if op in ASSOCIATIVE and isinstance(value, Symbol):
                return self._reduce(op, self._batches[value.serial])
        return self._line(_FORMS[value.op].format(*map(self._name, value.inputs)))

    def _look_up(self, table: bytes, index: Any) -> str:
        """Whatever the index is, NaN included, it is brought into the table."""
        whole = self._line(f"freeze i64 {self._line(f'fptosi double {self._name(index)} to i64')}")
        inside = self._line(f"call i64 @llvm.umin.i64(i64 {whole}, i64 {len(table) // 8 - 1})")
        return self._load(self._name(table), inside)

    def _routine(self, given: Batch, address: int, table: bytes, count: int, *scalars: Any) -> str:
        vector, out = self._reserve(len(scalars)), self._reserve(count)
        self._store(given, vector)
        pointers = f"ptr %result, ptr %error, ptr {self._name(table)}, ptr {vector}, ptr {out}"
        self._line(
            f"call i32 {self._name(address)}({pointers}, i64 {len(table) // 8}, i64 {len(scalars)}, i64 {count})"
        )
        return out

    def _reduce(self, op: str, batch: Batch) -> str:
        kind, parts = "i1" if op in ("and", "or") else "double", [self._name(scalar) for _, scalar in batch.rest]
        for loop in batch.loops:
            total = self._reserve()
            self.lines.append(f"store {kind} {self._name(_NEUTRAL[op])}, ptr {total}")
            for _ in self._turns(loop):
                more = self._line(_FORMS[op].format(self._line(f"load {kind}, ptr {total}"), self._name(loop.value)))
                self.lines.append(f"store {kind} {more}, ptr {total}")
            parts.append(self._line(f"load {kind}, ptr {total}"))
        return functools.reduce(lambda a, b: self._line(_FORMS[op].format(a, b)), parts)

    def _store(self, batch: Batch, vector: str) -> None:
        for loop in batch.loops:
            for turn in self._turns(loop):
                place = self._at(vector, self._place(loop.places, turn))
                self.lines.append(f"store double {self._name(loop.value)}, ptr {place}")
        for k, scalar in batch.rest:
            self.lines.append(f"store double {self._name(scalar)}, ptr {self._at(vector, k)}")

    def _turns(self, loop: Loop) -> Iterator[str]:
        """Write the loop around the lines that the caller adds. Yields the name of its counter, once."""
        counter, label, count = self._reserve(), f"loop{len(self.lines)}", len(loop.places)
        self.lines += [f"store i64 0, ptr {counter}", f"br label %{label}", f"{label}:"]
        turn = self._line(f"load i64, ptr {counter}")
        for value in loop.body.values():
            if value.op == "item":
                name = self._load(self._name(value.inputs[0]), self._place(value.inputs[1], turn))
            elif value.key in self._kept:
                name = self._load(self._kept[value.key], turn)
            else:
                name = self._define(value)
                if value.op in _DEAR:
                    self._kept[value.key] = self._reserve(count)
                    self.lines.append(f"store double {name}, ptr {self._at(self._kept[value.key], turn)}")
            self._names[id(value)] = name
        yield turn
        following = self._line(f"add nuw nsw i64 {turn}, 1")
        more = self._line(f"icmp slt i64 {following}, {count}")
        self.lines += [f"store i64 {following}, ptr {counter}", f"br i1 {more}, label %{label}, label %after{label}"]
        self.lines.append(f"after{label}:")

    def _place(self, places: Sequence[int], turn: str) -> str:
        strides = np.diff(places)
        if np.all(strides == strides[0]):
            return self._line(f"add nsw i64 {self._line(f'mul nsw i64 {turn}, {strides[0]}')}, {places[0]}")
        return self._line(f"load i64, ptr {self._at(self._name(np.array(places, np.int64).tobytes()), turn)}")


def _in_order(roots: list[Any], needs: Callable[[Symbol], Sequence[Any]]) -> Iterator[Symbol]:
    """The symbols that the roots need, each just before its first use, so that few wait in registers."""
    seen: set[int] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        symbol, ready = stack.pop()
        if ready:
            yield symbol
        elif type(symbol) is Symbol and symbol.serial not in seen:
            seen.add(symbol.serial)
            stack += [(symbol, True), *((item, False) for item in reversed(needs(symbol)))]
