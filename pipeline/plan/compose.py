"""Hydra's composition (defaults lists, packages), over files read by `read_yaml`.

Composing is slow, so each option of a group is composed once, and a run is assembled from those pieces.
"""

from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from sparse_bsde.solver import InputError

from .library import GROUPS, SUFFIXES, Library
from .overrides import not_hydras
from .tree import copied
from .yaml_file import read_yaml


class LibrarySource(ConfigSource):
    """Shows a `Library` to Hydra. Hydra builds its sources from strings, hence the class attribute."""

    library: Library

    @staticmethod
    def scheme() -> str:
        return "library"

    def load_config(self, config_path: str) -> ConfigResult:
        key = self._key(config_path)
        content, text = read_yaml(self.library.files[key])
        header = self._get_header_dict(text)
        if not isinstance(content.get("defaults", []), list):
            raise InputError(f"{self.library.files[key]}: defaults must be a list.")
        if key.startswith("experiment/"):
            # Global, so that `override /problem: x` works; but its values are kept apart, since they rank
            # above a problem's presets and apply only to the runs that have those keys.
            defaults = [self._spelled(entry) for entry in content.pop("defaults", [])]
            content, header = {"defaults": defaults, "experiment": content}, {"package": "_global_"}
        if "defaults" in content and "_self_" not in content["defaults"]:
            content["defaults"].append("_self_")
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(content), header)

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return not config_path or bool(self.library.options(config_path)) or config_path in GROUPS

    def is_config(self, config_path: str) -> bool:
        return self._key(config_path) in self.library.files

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        return self.library.options(config_path)

    def _key(self, config_path: str) -> str:
        return config_path.rpartition(".")[0] if config_path.endswith(SUFFIXES) else config_path

    def _spelled(self, entry: Any) -> Any:
        """An entry of a defaults list, with its option as the library spells it."""
        if isinstance(entry, dict) and len(entry) == 1:
            [(key, option)] = entry.items()
            group = key.rpartition("/")[2]
            if key.endswith("hydra/launcher") and option != "basic":
                raise InputError(not_hydras("hydra/launcher"))
            if group in GROUPS and isinstance(option, str):
                return {key: self.library.find(group, option)}
        return entry


class Composer:
    def __init__(self, library: Library) -> None:
        self.library = library
        self._options: dict[tuple[str, str], dict[str, Any]] = {}
        version.setbase("1.3")
        Plugins.instance().register(LibrarySource)
        JobRuntime().set("name", "sparse-bsde")
        search_path = ConfigSearchPathImpl()
        search_path.append("hydra", "pkg://hydra.conf")
        search_path.append("main", "library://")
        search_path.append("schema", "structured://")
        self._loader = ConfigLoaderImpl(search_path)

    def root(self, experiment: str | None) -> tuple[dict[str, Any], dict[str, str]]:
        """config.yaml with the experiment's values under `experiment`, and each group's chosen option."""
        quoted = (experiment or "").replace("'", "\\'")
        blamed = self.library.files[f"experiment/{experiment}" if experiment else "config"]
        config = self._compose("config", [f"experiment='{quoted}'"] if experiment else [], blamed)
        choices = config.pop("hydra")["runtime"]["choices"]
        return config, {group: choices[group] for group in GROUPS if group != "experiment"}

    def option(self, group: str, name: str) -> dict[str, Any]:
        """The values of one option. The result is shared: copy it before changing it."""
        if (group, name) not in self._options:
            path = self.library.files[f"{group}/{name}"]
            content, text = read_yaml(path)
            if "defaults" in content or "@package" in text:
                config = self._compose(f"{group}/{name}", [], path)
                del config["hydra"]
            else:
                config = {group: content}
            values = config.pop(group, {})
            if config or not isinstance(values, dict):
                raise InputError(f"{path} sets keys outside {group}. Move those to an experiment.")
            for folder in name.split("/")[:-1]:
                values = values.get(folder, values)
            values.pop("description", None)
            if values.get("name", name) is None:
                del values["name"]
            self._options[group, name] = {"name": name, **values}
        return self._options[group, name]

    def fresh(self, group: str, name: str) -> dict[str, Any]:
        """A copy to change. A YAML alias is copied at each of its places, so that they can differ."""
        return copied({key: value for key, value in self.option(group, name).items() if key != "presets"})

    def _compose(self, name: str, overrides: list[str], blamed: Path) -> Any:
        LibrarySource.library = self.library
        try:
            config = self._loader.load_configuration(name, overrides, RunMode.RUN, from_shell=False)
            return OmegaConf.to_container(config, resolve=False)
        except InputError:
            raise
        except RecursionError:
            raise InputError(f"{blamed}: its defaults list includes itself.") from None
        except (HydraException, OmegaConfBaseException, ValueError, AssertionError) as error:
            cause = str(error).partition("Config search path")[0].strip()
            raise InputError(f"{blamed}: {cause}") from None
