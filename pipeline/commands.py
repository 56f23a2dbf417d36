"""What each command does. Each imports what it needs, so that the quick ones stay quick."""

import os
import re
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from sparse_bsde.solver import InputError

from .console import count, note, say, suggest, warn

if TYPE_CHECKING:
    from .execute.nodes import Launch
    from .plan.options import Options


def run(args: Namespace) -> int:
    from .plan.grid import plan

    planned = plan(args.overrides, args.config_dir)
    if args.cfg:
        import yaml

        seeds: dict[str, list[int]] = {}
        for each in planned.runs:
            seeds.setdefault(each.configuration.id, []).append(each.seed)
        for key, config in {r.configuration.id: r.configuration.config for r in planned.runs}.items():
            document = {**config, "seed": seeds[key] if seeds[key][1:] else seeds[key][0], **planned.options.tree}
            say(yaml.safe_dump(document, sort_keys=False, allow_unicode=True, explicit_start=len(seeds) > 1).rstrip())
        return 0

    from .display import show_summary
    from .sweep import run_sweep, say_where, stored_results

    if not args.dry_run:
        ending = run_sweep(planned)
        show_summary(ending.sweep.records)
        say_where(planned.options, ending)
        return 1 if ending.faults or not ending.reported else 0
    stored = stored_results(planned)
    for each in planned.runs:
        say(f"{each.id}  {'stored' if each.id in stored else 'to do '}  {each.label}")
    todo = [each.configuration.cost for each in planned.runs if each.id not in stored]
    seconds, memory = sum(c.seconds for c in todo), max((c.memory_bytes for c in todo), default=0)
    forecast = f": very roughly {seconds:,.0f} s on one core, and up to {memory / 1e9:.2g} GB a run" if todo else ""
    note(f"{count(len(planned.runs), 'run')}, {len(todo):,} to do{forecast}")
    return 0


def list_options(args: Namespace) -> int:
    from .plan.library import GROUPS, Library

    library = Library(args.config_dir)
    for unknown in set(args.overrides) - set(GROUPS):
        raise InputError(f"{unknown} is not a group. {suggest(unknown, GROUPS)}")
    for group in args.overrides or ("experiment", *GROUPS[:-1]):
        say(f"{group}=")
        options = library.options(group)
        for option in options:
            say(f"  {option:{max(14, *map(len, options))}}  {library.describe(group, option)}".rstrip())
    return 0


def report(args: Namespace) -> int:
    from .store.folder import Folder
    from .sweep import publish, shown_path

    _, folders = _stored_sweeps(args)
    folder = Folder(folders[-1], warn)
    sweep = folder.load(everything=args.all)
    if not sweep.records:
        raise InputError(f"{folder.path} holds no result of its latest command. Run it again, or add --all.")
    if sweep.missing:
        warn(f"The report lacks {count(sweep.missing, 'run')} of the latest command. Run it again for those.")
    if not publish(sweep, folder):
        return 1
    say(shown_path(folder.path / "report.html"))
    return 0


def sync(args: Namespace) -> int:
    from .display import Bar
    from .store.folder import Folder
    from .sweep import note_unread
    from .tracking.location import remembered_uri
    from .tracking.tracker import Tracker, check_store

    options, folders = _stored_sweeps(args)
    code = 0
    note_unread("MLFLOW_TRACKING_URI", "tracking.uri", options.tracking_uri)
    for folder in folders:
        uri = options.tracking_uri
        if not any(text.partition("=")[0] == "tracking.uri" for text in args.overrides):
            uri = uri or remembered_uri(folder)
        stored = len(Folder(folder).run_ids())
        check_store(uri, folder.parent)
        with Tracker(folder, uri, verify=True) as tracker, Bar(stored, stored) as bar:
            failure = tracker.finish(bar.describe)
        if failure:
            note(f"error: {uri or 'MLflow'} does not have every run of {folder.name}: {failure}")
            code = 1
        else:
            say(f"{folder.name}: MLflow has all {count(len(Folder(folder).run_ids()), 'run')}")
    return code


def rerun(args: Namespace) -> int:
    from .rerun import find_record, rerun

    options = _options(args, args.overrides)
    return rerun(find_record(args.run, options.output_dir), options.executor)


def ui(args: Namespace) -> int:
    from .credentials import split_credentials
    from .tracking.location import is_server
    from .tracking.server import server, sweep_pages

    options = _options(args, args.overrides)
    uri, launch = options.tracking_uri, None
    if uri and is_server(uri):
        address, opening = split_credentials(uri)[0], "That store has a server already."
    else:
        launch = server(uri, options.output_dir, args.host, args.port, args.passed_on)
        host = "127.0.0.1" if args.host == "0.0.0.0" else args.host
        address, opening = f"http://{host}:{args.port}", "MLflow is starting (Ctrl-C stops it)."
    pages = sweep_pages(uri, options.output_dir) or {"experiments": "/#/experiments"}
    say(f"{opening} Open")
    for name, page in pages.items():
        say(f"  {name:{max(map(len, pages))}}  {address}{page}")
    if launch is None:
        return 0
    _become(launch)


def head(args: Namespace) -> int:
    from .execute import nodes

    _become(nodes.head(args.host, args.port, args.passed_on))


def worker(args: Namespace) -> int:
    from .execute import nodes
    from .execute.settings import split_address

    _become(nodes.worker(*split_address(args.address), args.passed_on))


def _become(launch: "Launch") -> NoReturn:
    os.execve(launch.command[0], launch.command, launch.environment)


def _options(args: Namespace, overrides: list[str]) -> "Options":
    from .plan.grid import Command

    return Command(overrides, args.config_dir).options


def _stored_sweeps(args: Namespace) -> tuple["Options", list[Path]]:
    """The folder that the command names, or else all of them, the latest last."""
    from .store.folder import find_sweeps

    overrides = [text for text in args.overrides if re.match(r"\+*[\w.]+=", text)]
    words = [text for text in args.overrides if text not in overrides]
    overrides += [f"name='{word}'" for word in words]
    if len(words) == 1 and (Path(words[0]) / "runs").is_dir():
        path = Path(words[0]).resolve()
        if not any(text.startswith("output_dir=") for text in overrides):
            overrides[-1:] = [f"name='{path.name}'", f"output_dir='{path.parent}'"]
    options = _options(args, overrides)
    named = any(text.startswith(("name=", "experiment=")) for text in overrides)
    return options, find_sweeps(options.output_dir, options.name if named else None)
