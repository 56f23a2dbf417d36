"""Bermudan calls on the best asset: against QuantLib's basket engine, and against the published intervals."""

import argparse
import importlib
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from sparse_bsde.solver import Newton, Problem, Solution, solve
from sparse_bsde.solver.catalogue import max_call

PEER = Path(__file__).parents[2] / ".venv-peer" / "quantlib"
WIDTHS = {50: 0.385, 100: 0.505, 200: 0.508, 500: 0.475}  # of Becker, Cheridito and Jentzen's intervals


def quantlib(ql: Any, dim: int) -> tuple[float, float]:
    """Its price and 95% half-width, from 100,000 antithetic samples and 20,000 to calibrate."""
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    dividends, rates = (ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.1, 0.05))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days))
    asset = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), dividends, rates, vol)
    assets = ql.StochasticProcessArray([asset] * dim, [[float(i == j) for j in range(dim)] for i in range(dim)])
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100.0))
    option = ql.BasketOption(payoff, ql.AmericanExercise(today, today + 3 * 365))
    sizes = {"timeSteps": 9, "requiredSamples": 100_000, "nCalibrationSamples": 20_000}
    option.setPricingEngine(ql.MCAmericanBasketEngine(assets, "pseudorandom", antitheticVariate=True, seed=1, **sizes))
    return option.NPV(), 1.96 * option.errorEstimate()


def peer() -> None:
    """Match the peer's sampling half-width, first with Newton's own, and then with its whole half-width."""
    if not PEER.exists():
        subprocess.run(
            [sys.executable, "-m", "pip", "install", "--quiet", "--target", PEER, "QuantLib==1.44"], check=True
        )
    sys.path.append(str(PEER))
    ql = importlib.import_module("QuantLib")
    print("| d | QuantLib | Seconds | Matched by | Newton | Sampling | Seconds | Speed-up |\n" + "|---" * 8 + "|")
    for dim in (5, 10):
        start, problem = time.perf_counter(), max_call.make(dim)
        price, half_width = quantlib(ql, dim)
        seconds = time.perf_counter() - start
        for part in ("sampling", "whole"):
            runs = [_matching(problem, half_width, part, seed) for seed in range(5)]
            ours = sorted(runs, key=lambda run: run.runtime_s)[2]
            print(
                f"| {dim} | {price:.2f} ± {half_width:.2f} | {seconds:.2g} | {part} "
                f"| {ours.y0:.2f} ± {ours.ci[1] - ours.y0:.2f} | {ours.errors['sampling']:.2f} | {ours.runtime_s:.2g} "
                f"| {seconds / ours.runtime_s:.1f} |",
                flush=True,
            )


def _matching(problem: Problem, half_width: float, part: str, seed: int) -> Solution:
    """At the loosest of a few tolerances under which that part is within the half-width."""
    for factor in (2.0, 1.5, 1.25) if part == "sampling" else ():
        found = solve(problem, Newton(0, factor * half_width), seed, threads=1)
        if found.errors["sampling"] <= half_width:
            return found
    return solve(problem, Newton(0, half_width), seed, threads=1)


def narrow(dims: list[int], threads: int | None) -> None:
    """Aim for a tenth of the published width."""
    print("| d | Status | Interval | Times narrower | Seconds | Peak GB so far |\n" + "|---" * 6 + "|")
    for dim in dims:
        found = solve(max_call.make(dim), Newton(0, WIDTHS[dim] / 20, None, 2000), threads=threads)
        (low, high), peak = found.ci, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        print(
            f"| {dim} | {found.status} | {low:.3f} to {high:.3f} | {WIDTHS[dim] / (high - low):.1f} "
            f"| {found.runtime_s:.0f} | {peak:.1f} |",
            flush=True,
        )


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark exercise", description=__doc__)
    parser.add_argument("part", choices=["peer", "narrow"])
    parser.add_argument("--dims", type=int, nargs="+", choices=WIDTHS, default=list(WIDTHS), help="for narrow")
    parser.add_argument("--threads", type=int, help="for narrow")
    args = parser.parse_args(argv)
    peer() if args.part == "peer" else narrow(args.dims, args.threads)
