import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm
from benchmarks.support.hard_cases import HARD_CASES, arguments
from benchmarks.support.oracle import highs
from jaxipm import directions as d
from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.method import in_step_with, towards
from jaxipm._workloads import standard
from tests.internals import LIMITS, newton_at, prepared_of, standard_problem
from tests.oracle import assert_proven
from tests.problems import pick

DIRECTIONS = [
    d.power(1),
    d.power(2),
    d.classical(),
    d.darvay(),
    d.square(),
    d.half_power(2),
    d.peng(3),
    d.from_phi(jnp.log1p),
]


def run(n, **method):
    A, b, c = pick(standard(max(1, n // 2), n, batch=1)[:3], 0)
    method = jaxipm.FullStep(**method)
    result = jax.jit(lambda *data: jaxipm.solve(*data, method=method, history=True))(A, b, c)
    return result, highs(c=c, A_eq=A, b_eq=b)[1]


@pytest.mark.parametrize(("pairs", "steps"), [(4, 69), (64, 350), (256, 755)])
def test_it_takes_the_steps_that_theta_implies(pairs, steps):
    result, optimum = run(pairs - 1)
    assert result.nit == steps
    assert result.fun == pytest.approx(optimum, rel=1e-6)
    assert np.nanmax(result.history.proximity) < 0.3


@pytest.mark.parametrize("direction", DIRECTIONS, ids=repr)
def test_each_direction_reaches_the_optimum(direction):
    result, optimum = run(15, direction=direction)
    assert (result.status, result.nit) == (0, 159)
    assert result.fun == pytest.approx(optimum, rel=1e-6)


def test_a_given_theta_sets_the_count():
    result, _ = run(15, theta=0.05)
    assert result.nit == math.floor(math.log(16 / 1e-8) / -math.log(0.95)) + 1


def test_leaving_the_interior_is_numerical_trouble():
    result, _ = run(15, direction=d.peng(6))
    assert result.status == 4
    assert np.all(result.x > 0)


def test_the_step_solves_the_scaled_newton_system():
    """d_x + d_s = p_v and d_x ⊥ d_s, off the central path and with residuals left."""
    rng = np.random.default_rng(1)
    problem = standard_problem(*pick(standard(3, 7, batch=1)[:3], 0))
    x, s = rng.uniform(0.7, 1.4, (2, 8))
    point = Iterate(x=x[:-1], y=rng.normal(size=3), s=x[:-1], z=s[:-1], tau=x[-1], kappa=s[-1])
    mu = 0.8

    @jax.jit
    def steps(problem, point):
        # An unrefined step is exact only up to the equalities' regularisation, a few times tol.
        newton = newton_at(prepared_of(problem, limits=LIMITS._replace(tol=1e-12)), point)
        changes = [towards(direction, newton, mu) for direction in DIRECTIONS]
        return [newton.solve(in_step_with(newton, change), change) for change in changes]

    v = np.sqrt(x * s / mu)
    for direction, taken in zip(DIRECTIONS, steps(problem, point), strict=True):
        d_x, d_s = v * np.append(taken.s, taken.tau) / x, v * np.append(taken.z, taken.kappa) / s
        np.testing.assert_allclose(d_x + d_s, direction(v), atol=1e-9, err_msg=repr(direction))
        assert abs(np.sum(d_x * d_s)) < 1e-9 < 1e-3 < np.linalg.norm(d_x) * np.linalg.norm(d_s)


def test_it_takes_any_lp_and_never_gives_a_wrong_verdict():
    results = jaxipm.stack(map(arguments, HARD_CASES)).solve(method=jaxipm.FullStep())
    decided = [
        pair for pair in zip(HARD_CASES, results, strict=True) if pair[1].status not in (1, 4)
    ]
    assert {case["status"] for case, _ in decided} == {0, 2, 3}
    for case, result in decided:
        assert result.status == case["status"], case["name"]
        assert_proven(arguments(case), jax.device_get(result), tol=1e-6)
