"""Import what only an optional extra installs."""

import importlib
from types import ModuleType


def require(module: str, extra: str, tested: tuple[str, ...] = ()) -> ModuleType:
    """Import `module`, or raise an ImportError that names the extra which provides it.

    If `tested` lists minor versions, any other is refused.
    """
    install = f'in a checkout of jaxipm, run pip install ".[{extra}]"'
    try:
        imported = importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this feature needs {module}, which could not be imported ({error}). It comes with "
            f'the "{extra}" extra: {install}',
            name=module,
        ) from error
    if tested and ".".join(imported.__version__.split(".")[:2]) not in tested:
        raise ImportError(
            f"jaxipm is tested with {module} {' and '.join(tested)}, and might give wrong answers "
            f"with {imported.__version__}. To get a tested version, {install}",
            name=module,
        )
    return imported
