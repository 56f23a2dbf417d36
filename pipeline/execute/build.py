"""From a resolved config to the solver's objects. A method or a basis is the solver's class of that name."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

from sparse_bsde import solver
from sparse_bsde.solver import InputError, Problem, Rate, Rates, catalogue
from sparse_bsde.solver.method import Method

from ..console import suggest
from .source import Program, split_source

_signature = functools.lru_cache(inspect.signature)


def takes_basis(method: Any) -> bool:
    return any(field.name == "basis" for field in dataclasses.fields(_solver_class("method", method)))


def build_method(config: dict[str, Any]) -> Method:
    values = dict(config["method"])
    kind = _solver_class("method", values.pop("name", None))
    if config["basis"]:
        basis = dict(config["basis"])
        values["basis"] = _construct(_solver_class("basis", basis.pop("name", None)), "basis", basis)
    if isinstance(values.get("rates"), list):
        values["rates"] = [_rates(f"method.rates.{i}", item) for i, item in enumerate(values["rates"])]
    elif "rates" in values:
        values["rates"] = _rates("method.rates", values["rates"])
    return _construct(kind, "method", values)


def build_problem(section: dict[str, Any], program: Program | None) -> Problem:
    if program:
        name = split_source(section["source"])[1]
        make = getattr(program.module, name, None)
        if not callable(make):
            functions = [key for key, value in vars(program.module).items() if inspect.isfunction(value)]
            raise InputError(f"{program.path} has no function {name}. {suggest(name, functions)}")
    else:
        name, make = "make", _catalogue_module(section["name"]).make
    _check_keywords(make, "problem", constants(section))
    with program.active() if program else contextlib.nullcontext():
        problem = make(**constants(section))
    if not isinstance(problem, Problem):
        raise InputError(f"{section['source']} returned {problem!r:.40}. {name}() must return a Problem.")
    return problem


def known_answer(section: dict[str, Any], program: Program | None, name: str) -> Callable[..., Any] | None:
    """The problem's `reference` or `exact`, if it has one. In a user's file they go with `make`."""
    if program and split_source(section["source"])[1] != "make":
        return None
    function = getattr(program.module if program else _catalogue_module(section["name"]), name, None)
    if not callable(function):
        return None

    def call(*arguments: Any) -> Any:
        with program.active() if program else contextlib.nullcontext():
            return function(*arguments, **constants(section))

    return call


def constants(section: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in section.items() if key not in ("name", "source")}


def _catalogue_module(name: str) -> Any:
    if name not in catalogue.NAMES:
        raise InputError(
            f"problem.name={name} is not a shipped problem. {suggest(name, catalogue.NAMES)} "
            "An equation of your own needs problem.source."
        )
    return getattr(catalogue, name)


def _solver_class(group: str, name: Any) -> Any:
    kind = getattr(solver, str(name).capitalize(), None)
    if not dataclasses.is_dataclass(kind) or not hasattr(kind, "estimate" if group == "method" else "level"):
        shipped = "direct" if group == "method" else "hat"
        raise InputError(
            f"{group}.name={name} is not a {group} of the solver. "
            f"Start the file from a shipped one, with a line such as `defaults: [{shipped}]`."
        )
    return kind


def _rates(key: str, values: Any) -> Rates:
    parts = _mapping(key, values)
    _check_keywords(Rates, key, parts)
    return Rates(**{n: _construct(Rate, f"{key}.{n}", _mapping(f"{key}.{n}", v)) for n, v in parts.items()})


def _mapping(key: str, values: Any) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise InputError(f"{key}={values!s:.60} must be a mapping. See `sparse-bsde run method=direct --cfg job`.")
    return values


def _construct(kind: Any, key: str, values: dict[str, Any]) -> Any:
    _check_keywords(kind, key, values)
    try:
        return kind(**values)
    except InputError as error:
        names_a_key = str(error).partition("=")[0] in values
        raise InputError(f"{key}.{error}" if names_a_key else str(error)) from None


def _check_keywords(function: Callable[..., Any], prefix: str, given: Iterable[str]) -> None:
    parameters = _signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        for key in given:
            if all(p.name != key for p in named):
                hint = suggest(key, [p.name for p in named]) or "It takes none."
                owner = getattr(function, "__name__", "the function")
                raise InputError(f"{prefix}.{key} is not a keyword of {owner}(). {hint}")
    for p in named:
        if p.default is p.empty and p.name not in given:
            raise InputError(f"{prefix}.{p.name} has no default. Give it: +{prefix}.{p.name}=VALUE.")
