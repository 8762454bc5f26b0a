"""Run the XLA program on this CPU with the schedule of another platform."""

from unittest import mock

from jaxipm._api import options
from jaxipm._backends.dispatch import Backend
from jaxipm._backends.xla.chunks import Schedule


def scheduled(name):
    """A context in which every call takes the schedule "cpu" or "accelerator"."""
    backends = {preference: Backend(preference, Schedule(name)) for preference in options.BACKENDS}
    return mock.patch.object(options, "BACKENDS", backends)
