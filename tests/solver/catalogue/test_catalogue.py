import inspect
import math
import subprocess
import sys
from importlib.resources import files

import numpy as np
import pytest
import yaml

from sparse_bsde.solver import catalogue

every_problem = pytest.mark.parametrize("name", catalogue.NAMES)

# Computed apart from this project, by other methods: Crank-Nicolson for arctan, a radial spectral
# method for Allen-Cahn, and far more paths for the financial bounds.
FINANCIAL = {1: 2.4075, 2: 4.3355, 4: 7.1336, 5: 8.1431, 10: 10.9489, 15: 11.8926, 20: 12.0941, 25: 11.9417}
ARCTAN = {0.0: 0.908641, -0.4: 0.616339, -0.8: 0.435340, -1.0: 0.371315, -1.5: 0.257781}
HJB = {1: 4.5901617, 10: 4.4929295, 20: 4.3671390, 40: 4.0130740}
KNOWN = [
    *(("quadratic", {"dim": dim}, math.log((1 + dim) / 2), 1e-9) for dim in (1, 5, 25, 100, 10_000)),
    ("quadratic", {"a": 2.0}, math.log(46 / 4) / 2, 1e-9),  # E (1 + chi2_5)^2 = 46
    *(("financial", {"dim": dim}, value, 2.5e-3) for dim, value in FINANCIAL.items()),
    *(("arctan", {"a": a}, value, 3e-6) for a, value in ARCTAN.items()),
    *(("hjb", {"lam": lam}, value, 1e-7) for lam, value in HJB.items()),
    ("challenging", {"dim": 10}, -0.2149, 1e-4),
    ("allen_cahn", {}, 0.0527814, 1e-7),
    ("financial_100", {}, 21.171, 2.5e-3),
    ("barenblatt", {}, 77.104879, 1e-6),
    *(("american_put", {"dim": dim}, value, 1e-5) for dim, value in {1: 0.060904, 5: 0.10738, 40: 0.16803}.items()),
    ("american_put", {"dim": 1, "spot": 36, "strike": 40, "rate": 0.06}, 4.48667, 9e-5),
    ("barrier", {}, 6.7924, 6e-5),  # Haug's formulas
    ("barrier", {"low": None, "high": 105}, 2.3580, 6e-5),
    ("barrier", {"low": 60, "high": 140, "rebate": 0, "rate": 0.1, "dividend": 0}, 6.3383, 6e-5),
    *(("fisher_kpp", {"dim": dim}, value, 5e-5) for dim, value in {1: 0.99959, 5: 0.99797, 10: 0.99595}.items()),
]


def defaults(function):
    return {name: parameter.default for name, parameter in inspect.signature(function).parameters.items()}


@pytest.mark.parametrize(("name", "constants", "value", "tolerance"), KNOWN)
def test_reference_matches_an_independent_value(name, constants, value, tolerance):
    assert getattr(catalogue, name).reference(**constants) == pytest.approx(value, abs=tolerance)


def test_a_sampled_reference_is_as_accurate_as_it_says():
    financial = catalogue.financial
    for dim, value in FINANCIAL.items():
        assert abs(financial.reference(dim=dim) - value) < financial.reference_accuracy(dim=dim) == 0.002
    in_cents = {"dim": 2, "x0": 1e4, "low_strike": 1.1e4, "high_strike": 1.3e4}
    assert abs(financial.reference(**in_cents) - 100 * FINANCIAL[2]) < financial.reference_accuracy(**in_cents) == 0.2


def test_quadratic_reference_is_continuous_at_a_zero():
    assert catalogue.quadratic.reference(a=0) == pytest.approx(catalogue.quadratic.reference(a=1e-5), abs=1e-5)


