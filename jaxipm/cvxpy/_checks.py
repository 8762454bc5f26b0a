"""Refuse, with the reason, what a layer cannot be made of."""

from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
from cvxpy.atoms import EXP_ATOMS, POWCONE_ATOMS, PSD_ATOMS, SOC_ATOMS

from jaxipm.cvxpy._cones import other_cone
from jaxipm.cvxpy._quadratic import hides_parameter, lifted

# Those whose dual values are multipliers of the reduced problem, as they stand.
WITH_DUALS = (
    cp.constraints.Equality,
    cp.constraints.Inequality,
    cp.constraints.NonNeg,
    cp.constraints.NonPos,
    cp.constraints.SOC,
    cp.constraints.Zero,
)
CURVED_ATOMS = (*SOC_ATOMS, *POWCONE_ATOMS, *EXP_ATOMS, *PSD_ATOMS)
ADVICE = (
    "Make each product or other function of parameters a parameter of its own, and compute its "
    "value in JAX"
)


def check_problem(problem: cp.Problem) -> None:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"problem must be a cvxpy.Problem, not {type(problem).__name__}")
    if not any(variable.size for variable in problem.variables()):
        raise ValueError("the problem has no variables")
    if reason := _why_unsupported(problem):
        raise ValueError(
            f"the problem is not a linear, quadratic or second-order cone program: {reason}"
        )
    parts = [problem.objective, *problem.constraints, *problem.variables()]
    for part in parts:
        if not part.is_dcp():
            raise ValueError(f"the problem is not DCP: CVXPY cannot prove {part} convex")
    for part in parts:
        if not _is_dpp(part):
            raise ValueError(
                f"the problem is not DPP: the data of {part} are not affine in the parameters. "
                f"{ADVICE}"
            )
    for part in (lifted(problem.objective).objective, *problem.constraints):
        for atom in _curved_constants(part):
            raise ValueError(f"{atom} is a non-linear function of parameters alone. {ADVICE}")


def check_leaves(
    problem: cp.Problem, parameters: Sequence[cp.Parameter], variables: Sequence[Any]
) -> None:
    duals = [dual for constraint in problem.constraints for dual in constraint.dual_variables]
    outputs = [*problem.variables(), *problem.constraints, *duals]
    _check_among("parameters", parameters, problem.parameters(), "parameters")
    _check_among("variables", variables, outputs, "variables or constraints")
    for output in variables:
        owner = constraint_of(problem, output)
        if isinstance(owner, cp.Constraint) and not isinstance(owner, WITH_DUALS):
            raise ValueError(
                f"a layer has no dual value for a constraint of type {type(owner).__name__}: "
                "state it by cp.SOC, or by atoms such as quad_over_lin"
            )
    listed = [parameter.id for parameter in parameters]
    for parameter in problem.parameters():
        if parameter.id not in listed:
            raise ValueError(
                f"parameters lacks {parameter.name()}. List it, or make it a constant of the model"
            )
        if listed.count(parameter.id) > 1:
            raise ValueError(f"parameters lists {parameter.name()} more than once")


def constraint_of(problem: cp.Problem, output: Any) -> Any:
    """The constraint whose dual variable `output` is, or else `output` itself."""
    owners = (c for c in problem.constraints if any(dual is output for dual in c.dual_variables))
    return next(owners, output)


def _is_dpp(part: Any) -> bool:
    if not isinstance(part, cp.Minimize | cp.Maximize):
        return part.is_dcp(dpp=True)
    return lifted(part).is_dpp(quad_form_dpp="qp") and not hides_parameter(part.expr)


def _curved_constants(part: Any) -> Iterator[cp.Expression]:
    """Atoms such as `exp(p)`, which CVXPY counts as piecewise linear because they are constant."""
    for argument in part.args:
        if argument.args and argument.parameters():
            if argument.is_constant() and type(argument) in CURVED_ATOMS:
                yield argument
            yield from _curved_constants(argument)


def _why_unsupported(problem: cp.Problem) -> str | None:
    for leaf in (*problem.variables(), *problem.parameters(), *problem.constants()):
        if leaf.is_complex():
            return f"{leaf.name()} is complex"
    for variable in problem.variables():
        for attribute in ("boolean", "integer"):
            if variable.attributes[attribute]:
                return f"the variable {variable.name()} is {attribute}"
    if any(isinstance(constraint, cp.FiniteSet) for constraint in problem.constraints):
        return "it has a constraint of type FiniteSet"
    return other_cone(problem)


def _check_among(name: str, listed: Any, own: Sequence[Any], kind: str) -> None:
    if not isinstance(listed, list | tuple):
        raise TypeError(f"{name} must be a list or a tuple, not {type(listed).__name__}")
    for leaf in listed:
        # `in` would compare by `==`, which builds a constraint.
        if not any(leaf is other for other in own):
            raise ValueError(f"{name} lists {leaf}, which is not one of the problem's {kind}")
