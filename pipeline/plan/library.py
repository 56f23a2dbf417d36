"""The config files that a command can use: the shipped ones, behind those in the user's --config-dir."""

import os
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import sparse_bsde.conf
from sparse_bsde.solver import InputError

from ..console import suggest, warn
from .yaml_file import read_yaml

RUN_GROUPS = ("problem", "method", "basis")
GROUPS = (*RUN_GROUPS, "executor", "tracking", "experiment")
SUFFIXES = (".yaml", ".yml")
SHIPPED = Path(sparse_bsde.conf.__file__).parent


class Library:
    def __init__(self, config_dirs: Sequence[str] = ()) -> None:
        self.files = {"config": SHIPPED / "config.yaml", **_scan(SHIPPED)}
        self.user_dirs = [Path(folder).expanduser() for folder in config_dirs]
        for folder in reversed(self.user_dirs):
            found = _scan(folder)
            if not found:
                raise InputError(
                    f"--config-dir {folder} {'holds no config' if folder.is_dir() else 'is not a folder'}. "
                    f"Files go in a subfolder named after their group, such as {folder}/experiment/mine.yaml."
                )
            if any((folder / f"config{suffix}").exists() for suffix in SUFFIXES):
                warn(f"The config file at the top of {folder} is not read. Move it into {folder}/experiment/.")
            self.files.update(found)

    def options(self, group: str) -> list[str]:
        return sorted(key.partition("/")[2] for key in self.files if key.startswith(group + "/"))

    def find(self, group: str, given: Any) -> str:
        """The option that `given` names, in any case. The path of a YAML file is an option too."""
        name = _composed(str(given).strip())
        if f"{group}/{name}" in self.files:
            return name
        if name.lower().endswith(SUFFIXES):
            path = Path(str(given)).expanduser()
            if path.is_file():
                self.files[f"{group}/{_composed(path.stem)}"] = path
                return _composed(path.stem)
            name = name.rpartition(".")[0]
        options = self.options(group)
        for option in options:
            if _folded(option) == _folded(name):
                return option
        raise InputError(f"{group}={given} does not exist. {suggest(name, options)}")

    def describe(self, group: str, option: str) -> str:
        """The file's `description`, or else its opening comment."""
        content, text = read_yaml(self.files[f"{group}/{option}"])
        comment = next((line for line in text.splitlines() if "@package" not in line), "")
        opening = comment.lstrip("# ") if comment.startswith("#") else ""
        return " ".join(str(content.get("description") or opening).split())


def _composed(name: str) -> str:
    """macOS stores an accent apart from its letter; a keyboard sends them as one."""
    return unicodedata.normalize("NFC", name)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _scan(folder: Path) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for group in GROUPS:
        for parent, _, names in os.walk(folder / group):
            for path in (Path(parent, name) for name in sorted(names) if not name.startswith(".")):
                if path.suffix.lower() in SUFFIXES:
                    key = _composed(path.relative_to(folder).with_suffix("").as_posix())
                    if key in found:
                        raise InputError(f"{found[key]} and {path} have the same name. Keep one of them.")
                    found[key] = path
    return found
