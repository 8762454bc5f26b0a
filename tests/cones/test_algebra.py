"""The scaling, and the rows that stand for it, against dense matrices."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

from jaxipm._linalg.portable import PORTABLE
from jaxipm._problem.cone_scaling import NesterovTodd
from jaxipm._problem.cones import Cones
from tests.cones.problems import least_eigenvalues

pytestmark = pytest.mark.parametrize("sizes", [(5,), (3, 1, 4, 2), (1, 1)])


def inside(rng, sizes):
    tails = [rng.normal(size=size - 1) for size in sizes]
    return jnp.concatenate([np.r_[np.linalg.norm(u) + rng.uniform(0.01, 1), u] for u in tails])


def test_a_projection_splits_a_vector_into_orthogonal_parts_of_the_cones(sizes):
    cones = Cones(sizes, PORTABLE)
    for v in jnp.asarray(np.random.default_rng(0).normal(size=(5, sum(sizes)))):
        s, z = cones.projected(v), cones.projected(-v)
        np.testing.assert_allclose(s - z, v, atol=1e-15)
        assert abs(s @ z) < 1e-15
        assert least_eigenvalues([s, z], sizes).min() > -1e-15


def test_a_function_acts_on_the_eigenvalues(sizes):
    cones, v = Cones(sizes, PORTABLE), inside(np.random.default_rng(0), sizes)
    root = cones.split(cones.mapped(lambda eigenvalues: eigenvalues**0.5, v))
    np.testing.assert_allclose(cones.joined(*cones.product(root, root)), v, rtol=1e-13)


def test_the_scaling_takes_z_to_s_and_linearises_their_product(sizes):
    cones, rng = Cones(sizes, PORTABLE), np.random.default_rng(1)
    s, z = inside(rng, sizes), inside(rng, sizes)
    r_c, dz = jnp.asarray(rng.normal(size=(2, sum(sizes))))
    scaling = NesterovTodd(cones, s, z)
    rho, v, delta = scaling.weight
    sigmas = np.split(cones.joined(jnp.ones(len(sizes)), v), np.cumsum(sizes)[:-1])
    blocks = (
        r * (2 * np.outer(sigma, sigma) / d + np.diag(np.where(np.arange(len(sigma)), 1, -1)))
        for r, sigma, d in zip(rho, sigmas, delta, strict=True)
    )
    W2 = scipy.linalg.block_diag(*blocks)
    np.testing.assert_allclose(W2 @ z, s, rtol=1e-11)
    ds = scaling.slack_step(r_c, dz)
    np.testing.assert_allclose(ds + W2 @ dz, scaling.slack_step(r_c), rtol=1e-10)
    change = scaling.products(ds, z) + scaling.products(s, dz)
    np.testing.assert_allclose(change, r_c, rtol=1e-10)


def test_the_longest_step_ends_on_the_boundary(sizes):
    cones, rng = Cones(sizes, PORTABLE), np.random.default_rng(2)
    points = [inside(rng, sizes) for _ in "sz"]
    steps = [-inside(rng, sizes) for _ in "sz"]
    inverses = NesterovTodd(cones, *points).inverse_max_step(*steps)
    for point, step, inverse in zip(points, steps, inverses, strict=True):
        reached = point + step / np.repeat(inverse, sizes)
        np.testing.assert_allclose(least_eigenvalues(reached, sizes), 0, atol=1e-13)
