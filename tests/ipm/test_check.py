"""`residuals` is the formula of the manual, and no unreached bound or change of units fools it."""

import itertools

import jax
import numpy as np
import pytest

import jaxipm
from benchmarks.support.planted import draw
from benchmarks.validation.transformations import arguments, disguised
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._problem.check import check
from jaxipm._settings import Settings
from tests.internals import problem_of
from tests.problems import pick


def by_the_manual(c, A_ub, b_ub, A_eq, b_eq, bounds, result, tol, P=None, mu=None, **cones):
    n, x = len(c), result.x
    rounding, P = 2.0**-48, np.zeros((n, n)) if P is None else P
    kappa = np.clip(40 * 2.0**-52 / tol, 1e-8, 1e-3)

    def cap(v):
        return np.minimum(v, 1 + kappa * v)

    kinds = result.ineqlin, result.eqlin, result.lower, result.upper
    A = np.vstack([A_ub, A_eq, np.eye(n), np.eye(n)])
    b, y = np.r_[b_ub, b_eq, *bounds.T], np.concatenate([kind.marginals for kind in kinds])
    kind = np.repeat(range(4), [len(b_ub), len(b_eq), n, n])
    if cones:
        A, b = np.vstack([cones["A_soc"], A]), np.r_[cones["b_soc"], b]
        y, kind = np.r_[result.soc.marginals, y], np.r_[0 * cones["b_soc"], kind]
    ends = np.cumsum([0, *cones.get("soc_sizes", ())])
    blocks = [slice(*block) for block in itertools.pairwise(ends)]

    def whole(v):
        v = v.copy()
        for block in blocks:
            v[block] = v[block][0] + np.linalg.norm(v[block][1:])
        return v

    A, b, y, kind = (part[abs(b) < 1e20] for part in (A, b, y, kind))
    row, equality = kind < 2, kind == 1
    s, d = np.where(kind == 2, -1, 1) * (b - A @ x), c + P @ x - A.T @ y
    doubt = max(min(c @ x, -x @ P @ x), min(abs(c) @ abs(x), abs(x @ d)))
    d = np.maximum(abs(d) - rounding * abs(P) @ abs(x), 0)

    padded = abs(x) + (kappa * abs(x).max() or 1)
    C = abs(c) + abs(P) @ padded
    D, K = C + abs(A).T @ abs(y), C.max() + (mu or 0) / padded.max()
    F, X = D @ padded, cap(padded.max())
    u = np.minimum(X, F / D)
    reach = whole(abs(A) @ u)
    R = whole(abs(b) + abs(A) @ abs(x)) + np.where(row, cap(np.where(reach > 0, reach, X)), reach)
    w = cap(np.clip(F * abs(A[row]).T @ (1 / R[row]) + abs(P) @ u, kappa * D.max(), K))

    violation, products, heads = np.where(equality, abs(s), -s), abs(y * s), abs(y)
    off_centre = abs(s * abs(y) - (mu or 0))
    for block in blocks:
        (t, *tail), z, first = s[block], -y[block], np.eye(len(s[block]))[0]
        violation[block] = excess = np.linalg.norm(tail) - t
        doubted = max(excess, 0) - rounding * np.clip(t, 0, abs(b[block][0]))
        products[block] = max(abs(z @ s[block]) + z[0] * doubted, 0) * first
        turned = np.linalg.norm(z[0] * np.array(tail) + t * z[1:])
        heads[block], off_centre[block] = (
            z[0] * first,
            (abs(z @ s[block] - (mu or 0)) + turned) * first,
        )

    primal, dual = (violation / R).max(), (d / (D + w)).max()
    least = min(K * padded.max(), 1)
    V = abs(result.fun) + least
    own = min(abs(c) @ abs(x), abs(y) @ abs(b)) + abs(x) @ abs(P) @ abs(x)
    size = min(F + heads @ R, 100 * V) + kappa * own
    if mu is not None:
        unbalanced = min((abs(x) @ d / mu) ** 2, abs(x) @ d / min(size, V + kappa * F))
        return primal, dual, max((off_centre / (heads * R + mu))[~equality].max(), unbalanced)
    gap = (products[~equality].sum() + abs((y * s)[equality].sum()) + abs(x) @ d) / size
    gap = max(gap, products[~equality].sum() / (100 * max(abs(result.fun), least) + kappa * own))
    each = (
        np.where(np.arange(len(s)) < ends[-1], products, s * abs(y))
        / R
        * whole(abs(A) @ (1 / (D + w)))
    )[~equality].max()
    return primal, dual, max(gap, each**2, (doubt / size) ** 2)


@pytest.mark.parametrize(
    ("family", "mu"),
    [
        ("wide_lp", None),
        ("wide_qp", None),
        ("box_qp", 0.1),
        ("wide_cones", None),
        ("qp_with_cones", 0.1),
    ],
)
def test_the_residuals_are_those_of_the_manual(family, mu):
    planted = [problem for problem in draw(family, 40, "float64") if problem.feasible]
    data = jax.tree.map(lambda *parts: np.stack(parts), *map(disguised, planted))
    problems = jax.device_get(arguments(planted[0].family, **data))
    sizes = {"soc_sizes": problems.pop("soc_sizes")} if "cones" in family else {}
    for maxiter in (2, None):
        results = jax.device_get(jaxipm.linprog(**problems, **sizes, mu=mu, maxiter=maxiter))
        expected = np.array(
            [
                by_the_manual(
                    **pick(problems, i), **sizes, result=pick(results, i), tol=1e-8, mu=mu
                )
                for i in range(len(planted))
            ]
        )
        assert results.success.mean() < 0.5 if maxiter else results.success.mean() > 0.9
        assert expected[results.success].max(initial=0) <= 1e-8
        np.testing.assert_allclose(np.c_[results.residuals], expected.clip(0), 1e-6, 1e-13)


