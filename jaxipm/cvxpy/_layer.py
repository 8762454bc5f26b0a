"""A parametrised CVXPY linear program as a pure JAX function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import jaxipm
from jaxipm.cvxpy._bounds import split_bounds
from jaxipm.cvxpy._canonical import NOWHERE, canonicalise
from jaxipm.cvxpy._checks import check_leaves, check_problem, read_values


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LayerResult:
    """What a layer returns. Every array starts with the batch axes."""

    variables: tuple[Array, ...]
    fun: Array
    status: Array

    @property
    def success(self) -> Array:
        return self.status == jaxipm.Status.OPTIMAL.value


def layer(
    problem: cp.Problem, parameters: Sequence[cp.Parameter], variables: Sequence[cp.Variable]
) -> Callable[..., LayerResult]:
    """Turn a linear program that follows CVXPY's DPP rules into a pure JAX function.

    CVXPY runs once, here. The function works under `jit`, `vmap` and `grad`.

    Args:
        problem: It may use any piecewise-linear atom, such as `abs`, `maximum` and `norm1`.
        parameters: All of the problem's parameters, in the order that the function takes them.
        variables: Those to return, in order.

    Returns:
        `f(*values, mu=None, method=None, tol=None, maxiter=None, devices=None, backend=None)`,
        with the keywords of `jaxipm.linprog`. Leading axes of a value are batch axes, and
        broadcast. The result has `variables`, `fun` in the problem's own sense, `status` and
        `success`.

    >>> x, price = cp.Variable(2, nonneg=True), cp.Parameter(2)
    >>> f = layer(cp.Problem(cp.Maximize(price @ x), [cp.sum(x) == 1]), [price], [x])
    >>> f([[3, 1], [1, 2]]).fun.round(3).tolist()
    [3.0, 2.0]
    """
    check_problem(problem)
    check_leaves(problem, parameters, variables)
    parameters = tuple(parameters)
    lp = canonicalise(problem, parameters, variables)
    sense = -1 if isinstance(problem.objective, cp.Maximize) else 1
    # The optimum needs only the tightest of a variable's bounds; the μ-centre feels them all.
    for_optimum = split_bounds(lp.inequalities, merge=True)
    for_centre = split_bounds(lp.inequalities, merge=False)

    def solve(
        *values: Any,
        mu: Any = None,
        method: Any = None,
        tol: float | None = None,
        maxiter: int | None = None,
        devices: Sequence[Any] | None = None,
        backend: str | None = None,
    ) -> LayerResult:
        """Solve the problem for one value, or one batch of values, of each parameter."""
        flat, batch, dtype = read_values(parameters, values)
        inequalities, bounds = for_optimum if mu is None else for_centre
        A_ub, b_ub = inequalities(flat, dtype)
        A_eq, b_eq = lp.equalities(flat, dtype)
        data = lp.c(flat, dtype), A_ub, b_ub, A_eq, b_eq, bounds(flat, dtype)
        result = jaxipm.linprog(
            *data, mu=mu, method=method, tol=tol, maxiter=maxiter, devices=devices, backend=backend
        )

        # An unsolved problem has no derivative, and the offset must not give it one.
        offset = jnp.asarray(lp.offset(flat, dtype))[..., 0]
        offset = jnp.where(result.success, offset, lax.stop_gradient(offset))
        # A parameter that is only in the offset has batch axes that the solver never saw.
        batch = np.broadcast_shapes(batch, result.status.shape)
        x = jnp.broadcast_to(result.x, (*batch, len(lp.c)))
        return LayerResult(
            variables=tuple(jnp.where(at == NOWHERE, 0, x[..., at]) for at in lp.places),
            fun=jnp.broadcast_to(sense * (result.fun + offset), batch),
            status=jnp.broadcast_to(result.status, batch),
        )

    return solve
