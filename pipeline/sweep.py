"""Carries out a plan: skip what is stored, execute the rest, record each result, then report."""

import contextlib
import dataclasses
import os
import shlex
import traceback
import warnings
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from sparse_bsde.solver import InputError
from sparse_bsde.solver.compiling.interpreted import PlainPythonWarning

from .console import count, note, say, warn
from .credentials import redact, split_credentials
from .display import Bar
from .execute.build import planned_problem
from .execute.executor import execute_all
from .execute.spec import Result, Run
from .identity import driver_provenance
from .plan.grid import Plan
from .plan.options import Options
from .stopping import interruptibly
from .store.folder import Folder, Sweep, write_atomically
from .store.record import FAULTS, FINDINGS, Record
from .store.tables import write_tables
from .tracking.location import is_server
from .tracking.tracker import Tracker, check_store

FAULTS_SHOWN = 20


class Ending(NamedTuple):
    sweep: Sweep
    faults: int
    reported: bool
    upload_failure: str | None
    page: str  # of its runs in MLflow


def stored_results(plan: Plan) -> dict[str, Record]:
    """The records that need not be computed again."""
    folder, options = Folder(plan.options.folder, warn), plan.options
    present = set() if options.force else set(folder.run_ids())
    stored = {}
    for run in plan.runs:
        record = folder.read(run.id) if run.id in present else None
        if record and record.status in FINDINGS:
            wants_solution = options.keep_solutions and record.status != "diverged"
            if not wants_solution or folder.solution_path(run.id).exists():
                stored[run.id] = dataclasses.replace(record, label=run.configuration.label)
    return stored


def run_sweep(plan: Plan) -> Ending:
    options = plan.options
    if options.executor.name != "inline" and not options.executor.borrowed:
        note_unread("RAY_ADDRESS", "executor.address", options.executor.address)
    if options.tracked:
        note_unread("MLFLOW_TRACKING_URI", "tracking.uri", options.tracking_uri)
        check_store(options.tracking_uri, options.output_dir)
    folder = Folder(options.folder, warn)
    records = stored_results(plan)
    todo = [run for run in plan.runs if run.id not in records]
    note(f"{options.name}: {count(len(plan.runs), 'run')}, {len(records):,} stored, {len(todo):,} to do")
    interruptibly(lambda: _compile_users_functions(todo))
    _prepare(folder, plan, todo)

    with contextlib.ExitStack() as stack:
        tracker = stack.enter_context(Tracker(folder.path, options.tracking_uri)) if options.tracked else None
        bar = stack.enter_context(Bar(len(plan.runs), len(records)))
        results = execute_all(todo, options.executor, options.keep_solutions, bar.describe)
        faults = 0
        try:
            with contextlib.closing(results):
                for result in results:
                    record = records[result.record.id] = _store(folder, result)
                    if tracker:
                        tracker.add(record.id)
                    bar.advance()
                    faults += record.status in FAULTS
                    if record.status in FAULTS and faults <= FAULTS_SHOWN:
                        _show_fault(record, folder, first=faults == 1)
        except BaseException:
            if records:
                with contextlib.suppress(OSError):
                    write_tables(_as_sweep(plan, records), folder.path)
                note(f"{len(records):,} of {len(plan.runs):,} are stored. The same command does the rest.")
            raise
        sweep = _as_sweep(plan, records)
        bar.describe("writing the report")
        reported = publish(sweep, folder, [run.id for run in plan.runs])
        upload_failure = tracker.finish(bar.describe) if tracker else None
    return Ending(sweep, faults, reported, upload_failure, tracker.page if tracker else "")


def note_unread(variable: str, key: str, given: str | None) -> None:
    """A variable that was set for other work must not send runs elsewhere, nor be passed over in silence."""
    if os.environ.get(variable) and not given:
        note(f"{variable} is set, and is not read. To use it, add '{key}=${{oc.env:{variable}}}'.")


