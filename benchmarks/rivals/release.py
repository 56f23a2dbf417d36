"""Newton against that of an earlier commit, case by case in turn, on one thread at the default tolerance."""

import argparse
import contextlib
import io
import itertools
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sparse_bsde import solver
from sparse_bsde.solver import Newton, catalogue, solve

from ..gauntlet import draw

ROOT = Path(__file__).parents[2]
# The gauntlet's other sets import classes that the earlier commit may lack. No plain draw uses them.
STAND_INS = f"""
for _name in {[name for name in solver.__all__ if name[0].isupper()]}:
    globals().setdefault(_name, type(_name, (), {{}}))
"""


def serve() -> None:
    """Solve each case that arrives as a line of JSON, with the solver on the path. None asks for its catalogue."""
    for line in sys.stdin:
        case, limit = json.loads(line)
        if case is None:
            print(json.dumps(catalogue.NAMES), flush=True)
            continue
        problem = getattr(catalogue, case).make() if isinstance(case, str) else draw(*case).problem
        found = solve(problem, Newton(max_seconds=limit), threads=1)
        print(json.dumps([found.status, found.y0, found.ci[1] - found.y0, found.runtime_s]), flush=True)


@contextlib.contextmanager
def _servers(commit: str) -> Iterator[list[subprocess.Popen[str]]]:
    archive = subprocess.run(["git", "archive", commit, "solver"], cwd=ROOT, capture_output=True, check=True).stdout
    command = [sys.executable, "-W", "ignore", "-c", "from benchmarks.rivals.release import serve; serve()"]
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(folder, "sparse_bsde"), filter="data")
        with Path(folder, "sparse_bsde", "solver", "__init__.py").open("a") as file:
            file.write(STAND_INS)
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": ROOT}
        environments = [os.environ | {"PYTHONPATH": folder}, dict(os.environ)]
        servers = [stack.enter_context(subprocess.Popen(command, env=env, **pipes)) for env in environments]
        for server in servers:
            _ask(server, "arctan", 300)  # to compile
        yield servers


def _ask(server: subprocess.Popen[str], case: Any, limit: float) -> list[Any]:
    print(json.dumps([case, limit]), file=server.stdin, flush=True)
    assert server.stdout is not None
    return json.loads(server.stdout.readline())


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark release", description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--draws", type=int, default=30, help="of the gauntlet, that the earlier commit solves")
    parser.add_argument("--seed", type=int, default=0, help="of the gauntlet")
    parser.add_argument("--seconds", type=float, default=300.0, help="for the earlier commit, on a draw")
    args = parser.parse_args(argv)
    with _servers(args.commit) as (earlier, current):

        def compare(title: str, cases: Iterator[tuple[Any, list[Any]]]) -> None:
            print(f"| {title} | Earlier, s | Now, s | Status | Speed-up |\n" + "|---" * 5 + "|")
            gains = []
            for case, before in cases:
                status, _, _, seconds = _ask(current, case, 300)
                gains.append(before[3] / seconds)
                print(f"| {case} | {before[3]:.2g} | {seconds:.2g} | {status} | {gains[-1]:.2g} |", flush=True)
            print(f"\nThe geometric mean is {statistics.geometric_mean(gains or [1]):.2f}.\n")

        def solved() -> Iterator[tuple[Any, list[Any]]]:
            for index in itertools.count():
                status, y0, half_width, _ = before = _ask(earlier, [args.seed, index], args.seconds)
                if status == "ok" and abs(y0 - draw(args.seed, index).truth) <= 2 * half_width:
                    yield [args.seed, index], before

        compare("Catalogue", ((name, _ask(earlier, name, 300)) for name in _ask(earlier, None, 0)))
        compare("Gauntlet", itertools.islice(solved(), args.draws))
