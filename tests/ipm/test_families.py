"""Random draws of the data of `test_real_data`, in the kernel alone."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from benchmarks.support import families
from tests.ipm.test_real_data import (
    COUNT,
    UNDECIDED,
    assert_never_wrong,
    both_dtypes,
    family,
    solve,
)
from tests.problems import stacked


@both_dtypes
@pytest.mark.parametrize("name", families.FAMILIES)
def test_each_family_is_decided_rightly(name, dtype):
    result = solve(family(name).problems, dtype)
    assert_never_wrong(family(name), result, dtype)
    assert np.isin(result.status, UNDECIDED).sum() <= 1


@both_dtypes
@settings(max_examples=150)
@given(
    places=st.sets(st.sampled_from(["c", "A_ub", "b_ub", "A_eq", "b_eq", "bounds"]), min_size=1),
    decades=st.integers(12, 300),
    seed=st.integers(0, 2**32),
)
@example(places={"bounds", "c"}, decades=12, seed=227)
@example(places={"c", "A_ub", "b_ub", "A_eq", "b_eq", "bounds"}, decades=12, seed=115)
def test_tiny_numbers_act_as_the_zeros_they_replace(dtype, places, decades, seed):
    rng = np.random.default_rng(seed)

    def sparse(*shape):
        return rng.integers(-4, 5, shape) * (rng.random(shape) < 0.4)

    # The planted point stays feasible to within the tiny numbers, which is far within tol.
    x, A_ub, A_eq = np.abs(sparse(12)), sparse(6, 12), sparse(4, 12)
    # No row is empty: one with only tiny entries is a constraint like any other, in small units.
    A_ub[range(6), range(6)] = A_eq[range(4), range(6, 10)] = 1
    exact = {
        "c": sparse(12),
        "A_ub": A_ub,
        "b_ub": A_ub @ x + np.abs(sparse(6)),
        "A_eq": A_eq,
        "b_eq": A_eq @ x,
        "bounds": np.column_stack([0 * x, x + rng.integers(0, 4, 12)]),
    }
    blurred = dict(exact)
    for name in sorted(places):
        tiny = 10.0**-decades * rng.uniform(-1, 1, exact[name].shape)
        blurred[name] = np.where(exact[name] == 0, tiny, exact[name])
    result = solve(stacked([exact, blurred]), dtype)
    assert result.status[0] == 0
    if result.status[1] == 0:
        assert result.fun[1] == pytest.approx(result.fun[0], rel=1e-4, abs=1e-4)
    # If every term of the objective vanishes, the tiny ones are all that it has: a small unit.
    if np.abs(exact["c"]) @ np.abs(result.x[0]) > 1e-3:
        assert result.status[1] == 0
        assert result.nit[1] <= 1.5 * result.nit[0] + 3


def test_large_coefficients_of_a_fit_are_not_taken_for_rounding():
    """The multipliers dwarf the costs and x dwarfs the constants, but the value has digits."""
    batch, members = families.draw("polynomial", 355, (2027, 0)), slice(-COUNT, None)
    result = solve({name: part[members] for name, part in batch.problems.items()}, "f4")
    assert result.status[-1] == 0
    assert result.fun[-1] == pytest.approx(batch.rounded_value[-1], abs=1e-3)
