"""Why the paper's parameters miss on the quadratic model at d = 5: what the driver's share is made of.

y0 = E g + sum over dates of h E|Z|^2 / 2. Over seeds, a fitted Z is its mean (the signal) plus noise, and
that sum splits the same way. The true z is 2 x / (1 + |x|^2 + d (T - t)).
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

from sparse_bsde.pipeline.execute.build import build_method
from sparse_bsde.pipeline.plan.grid import plan
from sparse_bsde.solver import Direct, OutsideRegionWarning, Picard, Prewavelet, Solution, solve
from sparse_bsde.solver.catalogue import quadratic

DIM, STEPS, POINTS = 5, 10, 4000


def papers(name: str) -> Direct | Picard:
    (run,) = plan(["experiment=quadratic", f"problem.dim={DIM}", f"method={name}", "seed=0"]).runs
    method = build_method(run.configuration.config)
    assert isinstance(method, Direct | Picard)
    return method


def shares(solutions: list[Solution]) -> np.ndarray:
    """The driver's share: with the true z, with that z inside the boxes, from signal and from noise."""
    rng, total = np.random.default_rng(0), np.zeros(4)
    for t in np.arange(STEPS) / STEPS:
        x = np.sqrt(t) * rng.standard_normal((POINTS, DIM))
        square = np.sum(x * x, axis=1)
        true = 4 * square / (1 + square + DIM * (1 - t)) ** 2
        with warnings.catch_warnings(action="ignore", category=OutsideRegionWarning):
            z = np.array([solution.z(t, x) for solution in solutions])
        whole, noise = np.sum(z * z, axis=2).mean(), z.var(axis=0, ddof=1).sum(axis=1).mean()
        total += true.mean(), np.mean(true * solutions[0].covers(t, x)), whole - noise, noise
    return total / (2 * STEPS)


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args(argv).seeds)
    direct = papers("direct")
    assert isinstance(direct, Direct)
    rate = direct.rates.z
    faster = replace(direct.rates, z=replace(rate, beta1=1.5 * rate.beta1, beta0=1.5 * rate.beta0))
    cases = {
        "direct": direct,
        "direct, radius 2.6": replace(direct, basis=Prewavelet(radius=2.6)),
        "direct, rates of z times 1.5": replace(direct, rates=faster),
        "direct, 10 times the paths": replace(direct, samples=20_000),
        "direct, 10 times the paths, radius 3": replace(direct, samples=20_000, basis=Prewavelet(radius=3)),
        "picard": papers("picard"),
    }
    print(f"True y0 {quadratic.reference(DIM):.4f}, of which E g is {quadratic.reference(DIM, a=0):.4f}")
    print(f"{'':38}{'y0':>8}{'true z':>8}{'in box':>8}{'signal':>8}{'noise':>8}")
    for name, method in cases.items():
        solutions = [solve(quadratic.make(DIM), method, seed, progress=False) for seed in seeds]
        figures = [np.mean([solution.y0 for solution in solutions]), *shares(solutions)]
        print(f"{name:38}" + "".join(f"{figure:8.3f}" for figure in figures), flush=True)
