"""Our Deep BSDE against that of deep-fbsde-nn, in turn on one thread.

Both have the same steps, iterations, batch, and width and depth of their networks. Each has the learning rate that its
own documentation gives, since ours is in standardised units. Our time includes JAX's compilation.
"""

import argparse
import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

from sparse_bsde.pipeline.execute.build import build_problem, constants
from sparse_bsde.pipeline.plan.grid import plan
from sparse_bsde.solver import DeepBSDE, Problem, catalogue, solve

from ..measure import measure

CASES = {
    "quadratic d = 5": ["problem=quadratic", "problem.dim=5"],
    "financial d = 25": ["problem=financial", "problem.dim=25"],
    "hjb d = 100": ["problem=hjb"],
    "allen_cahn d = 100": ["problem=allen_cahn"],
}


def install(folder: Path) -> Path:
    """Make the peer's environment. It declares Python 3.12, but runs on 3.11."""
    python = folder / "bin" / "python"
    if not python.exists() or subprocess.run([python, "-c", "import deep_fbsde_nn"], capture_output=True).returncode:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        pip: list[str | Path] = [python, "-m", "pip", "install", "--quiet"]
        subprocess.run([*pip, "torch==2.13.0", "numpy", "scipy", "tqdm"], check=True)
        subprocess.run([*pip, "--no-deps", "--ignore-requires-python", "deep-fbsde-nn==0.3.0"], check=True)
    return python


def _y0(problem: Problem, method: DeepBSDE, seed: int) -> float:
    import jax

    jax.clear_caches()
    return solve(problem, method, seed, threads=1, progress=False).y0


def compare(overrides: list[str], python: Path, seeds: int) -> np.ndarray:
    """Return the relative error and the seconds, by seed and by side: the peer's, then ours."""
    section = plan(overrides).runs[0].configuration.config["problem"]
    problem, truth = build_problem(section, None), getattr(catalogue, section["name"]).reference(**constants(section))
    # The peer's default network, and what its docstring recommends for the dimension.
    batch, rate = (64, 5e-3) if problem.dim <= 10 else (256, 5e-4)
    method = DeepBSDE(steps=20, iterations=3000, batch=batch, width=32, depth=3)
    solve(problem, DeepBSDE(steps=2, iterations=1), progress=False)  # numba's kernels are compiled once for all
    rows = []
    for seed in range(seeds):
        job = json.dumps({"case": section, "seed": seed, **vars(method), "rate": rate})
        command: list[str | Path] = [python, Path(__file__).with_name("deep_bsde.py"), job]
        theirs = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        ours = measure(partial(_y0, problem, method, seed))
        rows.append([(y0 / truth - 1, seconds) for y0, seconds, *_ in (theirs, ours)])
    return np.array(rows)


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark peer", description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--only", default="", help="only the cases whose name has this text")
    parser.add_argument("--environment", type=Path, default=Path(".venv-peer"))
    args = parser.parse_args(argv)
    python = install(args.environment)
    print("| Case | Peer's error | Ours | Peer, s | Ours, s | Speed-up |")
    print("|---" * 6 + "|")
    for case in (case for case in CASES if args.only in case):
        rows = compare(CASES[case], python, args.seeds)
        errors, seconds = np.sqrt(np.mean(rows[..., 0] ** 2, axis=0)), rows[..., 1].mean(0)
        print(
            f"| {case} | {errors[0]:.1e} | {errors[1]:.1e} | {seconds[0]:.0f} | {seconds[1]:.0f} "
            f"| {seconds[0] / seconds[1]:.1f} |",
            flush=True,
        )
