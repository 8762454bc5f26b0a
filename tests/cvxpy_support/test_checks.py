import importlib
import sys

import cvxpy as cp
import jax
import numpy as np
import pytest

from jaxipm.cvxpy import layer

x = cp.Variable(2, name="x")
p, q = cp.Parameter(2, name="p"), cp.Parameter(name="q")
Q = cp.Parameter((2, 2), PSD=True, value=np.eye(2))
PROBLEM = cp.Problem(cp.Minimize(p @ x), [x >= q])


@pytest.mark.parametrize(
    ("objective", "constraints", "reason"),
    [
        (cp.log_sum_exp(x), [], "atom log_sum_exp .* the exponential cone.* cp.CLARABEL"),
        (x[0], [cp.log(x) >= 1], "atom log .* the exponential cone"),
        (cp.lambda_max(cp.diag(x)), [], "atom lambda_max .* the semidefinite cone"),
        (cp.pnorm(x, 3, approx=False), [], "atom Pnorm .* a power cone"),
        (x[0], [cp.diag(x) >> 0], "constraint PSD .* the semidefinite cone"),
        (x[0], [cp.quad_form(x, Q) <= 1], "not DPP"),
        (cp.maximum(cp.quad_form(x, Q), 1), [], "not DPP"),
        (cp.sum(cp.power(x, cp.Parameter(nonneg=True, value=3))), [], "not D[CP]P"),
        (x[0], [cp.norm2(p) <= x[1]], "of parameters alone"),
        (q * cp.sum_squares(x), [], "not DCP"),
        (cp.quad_over_lin(x, cp.Parameter(pos=True)), [], "not DPP"),
        (cp.square(q) * cp.sum_squares(x), [], "not DPP"),
        (x[0] - cp.square(q), [], "not DPP"),
        (x[0] + cp.exp(q), [], "atom exp"),
        (cp.maximum(x[0], cp.square(q)), [], "of parameters alone"),
        (x[0], [x >= cp.square(q)], "of parameters alone"),
        (x[0], [cp.FiniteSet(x, [1, 2])], "constraint of type FiniteSet"),
        (cp.Variable(integer=True, name="k"), [], "k is integer"),
        (cp.Variable(boolean=True, name="k"), [], "k is boolean"),
        (cp.trace(cp.Variable((2, 2), PSD=True, name="S")), [], "S is PSD"),
        (cp.real(cp.Variable(complex=True, name="z")), [], "z is complex"),
        (cp.abs(x[0] + 1j), [], "is complex"),
        (-cp.norm1(x), [], "not DCP"),
        (q * q * x[0], [], "not DPP"),
        (x[0], [x / q >= 1], "not DPP"),
        (cp.Variable(bounds=[q * q, None]), [], "not DPP"),
        (q, [], "no variables"),
    ],
)
def test_a_problem_is_refused_with_the_reason(objective, constraints, reason):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with pytest.raises(ValueError, match=reason):
        layer(problem, problem.parameters(), problem.variables())


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((PROBLEM, [p], [x]), ValueError, "parameters lacks q"),
        ((PROBLEM, [p, q, p], [x]), ValueError, "p more than once"),
        ((PROBLEM, [p, q, cp.Parameter(name="r")], [x]), ValueError, "lists r, which is not"),
        ((PROBLEM, [p, q], [x[0]]), ValueError, "not one of the problem's variables"),
        ((PROBLEM, [p, q], [x >= q]), ValueError, "problem's variables or constraints"),
        ((PROBLEM, [p, q], x), TypeError, "variables must be a list"),
        ((PROBLEM.objective, [p, q], [x]), TypeError, "must be a cvxpy.Problem"),
    ],
)
def test_wrong_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        layer(*arguments)


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        (([1, 2],), TypeError, r"each parameter \(p, q\), but got 1"),
        (([1, 2, 3], 1), ValueError, r"value of p must have shape \(2,\)"),
        ((1, 1), ValueError, r"value of p must have shape \(2,\)"),
        ((np.ones((3, 2)), np.ones(4)), ValueError, r"p has \(3,\), q has \(4,\)"),
        (({"p": [1, 2]},), ValueError, "lacks a value for q"),
        (({"p": [1, 2], "q": 1, "r": 1},), ValueError, r"'r' is not among .* \(p, q\)"),
        (({p: [1, 2], q: 1},), TypeError, r"keys must be names \(p, q\)"),
        (([1, 2], 1j), TypeError, "value of q must hold real numbers"),
        (([1, 2], None), TypeError, "value of q must be a rectangular array"),
    ],
)
def test_wrong_values_name_their_parameter(values, error, message):
    with pytest.raises(error, match=message):
        layer(PROBLEM, [p, q], [x])(*values)


@pytest.mark.parametrize("big", [5 * 10**9, np.int64(5 * 10**9), np.array(2**63, np.uint64)])
def test_a_large_integer_is_not_wrapped(big, calls):
    with jax.enable_x64(False):
        layer(cp.Problem(cp.Minimize(p @ x)), [p], [x])([big, big])
    np.testing.assert_allclose(calls[0].c, float(big), rtol=1e-7)


def test_a_dict_needs_names_that_differ():
    twin = cp.Parameter(name="q")
    with pytest.raises(ValueError, match="several parameters are named q"):
        layer(cp.Problem(cp.Minimize(x[0]), [x >= q + twin]), [q, twin], [x])({"q": 1})


def test_without_cvxpy_the_import_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    monkeypatch.delitem(sys.modules, "jaxipm.cvxpy")
    with pytest.raises(ImportError, match=r'pip install "\.\[cvxpy\]"'):
        importlib.import_module("jaxipm.cvxpy")


@pytest.mark.parametrize("version", ["1.8.2", "1.11.0", "1.100.0", "2.0.0.dev0"])
def test_a_version_that_is_not_tested_is_refused_on_import(version, monkeypatch):
    monkeypatch.setattr(cp, "__version__", version)
    monkeypatch.delitem(sys.modules, "jaxipm.cvxpy")
    with pytest.raises(ImportError, match=rf"cvxpy 1\.9 and 1\.10, .* with {version}\. To get"):
        importlib.import_module("jaxipm.cvxpy")
