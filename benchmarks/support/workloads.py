"""The batches that only the benchmarks and the tests solve, beside those of `jaxipm bench`."""

from functools import partial

import numpy as np
import scipy.sparse

from jaxipm._workloads import QP, Workload, tall


def safety(m: int, n: int, batch: int, seed: int = 0) -> Workload:
    """The nearest control to the wish −c that meets the inequalities."""
    return tall(m, n, batch, seed)._replace(P=1.0)


def assignment(side: int, batch: int, seed: int = 0) -> Workload:
    identity, ones = np.eye(side), np.ones(side)
    A = scipy.sparse.csr_array(np.vstack([np.kron(identity, ones), np.kron(ones, identity)]))
    costs = np.random.default_rng(seed).uniform(0.1, 2, size=(batch, side * side))
    return Workload(A, np.ones(2 * side), costs)


QUADRATIC_WORKLOADS = {"qp": QP, "safety": partial(safety, 20, 4, batch=4096)}
