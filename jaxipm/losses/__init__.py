"""Losses for learning the costs of an LP, a QP or a cone program.

Each takes a layer, predicted costs ĉ of shape (..., n) and targets, and returns one loss for
each problem. Further keywords go to the layer. A problem that is not solved, or whose target
is not finite, is dropped: its loss is `fill_value`, by default NaN, and its gradient is zero.
A layer's own `fill_value` is a decision, and the losses ignore it.

The layer is a `Layer`, or a CVXPY layer whose one parameter is the cost. In the formulas, cᵀx
stands for the whole objective that is minimised: with `P` it is cᵀx + ½ xᵀPx.

With `return_status=True` each returns `(loss, status)`. A problem's status is the first non-zero
one among its solves, or 5 if its target is not finite. Without it, dropped problems raise a
`RuntimeWarning`, except under `jit`, `vmap` or `scan`, where the statuses are not yet known.
"""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.typing import ArrayLike

from jaxipm._api.arrays import is_traced
from jaxipm._api.filling import filled
from jaxipm._status import Status, label
from jaxipm.losses._problem import AnyLayer, Decisions, read_array, read_layer

__all__ = ["barrier_fenchel_young", "perturbed_fenchel_young", "regret", "spo_plus"]

_NORMAL = optax.perturbations.Normal()

# An array, or with `return_status` a pair. A union would make every caller narrow the type.
_Loss = Any

_REMEDIES = {
    Status.ITERATION_LIMIT: "raise maxiter",
    Status.INFEASIBLE: "check the constraints",
    Status.UNBOUNDED: "give the variables finite bounds, such as bounds=(0, 1)",
    Status.NUMERICAL_TROUBLE: "use float64, or finite bounds if mu is set",
    Status.INVALID_INPUT: "check that the data and targets are finite, and that mu is positive",
}


def regret(
    layer: AnyLayer,
    predictions: ArrayLike,
    costs: ArrayLike,
    decisions: Decisions | None = None,
    *,
    fill_value: ArrayLike = jnp.nan,
    return_status: bool = False,
    **changes: Any,
) -> _Loss:
    """The excess cost of acting on the predictions: cᵀx(ĉ) − cᵀx*.

    With `mu`, x(ĉ) is the smoothed solution, and the loss has a gradient to train on.

    Args:
        costs: The true costs c.
        decisions: The optimum x* for `costs`, if it is known. That saves a solve.
        fill_value: The loss of a dropped problem.
        return_status: Return `(loss, status)`, and do not warn of dropped problems.

    >>> layer = jaxipm.Layer(A_eq=[[1, 1]], b_eq=[1])
    >>> jaxipm.losses.regret(layer, jnp.array([1.0, 2.0]), jnp.array([5.0, 3.0])).round(3).item()
    2.0
    """
    problem = read_layer(layer, predictions, changes)
    c, chosen = problem.costs(costs), problem.solve(problem.costs(predictions))
    best, status = problem.best(c, decisions, chosen.status)
    return _report(*problem.excess(status, c, chosen.x, origin=best), fill_value, return_status)


def spo_plus(
    layer: AnyLayer,
    predictions: ArrayLike,
    costs: ArrayLike,
    decisions: Decisions | None = None,
    *,
    fill_value: ArrayLike = jnp.nan,
    return_status: bool = False,
    **changes: Any,
) -> _Loss:
    """Elmachtoub and Grigas's convex bound on the regret: (2ĉ − c)ᵀx* − min (2ĉ − c)ᵀx.

    It ignores `mu`. The arguments are those of `regret`.

    >>> layer = jaxipm.Layer(A_eq=[[1, 1]], b_eq=[1])
    >>> jaxipm.losses.spo_plus(layer, jnp.array([1.0, 2.0]), jnp.array([5.0, 3.0])).round(3).item()
    4.0
    """
    problem = read_layer(layer, predictions, changes)
    c = problem.costs(costs)
    reflected = 2.0 * problem.costs(predictions) - c
    least = problem.optimum(reflected)
    best, status = problem.best(c, decisions, least.status)
    return _report(
        *problem.excess(status, reflected, best, least=least.fun), fill_value, return_status
    )


