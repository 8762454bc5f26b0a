"""The two forms of a problem, and what is reported for each. All of it is for one problem."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxipm._api.results import Certificate, Constraint, LinprogCertificate, LinprogResult, Solution
from jaxipm._diff.rules import Differentiable
from jaxipm._diff.variables import Variables
from jaxipm._ipm.recovery import Answer
from jaxipm._linalg.vectors import first_match, join, largest
from jaxipm._problem.check import RelativeErrors
from jaxipm._problem.data import INFINITY, Problem
from jaxipm._status import STATUS_OF_REASON, Status

BLOCKS = "ineqlin", "eqlin", "lower", "upper", "soc"


class Form(NamedTuple):
    complete: Callable[[Problem], Problem]  # Gives each variable its own bounds.
    differentiable: tuple[str, ...]  # The names of the fields that have derivatives.
    values: Callable[[Problem, Differentiable], dict[str, Any]]  # Those fields.
    certificate: Callable[[Problem, Variables], Any]
    result: type

    def report(self, problem: Problem, answer: Answer) -> Any:
        cases = [(answer.reason == reason, status) for reason, status in STATUS_OF_REASON.items()]
        status = first_match(cases, Status.NUMERICAL_TROUBLE)
        infeasible, unbounded = status == Status.INFEASIBLE, status == Status.UNBOUNDED
        has_point = ~infeasible & ~unbounded & (status != Status.INVALID_INPUT)

        x, y, _, z, *_ = answer.point
        values = self.values(problem, Differentiable(Variables(x, y, z), problem.objective(x)))
        values, errors = jax.tree.map(
            lambda value: jnp.where(has_point, value, jnp.nan), (values, answer.errors)
        )
        values["fun"] = jnp.where(
            infeasible, jnp.inf, jnp.where(unbounded, -jnp.inf, values["fun"])
        )
        proof = Variables(*_normalised(unbounded, x), *_normalised(infeasible, y, z))
        return self.result(
            **values,
            status=status,
            nit=answer.nit,
            residuals=RelativeErrors(*errors),
            history=answer.history,
            certificate=self.certificate(problem, proof),
            _reason=answer.reason,
            _least_eigenvalue=answer.least_eigenvalue,
        )


def _normalised(wanted: Array, *parts: Array) -> list[Array]:
    """With the largest entry 1, or zeros."""
    size = largest(jnp.abs(join(*parts)))
    return [jnp.where(wanted, part * (1 / size), 0) for part in parts]


def _marginals(problem: Problem, y: Array, z: Array) -> dict[str, Array]:
    """Of the `BLOCKS` that it has, with SciPy's signs. Subtracting from zero never gives −0."""
    (rows, _), (_, (upper, lower)) = problem.blocks.net(z), problem.blocks.split(z)
    zero = jnp.zeros_like(problem.c)
    rows, of_cones = jnp.split(0 - rows, [len(problem.b_ub)])
    linear = {"ineqlin": rows, "eqlin": 0 - y, "lower": zero + lower, "upper": zero - upper}
    return linear | {"soc": of_cones} if problem.has_cones else linear


def _with_signs(problem: Problem) -> Problem:
    """As a constant, which lets the compiler drop every test for an absent bound."""
    return problem._replace(lower=jnp.zeros(problem.c.shape[-1], problem.c.dtype))


def _standard_values(problem: Problem, solution: Differentiable) -> dict[str, Any]:
    x, y, z = solution.variables
    return {"x": x, "fun": solution.fun, "y": 0 - y, "s": z}


def _standard_certificate(problem: Problem, proof: Variables) -> Certificate:
    return Certificate(y=0 - proof.y, x=proof.x)


def _with_each_bound(problem: Problem) -> Problem:
    lower, upper = (
        None if bound is None else jnp.broadcast_to(bound, (*bound.shape[:-1], problem.c.shape[-1]))
        for bound in (problem.lower, problem.upper)
    )
    return problem._replace(lower=lower, upper=upper)


def _general_values(problem: Problem, solution: Differentiable) -> dict[str, Any]:
    x, y, z = solution.variables

    def distance(bound: Array | None, side: int) -> Array:
        if bound is None:
            return jnp.full_like(x, jnp.inf)
        return jnp.where(side * bound < INFINITY, bound - x if side > 0 else x - bound, jnp.inf)

    cuts = [len(problem.b_ub), problem.blocks.rows]
    inequalities, of_cones, equalities = jnp.split(problem.A @ x, cuts)
    residuals = (
        jnp.where(problem.b_ub < INFINITY, problem.b_ub - inequalities, jnp.inf),
        problem.b_eq - equalities,
        distance(problem.lower, -1),
        distance(problem.upper, 1),
        None if problem.b_soc is None else problem.b_soc - of_cones,
    )
    marginals = _marginals(problem, y, z)
    constraints = {
        name: None if residual is None else Constraint(marginals[name], residual)
        for name, residual in zip(BLOCKS, residuals, strict=True)
    }
    return {"x": x, "fun": solution.fun, **constraints}


def _general_certificate(problem: Problem, proof: Variables) -> LinprogCertificate:
    return LinprogCertificate(**_marginals(problem, proof.y, proof.z), x=proof.x)


STANDARD_FORM = Form(
    _with_signs, ("x", "fun", "y", "s"), _standard_values, _standard_certificate, Solution
)
GENERAL_FORM = Form(
    _with_each_bound, ("x", "fun", *BLOCKS), _general_values, _general_certificate, LinprogResult
)
