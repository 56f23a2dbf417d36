"""Makes one MLflow experiment mirror one folder. Any step can be cut short and done again."""

import hashlib
import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

from filelock import FileLock
from mlflow.exceptions import MlflowException

from ..console import count
from ..identity import digest
from ..store.folder import Folder
from ..store.record import Record
from ..store.summary import Outcome, summarise
from . import entries
from .ledger import Entry, Ledger
from .view import set_up_view
from .writers import writer_for

KEY, STAMP, KIND = "sparse_bsde.id", "sparse_bsde.stamp", "kind"
CONFIGURATION, REPLACED = "sparse_bsde.configuration", "sparse_bsde.replaced"
_REPORT = "report"
T = TypeVar("T")


class Uploader:
    def __init__(self, client: Any, folder: Folder, artifacts: str | None, warn: Callable[[str], None]) -> None:
        self._client, self._folder, self._warn = client, folder, warn
        self._lock = FileLock(folder.path / "mlflow" / "lock")
        self._checked: set[str] = set()
        with self._lock:
            experiment = self._find_experiment(folder.path.name, artifacts)
            self._experiment, self._writer = experiment.experiment_id, writer_for(client, experiment)
            self.page = set_up_view(client, experiment)
            # A store that was wiped gives the same id to a new experiment, but not the same time.
            self._ledger = Ledger(folder.path / "mlflow", digest(self._experiment, experiment.creation_time))
            if not self._ledger.path.exists():
                self._adopt()

    def upload(self, records: Sequence[Record]) -> Generator[Record, None, None]:
        """Yield each record once MLflow has it."""
        with self._lock:
            self._ledger.refresh()
            new = {r.id: r for r in records if not self._has(r.id, _stamp(r))}
            if new:
                parents = {r.configuration for r in new.values()} - self._ledger.done.keys()
                self._ledger.begin([*new, *parents])
            for some in self._in_commits(records):
                self._log_records([record for record in some if new.pop(record.id, None)])
                yield from some

    def verify(self) -> None:
        """Trust the ledger no longer: restore what has been deleted in MLflow, and doubt what is gone for good."""
        with self._lock:
            self._ledger.refresh()
            done, active = self._ledger.done, {run.info.run_id for run in self._search("")}
            seeds = done.keys() & set(self._folder.run_ids())
            wanted = seeds | {done[key].configuration for key in seeds} | {_REPORT}
            absent = [key for key in wanted & done.keys() if done[key].mlflow_id not in active]
            gone = {key for key in absent if not self._revive(done[key].mlflow_id)}
            self._ledger.begin(gone | {key for key in seeds if done[key].configuration in gone})
            if absent:
                self._warn(f"{count(len(absent), 'run')} of {self._folder.path.name}, deleted in MLflow, will be back.")

    def summarise(self) -> None:
        """Bring up to date each parent whose seeds have changed."""
        with self._lock:
            self._ledger.refresh()
            families: dict[str, dict[str, Entry]] = {}
            for key, entry in self._ledger.done.items():
                if entry.outcome and entry.configuration in self._ledger.done:
                    families.setdefault(entry.configuration, {})[key] = entry
            for some in self._in_commits(list(families)):
                self._commit({key: new for key in some if (new := self._fill_parent(key, families[key]))})

    def upload_report(self) -> None:
        """The latest report, on a run of its own."""
        report = self._folder.path / "report.html"
        if not report.exists():
            return
        with self._lock:
            self._ledger.refresh()
            stamp = hashlib.sha256(report.read_bytes()).hexdigest()[:24]
            if self._has(_REPORT, stamp):
                return
            known = self._ledger.done.get(_REPORT)
            if known and self._revive(known.mlflow_id):
                run = known.mlflow_id
            else:
                self._ledger.begin([_REPORT])
                run = self._open(_REPORT, "", _REPORT, {KIND: _REPORT}, time.time())
            self._writer.commit()
            self._client.set_terminated(run)
            for name in ("report.html", "runs.csv", "summary.csv", "table.tex"):
                if (self._folder.path / name).exists():
                    self._client.log_artifact(run, str(self._folder.path / name))
            self._commit({_REPORT: Entry(run, stamp)})

    def _has(self, key: str, stamp: str) -> bool:
        known = self._ledger.done.get(key)
        return known is not None and known.stamp == stamp and key not in self._ledger.in_doubt

    def _in_commits(self, items: Sequence[T]) -> Iterator[Sequence[T]]:
        size = self._writer.runs_a_commit
        return (items[start : start + size] for start in range(0, len(items), size))

    def _commit(self, written: dict[str, Entry]) -> None:
        self._writer.commit()
        self._ledger.finish(written)

    def _log_records(self, records: list[Record]) -> None:
        unchecked = {r.configuration: r for r in reversed(records) if r.configuration not in self._checked}
        self._commit({key: self._parent(record) for key, record in unchecked.items() if not self._has_parent(key)})
        self._checked.update(unchecked)
        self._commit({record.id: self._child(record) for record in records})

    def _has_parent(self, key: str) -> bool:
        known = self._ledger.done.get(key)
        return known is not None and (key in self._checked or self._revive(known.mlflow_id))

    def _parent(self, record: Record) -> Entry:
        key = record.configuration
        if key in self._ledger.done:  # and deleted for good
            self._ledger.begin([key])
        return Entry(self._open(key, "", record.label, {KIND: "configuration"}, record.started or record.finished), "")

    def _child(self, record: Record) -> Entry:
        parent = self._ledger.done[record.configuration].mlflow_id
        tags = {KIND: "seed", CONFIGURATION: record.configuration, "mlflow.parentRunId": parent}
        name = f"{record.label} seed={record.seed}"
        run = self._open(record.id, _stamp(record), name, tags, record.started or record.finished)
        self._writer.fill(run, entries.of_record(record), entries.milliseconds(record.finished))
        earlier = self._ledger.done.get(record.id)
        if earlier and earlier.mlflow_id != run:
            self._retire(earlier.mlflow_id)
        elif earlier:  # its parent may be a new one
            self._client.set_tag(run, "mlflow.parentRunId", parent)
        return Entry(run, _stamp(record), record.configuration, Outcome.of(record))

    def _fill_parent(self, key: str, seeds: dict[str, Entry]) -> Entry | None:
        """Return the parent's new entry, or None if it is up to date."""
        parent, stamp = self._ledger.done[key], digest(sorted(entry.stamp for entry in seeds.values()))
        if parent.stamp == stamp:
            return None
        if self._has_parent(key):
            summary = summarise([entry.outcome for entry in seeds.values() if entry.outcome])
            example, now = self._folder.read(next(iter(seeds))), entries.milliseconds(time.time())
            self._writer.fill(parent.mlflow_id, entries.of_summary(summary, example, now), now)
        return parent._replace(stamp=stamp)

    def _open(self, key: str, stamp: str, name: str, tags: dict[str, str], started: float) -> str:
        """Create the run, unless an attempt that was cut short did."""
        found = None
        for run in self._search(f"tags.`{KEY}` = '{key}'") if key in self._ledger.in_doubt else ():
            if found is None and run.data.tags.get(STAMP, "") == stamp:
                found = run.info.run_id
            else:
                self._retire(run.info.run_id)
        if found:
            return found
        tags = {**tags, KEY: key, **({STAMP: stamp} if stamp else {})}
        return self._writer.create(entries.storable(name, entries.LONGEST_NAME), tags, entries.milliseconds(started))

    def _retire(self, run: str) -> None:
        """Move a run that a newer attempt replaces to MLflow's bin."""
        info = self._info(run)
        if info and info.lifecycle_stage == "active":
            self._client.set_tag(run, REPLACED, "true")
            if info.status == "RUNNING":
                self._client.set_terminated(run, "KILLED")
            self._client.delete_run(run)

    def _revive(self, run: str) -> bool:
        """Make sure that a run can be written to. False if it has been deleted for good."""
        info = self._info(run)
        if info and info.lifecycle_stage != "active":
            self._client.restore_run(run)
        return info is not None

    def _info(self, run: str) -> Any:
        try:
            return self._client.get_run(run).info
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None

    def _find_experiment(self, name: str, artifacts: str | None) -> Any:
        experiment = self._client.get_experiment_by_name(name)
        if experiment is None:
            return self._client.get_experiment(self._client.create_experiment(name, artifacts))
        if experiment.lifecycle_stage != "active":
            self._warn(f"The MLflow experiment {name} had been deleted, and is restored. For a new one, set name.")
            self._client.restore_experiment(experiment.experiment_id)
            self._experiment = experiment.experiment_id
            for run in list(self._search(f"tags.`{REPLACED}` = 'true'")):  # restoring empties the bin
                self._client.delete_run(run.info.run_id)
        return experiment

    def _adopt(self) -> None:
        """With no ledger, MLflow itself says what it has: another folder may have logged the same runs."""
        found, in_doubt = {}, []
        for run in self._search(""):
            tags, metrics = run.data.tags, run.data.metrics
            if KEY not in tags:
                continue
            if tags.get(KIND) != "seed":
                found[tags[KEY]] = Entry(run.info.run_id, "")
            elif run.info.status == "RUNNING" or tags[KEY] in found:
                in_doubt.append(tags[KEY])
            else:
                outcome = Outcome(tags["status"], *(metrics.get(n, math.nan) for n in Outcome._fields[1:]))
                found[tags[KEY]] = Entry(run.info.run_id, tags[STAMP], tags[CONFIGURATION], outcome)
        self._ledger.create(found, in_doubt)

    def _search(self, condition: str) -> Iterator[Any]:
        token = None
        while True:
            page = self._client.search_runs([self._experiment], condition, max_results=500, page_token=token)
            yield from page
            if not (token := page.token):
                return


def _stamp(record: Record) -> str:
    """Tells one attempt at a run from another."""
    return repr(record.finished)
