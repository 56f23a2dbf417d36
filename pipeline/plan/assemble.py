"""One point of the grid, made into a resolved config. Keeps count of the settings that found no place."""

from collections.abc import Callable
from typing import Any

from sparse_bsde.solver import InputError

from ..console import suggest
from ..execute.build import takes_basis
from ..store.record import lookup
from .compose import Composer
from .experiment import read_settings
from .library import RUN_GROUPS
from .overrides import Axis
from .tree import assign, leaves, resolve

Point = list[tuple[Axis, Any]]
_Preset = tuple[dict[str, list[Any]], Point]


class Assembler:
    def __init__(self, composer: Composer, defaults: dict[str, str], text_keys: Callable[[Any], set[str]]) -> None:
        """`text_keys` gives the keys of a problem's section that take text."""
        self._composer, self._text_keys = composer, text_keys
        self._defaults = {group: defaults[group] for group in RUN_GROUPS}
        self._presets: dict[str, list[_Preset]] = {}
        self._placed: set[tuple[str, str]] = set()
        self._unplaced: dict[tuple[str, str], dict[str, Any]] = {}

    def assemble(self, point: Point) -> tuple[dict[str, Any], dict[str, str]]:
        """Return the config, and the option chosen in each group."""
        choices = self._choices(point)
        config = self._build(choices, point)
        presets: Point = []
        for conditions, settings in self._presets_of(choices["problem"]):
            if all(lookup(config, key) in values for key, values in conditions.items()):
                presets += settings
                choices = self._choices(presets + point)
                config = self._build(choices, presets + point)
        return resolve(config, lambda: self._text_keys(config["problem"])), choices

    def check_all_placed(self, other_problems: set[str]) -> None:
        """Refuse a key that no run has. A file may hold keys for options that this command left out."""
        for (key, origin), config in self._unplaced.items():
            group = key.partition(".")[0]
            options = sorted(other_problems) if group == "problem" and origin else self._composer.library.options(group)
            if (key, origin) in self._placed:
                continue
            owners = [o for o in options if assign({group: self._composer.fresh(group, o)}, key, None)]
            if owners and origin:
                continue
            if config[group] is None:
                remedy = f"method={config['method']['name']} takes no basis. Add method=direct or method=picard."
            elif owners:
                remedy = f"It belongs to {group}={' or '.join(owners)}."
            else:
                remedy = suggest(key, _keys(config[group], group))
            owner = f"{group}={config[group]['name']}" if config[group] else "these runs"
            raise InputError(f"{origin}{': ' if origin else ''}{key} is not a setting of {owner}. {remedy}")

    def _choices(self, point: Point) -> dict[str, str]:
        choices = dict(self._defaults)
        for axis, value in point:
            if axis.key in RUN_GROUPS:
                choices[axis.key] = self._composer.library.find(axis.key, value)
        given = {axis.key for axis, _ in point}
        implied = "problem.source" in given and "problem" not in given
        if implied and "source" not in self._composer.option("problem", choices["problem"]):
            choices["problem"] = "custom"
        return choices

    def _build(self, choices: dict[str, str], point: Point) -> dict[str, Any]:
        config: dict[str, Any] = {g: self._composer.fresh(g, option) for g, option in choices.items()}
        if not takes_basis(config["method"]["name"]):
            config["basis"] = None
        own_equation = "source" in config["problem"]
        for axis, value in point:
            if axis.key in RUN_GROUPS:
                continue
            # The keywords of a user's function are checked against its signature instead.
            create = axis.key.startswith("problem.") and (own_equation or axis.adds)
            try:
                placed = assign(config, axis.key, value, create)
            except InputError as error:
                raise InputError(f"{axis.origin}{': ' if axis.origin else ''}{error}") from None
            if placed:
                self._placed.add((axis.key, axis.origin))
            else:
                self._unplaced.setdefault((axis.key, axis.origin), config)
        return config

    def _presets_of(self, problem: str) -> list[_Preset]:
        if problem not in self._presets:
            origin = str(self._composer.library.files[f"problem/{problem}"])
            entries = self._composer.option("problem", problem).get("presets") or []
            self._presets[problem] = [self._read_preset(entry, origin) for entry in entries]
        return self._presets[problem]

    def _read_preset(self, entry: Any, origin: str) -> _Preset:
        well_formed = isinstance(entry, dict) and "set" in entry and entry.keys() <= {"when", "set"}
        if not well_formed or not all(isinstance(part, dict) for part in entry.values()):
            raise InputError(f"{origin}: a preset is written `- {{when: {{KEY: VALUE}}, set: {{KEY: VALUE}}}}`.")
        library = self._composer.library
        conditions = {}
        settings = read_settings(entry["set"], library, origin)
        for key in [*entry.get("when", {}), *settings]:
            if key.partition(".")[0] not in RUN_GROUPS:
                raise InputError(f"{origin}: a preset cannot use {key}. {suggest(key, RUN_GROUPS)}")
        for key, given in entry.get("when", {}).items():
            values = given if isinstance(given, list) else [given]
            conditions[key] = [library.find(key, value) for value in values] if key in RUN_GROUPS else values
        return conditions, [(axis, axis.values[0]) for axis in settings.values()]


def _keys(section: dict[str, Any], group: str) -> set[str]:
    """The keys of a section, and every shorter key on the way to them."""
    paths = [[part for part in key.split(".") if not part.isdigit()] for key, _ in leaves(section, group)]
    return {".".join(path[:end]) for path in paths for end in range(2, len(path) + 1)}
