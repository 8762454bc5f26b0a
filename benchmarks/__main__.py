"""Run the named benchmarks one after another, each in a fresh process."""

import itertools
import os
import subprocess
import sys

ONE_CORE = (
    "speed",
    "first_call",
    "scaling",
    "gradients",
    "battery",
    "pytorch",
    "control",
    "closed_loop",
    "large",
    "cvar",
    "presolve",
    "quadratic",
    "cones",
    "cblib",
    "rows",
    "scans",
    "warm_starts",
)
ON_DEVICE = ("gpu",)
TOOLS = ("profile",)
DEFAULT = (*ONE_CORE, "cores")
VALIDATION = (
    "verdicts",
    "netlib",
    "learning",
    "hard_families",
    "transformations",
    "smoothing",
    "scenarios",
    "random_qps",
    "random_cones",
    "maros_meszaros",
    "pairs",
    "ranges",
    "vertices",
    "settings",
)
PARTS = DEFAULT + ON_DEVICE + TOOLS + VALIDATION


def main(words: list[str]) -> int:
    """Names of parts, then any options, which go to each part."""
    parts = list(itertools.takewhile(lambda word: not word.startswith("-"), words))
    parts, options = parts or list(DEFAULT), words[len(parts) :]
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"there is no benchmark {min(unknown)!r}; choose from {PARTS}")
    # OpenBLAS must pick its own kernels, or the figures would be some other processor's.
    environment = {key: value for key, value in os.environ.items() if "OPENBLAS" not in key}
    environment |= {"JAX_ENABLE_X64": "1", "OPENBLAS_NUM_THREADS": "1"}
    # Compiling is timed, and `settings` changes the method without changing its source.
    environment["JAXIPM_CACHE_DIR"] = ""
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if cores is None:
        print("This system cannot pin a process, so the one-core figures may use several.")

    failed = False
    for part in parts:
        print(f"\n## {part}\n", flush=True)
        if cores:
            os.sched_setaffinity(0, {min(cores)} if part in ONE_CORE + TOOLS else cores)
        package = "validation" if part in VALIDATION else "timings"
        command = [sys.executable, "-m", f"benchmarks.{package}.{part}", *options]
        # On a card, the peers allocate memory of their own.
        sharing = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
        device = sharing if part in ON_DEVICE else {"JAX_PLATFORMS": "cpu"}
        failed |= subprocess.run(command, env=environment | device).returncode != 0
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
