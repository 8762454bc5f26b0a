"""Restate quadratic objectives so that CVXPY allows parameters in them."""

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.quad_form import QuadForm


def hides_parameter(expression: cp.Expression, in_P: bool = True) -> bool:
    """Whether CVXPY passes this objective as DPP, although its data are not affine.

    `quad_over_lin(x, p)` gives a P that is not. `quad_form(x, p)` is, unless it lies within another
    atom, where it becomes a cone with a factor of p.
    """
    if isinstance(expression, cp.quad_over_lin) and expression.args[1].is_constant():
        if expression.args[1].parameters():
            return True
    elif isinstance(expression, QuadForm) and not in_P and expression.parameters():
        return not expression.is_dpp()
    in_P &= isinstance(expression, AffAtom)
    return any(hides_parameter(argument, in_P) for argument in expression.args)


def lifted(objective: cp.Minimize | cp.Maximize) -> cp.Problem:
    """The objective, with a new variable for each squared expression that holds a parameter.

    CVXPY adds the same variables later, but by then it has refused `quad_form(x - p, Q)`, and
    replaced `square(p)` with its present value.
    """
    definitions = []

    def lift(expression: cp.Expression) -> cp.Expression:
        if not expression.parameters():
            return expression
        if isinstance(expression, AffAtom):
            return expression.copy([*map(lift, expression.args)])
        if _is_square(expression):
            squared, *others = expression.args
            if squared.parameters() and squared.is_affine():
                stand_in = cp.Variable(squared.shape)
                definitions.append(squared == stand_in)
                return expression.copy([stand_in, *others])
        return expression

    return cp.Problem(type(objective)(lift(objective.expr)), definitions)


def _is_square(expression: cp.Expression) -> bool:
    if isinstance(expression, Power):
        return not expression.p.parameters() and expression.p.value == 2
    if isinstance(expression, cp.quad_over_lin):
        return expression.args[1].is_constant()
    return isinstance(expression, QuadForm)
