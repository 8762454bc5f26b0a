"""Smoothing in float32, with forced variables, small masses, and mu from large to tiny."""

import jax
import numpy as np
import pytest
import scipy.special

import jaxipm
from benchmarks import smoothing
from benchmarks.barrier import Polytope
from benchmarks.trials import cast, configured

SIZE = 6
MARGINALS = np.vstack([np.repeat(np.eye(SIZE), SIZE, axis=1), np.tile(np.eye(SIZE), SIZE)])
MU = 10.0 ** np.arange(3, -7, -1)


def transport(backend, b, c, w):
    """Results and gradients of wᵀx for 8 problems at each of `MU`. All calls share a program."""
    A, mu = np.float32(MARGINALS), np.float32(MU[:, None])

    def loss(c):
        result = jaxipm.solve(A, np.float32(b), c, mu=mu)
        return (result.x * np.float32(w)).sum(), result

    with configured(backend, "float32"):
        costs = np.broadcast_to(np.float32(c), (len(MU), 8, SIZE**2))
        gradient, result = jax.grad(loss, has_aux=True)(costs)
    assert gradient.dtype == result.x.dtype == np.float32
    return np.asarray(gradient), result.raise_for_status()


def test_small_masses_have_a_centre(backend):
    points, widths = np.linspace(0, 1, SIZE), np.geomspace(0.3, 0.05, 8)
    logits = -0.5 * ((points - np.array([[0.25], [0.7]])) / widths[:, None, None]) ** 2
    b = scipy.special.softmax(np.float32(logits), axis=-1).reshape(8, -1)
    c = np.subtract.outer(points, points).ravel() ** 2
    gradient, result = transport(backend, b, c, c)
    assert np.abs(np.asarray(result.x) @ MARGINALS.T - b).max() < 2e-5
    assert np.isfinite(gradient).all()


def test_the_gradient_of_an_assignment_survives_annealing(backend):
    rng, b = np.random.default_rng(0), np.ones((8, 2 * SIZE))
    c, w = np.float32(rng.uniform(0.1, 1.1, (8, SIZE**2))), rng.normal(size=SIZE**2)
    gradient, _ = transport(backend, b, c, w)
    polytope = Polytope(np.tile([0, np.inf], (SIZE**2, 1)), A_eq=MARGINALS, b_eq=b[0])
    for i, costs in enumerate(c.astype(float)):
        centre = None
        for mu, found in zip(MU, gradient[:, i], strict=True):
            centre = polytope.centre(costs, mu, centre)
            expected = polytope.gradient(costs, mu, centre, w)
            assert np.abs(found - expected).max() < 0.05 * np.abs(expected).max()


def test_arcs_that_lead_nowhere_carry_nothing():
    batch = smoothing.draw("paths", 4)
    expected, _ = smoothing.reference(batch)
    problems = cast(batch.constraints | {"c": batch.c, "mu": batch.mu}, "float32")
    with configured("fused", "float32"):
        x = np.asarray(jaxipm.linprog(**problems).raise_for_status().x)
    unusable = np.abs(expected[0]) < 1e-12
    assert unusable.any(axis=1).all()
    np.testing.assert_allclose(x[:, unusable], 0, atol=1e-5)
    np.testing.assert_allclose(x, expected, atol=1e-3)


@pytest.mark.parametrize("family", smoothing.FAMILIES)
def test_gradients_with_forced_variables(family):
    batch = smoothing.draw(family, 4)
    status, error = smoothing.score(batch, smoothing.reference(batch)[1], "fused", "float32")
    assert not status.any()
    assert error.max() < smoothing.allowed_error("fused", "float32")
