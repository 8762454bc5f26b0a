"""A parametrised CVXPY problem as a pure JAX function."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import jaxipm
from jaxipm._api.arrays import as_array
from jaxipm._api.constants import fixing_all_but
from jaxipm._api.filling import filled
from jaxipm._api.offset import with_offset
from jaxipm.cvxpy._bounds import Inequalities, split_bounds
from jaxipm.cvxpy._canonical import NOWHERE, canonicalise
from jaxipm.cvxpy._checks import check_leaves, check_problem
from jaxipm.cvxpy._costs import CostMaps
from jaxipm.cvxpy._values import read_values

UNDECIDED = np.array([jaxipm.Status.ITERATION_LIMIT, jaxipm.Status.NUMERICAL_TROUBLE])


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LayerResult:
    """What a layer returns. Every array starts with the batch axes."""

    variables: tuple[Array, ...]
    fun: Array
    status: Array
    nit: Array
    # Of the problem that the solver saw, for `message` and for warm starts.
    _solution: "jaxipm.LinprogResult" = dataclasses.field(repr=False)

    @property
    def success(self) -> Array:
        return self.status == jaxipm.Status.OPTIMAL.value

    @property
    def message(self) -> str:
        """The status in words; for a batch, how many problems have each."""
        return self._solution.message


def layer(
    problem: cp.Problem,
    parameters: Sequence[cp.Parameter],
    variables: Sequence[cp.Variable | cp.Constraint],
    *,
    fill_value: Any = np.nan,
) -> "ProblemLayer":
    """Turn an LP, a QP or a cone program that follows CVXPY's DPP rules into a pure JAX function.

    CVXPY runs once, here. The function works under `jit`, `vmap` and `grad`.

    Args:
        problem: It may use any atom that CVXPY reduces to linear rows and second-order cones, such
            as `abs`, `maximum`, `norm`, `sum_squares`, `quad_form`, `geo_mean` and `power`.
        parameters: All of the problem's parameters, in the order that the function takes them.
        variables: Those to return, in order. A constraint, or its `dual_variables[0]`, stands for
            its dual value, with CVXPY's sign. That of an `SOC` constraint is a pair.
        fill_value: What fills the variables and dual values of a problem that is not solved. A
            call may give another.

    Returns:
        A function of one value for each parameter, or of one dict from their names to values.
        Leading axes of a value are batch axes, and broadcast. The keywords `mu`, `method`, `tol`,
        `maxiter`, `warm_start`, `vertex`, `devices` and `backend` are those of `jaxipm.linprog`.
        The result has `variables`, `fun` in the problem's own sense, `status`, `success`, `nit`
        and `message`. `fun` is ±inf if the problem is infeasible or unbounded, and NaN if it is
        unsolved for another reason.

    >>> x, price = cp.Variable(2, nonneg=True), cp.Parameter(2, name="price")
    >>> budget = cp.sum(x) <= 1
    >>> f = layer(cp.Problem(cp.Maximize(price @ x), [budget]), [price], [x, budget])
    >>> [value.round(3).tolist() for value in f({"price": [[3, 1], [1, 2]]}).variables]
    [[[1.0, 0.0], [0.0, 1.0]], [3.0, 2.0]]
    """
    check_problem(problem)
    check_leaves(problem, parameters, variables)
    return ProblemLayer(problem, parameters, variables, fill_value)


@jax.tree_util.register_static
class ProblemLayer:
    """What `layer` returns. Like a `Layer`, it is a pytree without leaves."""

    def __init__(
        self,
        problem: cp.Problem,
        parameters: Sequence[cp.Parameter],
        variables: Sequence[Any],
        fill_value: Any,
    ) -> None:
        self._shapes = tuple((parameter.name(), parameter.shape) for parameter in parameters)
        self._fill_value = fill_value
        self._sense = -1 if isinstance(problem.objective, cp.Maximize) else 1
        self._program = canonicalise(problem, parameters, variables)
        # The optimum needs only the tightest of a variable's bounds; the μ-centre feels them all.
        self._for_optimum = split_bounds(self._program.inequalities, merge=True)
        self._for_centre = split_bounds(self._program.inequalities, merge=False)

    def __call__(
        self,
        *values: Any,
        mu: Any = None,
        method: Any = None,
        tol: float | None = None,
        maxiter: int | None = None,
        warm_start: LayerResult | None = None,
        vertex: bool = False,
        devices: Sequence[Any] | None = None,
        backend: str | None = None,
        fill_value: Any = None,
    ) -> LayerResult:
        """Solve the problem for one value, or one batch of values, of each parameter."""
        inequalities = self._inequalities(mu)
        flat, batch, dtype = read_values(self._shapes, values)
        data = self._data(inequalities, flat, dtype)
        data["c"] = self._program.c(flat, dtype)
        with fixing_all_but(name for name in data if _has_parameters(data[name])):
            result = jaxipm.linprog(
                **data,
                mu=mu,
                method=method,
                tol=tol,
                maxiter=maxiter,
                warm_start=_start(warm_start, inequalities),
                vertex=vertex,
                devices=devices,
                backend=backend,
            )
        fill = as_array("fill_value", self._fill_value if fill_value is None else fill_value)
        mu = None if mu is None else as_array("mu", mu)
        return self._report(result, inequalities, flat, batch, dtype, mu, fill)

    @partial(jax.jit, static_argnames=("self", "inequalities", "batch", "dtype"))
    def _report(
        self,
        result: "jaxipm.LinprogResult",
        inequalities: Inequalities,
        flat: Sequence[Array],
        batch: tuple[int, ...],
        dtype: np.dtype,
        mu: Array | None,
        fill: Array,
    ) -> LayerResult:
        program = self._program
        result = with_offset(result, jnp.broadcast_to(program.offset(flat, dtype)[..., 0], batch))

        point = result.x
        if any((at >= len(program.c)).any() for at in jax.tree.leaves(program.places)):
            duals = [0 - result.eqlin.marginals, inequalities.duals(result, flat, dtype, mu)]
            duals += [0 - result.soc.marginals] if result.soc else []
            point = jnp.concatenate([point, *duals], axis=-1)
        variables = jax.tree.map(
            lambda at: filled(result.success, jnp.where(at == NOWHERE, 0, point[..., at]), fill),
            program.places,
        )
        # The objective at an undecided problem's best iterate would pass for its optimum.
        undecided = jnp.isin(result.status, UNDECIDED)
        return LayerResult(
            variables=variables,
            fun=jnp.where(undecided, jnp.nan, self._sense * result.fun),
            status=result.status,
            nit=result.nit,
            _solution=lax.stop_gradient(result),
        )

    def __repr__(self) -> str:
        return f"jaxipm.cvxpy.layer(of {', '.join(name for name, _ in self._shapes) or 'nothing'})"

    def _for_losses(
        self, costs: Any, options: dict[str, Any]
    ) -> tuple["jaxipm.Layer", dict[str, Any], CostMaps]:
        """A `Layer` with the same constraints, the options for it, and maps to its vectors."""
        maps = CostMaps.checked(self._program, self._shapes)
        flat, _, dtype = read_values(self._shapes, [costs])
        inequalities = self._inequalities(options.get("mu"))
        data = self._data(inequalities, flat, dtype)
        if misplaced := options.keys() & data.keys():
            raise TypeError(
                f"a CVXPY layer has no argument {min(misplaced)!r}: put it in the model"
            )
        if "warm_start" in options:
            options = options | {"warm_start": _start(options["warm_start"], inequalities)}
        return jaxipm.Layer(**data), options, maps

    def _inequalities(self, mu: Any) -> Inequalities:
        return self._for_optimum if mu is None else self._for_centre

    def _data(
        self, inequalities: Inequalities, values: Sequence[Array], dtype: np.dtype
    ) -> dict[str, Any]:
        """All of `linprog`'s data but c."""
        A_eq, b_eq = self._program.equalities(values, dtype)
        bounds = inequalities.bounds(values, dtype)
        P = self._program.P(values, dtype) if len(self._program.P.entries) else None
        A_soc, b_soc = self._program.cones(values, dtype)
        cones = {"A_soc": A_soc, "b_soc": b_soc, "soc_sizes": self._program.soc_sizes}
        others = {"A_eq": A_eq, "b_eq": b_eq, "bounds": bounds, "P": P}
        return inequalities.rows(values, dtype) | cones | others


def _has_parameters(argument: Any) -> bool:
    """What has none never leaves NumPy and SciPy."""
    return isinstance(argument, Array | jaxipm.SparseMatrix)


def _start(warm_start: Any, inequalities: Inequalities) -> "jaxipm.LinprogResult | None":
    if warm_start is None:
        return None
    if not isinstance(warm_start, LayerResult):
        raise TypeError(
            f"warm_start must be an earlier result of this layer, not {type(warm_start).__name__}"
        )
    if warm_start._solution.slack.shape[-1] != len(inequalities.rows):
        raise ValueError(
            "warm_start must be an earlier result of this layer, found with mu if this call has "
            "mu, and without if it has none"
        )
    return warm_start._solution
