"""The product form and the sparse LU against NumPy, with guard zones round every buffer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.backends.native import BOTH_LAYOUTS, assert_same, name_of, run_as_kernel, shapes_of_one
from tests.backends.test_routines import BATCH, dense, sparse


def check_etas(run):
    """Each problem keeps other etas, with other rows."""
    rng = np.random.default_rng(0)
    etas, v = rng.normal(size=(BATCH, 3, 37)), rng.normal(size=(BATCH, 37))
    rows, kept = rng.integers(0, 37, (BATCH, 3), np.int32), rng.random((BATCH, 3)) < 0.7
    np.put_along_axis(etas, rows[..., None], 1, axis=-1)

    def products(A, etas, rows, kept, v):
        file = A.routines.eta_file(3, v)
        state = file.empty()
        for k in range(3):
            state = file.appended(state, etas[k], rows[k], kept[k])
        return file.apply(state, v), file.transposed(state, v)

    batch = dense(1, 1)[0], etas, rows, kept, v
    E = np.eye(37) - (kept[..., None] * etas)[..., None] * np.eye(37)[rows][..., None, :]
    E, shapes = E[:, 2] @ E[:, 1] @ E[:, 0], jax.eval_shape(products, *shapes_of_one(batch))
    assert_same(run(products, batch, shapes), [np.matvec(E, v), np.vecmat(v, E)], atol=1e-12)


@pytest.mark.parametrize("layout", BOTH_LAYOUTS, ids=name_of)
def test_etas(layout):
    check_etas(lambda function, batch, results: run_as_kernel(function, batch, layout, results))


@pytest.mark.parametrize("remembers", [False, True])
def test_the_lu_takes_the_independent_columns_and_solves_with_them(remembers):
    (matrix, A), rng, (m, size) = sparse(23, 37), np.random.default_rng(1), (23, 60)
    priorities = rng.choice([0.0, 1, 2], (BATCH, size), p=[0.5, 0.3, 0.2])
    v, j = rng.normal(size=(BATCH, size)), rng.integers(0, size, BATCH, np.int32)
    v[::2] *= rng.random(size) < 0.1

    def solves(A, priorities, v, j):
        lu, file = A.routines.lu(A, remembers), A.routines.eta_file(1, v)
        factor, basic = lu.factor(priorities, jnp.asarray(1e-9), again=False)
        changes = [lu.change(factor, v, transposed) for transposed in (False, True)]
        return basic, *changes, lu.column(factor, j), lu.row(factor, file, file.empty(), j)

    shapes = [jax.ShapeDtypeStruct((size,), dtype) for dtype in (bool, *[float] * 4)]
    found = run_as_kernel(solves, (matrix, priorities, v, j), BOTH_LAYOUTS[1], shapes)
    for k, (basic, *changes) in enumerate(zip(*found, strict=True)):
        M, first, Z = np.hstack([A[k], -np.eye(m)]), priorities[k] == 1, np.diag(1.0 * ~basic)
        assert (basic & first).sum() == np.linalg.matrix_rank(M[:, first])
        Z[np.ix_(basic, ~basic)] = -np.linalg.solve(M[:, basic], M[:, ~basic])
        C = Z - np.eye(size)
        assert_same(changes, [C @ v[k], v[k] @ C, C[:, j[k]], C[j[k]]], 1e-9, 1e-9)
