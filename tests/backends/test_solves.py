"""Every kind of problem and option through the kernel, and both back ends side by side."""

import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxipm
from benchmarks.support.oracle import highs
from jaxipm import directions as d
from jaxipm._settings import ROUGH
from jaxipm._workloads import grid, standard, tall
from tests.oracle import assert_proven
from tests.problems import assert_same_bits, general, mixed, pick, stacked


def test_random_solves_agree_between_the_back_ends():
    problems = mixed()
    fused, xla = (jax.device_get(jaxipm.linprog(**problems, backend=b)) for b in ("fused", "xla"))
    # Rounding may decide differently on the badly scaled ones.
    plain = np.delete(np.arange(len(fused.status)), np.s_[3::17])
    fused, xla = pick((fused, xla), plain)
    assert set(fused.status) == {0, 2, 3, 5}
    np.testing.assert_array_equal(fused.status, xla.status)
    np.testing.assert_allclose(fused.fun, xla.fun, rtol=1e-7, atol=1e-7)
    # Only the kernel has the fast path, whose steps are in vain where there is no optimum.
    solved = fused.status == 0
    assert fused.nit[solved].mean() < 1.1 * xla.nit[solved].mean()
    assert np.all(fused.nit[~solved] <= xla.nit[~solved] + ROUGH.default_maxiter)


def test_an_answer_depends_in_no_bit_on_its_neighbours_or_its_place(backend):
    problems, rng = mixed(), np.random.default_rng(0)
    first = jax.device_get(jaxipm.linprog(**problems))
    size, slowest = len(first.nit), first.nit.argmax()
    assert first.nit[slowest] > 2 * np.median(first.nit)
    orders = [rng.permutation(size), np.argsort(first.nit), np.full(size, slowest)]
    for neighbour in (slowest, np.flatnonzero(first.status == 5)[0]):
        orders.append(np.where(rng.random(size) < 0.8, neighbour, rng.permutation(size)))
    for order in orders:
        assert_same_bits(jaxipm.linprog(**pick(problems, order)), pick(first, order))


@pytest.mark.parametrize(
    "workload",
    [standard(20, 40, batch=37), grid(9, batch=37), standard(97, 131, batch=7)],
    ids=["across the lanes", "sparse", "along the rows"],
)
def test_nor_does_the_kernel_carry_anything_from_one_problem_to_the_next(workload):
    first = workload.solve().raise_for_status()
    c = workload.c.copy()
    c[::3], c[1::3] = np.nan, -1e200
    assert_same_bits(*pick((workload._replace(c=c).solve(), first), np.s_[2::3]))


def shared_dense():
    A, b, c, *_ = standard(7, 13, batch=1)
    return standard(7, 13, batch=1)._replace(A=A[0], b=b[0], c=c + np.linspace(0, 1, 11)[:, None])


WORKLOADS = {
    "dense": standard(7, 13, batch=11),
    "shared dense": shared_dense(),
    "tall": tall(61, 5, batch=11),
    "sparse": grid(5, batch=11),
}


@pytest.mark.parametrize(
    ("name", "dtype", "accuracy"),
    [(name, "f8", 1e-7) for name in WORKLOADS] + [("dense", "f4", 1e-4), ("sparse", "f4", 1e-4)],
)
def test_each_kind_of_batch(name, dtype, accuracy):
    workload = WORKLOADS[name].converted(lambda array: array.astype(dtype))
    workload = workload._replace(A=workload.A.astype(dtype))
    with jax.enable_x64(dtype == "f8"):
        result = workload.solve(backend="fused").raise_for_status()
    assert result.x.dtype == dtype
    assert workload.kkt_errors(result).max() < accuracy


def without(*names):
    problem = general("bounded")
    return {name: data for name, data in problem.items() if name not in names}


def no_entries(shape):
    return jaxipm.SparseMatrix(np.zeros(0), [], [], shape)


