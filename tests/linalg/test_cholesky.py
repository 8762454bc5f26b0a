"""The portable sparse factorisation, for each way to cut it into a head and a tail."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

from jaxipm._linalg.assembly import plan_assembly
from jaxipm._linalg.elimination import Costs
from jaxipm._linalg.factorisations import normal_cholesky
from jaxipm._linalg.pattern import Pattern
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.supernodes import Blocking
from tests.backends.test_routines import plan_with
from tests.internals import sparse_matrix

CUTS = {
    "no tail": Costs(level=0, tail=(1e9, 0, 0)),
    "head and tail": Costs(level=0, tail=(0, 0, 0.2)),
    "no head": None,
    "supernodes": Costs(level=0, tail=(1e9, 0, 0), blocking=Blocking(3, 7, 1)),
}


@pytest.mark.parametrize("cut", CUTS)
def test_each_cut_matches_numpy_and_an_indefinite_matrix_gives_nan(cut, monkeypatch):
    plan_with(CUTS[cut], monkeypatch)
    rng = np.random.default_rng(0)
    A = scipy.sparse.random_array((150, 200), density=0.015, rng=rng).toarray()
    matrix, (E, rhs), D = sparse_matrix(A), rng.uniform(0.5, 2, (2, 150)), rng.uniform(0.5, 2, 200)
    plan = plan_assembly(matrix.pattern, CUTS[cut]).elimination
    assert (plan.head > 0, plan.tail > 1) == (cut != "no head", cut != "no tail")

    @jax.jit
    def solve(matrix, E):
        cholesky = normal_cholesky(matrix)
        return cholesky.solve(cholesky.factor(jnp.asarray(D), E, 1e-3), jnp.asarray(rhs))

    M = A * D @ A.T
    expected = np.linalg.solve(M + np.diag(1e-3 * np.diag(M) + E), rhs)
    np.testing.assert_allclose(solve(matrix, E), expected, rtol=1e-9, atol=1e-11)
    for row in plan.row_of_node[[0, -1]]:
        assert np.isnan(solve(matrix, np.where(np.arange(150) == row, -1e3, E))).any()


def test_a_long_chain_is_never_dense():
    m = 20_000
    A = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(m, m + 1)).tocoo()
    expected = np.random.default_rng(0).normal(size=m)

    def solve(matrix, rhs):
        cholesky = normal_cholesky(matrix)
        return cholesky.solve(cholesky.factor(jnp.ones(m + 1), jnp.ones(m), 0.0), rhs)

    data = Sparse(A.data, Pattern(A.row, A.col, A.shape)), A @ (A.T @ expected) + expected
    program = jax.jit(solve).lower(*data).compile()
    assert program.memory_analysis().temp_size_in_bytes < 8 * m**2 / 100
    np.testing.assert_allclose(program(*data), expected, atol=1e-12)
