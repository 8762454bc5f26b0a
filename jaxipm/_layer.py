"""An LP, a QP or a cone program as a layer of a model."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxipm._api.constants import fixing_all_but
from jaxipm._api.filling import filled
from jaxipm._api.results import LinprogResult
from jaxipm._api.solvers import linprog

DATA = ("c", "A_ub", "b_ub", "b_lb", "A_eq", "b_eq", "A_soc", "b_soc", "soc_sizes", "bounds", "P")
OPTIONS = ("mu", "warm_start", "vertex", "method", "tol", "maxiter", "devices", "backend")


@jax.tree_util.register_static
class Layer:
    """Fix some of `linprog`'s arguments once, and map the others to decisions.

    A layer is a pytree without leaves. So it passes through `jit` and sits in any model, and
    no optimiser can change its constraints. Give whatever is learnt in the call.

    Args:
        fill_value: The decision of a problem that is not solved: a number, or an array that
            broadcasts to the decisions' shape. The losses have a `fill_value` of their own.
        **fixed: Any of `c`, `A_ub`, `b_ub`, `b_lb`, `A_eq`, `b_eq`, `A_soc`, `b_soc`,
            `soc_sizes`, `bounds`, `P`, `mu`, `warm_start`, `vertex`, `method`, `tol`, `maxiter`,
            `devices` and `backend`. Gradients in the costs are zero without `mu`, `P` or cones.

    >>> choose = jaxipm.Layer(A_eq=[[1, 1, 1]], b_eq=[1], mu=0.01)
    >>> print(choose(jnp.array([1.0, 1.05, 2.0])).round(3))
    [0.829 0.161 0.01 ]
    """

    def __init__(self, *, fill_value: Any = jnp.nan, **fixed: Any) -> None:
        if unknown := fixed.keys() - {*DATA, *OPTIONS}:
            known = ", ".join((*DATA, *OPTIONS, "fill_value"))
            raise TypeError(f"Layer has no argument {min(unknown)!r}; it takes {known}")
        self._fixed, self._fill_value = fixed, fill_value

    def __call__(self, c: Any = None, *, fill_value: Any = None, **changes: Any) -> Array:
        """The decisions x. An unsolved problem's are `fill_value`, and its gradient is zero."""
        result = self.solve(c, **changes)
        fill_value = self._fill_value if fill_value is None else fill_value
        return filled(result.success, result.x, fill_value)

    def solve(self, c: Any = None, **changes: Any) -> LinprogResult:
        """The whole result, with nothing filled. Arguments given here replace the fixed ones."""
        changes |= {} if c is None else {"c": c}
        arguments = self._fixed | changes
        if arguments.get("c") is None:
            raise TypeError("the costs c are missing: give them to the layer or to this call")
        with fixing_all_but(changes):
            return linprog(**arguments)

    def __repr__(self) -> str:
        return f"Layer(fixing {', '.join(self._fixed) or 'nothing'})"
