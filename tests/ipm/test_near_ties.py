"""LPs whose solution the check alone does not pin down."""

import jax
import numpy as np
import scipy.optimize

import jaxipm


def test_small_multipliers_do_not_leave_x_along_their_edge():
    rng, count, n = np.random.default_rng(0), 2000, 8
    A = rng.normal(size=(count, 2 * n, n))
    A = A[np.linalg.cond(A[:, :n]) < 100]
    x, (z, slacks) = rng.normal(size=(len(A), n)), rng.uniform(0.5, 2, (2, len(A), n))
    z[:, :2] *= 1e-4
    c, b = -np.vecdot(A[:, :n].mT, z[:, None]), np.vecdot(A, x[:, None]) + np.c_[0 * z, slacks]
    result = jaxipm.linprog(c, A, b, bounds=(None, None))
    assert result.success.all()
    assert (np.abs(result.x - x).max(1) < 1e-4 * np.abs(x).max(1)).mean() > 0.999


def test_later_steps_do_not_trade_an_answer_for_one_that_a_rounded_repeated_row_makes():
    rng, count, chosen = np.random.default_rng(7), 100_000, 43_282
    A = rng.normal(size=(count, 4, 7))[chosen]
    A[-1] = rng.random((count, 3))[chosen] @ A[:3]
    c, b = rng.normal(size=(count, 7))[chosen] + 1, A @ rng.random((count, 7))[chosen]
    result = jaxipm.linprog(np.float32(c), A_eq=np.float32(A), b_eq=np.float32(b))
    assert result.success
    np.testing.assert_allclose(
        result.x, scipy.optimize.linprog(c, A_eq=A[:3], b_eq=b[:3]).x, atol=0.1
    )


def test_the_large_multipliers_of_a_discount_near_one_are_not_taken_for_rounding():
    """Occupancies of Markov decision processes in float32, against HiGHS."""
    rng, count, states, actions = np.random.default_rng(0), 200, 10, 3
    moves = rng.dirichlet(np.full(states, 0.2), (count, states * actions)).mT
    data = {
        "c": -rng.random((count, states * actions)),
        "A_eq": np.kron(np.eye(states), np.ones(actions)) - 0.9999 * moves,
        "b_eq": rng.dirichlet(np.ones(states), count),
    }
    data = jax.tree.map(np.float32, data)
    result = jaxipm.linprog(**data)
    assert result.success.all()
    for i in range(20):
        expected = scipy.optimize.linprog(**{name: part[i] for name, part in data.items()}).fun
        np.testing.assert_allclose(result.fun[i], expected, rtol=1e-4)
