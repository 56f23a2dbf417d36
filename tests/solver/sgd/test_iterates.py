"""Every strategy gives the iterates of the dense NumPy version, on the same noise."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from support.dense import Dense, Grid
from support.tangled import tangled

from sparse_bsde.solver import Brownian, Direct, GeometricBrownian, Hat, Picard, Prewavelet, Rate, Rates, Uniform, solve
from sparse_bsde.solver.paths.euler import TRAINING, Simulator
from sparse_bsde.solver.paths.team import Team
from sparse_bsde.solver.sgd.grid import expansion
from sparse_bsde.solver.sgd.run import run
from sparse_bsde.solver.sgd.sizes import Strategy

pytestmark = pytest.mark.filterwarnings("ignore::sparse_bsde.solver.OutsideRegionWarning")

SEED, STEPS, SAMPLES = 7, 4, 101  # whole blocks of 32 or 64, then a part that is not a whole vector
DRIFT, VOL = 0.1, 0.4
RATES = Rates(Rate(0.9, 0, 0.05, 20), Rate(0.8, 0, 0.08, 30), Rate(0.7, 0.002, 0.004, 40))
LATER = Rates(Rate(1, 0, 0.04, 10), Rate(1, 0, 0.1, 10), Rate(1, 0.003, 0.001, 10))
CASES = {
    "hat": (Hat(3, 1.8), 3, "brownian"),
    "hat, one coordinate": (Hat(4, 1.5), 1, "geometric"),
    "hat, level 4": (Hat(4, 2.2), 8, "geometric"),
    "hat, level 1": (Hat(1), 2, "brownian"),
    "hat, wide rows": (Hat(3, 2.8), 50, "brownian"),
    "hat, uniform": (Hat(3), 2, "uniform"),
    "prewavelet": (Prewavelet(3, 1.8), 3, "brownian"),
    "prewavelet, level 4": (Prewavelet(4), 2, "geometric"),
    "prewavelet, level 1": (Prewavelet(1), 1, "uniform"),
    "prewavelet, periodic": (Prewavelet(3), 2, "periodic"),
}


def setting(case, picard):
    basis, dim, kind = CASES[case]
    x0 = {"uniform": Uniform(0.5, 1.5), "periodic": Uniform(0, 1)}.get(kind, 1.0)
    forward = (GeometricBrownian if kind == "geometric" else Brownian)(dim, x0, DRIFT, VOL)
    common = {"start_y": 0.3, "start_z0": -0.2, "start_z": 0.002}
    if picard:
        method = Picard(basis, STEPS, SAMPLES, iterations=3, rates=[RATES, LATER], decay=0.5, **common)
    else:
        method = Direct(basis, STEPS, SAMPLES, RATES, **common)
    return tangled(forward, periodic=kind == "periodic"), method


def basis_by_date(case, h):
    basis, dim, kind = CASES[case]
    grid = Grid(basis.name, basis.level, dim)

    def psi(n, x):
        t, reach = n * h, basis.radius * VOL * np.sqrt(n * h)
        if kind == "periodic":
            return grid(x % 1)
        if kind == "uniform":
            low, high = 0.5 + DRIFT * t - reach, 1.5 + DRIFT * t + reach
        elif n == 0:
            return np.ones(1)
        elif kind == "geometric":
            low, high = np.exp((DRIFT - VOL**2 / 2) * t + np.array([-reach, reach]))
        else:
            low, high = 1 + DRIFT * t - reach, 1 + DRIFT * t + reach
        return grid((x - low) / (high - low))

    return psi


def euler_paths(problem, count):
    """Take the solver's noise and starting points, and nothing else."""
    drawn = Simulator(problem, problem.compile(), STEPS, SEED, TRAINING).draw(count)
    for start, dw in zip(drawn.x[0], drawn.dw, strict=True):
        moves = np.vstack([0 * start, DRIFT * drawn.h + VOL * dw])
        geometric = isinstance(problem.forward, GeometricBrownian)
        yield start * np.cumprod(1 + moves, axis=0) if geometric else start + np.cumsum(moves, axis=0), dw


