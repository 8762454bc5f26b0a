"""Whole solves and derivatives of a sparse LP whose dense columns call for the augmented system."""

import jax
import numpy as np
import scipy.optimize
import scipy.sparse

import jaxipm
from jaxipm._kkt.sparse_systems import Form, cheapest_system
from jaxipm._linalg.pattern import Pattern


def test_a_least_deviations_fit_and_its_derivative():
    rng, m, n = np.random.default_rng(0), 400, 20
    X, b, change = rng.normal(size=(m, n)), rng.normal(size=m), rng.normal(size=m)
    identity = scipy.sparse.eye_array(m)
    A = scipy.sparse.hstack([X, identity, -identity], format="coo")
    c, bounds = np.r_[np.zeros(n), np.ones(2 * m)], [(None, None)] * n + [(0, None)] * (2 * m)
    assert cheapest_system(Pattern(A.row, A.col, A.shape), None, True).form is Form.AUGMENTED

    def fit(b):
        return jaxipm.linprog(c, A_eq=A, b_eq=b, bounds=bounds).x[:n]

    found, derivative = jax.jvp(fit, (b,), (change,))
    expected = scipy.optimize.linprog(c, A_eq=A, b_eq=b, bounds=bounds).x[:n]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    # The fit passes through n of the points, and follows them.
    met = np.argsort(np.abs(X @ expected - b))[:n]
    np.testing.assert_allclose(derivative, np.linalg.solve(X[met], change[met]), atol=1e-8)
