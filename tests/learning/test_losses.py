"""On the simplex the optimum is an argmin, so each loss has a closed form."""

import warnings

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.sparse

import jaxipm
from jaxipm import losses

# The last variable is in no row, so a negative cost on it makes a problem unbounded.
LAYER = jaxipm.Layer(A_eq=[[1.0, 1, 1, 0]], b_eq=np.ones((6, 1)), mu=0.1)
PREDICTED, COSTS = np.random.default_rng(0).uniform(1, 1.9, (2, 6, 4))
BEST = np.eye(4)[COSTS[:, :3].argmin(axis=1)]
KEY = jax.random.key(0)

LOSSES = {
    "regret": lambda c, **changes: losses.regret(LAYER, c, COSTS, **changes),
    "spo_plus": lambda c, **changes: losses.spo_plus(LAYER, c, COSTS, **changes),
    "barrier": lambda c, **changes: losses.barrier_fenchel_young(LAYER, c, BEST, **changes),
    "perturbed": lambda c, **changes: losses.perturbed_fenchel_young(
        LAYER, c, BEST, KEY, **changes
    ),
    "layer": lambda c, **changes: (LAYER(c, **changes) ** 2).sum(axis=-1),
}
REPORTING = [name for name in LOSSES if name != "layer"]


def spoilt():
    """Predictions and right-hand sides whose first three problems have statuses 2, 3 and 5."""
    predicted, b = PREDICTED.copy(), np.ones((6, 1))
    b[0], predicted[1, 3], predicted[2, 0] = -1, -5, np.nan
    return predicted, b


def gradient(name, **changes):
    return jax.grad(lambda c: LOSSES[name](c, **changes).sum())(PREDICTED)


def test_regret():
    chosen = COSTS[np.arange(6), PREDICTED[:, :3].argmin(axis=1)]
    expected = chosen - COSTS[:, :3].min(axis=1)
    np.testing.assert_allclose(LOSSES["regret"](PREDICTED, mu=None), expected, atol=1e-7)


def test_spo_plus():
    reflected = 2 * PREDICTED - COSTS
    expected = (reflected * BEST).sum(axis=1) - reflected[:, :3].min(axis=1)
    np.testing.assert_allclose(LOSSES["spo_plus"](PREDICTED), expected, atol=1e-7)
    chosen = np.eye(4)[reflected[:, :3].argmin(axis=1)]
    np.testing.assert_allclose(gradient("spo_plus"), 2 * (BEST - chosen), atol=1e-6)


def test_barrier_fenchel_young():
    x = LAYER(PREDICTED)
    expected = (PREDICTED * (BEST - x) + 0.1 * np.log(x)).sum(axis=1)
    np.testing.assert_allclose(LOSSES["barrier"](PREDICTED), expected, atol=1e-7)
    np.testing.assert_allclose(gradient("barrier"), BEST - x, atol=1e-6)
    with pytest.raises(ValueError, match="needs mu"):
        LOSSES["barrier"](PREDICTED, mu=None)


def test_the_barrier_loss_has_a_barrier_for_each_limit_of_a_row():
    """The rows are a range, a lower limit, an equality, and a range that it forces to one end."""
    A = np.array([[1.0, -1, 0, 0], [0, 1, 0, 1], [1, 1, 1, 0], [1, 1, 1, 0]])
    b_lb, b_ub = np.array([-0.2, 0.3, 1, 0.5]), np.array([0.1, np.inf, 1, 1])
    layer = jaxipm.Layer(A_ub=scipy.sparse.csr_array(A), b_lb=b_lb, b_ub=b_ub, mu=0.1)

    def loss(c):
        values = losses.barrier_fenchel_young(layer, c, BEST)
        return values.sum(), (values, layer(c))

    slope, (values, x) = jax.jit(jax.grad(loss, has_aux=True))(PREDICTED)
    slacks = np.hstack([x, (x @ A.T - b_lb)[:, [0, 1, 3]], (b_ub - x @ A.T)[:, :1]])
    expected = (PREDICTED * (BEST - x)).sum(axis=1) + 0.1 * np.log(slacks).sum(axis=1)
    np.testing.assert_allclose(values, expected, atol=1e-7)
    np.testing.assert_allclose(slope, BEST - x, atol=1e-6)


