"""MPAX, a first-order solver in JAX."""

import jax.numpy as jnp
import mpax
from jax import Array

from benchmarks.support.peers import Call
from benchmarks.support.workloads import mapped
from jaxipm._workloads import Workload


def on_workload(w: Workload) -> Call:
    solver = mpax.r2HPDHG(eps_abs=1e-8, eps_rel=1e-8, iteration_limit=50_000)

    def value(A: Array, b: Array, c: Array) -> Array:
        rows = (A[:0], b[:0], -A, -b) if w.tall else (A, b, A[:0], b[:0])
        infinite = jnp.full_like(c, jnp.inf)
        lower = -infinite if w.tall else jnp.zeros_like(c)
        lp = mpax.create_lp(c, *rows, lower, infinite, use_sparse_matrix=False)
        return c @ solver.optimize(lp).primal_solution

    return mapped(value, w)
