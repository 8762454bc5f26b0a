import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm
from jaxipm import directions as d

V = np.geomspace(0.05, 20, 41)


def exponent(a):
    return (lambda t: t**a), (lambda t: a * t ** (a - 1))


@pytest.mark.parametrize(
    ("direction", "phi"),
    [
        *((d.power(q), exponent((q + 1) / q)) for q in (1, 2, 3, 4, 7.3, 8)),
        *((d.half_power(q), exponent((q + 1) / 2)) for q in (1.5, 3, 2.2)),
        (d.classical(), exponent(1)),
        (d.darvay(), exponent(0.5)),
        (d.square(), exponent(2)),
        (d.from_phi(jnp.log), (np.log, lambda t: 1 / t)),
        (d.from_phi(lambda t: t + t**3), (lambda t: t + t**3, lambda t: 1 + 3 * t**2)),
    ],
)
def test_p_v_is_equation_4_11(direction, phi):
    value, slope = phi
    expected = (value(1.0) - value(V**2)) / (V * slope(V**2))
    np.testing.assert_allclose(direction(V), expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("q", [1, 2, 2.7])
def test_peng(q):
    np.testing.assert_allclose(d.peng(q)(V), V**-q - V, rtol=1e-12, atol=1e-14)


def test_equal_directions_share_a_compiled_program(compilations):
    def compiles(direction):
        compilations.clear()
        method = jaxipm.PredictorCorrector(direction)
        jaxipm.solve(np.ones((1, 2)), np.ones(1), np.arange(2.0), method=method)
        return bool(compilations)

    assert [compiles(d.power(q)) for q in (5, 5.0, 6)] == [True, False, True]
    assert [compiles(d.from_phi(jnp.cbrt)) for _ in range(2)] == [True, False]


@pytest.mark.parametrize(("make", "q"), [(d.power, 0.5), (d.half_power, 1), (d.peng, np.nan)])
def test_a_bad_q_is_named(make, q):
    with pytest.raises(ValueError, match="q must be"):
        make(q)
