"""Read `warm_start`."""

from typing import Any

import numpy as np

from jaxipm._api.arrays import cast, common_batch
from jaxipm._api.inputs import batch_of
from jaxipm._api.results import LinprogResult, Solution
from jaxipm._problem.data import Problem, WarmStart


def with_warm_start(problem: Problem, earlier: Any, kind: type) -> Problem:
    """`kind` is the class of this front end's results."""
    if earlier is None:
        return problem
    if not isinstance(earlier, kind):
        raise TypeError(
            f"warm_start must be an earlier result of the same function, a {kind.__name__}, "
            f"not a {type(earlier).__name__}"
        )
    parts: list[Any]
    if isinstance(earlier, Solution):
        parts = [
            earlier.x,
            np.zeros(0),
            earlier.y,
            earlier.s,
            None,
            np.zeros(0),
            earlier.x,
            None,
            0 * earlier.y,
        ]
    else:
        assert isinstance(earlier, LinprogResult)
        blocks = earlier.ineqlin, earlier.eqlin, earlier.lower, earlier.upper
        parts = [earlier.x, *(block.marginals for block in blocks), earlier.slack]
        parts += [earlier.lower.residual, earlier.upper.residual, earlier.con]

    for what, old, new in zip(
        ("variables", "inequalities", "equalities"),
        parts,
        (problem.c, problem.b_ub, problem.b_eq),
        strict=False,
    ):
        if np.shape(old)[-1:] != new.shape[-1:]:
            raise ValueError(
                f"warm_start is of a problem with {np.shape(old)[-1]} {what}, "
                f"but this one has {new.shape[-1]}"
            )
    common_batch({"the data": batch_of(problem), "warm_start": np.shape(earlier.status)})
    for index, bound in enumerate((problem.lower, problem.upper), start=3):
        if bound is None:
            parts[index] = parts[index + 3] = None
    values: list[Any] = [None if part is None else cast(part, problem.c.dtype) for part in parts]
    return problem._replace(warm_start=WarmStart(earlier.status, *values))
