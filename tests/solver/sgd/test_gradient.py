"""The gradient, the figure and the causes of divergence, for the direct and Picard methods."""

import numpy as np
import pytest
from matplotlib import pyplot

from sparse_bsde.solver import (
    Brownian,
    Diffusion,
    Direct,
    GeometricBrownian,
    Hat,
    InputError,
    Picard,
    Problem,
    Solution,
    Uniform,
    solve,
)

SLOPE, X0 = np.array([1.0, -2.0]), np.array([1.0, 2.0])
METHOD = Direct(Hat(level=2), steps=1, samples=40_000)


def linear(forward):
    """With no drift and no driver, u = SLOPE.x at all times."""
    return Problem(forward, None, lambda x: SLOPE @ x, 1)


@pytest.mark.parametrize(
    "forward",
    [
        Brownian(2, X0, vol=[0.5, 2], correlation=0.6),
        GeometricBrownian(2, X0, vol=[0.5, 0.3], correlation=-0.4),
        Diffusion(2, X0, vol=lambda t, x: [[x[0], 0.5], [-0.3, x[1] / 2]], correlation=0.3),
        Diffusion(2, X0, vol=lambda t, x: x / 2),
    ],
)
def test_the_gradient_of_a_linear_solution_is_its_slope_after_loading_too(forward, tmp_path):
    solution = solve(linear(forward), METHOD)
    np.testing.assert_allclose(solution.gradient(0, X0), SLOPE, rtol=0.03)
    solution.save(tmp_path / "s.npz")
    loaded = Solution.load(tmp_path / "s.npz")
    if isinstance(forward, Diffusion):
        with pytest.raises(InputError, match=r"load\(path, problem\)"):
            loaded.gradient(0, X0)
        loaded = Solution.load(tmp_path / "s.npz", linear(forward))
    np.testing.assert_array_equal(loaded.gradient(0, [X0]), [solution.gradient(0, X0)])


def test_with_one_noise_z_is_one_number_and_gives_no_gradient():
    solution = solve(linear(Diffusion(2, X0, vol=[[1.0], [0.25]])), METHOD)
    assert solution.z0 == pytest.approx([0.5], rel=0.03) and np.isnan(solution.z0_ci).all()
    with pytest.raises(InputError, match="singular.*Use Newton"):
        solution.gradient(0, X0)


def test_a_square_root_of_a_negative_state_is_named_as_the_cause():
    forward = Diffusion(1, 0.04, drift=lambda t, x: 0.04 - x, vol=lambda t, x: np.sqrt(x))
    solution = solve(Problem(forward, None, np.sum, 1), Direct(Hat(level=2), steps=10, samples=200))
    assert solution.status == "diverged" and "vol(t, x) returned NaN" in solution.message
    assert "np.sqrt(np.maximum(x, 0.0))" in solution.message


@pytest.mark.parametrize(("x0", "shown"), [(X0, "z"), (Uniform(0, 1), "u")])
def test_the_plot_shows_u_on_a_box_and_z_from_a_point(x0, shown):
    solution = solve(linear(Brownian(2, x0)), Picard(Hat(level=2), steps=4, samples=300, iterations=2))
    figure = solution.plot()
    pyplot.close(figure)
    x, drawn = (values[1:-1] for values in figure.axes[0].lines[0].get_data())
    points = np.column_stack([x, np.full(x.size, 0.5 if shown == "u" else X0[1])])
    np.testing.assert_allclose(drawn, solution.u(0, points) if shown == "u" else solution.z(0.25, points)[:, 0])
    assert figure.axes[0].get_ylabel()[0] == shown
