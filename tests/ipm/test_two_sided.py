"""Rows with two limits, against HiGHS and against the same rows doubled."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm
from benchmarks.support.oracle import highs
from benchmarks.support.two_sided import doubled, draw
from tests.problems import assert_same_bits, pick

COUNT, M, N = 200, 5, 4
PROBLEMS = draw(COUNT, M, N)
RNG = np.random.default_rng(1)
ROOTS, OF_X, OF_ROWS = (RNG.normal(size=(COUNT, *shape)) for shape in ((N, 2), (N,), (M,)))
OPTIONS = {
    "LP": {},
    "QP": {"P": ROOTS @ ROOTS.mT},
    "smoothed LP": {"mu": 0.01},
    "smoothed QP": {"P": ROOTS @ ROOTS.mT, "mu": 0.01},
}


def one_program(problem):
    """With 2M two-sided rows, so that the doubled problem needs no program of its own."""
    spare, lower = 2 * M - problem["b_ub"].shape[-1], jnp.full_like(problem["b_ub"], -np.inf)
    return problem | {
        "A_ub": jnp.pad(problem["A_ub"], ((0, 0), (0, spare), (0, 0))),
        "b_ub": jnp.pad(problem["b_ub"], ((0, 0), (0, spare)), constant_values=np.inf),
        "b_lb": jnp.pad(problem.get("b_lb", lower), ((0, 0), (0, spare)), constant_values=-np.inf),
    }


def solved(problem=PROBLEMS, **options):
    return jaxipm.linprog(**one_program(problem), **options)


def relative(found, expected):
    found, expected = (np.reshape(part, (len(part), -1)) for part in (found, expected))
    return np.abs(found - expected).max(axis=1) / (1 + np.abs(expected).max(axis=1))


def test_verdicts_and_values_are_those_of_highs():
    result, rows = solved(), jax.device_get(doubled(PROBLEMS))
    status, value = np.transpose([highs(**pick(rows, index)) for index in range(COUNT)])
    assert set(status) == {0, 2, 3}
    np.testing.assert_array_equal(result.status, status)
    np.testing.assert_allclose(result.fun[status == 0], value[status == 0], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_values_marginals_and_gradients_are_those_of_the_doubled_rows(options):
    def loss(problem, form):
        result = solved(form(problem), **options)
        marginals = result.ineqlin.marginals[:, :M] - result.ineqlin.marginals[:, M:]
        total = jnp.nansum(result.x * OF_X) + jnp.nansum(marginals * OF_ROWS)
        return total, {"status": result.status, "x": result.x, "marginals": marginals}

    def outcome(form):
        gradients, values = jax.grad(loss, has_aux=True)(PROBLEMS, form)
        # Equal limits can only move together.
        equal, both = PROBLEMS["b_lb"] == PROBLEMS["b_ub"], gradients["b_lb"] + gradients["b_ub"]
        limits = {name: np.where(equal, both, gradients[name]) for name in ("b_lb", "b_ub")}
        return values | gradients | limits

    found, expected = outcome(dict), outcome(doubled)
    np.testing.assert_array_equal(found["status"], expected["status"])
    assert (optimal := found["status"] == 0).sum() > COUNT / 2
    for name in found:
        assert relative(found[name][optimal], expected[name][optimal]).max() < 1e-4, name


def test_a_large_mu_finds_the_centre_between_close_limits():
    """Their multipliers must grow a thousandfold, and the corrector must not jam on the way."""
    result = solved(**OPTIONS["smoothed QP"] | {"mu": 1.0})
    np.testing.assert_array_equal(result.status, solved(**OPTIONS["QP"]).status)


@pytest.mark.parametrize("width", [0, 1e-16, -1e-16, 1e-10])
@pytest.mark.parametrize("kind", ["row", "bound"])
def test_limits_that_all_but_meet_bind_the_derivative_without_a_multiplier(kind, width):
    """x is the nearest point to t, and t meets the limits on x₀ + x₁, or on x₀."""
    t, A, free = np.array([0.1, 0.2, 0, 0]), np.zeros((COUNT, M, N)), np.full((COUNT, M), np.inf)
    rows = {"A_ub": A, "b_lb": -free, "b_ub": free, "A_eq": A[:, :1], "b_eq": A[:, :1, 0]}
    bounds = np.tile([-np.inf, np.inf], (COUNT, N, 1))
    if kind == "row":
        A[:, 1, :2], rows["b_lb"][:, 1], rows["b_ub"][:, 1] = 1, 0.3, 0.3 + width
    else:
        bounds[:, 0] = 0.1, 0.1 + width

    def first(t):
        problem = rows | {"c": -t * np.ones((COUNT, 1)), "bounds": bounds}
        return solved(problem, P=np.tile(np.eye(N), (COUNT, 1, 1))).x[0, 0]

    expected = [0.5, -0.5, 0, 0] if kind == "row" else np.zeros(N)
    np.testing.assert_allclose(jax.grad(first)(t), expected, atol=1e-7)


def test_a_farkas_proof_takes_each_row_at_the_limit_that_its_sign_names():
    result, problems = solved(), jax.device_get(one_program(PROBLEMS))
    proof, problem = pick(jax.device_get((result.certificate, problems)), result.status == 2)
    combination = proof.lower + proof.upper + np.einsum("ki,kij->kj", proof.eqlin, problem["A_eq"])
    combination += np.einsum("ki,kij->kj", proof.ineqlin, problem["A_ub"])
    np.testing.assert_allclose(combination, 0, atol=1e-8)
    limits = np.where(proof.ineqlin > 0, problem["b_lb"], problem["b_ub"])
    pairs = [(proof.ineqlin, limits), (proof.eqlin, problem["b_eq"])]
    pairs += zip((proof.lower, proof.upper), np.moveaxis(problem["bounds"], -1, 0), strict=True)
    assert np.all(sum((y * np.where(y != 0, b, 0)).sum(axis=1) for y, b in pairs) > 1e-6)


def test_crossed_and_invalid_limits_fail_alone():
    changed = PROBLEMS | {name: PROBLEMS[name].copy() for name in ("b_lb", "b_ub")}
    changed["b_lb"][:3, -1], changed["b_ub"][:3, -1] = [1, np.nan, np.inf], [0.999, 1, np.inf]
    result = solved(changed)
    assert result.status[:3].tolist() == [2, 5, 5]
    assert_same_bits(pick(result, np.s_[3:]), pick(solved(), np.s_[3:]))


def test_the_slack_is_that_of_the_upper_limit():
    result = solved()
    slack = PROBLEMS["b_ub"] - np.einsum("kij,kj->ki", PROBLEMS["A_ub"], result.x)
    np.testing.assert_allclose(result.slack[result.success, :M], slack[result.success], atol=1e-9)


@pytest.mark.parametrize("options", ["LP", "smoothed LP"])
def test_a_warm_start_recovers_both_multipliers_from_the_marginal(options):
    cold = solved(**OPTIONS[options])
    warm = solved(**OPTIONS[options], warm_start=cold)
    assert np.median(warm.nit[cold.success]) == 0
    assert relative(warm.x[cold.success], cold.x[cold.success]).max() < 1e-5


def test_a_stack_pads_lower_limits_and_b_ub_may_be_left_out():
    """The least x + 2y is 3 with x + y ≥ 3, and 0 with only an upper limit."""
    rows = {"c": [1.0, 2.0], "A_ub": [[1.0, 1.0]]}
    floored, capped = jaxipm.stack([rows | {"b_lb": [3.0]}, rows | {"b_ub": [3.0]}]).solve()
    np.testing.assert_allclose([floored.fun, capped.fun], [3, 0], atol=1e-7)
    np.testing.assert_allclose(floored.ineqlin.marginals, [1], atol=1e-7)
    assert floored.slack.tolist() == [np.inf]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"b_lb": [1.0]}, "b_lb is given without A_ub"),
        ({"A_ub": [[1, 1]], "b_lb": [1.0, 2.0]}, r"b_lb must have shape \(..., 1\)"),
        ({"A_ub": [[1, 1]], "b_lb": np.ones((2, 1)), "b_ub": np.ones((3, 1))}, "b_lb has"),
    ],
)
def test_limits_that_do_not_fit_are_named(rows, words):
    with pytest.raises(ValueError, match=words):
        jaxipm.linprog([1, 1], **rows)
