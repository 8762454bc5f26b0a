"""Batches with second-order cones, as `linprog`'s arguments."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from benchmarks.support.peers.conic_form import ConicForm, conic_form

Arguments = dict[str, Any]


class Market(NamedTuple):
    covariance: np.ndarray
    features: np.ndarray
    returns: np.ndarray


def market(
    days: int, assets: int = 50, features: int = 5, degree: int = 4, seed: int = 0
) -> Market:
    """The factor model of Elmachtoub and Grigas, with PyEPO's constants at noise level 1."""
    rng = np.random.default_rng(seed)
    exposures = rng.integers(0, 2, (features, assets))
    loadings = rng.uniform(-2.5e-3, 2.5e-3, (features, assets))
    x = rng.normal(size=(days, features))
    expected = (0.05 * x @ exposures / features**0.5 + 0.1 ** (1 / degree)) ** degree
    noise = rng.normal(size=(days, features)) @ loadings + 0.01 * rng.normal(size=(days, assets))
    return Market(loadings.T @ loadings + 1e-4 * np.eye(assets), x, expected + noise)


def under_risk_limit(covariance: np.ndarray) -> Arguments:
    """Weights that add up to 1, with a variance of at most 2.25 times the mean covariance."""
    n = len(covariance)
    return {
        "A_eq": np.ones((1, n)),
        "b_eq": np.ones(1),
        "A_soc": np.vstack([np.zeros(n), np.linalg.cholesky(covariance).T]),
        "b_soc": np.r_[np.sqrt(2.25 * covariance.mean()), np.zeros(n)],
        "soc_sizes": (n + 1,),
    }


def portfolio(batch: int = 256, seed: int = 0) -> Arguments:
    covariance, _, returns = market(batch, seed=seed)
    return {"c": -returns} | under_risk_limit(covariance)


def robust(batch: int = 1024, seed: int = 0, n: int = 10, rows: int = 20) -> Arguments:
    """aᵢᵀx + ‖Eᵢx‖ ≤ bᵢ in free variables, with three rows in each Eᵢ."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(batch, rows, 4, n)) * np.array([1, 0.1, 0.1, 0.1])[:, None]
    b = rng.uniform(0.5, 1.5, (batch, rows, 1)) * [1, 0, 0, 0]
    return {
        "c": -np.vecmat(rng.uniform(size=(batch, rows)), A[:, :, 0]),
        "A_soc": A.reshape(batch, -1, n),
        "b_soc": b.reshape(batch, -1),
        "soc_sizes": (4,) * rows,
        "bounds": (None, None),
    }


CONE_WORKLOADS = {"portfolio": portfolio, "robust": robust}


def on_device(given: Arguments) -> Arguments:
    return given | {name: jnp.asarray(a) for name, a in given.items() if np.ndim(a) > 1}


def conic_forms(given: Arguments, count: int) -> list[ConicForm]:
    """Of the first problems. If only the costs differ, they share one matrix."""
    n, sizes = given["c"].shape[-1], given["soc_sizes"]
    bounds = np.tile([-np.inf if "bounds" in given else 0, np.inf], (n, 1))
    none = np.zeros((0, n)), np.zeros(0)
    linear = *none, given.get("A_eq", none[0]), given.get("b_eq", none[1]), bounds
    if given["A_soc"].ndim == 2:
        form = conic_form(given["c"][0], *linear, given["A_soc"], given["b_soc"], sizes)
        return [form._replace(q=c) for c in given["c"][:count]]
    each = zip(given["c"][:count], given["A_soc"], given["b_soc"], strict=False)
    return [conic_form(c, *linear, A, b, sizes) for c, A, b in each]
