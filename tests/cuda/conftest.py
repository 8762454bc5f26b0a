import shutil

import pytest

from tests.cuda.emulated import emulator_for_tests


@pytest.fixture(autouse=True)
def _can_emulate(_on_cpu):
    if not shutil.which("cc"):
        pytest.skip("the emulator needs a C compiler")


@pytest.fixture
def emulator():
    """While the test runs, the CUDA kernel solves whatever the CPU kernel would."""
    emulator = emulator_for_tests()
    before = len(emulator.stand_in.launches)
    with emulator.solving():
        yield emulator
    assert len(emulator.stand_in.launches) > before
