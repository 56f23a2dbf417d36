"""The runs that the benchmark of the paper's algorithms times."""

from typing import NamedTuple

from sparse_bsde.solver import Direct, Hat, Picard, Prewavelet, Problem, Rate, Rates
from sparse_bsde.solver.catalogue import challenging, financial, periodic, quadratic


class Case(NamedTuple):
    name: str
    problem: Problem
    method: Direct | Picard


def _rates(*rows: tuple[float, float, float, float]) -> Rates:
    return Rates(*(Rate(*row) for row in rows))


def paper() -> list[Case]:
    """With the parameters of the paper's appendix."""
    q100 = _rates((0.9, 0, 1, 100), (0.7, 0, 1, 100), (1, 0.003, 0.01, 1000))
    f25 = _rates((0.7, 0, 0.2, 1500), (1, 0, 5, 1500), (1, 0.001, 0.01, 1500))
    f5 = _rates((0.95, 0, 0.3, 100), (1, 0, 5, 100), (1, 0.001, 0.01, 100))
    q5 = _rates((1, 0, 1, 100), (0.8, 0, 1, 100), (0.86, 0.02, 0.05, 100))
    q5_picard = [
        _rates((1, 0, y, 100), (0.9, 0, z0, 100), (0.84, beta1, beta0, 100))
        for y, z0, beta1, beta0 in [(0.8, 1, 0.02, 0.05), (0.3, 0.4, 0.01, 0.02), (0.2, 0.2, 0.005, 0.01)]
    ]
    p3 = [_rates((0.6, 0, 3, 15000), (0.6, 0, 20, 10000), (0.6, 0, 20, 10000))] + [
        _rates((0.6, 0, y, 8000), (0.6, 0, z, 8000), (0.6, 0, z, 8000)) for y, z in [(2, 10), (1, 5), (0.5, 3)]
    ]
    c1 = _rates((1, 0, 0.5, 100), (1, 0, 3, 100), (1, 0.1, 0.1, 100))
    c2 = _rates((1, 0, 0.5, 100), (1, 0, 5, 100), (1, 0.2, 0.5, 100))
    c5 = _rates((1, 0, 0.5, 300), (0.95, 0, 5, 500), (1, 0.2, 0.1, 500))
    start = {"start_y": 0.5, "start_z0": -0.2}
    return [
        Case("quadratic 100, hat, direct", quadratic.make(100), Direct(Hat(3, 3.2), 10, 2000, q100, start_y=5.5)),
        Case("financial 25, hat, direct", financial.make(25), Direct(Hat(3, 2.8), 10, 5000, f25, start_y=8)),
        Case("quadratic 5, pre-wavelet, direct", quadratic.make(5), Direct(Prewavelet(), 10, 2000, q5, **start)),
        Case(
            "quadratic 5, pre-wavelet, Picard",
            quadratic.make(5),
            Picard(Prewavelet(), 10, 2000, 6, q5_picard, **start),
        ),
        Case("periodic 3, pre-wavelet, Picard", periodic.make(3), Picard(Prewavelet(), 10, 100_000, 5, p3)),
        Case("financial 5, hat, direct", financial.make(5), Direct(Hat(), 10, 5000, f5, start_y=5)),
        Case("challenging 1, hat, direct", challenging.make(1), Direct(Hat(), 10, 10_000, c1, start_y=0.5)),
        Case("challenging 2, hat, direct", challenging.make(2), Direct(Hat(), 20, 10_000, c2, start_y=0.1)),
        Case("challenging 2, hat, Picard", challenging.make(2), Picard(Hat(), 20, 10_000, 5, c2, 0.8, start_y=0.1)),
        Case(
            "challenging 5, hat, direct", challenging.make(5), Direct(Hat(), 40, 10_000, c5, start_y=0.4, start_z0=-1)
        ),
    ]


def beyond() -> list[Case]:
    """The quadratic model on grids that the paper could not use. The rates of z fall as k(x, x) grows."""
    y = (0.9, 0, 1, 100)
    waves = _rates(y, (0.8, 0, 1, 100), (1, 2e-4, 5e-4, 100))
    deep = _rates(y, (0.7, 0, 1, 100), (1, 3e-4, 1e-3, 1000))
    wide = _rates(y, (0.7, 0, 0.1, 100), (1, 3e-6, 1e-5, 1000))
    return [
        Case("pre-wavelets, d = 10", quadratic.make(10), Direct(Prewavelet(3, 2.5), 10, 2000, waves, start_y=1)),
        Case("hats, level 4, d = 100", quadratic.make(100), Direct(Hat(4, 3.2), 10, 2000, deep, start_y=5.5)),
        Case("hats, d = 1,000", quadratic.make(1000), Direct(Hat(3, 4), 10, 2000, wide, start_y=5.5)),
    ]
