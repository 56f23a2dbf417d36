"""Solve random equations as a sweep, and compare each interval with the truth."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from sparse_bsde.pipeline.store.folder import load_sweep
from sparse_bsde.solver import Newton

from . import greeks
from .case import PLAIN, SETS, family_of
from .verdict import is_wrong, listing, table

ROOT = Path(__file__).parents[2]
SOURCE = "benchmarks/gauntlet/equation.py:make"
_RUNS_FAILED = 1  # the sweep's exit code when it may still have results to show


def run(argv: list[str]) -> int:
    """Return the exit code: 1 for an `ok` that is wrong, and otherwise that of the sweep."""
    args, overrides = _parse(argv)
    if args.greeks:
        print(greeks.table(greeks.measure(args.seed, indices(args.draws, args.only), _method(args), args.threads)))
        return 0
    settings = dict(override.partition("=")[::2] for override in overrides)
    name = "gauntlet" + f"-{args.set}" * (args.set != PLAIN) + f"-{args.seed}" + f"-{args.only}" * bool(args.only)
    folder = ROOT / Path(settings.get("output_dir", "results")).expanduser() / settings.get("name", name)
    before = _written(folder / "runs.csv")
    code = _sweep(name, args.seed, args.set, indices(args.draws, args.only, args.set), overrides)
    if code > _RUNS_FAILED or code < 0 or _written(folder / "runs.csv") == before:  # as after --dry-run
        return code
    records = load_sweep(folder).records
    print(f"\n{table(records)}\n{listing(records)}")
    return 1 if any(map(is_wrong, records)) else code


def indices(draws: int, only: str | None, set_name: str = PLAIN) -> range:
    families = list(SETS[set_name])
    first, stride = (families.index(only), len(families)) if only else (0, 1)
    return range(first, first + draws * stride, stride)


def _parse(argv: list[str]) -> tuple[argparse.Namespace, list[str]]:
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark gauntlet",
        description=__doc__,
        epilog="Other arguments go to `sparse-bsde run`, such as executor.workers=1 or method.rtol=1e-4.",
        allow_abbrev=False,
    )
    parser.add_argument("--seed", type=int, default=0, help="of the equations (default %(default)s)")
    parser.add_argument("--draws", type=int, help="by default 200 of the plain set, 100 of another, or 10 with --only")
    parser.add_argument("--set", choices=SETS, default=PLAIN, help="of families (default %(default)s)")
    parser.add_argument("--only", metavar="FAMILY", help="; ".join(f"{name}: {', '.join(SETS[name])}" for name in SETS))
    group = parser.add_argument_group("the intervals of z0")
    group.add_argument("--greeks", action="store_true", help="judge z0_ci instead, in this process")
    group.add_argument("--z-rtol", type=float, help="Newton's z_rtol")
    group.add_argument("--max-seconds", type=float, help="Newton's max_seconds")
    group.add_argument("--threads", type=int, help="by default every core")
    args, overrides = parser.parse_known_args(argv)
    if args.only and args.only not in SETS[args.set]:
        parser.error(f"--only {args.only} is not in --set {args.set}, which has {', '.join(SETS[args.set])}.")
    if args.greeks and args.set != PLAIN:
        parser.error(f"--set {args.set} has no true z0. Use --greeks without --set.")
    if args.greeks and overrides:
        parser.error(f"--greeks runs no sweep, so it cannot take {' '.join(overrides)}.")
    if not args.greeks and (args.z_rtol, args.max_seconds, args.threads) != (None, None, None):
        parser.error("--z-rtol, --max-seconds and --threads need --greeks. A sweep takes method.max_seconds=60.")
    if args.draws is None:
        args.draws = 10 if args.only else 10 * len(SETS[PLAIN]) if args.set == PLAIN else 100
    if args.seed < 0 or args.draws < 1:
        parser.error(f"--seed {args.seed} must be at least 0, and --draws {args.draws} at least 1.")
    return args, overrides


def _method(args: argparse.Namespace) -> Newton:
    return Newton(**{name: value for name in ("z_rtol", "max_seconds") if (value := getattr(args, name)) is not None})


def _sweep(name: str, seed: int, set_name: str, chosen: range, overrides: list[str]) -> int:
    experiment = {
        "description": f"Equations drawn at random from seed {seed}, each with an independent truth.",
        "problem": "custom",
        "problem.source": SOURCE,
        "problem.series": seed,
        **({} if set_name == PLAIN else {"problem.set_name": set_name}),
        # A seed for each draw: with the same paths, intervals would hold or miss together.
        "cases": [{"problem.name": family_of(i, set_name), "problem.index": i, "set": {"seed": i}} for i in chosen],
    }
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, f"{name}.yaml")
        path.write_text(json.dumps(experiment))
        # A new process, because modules that are already imported would not count in the runs' identity.
        command = [sys.executable, "-P", "-m", "sparse_bsde.pipeline.cli", "run", f"experiment={path}", *overrides]
        with subprocess.Popen(command, cwd=ROOT) as sweep:
            while True:
                try:
                    return sweep.wait()
                except KeyboardInterrupt:  # the sweep has it too, and is storing what it has
                    continue


def _written(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None
