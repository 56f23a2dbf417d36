"""The `sparse-bsde` command: its arguments, and its exit codes.

0: done. 1: a run failed or timed out, or the sweep could not finish. 2: bad input. 130, 143: a signal.
"""

import argparse
import errno
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import metadata
from typing import NoReturn

from .console import note, suggest
from .credentials import remember_secrets

_EXAMPLES = """examples:
  sparse-bsde run problem=hjb problem.dim=100
  sparse-bsde run problem=financial problem.dim=5,10 method=direct,picard 'seed=range(10)'
  sparse-bsde run problem.source=my_equation.py:make +problem.strike=95,100
  sparse-bsde run experiment=bifurcation executor.address=HOST:6379 tracking.uri=http://HOST:5000
"""
_KEYS = """keys (`sparse-bsde list` shows the options, `--cfg job` every key):
  problem, method, basis   an option, and its settings: problem.dim, method.rtol, basis.level
  seed, experiment         A,B and range(START,STOP,STEP) sweep a run's setting
  name, output_dir         results go to <output_dir>/<name>/, by default results/adhoc/
  executor                 auto, ray or inline; executor.address, .workers, .threads, .timeout, .wait
  tracking                 mlflow or none; tracking.uri
  force, keep_solutions    true or false

"""
_COMMANDS = {
    "run": "solve one equation or a sweep; the same command again does only what is missing",
    "list": "describe the experiments, problems and methods",
    "report": "rebuild report.html and the tables from stored results",
    "ui": "serve the MLflow store",
    "sync": "upload the stored results that MLflow lacks",
    "rerun": "compute a stored run again, and say whether it reproduced",
    "head": "start the head of a Ray cluster",
    "worker": "join a Ray cluster as a worker",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        note(f"error: {message}\nSee `{self.prog} --help`.")
        sys.exit(2)


def _parser() -> tuple[_Parser, dict[str, _Parser]]:
    layout = argparse.RawDescriptionHelpFormatter
    description = "Solve high-dimensional semilinear PDEs on sparse grids."
    parser = _Parser(prog="sparse-bsde", description=description, epilog=_EXAMPLES, formatter_class=layout)
    parser.add_argument("--version", action="version", version=f"%(prog)s {metadata.version('sparse-bsde')}")
    group = parser.add_subparsers(metavar="COMMAND")
    sub = {
        name: group.add_parser(name, help=text, description=text, formatter_class=layout, allow_abbrev=False)
        for name, text in _COMMANDS.items()
    }
    sub["rerun"].add_argument("run", metavar="RUN", help="a run_id from runs.csv (or its start), or a record's path")
    for name, metavar, text in (
        ("run", "KEY=VALUE", "overrides, in Hydra's grammar"),
        ("list", "GROUP", "only these groups"),
        ("report", "NAME", "the sweep, by default the latest; also output_dir=DIR"),
        ("sync", "NAME", "the sweep, by default all; also output_dir=DIR and tracking.uri=URI"),
        ("ui", "KEY=VALUE", "output_dir=DIR, or tracking.uri=DATABASE"),
        ("rerun", "KEY=VALUE", "output_dir=DIR, executor.threads=N, executor.timeout=SECONDS"),
    ):
        sub[name].add_argument("overrides", nargs="*", default=[], metavar=metavar, help=text)
        sub[name].add_argument(
            "--config-dir", "-cd", action="append", default=[], metavar="DIR", help="a folder of your own YAML files"
        )
    sub["run"].epilog = _KEYS + _EXAMPLES
    sub["run"].add_argument("--dry-run", action="store_true", help="check and list the runs, and start none")
    sub["run"].add_argument("--cfg", "-c", choices=["job"], help="print each resolved config, and start no run")
    sub["run"].add_argument("--force", action="store_true", help="compute again what is already stored")
    sub["run"].add_argument("--multirun", "-m", "--resolve", action="store_true", help="accepted, and not needed")
    sub["report"].add_argument("--all", action="store_true", help="every stored run, not just the latest command's")
    for name, port in (("ui", 5000), ("head", 6379)):
        sub[name].add_argument("--host", default="127.0.0.1", help="this machine's address (default %(default)s)")
        sub[name].add_argument("--port", type=int, default=port, help="default %(default)s")
    sub["worker"].add_argument("address", metavar="HOST:PORT", help="the head's address")
    for name, tool in (("ui", "mlflow server"), ("head", "ray start"), ("worker", "ray start")):
        sub[name].epilog = f"Arguments after -- go to `{tool}`."
    return parser, sub


def _parse(argv: list[str]) -> argparse.Namespace:
    parser, sub = _parser()
    if not argv or argv[0].startswith("-"):
        parser.parse_args(argv or ["--help"])
    if argv[0] not in sub:
        hint = f"Overrides follow `{parser.prog} run`." if "=" in argv[0] else suggest(argv[0], sub)
        parser.error(f"{argv[0]} is not a command. {hint}")
    command, *rest = argv
    cut = rest.index("--") if "--" in rest and command in ("ui", "head", "worker") else len(rest)
    args = sub[command].parse_intermixed_args(rest[:cut])
    args.command, args.passed_on = command, rest[cut + 1 :]
    if getattr(args, "force", False) and "force=true" not in args.overrides:
        args.overrides = [*args.overrides, "force=true"]
    return args


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    for argument in arguments:
        remember_secrets(argument)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    args = _parse(arguments)

    from . import stopping

    try:
        stopping.catch_signals()
        return _dispatch(args)
    except BaseException as error:
        # Libraries turn an interrupt into errors of their own, and Ray's start-up turns SIGTERM into an exit.
        if not (stopping.stopping() or isinstance(error, KeyboardInterrupt | SystemExit)):
            raise
        note("Stopped.")
        stopping.leave(signal.SIGTERM if isinstance(error, SystemExit) else signal.SIGINT)


def _dispatch(args: argparse.Namespace) -> int:
    from sparse_bsde.solver import InputError

    from . import commands, stopping
    from .execute.spec import ClusterError

    try:
        return getattr(commands, "list_options" if args.command == "list" else args.command)(args)
    except BrokenPipeError:  # as in `... --dry-run | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, ClusterError, OSError) as error:
        if stopping.stopping():
            raise
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = " The disk is full. What is stored is intact: free some space, and run the same command again."
        note(f"error: {error}{'.' + remedy if full else ''}")
        return 2 if isinstance(error, InputError) else 1


if __name__ == "__main__":
    sys.exit(main())
