"""Sweeps for a script or a notebook."""

import argparse
import html
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sparse_bsde.solver import InputError, Problem

from .console import count, warn
from .credentials import redact, remember_secrets
from .plan.grid import plan
from .store.folder import Folder, Sweep, find_sweeps
from .store.tables import tables
from .sweep import run_sweep, say_where


@dataclass(frozen=True, eq=False)
class Results:
    """`runs` and `summary` have the columns of runs.csv and summary.csv. `report` is the path of report.html."""

    runs: pd.DataFrame
    summary: pd.DataFrame
    report: Path

    def __repr__(self) -> str:
        return f"{self.summary!r}\nReport: {self.report}"

    def _repr_html_(self) -> str:
        return f"{self.summary._repr_html_() or ''}<p>Report: <code>{html.escape(str(self.report))}</code></p>"


def run(*words: str, problem: Callable[..., Problem] | None = None) -> Results:
    """Do what `sparse-bsde run WORDS` does: `run("problem=financial", "problem.dim=2,5", "seed=range(3)")`.

    problem: a function that returns a Problem, in place of problem.source. The `problem.*` keys are its keywords.

    Bad input raises InputError. A run that fails raises nothing: it has its status and message in the tables.
    After an interrupt, the runs that finished are stored, and the same call does the rest.
    """
    if problem is not None and not callable(problem):
        raise InputError(
            f"problem={problem!r:.40} must be a function that returns a Problem, such as `lambda: my_problem`. "
            'For a shipped one, write run("problem=NAME").'
        )
    try:
        planned = plan(*_read(words), function=problem)
    except InputError as error:
        raise InputError(redact(str(error))) from error.__cause__
    ending = run_sweep(planned)
    say_where(planned.options, ending)
    return _results(ending.sweep, planned.options.folder)


def load(name: str | None = None, output_dir: str | Path = "results", *, everything: bool = False) -> Results:
    """Read the stored sweep of that name, by default the latest.

    It gives the runs of the last command under that name, or with `everything` all that were ever stored there.
    """
    folder = find_sweeps(Path(output_dir).expanduser().absolute(), name)[-1]
    sweep = Folder(folder, warn).load(everything)
    if sweep.missing:
        warn(f"{sweep.name} lacks {count(sweep.missing, 'run')} of its latest command. Run it again for those.")
    return _results(sweep, folder)


def _read(words: tuple[Any, ...]) -> tuple[list[str], list[str]]:
    """Return the overrides and the config folders."""
    for word in words:
        if not isinstance(word, str):
            raise InputError(f"{word!r:.60} must be text such as 'problem.dim=2,5', one argument for each override.")
        remember_secrets(word)
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("--config-dir", "-cd", action="append", default=[])
    parser.add_argument("--force", dest="more", action="store_const", const=["force=true"], default=[])
    parser.add_argument("--multirun", "-m", action="store_true")
    try:
        options, overrides = parser.parse_known_args(words)
    except argparse.ArgumentError as error:
        raise InputError(str(error)) from None
    return overrides + [word for word in options.more if word not in overrides], options.config_dir


def _results(sweep: Sweep, folder: Path) -> Results:
    runs, summary = (pd.DataFrame(list(rows), columns=header) for header, rows in tables(sweep).values())
    return Results(runs, summary, folder / "report.html")
