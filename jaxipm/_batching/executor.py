"""The one place where a task on one problem becomes one on batches and devices."""

from dataclasses import dataclass
from typing import Any

from jaxipm._backends.dispatch import Backend, run
from jaxipm._backends.task import Task
from jaxipm._batching.axes import absorb_vmap
from jaxipm._batching.placement import Devices, on_devices


@dataclass(frozen=True)
class Executor:
    rank: int
    backend: Backend
    devices: Devices | None

    def __call__(self, task: Task, *batch: Any, mapper: Any = run, check: Any = None) -> Any:
        """`mapper(task, batch, rank, backend)`, under any `vmap` and on any devices.

        `check(batch, rank)` sees the whole batch each time that a `vmap` adds an axis to it.
        """

        def placed(batch: Any, rank: int) -> Any:
            if check and rank > self.rank:
                check(batch, rank)
            return on_devices(
                lambda part: mapper(task, part, rank, self.backend), batch, rank, self.devices
            )

        return absorb_vmap(placed, batch, self.rank)
