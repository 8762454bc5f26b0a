"""The cores and the memory that a solve may use."""

import functools
import os
from pathlib import Path

import jax

CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_memory(needed: float, what: str, advice: str) -> None:
    """Refuse a solve that cannot fit, before anything is allocated."""
    if needed > (available := _available()):
        raise MemoryError(
            f"{what} needs about {needed / 2**30:,.1f} GiB of memory, and there are "
            f"{available / 2**30:,.1f} GiB. {advice}, or split the batch"
        )


@functools.cache
def _available() -> float:
    """The memory of all devices, or of all hosts where the devices are CPUs."""
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit * jax.device_count()
    if not hasattr(os, "sysconf"):
        return float("inf")
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if CONTAINER_LIMIT.exists() and (text := CONTAINER_LIMIT.read_text().strip()).isdigit():
        memory = min(memory, int(text))
    return memory * jax.process_count()
