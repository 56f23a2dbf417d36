"""From a command line to its list of runs, every one of them checked."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sparse_bsde.solver import InputError
from sparse_bsde.solver.validate import integer

from ..console import suggest, warn
from ..execute.build import listing
from ..execute.source import FROM_PYTHON
from ..execute.spec import Run
from ..identity import run_id
from ..store.record import lookup
from .assemble import Assembler, Point
from .compose import Composer
from .experiment import Case, Experiment, layered, read_experiment
from .library import RUN_GROUPS, SHIPPED, Library
from .options import Options, is_run_key, read_options
from .overrides import HOW_TO_SWEEP, MAX_RUNS, Axis, from_environment, parse_overrides
from .validate import Validator

MAX_SEED = 2**63 - 1


@dataclass(frozen=True)
class Plan:
    options: Options
    description: str
    hints: dict[str, Any]
    axes: list[str]  # the keys that vary, without `seed`
    cases: dict[str, list[str]]  # the configurations of each labelled case
    runs: list[Run] = field(repr=False)


class Command:
    """A command line, composed with its experiment. `options` is all that commands other than `run` need."""

    def __init__(self, overrides: Sequence[str], config_dirs: Sequence[str] = ()) -> None:
        self.library = Library(config_dirs)
        self.composer = Composer(self.library)
        self.given = parse_overrides(overrides, self.library)
        names = self.given.pop("experiment", Axis("experiment", [None])).values
        if len(names) > 1:
            raise InputError("experiment takes one value. Run each experiment with a command of its own.")
        name = names[0]
        self.root, self.choices = self.composer.root(name)
        self.experiment = Experiment()
        if name:
            origin = str(self.library.files[f"experiment/{name}"])
            self.experiment = read_experiment(self.root.pop("experiment", {}), self.library, origin)
        self.selectors = self.experiment.selectors()
        self.selection = {key: self.given.pop(key) for key in self.selectors if key in self.given}
        axes = [a for key, a in layered(self.experiment.axes, self.given).items() if not is_run_key(key)]
        self.options = read_options(
            self.composer, self.root, self.choices, axes, name.replace("/", "-") if name else "adhoc"
        )

    def case_axes(self, case: Case) -> dict[str, Axis]:
        for key, axis in {**case.marks, **case.axes}.items():
            if not is_run_key(key):
                hint = suggest(key, [*RUN_GROUPS, "seed", "case", "set", "sweep"])
                raise InputError(f"{axis.origin}: a case cannot set {key}. {hint}")
        seed = {"seed": Axis("seed", [self.root["seed"]])}
        axes = layered(seed, self.experiment.axes, case.marks, case.axes, self.given)
        return {key: axis for key, axis in axes.items() if is_run_key(key)}


def plan(overrides: Sequence[str], config_dirs: Sequence[str] = (), function: Callable[..., Any] | None = None) -> Plan:
    """`function` takes the place of problem.source."""
    if function:
        if any(re.match(r"\+*problem\.source=", text) for text in overrides):
            raise InputError("problem.source cannot go with a function. Drop one of them.")
        name = getattr(function, "__name__", "")
        overrides = [*overrides, f"+problem.source='{FROM_PYTHON}:{name if name.isidentifier() else 'function'}'"]
    command = Command(overrides, config_dirs)
    cases = [(case, command.case_axes(case)) for case in command.experiment.cases]
    size = sum(math.prod(len(axis.values) for axis in axes.values()) for _, axes in cases)
    if size > MAX_RUNS:
        raise InputError(f"This grid has {size:,} runs, and the limit is {MAX_RUNS:,} a command. Split it.")

    validator = Validator(_search_path(command.library), command.options.executor, function)
    assembler = Assembler(command.composer, command.choices, validator.text_keys)
    selection = _Selection(command.selection)
    points = []
    for case, axes in cases:
        seeds = [_seed(value) for value in axes.pop("seed").values]
        for point in _points(axes):
            config, choices = assembler.assemble(point)
            if kept := selection.keep(case, config, choices, seeds):
                points.append((case, config, choices, kept))
    assembler.check_all_placed(_problems_in_file(command))
    selection.check_all_matched()
    if "method" not in command.given | command.selection:
        points = _installed(points)
    if "basis" in command.given and all(config["basis"] is None for _, config, _, _ in points):
        names = dict.fromkeys(config["method"]["name"] for _, config, _, _ in points)
        warn(f"basis is not used: method={','.join(names)} takes none.")

    swept = [key for _, axes in cases for key, axis in axes.items() if len(axis.values) > 1]
    candidates = dict.fromkeys([*RUN_GROUPS, *filter(is_run_key, command.selectors), *swept])
    varying = [key for key in candidates if key != "seed" and _varies(key, [p[1] for p in points])]

    configurations = validator.configurations([point[1:3] for point in points], varying)
    runs: dict[str, Run] = {}
    labelled: dict[str, dict[str, None]] = {}
    for (case, _, _, seeds), configuration in zip(points, configurations, strict=True):
        if case.label:
            labelled.setdefault(case.label, {})[configuration.id] = None
        for seed in seeds:
            run = Run(run_id(configuration.id, seed), configuration, seed)
            runs.setdefault(run.id, run)
    experiment = command.experiment
    by_case = {label: list(ids) for label, ids in labelled.items()}
    return Plan(command.options, experiment.description, experiment.hints, varying, by_case, [*runs.values()])


class _Selection:
    """Keeps the runs that have the values asked for, among an experiment's cases."""

    def __init__(self, wanted: dict[str, Axis]) -> None:
        self._wanted = {k: a._replace(values=[from_environment(k, v) for v in a.values]) for k, a in wanted.items()}
        self._offered: dict[str, list[Any]] = {key: [] for key in wanted}
        self._any = False

    def keep(self, case: Case, config: dict[str, Any], choices: dict[str, str], seeds: list[int]) -> list[int]:
        for key, axis in self._wanted.items():
            if key == "seed":
                self._offered[key] += seeds
                seeds = [seed for seed in seeds if seed in axis.values]
                continue
            value = lookup(config, key)
            value = case.label if key == "case" else choices[key] if key in choices and value else value
            self._offered[key].append(value)
            if value not in axis.values and value not in map(str, axis.values):
                seeds = []
        self._any |= bool(seeds)
        return seeds

    def check_all_matched(self) -> None:
        for key, axis in self._wanted.items():
            offered = self._offered[key]
            for value in axis.values:
                if value not in offered and str(value) not in offered:
                    known = ", ".join(dict.fromkeys(str(item) for item in offered if item not in (None, "")))
                    raise InputError(
                        f"No case of this experiment has {key}={value}. Its cases have {known}. "
                        "For another value, run without the experiment, or copy it into a --config-dir."
                    )
        if not self._any:
            raise InputError(f"No case of this experiment has those values of {' and '.join(self._wanted)}.")


