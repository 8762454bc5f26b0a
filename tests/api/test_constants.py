"""Which data count as constants. Nothing here is solved."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm
from jaxipm._api import compiled
from jaxipm._api.constants import ARGUMENTS, constants_of

C = np.ones(3)
DATA = {"A_eq": np.ones((1, 3)), "b_eq": np.ones(1), "bounds": jnp.array([[0, 1]] * 3)}
ALL = set(ARGUMENTS)


@pytest.fixture
def varying(monkeypatch):
    """The fields that were no constants, for each call."""
    calls = []

    def record(call):
        _, problem, *_ = call.parts()
        calls.append(ALL - constants_of(problem))
        return jnp.sum(problem.c)

    monkeypatch.setattr(compiled, "solve", record)
    return calls


def plain(c):
    return jaxipm.linprog(c, **DATA)


def test_a_plain_call_has_none_even_under_grad_or_vmap_or_after_a_layer(varying):
    jaxipm.Layer(**DATA).solve(C)
    plain(C), jax.grad(plain)(C), jax.vmap(plain)(C[None])
    assert varying[1:] == [ALL] * 3


def test_a_staged_function_has_those_that_it_closes_over(varying):
    jax.eval_shape(jax.jit(plain), C)
    jax.lax.map(plain, C[None])
    assert varying == [{"c"}] * 2


def test_a_layer_has_what_it_fixes_unless_that_is_replaced_batched_or_traced(varying):
    jaxipm.Layer(**DATA).solve(C)
    jaxipm.Layer(**DATA, c=C).solve(bounds=(0, 2))
    jaxipm.Layer(**DATA | {"b_eq": np.ones((2, 1))}, c=C).solve()
    jax.grad(lambda A: jaxipm.Layer(**DATA | {"A_eq": A}, c=C).solve())(DATA["A_eq"])
    assert varying == [{"c"}, {"lower", "upper"}, {"b_eq"}, {"A_eq"}]
