"""Makes one MLflow experiment mirror one folder. Any step can be cut short and done again."""

import hashlib
import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

from filelock import FileLock
from mlflow.exceptions import MlflowException

from ..identity import digest
from ..store.folder import Folder
from ..store.record import Record
from ..store.summary import Outcome, summarise
from . import entries
from .ledger import Entry, Ledger

KEY, STAMP, KIND = "sparse_bsde.id", "sparse_bsde.stamp", "kind"
CONFIGURATION, REPLACED = "sparse_bsde.configuration", "sparse_bsde.replaced"
_REPORT = "report"


class Uploader:
    def __init__(self, client: Any, folder: Folder, artifacts: str | None, warn: Callable[[str], None]) -> None:
        self._client, self._folder, self._warn = client, folder, warn
        self._lock = FileLock(folder.path / "mlflow" / "lock")
        self._checked: set[str] = set()
        with self._lock:
            experiment = self._find_experiment(folder.path.name, artifacts)
            self._experiment = experiment.experiment_id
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
            for record in records:
                if new.pop(record.id, None):
                    self._log_record(record)
                yield record

    def summarise(self) -> None:
        """Bring up to date each parent whose seeds have changed."""
        with self._lock:
            self._ledger.refresh()
            families: dict[str, dict[str, Entry]] = {}
            for key, entry in self._ledger.done.items():
                if entry.outcome:
                    families.setdefault(entry.configuration, {})[key] = entry
            for configuration, seeds in families.items():
                stamp = digest(sorted(entry.stamp for entry in seeds.values()))
                parent = self._ledger.done.get(configuration)
                if parent and parent.stamp != stamp:
                    if configuration in self._checked or self._revive(parent.mlflow_id):
                        summary = summarise([entry.outcome for entry in seeds.values() if entry.outcome])
                        example = self._folder.read(next(iter(seeds)))
                        self._fill(parent.mlflow_id, entries.of_summary(summary, example, time.time()))
                    self._ledger.finish(configuration, parent._replace(stamp=stamp))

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
            self._client.set_terminated(run)
            for name in ("report.html", "runs.csv", "summary.csv", "table.tex"):
                if (self._folder.path / name).exists():
                    self._client.log_artifact(run, str(self._folder.path / name))
            self._ledger.finish(_REPORT, Entry(run, stamp))

    def _has(self, key: str, stamp: str) -> bool:
        known = self._ledger.done.get(key)
        return known is not None and known.stamp == stamp and key not in self._ledger.in_doubt

    def _log_record(self, record: Record) -> None:
        tags = {KIND: "seed", CONFIGURATION: record.configuration, "mlflow.parentRunId": self._parent(record)}
        name = f"{record.label} seed={record.seed}"
        run = self._open(record.id, _stamp(record), name, tags, record.started or record.finished)
        self._fill(run, entries.of_record(record), record.finished)
        earlier = self._ledger.done.get(record.id)
        if earlier and earlier.mlflow_id != run:
            self._retire(earlier.mlflow_id)
        self._ledger.finish(record.id, Entry(run, _stamp(record), record.configuration, Outcome.of(record)))

    def _parent(self, record: Record) -> str:
        key, known = record.configuration, self._ledger.done.get(record.configuration)
        if known is None or (key not in self._checked and not self._revive(known.mlflow_id)):
            if known:
                self._ledger.begin([key])
            run = self._open(key, "", record.label, {KIND: "configuration"}, record.started or record.finished)
            self._ledger.finish(key, Entry(run, ""))
        self._checked.add(key)
        return self._ledger.done[key].mlflow_id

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
        return self._client.create_run(self._experiment, entries.milliseconds(started), tags, name[:250]).info.run_id

    def _fill(self, run: str, content: entries.Content, ended: float | None = None) -> None:
        self._client.log_batch(run, content.metrics, content.params, content.tags, synchronous=True)
        self._client.set_terminated(run, content.status, entries.milliseconds(ended or time.time()))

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
