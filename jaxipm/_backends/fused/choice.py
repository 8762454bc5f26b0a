"""Choose a kernel's layout.

A batch lies across the lanes, unless that would not fit the cache or its matrices are narrow. A
single problem lies along the rows.
"""

from dataclasses import replace

from jaxipm._backends.fused.cpu.target import Target
from jaxipm._backends.fused.layout import REAL, Layout
from jaxipm._backends.fused.routines.panels import is_narrow
from jaxipm._backends.task import Fast, Pivots, Task
from jaxipm._ipm.head_start import SINGLE
from jaxipm._kkt.choice import plan_for
from jaxipm._problem.data import Problem

# A dense matrix is swept six times in each iteration. Across the lanes that is fastest for as
# long as all the lanes' matrices take at most a quarter of a core's second cache. In float32 they
# may take half, since a row of that size would leave much of its last register empty.
DENSE_BYTES = 128 * 1024
# Sparse arithmetic is scalar along the rows, so lanes win until their memory matters.
SPARSE_ENTRIES = 200_000
# A factor this large is mostly dense blocks, which fill the registers in either layout.
FACTOR_ENTRIES = 500_000
# Across the lanes a basis is in product form, which each pivot sweeps twice. Along the rows a
# sparse one has an LU factor.
BASIS_BYTES, SPARSE_BASIS_BYTES = 256 * 1024, 128 * 1024
# A sparse QP's pivots sweep its etas. Across the lanes, longer ones than this leave the cache.
ETA_BYTES = 8 * 1024


def choose_layout(problem: Problem, batched: bool, target: Target, task: Task) -> Layout:
    pivots, real = isinstance(task, Pivots), SINGLE if isinstance(task, Fast) else REAL
    if not batched:
        return replace(target.layout(across=False, real=real), alone=True)
    plan = plan_for(problem, REAL)
    m, n = plan.shape
    if pivots and problem.P is None:
        most = SPARSE_BASIS_BYTES if plan.sparse else BASIS_BYTES
        across = min(m, n) * (m + n) * target.width * REAL.itemsize <= most
    elif pivots and plan.sparse:
        across = (m + n) * target.width * REAL.itemsize <= ETA_BYTES
    elif system := plan.sparse:
        across = system.entries + n <= SPARSE_ENTRIES and system.structure.entries <= FACTOR_ENTRIES
    else:
        m += plan.quadratic * n  # P is swept as A is.
        # A narrow matrix fills every register along its long side, and its factor costs little.
        across = m * n * target.width * real.itemsize <= DENSE_BYTES and not is_narrow(m, n)
    return target.layout(across, real)
