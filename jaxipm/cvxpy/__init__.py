"""CVXPY models: as pure JAX functions by `layer`, and in `problem.solve` by `Solver`."""

from jaxipm._extras import require

# The layers read CVXPY's internal data, whose layout and signs change between its versions.
require("cvxpy", extra="cvxpy", tested=("1.9", "1.10"))

from jaxipm.cvxpy._layer import layer  # noqa: E402
from jaxipm.cvxpy._solver import Solver  # noqa: E402

__all__ = ["Solver", "layer"]