@functools.cache
def dense_result(case, picard):
    problem, method = setting(case, picard)
    dense = Dense(problem, basis_by_date(case, problem.horizon / STEPS), method, problem.forward.x0)
    schedule = [RATES, halved(LATER), halved(halved(LATER))] if picard else [RATES]
    paths = list(euler_paths(problem, SAMPLES * len(schedule) + 12))
    history, passes = [], []
    for p, rates in enumerate(schedule):
        history += dense.descend(paths[p * SAMPLES : (p + 1) * SAMPLES], rates, picard)
        passes.append(dense.y)
    return dense, history, passes, np.array([x for x, _ in paths[-12:]])


def halved(rates):
    return Rates(*(replace(r, beta1=r.beta1 / 2, beta0=r.beta0 / 2) for r in (rates.y, rates.z0, rates.z)))


@pytest.mark.parametrize("picard", [False, True], ids=["direct", "picard"])
@pytest.mark.parametrize(
    ("case", "strategy"),
    [(c, s) for c in CASES for s in ("paths", "blocks", "kernel") if s != "paths" or c.startswith("hat")],
)
def test_iterates_are_the_dense_versions(case, strategy, picard, monkeypatch):
    monkeypatch.setattr(expansion, "COLUMNS", 64)  # so that the past comes in several pieces
    problem, method = setting(case, picard)
    dense, history, passes, points = dense_result(case, picard)
    solution = run(
        problem, method._plan(problem), SEED, Team(), lambda line: None, Strategy(strategy, 32 if picard else 64)
    )
    close = functools.partial(np.testing.assert_allclose, rtol=0, atol=1e-10)

    for n in range(STEPS):
        expected = np.array([dense.psi(n, x) for x in points[:, n]]) @ dense.z[n]
        close(solution.z(n * dense.h, points[:, n]), expected)
    theta = np.array([dense.psi(0, x) for x in points[:, 0]])
    close(solution.u(0, points[:, 0]), theta @ dense.y)
    if picard:
        close(solution.iterates_at(points[:, 0]), np.array(passes) @ theta.T)
    if problem.forward.uniform:
        # The midpoint rule on the finest cells is exact for these functions.
        axes = np.linspace(problem.forward.low, problem.forward.high, 17)[1::2].T
        mean = np.mean([dense.psi(0, x) for x in np.stack(np.meshgrid(*axes), -1).reshape(-1, len(axes))], 0)
        close([solution.y0, *solution.z0], [mean @ dense.y, *(mean @ dense.z[0])])
    else:
        close(solution.trace["y0"], history)
        close(solution.z0, dense.z[0][0])


@pytest.mark.parametrize("derivatives", [True, False])
@pytest.mark.parametrize("case", ["hat, uniform", "prewavelet, periodic", "hat, level 1"])
def test_a_direct_step_follows_the_gradient_by_finite_differences(case, derivatives):
    problem, method = setting(case, picard=False)
    problem, rate = (tangled(problem.forward, problem.periodic, derivatives), Rate(0, 0, 2e-3, 0))  # always 1e-3
    method = replace(method, samples=1, rates=Rates(rate, rate, rate))
    dense = Dense(problem, basis_by_date(case, problem.horizon / STEPS), method, problem.forward.x0)
    ((x, dw),) = euler_paths(problem, 1)

    def gradient(coefficients):
        found = np.zeros_like(coefficients)
        for index in np.ndindex(found.shape):
            for sign in (1, -1):
                coefficients[index] += sign * 1e-6
                loss = (problem.terminal(x[-1]) - dense.simulate(dense.y, dense.z, x, dw)[0][-1]) ** 2
                found[index] += sign * loss / 2e-6
                coefficients[index] -= sign * 1e-6
        return found

    along = [dense.psi(n, x[n]) for n in range(STEPS)]
    dense.psi = lambda n, _: along[n]
    solution = solve(problem, method, SEED)
    moved = [(solution.u(0, x[0]), dense.y, 0)]
    moved += [(solution.z(n * dense.h, x[n]), dense.z[n], n) for n in range(STEPS)]
    for after, before, n in moved:
        psi = dense.psi(n, x[n])
        np.testing.assert_allclose((psi @ before - after) / 1e-3, psi @ gradient(before), rtol=1e-5, atol=1e-7)
    assert sum(dense.psi(n, x[n]).any() for n in range(STEPS)) >= 3
