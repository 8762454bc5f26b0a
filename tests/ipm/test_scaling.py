"""Units are chosen so that no number hides another."""

import numpy as np
import pytest
from scipy.optimize import nnls

import jaxipm


@pytest.mark.parametrize("bound", [1e3, 1e9, 1e12])
def test_a_loose_bound_hides_no_small_constant(bound):
    b = np.array([[1e-6, 1e-6], [1e-6, 1.1e-6]])
    result = jaxipm.linprog([1.0, 2, 1], A_eq=[[1, 1, 0], [1, 1, 0]], b_eq=b, bounds=(0, bound))
    assert result.status.tolist() == [0, 2]
    np.testing.assert_allclose(result.x[0], [1e-6, 0, 0], atol=2e-8)


def test_bounds_alone_may_make_a_solution_huge():
    result = jaxipm.linprog(
        [1.0, -2, 1], A_eq=[[1, -1, 0], [1, -1, 0]], b_eq=np.zeros((2, 2)), bounds=(0, 1e12)
    )
    np.testing.assert_allclose(result.fun, -1e12, rtol=1e-8)


def test_least_squares_in_raw_units_matches_scipy():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 30, 6)) * 10 ** rng.uniform(-3, 3, (20, 1, 6))
    y = rng.normal(size=(20, 30))
    x = jaxipm.linprog(-np.einsum("kij,ki->kj", X, y), P=X.mT @ X).x
    expected = np.array([nnls(*data)[0] for data in zip(X, y, strict=True)])
    np.testing.assert_allclose(x, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("upper", [1e3, 1e8, 1e19, np.inf])
def test_a_bound_that_is_not_reached_leaves_a_small_optimum_alone(upper):
    result = jaxipm.linprog([-6, 1], bounds=(0, upper), P=[[3e3, 1e3], [1e3, 2e3]])
    np.testing.assert_allclose(result.raise_for_status().x, [2e-3, 0], atol=1e-14)
    assert result.fun == pytest.approx(-0.006, rel=1e-12)


@pytest.mark.parametrize("upper", [1e3, 1e15, np.inf])
def test_nor_does_it_loosen_rows_through_the_origin(upper):
    result = jaxipm.linprog([4, 4, 3], [[2, 4, 0], [1, 0, -2]], [0, 0], bounds=(0, upper))
    np.testing.assert_array_equal(result.raise_for_status().x, 0)


def test_the_margin_of_a_classifier_in_raw_units():
    points = np.array([[400, 450, 500, 100, 200, 150], [4000, 5000, 4600, 1000, 500, 900]], float)
    labels = np.repeat([1, -1], 3)
    signed = points * labels
    result = jaxipm.linprog(
        -np.ones(6), A_eq=labels[None], b_eq=[0], bounds=(0, 1e4), P=signed.T @ signed
    )
    distance = np.linalg.norm(points[:, 0] - points[:, 3])
    assert result.raise_for_status().fun == pytest.approx(-2 / distance**2, rel=1e-8)


@pytest.mark.parametrize("unit", [1, 1e4, 1e8])
def test_residuals_of_order_one_beside_variables_in_a_large_unit(unit):
    """min ‖r‖², where r = 0.2 x − t for shares x in [0, 1] that add up to 2."""
    A = np.block([[0.2 / unit * np.eye(3), -np.eye(3)], [np.ones(3), np.zeros(3)]])
    result = jaxipm.linprog(
        np.zeros(6),
        A_eq=A,
        b_eq=[0.3, -0.2, 0.1, 2 * unit],
        bounds=np.repeat([(0, unit), (-np.inf, np.inf)], 3, axis=0),
        P=np.diag(np.repeat([0, 2.0], 3)),
    )
    np.testing.assert_allclose(result.raise_for_status().x[3:], [-0.1, 0.2, 0.1], atol=1e-7)


@pytest.mark.parametrize("weight", [1e7, 1e10, 1e12])
def test_one_stiff_weight_hides_no_other(weight):
    inside, weights = np.array([0.4, -1.6, -3]), np.array([1, 1, weight])
    result = jaxipm.linprog(
        -weights * inside, [[-2, -1, 0]], [1], bounds=(None, None), P=np.diag(weights)
    )
    np.testing.assert_allclose(result.raise_for_status().x, inside, atol=1e-6)


def test_an_equality_that_is_restated_as_an_inequality_and_rounded():
    rng = np.random.default_rng(0)
    a, b, v = rng.normal(size=(64, 1, 3)), rng.normal(size=(64, 1)), 3 * rng.normal(size=(64, 3))
    factor = rng.uniform(0.2, 2, (64, 1))
    rows = (part.round(8) for part in (factor[..., None] * a, factor * b, a, b))
    result = jaxipm.linprog(-v, *rows, bounds=(None, None), P=1.0).raise_for_status()
    # The rounded inequality may cut off a part of the plane, but no point beats the projection.
    projection = v + a[:, 0] * (b - a @ v[..., None] @ np.ones(1)) / (a**2).sum(axis=2)
    assert np.all(result.fun > (projection**2 / 2 - v * projection).sum(axis=1) - 1e-5)
    assert np.abs(np.einsum("kij,kj->ki", a, result.x) - b).max() < 1e-6
