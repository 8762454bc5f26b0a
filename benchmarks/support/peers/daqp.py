"""DAQP, a dual active-set solver of dense problems."""

from functools import partial
from typing import Any

import daqp
import numpy as np

from benchmarks.support.peers import Call
from jaxipm._workloads import Workload

INEQUALITY, EQUALITY = 0, 5


def on_workload(w: Workload) -> Call:
    """Each problem is solved afresh."""
    count, n = w.c.shape
    rows = [_rows(w, w.A, w.b)] * count if w.shared else list(map(partial(_rows, w), w.A, w.b))
    hessians = w.P if np.ndim(w.P) else [None if w.P is None else w.P * np.eye(n)] * count
    problems = [(P, c, *own) for P, c, own in zip(hessians, w.c, rows, strict=True)]
    return lambda: [daqp.solve(*problem)[1] for problem in problems]


def in_one_workspace(w: Workload) -> Call:
    """Where only an LP's costs change, one workspace keeps the equalities eliminated."""
    if not w.shared:
        return on_workload(w)
    model, n = daqp.Model(), w.c.shape[-1]
    # By default a workspace keeps the equalities, which is slower and gives some wrong answers.
    model.settings = {"eq_reduction": daqp.EQ_REDUCTION_ON}
    # In DAQP 0.11, `setup` raises an error on H=None.
    model.setup(np.zeros((n, n)), w.c[0].copy(), *_rows(w, w.A, w.b))

    def value(c: np.ndarray) -> float:
        model.update(f=c)
        return model.solve()[1]

    return lambda: list(map(value, w.c))


def _rows(w: Workload, A: Any, b: np.ndarray) -> tuple[np.ndarray, ...]:
    """A, the upper and lower limits, and their kinds. Leading limits without a row bound x."""
    A = np.ascontiguousarray(A.toarray() if w.shared else A)
    m, n = A.shape
    if w.tall:
        return A, b, np.full(m, -np.inf), np.full(m, INEQUALITY, np.intc)
    kinds = np.repeat([INEQUALITY, EQUALITY], [n, m]).astype(np.intc)
    return A, np.append(np.full(n, np.inf), b), np.append(np.zeros(n), b), kinds
