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
# A part of a unit vector that is smaller than this is rounding.
NOISE = 1e-8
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
    tied: int  # Those whose x is not unique.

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
    faces = [face_at(problems, expected, i, dtype) for i in solved]
    gradient_errors = [
        _error(*(unique_part(each, i, face) for each in (gradients, expected_gradients)))
        for i, face in zip(solved, faces, strict=True)
    ]
    return Comparison(
        dtype,
        statuses=np.bincount(expected.status, minlength=6),
        other_status=int(np.sum(found.status != expected.status)),
        other_nit=int(np.sum(found.nit != expected.nit)),
        value_error=np.max([_error(found.fun[i], expected.fun[i]) for i in solved], initial=0),
        gradient_error=np.max(gradient_errors, initial=0),
        degenerate=sum(face.dependences["bounds"].size > 0 for face in faces),
        tied=sum(face.ties.size > 0 for face in faces),
    )


class Face(NamedTuple):
    """What is not unique at an optimum, as orthonormal columns."""

    # The combinations of active constraints that vanish, along which the multipliers can move.
    # Their rows are split by the argument that holds the constraints' constants.
    dependences: Arguments
    ties: np.ndarray  # The directions in which x can move: no active constraint or P resists them.


def face_at(problems: Arguments, result: Any, i: int, dtype: str) -> Face:
    n = result.x.shape[1]

    def rows(name: str) -> np.ndarray:
        A = problems.get(name, scipy.sparse.csr_array((0, n)))
        if isinstance(A, jaxipm.SparseMatrix):
            return np.diag(A.values[i])  # The families have only diagonal ones.
        return A.toarray() if scipy.sparse.issparse(A) else A[i]

    normals = np.vstack([rows("A_ub"), rows("A_eq"), np.eye(n).repeat(2, axis=0)]).astype(float)
    of_bounds = np.c_[result.lower.residual[i], result.upper.residual[i]].ravel()
    active = np.r_[result.slack[i], 0 * result.con[i], of_bounds] <= ACTIVE_SLACK[dtype]
    active &= normals.any(axis=1)  # Empty rows only pad a batch.
    null = np.eye(len(normals))[:, active] @ scipy.linalg.null_space(normals[active].T)
    ends = np.cumsum([result.slack.shape[1], result.con.shape[1]])
    dependences = dict(zip(("b_ub", "b_eq", "bounds"), np.split(null, ends), strict=True))
    # A barrier resists too. A singular P stays so only within the rounding of its dtype.
    resisting = np.vstack([normals[active | ("mu" in problems)], rows("P")])
    return Face(dependences, scipy.linalg.null_space(resisting, n * np.finfo(dtype).eps))


def unique_part(gradients: Arguments, i: int, face: Face) -> np.ndarray:
    """The gradient along the changes of the data for which x has a derivative.

    There is none if a change sets dependent constraints at odds: the one-sided ones differ. Nor if
    it tilts a matrix along a tie: x jumps to one end. What a kernel returns there follows from its
    own choice of multipliers and of x, so those changes are projected out.
    """
    parts = {name: part[i] for name, part in gradients.items()}
    untied = _complement(face.ties)

    def consistent(constants: dict[str, str]) -> list[np.ndarray]:
        """An argument that the batch shares holds still, and so cannot make up for the others."""
        names = [name for name in constants if name in parts]
        if not names:
            return []
        null = np.vstack([face.dependences[constants[name]] for name in names])
        rows = [parts[name].reshape(len(face.dependences[constants[name]]), -1) for name in names]
        return [_complement(null) @ np.vstack(rows)]

    unique = [parts["c"], *consistent({name: name for name in face.dependences})]
    unique += [A @ untied for A in consistent({"A_ub": "b_ub", "A_eq": "b_eq"})]
    unique += [untied @ parts["P"] @ untied] if "P" in parts else []
    return np.concatenate([part.ravel() for part in unique])


def _complement(columns: np.ndarray) -> np.ndarray:
    """The projection that removes their span. They are some of the rows of orthonormal columns."""
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    basis = basis[:, sizes > NOISE]
    return np.eye(len(basis)) - basis @ basis.T


def _error(found: np.ndarray, expected: np.ndarray) -> float:
    return np.abs(found - expected).max() / max(np.abs(expected).max(), 1)
