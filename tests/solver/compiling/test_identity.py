"""An edit to anything that a function reaches gives other values and another outline. Nothing else does."""

import abc
import dataclasses
import enum
import functools
import types
from typing import NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, stats
from support.compiled import Compiled

from sparse_bsde.solver import Brownian, Problem
from sparse_bsde.solver.equation.outline import Outline

FAR = np.array([100.0])  # no trial goes there, so only the form of a function can tell the edit


@dataclasses.dataclass(slots=True)
class Slotted:
    value: float


def in_a_method(value):
    class Base:
        def get(self):
            return value

    class Derived(Base):
        @property
        def value(self):
            return self.get()

    return Derived(), lambda held: held.value


def in_a_class(value):
    class Constants:
        rate = value

    return Constants, lambda held: held.rate


def in_a_named_tuple(value):
    class Pair(NamedTuple):
        scale: float

        def get(self):
            return self.scale * value

    return Pair(1.0), lambda held: held.get()


@dataclasses.dataclass
class Lazy:
    value: float

    @functools.cached_property
    def rate(self):
        return self.value


def in_a_default(value):
    @dataclasses.dataclass(frozen=True, slots=True)
    class Terms(abc.ABC):  # noqa: B024
        rate: float = value
        dates: list = dataclasses.field(default_factory=list)

    return Terms, lambda held: held().rate


HOLDERS = {
    "slots": lambda v: (Slotted(v), lambda held: held.value),
    "nested": lambda v: (types.SimpleNamespace(a={1: [Slotted(v)]}), lambda held: held.a[1][0].value),
    "dictionary of arrays": lambda v: ({"w": np.array([0, v])}, lambda held: held["w"][1]),
    "series": lambda v: (pd.Series({"r": v, "name": "x"}), lambda held: held["r"]),
    "labels": lambda v: (pd.Series([3.0, 4.0], list("ab" if v == 3 else "ba")), lambda held: held["a"]),
    "frame": lambda v: (pd.DataFrame({"r": [v]}), lambda held: held.r[0]),
    "enum": lambda v: (enum.Enum("Kind", {"A": v}).A, lambda held: held.value),
    "spline": lambda v: (interpolate.CubicSpline([0, 1, 2], [0, v, 0]), lambda held: held(1.0)),
    "interp1d": lambda v: (interpolate.interp1d([0, 1], [0, v]), lambda held: held(1.0)),
    "distribution": lambda v: (stats.norm(v), lambda held: held.ppf(0.5)),
    "method": in_a_method,
    "class": in_a_class,
    "named tuple": in_a_named_tuple,
    "cached property": lambda v: (Lazy(v), lambda held: held.rate),
    "default": in_a_default,
}


def holding(name, value):
    held, read = HOLDERS[name](value)
    return Problem(Brownian(1), None, lambda x: read(held) * (x[0] > 99), 1)


@pytest.mark.parametrize("name", HOLDERS)
def test_an_edit_is_seen(name):
    first, again, edited = (holding(name, value) for value in (3.0, 3.0, 4.0))
    outline = Outline.of(first)
    assert outline == Outline.of(again) and outline.differences(Outline.of(edited))
    assert [Compiled(problem, "terminal")(0.0, FAR, 0.0, FAR) for problem in (first, edited)] == pytest.approx([3, 4])
    assert Outline.of(first) == outline


@pytest.mark.parametrize("name", [name for name in HOLDERS if name != "cached property"])  # its lock cannot be sent
def test_a_copy_in_another_process_is_the_same(name, monkeypatch):
    problem = holding(name, 3.0)
    outline, sent = Outline.of(problem), cloudpickle.dumps(problem)
    monkeypatch.setattr(cloudpickle.cloudpickle, "_DYNAMIC_CLASS_TRACKER_BY_ID", {})  # or it would reuse our classes
    assert not outline.differences(Outline.of(cloudpickle.loads(sent)))


def test_a_field_that_is_set_between_two_solves_is_read_again():
    held = Slotted(3.0)
    problem = Problem(Brownian(1), None, lambda x: held.value * x[0], 1)
    before = Compiled(problem, "terminal")
    held.value = 4.0
    assert (before(0.0, FAR, 0.0, FAR), Compiled(problem, "terminal")(0.0, FAR, 0.0, FAR)) == (300, 400)
