"""Derivatives at vertices that are degenerate, as round numbers make them, or ill-conditioned."""

import chex
import jax
import numpy as np
import pytest
import scipy.linalg

import jaxipm
from benchmarks.support.oracle import highs
from jaxipm._workloads import grid
from tests.problems import pick

COUNT, STEP = 8, 1e-4


def battery(rng):
    A = np.hstack([-np.eye(12), np.eye(12) - np.eye(12, k=-1)])
    bounds = np.array([(-1.0, 1)] * 12 + [(0, rng.integers(1, 4))] * 12)
    c = np.r_[rng.uniform(2, 8, 12), np.zeros(12)]
    return {"c": c, "A_eq": A, "b_eq": np.zeros(12), "bounds": bounds}


def path(rng):
    """Every arc is at one of its bounds, and one row is redundant."""
    A, b, *_ = grid(4, batch=1)
    bounds = np.tile([0.0, 1], (24, 1))
    return {"c": rng.uniform(1, 2, 24), "A_eq": A.toarray(), "b_eq": b, "bounds": bounds}


def transport(rng):
    """With tied costs, and a route whose flow is fixed at zero."""
    A = np.vstack([np.repeat(np.eye(4), 4, axis=1), np.tile(np.eye(4), 4)])
    supply, bounds = rng.integers(1, 4, 4), np.tile([0.0, 3], (16, 1))
    bounds[rng.integers(16)] = 0
    b = np.r_[supply, rng.permutation(supply)]
    return {"c": rng.integers(1, 5, 16), "A_eq": A, "b_eq": b, "bounds": bounds}


def tall(rng):
    """For the column side: half of the rows meet in one point, and a variable is fixed."""
    A, E, x = rng.integers(-3, 4, (20, 4)), rng.integers(1, 4, (1, 4)), rng.integers(0, 3, 4)
    bounds = np.array([(x[0], x[0])] + [(0, 2)] * 3)
    rows = {"A_ub": A, "b_ub": A @ x + rng.integers(0, 2, 20), "A_eq": E, "b_eq": E @ x}
    return {"c": rng.normal(size=4), "bounds": bounds} | rows


def feasible_change(problems, x, rng):
    """A change of the constraints that leaves x + t·move feasible for small t > 0."""
    move, (lower, upper) = rng.normal(size=x.shape), np.moveaxis(problems["bounds"], -1, 0)
    widening = (lower < upper)[..., None] * rng.uniform(0.1, 1, (*x.shape, 2)) * [-1, 1]
    change = {"c": np.zeros_like(x), "bounds": move[..., None] + widening}
    for kind in ("eq", "ub")[: 1 + ("A_ub" in problems)]:
        A = problems[f"A_{kind}"]
        # Scaling the columns keeps redundant rows redundant.
        dA = change[f"A_{kind}"] = A * rng.normal(size=x.shape)[:, None]
        room = rng.uniform(0.1, 1, A.shape[:2]) * (kind == "ub")
        change[f"b_{kind}"] = np.matvec(A, move) + np.matvec(dA, x) + room
    return change


@pytest.mark.parametrize("family", [battery, path, transport, tall])
def test_the_cost_of_x_has_the_derivative_of_the_value(family):
    rng = np.random.default_rng(0)
    drawn = [family(rng) for _ in range(COUNT)]
    problems = jax.tree.map(lambda *parts: np.stack(parts).astype(float), *drawn)

    def outputs(problems):
        result = jaxipm.linprog(**problems)
        return (result.x * problems["c"]).sum(axis=-1), result.fun, result.x

    x = np.asarray(jaxipm.linprog(**problems).raise_for_status().x)
    change = feasible_change(problems, x, rng)
    forward, of_value, dx = jax.jvp(outputs, (problems,), (change,))[1]
    gradient = jax.grad(lambda problems: outputs(problems)[0].sum())(problems)
    reverse = sum((gradient[name] * change[name]).reshape(COUNT, -1).sum(1) for name in change)
    chex.assert_trees_all_close(forward, reverse, of_value, rtol=1e-6, atol=1e-6)

    moved = np.matvec(problems["A_eq"], dx) + np.matvec(change["A_eq"], x)
    np.testing.assert_allclose(moved, change["b_eq"], atol=1e-7)
    fixed = np.equal(*np.moveaxis(problems["bounds"], -1, 0))
    np.testing.assert_allclose(dx[fixed], change["bounds"][fixed, 0], atol=1e-12)

    # The value is convex in b and the bounds, and infinite where nothing is feasible.
    def value(k, step):
        names = [name for name in change if not name.startswith("A")]
        stepped = problems | {name: problems[name] + step * change[name] for name in names}
        status, fun = highs(**pick(stepped, k))[:2]
        return fun if status == 0 else np.inf

    change |= {name: 0 * part for name, part in change.items() if name.startswith("A")}
    slopes = jax.jvp(outputs, (problems,), (change,))[1][0]
    for k, slope in enumerate(slopes):
        left, right = np.diff([value(k, step) for step in (-STEP, 0, STEP)]) / STEP
        assert left - 1e-4 <= slope <= right + 1e-4


def test_ill_conditioned_bases_stay_accurate():
    rng, m = np.random.default_rng(0), 6
    conditions = np.repeat([1e1, 1e3, 1e4, 1e5], 8)
    U, V = np.linalg.qr(rng.normal(size=(2, len(conditions), m, m)))[0]
    B = U * np.geomspace(1, 1 / conditions, m).T[:, None] @ V
    A = np.concatenate([B, rng.normal(size=(len(B), m, 8)) / 3], axis=-1)

    def basic(shift):
        return jaxipm.solve(A, B.sum(axis=-1) + shift, np.r_[np.zeros(m), np.ones(8)]).x[:, :m]

    for differentiate in (jax.jacfwd, jax.jacrev):
        for jacobian, basis in zip(differentiate(basic)(np.zeros(m)), B, strict=True):
            inverse = scipy.linalg.inv(basis)
            np.testing.assert_allclose(jacobian, inverse, atol=1e-6 * np.abs(inverse).max())
