"""The truths of the set `events`, against published values, quadrature, and a lattice that reads the `Problem`."""

import math

import numpy as np
import pytest
from scipy import special

from benchmarks.gauntlet import SETS, command, draw, verdict
from benchmarks.gauntlet.market import Market
from benchmarks.gauntlet.stepping import line
from benchmarks.gauntlet.stepping.kernel import Terms
from benchmarks.gauntlet.stepping.pricing import Pricing
from sparse_bsde.pipeline.store.record import Record
from tests.benchmarks.dated import by_a_lattice
from tests.benchmarks.routes import cases


def one_asset(spot, rate, growth, vol, horizon):
    market = Market(horizon, rate, np.array([spot]), np.array([growth]), np.array([vol]), np.eye(1), np.ones(1), 1.0)
    return Pricing(market, market.forward, None, Terms(rate), "")


def test_the_put_of_longstaff_and_schwartz():
    def payoff(price):
        return np.maximum(40 - price, 0)

    pricing = one_asset(36.0, 0.06, 0.06, 0.2, 1.0)
    dates = line.Dates(np.arange(1, 50) / 50, lambda price, after: np.maximum(after(price), payoff(price)))
    assert pricing.on_a_line(payoff, dates=[dates]).solve() == pytest.approx(4.47781, abs=1e-5)
    assert pricing.on_a_line(payoff, obstacle=payoff).solve() == pytest.approx(4.48667, abs=2e-5)


@pytest.mark.parametrize(("dim", "value", "rounding"), [(1, 0.060904, 1e-6), (40, 0.16803, 1e-5)])
def test_the_put_on_a_product_of_hure_pham_and_warin(dim, value, rounding):
    def payoff(product):
        return np.maximum(1 - product, 0)

    found = one_asset(1.0, 0.05, 0.05 * dim, 0.2 * dim**0.5, 1.0).on_a_line(payoff, obstacle=payoff).solve()
    assert found == pytest.approx(value, abs=rounding)


def test_barriers_on_dates_against_gaussian_quadrature():
    """A put that is struck above its upper barrier, so that the integrand is smooth between the two."""
    low, high, periods, (nodes, masses) = 83.0, 112.0, 12, special.roots_legendre(100)
    half, deviation = math.log(high / low) / 2, 0.25 / periods**0.5
    logs = math.log(low) + half * (1 + nodes)

    def back(u, starts):
        w = (logs - starts[:, None] - (0.02 - 0.25**2 / 2) / periods) / deviation
        return math.exp(-0.05 / periods) * np.exp(-w * w / 2) @ (half * masses * u) / (deviation * (2 * math.pi) ** 0.5)

    u = 120 - np.exp(logs)
    for _ in range(periods - 1):
        u = back(u, logs)

    def knocked(price, value):
        return np.where((low < price) & (price < high), value, 0)

    dates = line.Dates(np.arange(1, periods) / periods, lambda price, after: knocked(price, after(price)))
    grid = one_asset(100.0, 0.05, 0.02, 0.25, 1.0).on_a_line(
        lambda price: knocked(price, 120 - price), dates=[dates], jumps=(low, high)
    )
    assert grid.solve() == pytest.approx(back(u, np.log([100.0]))[0], rel=1e-6)


def test_on_a_shared_date_the_first_event_is_the_outermost():
    dates = [
        line.Dates([0.5], lambda price, after: 3 * after(price / 2)),
        line.Dates([0.5], lambda price, after: price + 1 + after(price / 5)),
    ]
    found = one_asset(10.0, 0.0, 0.0, 0.2, 1.0).on_a_line(lambda price: np.full_like(price, 7), dates=dates).solve()
    assert found == pytest.approx(3 * (5 + 1 + 7), rel=1e-7)


FEW = "dates=[2-4] "
ROWS = [
    ("bermudan", FEW + "put.*entropic", 2e-3),
    ("american", "call.*two rates", 2e-3),
    ("american", "put.*default", 2e-3),
    ("dividends", "cum " + FEW + ".*call", 2e-3),
    ("dividends", "ex " + FEW + ".*call", 2e-3),
    ("dividends", "American " + FEW + ".*call.*linear", 2e-3),
    ("watched", "double Bermudan " + FEW + "rebate=(?!0 )", 5e-3),
    ("callable_note", "callable puttable " + FEW + "coupon first.*ambiguous", 1e-4),
    ("callable_note", "callable " + FEW + "coupon last", 1e-4),
    ("autocall", FEW + ".*default", 5e-4),
    ("resets", "cliquet " + FEW, 2e-3),
    ("resets", "protected " + FEW, 2e-3),
    ("harvest", "restocked " + FEW + r"rate\*T=0", 2e-3),
]


@pytest.mark.parametrize(("family", "word", "tolerance"), ROWS, ids=[" ".join(row[:2]) for row in ROWS])
def test_a_lattice_on_the_problem_finds_the_truth(family, word, tolerance):
    case = next(cases(family, word, set_name="events"))
    assert by_a_lattice(case.problem) == pytest.approx(case.truth, rel=tolerance, abs=0)


def test_every_family_has_a_second_route():
    assert {row[0] for row in ROWS} == set(SETS["events"])


def test_a_finer_grid_leaves_the_truth(monkeypatch):
    index = 1  # an American put that starts near its free boundary
    truth = draw(0, index, set_name="events").truth
    monkeypatch.setattr(line, "STEP", line.STEP / 1.2)
    monkeypatch.setattr(line, "REACH", line.REACH + 1)
    assert draw(0, index, set_name="events").truth == pytest.approx(truth, rel=verdict.OBSTACLE_ACCURACY, abs=0)


def test_a_set_has_its_own_sweep(monkeypatch):
    sweeps = []
    monkeypatch.setattr(command, "_sweep", lambda *arguments: sweeps.append(arguments[:4]) or 2)
    for argv in ([], ["--set", "events"], ["--set", "events", "--only", "american"]):
        command.run(argv)
    assert sweeps == [
        ("gauntlet-0", 0, "plain", range(200)),
        ("gauntlet-events-0", 0, "events", range(100)),
        ("gauntlet-events-0-american", 0, "events", range(1, 81, 8)),
    ]
    with pytest.raises(SystemExit, match="2"):
        command.run(["--only", "american"])


def test_the_verdict_names_the_families_of_the_set():
    config = {"problem": {"series": 0, "index": 1, "set_name": "events"}}
    record = Record("", "", "", config, 1, 1, "ok", reference=1.0, runtime_s=1.0, y0=2.0, y0_ci_low=1.9, y0_ci_high=2.1)
    assert "| american | 1 |" in verdict.table([record])
    assert "- 1 american d=" in verdict.listing([record])
