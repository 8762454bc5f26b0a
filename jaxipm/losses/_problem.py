"""A layer of either kind as the losses see it: a problem in the vectors c and x."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import Array
from jax.typing import ArrayLike

from jaxipm._api.arrays import as_array, cast, unshared, vector
from jaxipm._api.matrices import SparseMatrix, as_sparse, read_matrix
from jaxipm._api.quadratic import read_quadratic
from jaxipm._api.results import Constraint, LinprogResult
from jaxipm._api.two_sided import both_multipliers
from jaxipm._layer import Layer
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.pattern import owners
from jaxipm._linalg.sums import spread, sum_at
from jaxipm._problem.data import INFINITY
from jaxipm._status import Status

if TYPE_CHECKING:
    from jaxipm.cvxpy._layer import ProblemLayer

AnyLayer: TypeAlias = "Layer | ProblemLayer"
# A CVXPY layer with several variables has an array for each.
Decisions: TypeAlias = ArrayLike | tuple[ArrayLike, ...]


@dataclass(frozen=True, eq=False)
class CostProblem:
    layer: Layer
    changes: dict[str, Any]
    # From the caller's arrays to c and to x.
    costs: Callable[[Any], Array]
    decisions: Callable[[Any], Array]

    def argument(self, name: str) -> Any:
        return (self.layer._fixed | self.changes).get(name)

    def solve(self, c: Array) -> LinprogResult:
        """With `mu` if there is one. `vertex` then applies only to the calls of `optimum`."""
        smoothed = {} if self.argument("mu") is None else {"vertex": False}
        return self.layer.solve(c, **self.changes | smoothed)

    def optimum(self, c: Array) -> LinprogResult:
        return self.layer.solve(c, **self.changes | {"mu": None})

    def best(self, c: Array, known: Decisions | None, status: Array) -> tuple[Array, Array]:
        """The optimal x, and the first non-zero of `status` and its own."""
        if known is not None:
            return self.decisions(known), status
        result = self.optimum(c)
        return result.x, jnp.where(status != 0, status, result.status)

    def row_limits(self, centre: LinprogResult, mu: Array) -> list[Constraint]:
        """The multipliers and the slacks of the rows' upper limits, and of any lower ones."""
        if self.argument("b_lb") is None:
            return [centre.ineqlin]
        x = jnp.where(centre.success[..., None], centre.x, 0)
        b_lb, b_ub = (
            cast(vector(name, jnp.inf if (b := self.argument(name)) is None else b), x.dtype)
            for name in ("b_lb", "b_ub")
        )
        of_lower, of_upper = both_multipliers(centre.ineqlin, b_lb, b_ub, mu)
        Ax = cast(_product(read_matrix("A_ub", self.argument("A_ub"), x.shape[-1]), x), x.dtype)
        return [Constraint(of_upper, centre.slack), Constraint(of_lower, Ax - b_lb)]

    def cone_limits(self, centre: LinprogResult) -> list[Constraint]:
        """√(t² − ‖u‖²) of each cone's multiplier and slack. At a centre their product is μ."""
        if centre.soc is None:
            return []
        sizes = self.argument("soc_sizes")
        sizes = centre.soc.residual.shape[-1:] if sizes is None else sizes
        owner = owners(sizes)
        signs = np.where(np.diff(owner, prepend=-1), 1, -1).astype(centre.x.dtype)

        def size(blocks: Array) -> Array:
            finite = jnp.where(jnp.abs(blocks) < INFINITY, blocks, 0)
            squares = sum_at(len(sizes), owner, signs * finite**2)
            return jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)

        return [Constraint(*map(size, centre.soc))]

    def excess(
        self, status: Array, c: Array, x: Array, origin: Array | None = None, least: ArrayLike = 0
    ) -> tuple[Array, Array]:
        """The objective at x, less that at `origin` and less `least`, and the problems' statuses.

        The excess means nothing where the status is not 0.
        """
        origin = jnp.zeros_like(x) if origin is None else origin
        for shape in (x.shape, origin.shape):
            if shape[-1:] != c.shape[-1:]:
                raise ValueError(
                    f"the targets must match the costs, but the shapes are {shape}, {c.shape}"
                )
        invalid = (status == 0) & ~jnp.isfinite(c + x + origin).all(axis=-1)
        status = jnp.where(invalid, Status.INVALID_INPUT.value, status)
        counts, dtype = status == 0, jnp.result_type(float, c, x, origin, least)
        # All factors are masked, as each is the others' gradient.
        c, x, origin = (jnp.where(counts[..., None], cast(f, dtype), 0) for f in (c, x, origin))
        value = (c * (x - origin)).sum(axis=-1) - least
        if (P := read_quadratic(self.argument("P"), c.shape[-1])) is not None:
            value += cast(_quadratic_form(P, x) - _quadratic_form(P, origin), dtype) / 2
        return value, status


def read_layer(layer: Any, predictions: ArrayLike, changes: dict[str, Any]) -> CostProblem:
    if isinstance(layer, Layer):
        return CostProblem(
            layer, changes, partial(read_array, "the costs"), partial(read_array, "decisions")
        )
    # By its method, since CVXPY may not be installed.
    if hasattr(layer, "_for_losses"):
        layer, changes, maps = layer._for_losses(predictions, changes)
        return CostProblem(layer, changes, maps.costs, maps.decisions)
    raise TypeError(
        "layer must be a jaxipm.Layer or come from jaxipm.cvxpy.layer, with no jit or wrap around "
        f"it; its type is {type(layer).__name__}"
    )


def read_array(name: str, value: Any) -> Array:
    return jnp.asarray(unshared(as_array(name, value)))


def _quadratic_form(P: Any, x: Array) -> Array:
    return (x * _product(P, x)).sum(axis=-1)


def _product(A: Any, x: Array) -> Array:
    if isinstance(A, Diagonal):
        return A.values * x
    if isinstance(A, SparseMatrix) or scipy.sparse.issparse(A):
        A = as_sparse(A)
        return sum_at(A.pattern.shape[0], A.pattern.rows, A.values * spread(x, A.pattern.columns))
    return jnp.einsum("...ij,...j->...i", A, x, precision="highest")
