import pytest

import jaxipm


@pytest.fixture
def read(tmp_path, capfd):
    """Load text or bytes as a file, and check that nothing is printed."""

    def read(content, name="model", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        try:
            return jaxipm.read(path, **options)
        finally:
            assert capfd.readouterr() == ("", "")

    return read
