"""The gauntlet's z0 where it is special, and the table that judges its intervals."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.gauntlet import command, differences, draw, greeks
from sparse_bsde.solver import Newton
from tests.benchmarks import routes


def test_z_of_a_radial_equation_points_along_the_radius():
    case = next(case for case in routes.cases("exponential", "growth") if case.problem.forward.x0.any())
    x0 = case.problem.forward.x0
    assert case.z_truth / np.linalg.norm(case.z_truth) == pytest.approx(-x0 / np.linalg.norm(x0))


def test_a_slope_lost_in_the_error_of_the_grid_gives_no_z():
    assert differences.Point(1.0, 1e-8).z(np.ones(2)) is None
    assert differences.Point(1.0, -0.5).z(np.ones(2)).tolist() == [-0.5, -0.5]


def solution(status, z0, half_width):
    return SimpleNamespace(status=status, z0_ci=(np.subtract(z0, half_width), np.add(z0, half_width)), runtime_s=2.0)


def test_the_table_pools_components_and_averages_draws():
    findings = [
        greeks.judge("a", np.array([3.0, 4.0, 0.0, 0.0]), solution("ok", [3.05, 4.2, 0.0, 0.0], 0.1)),
        greeks.judge("a", np.array([2.0]), solution("ok", [2.0001], 0.0)),
        greeks.judge("b", np.array([1.0]), solution("not_converged", [1.0], math.inf)),
        greeks.judge("b", np.array([0.0]), solution("ok", [0.0], math.nan)),
    ]
    assert greeks.table(findings).splitlines()[2:] == [
        "| a | 2 | 100.0% | 80.0% | 87.5% | 0.02 | 2.00 | 4.0 |",
        "| b | 2 | 50.0% | 0.0% | 0.0% | inf | 2.00 | 4.0 |",
        "| **All** | 4 | 75.0% | 57.1% | 43.8% | 0.04 | 2.00 | 8.0 |",
    ]


def test_the_command_solves_each_draw_with_the_settings_given(monkeypatch, capsys):
    calls = []

    def solve(problem, method, seed, threads):
        calls.append((method, seed, threads))
        return solution("ok", draw(3, seed).z_truth, 0.0)

    monkeypatch.setattr(greeks, "solve", solve)
    assert (
        command.run(
            ["--greeks", "--seed", "3", "--only", "basket", "--draws", "2", "--max-seconds", "7", "--threads", "1"]
        )
        == 0
    )
    assert calls == [(Newton(max_seconds=7), 9, 1), (Newton(max_seconds=7), 29, 1)]
    assert "| basket | 2 | 100.0% | 100.0% | 100.0% | 0 |" in capsys.readouterr().out


@pytest.mark.parametrize("argv", [["--z-rtol", "0.01"], ["--greeks", "method.rtol=0.01"]])
def test_an_argument_that_would_be_ignored_is_refused(argv):
    with pytest.raises(SystemExit, match="2"):
        command.run(argv)
