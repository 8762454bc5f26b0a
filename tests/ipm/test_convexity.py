"""P is judged once it is scaled to a unit diagonal, and in the dtype that it came in."""

import re

import numpy as np
import pytest

import jaxipm

UNITS = np.array([1e-4, 1, 30, 1e5])


def least_variance(P, dtype="f8"):
    """Of a mixture of four assets, for each P of a batch of four."""
    P, ones = np.broadcast_to(P, (4, 4, 4)), np.ones((1, 4), dtype)
    return jaxipm.solve(ones, ones[0, :1], 0 * ones[0], P=2 * P)


def with_eigenvalue(least):
    """Equal correlations, in uneven units."""
    correlation = (np.asarray(least)[..., None, None] - 1) / 3
    return np.where(np.eye(4), 1, correlation) * np.outer(UNITS, UNITS)


def explanation(result):
    with pytest.raises(jaxipm.SolveError, match="not convex") as refusal:
        result.raise_for_status()
    return str(refusal.value)


def test_the_limit_is_the_same_in_any_units():
    result = least_variance(with_eigenvalue([0, -0.9e-6, -1.1e-6, -0.5]))
    assert result.status.tolist() == [0, 0, 5, 5]


@pytest.mark.parametrize("others", ["f4", "f8"])
def test_a_P_in_float32_has_a_wider_limit_whatever_the_other_data(others):
    result = least_variance(np.float32(with_eigenvalue([0, -1.8e-5, -2.2e-5, -0.5])), others)
    assert result.x.dtype == others
    assert result.status.tolist() == [0, 0, 5, 5]


@pytest.mark.parametrize("least", [-3e-6, -2e-3, -0.7])
def test_a_refusal_gives_the_eigenvalue_and_a_cure_that_works(least):
    P = with_eigenvalue(least)
    stated, cure = map(float, re.findall(r"-?\d\.\de[-+]\d+", explanation(least_variance(P))))
    assert stated == pytest.approx(least, rel=0.06)
    assert least_variance(P + cure * np.diag(P.diagonal())).success.all()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_negative_diagonal_is_never_rounding(dtype):
    P = np.diag([1e6, -1, 1, 1]).astype(dtype)
    assert "diagonal entry is negative" in explanation(least_variance(P, dtype))
    saddle = jaxipm.linprog(np.zeros(2, dtype), bounds=(-1, 1), P=P[:2, :2])
    assert "diagonal entry is negative" in explanation(saddle)


def test_nor_is_an_entry_beside_a_zero_diagonal():
    P = np.diag([1.0, 1, 1, 0])
    P[0, 3] = P[3, 0] = 1e-9
    assert "zero in a row that is not" in explanation(least_variance(P))


@pytest.mark.parametrize("rounded", [lambda P: P.round(8), np.float32])
def test_a_rounded_covariance_of_rank_one_is_convex(rounded):
    loadings = np.arange(1, 5) / 3
    P = rounded(np.outer(loadings, loadings))
    assert np.linalg.eigvalsh(np.float64(P))[0] < -1e-9
    np.testing.assert_allclose(least_variance(P).raise_for_status().fun, 1 / 9, atol=1e-6)


@pytest.mark.parametrize("box", [1e6, 1e9, np.inf])
def test_curvature_that_passes_for_rounding_makes_no_saddle_optimal(box):
    """x = 0 is feasible, so no optimal value is positive."""
    rng = np.random.default_rng(1)
    v, c = rng.normal(size=(2, 300, 3)).astype("f4")
    P = (v[:, :, None] * v[:, None]).round(5)
    result = jaxipm.linprog(c, P=P, bounds=np.full((3, 2), [-box, box], "f4"))
    assert result.success.any() or box == np.inf
    assert (result.fun[result.success] <= 0).all()
