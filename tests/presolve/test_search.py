"""What presolve removes. Only HiGHS solves anything here."""

import numpy as np
import pytest
import scipy.sparse

from benchmarks.support.peers.highs import Highs
from jaxipm._presolve.search import Constants, Search

inf, nan = np.inf, np.nan


def search(A, b_ub, b_lb=-inf, lower=0, upper=inf, smoothed=False, float32=False):
    m, n = np.shape(A)
    limits = (b_ub, m), (np.negative(b_lb), m), (np.negative(lower), n), (upper, n)
    h = np.concatenate([np.full(size, limit, float) for limit, size in limits])
    A = scipy.sparse.csr_array(np.array(A, float)).tocoo()
    with np.errstate(invalid="ignore"):
        return Search(Constants(A, np.ones(m, bool), m, h, smoothed, float32))


# The data, and the rows that stay without `mu` and with it.
CASES = {
    "empty": ({"A": [[0, 0], [0, 0]], "b_ub": [1, -1]}, [1], [1]),
    "never reached": ({"A": [[1, 1]], "b_ub": 2, "upper": 1}, [], [0]),
    "forcing in turn": ({"A": [[1, 1, 0, 0], [-1, 0, 1, 1]], "b_ub": 0}, [], []),
    "one entry": ({"A": [[2, 0], [0, -1]], "b_ub": [1, -1]}, [], [1]),
    "repeated": ({"A": [[1, -1], [2, -2], [3, -3]], "b_ub": [1, 1, 3]}, [1], [0, 1, 2]),
    "repeated equality": ({"A": [[1, -1], [2, -2]], "b_ub": [1, 2], "b_lb": [1, 2]}, [1], [1]),
    "dominated": ({"A": [[1, 1, 0], [1, 2, 1]], "b_ub": 1}, [1], [0, 1]),
    "a traced limit": ({"A": [[1, 1], [1, 1]], "b_ub": [nan, 1]}, [0, 1], [0, 1]),
    "a traced bound": ({"A": [[1, 1]], "b_ub": 0, "lower": [0, nan]}, [0], [0]),
    "rounded quotient": ({"A": [[3, 0], [0, 3]], "b_ub": [1, 6], "float32": True}, [0], [0]),
}


@pytest.mark.parametrize(("data", "kept", "kept_with_mu"), CASES.values(), ids=CASES)
def test_the_rows_that_stay(data, kept, kept_with_mu):
    assert np.flatnonzero(search(**data).kept_rows).tolist() == kept
    assert np.flatnonzero(search(**data, smoothed=True).kept_rows).tolist() == kept_with_mu


def test_reductions_keep_the_status_and_the_value_of_small_degenerate_lps():
    rng, highs, statuses = np.random.default_rng(0), Highs(), set()
    for _ in range(250):
        m, n = rng.integers(1, 8), rng.integers(1, 6)
        A = rng.choice([-2, -1, 0, 0, 0, 1, 1, 1, 3], (m, n))
        c, x = rng.normal(size=n), rng.integers(0, 2, n)
        lower, upper = x - rng.choice([0, 0, 1, inf], n), x + rng.choice([0, 1, 2, inf], n)
        b_lb = A @ x - rng.choice([0, 1, inf, inf], m)
        b_ub = A @ x + rng.choice([-1, 0, 1, inf], m, p=[0.04, 0.4, 0.4, 0.16])

        found = search(A, b_ub, b_lb, lower, upper)
        rows, (new_lower, new_upper) = found.kept_rows, found.bounds
        with np.errstate(invalid="ignore"):
            new_upper = np.where(found.upper_bounds_are_implied(), inf, new_upper)
        right = highs.reference(c, A, b_lb, b_ub, lower, upper)
        reduced = highs.reference(c, A[rows], b_lb[rows], b_ub[rows], new_lower, new_upper)
        assert reduced == pytest.approx(right, abs=1e-9, nan_ok=True)
        statuses.add(right[0])
    assert statuses == {0, 2, 3}
