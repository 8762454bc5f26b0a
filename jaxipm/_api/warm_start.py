"""Read `warm_start`."""

import math
from typing import Any

import numpy as np

from jaxipm._api.arrays import cast, common_batch
from jaxipm._api.calls import Call
from jaxipm._api.inputs import batch_of
from jaxipm._api.memory import require_room_for_history
from jaxipm._api.options import refuse_full_step
from jaxipm._api.results import Solution
from jaxipm._problem.data import Problem, WarmStart


def with_warm_start(call: Call, earlier: Any) -> Call:
    if earlier is None:
        return call
    form, problem, limits, options = call.parts()
    start = _read(problem, earlier, form.result)
    refuse_full_step(options.method, "warm_start")
    problem = problem._replace(warm_start=start)
    if length := options.history_length:  # The start may bring batch axes of its own.
        require_room_for_history(problem, math.prod(batch_of(problem)), length, options.devices)
    return Call.of(form, problem, limits, options._replace(one_start=np.ndim(start.status) == 0))


def _read(problem: Problem, earlier: Any, kind: type) -> WarmStart:
    """`kind` is the class of this front end's results."""
    if not isinstance(earlier, kind):
        raise TypeError(
            f"warm_start must be an earlier result of the same function, a {kind.__name__}, "
            f"not a {type(earlier).__name__}"
        )
    start = _of_solution(earlier) if isinstance(earlier, Solution) else _of_result(earlier)
    old_cones, cones = (np.zeros(0) if b is None else b for b in (start.soc, problem.b_soc))
    for what, old, new in (
        ("variables", start.x, problem.c),
        ("inequalities", start.ineqlin, problem.b_ub),
        ("equalities", start.eqlin, problem.b_eq),
        ("rows of cones", old_cones, cones),
    ):
        if np.shape(old)[-1:] != new.shape[-1:]:
            raise ValueError(
                f"warm_start is of a problem with {np.shape(old)[-1]} {what}, "
                f"but this one has {new.shape[-1]}"
            )
    common_batch({"the data": batch_of(problem), "warm_start": np.shape(start.status)})
    if problem.lower is None:
        start = start._replace(lower=None, lower_residual=None)
    if problem.upper is None:
        start = start._replace(upper=None, upper_residual=None)
    values = [None if part is None else cast(part, problem.c.dtype) for part in start[1:]]
    return WarmStart._make([start.status, *values])


def _of_solution(earlier: Solution) -> WarmStart:
    x, y = earlier.x, earlier.y
    none: Any = np.zeros(0)
    return WarmStart(earlier.status, x, none, y, earlier.s, None, none, x, None, 0 * y)


def _of_result(earlier: Any) -> WarmStart:
    blocks = earlier.ineqlin, earlier.eqlin, earlier.lower, earlier.upper
    slacks = earlier.slack, earlier.lower.residual, earlier.upper.residual, earlier.con
    marginals, soc = (one.marginals for one in blocks), earlier.soc and earlier.soc.marginals
    return WarmStart._make([earlier.status, earlier.x, *marginals, *slacks, soc])
