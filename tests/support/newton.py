from sparse_bsde.solver import Newton, solve
from sparse_bsde.solver.newton.aim import Aim
from sparse_bsde.solver.newton.walk.engine import Engine
from sparse_bsde.solver.paths.team import Team


def engine_for(problem):
    return Engine(problem, Aim(1e-3, 0.0, None, 120.0), 0, Team())


def holds(solution, truth):
    return solution.ci[0] <= truth <= solution.ci[1]


def assert_ok_around(problem, truth, rtol=1e-3, max_work=20):
    """`max_work` is counted, not timed: it caps the cost of a solve alike on every machine."""
    solution = solve(problem, Newton(rtol, max_work=max_work, max_seconds=None))
    half_width = solution.ci[1] - solution.y0
    assert solution.status == "ok", solution.message
    assert half_width <= rtol * abs(solution.y0)
    # Bits differ between processors, so a 95% interval may miss on one. Twice its width may not.
    assert abs(solution.y0 - truth) <= 2 * half_width + 1e-6 * abs(truth)
    return solution
