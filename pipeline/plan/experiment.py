"""An experiment's file, read into axes and cases, and what the command line does to them."""

from dataclasses import dataclass, field
from typing import Any

from sparse_bsde.solver import InputError

from ..console import warn
from .library import GROUPS, Library
from .overrides import Axis, make_axis, not_hydras, parse_values


@dataclass(frozen=True)
class Case:
    label: str = ""
    marks: dict[str, Axis] = field(default_factory=dict)  # what tells it from the other cases
    axes: dict[str, Axis] = field(default_factory=dict)  # its parameters and its own sweep


@dataclass(frozen=True)
class Experiment:
    description: str = ""
    hints: dict[str, Any] = field(default_factory=dict)
    axes: dict[str, Axis] = field(default_factory=dict)  # a fixed setting is an axis with one value
    cases: list[Case] = field(default_factory=lambda: [Case()])

    def selectors(self) -> list[str]:
        """The keys that tell the cases apart."""
        keys = dict.fromkeys(key for case in self.cases for key in case.marks)
        selectors = ["case"] if any(case.label for case in self.cases) else []
        for key in keys:
            values = [case.marks[key].values[0] if key in case.marks else None for case in self.cases]
            if not any(isinstance(value, list | dict) for value in values) and len(set(values)) > 1:
                selectors.append(key)
        return selectors


def layered(*layers: dict[str, Axis]) -> dict[str, Axis]:
    """Join layers, weakest first. A key that comes again moves to the end, to be applied last."""
    axes: dict[str, Axis] = {}
    for layer in layers:
        for key, axis in layer.items():
            axes.pop(key, None)
            axes[key] = axis
    return axes


def read_experiment(content: dict[str, Any], library: Library, origin: str) -> Experiment:
    try:
        return _read(dict(content), library, origin)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def read_settings(content: Any, library: Library, origin: str) -> dict[str, Axis]:
    """Fixed values. `method: {steps: 20}` and `method.steps: 20` say the same."""
    return {key: make_axis(key, [value], library, origin) for key, value in _dotted(content).items()}


def _read(content: dict[str, Any], library: Library, origin: str) -> Experiment:
    content.pop("anchors", None)
    description = " ".join(str(content.pop("description", None) or "").split())
    hints = _mapping("report", content.pop("report", None))
    hydra = _mapping("hydra", content.pop("hydra", None))
    sweeper = _mapping("hydra.sweeper", hydra.pop("sweeper", None))
    for key in _dotted(hydra, deep=True, prefix="hydra.").keys() - {"hydra.mode"}:
        warn(f"{origin}: {not_hydras(key)}")
    for key in (key for key in content if key.startswith(("hydra.", "hydra/"))):
        raise InputError(not_hydras(key))
    sweep = {**_mapping("params", sweeper.get("params")), **_mapping("sweep", content.pop("sweep", None))}
    entries = content.pop("cases", [{}])
    if not isinstance(entries, list) or not entries:
        raise InputError("cases must be a list of one case or more, each starting with `- `.")
    axes = layered(read_settings(content, library, origin), _read_sweep(sweep, library, origin))
    cases = [_read_case(_mapping("A case", entry), library, origin) for entry in entries]
    return Experiment(description, hints, axes, cases)


def _read_case(content: dict[str, Any], library: Library, origin: str) -> Case:
    label = "" if (given := content.pop("case", None)) is None else str(given)
    parameters = read_settings(_mapping("set", content.pop("set", None)), library, origin)
    sweep = _read_sweep(_mapping("sweep", content.pop("sweep", None)), library, origin)
    return Case(label, read_settings(content, library, origin), layered(parameters, sweep))


def _read_sweep(content: dict[str, Any], library: Library, origin: str) -> dict[str, Axis]:
    axes = {}
    for key, values in _dotted(content, deep=True).items():
        if isinstance(values, str):
            values = parse_values(key, values, library)
        elif not isinstance(values, list):
            values = [] if values is None else [values]
        axes[key] = make_axis(key, values, library, origin)
    return axes


def _dotted(content: dict[str, Any], deep: bool = False, prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in content.items():
        key = prefix + name.strip().lstrip("+")
        opens = isinstance(value, dict) and (deep or key in GROUPS)
        for inner, item in (_dotted(value, deep, f"{key}.") if opens else {key: value}).items():
            if inner in flat:
                raise InputError(f"{inner} is given twice.")
            flat[inner] = item
    return flat


def _mapping(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict | None):
        raise InputError(f"{name} must hold `key: value` lines, not {value!r:.60}.")
    return dict(value or {})
