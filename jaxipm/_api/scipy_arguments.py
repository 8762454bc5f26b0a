"""Answer the arguments of `scipy.optimize.linprog` that mean nothing or something else here."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxipm._settings import settings_for

METHODS = {"highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex"}
# SciPy's "tol" covers all three, as ours does.
TOLERANCES = (
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
)


def translate(
    method: Any, callback: Any, options: Any, x0: Any, integrality: Any, maxiter: Any
) -> tuple[Any, tuple[Any, ...], Any]:
    """Returns `method`, any tolerances and `maxiter`. Refuses what would change the answer if
    ignored."""
    if options is x0 is callback is integrality is None and not isinstance(method, str):
        return method, (), maxiter
    if integrality is not None and np.any(integrality):
        raise ValueError(
            "integrality asks for integer variables, and jaxipm solves continuous LPs only. "
            "Leave it out for the relaxation, or use scipy.optimize.milp"
        )
    if callback is not None:
        raise ValueError("callback cannot run inside a compiled solve; pass history=True instead")
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict, not {options!r}")

    options = {name: value for name, value in (options or {}).items() if value is not None}
    common = options.pop("tol", None)
    tolerances = tuple(options.pop(name, common) for name in TOLERANCES)
    limit = options.pop("maxiter", None)
    ignored = [f"options[{name!r}]" for name, value in options.items() if name != "disp" or value]
    if x0 is not None:
        ignored.append("x0")
    if isinstance(method, str):
        if method.lower() not in METHODS:
            raise ValueError(
                f"method must be jaxipm.PredictorCorrector() or jaxipm.FullStep(), not {method!r}"
            )
        ignored.append(f"method={method!r}")
        method = None
    if ignored:
        message = f"jaxipm uses its own interior-point method, and ignores {', '.join(ignored)}"
        warnings.warn(message, stacklevel=3)
    return method, tolerances, limit if maxiter is None else maxiter


def strictest(tolerances: tuple[Any, ...], dtype: np.dtype) -> Any:
    """One tolerance serves for all three here, so a loose one must not loosen the others."""
    default = settings_for(dtype).default_tol
    return min((default if tol is None else tol for tol in tolerances), default=default)
