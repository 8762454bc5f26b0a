import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxipm._problem import powers


@pytest.fixture(params=["f4", "f8", "f8 on a TPU"])
def values(request, monkeypatch):
    if "TPU" in request.param:
        monkeypatch.setattr(jax.lax, "platform_dependent", lambda x, tpu, default: tpu(x))
    decades = 300 if request.param == "f8" else 37
    draws = 10 ** np.random.default_rng(0).uniform(-decades, decades, 1000)
    return jnp.asarray(draws, request.param[:2])


def test_the_nearest_power_of_two(values):
    found = powers.power_of_two(values)
    assert found.dtype == values.dtype
    np.testing.assert_array_equal(found, 2 ** np.log2(np.float64(values)).round())


def test_the_mean_of_two_logarithms_gives_nearly_the_geometric_mean(values):
    logarithms, roots = powers.logarithm(values), np.sqrt(np.float64(values))
    np.testing.assert_allclose(powers.exponential(logarithms), values, rtol=1e-4)
    mean = powers.exponential((logarithms + logarithms[::-1]) / 2)
    np.testing.assert_allclose(mean, roots * roots[::-1], rtol=0.07)


def test_the_reciprocal_is_exact_for_powers_of_two_and_never_too_small(values):
    exact = powers.power_of_two(values)
    np.testing.assert_array_equal(powers.reciprocal(exact) * exact, 1)
    np.testing.assert_allclose(powers.reciprocal(values) * values, 1 + 1 / 16, atol=1 / 16 + 1e-6)
