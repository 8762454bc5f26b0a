"""JAX functions, such as a `Layer` or a loss, as differentiable functions of PyTorch tensors."""

import os

from jaxipm._extras import require

require("torch", extra="torch")
# Otherwise JAX takes 75% of each card's memory from PyTorch. It reads this when it first computes.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

from jaxipm.torch._wrap import wrap  # noqa: E402

__all__ = ["wrap"]
