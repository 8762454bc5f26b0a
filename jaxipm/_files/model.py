"""A problem read from a file."""

import dataclasses
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import Array

from jaxipm._api.arrays import as_array, is_traced, vector
from jaxipm._api.matrices import SparseMatrix
from jaxipm._api.offset import with_offset
from jaxipm._api.results import Constraint, LinprogResult, Ranging
from jaxipm._api.solvers import linprog
from jaxipm._files.rows import Placement, place_rows
from jaxipm._status import Status


class Limit(NamedTuple):
    kind: str  # "row" or "column".
    name: str
    side: str  # "lower" or "upper".

    def __str__(self) -> str:
        return f"the {self.side} limit of {self.kind} {self.name}"


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Optimise `c @ x + offset` with `row_lower <= A @ x <= row_upper` and `lower <= x <= upper`.

    A missing bound is ±inf. `P`, if there is one, is symmetric and adds ½xᵀPx to the objective.
    `c`, `offset` and `P` are in the file's own sense, which `maximize` gives, and the names are
    spelled as in the file. To change data, use `dataclasses.replace`. The new data may be batched
    or traced, and `A` and `P` may take any form that `linprog` does.
    """

    name: str
    c: np.ndarray
    A: scipy.sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    offset: float
    maximize: bool
    row_names: tuple[str, ...]
    column_names: tuple[str, ...]
    P: scipy.sparse.csr_array | None = None

    def solve(self, **options: Any) -> LinprogResult:
        """Solve, with the keywords of `linprog` other than `P`.

        `fun` and the marginals are in the file's own sense, and `fun` includes the offset.
        `ineqlin` has an entry for each row, in the file's order, and its `residual` is
        `row_upper - A @ x`. So has the certificate's, and `ranging.b_ub`. `eqlin` is empty.
        """
        if "P" in options:
            raise TypeError("a Model has its own P: change it with dataclasses.replace(model, P=P)")
        # Under `jit` too, concrete data must stay so, for their zeros and equal limits to be seen.
        with jax.ensure_compile_time_eval():
            n = vector("c", self.c).shape[-1]
            rows, placement = place_rows(self.A, self.row_lower, self.row_upper, n)
            c, P = map(_negated, (self.c, self.P)) if self.maximize else (self.c, self.P)
        if isinstance(earlier := options.get("warm_start"), LinprogResult):
            options["warm_start"] = _for_linprog(earlier, placement, self.maximize)
        bounds = SimpleNamespace(lb=self.lower, ub=self.upper)
        result = linprog(c, **rows, bounds=bounds, P=P, **options)
        return _for_model(result, placement, self.maximize, as_array("offset", self.offset))

    def row_marginals(self, result: LinprogResult) -> Array:
        """The derivative of `fun` in each row's binding limit: `result.ineqlin.marginals`."""
        return result.ineqlin.marginals

    def conflict(self, result: LinprogResult) -> list[Limit]:
        """The limits of rows and columns that an infeasible result's certificate combines.

        They cannot all hold. With `vertex=True` they are few. Any other result has none.
        """
        if is_traced(result) or np.ndim(result.status):
            raise ValueError(
                "conflict needs the result of one problem, outside jit: pick one from a batch by "
                "jax.tree.map(lambda a: a[i], result)"
            )
        if result.status != Status.INFEASIBLE:
            return []
        proof = jax.device_get(result.certificate)
        below, above = proof.ineqlin > 0, proof.ineqlin < 0
        if not any(part.any() for part in proof):
            # The two multipliers of a row whose limits cross have cancelled.
            crossing = np.subtract(self.row_lower, self.row_upper).reshape(-1, len(below))
            below = above = np.arange(len(below)) == crossing.max(axis=0).argmax()
        kinds = {
            "row": (self.row_names, below, above),
            "column": (self.column_names, proof.lower, proof.upper),
        }
        return [
            Limit(kind, name, side)
            for kind, (names, *entries) in kinds.items()
            for name, *pair in zip(names, *entries, strict=True)
            for side, entry in zip(("lower", "upper"), pair, strict=True)
            if entry
        ]

    def __repr__(self) -> str:
        m, n = np.shape(self.A)[-2:]
        sense = "maximise" if self.maximize else "minimise"
        if self.P is not None:
            sense += " a quadratic"
        entries = f", {self.A.nnz:,} entries" if scipy.sparse.issparse(self.A) else ""
        return f"Model({self.name!r}: {sense}, {m:,} rows, {n:,} columns{entries})"


def _negated(data: Any) -> Any:
    """As floats, since unsigned integers would wrap."""
    if isinstance(data, SparseMatrix | list | tuple | None):
        return jax.tree.map(_negated, data)
    return -1.0 * data


@partial(jax.jit, static_argnames="maximize")
def _for_linprog(earlier: LinprogResult, placement: Placement, maximize: bool) -> LinprogResult:
    """A warm start, whose rows may have been of other kinds."""
    if (old := earlier.slack.shape[-1]) != (new := len(placement.negated)):
        raise ValueError(f"warm_start is of a model with {old} rows, but this one has {new}")
    rows = earlier.ineqlin._replace(marginals=placement.signed(earlier.ineqlin.marginals))
    ineqlin = jax.tree.map(lambda part: part[..., placement.inequalities], rows)
    eqlin = jax.tree.map(lambda part: part[..., placement.equalities], rows)
    return _turned(dataclasses.replace(earlier, ineqlin=ineqlin, eqlin=eqlin), maximize)


@partial(jax.jit, static_argnames="maximize")
def _for_model(
    result: LinprogResult, placement: Placement, maximize: bool, offset: Array
) -> LinprogResult:
    result = with_offset(_turned(result, maximize), offset)
    proof = result.certificate
    marginals, residual = map(placement.joined, result.ineqlin, result.eqlin)
    residual = jnp.where(placement.negated & ~jnp.isnan(residual), jnp.inf, residual)
    farkas, none = placement.joined(proof.ineqlin, proof.eqlin), residual[..., :0]
    return dataclasses.replace(
        result,
        ineqlin=Constraint(placement.signed(marginals), residual),
        eqlin=Constraint(none, none),
        certificate=proof._replace(ineqlin=placement.signed(farkas), eqlin=none),
        ranging=result.ranging and _ranging_for_model(result.ranging, placement, maximize),
    )


def _ranging_for_model(ranging: Ranging, placement: Placement, maximize: bool) -> Ranging:
    def mirrored(ends: Array) -> Array:
        return 0 - ends[..., ::-1]

    rows = placement.joined(*(ends.swapaxes(-1, -2) for ends in ranging[1:])).swapaxes(-1, -2)
    rows = jnp.where(placement.negated[:, None], mirrored(rows), rows)
    return Ranging(mirrored(ranging.c) if maximize else ranging.c, rows, rows[..., :0, :])


def _turned(result: LinprogResult, maximize: bool) -> LinprogResult:
    """From a minimisation's signs to the file's, or back."""
    if not maximize:
        return result
    blocks = {name: getattr(result, name) for name in ("ineqlin", "eqlin", "lower", "upper")}
    turned = {name: b._replace(marginals=0 - b.marginals) for name, b in blocks.items()}
    return dataclasses.replace(result, fun=0 - result.fun, **turned)