C = np.array([1.0, -2, 3])
EMPTY_BLOCKS = {
    "no inequalities": without("A_ub", "b_ub"),
    "no equalities": without("A_eq", "b_eq"),
    "no rows": without("A_ub", "b_ub", "A_eq", "b_eq"),
    "no bounds": {"c": C, "A_eq": np.eye(3) + 1, "b_eq": C, "bounds": (None, None)},
    "upper bounds alone": {"c": -np.abs(C), "bounds": (None, 2)},
    "nothing at all": {"c": C, "bounds": (None, None)},
    "one variable": {"c": C[:1], "A_ub": -np.ones((1, 1)), "b_ub": -C[:1]},
    "no entries": {"c": C, "A_ub": no_entries((2, 3)), "b_ub": C[::2], "bounds": (0, 1)},
    "no entries, tall": {"c": C, "A_ub": no_entries((4, 3)), "b_ub": -np.ones(4)},
    "no entries in one block": {
        "c": C,
        "A_ub": scipy.sparse.csr_array(np.ones((1, 3))),
        "b_ub": C[:1],
        "A_eq": no_entries((2, 3)),
        "b_eq": np.zeros(2),
    },
}


@pytest.mark.parametrize(
    ("name", "batch"),
    [(name, ()) for name in EMPTY_BLOCKS]
    + [(name, (5,)) for name in ("no rows", "nothing at all", "no entries", "no entries, tall")],
    ids=str,
)
def test_empty_blocks(name, batch):
    problem = EMPTY_BLOCKS[name]
    c = np.broadcast_to(problem["c"], batch + problem["c"].shape)
    result = jax.device_get(jaxipm.linprog(**problem | {"c": c}, backend="fused"))
    plain = {
        key: np.zeros(data.shape) if isinstance(data, jaxipm.SparseMatrix) else data
        for key, data in problem.items()
    }
    result, (status, value) = pick(result, (-1,) * len(batch)), highs(**plain)
    assert result.status == status
    assert status != 0 or result.fun == pytest.approx(value, abs=1e-7)
    assert_proven(plain, result)


@pytest.mark.parametrize("batch", [(0,), (2, 0)])
def test_a_batch_of_no_problems_has_derivatives_too(batch, backend):
    def loss(c):
        result = jaxipm.solve(np.ones((1, 3)), np.ones(1), c, mu=0.1, history=True)
        return result.x.sum(), result

    gradient, result = jax.grad(loss, has_aux=True)(np.zeros((*batch, 3)))
    assert gradient.shape == result.x.shape == (*batch, 3)
    assert result.history.mu.shape[:-1] == batch


@pytest.mark.parametrize(
    "direction",
    [d.power(8), d.half_power(2.2), d.peng(2), d.from_phi(lambda t: jnp.sqrt(t) + jnp.tanh(t))],
    ids=repr,
)
def test_directions_with_unusual_primitives(direction):
    workload = WORKLOADS["dense"]
    result = workload.solve(method=jaxipm.PredictorCorrector(direction), backend="fused")
    assert workload.kkt_errors(result.raise_for_status()).max() < 1e-7


def test_a_shared_block_beside_a_batched_one_is_not_copied(backend):
    """A back end may copy it for the few problems that advance together."""
    size, m, n = 5000, 200, 100
    shapes = (size, n), (m, n), (m,), (size, 1, n), (size, 1)
    data = [jax.ShapeDtypeStruct(shape, float) for shape in shapes]
    program = jax.jit(lambda *data: jaxipm.linprog(*data).x).lower(*data)
    shapes = re.findall(r"tensor<((?:\d+x)+)", program.as_text())
    assert max(math.prod(map(int, s.split("x")[:-1])) for s in set(shapes)) < size * m * n / 2


def test_batch_axes_broadcast_in_any_pattern():
    problems = stacked([general("bounded", seed) for seed in range(30)])
    c, b_ub = problems["c"][:6].reshape(2, 1, 3, 6), problems["b_ub"][0] + np.arange(5)[:, None]
    one = pick(problems, 0)
    result = jaxipm.linprog(**one | {"c": c, "b_ub": b_ub[:, None]}).raise_for_status()
    for i, j, k in np.ndindex(2, 5, 3):
        value = highs(**one | {"c": c[i, 0, k], "b_ub": b_ub[j]})[1]
        assert result.fun[i, j, k] == pytest.approx(value, abs=1e-7)