def _installed(points: list[Any]) -> list[Any]:
    """Leave out an experiment's runs whose method needs an extra that is missing, unless that leaves nothing."""
    extras = {name: listing(name).extra for name in dict.fromkeys(point[1]["method"]["name"] for point in points)}
    missing = {name: extra for name, extra in extras.items() if not extra.installed}
    if not missing or missing == extras:
        return points
    remedies = dict.fromkeys(extra.remedy for extra in missing.values())
    warn(f"The runs of {', '.join(missing)} are left out. {' '.join(remedies)}")
    return [point for point in points if point[1]["method"]["name"] not in missing]


def _points(axes: dict[str, Axis]) -> Iterator[Point]:
    for values in itertools.product(*(axis.values for axis in axes.values())):
        yield list(zip(axes.values(), values, strict=True))


def _seed(value: Any) -> int:
    if isinstance(value, str) and not value.isdecimal():
        raise InputError(f"seed={value} must be a whole number. {HOW_TO_SWEEP}")
    return integer("seed", int(value) if isinstance(value, str) else value, least=0, most=MAX_SEED)


def _varies(key: str, configs: list[dict[str, Any]]) -> bool:
    return len({repr(value) for config in configs if (value := lookup(config, key)) is not None}) > 1


def _problems_in_file(command: Command) -> set[str]:
    layers = [command.experiment.axes, *(part for c in command.experiment.cases for part in (c.marks, c.axes))]
    named = {name for layer in layers if "problem" in layer for name in layer["problem"].values if name}
    return named or {command.choices["problem"]}


def _search_path(library: Library) -> list[Path]:
    """Where a relative problem.source may lie: here, with the user's config files, or with ours."""
    return [Path(), *library.user_dirs, *(folder / "problem" for folder in [*library.user_dirs, SHIPPED])]
