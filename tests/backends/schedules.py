"""Run the XLA program on this CPU with the schedule of another platform."""

from functools import partial
from unittest import mock

from jaxipm._api import options
from jaxipm._backends.dispatch import Backend
from jaxipm._backends.xla.chunks import Schedule


def scheduled(name):
    """A context in which every call takes the schedule "cpu" or "accelerator"."""
    return mock.patch.object(options, "Backend", partial(Backend, schedule=Schedule(name)))
