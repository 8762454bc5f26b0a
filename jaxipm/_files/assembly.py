"""From the checked declarations of a file to arrays."""

import math

import numpy as np
from scipy.sparse import csc_array, csr_array

from jaxipm._files.draft import Column, Draft, Row
from jaxipm._files.model import Model
from jaxipm._files.values import as_bound


def assemble(draft: Draft) -> Model:
    """The arrays of a checked file, without its integrality."""
    rows, columns = draft.constraints(), list(draft.columns.values())
    limits = [_limits(row) for row in rows]
    objective = Row("", "N") if draft.objective is None else draft.rows[draft.objective]
    return Model(
        name=draft.name,
        # Adding zero turns a cost of -0 into 0.
        c=np.array([column.entries.get(objective.name, 0.0) for column in columns]) + 0.0,
        A=_matrix(rows, columns),
        row_lower=np.array([lower for lower, _ in limits]),
        row_upper=np.array([upper for _, upper in limits]),
        lower=np.array([column.bounds.get("lower", 0.0) for column in columns]),
        upper=np.array([column.bounds.get("upper", math.inf) for column in columns]),
        offset=-objective.rhs if objective.rhs else 0.0,
        maximize=draft.maximize,
        row_names=tuple(row.name for row in rows),
        column_names=tuple(draft.columns),
        P=_hessian(draft),
    )


def _limits(row: Row) -> tuple[float, float]:
    """A range R puts the second limit |R| from the right-hand side."""
    if row.limits:
        return row.limits
    rhs = 0.0 if row.rhs is None else row.rhs
    if row.range is None:
        return -math.inf if row.kind == "L" else rhs, math.inf if row.kind == "G" else rhs
    # Only an equality takes its direction from the sign of R.
    if row.kind == "L" or (row.kind == "E" and row.range < 0):
        return as_bound(rhs - abs(row.range)), rhs
    return rhs, as_bound(rhs + abs(row.range))


def _matrix(rows: list[Row], columns: list[Column]) -> csr_array:
    """Written zeros are left out, so that they do not enlarge the sparsity pattern."""
    positions = {row.name: i for i, row in enumerate(rows)}
    values, indices, starts = [], [], [0]
    for column in columns:
        for name, value in column.entries.items():
            if value and name in positions:
                values.append(value)
                indices.append(positions[name])
        starts.append(len(values))
    shape = len(rows), len(columns)
    return csc_array((values, indices, starts), shape=shape, dtype=float).tocsr()


def _hessian(draft: Draft) -> csr_array | None:
    positions = {name: j for j, name in enumerate(draft.columns)}
    entries = [(v, positions[i], positions[j]) for (i, j), v in draft.hessian.items() if v]
    if not entries:
        return None
    values, rows, columns = zip(*entries, strict=True)
    return csr_array((values, (rows, columns)), shape=(len(positions), len(positions)))
