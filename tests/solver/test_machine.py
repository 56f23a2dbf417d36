"""Records, and parts that compile when they are first run."""

from typing import NamedTuple

import numpy as np
import pytest
from numba.core.errors import TypingError

from sparse_bsde.solver.machine.parts import entry, part
from sparse_bsde.solver.machine.records import record


@record
class Inner(NamedTuple):
    flag: bool
    values: np.ndarray


@record
class Outer(NamedTuple):
    size: float
    inner: Inner


@part
def total(inner: Inner, size: float) -> float:
    return size * inner.values[1, 2]


@part
def faulty(inner: Inner) -> float:
    return inner.missing


@entry
def either(outer):
    return faulty(outer.inner) if outer.inner.flag else total(outer.inner, outer.size)


def test_a_part_is_compiled_only_if_it_runs_and_the_compilers_errors_reach_python():
    values = np.arange(6.0).reshape(2, 3)
    assert either(Outer(2.0, Inner(False, values))) == 10.0
    with pytest.raises(TypingError, match="missing"):
        either(Outer(2.0, Inner(True, values)))
