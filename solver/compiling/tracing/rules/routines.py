"""The few loops that a graph calls rather than spells out. Each reads a table and a vector, and writes a vector."""

import functools
from typing import Any

import numpy as np
from numba import types

from ...jit import kernel
from ..graph import Symbol, node, real

_VECTOR = types.CPointer(types.float64)
_SIGNATURE = types.float64(_VECTOR, _VECTOR, _VECTOR, types.intp, types.intp, types.intp)
_BARE: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True}


def _run(routine: Any, table: np.ndarray, given: Any, count: int) -> np.ndarray:
    call = node("routine", _address(routine), np.ascontiguousarray(table, float).tobytes(), count, *map(real, given))
    return np.array([node("result", call, k) for k in range(count)], dtype=object)


@functools.cache
def _address(routine: Any) -> int:
    routine.compile(_SIGNATURE)
    result = routine.overloads[_SIGNATURE.args]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def product(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return _run(_product, matrix, vector, len(matrix))


def in_order(vector: np.ndarray) -> np.ndarray:
    return _run(_sort, np.empty(0), vector, len(vector))


def count_up_to(knots: np.ndarray, value: Symbol) -> Symbol:
    """How many of the rising knots are at or below the value."""
    return _run(_search, knots, [value], 1)[0]


@kernel(**_BARE)
def _product(table: Any, given: Any, out: Any, size: int, n: int, count: int) -> float:
    for i in range(count):
        total = 0.0
        for j in range(n):
            total += table[i * n + j] * given[j]
        out[i] = total
    return 0.0


@kernel(**_BARE)
def _sort(table: Any, given: Any, out: Any, size: int, n: int, count: int) -> float:
    """Each item goes to its rank. Counting has no branch to mispredict, and wins up to some hundreds of items."""
    for i in range(n):
        out[i] = np.nan
    for i in range(n):
        rank, item = 0, given[i]
        for j in range(n):
            rank += (given[j] < item) | ((given[j] == item) & (j < i))
        if item == item:
            out[rank] = item
    return 0.0


@kernel(**_BARE)
def _search(table: Any, given: Any, out: Any, size: int, n: int, count: int) -> float:
    low, high = 0, size
    while low < high:
        middle = (low + high) >> 1
        if table[middle] <= given[0]:
            low = middle + 1
        else:
            high = middle
    out[0] = low
    return 0.0
