"""From a resolved config to the solver's objects. A method is found in the solver's list, and a basis is its class."""

import contextlib
import dataclasses
import functools
import inspect
import re
from collections.abc import Callable, Iterable
from typing import Any

from sparse_bsde import solver
from sparse_bsde.solver import InputError, Problem, Rate, Rates, catalogue
from sparse_bsde.solver.equation.outline import Outline
from sparse_bsde.solver.method import METHODS, Listing, Method

from ..console import suggest
from .program import Program, load
from .source import split_source
from .spec import Configuration

_signature = functools.lru_cache(inspect.signature)
_ALMOST_A_NUMBER = re.compile(r"\W*\d[\d\W]*")  # 100,5 or 5% or 1 000


def listing(method: Any) -> Listing:
    if str(method).lower() not in METHODS:
        raise _not_the_solvers("method", method, "direct")
    return METHODS[str(method).lower()]


def takes_basis(method: Any) -> bool:
    return any(field.name == "basis" for field in dataclasses.fields(listing(method).settings))


def build_method(config: dict[str, Any]) -> Method:
    values = dict(config["method"])
    listed = listing(name := values.pop("name", None))
    for key in values.keys() & listed.fixed.keys():
        raise InputError(f"method.{key} cannot be set: method={name} stands for {key}={listed.fixed[key]}.")
    if config["basis"]:
        basis = dict(config["basis"])
        values["basis"] = _construct(_basis_class(basis.pop("name", None)), "basis", basis)
    if isinstance(values.get("rates"), list):
        values["rates"] = [_rates(f"method.rates.{i}", item) for i, item in enumerate(values["rates"])]
    elif "rates" in values:
        values["rates"] = _rates("method.rates", values["rates"])
    return _construct(listed.settings, "method", values | listed.fixed)


def build_problem(section: dict[str, Any], program: Program | None) -> Problem:
    keywords = constants(section)
    if program is None:
        make = _catalogue_module(section["name"]).make
        _check_keywords(make, "problem", keywords)
        return make(**keywords)
    name, make = split_source(section["source"])[1], _users_function(section, program)
    _check_keywords(make, "problem", keywords)
    try:
        with program.active():
            problem = make(**keywords)
    except InputError as error:
        raise InputError(f"{error}\n{_call_shown(name, keywords)}") from error
    if not isinstance(problem, Problem):
        raise InputError(f"{section['source']} returned {problem!r:.40}. {name}() must return a Problem.")
    return problem


def planned_problem(configuration: Configuration) -> tuple[Problem, Program | None]:
    """The very problem that the driver built: from the user's files where they are, or else from their copy."""
    section, source, planned = configuration.config["problem"], configuration.source, configuration.outline
    if source is None:
        return build_problem(section, None), None
    failures = []
    for in_place in (True, False):
        try:
            if program := load(source, in_place):
                problem = build_problem(section, program)
                if planned and (differences := planned.differences(Outline.of(problem))):
                    raise InputError(
                        f"{section['source']} built another problem than the one planned, so it is not solved: "
                        f"{', '.join(differences[:5])} changed. It must give the same every time and on every node. "
                        "Look for an environment variable, random numbers with no seed, the clock, a module edited "
                        "since its import, or a file that differs. Pass such values as keywords."
                    )
                return problem, program
        except InputError as error:
            failures.append(error)
    raise failures[0] if failures else InputError("The function could not be pickled, so it was not stored.")


def known_answer(section: dict[str, Any], program: Program | None, name: str) -> Callable[..., Any] | None:
    """The problem's `reference`, `reference_accuracy` or `exact`, if it has one. They go with `make`."""
    if program and split_source(section["source"])[1] != "make":
        return None
    function = (program.names if program else vars(_catalogue_module(section["name"]))).get(name)
    if not callable(function):
        return None

    def call(*arguments: Any) -> Any:
        with program.active() if program else contextlib.nullcontext():
            return function(*arguments, **constants(section))

    return call


def text_keywords(section: dict[str, Any], program: Program) -> set[str]:
    """The keywords whose default or annotation says that the user's function takes text."""
    parameters = _signature(_users_function(section, program)).parameters.values()
    return {p.name for p in parameters if isinstance(p.default, str) or p.annotation in (str, "str")}


def constants(section: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in section.items() if key not in ("name", "source")}


def _users_function(section: dict[str, Any], program: Program) -> Callable[..., Any]:
    name = split_source(section["source"])[1]
    if not callable(program.names.get(name)):
        functions = [key for key, value in program.names.items() if inspect.isfunction(value)]
        raise InputError(f"{program.layout.main} has no function {name}. {suggest(name, functions)}")
    return program.names[name]


def _call_shown(name: str, keywords: dict[str, Any]) -> str:
    lines = [f"The call was {name}({', '.join(f'{key}={value!r:.60}' for key, value in keywords.items())})"]
    for key, value in keywords.items():
        if isinstance(value, str) and _ALMOST_A_NUMBER.fullmatch(value):
            lines.append(f"problem.{key} is the text {value!r:.60}. Write a number as 100.5, with no quotes.")
    return "\n".join(lines)


def _catalogue_module(name: str) -> Any:
    if name not in catalogue.NAMES:
        raise InputError(
            f"problem.name={name} is not a shipped problem. {suggest(name, catalogue.NAMES)} "
            "An equation of your own needs problem.source."
        )
    return getattr(catalogue, name)


def _basis_class(name: Any) -> Any:
    kind = getattr(solver, str(name).capitalize(), None)
    if not dataclasses.is_dataclass(kind) or not hasattr(kind, "radius"):
        raise _not_the_solvers("basis", name, "hat")
    return kind


def _not_the_solvers(group: str, name: Any, shipped: str) -> InputError:
    return InputError(
        f"{group}.name={name} is not a {group} of the solver. "
        f"Start the file from a shipped one, with a line such as `defaults: [{shipped}]`."
    )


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
