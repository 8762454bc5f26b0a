"""The two entry points."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxipm._api import compiled
from jaxipm._api.argument_order import checking_the_order
from jaxipm._api.calls import Call
from jaxipm._api.forms import GENERAL_FORM, STANDARD_FORM
from jaxipm._api.inputs import NO_CONES, Rows, read_problem
from jaxipm._api.options import Keywords, read_backend, read_options
from jaxipm._api.results import LinprogResult, Solution
from jaxipm._api.scipy_arguments import strictest, translate
from jaxipm._api.signatures import remembered
from jaxipm._api.warm_start import with_warm_start
from jaxipm._ipm.method import Method


def solve(
    A: Any,
    b: Any,
    c: Any,
    *,
    P: Any = None,
    method: Method | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    mu: Any = None,
    weights: Any = None,
    warm_start: Any = None,
    vertex: bool = False,
    history: bool = False,
    devices: Sequence[Any] | None = None,
    backend: str | None = None,
) -> Solution:
    """Minimise cᵀx + ½ xᵀPx subject to A x = b and x ≥ 0.

    Leading axes of any argument are batch axes, and broadcast as in NumPy. `fun`, `x`, `y`
    and `s` are differentiable in all data.

    Args:
        A: (..., m, n): an array, a SciPy sparse matrix or a `SparseMatrix`. Any rank will do.
        b: (..., m).
        c: (..., n).
        P: (..., n, n), dense or sparse, or a number ρ for ρI. Its symmetric part must be positive
            semidefinite, or the status is 5. Leave it out for an LP.
        method: `PredictorCorrector()`, the default, or `FullStep()`.
        tol: The relative accuracy: by default 1e-8 in float64 and 1e-5 in float32.
        maxiter: The most iterations for one problem.
        mu: If given, return the smooth μ-centre, where x·s = mu, in place of the optimum.
        weights: (..., n), with `mu`: return the centre where x·s = mu·weights.
        warm_start: An earlier result for the same shapes, to start from. Its batch axes
            broadcast, and an entry that was not solved means a cold start.
        vertex: Whether to return a vertex, exact to rounding, and its basis's multipliers. Among
            tied optima the default is a point between them. If no vertex is found, the status is
            4. An infeasible problem's certificate then has few entries.
        history: Whether to record each iteration in the result's `history`.
        devices: Spread the batch over these, such as `jax.devices()`.
        backend: "fused" for one native kernel, or "xla" for the portable program. By default
            `JAXIPM_BACKEND` if it is set, and otherwise "fused" on CPU and on NVIDIA cards.

    >>> sol = jaxipm.solve([[1, 1, 1]], [1], [[3, 1, 2], [0.5, 1, 2]])
    >>> sol.message
    '2 problems: 2 optimal.'
    >>> sol.x.round(3).tolist()
    [[0.0, 1.0, 0.0], [1.0, 0.0, 0.0]]
    """
    settings = method, tol, maxiter, history, devices, read_backend(backend), vertex
    call = _read_standard(A, P, b, c, mu, weights, *settings)
    return compiled.solve(with_warm_start(call, warm_start))


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: Method | str | None = None,
    callback: None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    *,
    b_lb: Any = None,
    A_soc: Any = None,
    b_soc: Any = None,
    soc_sizes: Sequence[int] | None = None,
    P: Any = None,
    tol: float | None = None,
    maxiter: int | None = None,
    mu: Any = None,
    warm_start: Any = None,
    vertex: bool = False,
    ranging: bool = False,
    history: bool = False,
    devices: Sequence[Any] | None = None,
    backend: str | None = None,
) -> LinprogResult:
    """Minimise cᵀx + ½ xᵀPx subject to b_lb ≤ A_ub x ≤ b_ub, A_eq x = b_eq, bounds and cones.

    Names, defaults and signs are those of `scipy.optimize.linprog`. Batches, derivatives and
    the keywords are as for `solve`; with `mu`, each finite inequality has a barrier.

    Args:
        c: (..., n).
        A_ub, A_eq, A_soc: (..., rows, n), dense or sparse.
        b_ub, b_eq: (..., rows). An entry of `b_ub` of 1e20 or more is no limit.
        b_lb: (..., rows): lower limits for the rows of `A_ub`, with or without `b_ub`. An entry
            of −1e20 or less is no limit, and equal limits make an equality. The row's marginal
            is that of the limit which binds: at most 0 for the upper, at least 0 for the lower.
        b_soc: (..., rows). b_soc − A_soc x is cut into blocks (t, u), each with ‖u‖₂ ≤ t. An
            entry of 1e20 or more in the place of t is no limit.
        soc_sizes: The blocks' lengths, which are static. By default there is one cone.
        bounds: One (lower, upper) pair, a pair for each variable, or an array (..., n, 2).
            Also `scipy.optimize.Bounds`, or a number beside a vector, as in `(0, capacities)`.
            None, an infinity and a magnitude of 1e20 or more mean no bound.
        ranging: Whether to return, in the result's `ranging`, the interval of each cost and each
            right-hand side over which the basis stays optimal. It implies `vertex`.
        callback, options, x0, integrality: Accepted so that SciPy scripts run. `options` may
            set `maxiter` and tolerances; what cannot be honoured is warned of or refused.

    >>> res = jaxipm.linprog([-1, 4], A_ub=[[-3, 1], [1, 2]], b_ub=[6, 4],
    ...                      bounds=[(None, None), (-3, None)])
    >>> res.x.round(3).tolist(), res.ineqlin.marginals[1].round(3).item()
    ([10.0, -3.0], -1.0)
    """
    method, tolerances, maxiter = translate(method, callback, options, x0, integrality, maxiter)
    data = A_ub, A_eq, A_soc, P, c, b_ub, b_lb, b_eq, b_soc, soc_sizes, bounds, mu
    settings = method, tol, maxiter, history, devices, read_backend(backend), vertex, ranging
    return compiled.solve(with_warm_start(_read_general(*data, tolerances, *settings), warm_start))


@remembered(matrices=2)
def _read_standard(A: Any, P: Any, b: Any, c: Any, mu: Any, weights: Any, /, *given: Any) -> Call:
    rows, keywords = (Rows(None, None, "A_ub", "b_ub"), Rows(A, b, "A", "b")), Keywords(*given)
    with checking_the_order(A, b, c):
        problem = read_problem(c, *rows, NO_CONES, None, mu, weights, P, keywords.devices)
    return Call.of(STANDARD_FORM, problem, *read_options(problem, P, keywords))


@remembered(matrices=4)
def _read_general(A_ub: Any, A_eq: Any, A_soc: Any, P: Any, /, *rest: Any) -> Call:
    c, b_ub, b_lb, b_eq, b_soc, soc_sizes, bounds, mu, tolerances, *given = rest
    rows = Rows(A_ub, b_ub, "A_ub", "b_ub", b_lb), Rows(A_eq, b_eq, "A_eq", "b_eq")
    cones, keywords = Rows(A_soc, b_soc, "A_soc", "b_soc", sizes=soc_sizes), Keywords(*given)
    problem = read_problem(c, *rows, cones, bounds, mu, None, P, keywords.devices)
    if keywords.tol is None:
        keywords = keywords._replace(tol=strictest(tolerances, problem.c.dtype))
    return Call.of(GENERAL_FORM, problem, *read_options(problem, P, keywords))
