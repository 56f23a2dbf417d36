"""Time to accuracy: Newton, direct and Picard against Deep BSDE, in turn on one thread.

Newton's `rtol` is a tenth of the peer's relative error, or 1e-4 if that is larger. So its time buys an interval that
narrow, and not only a lucky estimate.
"""

import argparse
import json
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparse_bsde.pipeline.execute.build import build_method, build_problem, constants
from sparse_bsde.pipeline.plan.grid import plan
from sparse_bsde.solver import Newton, Problem, catalogue, solve

from ..measure import measure

CASES = {
    "quadratic d = 5": ["problem=quadratic", "problem.dim=5"],
    "quadratic d = 100": ["problem=quadratic", "problem.dim=100"],
    "financial d = 25": ["problem=financial", "problem.dim=25"],
    "hjb lam = 1": ["problem=hjb", "problem.lam=1.0"],
    "hjb lam = 10": ["problem=hjb", "problem.lam=10.0"],
    "allen_cahn": ["problem=allen_cahn"],
}
PEER = "Deep BSDE"
Curves = dict[str, np.ndarray]  # by method: rows of median (seconds, relative error, peak MB)


def install(folder: Path) -> Path:
    """Make the peer's environment. It declares Python 3.12, but runs on 3.11."""
    python = folder / "bin" / "python"
    if not python.exists() or subprocess.run([python, "-c", "import deep_fbsde_nn"], capture_output=True).returncode:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        pip: list[str | Path] = [python, "-m", "pip", "install", "--quiet"]
        subprocess.run([*pip, "torch==2.13.0", "numpy", "scipy", "tqdm"], check=True)
        subprocess.run([*pip, "--no-deps", "--ignore-requires-python", "deep-fbsde-nn==0.3.0"], check=True)
    return python


def _y0(problem: Problem, method: Any, seed: int) -> float:
    return solve(problem, method, seed, threads=1, progress=False).y0


def compare(overrides: list[str], python: Path, seeds: int) -> tuple[Curves, float]:
    """Return each method's curve, and Newton's target. Newton's first point is the run at that target."""
    configs = {name: plan([*overrides, f"method={name}"]).runs[0].configuration.config for name in ("direct", "picard")}
    section = configs["direct"]["problem"]
    problem, truth = (build_problem(section, None), getattr(catalogue, section["name"]).reference(**constants(section)))
    methods: dict[str, list[Any]] = {}
    for name, config in configs.items():
        method: Any = build_method(config)
        methods[name] = [replace(method, samples=method.samples // share) for share in (16, 4, 1)]
        _y0(problem, methods[name][0], 0)  # compile
    _y0(problem, Newton(rtol=1.0), 0)

    def ours(method: Any, seed: int) -> tuple[float, float, float]:
        found = measure(partial(_y0, problem, method, seed))
        return found.seconds, abs(found.value / truth - 1), found.peak_mb

    rows: dict[str, list[Any]] = {PEER: [], "newton": [], "direct": [], "picard": []}
    for seed in range(seeds):
        command: list[str | Path] = [python, Path(__file__).with_name("deep_bsde.py"), json.dumps(section), str(seed)]
        peer = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        rows[PEER].append([(seconds, abs(y0 / truth - 1), peer["peak_mb"]) for seconds, y0 in peer["curve"]])
        for name, sizes in methods.items():
            rows[name].append([ours(method, seed) for method in sizes])
    target = max(float(np.median(rows[PEER], axis=0)[-1, 1]) / 10, 1e-4)
    rows["newton"] = [[ours(Newton(rtol=k * target), seed) for k in (1, 3, 10)] for seed in range(seeds)]
    return {name: np.median(values, axis=0) for name, values in rows.items()}, target


def plot(results: dict[str, Curves], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5.6), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
    for ax, (case, curves) in zip(axes, results.items(), strict=False):
        for (name, rows), marker in zip(curves.items(), ".os^", strict=True):
            ax.loglog(rows[:, 0], rows[:, 1], marker=marker, markersize=5, label=name)
        ax.set_title(case, fontsize=10)
        ax.grid(alpha=0.3)
    figure.supxlabel("processor seconds, one thread")
    figure.supylabel("median relative error of y0")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark peer", description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", default="", help="only the cases whose name has this text")
    parser.add_argument("--environment", type=Path, default=Path(".venv-peer"))
    parser.add_argument("--plot", type=Path, default=Path("results/time_to_accuracy.png"))
    args = parser.parse_args(argv)
    python, results = install(args.environment), {}
    print("| Case | Peer's error | Peer, s | rtol | Newton's error | Newton, s | Speed-up | Peak MB, peer / Newton |")
    print("|---" * 8 + "|")
    for case in (case for case in CASES if args.only in case):
        results[case], target = compare(CASES[case], python, args.seeds)
        peer, newton = results[case][PEER][-1], results[case]["newton"][0]
        print(
            f"| {case} | {peer[1]:.1e} | {peer[0]:.0f} | {target:.1e} | {newton[1]:.1e} | {newton[0]:.2g} "
            f"| **{peer[0] / newton[0]:.0f}** | {peer[2]:.0f} / {newton[2]:.0f} |",
            flush=True,
        )
        plot(results, args.plot)
