"""cuPIQP, which is PIQP on an NVIDIA card."""

import importlib
import importlib.util
from functools import partial

import jax
import jax.numpy as jnp

from benchmarks.support.peers import Call
from jaxipm._workloads import Workload


def available() -> bool:
    return jax.default_backend() == "gpu" and importlib.util.find_spec("cupiqp") is not None


def on_workload(w: Workload) -> Call:
    solver, n = importlib.import_module("cupiqp.jax").DenseSolver(), w.c.shape[-1]

    @jax.jit
    def values(A: jax.Array, b: jax.Array, c: jax.Array) -> jax.Array:
        return (solver.solve(jnp.zeros((n, n)), c, A, b, x_l=jnp.zeros(n)).x * c).sum(axis=-1)

    return partial(values, *w.converted(jnp.asarray)[:3])
