"""Choose a kernel's layout."""

import os

from jaxipm._backends.fused.cpu.target import Target
from jaxipm._backends.fused.layout import REAL, Layout
from jaxipm._linalg.sparse import Sparse
from jaxipm._problem.data import Problem

# A dense matrix is swept several times in each iteration. Across the lanes that is fastest for as
# long as all the lanes' matrices fit in a core's second cache, with room for the rest.
DENSE_BYTES = 256 * 1024
# Sparse arithmetic is scalar along the rows, so lanes win until their memory matters.
SPARSE_ENTRIES = 200_000


def choose_layout(problem: Problem, batched: bool, target: Target) -> Layout:
    if os.environ.get("L"):
        return target.across_lanes if os.environ["L"] == "l" else target.along_rows
    matrices = problem.A_ub, problem.A_eq
    if isinstance(problem.A_eq, Sparse):
        entries = sum(len(A.pattern) for A in matrices if isinstance(A, Sparse))
        fits = entries + problem.c.shape[0] <= SPARSE_ENTRIES
    else:
        entries = sum(m * n for m, n in (A.shape for A in matrices))
        fits = entries * target.width * REAL.itemsize <= DENSE_BYTES
    return target.across_lanes if batched and fits else target.along_rows
