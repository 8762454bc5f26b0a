"""Which data are constants, so that the compiled program may depend on their values.

A constant is concrete and has no batch axes. It must also be unable to change behind a compiled
program's back, since a plain call with new values compiles nothing. So it is either fixed by a
layer, or met while JAX stages a function, as under `jit` or `scan`, which bakes it in anyway.
"""

import contextlib
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

import jax

from jaxipm._api.arrays import is_traced
from jaxipm._backends.hooks import is_top_level
from jaxipm._linalg.dense import Dense
from jaxipm._problem.data import Problem

# For each field of a `Problem` that can be a constant, the argument of `linprog` that gives it.
ARGUMENTS = {name: name for name in ("c", "A_ub", "b_ub", "b_lb", "A_eq", "b_eq", "P")}
ARGUMENTS |= {"lower": "bounds", "upper": "bounds"}

_varying: ContextVar[frozenset[str] | None] = ContextVar("varying", default=None)
_nothing = jax.jit(lambda: 0)


def constants_of(problem: Problem) -> frozenset[str]:
    """The names of the fields that are constants. A field that is None is among them."""
    varying = frozenset() if is_staging() else _varying.get()
    if varying is None:
        return frozenset()
    fixed = (field for field, argument in ARGUMENTS.items() if argument not in varying)
    return frozenset(field for field in fixed if _is_concrete_and_shared(getattr(problem, field)))


@contextlib.contextmanager
def fixing_all_but(varying: Iterable[str]) -> Iterator[None]:
    """A layer calls `linprog` in this block, and names the arguments that come from its caller."""
    token = _varying.set(frozenset(varying))
    try:
        yield
    finally:
        _varying.reset(token)


@contextlib.contextmanager
def keeping_concrete() -> Iterator[None]:
    """While JAX stages, even a slice or a cast of a concrete JAX array would be a tracer."""
    with jax.ensure_compile_time_eval() if is_staging() else contextlib.nullcontext():
        yield


def is_staging() -> bool:
    """Eager `grad` and `vmap` trace only what depends on their arguments."""
    return not is_top_level() and is_traced(_nothing())


def is_plain_call() -> bool:
    """Then nothing is traced, and nothing is a constant."""
    return _varying.get() is None and is_top_level()


def _is_concrete_and_shared(field: Any) -> bool:
    own_axes = 2 if isinstance(field, Dense) else 1
    return not is_traced(field) and all(
        leaf.ndim == own_axes and getattr(leaf, "is_fully_addressable", True)
        for leaf in jax.tree.leaves(field)
    )
