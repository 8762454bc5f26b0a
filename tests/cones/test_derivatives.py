"""Against central differences, along a random change of all the data at once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxipm
from benchmarks.support.planted import draw
from benchmarks.validation.transformations import score
from tests.cones.problems import SIZES, N, planted, solve

STEP = 1e-5
# Whether there is a P, whether the matrices are sparse, and mu.
CASES = [(False, False, None), (True, True, None), (True, False, 1e-3)]


@pytest.mark.parametrize(("quadratic", "sparse", "mu"), CASES)
def test_every_mode_and_the_second_order(quadratic, sparse, mu):
    arrays, rng = planted(quadratic)[0], np.random.default_rng(0)
    if quadratic:
        arrays["P"] += 0.1 * np.eye(len(arrays["c"]))
    data, unravel = ravel_pytree(arrays | ({} if mu is None else {"mu": jnp.asarray(mu)}))
    change = rng.normal(size=data.shape) * np.minimum(np.abs(data), 1)

    def outputs(data):
        result = solve(unravel(data), sparse, tol=1e-10)
        return jnp.hstack([result.x, result.fun, *result.soc, result.eqlin.marginals])

    weights = rng.normal(size=jax.eval_shape(outputs, data).shape)
    gradient = jax.grad(lambda data: weights @ outputs(data))
    both = jax.jit(lambda at, along: jax.jvp(lambda d: (outputs(d), gradient(d)), [at], [along]))
    (_, found), (tangent, curvature) = both(data, change)
    (up, _), (down, _) = (both(data + step * change, change) for step in (STEP, -STEP))
    first, second = ((above - below) / (2 * STEP) for above, below in zip(up, down, strict=True))
    np.testing.assert_allclose(tangent, first, atol=1e-5 * np.abs(first).max())
    np.testing.assert_allclose(found @ change, weights @ tangent, rtol=1e-6)
    np.testing.assert_allclose(curvature, second, atol=1e-4 * np.abs(second).max())

    # These cases share the program, which takes long to compile.
    for variable in range(N) if quadratic and mu is None else ():
        vertex, along, expected = lopsided_tip(variable)
        _, (tangent, _) = both(*(ravel_pytree(part)[0] for part in (vertex, along)))
        np.testing.assert_allclose(tangent[:N], expected, atol=1e-4 * np.abs(expected).max())
    if mu is not None:
        # A thin cone keeps its barrier, so its sᵀz is μ.
        thin = planted(quadratic)[0] | {"mu": np.array(10.0)}
        thin["A_soc"][4], thin["b_soc"][4] = 0, 3e-7
        (values, _), _ = both(ravel_pytree(thin)[0], change)
        marginals, residual = values[N + 1 : -2].reshape(2, -1)[:, 4:7]
        np.testing.assert_allclose(-marginals @ residual, 10, rtol=1e-4)


def lopsided_tip(stiff):
    """A vertex whose rows seem dependent in the solver's units, a change of b_eq, and that of x.

    One variable is stiff, and the cone at its tip has sides just too near to be boosted.
    """
    arrays, x, z = planted(quadratic=True)
    A_ub, A_eq, A_soc = (arrays[f"A_{kind}"] for kind in ("ub", "eq", "soc"))
    held = np.vstack([A_eq, A_ub, z[:4] @ A_soc[:4], A_soc[4:7]])
    arrays["b_ub"] = A_ub @ x
    arrays["P"][stiff, stiff] += 1e7
    arrays["c"] -= A_ub[1] + 1e7 * np.eye(N)[stiff] * x
    for rows in A_soc, arrays["b_soc"]:
        p, q = 90 * (rows[4] + rows[5]), (rows[4] - rows[5]) / 90
        rows[4], rows[5] = (p + q) / 2, (p - q) / 2
    along = jax.tree.map(np.zeros_like, arrays) | {"b_eq": np.array([1.0, 0])}
    return arrays, along, np.linalg.inv(held)[:, 0]


def test_small_trades_keep_the_budget_of_large_holdings():
    """max m·(d + e) with ‖(d, e)‖ ≤ 1, for the trades of two days that keep the sum of holdings.

    They lie along the part of m that has no mean, whatever is held.
    """
    d, e, first, second = np.split(np.eye(12, dtype=np.float32), 4)
    A_eq = np.vstack([first - d, second - first - e, second.sum(axis=0)])
    b_eq = np.float32(np.outer(2.0 ** np.arange(17), [1, 2, 4, 0, 0, 0, 7]))
    ball = {"A_soc": np.vstack([0 * d[0], d, e]), "b_soc": np.eye(7, dtype=np.float32)[0]}

    def trades(m):
        return jaxipm.linprog(-m @ (d + e), A_eq=A_eq, b_eq=b_eq, **ball, bounds=(None, None)).x

    _, found = jax.jvp(trades, [np.float32([1, 0, -1])], [np.float32([0, 3, 0])])
    np.testing.assert_allclose(found[:, :3] - np.array([-0.5, 1, -0.5]), 0, atol=1e-3)


def test_the_xla_program_has_the_planted_solutions_and_gradients():
    scores = score(draw("tall_cones", 20, "float64", seed=7), "xla", "float64")
    assert not np.flatnonzero(scores.wrong("float64") | scores.undecided).tolist()


def test_the_centre_has_the_barriers_force():
    """That of −(μ/2) log(t² − ‖u‖²) is μ (t, −u) / (t² − ‖u‖²)."""
    arrays, _, _ = planted()
    result = solve(arrays, mu=0.1, sparse=True, tol=1e-10).raise_for_status()
    cuts = np.cumsum(SIZES)[:-1]
    for s, marginals in zip(*(np.split(v, cuts) for v in result.soc[::-1]), strict=True):
        force = 0.1 * np.r_[s[0], -s[1:]] / (s[0] ** 2 - s[1:] @ s[1:])
        np.testing.assert_allclose(-marginals, force, rtol=1e-6)


def test_a_projection_onto_a_cone_has_its_jacobian_on_every_face():
    """At the tip it is zero, and where faces meet it is that of the less active one."""

    def nearest(point):
        cone = {"A_soc": -np.eye(3), "b_soc": np.zeros(3), "bounds": (None, None)}
        return jaxipm.linprog(-point, P=1.0, **cone).x

    def sliding(t, u):
        (norm,), e = np.linalg.norm([u], axis=1), u / np.linalg.norm(u)
        tail = (1 + t / norm) * np.eye(2) - t / norm * np.outer(e, e)
        return np.block([[1, e], [e[:, None], tail]]) / 2

    u = np.array([3.0, 4.0])
    points = np.array([[9, *u], [1, *u], [-9, *u], [5, *u], [-5, *u], [0, 0, 0]])
    expected = [np.eye(3), sliding(1, u), np.zeros((3, 3)), np.eye(3), sliding(-5, u), np.eye(3)]
    found = jax.jit(jax.vmap(jax.jacrev(nearest)))(points)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("mu", [None, 0.01])
def test_cones_that_are_absent_forced_or_invalid_spoil_no_derivative(mu):
    """min x₀ + 2 x₁ in the box [−1, 1]², with ‖x − centre‖ ≤ radius."""
    A_soc = np.array([[0.0, 0], [1, 0], [0, 1]])

    def decision(b_soc):
        result = jaxipm.linprog([1.0, 2], A_soc=A_soc, b_soc=b_soc, bounds=(-1, 1), mu=mu)
        return result.x, result.status

    b = np.array([[np.inf, 0, 0], [0, 0.3, 0.2], [-1, 0, 0], [1, np.inf, 0], [0.5, 0, 0]])
    jacobians, status = jax.jit(jax.vmap(jax.jacrev(decision, has_aux=True)))(b)
    assert status.tolist() == [0, 0, 2, 5, 0]
    np.testing.assert_array_equal(jacobians[np.array([0, 2, 3])], 0)
    np.testing.assert_allclose(jacobians[1, :, 1:], np.eye(2), atol=1e-6)
    np.testing.assert_allclose(
        jacobians[4], np.c_[-np.array([1, 2]) / 5**0.5, np.eye(2)], atol=0.01
    )
