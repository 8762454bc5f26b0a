from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

from jaxipm._kkt.refinement import refine
from jaxipm._settings import Settings

ORDER = 12
RNG = np.random.default_rng(0)
BASIS, _ = np.linalg.qr(RNG.normal(size=(ORDER, ORDER)))
RHS = RNG.normal(size=ORDER)


def with_spectrum(values):
    return BASIS * values @ BASIS.T


K = with_spectrum(np.linspace(1, 3, ORDER))


def refined(K, inverse, start=0 * RHS, target=0.0, **settings):
    return refine(
        apply=lambda u: jnp.asarray(K) @ u,
        approximate_inverse=lambda r: jnp.asarray(inverse) @ r,
        rhs=jnp.asarray(RHS),
        solution=jnp.asarray(start),
        target=target,
        settings=replace(Settings(), **settings),
    ).solution


def test_it_removes_the_effect_of_regularisation():
    found = refined(K, np.linalg.inv(K + 0.05 * np.eye(ORDER)))
    np.testing.assert_allclose(found, np.linalg.solve(K, RHS), atol=1e-13)


def test_it_finds_a_direction_that_regularisation_has_damped():
    """Plain refinement would gain one part in a thousand along it in each pass."""
    K = with_spectrum(np.r_[1e-9, np.ones(ORDER - 1)])
    found = refined(K, np.linalg.inv(K + 1e-6 * np.eye(ORDER)), progress=1.0)
    np.testing.assert_allclose(K @ found, RHS, atol=1e-5)


def test_it_stops_at_the_target_or_when_a_pass_gains_too_little():
    def left(**options):
        return np.linalg.norm(K @ refined(K, np.eye(ORDER), **options) - RHS)

    # The least residual along the right-hand side itself.
    one_pass = np.sqrt(np.linalg.lstsq((K @ RHS)[:, None], RHS)[1][0])
    assert left(target=1.01 * RHS @ RHS) == pytest.approx(np.linalg.norm(RHS))
    assert left(target=1.01 * one_pass**2) == pytest.approx(one_pass)
    assert left(progress=0.0) == pytest.approx(one_pass)
    assert left() < one_pass / 10


@pytest.mark.parametrize("entry", [0, np.nan, np.inf])
def test_a_broken_factor_leaves_the_solution_as_it_was(entry):
    np.testing.assert_array_equal(refined(K, np.full_like(K, entry), start=RHS / 2), RHS / 2)
