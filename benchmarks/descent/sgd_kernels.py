"""How near the hot kernels of the paper's algorithms come to this machine's limits, on one core.

Operations and bytes are those that the result needs: padding, and the listing of basis functions, take time
but are not counted.
"""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, ddot

from sparse_bsde.solver import Hat, Prewavelet
from sparse_bsde.solver.machine.aligned import aligned_zeros
from sparse_bsde.solver.sgd.bases import Basis, local_size
from sparse_bsde.solver.sgd.grid.coefficients import Coefficients
from sparse_bsde.solver.sgd.grid.expansion import COLUMNS
from sparse_bsde.solver.sgd.grid.gram import gram
from sparse_bsde.solver.sgd.grid.taps import basis_taps
from sparse_bsde.solver.sgd.sizes import Sizes, choose


class Job(NamedTuple):
    name: str
    work: Callable[[], Any]
    amount: float  # floating-point operations or bytes


def _rate(job: Job) -> float:
    """Billions a second."""
    calls, start = 0, time.process_time()
    while (elapsed := time.process_time() - start) < 0.05:
        for _ in range(4):
            job.work()
        calls += 4
    return job.amount * calls / elapsed / 1e9


def _product(name: str, rows: int, inner: int, columns: int) -> Job:
    a, b, out = np.ones((rows, inner)), np.ones((inner, columns)), np.empty((rows, columns))
    return Job(name, lambda: np.matmul(a, b, out=out), 2 * rows * inner * columns)


def _gram(basis: Basis, dim: int, operations: int) -> Job:
    """`operations` is the count for one coordinate of one pair of points."""
    rng = np.random.default_rng(0)
    x, others, out = rng.random((128, dim)), rng.random((COLUMNS, dim)), aligned_zeros(128, COLUMNS)
    return Job(
        f"kernel matrix, {basis.name}, d = {dim}",
        lambda: gram(basis_taps(basis), (0,) * basis.level, x, others, out, False),
        out.size * dim * operations,
    )


def _coefficients(basis: Basis, dim: int) -> list[tuple[Job, Job]]:
    """Reading and updating a block's rows, each beside BLAS streaming through one date's coefficients."""
    sizes = Sizes(basis, dim, steps=10, samples=5000, passes=1, picard=False, uniform=True)
    fit, block, dates = (Coefficients.start(sizes, np.zeros(sizes.width), 0.0), choose(sizes).block, slice(0, 10))
    points, rows = np.random.default_rng(0).random((10, block, dim)), aligned_zeros(10, block, sizes.width)
    touched, name = 8 * points.size * local_size(basis, dim), f"coefficients, {basis.name}, d = {dim}"
    a, b = aligned_zeros(2, fit.rows[0].size // 2)
    return [
        (
            Job(f"reading {name}", lambda: fit.evaluate(dates, points, rows, None), touched),
            Job("ddot on as many bytes as one date has", lambda: ddot(a, b), 2 * a.nbytes),
        ),
        (
            Job(f"updating {name}", lambda: fit.add(dates, points, rows), 2 * touched),
            Job("daxpy, likewise", lambda: daxpy(a, b), 3 * a.nbytes),
        ),
    ]


def report() -> None:
    square = _product("dgemm, 500 x 500", 500, 500, 500)
    arithmetic = [
        _gram(Hat(), 100, 6),
        _gram(Prewavelet(), 10, 22),
        _product("kernel matrix times steps, d = 100", 128, COLUMNS, 104),
    ]
    pairs = [(job, square, "GFlop/s") for job in arithmetic]
    pairs += [(job, limit, "GB/s") for job, limit in _coefficients(Hat(), 25) + _coefficients(Prewavelet(), 5)]
    print("| Kernel | Rate | Limit, from BLAS in the same run | Share |")
    print("|---" * 4 + "|")
    for job, limit, unit in pairs:
        job.work()
        rates = [(_rate(job), _rate(limit)) for _ in range(5)]
        ours, best = map(statistics.median, zip(*rates, strict=True))
        print(f"| {job.name} | {ours:.0f} {unit} | {best:.0f} ({limit.name}) | {ours / best:.0%} |", flush=True)
