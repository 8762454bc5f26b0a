"""Settings and fixtures for the tests and the doctests."""

import gc
import importlib.util
import os
from pathlib import Path

# These must precede the imports. BLAS threads stall beside several CPU devices or test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Otherwise each worker, and each process that it starts, would claim 75% of a GPU's memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
os.environ.setdefault("MPLBACKEND", "Agg")

import jax
import jax.numpy as jnp
import pytest

import jaxipm

pytest_plugins = ["pytester", "tests.optional"]

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)

# Tracing and compiling make millions of small objects. At Python's own threshold, looking for
# cycles among them takes a tenth of the time.
gc.set_threshold(200_000)

if importlib.util.find_spec("hypothesis"):
    from hypothesis import settings

    settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
    settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(jax=jax, jnp=jnp, jaxipm=jaxipm)


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Kernels are kept in a folder of this run's, which its workers and their processes share."""
    own = tmp_path_factory.getbasetemp()
    run = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    os.environ["JAXIPM_CACHE_DIR"] = str(run / "kernels")


@pytest.fixture(scope="session")
def shared():
    """The folder of public test files, which lies beside the checkout."""
    folder = Path(__file__).resolve().parent.parent / "shared"
    if not (folder / "netlib").is_dir():
        reason = "the public test files are not in ../shared"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


def pytest_configure(config):
    # Otherwise a gap in the compiler would pass unseen, with the XLA program's answers.
    config.addinivalue_line("filterwarnings", "error:jaxipm falls back")
