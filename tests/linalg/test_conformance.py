"""Every kind of matrix, with its factorisation, must pass these."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import scipy.sparse
from jaxipm._linalg.saddle import Saddle

from jaxipm._linalg.dense import Dense
from jaxipm._linalg.pattern import Pattern
from jaxipm._linalg.sparse import Sparse

LANES = 4


def sparse(A):
    rows, columns = np.nonzero(np.abs(A).sum(axis=0))
    return Sparse(A[:, rows, columns].T, Pattern(rows, columns, A.shape[1:]))


def sparse_with_repeats(A):
    once = sparse(A)
    rows, columns = (np.tile(side, 2) for side in (once.pattern.rows, once.pattern.columns))
    return Sparse(
        np.vstack([once.values / 4, 0.75 * once.values]), Pattern(rows, columns, once.shape)
    )


def dense(A):
    return Dense(A[0] if len(A) == 1 else A)


KINDS = {
    "dense": dense,
    "dense on an accelerator": lambda A: replace(dense(A), few_kernels=True),
    "sparse": sparse,
    "sparse with repeats": sparse_with_repeats,
    "sparse on an accelerator": lambda A: replace(sparse(A), few_kernels=True),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("m", "n", "lanes"), [(5, 9, LANES), (90, 140, 1), (70, 20, LANES), (1, 3, 1), (0, 3, 1)]
)
def test_the_saddle_solve_matches_numpy_and_a_bad_lane_harms_no_other(kind, m, n, lanes):
    rng = np.random.default_rng(0)
    pattern = scipy.sparse.random_array(
        (m, n), density=min(1, 3 / min(n, m or 1)), rng=rng
    ).toarray()
    A = pattern * rng.normal(size=(lanes, m, n))
    A[:, 1:2] = 2 * A[:, :1]  # A redundant row.
    theta, E = rng.uniform(0.1, 10, (n, LANES)), rng.uniform(1e-3, 1, (m, LANES))
    f, g = rng.normal(size=(n, LANES)), rng.normal(size=(m, LANES))
    theta[0, -1] = np.nan

    @jax.jit
    def run(matrix, theta, E, f, g):
        solution = Saddle.of(matrix, equalities=0).factor(theta, E, 0 * f[0])(f, g)
        return solution, matrix @ f, matrix.T @ g

    (u, lam), product, transposed = run(KINDS[kind](A), theta, E, f, g)
    for lane, A_lane in enumerate(np.broadcast_to(A, (LANES, m, n))[:-1]):
        K = np.block([[np.diag(theta[:, lane]), A_lane.T], [A_lane, -np.diag(E[:, lane])]])
        expected = np.linalg.solve(K, np.concatenate([f[:, lane], g[:, lane]]))
        np.testing.assert_allclose(
            np.concatenate([u, lam])[:, lane], expected, rtol=1e-8, atol=1e-9
        )
        np.testing.assert_allclose(product[:, lane], A_lane @ f[:, lane], atol=1e-12)
        np.testing.assert_allclose(transposed[:, lane], A_lane.T @ g[:, lane], atol=1e-12)
