"""One sparse model under many scenarios. The batch shares work, and no answer shows it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxipm
from benchmarks.support.oracle import highs
from jaxipm._workloads import grid
from tests.oracle import assert_proven
from tests.problems import assert_same_bits, pick

# A flow of 3 across a grid, with tied costs. In each scenario, a few arcs lose their capacity.
RNG, (A, UNIT, *_) = np.random.default_rng(0), grid(9, batch=1)
FLOW = {"c": 1.0 * RNG.integers(1, 4, A.shape[1]), "A_eq": A, "b_eq": 3 * UNIT}
BOUNDS = np.tile([0.0, 2.0], (A.shape[1], 1))
SCENARIOS = BOUNDS * (RNG.random((40, A.shape[1], 1)) > 0.03)
SCENARIOS[7, 0] = 0


def flows(bounds, **options):
    return jaxipm.linprog(**FLOW, bounds=bounds, **options)


@pytest.fixture(scope="module")
def base():
    return pick(flows(BOUNDS[None], vertex=True), 0)


def test_a_very_degenerate_optimum_gets_a_basis(base):
    """It has so few arcs in use that a perturbed problem leads the way."""
    np.testing.assert_allclose(base.x, base.x.round(), atol=1e-12)
    np.testing.assert_allclose(base.fun, highs(**FLOW, bounds=BOUNDS)[1], rtol=1e-13)
    tree = np.abs(base.lower.marginals + base.upper.marginals) < 1e-12
    assert np.linalg.matrix_rank(A.toarray()[:, tree]) == A.shape[0] - 1


@pytest.mark.parametrize("vertex", [True, False])
def test_each_scenario_proves_its_status(base, vertex):
    start = base if vertex else pick(flows(BOUNDS[None]), 0)
    results = jax.device_get(flows(SCENARIOS, warm_start=start))
    assert set(results.status) == {0, 2}
    for index, bounds in enumerate(SCENARIOS):
        assert_proven(FLOW | {"bounds": bounds}, pick(results, index))


def test_pivots_decide_all_scenarios_from_a_basis(base):
    assert flows(SCENARIOS, warm_start=base).nit.max() == 1


def test_the_cpu_kernel_finds_the_basis_of_a_shared_start():
    """From the middle of the optimal face, some scenarios would exceed their budget."""
    assert flows(SCENARIOS, warm_start=pick(flows(BOUNDS[None]), 0)).nit.max() == 1


def test_no_bit_depends_on_what_the_batch_shares(base):
    results = flows(SCENARIOS, warm_start=base)
    assert_same_bits(flows(SCENARIOS[::-3], warm_start=base), pick(results, np.s_[::-3]))
    own = jax.tree.map(lambda leaf: np.stack([leaf] * len(SCENARIOS)), base)
    assert_same_bits(flows(SCENARIOS, warm_start=own), results)
    # Here the matrix is a constant, and its scaling is computed while the program is compiled.
    assert_same_bits(jax.jit(flows)(SCENARIOS, warm_start=base), results)


def test_control_in_a_scan_follows_the_cold_solutions():
    """A double integrator with limits on its speed and its force, over 50 steps."""
    plant, push, steps = np.array([[1, 0.2], [0, 1]]), np.array([[0.02], [0.2]]), 50
    states = np.eye(2 * steps) - np.kron(np.eye(steps, k=-1), plant)
    limits = np.r_[np.tile([np.inf, 1.5], steps), np.ones(steps)]
    plan = jaxipm.Layer(
        c=np.zeros(3 * steps),
        A_eq=scipy.sparse.csr_array(np.hstack([states, -np.kron(np.eye(steps), push)])),
        bounds=np.column_stack([-limits, limits]),
        P=scipy.sparse.eye_array(3 * steps),
    )

    def solve(x, **options):
        return plan.solve(b_eq=jnp.pad(x @ plant.T, ((0, 0), (0, 2 * steps - 2))), **options)

    def step(carry, _):
        x, last = carry
        result = solve(x, warm_start=last)
        return (result.x[:, :2], result), (x, result.x, result.nit)

    starts = np.column_stack([np.linspace(-6, 6, 9), np.zeros(9)])
    _, (seen, plans, nit) = jax.lax.scan(step, (starts, solve(starts)), length=12)
    assert nit.max() == 1
    np.testing.assert_allclose(plans.reshape(108, -1), solve(seen.reshape(108, 2)).x, atol=1e-9)
    assert (np.abs(plans) == limits).sum(axis=-1).max() > 12
