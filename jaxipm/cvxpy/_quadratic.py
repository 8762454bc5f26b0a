"""Recognise quadratic objectives, and restate them so that CVXPY allows parameters in them."""

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.quad_form import QuadForm

# `cp.huber` is this class in CVXPY 1.9, and a function in 1.10.
HUBER = type(cp.huber(0))


def is_quadratic(expression: cp.Expression) -> bool:
    """Whether it is a sum of piecewise-linear terms, and of their squares and Huber losses."""
    if _is_square(expression) or isinstance(expression, HUBER):
        return expression.args[0].is_pwl()
    if expression.is_pwl():
        return True
    return isinstance(expression, AffAtom) and all(map(is_quadratic, expression.args))


def divides_by_parameter(expression: cp.Expression) -> bool:
    """CVXPY passes `quad_over_lin(x, p)` as DPP, although P is then not affine in p."""
    if isinstance(expression, cp.quad_over_lin) and expression.args[1].parameters():
        return True
    return any(map(divides_by_parameter, expression.args))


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
