"""Solve and differentiate random problems with both kernels, and measure how far they differ."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.sparse

import jaxipm
from benchmarks.support import random_lps
from benchmarks.support.trials import ACCURACY, cast
from benchmarks.validation import random_qps
from jaxipm._workloads import grid
from tests.cuda.emulator.backend import Emulator

GRADIENT_ACCURACY = {"float64": 1e-4, "float32": 1e-2}
# A constraint is active if its slack is at most this.
ACTIVE_SLACK = {"float64": 1e-6, "float32": 1e-4}
Arguments = dict[str, Any]


def _quadratic(draw: Callable[..., Any], count: int, seed: int, **sizes: int) -> Arguments:
    problems, R = draw(count, seed, **sizes)
    return problems | {"P": R @ R.mT}


def _linear(count: int, seed: int, **sizes: int) -> Arguments:
    return random_qps.planted(count, seed, **sizes)[0]


def _boxed(count: int, seed: int, **sizes: int) -> Arguments:
    problems = _linear(count, seed, **sizes)
    return problems | {"bounds": problems["bounds"].clip(-5, 5)}


def _diagonal(count: int, seed: int) -> Arguments:
    problems, R = random_qps.diagonal(count, seed)
    return problems | {"P": jaxipm.SparseMatrix.from_diagonal(np.linalg.diagonal(R) ** 2)}


def _flows(count: int, seed: int, side: int, **more: Any) -> Arguments:
    """A unit of flow across a grid, whose arcs may be too narrow for it."""
    (A, b, c, *_), rng = grid(side, count, seed), np.random.default_rng(seed + 1)
    bounds = np.stack([0 * c, rng.uniform(0.2, 1.2, c.shape)], axis=-1)
    return {"c": c, "A_eq": A, "b_eq": b, "bounds": bounds, **more}


def _smooth_flows(count: int, seed: int, side: int) -> Arguments:
    arcs = 2 * side * (side - 1)
    P = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(arcs, arcs))
    return _flows(count, seed, side, P=P.tocsr())


TINY = {"n": 6, "inequalities": 4, "equalities": 2}
# Each with its share of the problems.
FAMILIES: dict[str, tuple[Callable[[int, int], Arguments], float]] = {
    "integer LPs": (random_lps.draw, 0.25),
    "integer QPs": (partial(_quadratic, random_qps.integers), 0.2),
    "diagonal QPs": (_diagonal, 0.1),
    "tiny LPs": (partial(_linear, **TINY), 0.1),
    "tiny QPs": (partial(_quadratic, random_qps.planted, **TINY), 0.1),
    "planted QPs": (partial(_quadratic, random_qps.planted), 0.05),
    "tall QPs": (partial(_quadratic, random_qps.tall), 0.05),
    "wide LPs": (partial(_boxed, n=70, inequalities=25, equalities=10), 0.03),
    "sparse LPs": (partial(_flows, side=10), 0.04),
    "sparse LPs with mu": (partial(_flows, side=4, mu=np.float64(0.01)), 0.05),
    "sparse QPs": (partial(_smooth_flows, side=6), 0.03),
}


class Comparison(NamedTuple):
    dtype: str
    statuses: np.ndarray  # How many problems have each, by the CPU kernel.
    other_status: int
    other_nit: int
    value_error: float
    gradient_error: float
    degenerate: int  # The optima whose active constraints are dependent.

    @property
    def agrees(self) -> bool:
        near = self.value_error <= ACCURACY[self.dtype]
        return (
            near and self.gradient_error <= GRADIENT_ACCURACY[self.dtype] and not self.other_status
        )


def random_problems(family: str, count: int, seed: int) -> Arguments:
    return FAMILIES[family][0](count, seed)


def compare(emulator: Emulator, problems: Arguments, dtype: str) -> Comparison:
    """An error is relative to 1 or to the CPU kernel's largest entry, for each problem."""
    problems = cast(problems, dtype)
    own = {
        name: part
        for name, part in problems.items()
        if isinstance(part, np.ndarray) and part.ndim > 1 and part.size
    }
    weights = np.random.default_rng(0).normal(size=problems["c"].shape).astype(dtype)

    def loss(own: Arguments) -> tuple[jax.Array, Any]:
        result = jaxipm.linprog(**problems | own, backend="fused")
        return jnp.where(result.success[:, None], weights * result.x, 0).sum(), result

    differentiate = jax.grad(loss, has_aux=True)
    with jax.enable_x64(dtype == "float64"):
        expected_gradients, expected = jax.device_get(differentiate(own))
        launches = len(emulator.stand_in.launches)
        with emulator.solving():
            gradients, found = jax.device_get(differentiate(own))
    assert len(emulator.stand_in.launches) >= launches + 2

    solved = np.flatnonzero((found.status == 0) & (expected.status == 0))
    dependences = [_dependences(problems, expected, i, ACTIVE_SLACK[dtype]) for i in solved]
    gradient_errors = [
        _error(*(_unique_part(each, i, null) for each in (gradients, expected_gradients)))
        for i, null in zip(solved, dependences, strict=True)
    ]
    return Comparison(
        dtype,
        statuses=np.bincount(expected.status, minlength=6),
        other_status=int(np.sum(found.status != expected.status)),
        other_nit=int(np.sum(found.nit != expected.nit)),
        value_error=np.max([_error(found.fun[i], expected.fun[i]) for i in solved], initial=0),
        gradient_error=np.max(gradient_errors, initial=0),
        degenerate=sum(null["bounds"].shape[1] > 0 for null in dependences),
    )


def _dependences(problems: Arguments, result: Any, i: int, slack: float) -> Arguments:
    """The combinations of active constraints that vanish, as orthonormal columns.

    Their rows are split by the argument that holds the constraints' constants.
    """
    n = result.x.shape[1]

    def rows(name: str) -> np.ndarray:
        A = problems.get(name, scipy.sparse.csr_array((0, n)))
        return A.toarray() if scipy.sparse.issparse(A) else A[i]

    normals = np.vstack([rows("A_ub"), rows("A_eq"), np.eye(n).repeat(2, axis=0)]).astype(float)
    of_bounds = np.c_[result.lower.residual[i], result.upper.residual[i]].ravel()
    active = np.r_[result.slack[i], 0 * result.con[i], of_bounds] <= slack
    active &= normals.any(axis=1)  # Empty rows only pad a batch.
    null = np.eye(len(normals))[:, active] @ scipy.linalg.null_space(normals[active].T)
    ends = np.cumsum([result.slack.shape[1], result.con.shape[1]])
    return dict(zip(("b_ub", "b_eq", "bounds"), np.split(null, ends), strict=True))


def _unique_part(gradients: Arguments, i: int, dependences: Arguments) -> np.ndarray:
    """Along a change that sets dependent constraints at odds, x has no derivative.

    So their combinations are projected out, and the gradients in their matrices are left out.
    """
    parts = {name: part[i].ravel() for name, part in gradients.items()}
    constants = np.concatenate(
        [parts.pop(name, np.zeros(len(dependences[name]))) for name in dependences]
    )
    null = np.vstack(list(dependences.values()))
    others = [part for name, part in parts.items() if not (null.size and name.startswith("A_"))]
    return np.concatenate([constants - null @ (null.T @ constants), *others])


def _error(found: np.ndarray, expected: np.ndarray) -> float:
    return np.abs(found - expected).max() / max(np.abs(expected).max(), 1)
