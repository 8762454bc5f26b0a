"""A presolved answer is that of the problem as posed."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm
from benchmarks.support.barrier import Polytope
from benchmarks.support.reducible import reducible
from jaxipm._api import compiled
from tests.oracle import assert_proven

DATA = reducible(4)
COSTS = np.random.default_rng(0).normal(size=(6, 18))
W = np.linspace(-1, 1, 18)
MU = 0.05


@pytest.fixture(autouse=True)
def _every_call_is_presolved(monkeypatch):
    def plan(*arguments, plan=compiled.plan):
        reduction = plan(*arguments)
        assert reduction is not None
        return reduction

    monkeypatch.setattr(compiled, "plan", plan)


def one_sided(A_ub, b_ub, b_lb, **others):
    return others | {"A_ub": np.vstack([A_ub, -A_ub]), "b_ub": np.append(b_ub, -b_lb)}


def assert_proven_as_posed(data, result, tol=1e-7):
    def of_each_limit(marginals):
        return np.minimum(np.append(marginals, -marginals), 0)

    rows, proof = result.ineqlin, result.certificate
    result = dataclasses.replace(
        result,
        ineqlin=rows._replace(marginals=of_each_limit(rows.marginals)),
        certificate=proof._replace(ineqlin=of_each_limit(proof.ineqlin)),
    )
    assert_proven(one_sided(**data), result, tol)


def members(result):
    result = jax.tree.map(np.asarray, result)
    return [jax.tree.map(lambda leaf, i=i: leaf[i], result) for i in range(len(result.x))]


def test_every_status_is_proven_for_the_problem_as_posed():
    # A last variable is in no row and has no upper bound.
    data = DATA | {name: np.pad(DATA[name], [(0, 0), (0, 1)]) for name in ("A_ub", "A_eq")}
    data["bounds"] = np.vstack([DATA["bounds"], [0, np.inf]])
    c, b_eq = np.c_[COSTS, [1, 1, 0, -1, 1, 1]], np.tile(data.pop("b_eq"), (6, 1))
    c[2], b_eq[4, -1] = 0, 100
    c[5, (np.ptp(data["bounds"], axis=1) == 0) & (data["bounds"][:, 0] == 0)] = np.nan

    result = jaxipm.Layer(**data).solve(c, b_eq=b_eq, history=True, maxiter=50)
    assert result.status.tolist() == [0, 0, 0, 3, 2, 5]
    for i, one in enumerate(members(result)[:5]):
        assert_proven_as_posed(data | {"c": c[i], "b_eq": b_eq[i]}, one)
    first = members(result)[0]
    np.testing.assert_allclose(first.history.x[first.nit - 1], first.x, atol=1e-6)


def test_the_centre_and_its_gradient_are_those_of_all_the_barriers(compilations):
    layer, polytope = jaxipm.Layer(**DATA), Polytope(**one_sided(**DATA))

    def loss(c, mu):
        result = layer.solve(c, mu=mu)
        return (result.x @ W).sum(), result

    gradients, result = jax.grad(loss, has_aux=True)(COSTS, MU)
    for c, gradient, one in zip(COSTS, gradients, members(result), strict=True):
        centre = polytope.centre(c, MU)
        np.testing.assert_allclose(one.x, centre.x, atol=1e-7)
        np.testing.assert_allclose(gradient, polytope.gradient(c, MU, centre, W), atol=1e-5)
        forces = one.ineqlin.marginals @ DATA["A_ub"] + one.eqlin.marginals @ DATA["A_eq"]
        np.testing.assert_allclose(forces + one.lower.marginals + one.upper.marginals, c, atol=1e-6)

    compilations.clear()
    jax.grad(loss, has_aux=True)(-COSTS, 2 * MU)
    assert compilations == []

    warm = layer.solve(1.01 * COSTS, mu=MU, warm_start=result)
    assert warm.nit.mean() < result.nit.mean()
    np.testing.assert_allclose(warm.x[0], polytope.centre(1.01 * COSTS[0], MU).x, atol=1e-7)


def test_rows_that_became_bounds_keep_their_multipliers_and_derivatives_in_float32():
    """A projection onto x ≥ floor, stated as rows."""
    n, rng = 12, np.random.default_rng(0)
    v, floor = rng.normal(size=(2, n)).astype(np.float32)
    A = -2 * np.eye(n, dtype=np.float32)

    def outputs(floor):
        result = jaxipm.linprog(-v, A, -2 * floor, bounds=(None, None), P=1.0)
        return jnp.stack([result.x, -2 * result.ineqlin.marginals])

    values, tangents = jax.jit(lambda f: jax.jvp(outputs, (f,), (jnp.ones_like(f),)))(floor)
    np.testing.assert_allclose(values, [np.maximum(v, floor), np.maximum(floor - v, 0)], atol=1e-5)
    np.testing.assert_allclose(tangents, [floor > v] * 2, atol=1e-5)


def test_a_vertex_has_basic_multipliers_and_serves_as_a_warm_start():
    layer, tied = jaxipm.Layer(**DATA), COSTS.round()
    result = layer.solve(tied, vertex=True)
    A = np.vstack([DATA["A_ub"], DATA["A_eq"], np.eye(18)])
    limits = np.vstack([np.c_[DATA["b_lb"], DATA["b_ub"]], np.c_[DATA["b_eq"], DATA["b_eq"]]])
    limits = np.vstack([limits, DATA["bounds"]])
    for c, one in zip(tied, members(result), strict=True):
        assert_proven_as_posed(DATA | {"c": c}, one, 1e-12)
        tight = np.abs((A @ one.x)[:, None] - limits).min(axis=1) < 1e-12
        bounds = one.lower.marginals + one.upper.marginals
        priced = np.abs(np.r_[one.ineqlin.marginals, one.eqlin.marginals, bounds]) > 1e-12
        assert np.linalg.matrix_rank(A[tight]) == 18
        assert np.linalg.matrix_rank(A[priced]) == priced.sum()

    assert not layer.solve(tied, warm_start=result).nit.any()
    near = tied + 0.1 * COSTS[::-1]
    warm = layer.solve(near, warm_start=result)
    assert warm.nit.max() == 1
    for c, one in zip(near, members(warm), strict=True):
        assert_proven_as_posed(DATA | {"c": c}, one)
