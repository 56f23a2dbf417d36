"""Newton against plain Monte Carlo in numba, on linear problems, at the half-width that Newton reports.

The rival is written for its problem, steps exactly where it can, and is timed on a pilot run that is then scaled.
Its half-width is 1.96 standard errors: the bias of its steps is not charged.
"""

import argparse
import math
import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

from sparse_bsde.solver import Box, Diffusion, Dirichlet, GeometricBrownian, Newton, Problem, solve
from sparse_bsde.solver.catalogue import arctan

from ..measure import measure

RATE, VOL, CORRELATION = 0.03, 0.2, 0.3
SPEED, LEVEL, NOISE, LEVERAGE = 2.0, 0.04, 0.3, -0.7  # of Heston's variance
ASIAN_STEPS, HESTON_STEPS = 32, 128  # so that the rival's bias is within the default tolerance
PILOT = 200_000

Rival = Callable[[np.random.Generator, np.ndarray], None]  # fills the payoffs


def discounting(t: float, x: Any, y: float, z: Any) -> float:
    return -RATE * y


def european(dim: int, correlation: float, payoff: Callable[[Any], float]) -> tuple[Problem, Rival]:
    compiled, common, own = numba.njit(payoff), correlation**0.5, (1 - correlation) ** 0.5

    @numba.njit(fastmath=True)
    def rival(rng: np.random.Generator, out: np.ndarray) -> None:
        x = np.empty(dim)
        for k in range(out.size):
            shared = common * rng.standard_normal() if common else 0.0
            for i in range(dim):
                x[i] = 100 * math.exp(RATE - VOL**2 / 2 + VOL * (shared + own * rng.standard_normal()))
            out[k] = compiled(x)

    return Problem(GeometricBrownian(dim, 100, RATE, VOL, correlation or None), discounting, payoff, 1), rival


def asian() -> tuple[Problem, Rival]:
    def drift(t: float, x: Any, out: Any) -> None:
        out[0], out[1] = RATE * x[0], x[0]

    def vol(t: float, x: Any, out: Any) -> None:
        out[0], out[1] = VOL * x[0], 0.0

    @numba.njit(fastmath=True)
    def rival(rng: np.random.Generator, out: np.ndarray) -> None:
        h = 1 / ASIAN_STEPS
        for k in range(out.size):
            price, total = 100.0, 50.0
            for _ in range(ASIAN_STEPS):
                price *= math.exp((RATE - VOL**2 / 2) * h + VOL * math.sqrt(h) * rng.standard_normal())
                total += price
            out[k] = max((total - price / 2) * h - 100, 0.0)

    return Problem(Diffusion(2, [100, 0], drift, vol), discounting, lambda x: max(x[1] - 100, 0.0), 1), rival


def heston() -> tuple[Problem, Rival]:
    def drift(t: float, x: Any, out: Any) -> None:
        out[0], out[1] = RATE * x[0], SPEED * (LEVEL - x[1])

    def vol(t: float, x: Any, out: Any) -> None:
        root = math.sqrt(max(x[1], 0.0))
        out[0], out[1] = root * x[0], NOISE * root

    @numba.njit(fastmath=True)
    def rival(rng: np.random.Generator, out: np.ndarray) -> None:
        h = 1 / HESTON_STEPS
        for k in range(out.size):
            growth, variance = 0.0, LEVEL
            for _ in range(HESTON_STEPS):
                used, first = max(variance, 0.0), rng.standard_normal()
                root, second = (
                    math.sqrt(used * h),
                    LEVERAGE * first + math.sqrt(1 - LEVERAGE**2) * rng.standard_normal(),
                )
                growth += (RATE - used / 2) * h + root * first
                variance += SPEED * (LEVEL - used) * h + NOISE * root * second
            out[k] = max(100 * math.exp(growth) - 100, 0.0)

    forward = Diffusion(2, [100, LEVEL], drift, vol, LEVERAGE)
    return Problem(forward, discounting, lambda x: max(x[0] - 100, 0.0), 1), rival


def barrier() -> tuple[Problem, Rival]:
    """A call that is knocked out at 90. One step is exact, with the chance that its bridge stays above."""

    @numba.njit(fastmath=True)
    def rival(rng: np.random.Generator, out: np.ndarray) -> None:
        depth = math.log(100 / 90)
        for k in range(out.size):
            move = RATE - VOL**2 / 2 + VOL * rng.standard_normal()
            out[k] = 100 * math.expm1(move) * -math.expm1(-2 * depth * (depth + move) / VOL**2) if move > 0 else 0.0

    forward = GeometricBrownian(1, 100, RATE, VOL)
    return Problem(
        forward, discounting, lambda x: max(x[0] - 100, 0.0), 1, domain=Box(90), boundary=Dirichlet(0)
    ), rival


CASES: dict[str, Callable[[], tuple[Problem, Rival]]] = {
    "digital": lambda: european(1, 0.0, lambda x: 1.0 * (x[0] > 100)),
    "basket of 10": lambda: european(10, CORRELATION, lambda x: max(x.mean() - 100, 0.0)),
    "best of 20": lambda: european(20, 0.0, lambda x: max(x.max() - 100, 0.0)),
    "Asian": asian,
    "Heston": heston,
    "barrier": barrier,
}


def _newton(problem: Problem, rtol: float, seeds: int) -> list[tuple[float, float, float, str]]:
    solve(problem, Newton(0.1), threads=1)
    runs = [solve(problem, Newton(rtol), seed, threads=1) for seed in range(seeds)]
    return sorted((run.runtime_s, run.y0, run.ci[1] - run.y0, run.status) for run in runs)


def _pilot(rival: Rival, payoffs: np.ndarray) -> float:
    rival(np.random.Generator(np.random.SFC64(0)), payoffs)
    return math.exp(-RATE) * float(payoffs.mean())


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark linear", description=__doc__)
    parser.add_argument("--rtol", type=float, default=1e-3)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args(argv)
    print("| Problem | Status | Newton's y0 | Pilot's | Newton, s | Monte Carlo, s | Speed-up |\n" + "|---" * 7 + "|")
    gains = []
    for name, make in CASES.items():
        (problem, rival), payoffs = make(), np.empty(PILOT)
        seconds, y0, half_width, status = _newton(problem, args.rtol, args.seeds)[args.seeds // 2]
        pilot = min((measure(partial(_pilot, rival, payoffs)) for _ in range(3)), key=lambda found: found.seconds)
        noise = 1.96 * math.exp(-RATE) * payoffs.std() / PILOT**0.5
        scaled = pilot.seconds * (noise / half_width) ** 2
        gains.append(scaled / seconds)
        print(
            f"| {name} | {status} | {y0:.6g} ± {half_width:.1g} | {pilot.value:.4g} ± {noise:.1g} "
            f"| {seconds:.2g} | {scaled:.3g} | {gains[-1]:.3g} |",
            flush=True,
        )
    smallest = _newton(arctan.make(), 1e-3, 3)[1][0]
    print(f"\nThe median speed-up is {statistics.median(gains):.3g}. For scale, problem=arctan takes {smallest:.2g} s.")
