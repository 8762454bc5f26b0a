"""What `solve` and `linprog` return."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from jaxipm._api.arrays import is_traced
from jaxipm._ipm.history import History
from jaxipm._problem.check import RelativeErrors
from jaxipm._status import ExitReason, Status, label

EXPLANATIONS = {
    Status.OPTIMAL: "Optimal: the residuals and the gap meet the tolerance.",
    Status.ITERATION_LIMIT: "Iteration limit: nothing is proven, and x is the best iterate.",
    Status.INFEASIBLE: "Infeasible: the certificate holds a Farkas proof.",
    Status.UNBOUNDED: "Unbounded: it is feasible, and the certificate holds an improving ray.",
    Status.NUMERICAL_TROUBLE: "Numerical trouble: nothing is proven, and x is the best iterate.",
    Status.INVALID_INPUT: (
        "Invalid input: the data hold a NaN or a misplaced infinity, or mu or a weight is not "
        "positive."
    ),
}
NOT_CONVEX = "Invalid input: the objective is not convex."
NEGATIVE_EIGENVALUE = (
    "Scaled to a unit diagonal, P has an eigenvalue of about -{0:.1e}, which rounding does not "
    "explain. Give P with more digits, or add {1:.1e} times its diagonal to it."
)
NEGATIVE_DIAGONAL = (
    "Scaled to a unit diagonal, P has an eigenvalue of -1 or less: a diagonal entry is negative, "
    "or zero in a row that is not. Check P's sign, or if that entry is only noise, set its row and "
    "column to zero."
)

# Why a problem is undecided, and what to try.
ADVICE: dict[int | None, str] = {
    ExitReason.ITERATION_LIMIT: "It used all its iterations: raise maxiter.",
    ExitReason.FINAL_MU_REACHED: (
        "FullStep reached its last mu before the residuals met tol: try the default method."
    ),
    ExitReason.LEFT_INTERIOR: (
        "A full step left the interior: try a smaller theta, or another direction."
    ),
    ExitReason.STALLED: "The errors stopped falling: try float64 or a larger tol.",
    ExitReason.DIVERGED: (
        "The iterates diverged without a certificate: the problem may be nearly infeasible or "
        "nearly unbounded, or its solution huge. Try float64, or bound the variables."
    ),
    ExitReason.FACTORISATION_FAILED: (
        "The factorisation kept breaking down: try float64, or units that make the data less "
        "uneven."
    ),
    ExitReason.NO_VERTEX: (
        "It is optimal within tol, but no vertex was found. There is none if the optimal set "
        "holds a whole line: bound the variables, try a smaller tol, or leave out vertex."
    ),
    ExitReason.NO_CENTRE: (
        "The optimal set seems unbounded, so that no centre exists: bound the variables, more "
        "tightly if their bounds are huge, or leave out mu."
    ),
}


class SolveError(RuntimeError):
    """Raised by `raise_for_status` when a problem was not solved."""


class Constraint(NamedTuple):
    """`marginals` is the derivative of the optimal value in the constraint's right-hand side."""

    marginals: Array
    residual: Array


class Certificate(NamedTuple):
    """Infeasible: Aᵀy ≤ 0 and bᵀy > 0. Unbounded: A x = P x = 0, x ≥ 0 and cᵀx < 0. Else zero."""

    y: Array
    x: Array


class LinprogCertificate(NamedTuple):
    """Infeasible: multipliers with the signs of the marginals, whose combination of the
    constraints reads 0 ≥ a positive number. Unbounded: the ray `x`. Else zero.
    """

    ineqlin: Array
    eqlin: Array
    lower: Array
    upper: Array
    x: Array
    soc: Array | None = None


