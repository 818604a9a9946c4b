import pytest

from sstplan.grid.read import read_network


@pytest.fixture
def read(tmp_path):
    """Read a network from text or bytes."""

    def read(data, name="tiny.m"):
        path = tmp_path / name
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_network(path)

    return read
