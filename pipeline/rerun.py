"""Computes a stored run again, from its record alone, and compares the bits."""

import re
from pathlib import Path

import numpy as np

from sparse_bsde.solver import InputError
from sparse_bsde.solver.method import Cost

from .console import say, warn
from .execute.settings import Executor
from .execute.source import Source
from .execute.spec import Configuration, Job, Run
from .execute.timed import carry_out
from .identity import installation
from .stopping import interruptibly
from .store.folder import Folder
from .store.record import FAULTS, Record

_COMPARED = ("y0", "y0_ci_low", "y0_ci_high", "z0", "iterates", "terminal_loss")


def find_record(given: str, output_dir: Path) -> Path:
    """`given` is a record's path, or the start of a run_id."""
    if Path(given).is_file():
        return Path(given).absolute()
    found = sorted(output_dir.glob(f"*/runs/{given}*.json")) if re.fullmatch("[0-9a-f]+", given) else []
    if not found:
        raise InputError(f"No run {given} is stored in {output_dir}. Give a run_id from runs.csv, or a record's path.")
    if len({path.stem for path in found}) > 1:
        raise InputError(f"{len(found)} runs start with {given}. Give more of the run_id.")
    return found[0]


def rerun(path: Path, executor: Executor) -> int:
    """Return 0 if the run reproduced. Nothing is stored."""
    if path.parent.name != "runs" or path.suffix != ".json":
        raise InputError(f"{path} is not a record. Those are in <output_dir>/<name>/runs/.")
    folder = Folder(path.parent.parent, warn)
    stored = folder.read(path.stem)
    if stored is None:
        raise InputError(f"{path} cannot be read, so its run cannot be repeated.")
    digest = stored.provenance.get("source")
    source = Source.from_zip(folder.source_path(digest)) if digest else None
    if source and source.digest != digest:
        raise InputError(f"{folder.source_path(digest or '')} has changed since the run.")
    configuration = Configuration(stored.configuration, stored.label, stored.config, stored.dim, Cost(0, 0), source)
    run = Run(stored.id, configuration, stored.seed)
    again = interruptibly(lambda: carry_out(run, Job(executor.threads, executor.timeout))).record

    say(run.label)
    for name, record in (("stored", stored), ("now", again)):
        say(f"  {name:6}  y0 = {record.y0!r}  {record.status}  {record.message}".rstrip())
    for name, now in {**installation(), "problem": again.provenance.get("problem", "")}.items():
        if stored.provenance.get(name, now) != now:
            say(f"  {name} was {stored.provenance[name]}, and is now {now}")
    if differences := _differences(stored, again):
        say(f"Not reproduced: {', '.join(differences)} changed.")
        return 1
    say("Reproduced: it fails again." if again.status in FAULTS else "Reproduced, bit for bit.")
    return 1 if again.status in FAULTS else 0


def _differences(stored: Record, again: Record) -> list[str]:
    def same(name: str) -> bool:
        old, new = (np.where(np.isfinite(v := getattr(r, name)), v, np.nan) for r in (stored, again))
        return np.array_equal(old, new, equal_nan=True)

    names = _COMPARED + ("z0_ci_low", "z0_ci_high") * bool(stored.z0_ci_low.size)  # an earlier record has none
    return ["status"] * (stored.status != again.status) + [name for name in names if not same(name)]