class Ranging(NamedTuple):
    """For each entry, the lowest and the highest value at which the basis stays optimal.

    A row with two limits ranges the one that binds, or else its upper one. If unsolved, NaN.
    """

    c: Array
    b_ub: Array
    b_eq: Array


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    x: Array
    fun: Array
    status: Array
    nit: Array
    residuals: RelativeErrors
    history: History | None
    _reason: Array | None = dataclasses.field(default=None, kw_only=True)
    _least_eigenvalue: Array | None = dataclasses.field(default=None, kw_only=True)

    @property
    def success(self) -> Array:
        return self.status == Status.OPTIMAL.value

    @property
    def message(self) -> str:
        """The status in words; for a batch, how many problems have each."""
        if is_traced(self.status):
            return "The status is not known until the traced computation runs."
        status = np.asarray(self.status)
        if status.ndim == 0:
            return self._explanation(())
        counts = zip(*np.unique(status, return_counts=True), strict=True)
        tally = ", ".join(f"{count:,} {label(code)}" for code, count in counts)
        words = f"{status.size:,} problem{'s' * (status.size != 1)}: {tally or 'none'}."
        if not_convex := np.sum(np.asarray(self._reason) == ExitReason.NOT_CONVEX):
            words += f" In {not_convex:,} the objective is not convex."
        return words

    def raise_for_status(self) -> Self:
        """Return this result if every problem is solved, and raise `SolveError` if not."""
        if is_traced(self.status):
            raise TypeError(
                "raise_for_status needs values: return the result from jit and call it there, "
                "or pass result.success.all() to jax.experimental.checkify.check"
            )
        status = np.asarray(self.status)
        if status.ndim == 0 and status:
            raise SolveError(self.message)
        if status.any():
            first = tuple(np.argwhere(status)[0].tolist())
            why = self._explanation(first)
            raise SolveError(f"{self.message} The first unsolved is at {list(first)}. {why}")
        return self

    def _explanation(self, index: tuple[int, ...]) -> str:
        reason = None if self._reason is None else int(np.asarray(self._reason)[index])
        if reason == ExitReason.NOT_CONVEX:
            lack = -float(np.asarray(self._least_eigenvalue)[index])
            # With a margin, so that the advice holds after its number is rounded.
            why = NEGATIVE_EIGENVALUE.format(lack, 1.1 * lack)
            return f"{NOT_CONVEX} {why if lack < np.inf else NEGATIVE_DIAGONAL}"
        explanation = EXPLANATIONS[Status(int(np.asarray(self.status)[index]))]
        return f"{explanation} {ADVICE[reason]}" if reason in ADVICE else explanation

    def __getitem__(self, name: str) -> Any:
        """`result["x"]`, as in SciPy."""
        if not isinstance(name, str):
            raise TypeError(
                "to pick problems from a batch, use jax.tree.map(lambda a: a[i], result)"
            )
        if not hasattr(self, name):
            raise KeyError(name)
        return getattr(self, name)

    def __repr__(self) -> str:
        name = type(self).__name__
        if is_traced(self) or not isinstance(self.status, Array | np.ndarray):
            fields = (f"{f.name}={getattr(self, f.name)!r}" for f in dataclasses.fields(self))
            return f"{name}({', '.join(fields)})"
        lines = [f"{name}: {self.message}"]
        for field in ("status", "fun", "x", "nit"):
            head = f"{field:>8}: "
            values = np.asarray(getattr(self, field))
            lines.append(head + np.array2string(values, precision=6, threshold=12, prefix=head))
        return "\n".join(lines)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Solution(Result):
    """The result of `solve`, with Aᵀy + s = c + P x."""

    y: Array
    s: Array
    certificate: Certificate


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class LinprogResult(Result):
    """The result of `linprog`, with SciPy's names and signs. Without cones, `soc` is None."""

    ineqlin: Constraint
    eqlin: Constraint
    lower: Constraint
    upper: Constraint
    certificate: LinprogCertificate
    ranging: Ranging | None = None
    soc: Constraint | None = None

    @property
    def slack(self) -> Array:
        return self.ineqlin.residual

    @property
    def con(self) -> Array:
        return self.eqlin.residual
