import jax
import pytest


@pytest.fixture(params=["fused", "xla"])
def backend(request, monkeypatch):
    """Runs a test on each back end. Falling back from the kernel fails any test."""
    monkeypatch.setenv("JAXIPM_BACKEND", request.param)
    return request.param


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
