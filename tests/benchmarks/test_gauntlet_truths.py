"""Each truth of the gauntlet is found again by another route, and none of them runs the solver.

The routes read the `Problem` itself, so they also fail if an equation and its truth differ in a sign, a unit or
the meaning of z.
"""

import math
import re

import numpy as np
import pytest
from scipy import special

from benchmarks.gauntlet import FAMILIES, differences, draw, verdict
from benchmarks.gauntlet.command import indices
from benchmarks.gauntlet.families import rainbow
from sparse_bsde.pipeline.store.record import Record
from tests.benchmarks.routes import ROUTES, by_explicit_steps, cases, first_case, moved, u_and_z_by_explicit_steps


@pytest.mark.parametrize(
    ("family", "word", "dims", "route", "tolerance"), ROUTES, ids=[" ".join(r[:2]) for r in ROUTES]
)
def test_another_route_finds_the_truth(family, word, dims, route, tolerance):
    case = first_case(family, word, dims)
    assert route(case.problem) == pytest.approx(case.truth, rel=tolerance, abs=0)


@pytest.mark.parametrize(
    ("family", "word", "dims", "route", "tolerance"), ROUTES, ids=[" ".join(r[:2]) for r in ROUTES]
)
def test_a_difference_of_another_route_finds_z(family, word, dims, route, tolerance):
    case = first_case(family, word, dims)
    if not case.z_truth.any():  # at the centre of a radial equation
        case = next(case for case in cases(family, word, dims) if case.z_truth.any())
    problem, z = case.problem, case.z_truth
    if route is by_explicit_steps:
        found = u_and_z_by_explicit_steps(problem)[1:]
    else:  # along a direction in which no components cancel
        direction = np.random.default_rng(0).uniform(0.5, 1.5, problem.dim) * np.where(z < 0, -1, 1)
        h = 2e-3 * problem.horizon**0.5
        found = (route(moved(problem, h * direction)) - route(moved(problem, -h * direction))) / (2 * h)
        z = z @ direction
    assert np.linalg.norm(found - z) < max(3 * tolerance, 1e-4) * np.linalg.norm(z)


def test_every_family_has_another_route():
    assert {route[0] for route in ROUTES} == set(FAMILIES)


def test_a_forward_at_par_is_worth_nothing():
    case = next(cases("basket", "at par"))
    assert case.truth == 0
    assert abs(by_explicit_steps(case.problem)) < 1e-5 * abs(case.problem.terminal(1.1 * case.problem.forward.x0))
    assert u_and_z_by_explicit_steps(case.problem)[1:] == pytest.approx(case.z_truth, rel=1e-4)


@pytest.mark.parametrize("family", ["logistic", "bistable", "exponential", "rainbow", "asian", "default", "ambiguity"])
def test_a_finer_grid_leaves_the_truth(family, monkeypatch):
    index = indices(1, family)[0]
    case = draw(0, index)
    truth, z = case.truth, case.z_truth
    monkeypatch.setattr(differences, "STEP", differences.STEP / 1.5)
    monkeypatch.setattr(differences, "REACH", differences.REACH + 2)
    monkeypatch.setattr(rainbow, "NODES", 2 * rainbow.NODES)
    finer = draw(0, index)
    assert finer.truth == pytest.approx(truth, rel=5e-6, abs=0)
    assert finer.z_truth == (z if z is None else pytest.approx(z, rel=1e-4, abs=0))


def test_differences_follow_a_steep_wave():
    strength, threshold, start = 100, 0.3, 2.05  # Nagumo's wave, with a steepness of 10 and a speed of 2

    def slope(time, s, u, us, uss):
        return uss / 2 + strength * u * (1 - u) * (u - threshold)

    found = differences.on_a_line(lambda s: special.expit(-10 * s), slope, start).u
    assert found == pytest.approx(special.expit(-10 * (start - 2)), rel=2e-5)


@pytest.mark.parametrize(("dim", "start"), [(1, 0.0), (3, 0.7), (100, 0.0), (100, 6.0)])
def test_radial_differences_spread_a_bell(dim, start):
    found = differences.on_a_radius(lambda s: np.exp(-s * s / (2 * dim)), lambda s, u: u / 2, start, dim).u
    assert found == pytest.approx((1 + 1 / dim) ** (-dim / 2) * math.exp(0.5 - start**2 / (2 * dim + 2)), rel=1e-6)


def test_a_draw_depends_on_its_seed_and_index_alone():
    first, again, other = ([draw(seed, index, 8).description for index in range(40)] for seed in (1, 1, 2))
    assert first == again
    assert len({*first, *other}) == 80
    assert [draw(1, index, 2).family for index in range(len(FAMILIES))] == list(FAMILIES)


def test_the_verdict_counts_and_lists_what_went_wrong():
    def record(index, status, y0, half_width):
        config = {"problem": {"series": 0, "index": index}}
        values = {"y0": y0, "y0_ci_low": y0 - half_width, "y0_ci_high": y0 + half_width}
        return Record("", "", "", config, index, 1, status, reference=1.0, runtime_s=index, **values)

    findings = [("ok", 1.05, 0.1), ("ok", 1.15, 0.1), ("ok", 0.7, 0.1), ("not_converged", 9, math.inf)]
    records = [record(index, *finding) for index, finding in enumerate(findings)]
    assert [verdict.is_wrong(r) for r in records] == [False, False, True, False]
    assert verdict.table(records).splitlines()[-1] == "| **All** | 4 | 75.0% | 1 of 3 | 1 | 3 | 1.50 | 6.0 |"
    listed = re.findall(r"^(\w+):|^- (\d) ", verdict.listing(records), re.MULTILINE)
    assert ["".join(entry) for entry in listed] == ["Misses", "1", "2", "Unfinished", "3"]