def test_one_rate_gives_black_scholes():
    def call(strike):
        low = (math.log(100 / strike) + (0.05 - 0.02) * 0.5) / (0.2 * math.sqrt(0.5))
        above = [math.erfc(-w / math.sqrt(2)) / 2 for w in (low + 0.2 * math.sqrt(0.5), low)]
        return 100 * above[0] - strike * math.exp(-0.025) * above[1]

    price = catalogue.financial.reference(dim=1, lend_rate=0.05, borrow_rate=0.05)
    assert price == pytest.approx(call(110) - 2 * call(130), abs=1e-7)


def test_no_reference_where_none_can_be_trusted():
    assert catalogue.default_risk.reference(dim=10) is None
    assert catalogue.financial.reference(borrow_rate=0.3) is None
    assert catalogue.financial.reference(borrow_rate=0.01) is None


@every_problem
def test_config_make_and_reference_have_the_same_constants(name):
    module = getattr(catalogue, name)
    config = yaml.safe_load((files("sparse_bsde.conf") / "problem" / f"{name}.yaml").read_text())
    assert config["name"] == name
    assert {key: config[key] for key in defaults(module.make)} == defaults(module.make)
    assert defaults(module.reference) == defaults(module.make)


@pytest.mark.parametrize("name", [name for name in catalogue.NAMES if getattr(catalogue, name).make(dim=3).driver_dz])
def test_derivatives_match_finite_differences(name):
    problem = getattr(catalogue, name).make(dim=3)
    rng, step = np.random.default_rng(0), 1e-6
    for y in (-0.7, 0.4, 60.0):
        x, z, slope = rng.normal(size=3), rng.normal(size=3), np.empty(3)
        problem.driver_dz(0.1, x, y, z, slope)
        found = [problem.driver_dy(0.1, x, y, z), *slope]
        expected = [
            (problem.driver(0.1, x, y + e[0], z + e[1:]) - problem.driver(0.1, x, y - e[0], z - e[1:])) / step
            for e in np.eye(4) * step / 2
        ]
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-6)


def periodic_case():
    def u(t, x):
        return catalogue.periodic.exact(x, horizon=0.3 - t)

    def vol(x):
        return (0.25 + 0.1 * np.cos(2 * np.pi * x)) / np.sqrt(3 * np.pi)

    return u, lambda x: 0.2 * np.sin(2 * np.pi * x), vol


def challenging_u(t, x):
    return (1 - t) * np.where(x < 0, np.sin(x), x).mean() + np.cos(x @ [1, 2, 3])


CLOSED_FORMS = {
    "periodic": periodic_case(),
    "challenging": (challenging_u, np.zeros_like, lambda x: np.full(3, 3**-0.5)),
    "burgers": (lambda t, x: 1 / (1 + np.exp(-t - x.mean())), np.zeros_like, lambda x: np.full(3, 3.0)),
    "barenblatt": (lambda t, x: np.exp(0.21 * (1 - t)) * (x @ x), np.zeros_like, lambda x: 0.4 * x),
    "quadratic": (lambda t, x: np.log((1 + x @ x + 3 * (1 - t)) / 2), np.zeros_like, np.ones_like),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_form_solves_the_equation(name):
    problem = getattr(catalogue, name).make(dim=3)
    u, drift, vol = CLOSED_FORMS[name]
    t, step = 0.1, 1e-4
    for x in np.random.default_rng(1).normal(size=(5, 3)):
        up, down = (np.array([u(t, x + sign * e) for e in np.eye(3) * step]) for sign in (1, -1))
        gradient, curvature = (up - down) / (2 * step), (up - 2 * u(t, x) + down) / step**2
        linear = (u(t + step, x) - u(t - step, x)) / (2 * step) + drift(x) @ gradient + vol(x) ** 2 @ curvature / 2
        assert problem.driver(t, x, u(t, x), vol(x) * gradient) == pytest.approx(-linear, abs=1e-5)
        assert problem.terminal(x) == pytest.approx(u(problem.horizon, x))


def test_import_is_light():
    code = "import sys, sparse_bsde.solver.catalogue; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