def worst_error(x, z, row=1.0, upper=np.inf):
    """Of min x₀ + 2 x₁ with x₀ + x₁ ≥ 1, whose row is multiplied by `row`."""
    A, bounds = np.full((1, 2), -row), np.array([(0, upper)] * 2)
    problem = problem_of(np.array([1.0, 2]), A, np.array([-row]), A[:0], np.zeros(0), bounds)
    z, tol = np.r_[z[0] / row, z[1:], 0, 0], np.float64(1e-8)
    found = check(problem, np.array(x), np.zeros(0), z, None, 0, tol, Settings())
    return found.errors.worst


@pytest.mark.parametrize("change", [{}, {"upper": 1e3}, {"upper": 1e19}, {"row": 1e-12}])
def test_a_point_that_is_slightly_wrong_fails_in_any_disguise(change):
    assert worst_error([1.0, 0], [1.0, 0, 1], **change) < 1e-15
    assert worst_error([1 - 1e-6, 0], [0.0, 1, 2], **change) > 1e-7
    assert worst_error([1 - 1e-6, 1e-6], [1.0, 0, 1], **change) > 1e-7
    assert worst_error([1.0, 0], [1.0, 0, 1 + 1e-6], **change) > 1e-7


@pytest.mark.parametrize("huge", [0, 1e10, 1e50])
def test_a_huge_multiplier_of_a_forced_variable_excuses_nothing(huge):
    """min x₀ + 2 x₁ with x₀ + x₁ = 1 and x₂ = 0. The second row's multiplier may be any size."""
    A, c, bounds = np.array([[1.0, 1, 0], [0, 0, 1]]), np.array([1.0, 2, 0]), [(0, np.inf)] * 3
    problem = problem_of(c, A[:0], np.zeros(0), A, np.array([1.0, 0]), np.array(bounds))

    def worst(x, price, z):
        y, z = np.array([-price, huge], float), np.r_[z, huge, 0.0, 0, 0]
        return check(problem, np.array(x), y, z, None, 0, np.float64(1e-8), Settings()).errors.worst

    assert worst([1.0, 0, 0], 1, [0, 1]) < 1e-15
    assert worst([0.999, 0.001, 0], 1, [0, 1]) > 1e-6
    assert worst([0.0, 1, 0], 2, [0, 0]) > 1e-6


def test_nor_does_an_x_that_has_run_off_along_the_optimal_set():
    """min x₀ − x₁ + x₂²/2 − x₂ with x₀ − x₁ ≥ 1, whose optima are (t + 1, t, 1)."""
    A, c, free = np.array([[-1.0, 1, 0]]), np.array([1.0, -1, -1]), [(-np.inf, np.inf)] * 3
    problem = problem_of(c, A, -np.ones(1), A[:0], np.zeros(0), np.array(free))
    problem = problem._replace(P=Diagonal(np.array([0.0, 0, 1])))

    def worst(*x):
        z, tol = np.eye(7)[0], np.float64(1e-8)
        return check(problem, np.array(x), np.zeros(0), z, None, 0, tol, Settings()).errors.worst

    assert worst(1e15 + 1, 1e15, 1) < 1e-15
    assert worst(1e15 + 2, 1e15, 1) > 1e-6
    assert worst(1e15 + 1, 1e15, 1.5) > 1e-6


@pytest.mark.parametrize("value", [0, 1, -1, 4, 100])
def test_a_value_whose_terms_cancel_is_right_within_a_hundred_times_tol(value):
    """min x₀ − x₁ with x₀ − x₁ ≥ `value`, near x₁ = 1e5. The row's slack is the value's error."""
    A, c, free = np.array([[-1.0, 1, 0]]), np.array([1.0, -1, 0]), [(-np.inf, np.inf)] * 3
    problem = problem_of(c, A, -np.full(1, float(value)), A[:0], np.zeros(0), np.array(free))

    def passes(error):
        x = np.array([1e5 + value + error * max(abs(value), 1), 1e5, 0])
        z, tol = np.eye(7)[0], np.float64(1e-8)
        return check(problem, x, np.zeros(0), z, None, 0, tol, Settings()).errors.worst <= tol

    for sign in (1, -1):
        assert passes(sign * 0.995e-6)
        assert not passes(sign * 1.005e-6)


def test_a_residual_that_may_cost_more_than_that_passes_but_leaves_a_doubt():
    """The same with x₀ − x₁ = 1."""
    A, c, free = np.array([[1.0, -1, 0]]), np.array([1.0, -1, 0]), [(-np.inf, np.inf)] * 3
    problem, tol = (
        problem_of(c, A[:0], np.zeros(0), A, np.ones(1), np.array(free)),
        np.float64(1e-8),
    )
    for error in (0.995e-6, 1.005e-6):
        x = np.array([1e5 + 1 + error, 1e5, 0])
        found = check(problem, x, -np.ones(1), np.zeros(6), None, 0, tol, Settings())
        assert found.errors.worst <= tol
        assert (found.value_error > tol) == (error > 1e-6)
