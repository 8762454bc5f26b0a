"""Quadratic objectives: verdicts, the forms of P, and convexity."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxipm
from benchmarks.validation.random_qps import draw
from jaxipm import SparseMatrix, Status

SIMPLEX = {"A_eq": np.ones((1, 3)), "b_eq": [1.0]}
COSTS = np.array([1.0, 1.5, 4.0])


def assert_answers(result, status, value, accuracy):
    np.testing.assert_array_equal(result.status, status)
    solved = status == 0
    np.testing.assert_allclose(result.fun[solved], value[solved], rtol=accuracy, atol=accuracy)


@pytest.mark.parametrize(
    ("family", "dtype"),
    [
        ("integers", "f8"),
        ("diagonal", "f8"),
        ("tall", "f8"),
        ("mixed_units", "f8"),
        ("planted", "f4"),
    ],
)
def test_random_verdicts_match_other_solvers_and_rays_are_flat(family, dtype):
    problems, status, value = draw(family, 60, seed=5)
    assert set(status) == {0, 2, 3}
    result = jaxipm.linprog(**jax.tree.map(lambda part: part.astype(dtype), problems))
    assert result.x.dtype == dtype
    assert_answers(result, status, value, 1e-6 if dtype == "f8" else 1e-3)
    if family != "diagonal":
        P, ray = problems["P"][status == 3], np.asarray(result.certificate.x)[status == 3, :, None]
        assert (np.abs(P @ ray) <= 1e-5 * np.abs(P) @ np.abs(ray)).all()


def test_the_portable_program_gives_the_verdicts_and_the_kernels_gradients():
    problems, status, value = draw("integers", 60, seed=5)

    def run(backend):
        def loss(P):
            result = jaxipm.linprog(**problems | {"P": P}, backend=backend)
            return jnp.where(result.success[:, None], result.x, 0)[:, 0].sum(), result

        # A ridge makes x unique, so that the two back ends must agree on it.
        return jax.jit(jax.grad(loss, has_aux=True))

    portable, ridged = run("xla"), problems["P"] + np.eye(8)
    assert_answers(portable(problems["P"])[1], status, value, 1e-6)
    expected = run("fused")(ridged)[0]
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(portable(ridged)[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    "P",
    [
        2.0,
        np.float32(2),
        2 * np.eye(3),
        [[2, 0, 0], [0, 2, 0], [0, 0, 2]],
        2 * scipy.sparse.eye_array(3),
        SparseMatrix.from_diagonal(np.full(3, 2.0)),
        SparseMatrix([2.0, 1, 1, 2], [2, 1, 1, 0], [2, 1, 1, 0], (3, 3)),
        # Only the symmetric part counts.
        2 * np.eye(3) + np.triu(np.ones((3, 3)), 1) - np.tril(np.ones((3, 3)), -1),
        SparseMatrix([2.0, 2, 2, 5, -5], [0, 1, 2, 0, 2], [0, 1, 2, 2, 0], (3, 3)),
    ],
    ids=range(9),
)
def test_every_form_of_P_gives_the_projection_onto_the_simplex(P):
    result = jaxipm.linprog(COSTS, **SIMPLEX, P=P)
    np.testing.assert_allclose(result.x, [0.625, 0.375, 0], atol=1e-12)
    np.testing.assert_allclose(result.fun, 1.71875)
    np.testing.assert_allclose(result.lower.marginals, [0, 0, 1.75], atol=1e-12)


def test_a_fixed_variable_acts_on_the_others_through_P():
    P = np.array([[2.0, 1, 0], [1, 2, 0], [0, 0, 0]])
    result = jaxipm.linprog([0, -7, 1], bounds=[(3, 3), (None, None), (0, 1)], P=P)
    np.testing.assert_allclose([*result.x, result.fun], [3, 2, 0, 5], atol=1e-9)
    np.testing.assert_allclose(result.lower.marginals[0], 8)


def test_a_weakly_active_constraint_does_not_blur_x():
    np.testing.assert_allclose(
        jaxipm.linprog([1, 1, 3], **SIMPLEX, P=4.0).x, [0.5, 0.5, 0], atol=1e-12
    )


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_scale_of_the_solution_may_come_from_P_alone(scale):
    result = jaxipm.linprog(-scale * COSTS, bounds=(-1e9, 1e9), P=2.0)
    np.testing.assert_allclose(result.x, scale * COSTS / 2, rtol=1e-7)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_rounding_is_forgiven_and_negative_curvature_is_not(dtype):
    Q, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))
    least = [0, -np.finfo(dtype).eps, -1e-3, -1, np.nan]
    matrices = [Q @ np.diag([1, 0.1, value]) @ Q.T for value in least]
    # Neither a zero diagonal nor a huge entry elsewhere hides it.
    matrices += [np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]]), np.diag([1e4, -1, 1])]
    data = (np.asarray(part, dtype) for part in (*SIMPLEX.values(), COSTS))
    result = jaxipm.solve(*data, P=np.array(matrices, dtype))
    assert result.status.tolist() == [0, 0, 5, 5, 5, 5, 5]
    assert "In 4 the objective is not convex" in result.message


def test_a_negative_diagonal_is_named():
    result = jaxipm.linprog(COSTS, **SIMPLEX, P=-1.0)
    assert result.status == Status.INVALID_INPUT
    assert "not convex" in result.message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"P": np.ones(3)}, "from_diagonal"),
        ({"P": np.eye(2)}, r"P must have shape \(..., 3, 3\)"),
        ({"P": np.ones((4, 3, 3)), "mu": np.ones(5)}, r"P has \(4,\)"),
        ({"P": 1.0, "method": jaxipm.FullStep()}, "FullStep .* takes no P"),
        ({"P": 1.0, "vertex": True}, "vertex=True cannot go with P"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(options, words):
    with pytest.raises(ValueError, match=words):
        jaxipm.linprog(COSTS, **SIMPLEX, **options)


def test_a_stack_mixes_lps_and_qps_and_starts_from_its_own_results():
    batch = jaxipm.stack(
        [
            {"c": COSTS, **SIMPLEX, "P": 2.0},
            {"c": [1.0], "bounds": (2, 3)},
            {"c": [-3, 0], "P": [[2, 1], [1, 2]]},
        ]
    )
    results = batch.solve()
    for result, x in zip(results, ([0.625, 0.375, 0], [2], [1.5, 0]), strict=True):
        np.testing.assert_allclose(result.x, x, atol=1e-8)
    assert [result.nit for result in batch.solve(warm_start=results)] == [0, 0, 0]
    with pytest.raises(ValueError, match="one result for each problem"):
        batch.solve(warm_start=results[::-1])
