"""The settings of a whole command, as opposed to those of a run. None of them changes a result."""

import importlib.util
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparse_bsde.solver import InputError
from sparse_bsde.solver.validate import integer, number

from ..console import suggest
from ..credentials import remember_secrets, split_credentials
from ..execute.settings import Executor, ray_is_running, split_address
from ..tracking.location import sqlite_uri
from .compose import Composer
from .library import RUN_GROUPS
from .overrides import Axis
from .tree import assign, leaves, resolve

MAX_NAME_BYTES = 200
_TOP_KEYS = ("name", "output_dir", "force", "keep_solutions")
_OTHER_KEYS = (*RUN_GROUPS, "seed", "experiment", "executor", "tracking")
_EXPERIMENT_KEYS = ("description", "sweep", "cases", "report")
_EXECUTOR_KEYS = {"name", "address", "workers", "threads", "timeout", "wait"}
_TRACKING_URI = re.compile(r"(https?|sqlite|postgresql|mysql|mssql)(\+\w+)?://\S.*")


@dataclass(frozen=True)
class Options:
    name: str
    output_dir: Path
    force: bool
    keep_solutions: bool
    executor: Executor
    tracked: bool
    tracking_uri: str | None
    tree: dict[str, Any]  # all of the above, as --cfg shows it

    @property
    def folder(self) -> Path:
        return self.output_dir / self.name


def is_run_key(key: str) -> bool:
    return key == "seed" or key.partition(".")[0] in RUN_GROUPS


def read_options(
    composer: Composer, root: dict[str, Any], choices: dict[str, str], axes: list[Axis], default_name: str
) -> Options:
    tree = {key: root[key] for key in _TOP_KEYS}
    given = {axis.key: axis.values[0] for axis in axes}
    for group in ("executor", "tracking"):
        tree[group] = composer.fresh(group, composer.library.find(group, given.get(group, choices[group])))
    for axis in axes:
        place = f"{axis.origin}: " if axis.origin else ""
        if axis.key in ("executor", "tracking") and len(axis.values) == 1:
            continue
        if not assign(tree, axis.key, axis.values[0]):
            valid = [*dict(leaves(tree)), *_OTHER_KEYS, *(_EXPERIMENT_KEYS if axis.origin else ())]
            valid += [key for group in RUN_GROUPS for key, _ in leaves(root[group], group)]
            if axis.key == "tracking.uri":
                raise InputError(f"{place}tracking.uri cannot go with tracking=none. Drop one of them.")
            raise InputError(f"{place}{axis.key} is not a setting. {suggest(axis.key, valid)}")
        if len(axis.values) > 1:
            raise InputError(f"{place}{axis.key} takes one value: only a run's settings can be swept.")
    tree = resolve(tree)
    tree["name"] = check_name(default_name if tree["name"] is None else str(tree["name"]))
    for key in ("force", "keep_solutions"):
        if not isinstance(tree[key], bool):
            raise InputError(f"{key}={tree[key]} must be true or false.")
    if tree["output_dir"] is None or "\0" in str(tree["output_dir"]):
        raise InputError("output_dir must name a folder.")
    try:
        os.fsencode(f"{tree['output_dir']}/{tree['name']}")
    except UnicodeEncodeError:
        raise InputError("This locale cannot spell name or output_dir. Set PYTHONUTF8=1.") from None
    uri = _tracking_uri(tree["tracking"].get("uri"))
    if uri:
        tree["tracking"]["uri"] = split_credentials(uri)[0]
    return Options(
        name=tree["name"],
        output_dir=Path(str(tree["output_dir"])).expanduser().absolute(),
        force=tree["force"],
        keep_solutions=tree["keep_solutions"],
        executor=_executor(tree["executor"]),
        tracked=tree["tracking"]["name"] != "none",
        tracking_uri=uri,
        tree=tree,
    )


def check_name(name: str) -> str:
    if not name.strip() or name.startswith((".", "mlflow.")) or re.search(r"[/\\\x00-\x1f\ud800-\udfff]", name):
        raise InputError(
            f"name={name!r} must name one folder: no slash, and not starting with '.' or 'mlflow.'. "
            "To put results elsewhere, set output_dir."
        )
    if len(name.encode()) > MAX_NAME_BYTES:
        raise InputError(f"name={name:.30}... is longer than the limit of {MAX_NAME_BYTES} bytes.")
    return name


def _executor(values: dict[str, Any]) -> Executor:
    if values["name"] not in ("auto", "ray", "inline") or values.keys() != _EXECUTOR_KEYS:
        raise InputError("An executor's file must start with `defaults: [ray]`, `[auto]` or `[inline]`.")
    address = None if values["address"] is None else str(values["address"])
    if address is not None:
        split_address(address)
        if values["name"] == "inline" or values["workers"] is not None:
            raise InputError("executor.address names a cluster: drop executor=inline and executor.workers.")
    workers, threads = (
        None if values[key] is None else integer(f"executor.{key}", values[key], most=4096)
        for key in ("workers", "threads")
    )
    timeout = None if values["timeout"] is None else number("executor.timeout", values["timeout"], above=0)
    wait = number("executor.wait", values["wait"], least=0)
    borrowed = values["name"] != "inline" and address is None and workers is None and ray_is_running()
    return Executor(values["name"], address, workers, threads, timeout, wait, borrowed)


def _tracking_uri(uri: Any) -> str | None:
    if uri is None:
        return None
    remember_secrets(str(uri))
    bare = split_credentials(str(uri))[0]
    if not _TRACKING_URI.fullmatch(bare):
        raise InputError(
            f"tracking.uri={bare.rpartition('@')[2]} must be a server (http://HOST:5000) or a database "
            "(sqlite:///FILE, postgresql://...)."
        )
    if uri.startswith("postgresql://") and not importlib.util.find_spec("psycopg"):
        return uri.replace("://", "+psycopg2://", 1)  # the driver that the `postgres` extra installs
    if uri.startswith("sqlite:///") and not uri.startswith("sqlite:////"):
        return f"{sqlite_uri(Path.cwd())}/{uri.removeprefix('sqlite:///')}"
    return uri.rstrip("/")
