"""qpax, a differentiable interior-point solver in JAX. It needs independent rows."""

from typing import Any

import jax.numpy as jnp
import qpax
from jax import Array

from benchmarks.support.peers import Call
from benchmarks.support.workloads import mapped, without_redundant_row
from jaxipm._workloads import Workload


def on_workload(w: Workload) -> Call:
    def value(A: Array, b: Array, c: Array) -> Array:
        return c @ qpax.solve_qp(*_data(A, b, c, w.tall, None), solver_tol=1e-7)[0]

    return mapped(value, without_redundant_row(w))


def solution(A: Any, b: Any, c: Any, tall: bool = False, P: Any = None, **options: Any) -> Array:
    """The differentiable x of one problem of a workload."""
    return qpax.solve_qp_primal(*_data(A, b, c, tall, P), **options)


def _data(A: Any, b: Any, c: Any, tall: bool, P: Any) -> tuple[Any, ...]:
    n = len(c)
    rows = (A[:0], b[:0], A, b) if tall else (A, b, -jnp.eye(n), jnp.zeros(n))
    return jnp.zeros((n, n)) if P is None else P, c, *rows