def barrier_fenchel_young(
    layer: AnyLayer,
    predictions: ArrayLike,
    decisions: Decisions,
    *,
    fill_value: ArrayLike = jnp.nan,
    return_status: bool = False,
    **changes: Any,
) -> _Loss:
    """The Fenchel–Young loss of the barrier Ω(x) = −μ Σ log(slack): ĉᵀx̄ − min (ĉᵀx + Ω(x)).

    It is convex, takes one smoothed solve, and has the gradient x̄ − x(ĉ). The constant Ω(x̄)
    is infinite at a vertex and is left out, so the loss can be negative. It needs `mu`. A cone's
    slack counts as √(t² − ‖u‖²).

    Args:
        decisions: The decisions x̄ to imitate.
        fill_value, return_status: As for `regret`.

    >>> layer = jaxipm.Layer(A_eq=[[1, 1]], b_eq=[1], mu=0.1)
    >>> loss = lambda c: jaxipm.losses.barrier_fenchel_young(layer, c, jnp.array([1.0, 0.0]))
    >>> jax.jit(jax.grad(loss))(jnp.array([1.0, 1.0])).round(3).tolist()
    [0.5, -0.5]
    """
    problem = read_layer(layer, predictions, changes)
    if (mu := problem.argument("mu")) is None:
        raise ValueError("barrier_fenchel_young needs mu: give it to the layer or to this call")
    c, x = problem.costs(predictions), problem.decisions(decisions)
    centre = problem.solve(c)
    mu, least = jnp.asarray(mu, centre.x.dtype)[..., None], centre.fun
    rows = *problem.row_limits(centre, mu[..., 0]), *problem.cone_limits(centre)
    for marginals, slack in (*rows, centre.lower, centre.upper):
        # An inequality that is absent, or can never be slack, has no barrier.
        barred = jnp.abs(jnp.abs(marginals) * slack - mu) < mu / 2
        least -= (jnp.where(barred, mu, 0) * jnp.log(jnp.where(barred, slack, 1))).sum(axis=-1)
    return _report(*problem.excess(centre.status, c, x, least=least), fill_value, return_status)


def perturbed_fenchel_young(
    layer: AnyLayer,
    predictions: ArrayLike,
    decisions: Decisions,
    key: Array,
    *,
    samples: int = 16,
    sigma: ArrayLike = 0.1,
    noise: Any = _NORMAL,
    fill_value: ArrayLike = jnp.nan,
    return_status: bool = False,
    **changes: Any,
) -> _Loss:
    """The Fenchel–Young loss of Berthet and others: ĉᵀx̄ − E min (ĉ + σZ)ᵀx.

    Its gradient is x̄ less the mean of the samples' solutions, which varies less than the
    score-function estimate of `optax.perturbations.make_perturbed_fun`. It ignores `mu`.

    Args:
        decisions: The decisions x̄ to imitate.
        key: A random key.
        samples: How many Z to draw for each problem. They are one more batch axis.
        sigma: The scale σ of the noise.
        noise: Z's distribution, from `optax.perturbations`.
        fill_value, return_status: As for `regret`. One unsolved sample drops its problem.

    >>> layer = jaxipm.Layer(A_eq=[[1, 1]], b_eq=[1])
    >>> loss = lambda c: jaxipm.losses.perturbed_fenchel_young(
    ...     layer, c, jnp.array([1.0, 0.0]), jax.random.key(0))
    >>> jax.jit(jax.grad(loss))(jnp.array([3.0, 1.0])).round(3).tolist()
    [1.0, -1.0]
    """
    if samples < 1:
        raise ValueError(f"samples must be at least 1, not {samples}")
    problem = read_layer(layer, predictions, changes)
    c, x = problem.costs(predictions), problem.decisions(decisions)
    predictions = read_array("the costs", predictions) * 1.0
    draws = noise.sample(key, (samples, *predictions.shape), predictions.dtype)
    least = jax.vmap(lambda z: problem.optimum(problem.costs(predictions + sigma * z)))(draws)
    first = jnp.argmax(~least.success, axis=0, keepdims=True)
    status = jnp.take_along_axis(least.status, first, axis=0)[0]
    return _report(
        *problem.excess(status, c, x, least=least.fun.mean(axis=0)), fill_value, return_status
    )


def _report(loss: Array, status: Array, fill_value: ArrayLike, return_status: bool) -> _Loss:
    """Fill the dropped problems' losses. Return the statuses, or else warn if they are known."""
    loss = filled(status == 0, loss, fill_value)
    if return_status:
        return loss, status
    # An integer has no tangent, so the status is concrete under an eager `grad` too. An array that
    # spans several processes cannot be read by one of them.
    if is_traced(status) or not status.is_fully_addressable:
        return loss
    statuses = np.asarray(status)
    codes, counts = np.unique(statuses[statuses != 0], return_counts=True)
    if codes.size:
        causes = "; ".join(
            f"{count:,} {label(code)} (status {code}): {_REMEDIES[code]}"
            for code, count in zip(codes, counts, strict=True)
        )
        warnings.warn(
            f"Dropped {counts.sum():,} of {status.size:,} problem{'s' * (status.size != 1)}, with "
            f"a gradient of zero and a loss of fill_value, which is NaN by default. {causes}. Pass "
            "return_status=True to get the statuses in place of this warning.",
            RuntimeWarning,
            stacklevel=3,
        )
    return loss
