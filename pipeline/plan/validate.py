"""Builds each configuration once on the driver, so that a mistake costs a second and not a night."""

import json
import math
import re
from pathlib import Path
from typing import Any

from sparse_bsde.solver import InputError, Problem, check

from ..execute.build import build_method, build_problem
from ..execute.source import Program, Source, split_source
from ..execute.spec import Configuration
from ..identity import configuration_id
from ..store.record import lookup
from .options import Executor
from .overrides import HOW_TO_SWEEP

_IN_EVERY_LABEL = ("problem", "problem.dim", "method", "basis")


class Validator:
    def __init__(self, search_path: list[Path], executor: Executor) -> None:
        self._search_path = search_path
        # A cluster's nodes are measured when the driver has joined it.
        self._memory = math.inf if executor.address else None
        self._programs: dict[Path, Program] = {}
        self._latest: tuple[str, Problem, Source | None] | None = None

    def configuration(self, config: dict[str, Any], choices: dict[str, str], axes: list[str]) -> Configuration:
        config["problem"]["name"] = str(config["problem"].get("name", choices["problem"]))
        varied = [
            f"{key}={shown(value)}"
            for key in axes
            if key not in _IN_EVERY_LABEL and (value := lookup(config, key)) is not None
        ]
        try:
            problem, source = self._problem(config["problem"])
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
        identity = configuration_id(config, source.digest if source else "")
        return Configuration(identity, label, config, problem.dim, method.estimate(problem), source)

    def _problem(self, section: dict[str, Any]) -> tuple[Problem, Source | None]:
        """Only the latest problem is kept: neighbours in a grid share it, and one can hold large arrays."""
        key = _text(section)
        if self._latest is None or self._latest[0] != key:
            program = self._program(section["source"]) if "source" in section else None
            problem = build_problem(section, program)
            self._latest = key, problem, program.source() if program else None
        return self._latest[1:]

    def _program(self, source: Any) -> Program:
        name = Path(split_source(source)[0]).expanduser()
        path = next((folder / name for folder in self._search_path if (folder / name).is_file()), name)
        if path not in self._programs:
            self._programs[path] = Program(path, Path.cwd())
        return self._programs[path]


def shown(value: Any) -> str:
    return json.dumps(value, separators=(",", ":")) if isinstance(value, list | dict) else str(value)


def _text(section: dict[str, Any]) -> str:
    try:
        return json.dumps(section, sort_keys=True, allow_nan=False)
    except (ValueError, TypeError):
        raise InputError("Settings must be text, finite numbers, or lists and mappings of those.") from None
