"""The folder `<output_dir>/<name>/`. Every file in it is written whole or not at all."""

import contextlib
import json
import os
import re
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparse_bsde.solver import InputError

from ..console import suggest
from .record import FORMAT, DamagedRecord, NewerFormat, Record, decode, encode

_RUN_ID = re.compile(r"[0-9a-f]{24}")
_ABANDONED_AFTER_S = 3600


@dataclass(frozen=True)
class Sweep:
    """A sweep's stored results, with what a table or a report needs to lay them out."""

    name: str
    description: str
    axes: list[str]  # the swept keys under their override names, without `seed`
    cases: dict[str, list[str]]  # the configurations of each labelled case
    hints: dict[str, Any]  # the experiment's `report` section
    records: list[Record]  # in the order of the plan
    missing: int = 0  # planned runs that have no record


def write_atomically(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


class Folder:
    def __init__(self, path: Path, warn: Callable[[str], None] = lambda text: None) -> None:
        self.path = path
        self._warn = warn

    def record_path(self, run_id: str) -> Path:
        return self.path / "runs" / f"{run_id}.json"

    def solution_path(self, run_id: str) -> Path:
        return self.path / "solutions" / f"{run_id}.npz"

    def source_path(self, digest: str) -> Path:
        return self.path / "sources" / f"{digest}.zip"

    def run_ids(self) -> list[str]:
        return sorted(p.stem for p in (self.path / "runs").glob("*.json") if _RUN_ID.fullmatch(p.stem))

    def write(self, record: Record) -> None:
        write_atomically(self.record_path(record.id), encode(record))

    def read(self, run_id: str) -> Record | None:
        """The record, or None if there is none. A damaged one is set aside, and counts as none."""
        path = self.record_path(run_id)
        try:
            record = decode(path.read_bytes())
            if record.id != run_id:
                raise DamagedRecord("it holds another run")
            return record
        except FileNotFoundError:
            return None
        except NewerFormat as error:
            raise InputError(f"Cannot read {path}: {error}. Upgrade sparse-bsde.") from None
        except DamagedRecord as error:
            self._warn(f"{path} is damaged: {error}. It is kept as *.damaged, and its run counts as missing.")
            with contextlib.suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
            return None

    def remove_drafts(self) -> None:
        """Delete what killed writers left. A young draft may belong to a sweep that is still going."""
        for draft in self.path.glob("**/.*.tmp"):
            with contextlib.suppress(OSError):
                if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_S:
                    draft.unlink()

    def write_plan(self, sweep: Sweep, run_ids: list[str]) -> None:
        layout = {key: getattr(sweep, key) for key in ("description", "axes", "cases", "hints")}
        document = {"format": FORMAT, **layout, "runs": run_ids}
        write_atomically(self.path / "sweep.json", json.dumps(document).encode())

    def load(self, everything: bool = False) -> Sweep:
        """The runs of the latest command, or with `everything` all that the folder holds."""
        path = self.path / "sweep.json"
        try:
            plan = json.loads(path.read_bytes())
            if plan["format"] > FORMAT:
                raise InputError(f"{path} has format {plan['format']}. Upgrade sparse-bsde to read it.")
            layout = {key: plan[key] for key in ("description", "axes", "cases", "hints")}
            run_ids = plan["runs"]
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            self._warn(f"{path} is missing or damaged, so every stored run is used.")
            layout, everything = {"description": "", "axes": [], "cases": {}, "hints": {}}, True
        if everything:
            run_ids = self.run_ids()
        records = [record for run_id in run_ids if (record := self.read(run_id))]
        if everything:
            records.sort(key=lambda r: (r.problem, r.dim, r.label, r.configuration, r.seed))
            layout["axes"] = _differing_keys(records)
        return Sweep(self.path.name, **layout, records=records, missing=len(run_ids) - len(records))


def load_sweep(path: str | Path, everything: bool = False) -> Sweep:
    """Read `<output_dir>/<name>`."""
    if not Path(path).is_dir():
        raise InputError(f"There is no folder {path}.")
    return Folder(Path(path)).load(everything)


def find_sweeps(output_dir: Path, name: str | None = None) -> list[Path]:
    """The folder of that name, or else all of them, the latest last."""
    folders = sorted((path.parent for path in output_dir.glob("*/runs")), key=_last_used)
    if name is not None and output_dir / name not in folders:
        hint = suggest(name, [folder.name for folder in folders]) or "Is output_dir right?"
        raise InputError(f"{output_dir} holds no results named {name}. {hint}")
    if not folders:
        raise InputError(f"{output_dir} holds no results. Start with `sparse-bsde run`, or set output_dir.")
    return folders if name is None else [output_dir / name]


def _last_used(folder: Path) -> float:
    plan = folder / "sweep.json"
    return (plan if plan.exists() else folder).stat().st_mtime


def _differing_keys(records: list[Record]) -> list[str]:
    values: dict[str, set[str]] = {}
    for record in records:
        for group, section in record.config.items():
            for key, value in (section or {}).items():
                if not isinstance(value, dict | list):
                    values.setdefault(group if key == "name" else f"{group}.{key}", set()).add(repr(value))
    return [key for key, seen in values.items() if len(seen) > 1]
