"""A batched, differentiable solver of linear, quadratic and cone programs in JAX."""

import lazy_loader

from jaxipm import _imported  # noqa: F401 - it notes the time.

__version__ = "0.1.0"

# The names in `__init__.pyi` are imported on first use, so that `jaxipm --help` need not load JAX.
__getattr__, _, _names = lazy_loader.attach_stub(__name__, __file__)
# These three need extras, without which `import *` and `help` must still work.
__all__ = [name for name in _names if name not in ("cvxpy", "plot", "torch")]


def __dir__() -> list[str]:
    return __all__
