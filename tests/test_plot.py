import numpy as np
import pytest

import jaxipm
import jaxipm.plot

LP = {"c": [-3.0, -5.0], "A_ub": [[1.0, 0], [0, 2], [3, 2]], "b_ub": [4.0, 12, 18]}


def test_the_region_and_the_path_are_the_problems():
    ax = jaxipm.plot.central_path(**LP)
    corners = {tuple(point) for point in ax.patches[0].get_xy().round(6) + 0}
    assert corners == {(0, 0), (4, 0), (4, 3), (2, 6), (0, 6)}
    for line in ax.lines:
        np.testing.assert_allclose(line.get_xydata()[-1], [2, 6], atol=0.02)


def test_lower_limits_cut_the_region_and_bend_the_path():
    ax = jaxipm.plot.central_path(**LP, b_lb=[3, 2, -np.inf])
    corners = {tuple(point) for point in ax.patches[0].get_xy().round(6) + 0}
    assert corners == {(3, 1), (4, 1), (4, 3), (3, 4.5)}
    for line in ax.lines:
        np.testing.assert_allclose(line.get_xydata()[-1], [3, 4.5], atol=0.02)


def test_convergence_draws_each_iteration():
    result = jaxipm.linprog(**LP, bounds=(0, np.inf), history=True)
    gap = jaxipm.plot.convergence(result).lines[-1]
    np.testing.assert_array_equal(gap.get_ydata(), result.history.gap[: result.nit])


def test_only_two_variables_can_be_drawn():
    with pytest.raises(ValueError, match="two entries"):
        jaxipm.plot.central_path([1, 1, 1], [[1, 1, 1]], [1])