def publish(sweep: Sweep, folder: Folder, run_ids: list[str] | None = None) -> bool:
    """Write the tables and the report, and say whether the report was written."""
    with FileLock(folder.path / ".lock"):  # so that all of them come from one of two simultaneous sweeps
        if run_ids is not None:
            folder.write_plan(sweep, run_ids)
        write_tables(sweep, folder.path)
        layout = {key: getattr(sweep, key) for key in ("description", "axes", "cases", "hints", "missing")}
        try:
            from .report import build_report

            build_report(sweep.records, folder.path, sweep.name, **layout)
        except OSError:
            raise
        except Exception as error:  # the results are safe, and their upload must go on
            cause = str(error) if isinstance(error, InputError) else traceback.format_exc()
            note(f"error: The report could not be written: {cause}")
            (folder.path / "report.html").unlink(missing_ok=True)  # it would be an earlier sweep's
            return False
    return True


def shown_path(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _compile_users_functions(todo: list[Run]) -> None:
    """Once for each `make`: a faulty or a slow function is reported once, not by a thousand runs."""
    seen = set()
    for run in todo:
        source, section = run.configuration.source, run.configuration.config["problem"]
        if source and (key := (source.digest, section["source"])) not in seen:
            seen.add(key)
            given = section["source"].rpartition(":")[0]
            try:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", PlainPythonWarning)
                    planned_problem(run.configuration)[0].compile()
            except InputError as error:
                raise InputError(str(error).replace(source.layout.main or given, given)) from None
            for warning in caught:
                warn(str(warning.message).replace(source.layout.main or given, given))


def _prepare(folder: Folder, plan: Plan, todo: list[Run]) -> None:
    try:
        folder.write_plan(_as_sweep(plan, {}), [run.id for run in plan.runs])
    except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError(f"Cannot write in {folder.path}: {error.strerror}. Set another output_dir.") from None
    folder.remove_drafts()
    for source in {s.digest: s for run in todo if (s := run.configuration.source)}.values():
        write_atomically(folder.source_path(source.digest), source.to_zip())


def _store(folder: Folder, result: Result) -> Record:
    record = dataclasses.replace(
        result.record,
        provenance={**driver_provenance(), **result.record.provenance},
        message=redact(result.record.message),
        traceback=redact(result.record.traceback),
    )
    if record.status in FAULTS and (earlier := folder.read(record.id)) and earlier.status in FINDINGS:
        warn(f"{record.label} seed={record.seed} did not finish this time. Its earlier record is kept.")
        return record
    if result.solution:
        write_atomically(folder.solution_path(record.id), result.solution)
    folder.write(record)
    return record


def _as_sweep(plan: Plan, records: dict[str, Record]) -> Sweep:
    ordered = [records[run.id] for run in plan.runs if run.id in records]
    missing = len(plan.runs) - len(ordered)
    return Sweep(plan.options.name, plan.description, plan.axes, plan.cases, plan.hints, ordered, missing)


def _show_fault(record: Record, folder: Folder, first: bool) -> None:
    note(f"{record.status}: {record.label} seed={record.seed}: {record.message}")
    note(record.traceback.rstrip() if first else f"  traceback in {shown_path(folder.record_path(record.id))}")


def say_where(options: Options, ending: Ending) -> None:
    folder, output_dir = shown_path(options.folder), shown_path(options.output_dir)
    elsewhere = "" if output_dir == "results" else " " + shlex.quote(f"output_dir={output_dir}")
    store = split_credentials(options.tracking_uri or "")[0]
    say()
    if ending.reported:
        say(f"Report  {folder}/report.html")
    say(f"Tables  {folder}/summary.csv, {folder}/runs.csv")
    if ending.upload_failure:
        warn(
            f"MLflow does not have every run: {ending.upload_failure}. They are all on disk. "
            f"`sparse-bsde sync {shlex.quote(options.name)}{elsewhere}`, or the next run, uploads the rest."
        )
    elif is_server(store):
        say(f"MLflow  {store}{ending.page}")
    elif options.tracked:
        say(f"MLflow  sparse-bsde ui{elsewhere}{store and ' ' + shlex.quote(f'tracking.uri={store}')}")
    if ending.faults:
        note(f"error: {count(ending.faults, 'run')} failed or timed out. The same command tries those again.")
