"""A problem read from a file."""

import dataclasses
import os
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import Array
from numpy.typing import NDArray

from jaxipm._api.results import LinprogResult
from jaxipm._api.solvers import linprog
from jaxipm._files.contents import Contents
from jaxipm._files.load import load


@dataclass(frozen=True, eq=False, repr=False)
class Model(Contents):
    """Optimise `c @ x + offset` with `row_lower <= A @ x <= row_upper` and `lower <= x <= upper`.

    It also has `name`, `maximize`, `row_names` and `column_names`. `A` is a SciPy sparse array
    and a missing bound is ±inf. `P` is None, or a symmetric sparse array that adds ½xᵀPx to the
    objective. To change data, or to give `c` batch axes, use `dataclasses.replace`.
    """

    def solve(self, **options: Any) -> LinprogResult:
        """Solve, with the keywords of `linprog` other than `P`.

        `fun` and the marginals are in the file's own sense, and `fun` includes the offset.
        `eqlin` holds the equality rows. `ineqlin` holds the rows with an upper limit and then,
        negated, those with a lower one; `row_marginals` puts them back in the file's order.
        """
        if "P" in options:
            raise TypeError("a Model has its own P: change it with dataclasses.replace(model, P=P)")
        if self.P is not None:
            options["P"] = _negated(self.P) if self.maximize else self.P
        if isinstance(earlier := options.get("warm_start"), LinprogResult):
            options["warm_start"] = self._signed(_plus(earlier, -self.offset))
        equal, capped, floored = self._kinds_of_row()
        result = linprog(
            _negated(self.c) if self.maximize else self.c,
            A_ub=scipy.sparse.vstack([self.A[capped], _negated(self.A[floored])]),
            b_ub=np.concatenate([self.row_upper[capped], _negated(self.row_lower[floored])]),
            A_eq=self.A[equal],
            b_eq=self.row_upper[equal],
            bounds=SimpleNamespace(lb=self.lower, ub=self.upper),
            **options,
        )
        return _plus(self._signed(result), self.offset)

    def row_marginals(self, result: LinprogResult) -> Array:
        """The derivative of `fun` in each row's binding limit, in the order of `row_names`."""
        equal, capped, floored = self._kinds_of_row()
        up, down = jnp.split(result.ineqlin.marginals, [len(capped)], axis=-1)
        values = jnp.concatenate([result.eqlin.marginals, up, -down], axis=-1)
        zero = jnp.zeros((*values.shape[:-1], len(self.row_names)), values.dtype)
        return zero.at[..., np.concatenate([equal, capped, floored])].add(values)

    def _signed(self, result: LinprogResult) -> LinprogResult:
        """From a minimisation's signs to the file's, or back."""
        if not self.maximize:
            return result
        blocks = {name: getattr(result, name) for name in ("ineqlin", "eqlin", "lower", "upper")}
        turned = {name: b._replace(marginals=0 - b.marginals) for name, b in blocks.items()}
        return dataclasses.replace(result, fun=0 - result.fun, **turned)

    def _kinds_of_row(self) -> list[NDArray[np.intp]]:
        equal = self.row_lower == self.row_upper
        kinds = equal, ~equal & (self.row_upper < np.inf), ~equal & (self.row_lower > -np.inf)
        return [np.flatnonzero(kind) for kind in kinds]

    def __repr__(self) -> str:
        m, n = self.A.shape
        sense = "maximise" if self.maximize else "minimise"
        if self.P is not None:
            sense += " a quadratic"
        return f"Model({self.name!r}: {sense}, {m:,} rows, {n:,} columns, {self.A.nnz:,} entries)"


def _negated(data: Any) -> Any:
    """As floats, since unsigned integers would wrap."""
    return -1.0 * data


def _plus(result: LinprogResult, offset: float) -> LinprogResult:
    return dataclasses.replace(result, fun=result.fun + offset)


def read(path: str | os.PathLike[str], *, relax: bool = False) -> Model:
    """Read an MPS or LP file, plain or compressed with gzip, bzip2 or xz.

    Args:
        relax: Treat integer variables as continuous, in place of refusing them.

    Raises:
        ValueError: The content is not exactly one LP or QP. The message names the cause.
        OSError: The file cannot be read.
    """
    return Model(**vars(load(path, relax=relax)))
