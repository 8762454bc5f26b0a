"""The intervals over which a basis stays optimal."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxipm
from benchmarks.validation import ranges

inf = np.inf
# Maximise 3 a + 5 b. The optimum is a = 2, b = 6, where the last two rows bind.
A, HOURS = np.array([[1.0, 0], [0, 2], [3, 2]]), np.array([4.0, 12, 18])
OF_PROFITS, OF_HOURS = np.array([[0, 7.5], [2, inf]]), np.array([[2, inf], [6, 18], [12, 24]])


def test_each_end_is_where_highs_changes_its_basis():
    problems, finite, infinite, wrong = ranges.score(ranges.draw("two_sided", 8, seed=1))
    assert problems > 4
    assert min(finite, infinite) > 20
    assert wrong == 0


def test_a_batch_has_ranges_where_it_is_solved():
    def solve(hours):
        return jaxipm.linprog([-3, -5], A, hours, ranging=True).ranging

    ranging = jax.vmap(solve)(np.stack([HOURS, -HOURS]))
    np.testing.assert_allclose(ranging.c[0], -OF_PROFITS[:, ::-1], atol=1e-14)
    np.testing.assert_allclose(ranging.b_ub[0], OF_HOURS)
    assert ranging.b_eq.shape == (2, 0, 2)
    assert np.isnan(ranging.c[1]).all()
    assert np.isnan(ranging.b_ub[1]).all()


def test_a_stack_cuts_the_ranges_to_each_problem():
    problems = {"c": [-3, -5], "A_ub": A, "b_ub": HOURS}, {"c": [-1], "A_ub": [[2]], "b_ub": [3]}
    _, small = jaxipm.stack(problems).solve(ranging=True)
    assert (small.ranging.c.tolist(), small.ranging.b_ub.tolist()) == ([[-inf, 0]], [[0, inf]])


def test_a_model_has_them_in_its_own_order_and_sense():
    """The first row is stated by its lower limit, and the last is an equality."""
    model = jaxipm.Model(
        name="plan",
        c=np.array([3.0, 5]),
        A=np.array([-A[1], A[0], A[2]]),
        row_lower=np.array([-12, -inf, 18]),
        row_upper=np.array([inf, 4, 18]),
        lower=np.zeros(2),
        upper=np.full(2, inf),
        offset=0.0,
        maximize=True,
        row_names=("paint", "wood", "labour"),
        column_names=("doors", "windows"),
    )
    ranging = model.solve(ranging=True).ranging
    np.testing.assert_allclose(ranging.c, [[-inf, 7.5], [2, inf]])
    np.testing.assert_allclose(ranging.b_ub, [[-18, -6], [2, inf], [12, 24]])

    short = dataclasses.replace(model, row_lower=np.array([-2, -inf, 18]))
    conflict = short.conflict(short.solve(ranging=True))
    assert conflict == [
        ("row", "paint", "lower"),
        ("row", "wood", "upper"),
        ("row", "labour", "lower"),
    ]
    assert model.conflict(model.solve(ranging=True)) == []


def test_ranges_need_an_lp():
    with pytest.raises(ValueError, match="ranging=True cannot go with P"):
        jaxipm.linprog([1.0], P=1.0, ranging=True)


def test_a_lower_limit_binds_also_without_a_marginal():
    """Both rows hold x at 1, and one of them has the marginal."""
    result = jaxipm.linprog([1.0], [[1], [2]], [5, 8], b_lb=[1, 2], ranging=True)
    idle = np.flatnonzero(result.ineqlin.marginals == 0).item()
    assert result.ranging.b_ub[idle].tolist() == [-inf, [1, 2][idle]]
