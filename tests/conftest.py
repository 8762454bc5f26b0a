import jax
import pytest


@pytest.fixture(params=["fused", "xla"])
def backend(request, monkeypatch):
    """Runs a test on each back end. Falling back from the kernel fails any test."""
    monkeypatch.setenv("JAXIPM_BACKEND", request.param)
    return request.param


@pytest.fixture
def _on_cpu(monkeypatch):
    """For what needs the CPU's kernel or its rounding, also on a machine with a card."""
    with jax.default_device(jax.devices("cpu")[0]):
        monkeypatch.setenv("JAX_PLATFORMS", "cpu")  # For the processes that the test starts.
        yield


@pytest.fixture
def compilations():
    """A list that grows by one entry whenever XLA compiles."""
    events = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            events.append(duration)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)
