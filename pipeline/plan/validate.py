"""Builds each configuration once on the driver, so that a mistake costs a second and not a night."""

import json
import math
import re
import uuid
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sparse_bsde.solver import InputError, Problem, check
from sparse_bsde.solver.equation.outline import Outline

from ..execute.build import build_method, build_problem, text_keywords
from ..execute.program import Program
from ..execute.source import FROM_PYTHON, split_source
from ..execute.spec import Configuration
from ..identity import configuration_id, digest
from ..store.record import lookup
from .options import Executor
from .overrides import HOW_TO_SWEEP, from_environment

_IN_EVERY_LABEL = ("problem", "problem.dim", "method", "basis")


class _Built(NamedTuple):
    problem: Problem
    outline: Outline | None = None
    digest: str = ""


class Validator:
    """`function` is the user's own, where it stands in for a file."""

    def __init__(self, search_path: list[Path], executor: Executor, function: Callable[..., Any] | None) -> None:
        self._search_path, self._executor, self._function = search_path, executor, function
        # A cluster's nodes are measured when the driver has joined it.
        self._memory = math.inf if executor.shared else None
        self._programs: dict[str, Program] = {}
        self._latest: tuple[str, _Built] | None = None

    def configurations(
        self, points: list[tuple[dict[str, Any], dict[str, str]]], axes: list[str]
    ) -> list[Configuration]:
        """One for each config and its choices. Their files are known only when all have been built."""
        found = [self._configuration(config, choices, axes) for config, choices in points]
        travels = self._executor.name != "inline" or self._executor.timeout is not None
        sweep = uuid.uuid4().hex
        sources = {file: program.source(sweep, travels) for file, program in self._programs.items()}
        return [
            replace(c, source=sources[split_source(c.config["problem"]["source"])[0]]) if c.outline else c
            for c in found
        ]

    def text_keys(self, section: dict[str, Any]) -> set[str]:
        if "source" not in section:
            return set()
        section = {"source": from_environment("problem.source", section["source"])}
        if "${" in str(section["source"]):
            return set()
        return {f"problem.{name}" for name in text_keywords(section, self._program(section["source"]))}

    def _configuration(self, config: dict[str, Any], choices: dict[str, str], axes: list[str]) -> Configuration:
        name = config["problem"].get("name")
        config["problem"]["name"] = choices["problem"] if name is None or not str(name).strip() else str(name)
        varied = [
            f"{key}={shown(value)}"
            for key in axes
            if key not in _IN_EVERY_LABEL and (value := lookup(config, key)) is not None
        ]
        try:
            problem, outline, built = self._problem(config["problem"])
            method = build_method(config)
            check(problem, method, self._memory)
            _text(config)
        except InputError as error:
            where = [f"{key}={lookup(config, key)}" for key in axes if key in _IN_EVERY_LABEL] + varied
            where = [setting for setting in where if not setting.endswith("=None")]
            message = f"{error} {HOW_TO_SWEEP}" if re.match(r"[\w.]+=\[", str(error)) else str(error)
            raise InputError(message + f"\n(in the run with {' '.join(where)})" * bool(where)) from None
        basis = [choices["basis"]] if config["basis"] else []
        label = " ".join([config["problem"]["name"], f"d={problem.dim}", choices["method"], *basis, *varied])
        identity = configuration_id(config, built)
        return Configuration(identity, label, config, problem.dim, method.estimate(problem), outline=outline)

    def _problem(self, section: dict[str, Any]) -> _Built:
        """Only the latest problem is kept: neighbours in a grid share it, and one can hold large arrays."""
        key = _text(section)
        if self._latest is None or self._latest[0] != key:
            program = self._program(section["source"]) if "source" in section else None
            built = _Built(build_problem(section, program))
            if program:  # a shipped problem follows from its keys and the solver's code
                outline = Outline.of(built.problem)
                built = _Built(built.problem, outline, digest(program.after_building(), outline.digest))
            self._latest = key, built
        return self._latest[1]

    def _program(self, source: Any) -> Program:
        file, function = split_source(source)
        if file not in self._programs:
            if file == FROM_PYTHON and self._function:
                self._programs[file] = Program.of_function(function, self._function)
            else:
                name = Path(file).expanduser()
                path = next((folder / name for folder in self._search_path if (folder / name).is_file()), name)
                self._programs[file] = Program.of_file(path)
        return self._programs[file]


def shown(value: Any) -> str:
    return json.dumps(value, separators=(",", ":")) if isinstance(value, list | dict) else str(value)


def _text(section: dict[str, Any]) -> str:
    try:
        return json.dumps(section, sort_keys=True, allow_nan=False)
    except (ValueError, TypeError):
        raise InputError("Settings must be text, finite numbers, or lists and mappings of those.") from None
