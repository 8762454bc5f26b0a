"""Losses for learning the costs of an LP.

Each takes a `Layer`, predicted costs ĉ of shape (..., n) and targets, and returns one loss for
each problem. Further keywords go to the layer. A problem that is not solved, or whose target
is not finite, is dropped: it has a loss and a gradient of zero.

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
from jaxipm._layer import Layer
from jaxipm._status import Status, label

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
    layer: Layer,
    predictions: ArrayLike,
    costs: ArrayLike,
    decisions: ArrayLike | None = None,
    *,
    return_status: bool = False,
    **changes: Any,
) -> _Loss:
    """The excess cost of acting on the predictions: cᵀx(ĉ) − cᵀx*.

    With `mu`, x(ĉ) is the smoothed solution, and the loss has a gradient to train on.

    Args:
        costs: The true costs c.
        decisions: The optimum x* for `costs`, if it is known. That saves a solve.
        return_status: Return `(loss, status)`, and do not warn of dropped problems.

    >>> layer = jaxipm.Layer(A_eq=[[1, 1]], b_eq=[1])
    >>> jaxipm.losses.regret(layer, jnp.array([1.0, 2.0]), jnp.array([5.0, 3.0])).round(3).item()
    2.0
    """
    chosen = layer.solve(predictions, **changes)
    best, status = _best(layer, costs, decisions, chosen.status, changes)
    return _report(*_excess(status, costs, chosen.x - best, 0), return_status)


def spo_plus(
    layer: Layer,
    predictions: ArrayLike,
    costs: ArrayLike,
    decisions: ArrayLike | None = None,
    *,
    return_status: bool = False,
    **changes: Any,
) -> _Loss:
    """Elmachtoub and Grigas's convex bound on the regret: (2ĉ − c)ᵀx* − min (2ĉ − c)ᵀx.

    It ignores `mu`. The arguments are those of `regret`.

    >>> layer = jaxipm.Layer(A_eq=[[1, 1]], b_eq=[1])
    >>> jaxipm.losses.spo_plus(layer, jnp.array([1.0, 2.0]), jnp.array([5.0, 3.0])).round(3).item()
    4.0
    """
    reflected = 2 * jnp.asarray(predictions) - jnp.asarray(costs)
    least = layer.solve(reflected, **changes | {"mu": None})
    best, status = _best(layer, costs, decisions, least.status, changes)
    return _report(*_excess(status, reflected, best, least.fun), return_status)


def barrier_fenchel_young(
    layer: Layer,
    predictions: ArrayLike,
    decisions: ArrayLike,
    *,
    return_status: bool = False,
    **changes: Any,
) -> _Loss:
    """The Fenchel–Young loss of the barrier Ω(x) = −μ Σ log(slack): ĉᵀx̄ − min (ĉᵀx + Ω(x)).

    It is convex, takes one smoothed solve, and has the gradient x̄ − x(ĉ). The constant Ω(x̄)
    is infinite at a vertex and is left out, so the loss can be negative. It needs `mu`.

    Args:
        decisions: The decisions x̄ to imitate.
        return_status: As for `regret`.

    >>> layer = jaxipm.Layer(A_eq=[[1, 1]], b_eq=[1], mu=0.1)
    >>> loss = lambda c: jaxipm.losses.barrier_fenchel_young(layer, c, jnp.array([1.0, 0.0]))
    >>> jax.grad(loss)(jnp.array([1.0, 1.0])).round(3).tolist()
    [0.5, -0.5]
    """
    mu = (layer._fixed | changes).get("mu")
    if mu is None:
        raise ValueError("barrier_fenchel_young needs mu: give it to the layer or to this call")
    centre = layer.solve(predictions, **changes)
    mu, least = jnp.asarray(mu, centre.x.dtype)[..., None], centre.fun
    for marginals, slack in (centre.ineqlin, centre.lower, centre.upper):
        # An inequality that is absent, or can never be slack, has no barrier.
        barred = jnp.abs(jnp.abs(marginals) * slack - mu) < mu / 2
        least -= (jnp.where(barred, mu, 0) * jnp.log(jnp.where(barred, slack, 1))).sum(axis=-1)
    return _report(*_excess(centre.status, predictions, decisions, least), return_status)


def perturbed_fenchel_young(
    layer: Layer,
    predictions: ArrayLike,
    decisions: ArrayLike,
    key: Array,
    *,
    samples: int = 16,
    sigma: ArrayLike = 0.1,
    noise: Any = _NORMAL,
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
        return_status: As for `regret`. One unsolved sample drops its problem.

    >>> layer = jaxipm.Layer(A_eq=[[1, 1]], b_eq=[1])
    >>> loss = lambda c: jaxipm.losses.perturbed_fenchel_young(
    ...     layer, c, jnp.array([1.0, 0.0]), jax.random.key(0))
    >>> jax.grad(loss)(jnp.array([3.0, 1.0])).round(3).tolist()
    [1.0, -1.0]
    """
    if samples < 1:
        raise ValueError(f"samples must be at least 1, not {samples}")
    predictions = jnp.asarray(predictions) * 1.0
    draws = noise.sample(key, (samples, *predictions.shape), predictions.dtype)
    least = jax.vmap(lambda z: layer.solve(predictions + sigma * z, **changes | {"mu": None}))(
        draws
    )
    first = jnp.argmax(~least.success, axis=0, keepdims=True)
    status = jnp.take_along_axis(least.status, first, axis=0)[0]
    return _report(*_excess(status, predictions, decisions, least.fun.mean(axis=0)), return_status)


def _best(
    layer: Layer, costs: ArrayLike, known: ArrayLike | None, status: Array, changes: dict[str, Any]
) -> tuple[Array, Array]:
    """The optimum, and the first non-zero of `status` and its own."""
    if known is not None:
        return jnp.asarray(known), status
    result = layer.solve(costs, **changes | {"mu": None})
    return result.x, jnp.where(status != 0, status, result.status)


def _excess(status: Array, c: ArrayLike, x: ArrayLike, least: ArrayLike) -> tuple[Array, Array]:
    """cᵀx − least, or zero for a dropped problem, and the status that says which."""
    c, x = jnp.asarray(c), jnp.asarray(x)
    if c.shape[-1:] != x.shape[-1:]:
        raise ValueError(
            f"the targets must match the costs, but the shapes are {x.shape}, {c.shape}"
        )
    invalid = (status == 0) & ~jnp.isfinite(c + x).all(axis=-1)
    status = jnp.where(invalid, Status.INVALID_INPUT.value, status)
    counts = status == 0
    # Both factors are masked, as each is the other's gradient.
    c, x = (jnp.where(counts[..., None], factor, 0) for factor in (c, x))
    return (c * x).sum(axis=-1) - jnp.where(counts, least, 0), status


def _report(loss: Array, status: Array, return_status: bool) -> _Loss:
    """Hand the statuses to the caller, or else warn of the dropped problems if they are known."""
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
            f"a loss and a gradient of zero. {causes}. Pass return_status=True to get the "
            "statuses in place of this warning.",
            RuntimeWarning,
            stacklevel=3,
        )
    return loss