def test_gumbel_noise_gives_the_softmax():
    class Subtracted:
        def sample(self, *arguments):
            return -optax.perturbations.Gumbel().sample(*arguments)

    options = {"samples": 4000, "sigma": 0.05, "noise": Subtracted()}
    found = jax.jit(jax.grad(lambda c: LOSSES["perturbed"](c, **options).sum()))(PREDICTED)
    expected = BEST[:, :3] - jax.nn.softmax(-PREDICTED[:, :3] / 0.05)
    np.testing.assert_allclose(found[:, :3], expected, atol=0.03)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("name", LOSSES)
def test_bad_problems_add_nothing_to_a_shared_gradient(name):
    predicted, b = spoilt()

    def total(shift, predicted, b, weights):
        return LOSSES[name](predicted + shift, b_eq=b, fill_value=0.0) @ weights

    with_bad = jax.value_and_grad(total)(jnp.zeros(4), predicted, b, np.ones(6))
    without = jax.value_and_grad(total)(jnp.zeros(4), PREDICTED, np.ones((6, 1)), np.arange(6) // 3)
    chex.assert_trees_all_close(with_bad, without, atol=1e-12)
    assert np.abs(without[1]).max() > 1e-3


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("name", LOSSES)
def test_bad_problems_are_nan_and_pass_no_cotangent_on(name):
    (predicted, b), bad = spoilt(), np.arange(6) < 3
    values, pull = jax.vjp(lambda c, b: LOSSES[name](c, b_eq=b), predicted, b)
    good, pull_good = jax.vjp(lambda c, b: LOSSES[name](c, b_eq=b), PREDICTED, np.ones((6, 1)))
    np.testing.assert_allclose(values, np.where(bad, np.nan, good), atol=1e-12)
    gradients = pull(np.where(bad, np.nan, 1))
    chex.assert_trees_all_close(gradients, pull_good(np.where(bad, 0.0, 1)), atol=1e-12)
    assert not any(gradient[bad].any() for gradient in gradients)


def test_failure_is_visible_under_vmap_and_scan():
    predicted, b = spoilt()

    def step(_, predicted):
        each = jax.vmap(lambda c: (LAYER(c, b_eq=b)[:, 0], LOSSES["spo_plus"](c, b_eq=b)))
        return None, each(predicted)

    for found in jax.lax.scan(step, None, predicted[None, None])[1]:
        assert np.isnan(found).ravel().tolist() == [True] * 3 + [False] * 3


def test_an_undecided_problem_has_no_decision():
    assert np.isfinite(LAYER.solve(PREDICTED, maxiter=1).x).all()
    assert np.isnan(LAYER(PREDICTED, maxiter=1)).all()


def test_fill_value_in_a_layer_its_call_and_a_loss():
    (predicted, b), fallback = spoilt(), [0, 0, 1, 0]
    layer = jaxipm.Layer(A_eq=[[1.0, 1, 1, 0]], b_eq=b, mu=0.1, fill_value=fallback)
    assert layer(predicted)[:3].tolist() == [fallback] * 3
    assert layer(predicted, fill_value=-1)[:3].tolist() == [[-1] * 4] * 3
    np.testing.assert_array_equal(layer(predicted)[3:], layer.solve(predicted).x[3:])

    def loss(**options):
        return losses.regret(layer, predicted, COSTS, return_status=True, **options)[0][:3]

    assert np.isnan(loss()).all()
    assert loss(fill_value=7).tolist() == [7] * 3
    with pytest.raises(ValueError, match=r"fill_value must .* \(6, 4\); its shape is \(6,\)"):
        layer(predicted, fill_value=np.zeros(6))
    with pytest.raises(TypeError, match="fill_value must hold real numbers"):
        loss(fill_value="zero")


def test_fill_value_does_not_widen_the_result():
    def decide(c):
        return jaxipm.Layer(fill_value=np.zeros(4))(c)

    assert jax.eval_shape(decide, PREDICTED.astype("f4")).dtype == "f4"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", REPORTING)
def test_the_status_says_which_problems_were_dropped(name):
    predicted, b = spoilt()
    loss, status = LOSSES[name](predicted, b_eq=b, return_status=True)
    assert status.tolist() == [2, 3, 5, 0, 0, 0]
    np.testing.assert_allclose(loss, np.where(status, np.nan, LOSSES[name](PREDICTED)), atol=1e-12)


@pytest.mark.parametrize("name", REPORTING)
@pytest.mark.parametrize("transform", [lambda f: f, jax.grad], ids=["plain", "grad"])
def test_dropped_problems_raise_one_warning_at_the_call(name, transform):
    predicted, b = spoilt()
    text = r"Dropped 3 of 6 .* 1 infeasible .* 1 unbounded .*bounds=\(0, 1\).* 1 invalid input"
    with pytest.warns(RuntimeWarning, match=text) as caught:
        transform(lambda c: LOSSES[name](c, b_eq=b).sum())(predicted)
    assert [warning.filename for warning in caught] == [__file__]


def test_under_jit_there_is_no_warning():
    predicted, b = spoilt()

    def both(c):
        return LOSSES["spo_plus"](c, b_eq=b), LOSSES["spo_plus"](c, b_eq=b, return_status=True)

    with warnings.catch_warnings(action="error"):
        alone, (loss, status) = jax.jit(both)(predicted)
    assert status.tolist() == [2, 3, 5, 0, 0, 0]
    np.testing.assert_array_equal(alone, loss)


@pytest.mark.parametrize("loss", [losses.regret, losses.spo_plus])
def test_the_first_failed_solve_gives_the_status(loss):
    predicted, costs = PREDICTED.copy(), COSTS.copy()
    costs[:2, 3], predicted[1, 0], costs[2, 0] = -1, np.nan, np.inf
    assert loss(LAYER, predicted, costs, return_status=True)[1].tolist() == [3, 5, 5, 0, 0, 0]


def test_one_unsolved_sample_drops_its_problem():
    class OneOutlier:
        def sample(self, key, shape, dtype):
            return jnp.zeros(shape, dtype).at[7, 4, 3].set(-100)

    _, status = LOSSES["perturbed"](PREDICTED, noise=OneOutlier(), return_status=True)
    assert status.tolist() == [0, 0, 0, 0, 3, 0]


@pytest.mark.parametrize(
    "loss",
    [
        lambda c, x, **options: losses.regret(LAYER, c, COSTS, x, **options),
        lambda c, x, **options: losses.spo_plus(LAYER, c, COSTS, x, **options),
        lambda c, x, **options: losses.barrier_fenchel_young(LAYER, c, x, **options),
        lambda c, x, **options: losses.perturbed_fenchel_young(LAYER, c, x, KEY, **options),
    ],
    ids=REPORTING,
)
def test_a_target_that_is_not_finite_is_invalid_unless_a_solve_failed(loss):
    (predicted, b), decisions = spoilt(), BEST.copy()
    decisions[0, 0], decisions[3, 0], decisions[4, 1] = np.nan, np.nan, np.inf
    value, status = loss(predicted, decisions, b_eq=b, return_status=True)
    assert status.tolist() == [2, 3, 5, 5, 5, 0]
    assert np.isnan(value).tolist() == [True] * 5 + [False]


def test_bounds_let_spo_plus_train_on_a_graph_with_a_cycle():
    # One arc each way between two nodes, and two idle ones. The path is the first arc.
    route = jaxipm.Layer(A_eq=[[1.0, -1, 0, 0]], b_eq=np.ones((6, 1)))
    untrained, path = np.tile([0.0, 0, 1, 1], (6, 1)), np.eye(4)[[0] * 6]

    def loss(c, **changes):
        return losses.spo_plus(route, c, np.ones((6, 4)), path, **changes)[0]

    with pytest.warns(RuntimeWarning, match="Dropped 6 of 6 problems, .* 6 unbounded"):
        assert np.isnan(loss(untrained))
    value, slope = jax.jit(jax.value_and_grad(lambda c: loss(c, bounds=(0, 2))))(untrained)
    np.testing.assert_allclose([value, *slope[0]], [2, -2, -2, 0, 0], atol=1e-6)


def test_a_layer_is_a_pytree_that_no_optimiser_can_change():
    assert jax.tree.leaves(LAYER) == []
    assert jax.eval_shape(lambda layer, c: layer(c), LAYER, COSTS).shape == COSTS.shape
    with pytest.raises(TypeError, match="no argument 'A'"):
        jaxipm.Layer(A=[[1]])
