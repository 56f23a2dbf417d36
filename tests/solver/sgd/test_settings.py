import re
import subprocess
import sys

import pytest
from support.tangled import tangled

from sparse_bsde.solver import Brownian, Direct, Hat, InputError, Picard, Prewavelet, Rate, Rates, check
from sparse_bsde.solver.sgd.sizes import Sizes, choose


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Hat(level=0), "basis.level=0"),
        (lambda: Hat(level=40), "above the limit"),
        (lambda: Prewavelet(radius=0), "basis.radius=0"),
        (lambda: Rate(beta0=-1), "beta0=-1"),
        (lambda: Rate(alpha=float("nan")), "alpha=nan"),
        (lambda: Rates(y=0.1), "rates.y=0.1"),
        (lambda: Direct("hat"), "Hat(...) or Prewavelet(...)"),
        (lambda: Direct(steps=2.5), "method.steps=2.5"),
        (lambda: Direct(samples=0), "method.samples=0"),
        (lambda: Direct(start_y="1"), "method.start_y='1'"),
        (lambda: Direct(rates=[Rates()]), "only Picard takes a list"),
        (lambda: Picard(rates=[]), "one or more"),
        (lambda: Picard(rates=[Rates(), Rate()]), "method.rates=Rate("),
        (lambda: Picard(iterations=0), "method.iterations=0"),
        (lambda: Picard(decay=2), "method.decay=2"),
        (lambda: check(tangled(Brownian(200)), Direct(Prewavelet())), "Use basis=hat"),
        (lambda: check(tangled(Brownian(100)), Direct(Hat(5), samples=1e8), 24e9), "basis.level=5"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make()


@pytest.mark.parametrize(
    ("basis", "dim", "samples", "name"),
    [
        (Hat(), 2, 10_000, "paths"),
        (Hat(), 25, 5000, "blocks"),
        (Hat(), 100, 2000, "kernel"),
        (Hat(), 100, 1_000_000, "blocks"),
        (Hat(4), 100, 2000, "kernel"),
        (Hat(), 1000, 2000, "kernel"),
        (Prewavelet(), 3, 100_000, "blocks"),
        (Prewavelet(), 10, 2000, "kernel"),
    ],
)
def test_the_strategy_follows_the_sizes(basis, dim, samples, name):
    strategy = choose(Sizes(basis, dim, 10, samples, passes=1, picard=False, uniform=False))
    assert strategy.name == name
    assert strategy.memory_bytes < 1e9


def test_a_forecast_does_not_import_numba():
    code = (
        "import sys; from sparse_bsde.solver import *; "
        "check(Problem(Brownian(100), lambda t, x, y, z: y, lambda x: x[0], 1), Picard()); "
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
