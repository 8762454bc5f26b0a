"""The right verdict on a cone program whose data are near 1, by Clarabel.

A solver's own verdict will not do. A program can be infeasible or unbounded without a certificate,
or have an optimum that is not attained. Within a box none of that happens, so the box is grown.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from benchmarks.support.peers import clarabel
from benchmarks.support.peers.conic_form import ConicForm, conic_form

RADII = 1e2, 1e3, 1e4
# A solution or a multiplier beyond this may only be on its way to infinity.
MODERATE = 300


class Verdict(NamedTuple):
    status: int
    value: float = np.nan
    allowance: float = 0  # The value's uncertainty.
    ill_posed: bool = False  # Whether it lacks a solution or a certificate of moderate size.


def verdict(P: Any = None, **problem: Any) -> Verdict:
    form = conic_form(**problem)
    solution = clarabel.set_up(form, P, 1e-10).solve()
    if clarabel.status_of(solution) == 0 and np.abs([*solution.x, *solution.z]).max() < MODERATE:
        return Verdict(0, solution.obj_val)

    near, far = (_least_violation(_boxed(form, radius)) for radius in (RADII[0], RADII[-1]))
    # Clarabel loses digits in a large box. A point in the small one is a point all the same.
    if min(near, far) > 1e-7:
        return Verdict(2, ill_posed=far < near / 2)
    first, second, last = (_value(_boxed(form, radius), P) for radius in RADII)
    if last > second + 1:  # A larger box cannot raise the value, so Clarabel has broken down in it.
        first, second, last = _value(_boxed(form, RADII[0] / 10), P), first, second
    early, late = first - second, second - last
    if late > 1e-2 and late > early:
        if "Solved" in str(solution.status) and np.abs(solution.x).max() < 10 * RADII[-1]:
            # The optimum lies just outside the largest box.
            return Verdict(0, solution.obj_val, ill_posed=True)
        return Verdict(3, ill_posed=late < 8 * early)
    solution = clarabel.set_up(_boxed(form, RADII[0]), P, 1e-10).solve()
    if (
        clarabel.status_of(solution) == 0
        and abs(first - last) < 1e-7
        and _has_multipliers(solution)
    ):
        return Verdict(0, first)
    return Verdict(0, last, abs(early) + abs(late) + 1e-4, ill_posed=True)


def _has_multipliers(solution: Any) -> bool:
    return np.abs(solution.z).max() < MODERATE


def _boxed(form: ConicForm, radius: float) -> ConicForm:
    (q, A, b, equalities, sizes), identity = form, scipy.sparse.eye_array(len(form.q))
    A = scipy.sparse.vstack([A[:equalities], identity, -identity, A[equalities:]], format="csr")
    return ConicForm(q, A, np.insert(b, equalities, np.full(2 * len(q), radius)), equalities, sizes)


def _least_violation(form: ConicForm) -> float:
    """The least t by which every row and every cone must be relaxed."""
    q, A, b, equalities, sizes = form
    heads = np.concatenate([np.arange(size) == 0 for size in sizes])
    relaxed = np.concatenate([np.ones(2 * equalities + form.inequalities), heads])
    A = scipy.sparse.hstack([scipy.sparse.vstack([-A[:equalities], A]), -relaxed[:, None]])
    return _value(ConicForm(np.r_[0 * q, 1], A, np.r_[-b[:equalities], b], 0, sizes), None)


def _value(form: ConicForm, P: Any) -> float:
    solution = clarabel.set_up(form, P, 1e-10).solve()
    return np.inf if clarabel.status_of(solution) == 2 else solution.obj_val
