"""Check the options of a call."""

import math
import numbers
import os
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxipm._api.arrays import working_dtype
from jaxipm._api.inputs import batch_of
from jaxipm._api.memory import require_room_for_history
from jaxipm._backends.dispatch import Backend, Preference
from jaxipm._backends.task import Constants
from jaxipm._batching.placement import Devices
from jaxipm._ipm.full_step import FullStep
from jaxipm._ipm.method import Method
from jaxipm._ipm.predictor_corrector import PredictorCorrector
from jaxipm._ipm.prepared import Limits
from jaxipm._presolve.reduction import Reduction
from jaxipm._problem.data import Problem
from jaxipm._settings import settings_for

BACKEND_VARIABLE = "JAXIPM_BACKEND"
MOST_ITERATIONS = 2**31 - 1
# Made once, so that `jit` knows them by their identity.
DEFAULT_METHOD = PredictorCorrector()
BACKENDS = {preference: Backend(preference) for preference in Preference}


class Options(NamedTuple):
    """Those that shape the compiled program."""

    method: Method
    history_length: int | None
    backend: Backend
    devices: Devices | None
    vertex: bool
    P_dtype: np.dtype  # In which it came, which may be narrower than the problem's.
    ranging: bool = False
    one_start: bool = False  # Whether there is a warm start without batch axes.
    reduction: Reduction | None = None
    constants: Constants = ()


class Keywords(NamedTuple):
    """As the user gave them, but for the back end."""

    method: Any
    tol: Any
    maxiter: Any
    history: Any
    devices: Any
    backend: Backend
    vertex: Any
    ranging: Any = False


def read_options(problem: Problem, P: Any, keywords: Keywords) -> tuple[Limits, Options]:
    """`P` is as the user gave it."""
    method, tol, maxiter, history, devices, backend, vertex, ranging = keywords
    if method is None:
        method = DEFAULT_METHOD
    if not isinstance(method, Method):
        raise TypeError(
            f"method must be jaxipm.PredictorCorrector() or jaxipm.FullStep(), not {method!r}"
        )
    for name, flag in {"history": history, "vertex": vertex, "ranging": ranging}.items():
        if not isinstance(flag, bool):
            raise TypeError(f"{name} must be True or False, not {flag!r}")
    _refuse_conflicts(problem, method, "ranging=True" if ranging else "vertex=True" * vertex)
    if problem.mu is not None and isinstance(method, FullStep):
        # The paper's rule only ever shrinks μ, so it cannot come to rest at a centre.
        method = PredictorCorrector(method.direction)

    dtype = problem.c.dtype
    tol = settings_for(dtype).default_tol if tol is None else tol
    if not (isinstance(tol, numbers.Real) and 0 < float(tol) < 1):
        raise ValueError(f"tol must be a plain number between 0 and 1, not {tol!r}")
    if maxiter is None:
        maxiter = method._default_maxiter(problem.pairs + 1, float(tol))
    if isinstance(maxiter, float | np.floating) and float(maxiter).is_integer():
        maxiter = int(maxiter)
    if not isinstance(maxiter, numbers.Integral) or isinstance(maxiter, bool) or int(maxiter) < 0:
        raise ValueError(f"maxiter must be a plain whole number, at least 0, not {maxiter!r}")

    maxiter = min(int(maxiter), MOST_ITERATIONS)
    if history:
        require_room_for_history(problem, math.prod(batch_of(problem)), maxiter, devices)
    length = max(maxiter, 1) if history else None
    P_dtype = dtype if P is None else min(working_dtype(P), dtype)
    devices = _devices(devices)
    options = Options(method, length, backend, devices, vertex or ranging, P_dtype, ranging)
    limits: Any = np.asarray(tol, dtype), np.asarray(maxiter, np.int32)
    return Limits(*limits), options


def _refuse_conflicts(problem: Problem, method: Method, vertex: str) -> None:
    """`vertex` is the keyword that asks for one, if any does."""
    for name in ("mu", "P"):
        if vertex and getattr(problem, name) is not None:
            raise ValueError(f"{vertex} cannot go with {name}, whose solution need be no vertex")
    if vertex and problem.has_cones:
        raise ValueError(
            f"{vertex} cannot go with the second-order cones of A_soc, which have no vertices"
        )
    if problem.P is not None or vertex:
        refuse_full_step(method, vertex or "P")


def refuse_full_step(method: Method, keyword: str) -> None:
    if isinstance(method, FullStep):
        raise ValueError(
            f"FullStep is the paper's method for an LP from its own start, and takes no "
            f"{keyword}: leave method out"
        )


def read_backend(keyword: Any) -> Backend:
    """The keyword insists on the kernel, where the variable only asks for it."""
    name = (os.environ.get(BACKEND_VARIABLE) or None) if keyword is None else keyword
    if name not in (None, "fused", "xla"):
        source = BACKEND_VARIABLE if keyword is None else "backend"
        raise ValueError(f"{source} must be 'fused' or 'xla', not {name!r}")
    fused = Preference.FUSED if keyword is None else Preference.FUSED_ONLY
    return BACKENDS[{None: Preference.BEST, "fused": fused, "xla": Preference.XLA}[name]]


def _devices(devices: Any) -> Devices | None:
    if devices is None:
        return None
    listed = tuple(np.asarray(devices, dtype=object).flat)
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise TypeError(f"devices must be a list such as jax.devices(), not {devices!r}")
    if len(set(listed)) < len(listed):
        raise ValueError("devices names a device twice")
    return listed
