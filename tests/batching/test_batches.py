import chex
import jax
import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

import jaxipm
from benchmarks.support.oracle import highs
from benchmarks.support.workloads import assignment
from jaxipm._workloads import grid, standard, tall
from tests.problems import pick


@pytest.mark.parametrize(
    "workload",
    [standard(20, 40, batch=37), tall(60, 5, batch=37), grid(9, batch=37), assignment(7, batch=37)],
    ids=["standard", "tall", "grid", "assignment"],
)
def test_workloads_agree_with_highs(workload):
    result = workload.solve().raise_for_status()
    assert workload.kkt_errors(result).max() < 1e-7
    for i in (0, 17, 36):
        A, b = workload[:2] if workload.shared else pick(workload[:2], i)
        rows = (
            {"A_ub": A, "b_ub": b, "bounds": (None, None)}
            if workload.tall
            else {"A_eq": A, "b_eq": b}
        )
        assert result.fun[i] == pytest.approx(highs(c=workload.c[i], **rows)[1], rel=1e-6)


def test_leading_axes_broadcast_and_vmap_means_the_same():
    rng = np.random.default_rng(0)
    A, b, c = rng.uniform(0.5, 1, (3, 1, 2, 5)), np.array([1.0, 1.02]), rng.normal(size=(50, 5))
    A[..., 0] = b
    direct = jaxipm.solve(A, b, c)
    inner = jax.vmap(jaxipm.solve, (None, None, 1))
    mapped = jax.vmap(inner, (0, None, None))(A[:, 0], b, c.T)
    chex.assert_shape(direct.x, (3, 50, 5))
    chex.assert_trees_all_equal(direct, mapped)
    for i, j in np.ndindex(3, 5):
        assert direct.fun[i, j] == pytest.approx(highs(c=c[j], A_eq=A[i, 0], b_eq=b)[1], abs=1e-7)


def test_an_empty_batch():
    result = jaxipm.solve(np.ones((1, 3)), [1], np.zeros((0, 3)))
    chex.assert_shape(result.x, (0, 3))
    assert result.message == "0 problems: none."


def test_new_data_compile_nothing(compilations):
    def solve(A, b, c, mu):
        return jaxipm.solve(
            A, b, c, mu=mu, method=jaxipm.PredictorCorrector(jaxipm.directions.power(3))
        )

    def traced_once(*data):
        return solve(*data)

    for call in (solve, jax.jit(chex.assert_max_traces(traced_once, 1))):
        call(*standard(3, 6, batch=5, seed=0)[:3], 0.1)
        assert compilations
        compilations.clear()
        call(*standard(3, 6, batch=5, seed=1)[:3], 0.2)
        assert not compilations


def test_a_new_sparse_matrix_with_the_same_pattern_compiles_nothing(compilations):
    A, b, c, *_ = grid(5, batch=4)
    first = jaxipm.solve(A, b, c)
    compilations.clear()
    for same_pattern in (scipy.sparse.coo_matrix(2 * A), 2 * A.toarray()):
        np.testing.assert_allclose(
            jaxipm.solve(same_pattern, b, c).fun, np.asarray(first.fun) / 2, 1e-7
        )
    assert not compilations


def test_the_program_does_not_grow_with_the_batch():
    def length(batch):
        shapes = [jax.ShapeDtypeStruct((batch, *shape), float) for shape in ((8, 16), (8,), (16,))]
        return jax.jit(jax.vmap(jaxipm.solve)).lower(*shapes).as_text().count("\n")

    assert length(1_000_000) <= 1.02 * length(1000)


def test_a_large_sparse_lp_is_never_dense():
    """A shortest path through 22,500 nodes. A Aᵀ is the grid's Laplacian, whose factor fills in."""
    A, b, (c,), *_ = grid(150, batch=1)
    tails, heads = A.argmax(axis=0), A.argmin(axis=0)
    graph = scipy.sparse.csr_array((c, (tails, heads)), shape=(len(b), len(b)))
    program = jax.jit(lambda c: jaxipm.solve(A, b, c)).lower(c).compile()
    assert program.memory_analysis().temp_size_in_bytes < 8 * len(b) ** 2 / 20
    result = program(c).raise_for_status()
    assert result.fun == pytest.approx(dijkstra(graph, indices=0)[-1], rel=1e-7)
