"""Gondzio's centrality corrections, at iterates that are far from the central path."""

import jax
import numpy as np
import pytest

from jaxipm._ipm.embedding import initial_point, residuals_at
from jaxipm._ipm.predictor_corrector import correct_centrality
from jaxipm._workloads import standard
from tests.internals import newton_at, prepared_of, scaled_of, standard_problem

BATCH, M, N = 60, 6, 15


@pytest.fixture(scope="module")
def steps():
    """The iterate, and then the plain and the corrected step with their linear effects."""

    def correct(problem, s, z):
        prepared = prepared_of(problem)
        point = initial_point(scaled_of(prepared))._replace(x=s, s=s, z=z)
        newton = newton_at(prepared, point)
        target = 0.1 * newton.mu
        linear = jax.tree.map(lambda residual: -0.9 * residual, newton.residuals)
        plain = newton.solve(linear, jax.tree.map(lambda sz: target - sz, newton.products))
        corrected = correct_centrality(newton=newton, step=plain, target=target)
        return point, *((d, residuals_at(scaled_of(prepared), d)) for d in (plain, corrected))

    s, z = 10 ** np.random.default_rng(0).uniform(-1, 1, (2, BATCH, N))
    problem = standard_problem(*standard(M, N, batch=BATCH)[:3])
    return jax.device_get(jax.jit(jax.vmap(correct))(problem, s, z))


def reach(point, step):
    """The primal and the dual length to the boundary, added up."""

    def length(side):
        values, changes = (np.c_[getattr(v, side), v.tau, v.kappa] for v in (point, step))
        return 1 / np.maximum((-changes / values).max(axis=1), 1)

    return length("s") + length("z")


def test_a_correction_is_kept_only_if_the_step_gets_longer(steps):
    point, (plain, _), (corrected, _) = steps
    kept = np.any(corrected.x != plain.x, axis=1)
    assert kept.mean() > 0.5
    assert np.all(reach(point, corrected)[kept] > reach(point, plain)[kept])


def test_a_correction_leaves_the_linear_equations_alone(steps):
    _, (_, before), (_, after) = steps
    # Regularisation leaves a small error in each solve.
    for old, new in zip(before, after, strict=True):
        np.testing.assert_allclose(new, old, atol=1e-3 * np.abs(old).max() + 1e-12)
