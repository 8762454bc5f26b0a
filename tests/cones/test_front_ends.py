import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm
from examples import portfolio
from jaxipm import losses
from tests.cones.problems import planted, solve

# ‖x‖ ≤ 2, where cᵀx is least at −2 c/‖c‖.
BALL = {"A_soc": np.eye(4, 3, -1), "b_soc": 2 * np.eye(4)[0], "bounds": (None, None)}


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"soc_sizes": (2, 3)}, ValueError, "add up to the 4 rows of A_soc, but its sum is 5"),
        ({"soc_sizes": ()}, ValueError, "its sum is 0"),
        ({"soc_sizes": (4, 0)}, ValueError, "tuple of positive integers"),
        ({"soc_sizes": (2.5, 1.5)}, ValueError, "tuple of positive integers"),
        ({"soc_sizes": 4}, ValueError, "tuple of positive integers"),
        ({"b_soc": None}, ValueError, "A_soc is given without b_soc"),
        ({"A_soc": None}, ValueError, "b_soc is given without A_soc"),
        ({"A_soc": None, "b_soc": None, "soc_sizes": (4,)}, ValueError, "given without A_soc"),
        ({"b_soc": np.ones(3)}, ValueError, "b_soc must have shape .* A_soc has 4 rows"),
        ({"vertex": True}, ValueError, "vertex=True cannot go with the second-order cones"),
        ({"ranging": True}, ValueError, "ranging=True cannot go with the second-order cones"),
    ],
)
def test_bad_arguments_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        jaxipm.linprog(np.ones(3), **BALL | changes)


def test_the_sizes_must_be_static():
    with pytest.raises(TypeError, match="must be static"):
        jax.jit(lambda sizes: jaxipm.linprog(np.ones(3), **BALL, soc_sizes=sizes))((4,))


@pytest.mark.parametrize("mu", [None, 0.01])
def test_a_warm_start_saves_steps_and_a_useless_one_changes_no_answer(mu):
    arrays, rng = planted()[0], np.random.default_rng(0)
    distances = np.array([0, 1e-3, 1e-3, 1e-2, 1, 10])[:, None]
    scenarios = arrays | {"c": arrays["c"] + distances * rng.normal(size=(6, 8))}
    cold = solve(scenarios, mu=mu).raise_for_status()
    warm = solve(scenarios, mu=mu, warm_start=jax.tree.map(lambda leaf: leaf[0], cold))
    np.testing.assert_allclose(warm.raise_for_status().x, cold.x, atol=1e-6)
    assert (warm.nit[:4] <= cold.nit[:4] / 2).all()
    with pytest.raises(ValueError, match="10 rows of cones, but this one has 0"):
        jaxipm.linprog(**{k: a for k, a in arrays.items() if "soc" not in k}, warm_start=cold)


def test_a_stack_gives_each_problem_its_own_cones():
    discs = {"A_soc": [[0, 0], [1, 0], [0, 0], [1, 0], [0, 1]], "b_soc": [0.6, 0, 1, 0, 0]}
    problems = [
        {"c": [2.0, 1, 2], **BALL},
        {"c": [-1.0, -0.5], **discs, "soc_sizes": (2, 3)},
        {"c": [1.0], "bounds": (2, 3)},
    ]
    batch = jaxipm.stack(problems)
    ball, two, none = results = batch.solve()
    assert batch.arguments["soc_sizes"] == (4, 2)
    np.testing.assert_allclose(np.r_[ball.x, two.x, none.x], [-4 / 3, -2 / 3, -4 / 3, 0.6, 0.8, 2])
    np.testing.assert_allclose(ball.soc.marginals, [-3, 2, 1, 2])
    np.testing.assert_allclose(two.soc.residual, [0.6, -0.6, 1, -0.6, -0.8])
    assert none.soc is none.certificate.soc is None
    assert [int(one.nit) for one in batch.solve(warm_start=results)] == [1, 1, 1]


def test_the_losses_have_their_closed_forms_on_a_ball():
    layer, mu = jaxipm.Layer(**BALL), 0.3
    predicted, true = jnp.array([[2.0, 1, 2]]), jnp.array([[0.0, 3, 4]])
    np.testing.assert_allclose(losses.regret(layer, predicted, true), 10 - 2 * 11 / 3)

    def barrier_loss(c):
        return losses.barrier_fenchel_young(layer, c, jnp.zeros((1, 3)), mu=mu).sum()

    # The centre is at the distance r with ‖c‖ = μ r/(4 − r²).
    r = np.roots([3, mu, -12]).max()
    value, gradient = jax.jit(jax.value_and_grad(barrier_loss))(predicted)
    assert value == pytest.approx(3 * r + mu / 2 * np.log(4 - r**2))
    np.testing.assert_allclose(gradient, r * predicted / 3, rtol=1e-6)


def test_the_example_meets_its_limit_and_has_the_closed_form_gradient():
    with jax.enable_x64(False):
        weights, response = map(np.asarray, portfolio.main())
    covariance, held = portfolio.COVARIANCE, weights > 1e-4
    assert weights @ covariance @ weights == pytest.approx(portfolio.RISK_LIMIT**2, rel=1e-4)
    # On the assets held, r = a + k Σ w. The weights move along the budget and the risk's boundary.
    Sigma, rows = covariance[np.ix_(held, held)], np.stack([held, covariance @ weights])[:, held]
    (_, k), *_ = np.linalg.lstsq(rows.T, portfolio.RETURNS[held])
    Z = np.linalg.svd(rows)[2][2:].T
    expected = Z @ np.linalg.inv(k * Z.T @ Sigma @ Z) @ Z.T
    np.testing.assert_allclose(response[np.ix_(held, held)], expected, atol=1e-3 * expected.max())
    assert not held.all()
    np.testing.assert_allclose(response[~held], 0, atol=1e-5)
