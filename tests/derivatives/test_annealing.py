"""Smoothing in float32, with forced variables, small masses, and mu from large to tiny."""

import functools

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.special

import jaxipm
from benchmarks.support.barrier import Polytope
from benchmarks.support.trials import cast, configured
from benchmarks.validation import smoothing
from jaxipm._workloads import grid

SIZE = 6
MARGINALS = np.vstack([np.repeat(np.eye(SIZE), SIZE, axis=1), np.tile(np.eye(SIZE), SIZE)])
MU = 10.0 ** np.arange(3, -7, -1)
GRID = grid(5, batch=64)
# Transport and the grid share one batch size and one pattern, and so one XLA program.
COUNT, (ROWS, COLUMNS) = 128, GRID.A.shape


def grown(A):
    """Each spare variable gets a spare row, which holds it at 1."""
    m, n = A.shape
    return scipy.linalg.block_diag(A, np.eye(ROWS - m, COLUMNS - n))


PATTERN = np.nonzero(grown(MARGINALS) + abs(GRID.A.toarray()))


@functools.partial(jax.jit, static_argnames="backend")
def differentiate(values, b, c, mu, w, backend):
    def loss(c):
        A = jaxipm.SparseMatrix(values, *PATTERN, (ROWS, COLUMNS))
        result = jaxipm.solve(A, b, c, mu=mu, backend=backend)
        return (result.x * w).sum(), result

    return jax.grad(loss, has_aux=True)(c)


def gradients(backend, A, b, c, w, mu, dtype="float32"):
    """The gradients of wᵀx, and x, for each mu and each row of `b`, `c` and `w`."""
    batch, (m, n) = np.broadcast_shapes((len(mu), 1), b.shape[:-1], c.shape[:-1]), A.shape
    ids = np.unravel_index(np.arange(COUNT) % np.prod(batch), batch)

    def rows(data, used, spare):
        return np.hstack([np.broadcast_to(data, (*batch, used))[ids], np.tile(spare, (COUNT, 1))])

    held, costless = grown(A)[m:].sum(axis=1), np.zeros(COLUMNS - n)
    vectors = rows(b, m, held), rows(c, n, costless), mu[ids[0]], rows(w, n, costless)
    data = (part.astype(dtype) for part in (grown(A)[PATTERN], *vectors))
    with jax.enable_x64(dtype == "float64"):
        gradient, result = differentiate(*data, backend=backend)
    assert gradient.dtype == result.raise_for_status().x.dtype == dtype
    return (np.asarray(v)[: np.prod(batch), :n].reshape(*batch, n) for v in (gradient, result.x))


def test_small_masses_have_a_centre(backend):
    points, widths = np.linspace(0, 1, SIZE), np.geomspace(0.3, 0.05, 8)
    logits = -0.5 * ((points - np.array([[0.25], [0.7]])) / widths[:, None, None]) ** 2
    b = scipy.special.softmax(np.float32(logits), axis=-1).reshape(8, -1)
    c = np.subtract.outer(points, points).ravel() ** 2
    gradient, x = gradients(backend, MARGINALS, b, c, c, MU)
    assert np.abs(x @ MARGINALS.T - b).max() < 2e-5
    assert np.isfinite(gradient).all()


def test_the_gradient_of_an_assignment_survives_annealing(backend):
    rng, b = np.random.default_rng(0), np.ones((8, 2 * SIZE))
    c, w = np.float32(rng.uniform(0.1, 1.1, (8, SIZE**2))), rng.normal(size=SIZE**2)
    gradient, _ = gradients(backend, MARGINALS, b, c, w, MU)
    polytope = Polytope(np.tile([0, np.inf], (SIZE**2, 1)), A_eq=MARGINALS, b_eq=b[0])
    for i, costs in enumerate(c.astype(float)):
        centre = None
        for mu, found in zip(MU, gradient[:, i], strict=True):
            centre = polytope.centre(costs, mu, centre)
            expected = polytope.gradient(costs, mu, centre, w)
            assert np.abs(found - expected).max() < 0.05 * np.abs(expected).max()


def test_float32_gradients_on_the_grid(backend):
    w = np.random.default_rng(1).uniform(0.1, 2, GRID.c.shape)
    data = GRID.A.toarray(), GRID.b, GRID.c, w, np.array([0.1, 0.01])
    (single, _), (double, _) = gradients(backend, *data), gradients("fused", *data, "float64")
    errors = np.linalg.norm(single - double, axis=-1) / np.linalg.norm(double, axis=-1)
    assert errors.max() < 1e-2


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
    assert error.max() < smoothing.ALLOWED_ERROR


def test_a_smoothed_assignment_with_penalties_and_closed_pairs_in_float32():
    rng, eye, ones = np.random.default_rng(0), np.eye(5, dtype="f4"), np.ones(5, "f4")
    A, w = np.vstack([np.kron(eye, ones), np.kron(ones, eye)]), rng.normal(size=25).astype("f4")
    costs = np.where(rng.random((300, 25)) < 0.4, 1e4, rng.uniform(0, 10, (300, 25))).astype("f4")
    upper = np.where(rng.random((300, 25)) < 0.2, 0, np.inf).astype("f4")

    def loss(c):
        result = jaxipm.linprog(c, A_eq=A, b_eq=np.ones(10, "f4"), bounds=(0, upper), mu=0.01)
        return (result.x @ w).sum(), result

    found, result = jax.device_get(jax.grad(loss, has_aux=True)(costs))
    assert result.success.mean() > 0.95
    for gradient, x in zip(found[result.success], result.x[result.success], strict=True):
        Z = x[:, None] * scipy.linalg.null_space(A * x.astype(float), 1e-12)
        expected = -Z @ Z.T @ w / 0.01
        np.testing.assert_allclose(gradient, expected, atol=0.1 * abs(expected).max() + 1e-4)
