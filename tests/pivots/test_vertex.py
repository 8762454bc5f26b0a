"""`vertex=True` gives an exact vertex, or says that it found none."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import jaxipm
from benchmarks.support.random_lps import draw
from benchmarks.support.workloads import assignment
from jaxipm._workloads import grid
from tests.oracle import assert_proven
from tests.problems import pick


def tied(w):
    return w._replace(c=np.random.default_rng(3).integers(1, 4, w.c.shape).astype(float))


def test_tied_assignments_are_whole_and_optimal_from_any_start(backend):
    w = tied(assignment(6, batch=100))
    best = [c[linear_sum_assignment(c)].sum() for c in w.c.reshape(-1, 6, 6)]
    inside = w.solve(backend="fused")
    assert np.abs(inside.x - inside.x.round()).max() > 0.4
    others = jax.tree.map(lambda leaf: np.roll(leaf, 1, axis=0), inside)
    for start in (w.solve(backend="fused", maxiter=0), others, inside):
        result = w.solve(vertex=True, warm_start=start)
        np.testing.assert_allclose(result.x, result.x.round(), atol=1e-12)
        np.testing.assert_allclose(result.fun, best, rtol=1e-13)
        assert w.kkt_errors(result).max() < 1e-7
    assert not w.solve(vertex=True, warm_start=result).nit.any()


def test_tied_paths_are_whole_in_float32_whatever_their_place_in_the_batch():
    w = tied(grid(8, batch=64))
    w = w._replace(A=w.A.astype("f4")).converted(lambda array: array.astype("f4"))
    with jax.enable_x64(False):
        x = w.solve(vertex=True).raise_for_status().x
        np.testing.assert_array_equal(w._replace(c=w.c[::-1]).solve(vertex=True).x[::-1], x)
    np.testing.assert_allclose(x, x.round(), atol=1e-9)
    assert (x.round().sum(axis=-1) == 14).all()


def test_random_lps_end_at_vertices_unless_they_hold_a_line():
    problems = draw(1500, seed=3)
    plain, result = jaxipm.linprog(**problems), jaxipm.linprog(**problems, vertex=True)
    bounds, x, axes = problems["bounds"], np.asarray(result.x), np.eye(8)

    def rank(rows, variables, equalities=problems["A_eq"]):
        parts = problems["A_ub"] * rows[..., None], equalities, axes * variables[..., None]
        return np.linalg.matrix_rank(np.concatenate(parts, axis=1))

    line = np.asarray(plain.success) & (rank(np.ones((1, 6)), np.isfinite(bounds).any(axis=-1)) < 8)
    assert line.any()
    np.testing.assert_array_equal(result.status, np.where(line, 4, plain.status))
    np.testing.assert_allclose(result.fun, plain.fun, atol=1e-6)
    tight = np.abs(result.slack) < 1e-12, (np.abs(x[..., None] - bounds) < 1e-12).any(axis=-1)
    assert (rank(*tight) == 8)[result.success].all()
    # The multipliers are a basis's too: the constraints that have one are independent.
    priced = result.ineqlin.marginals != 0, result.lower.marginals + result.upper.marginals != 0
    equalities = problems["A_eq"] * (result.eqlin.marginals != 0)[..., None]
    count = sum(part.sum(axis=-1) for part in (*priced, result.eqlin.marginals != 0))
    assert (rank(*priced, equalities) == count)[result.success].all()
    assert "no vertex" in jax.tree.map(lambda leaf: leaf[line.argmax()], result).message


def test_a_conflict_is_irreducible():
    """Without any one of its constraints, the others can hold."""
    problems = draw(200, seed=4)
    problems["bounds"][:10, :3] = 1, 0
    results = jax.device_get(jaxipm.linprog(**problems, vertex=True))
    assert (results.status == 2).sum() > 30
    for index in np.flatnonzero(results.status == 2):
        problem, result = pick((problems, results), index)
        assert_proven(problem, result)
        proof, axes = result.certificate, np.eye(8)
        normals = np.vstack([problem["A_ub"], problem["A_eq"], axes, axes])
        used = np.concatenate(proof[:4]) != 0
        assert np.linalg.matrix_rank(normals[used]) == used.sum() - 1


@pytest.mark.needs("chardet", "xopen")
def test_a_mistyped_load_has_a_small_conflict(shared):
    model = jaxipm.read(shared / "applications" / "opf118.mps.gz")
    loads = np.where(np.equal(model.row_names, "bus45"), 100, 1) * model.row_upper
    model = dataclasses.replace(model, row_lower=loads, row_upper=loads)
    conflict = model.conflict(model.solve(vertex=True))
    assert len(conflict) <= 40
    assert ("row", "bus45") in [limit[:2] for limit in conflict]


def test_a_vertex_is_found_without_costs():
    """Without costs no constraint is active, and the whole feasible set is the optimal face."""
    problems = draw(1500, seed=3)
    problems["c"][:] = 0
    problems["bounds"] = np.clip(problems["bounds"], -100, 100)
    plain, result = jaxipm.linprog(**problems), jaxipm.linprog(**problems, vertex=True)
    assert result.success.sum() == plain.success.sum() > 500


def test_a_real_model_has_its_vertex(shared):
    model = jaxipm.read(shared / "netlib" / "feasible" / "brandy.mps.gz")
    result = jax.device_get(model.solve(vertex=True).raise_for_status())
    np.testing.assert_allclose(result.fun, 1518.5098965, rtol=1e-9)
    A, free = model.A.toarray(), result.x > 1e-11
    tight = np.isclose(A @ result.x, [model.row_lower, model.row_upper], 0, 1e-9).any(axis=0)
    assert np.linalg.matrix_rank(A[tight][:, free]) == free.sum()


def test_the_vertex_is_at_the_right_one_of_two_close_limits():
    lower, upper = np.full((40, 1), 3.0), 3 + np.geomspace(1e-9, 1e-5, 40)[:, None]
    costs, expected = np.array([[[1, -1]], [[1, 2]]]), np.stack([-upper, lower])[..., 0] / 2
    result = jaxipm.linprog(costs, [[2, 2]], upper, b_lb=lower, bounds=(0, 5), vertex=True)
    np.testing.assert_allclose(result.raise_for_status().fun, expected, rtol=1e-8)


def test_the_derivatives_are_those_of_the_vertex_and_the_face_may_be_unbounded():
    def solve(b):
        return jaxipm.solve([[1.0, 2, 4, -1]], b, [0.0, 0, 0, 0], vertex=True).x

    x, slope = jax.jit(lambda b: jax.jvp(solve, (b,), (jnp.ones(1),)))(jnp.array([4.0]))
    assert x.tolist() in ([4, 0, 0, 0], [0, 2, 0, 0], [0, 0, 1, 0])
    np.testing.assert_allclose(slope, x / 4, atol=1e-9)


def test_a_centre_is_no_vertex():
    with pytest.raises(ValueError, match="vertex=True cannot go with mu"):
        jaxipm.linprog([1.0], mu=0.1, vertex=True)
    with pytest.raises(TypeError, match="vertex must be True or False"):
        jaxipm.linprog([1.0], vertex="yes")


def test_a_row_with_equal_and_far_limits_stays_in_the_proof():
    """With y = z − 2, the row is −2 x − z − 2. That is at most −1, and far from its limits."""
    signs, bounds = np.array([[1.0], [-1]]), [(-1, 0), (-1, None), (1, 1e4)]
    row = {"A_ub": signs[..., None] * [-2, 1, -2], "b_lb": 1e6 * signs, "b_ub": 1e6 * signs}
    proof = jaxipm.linprog(
        [-3, -1, -2], **row, A_eq=[[0, 1, -1]], b_eq=[-2], bounds=bounds, vertex=True
    ).certificate
    np.testing.assert_allclose(proof.ineqlin, signs / 2)
    np.testing.assert_allclose(np.hstack(proof[1:3]), [[-0.5, 1, 0, 0.5]] * 2)
