import pytest

import jaxvoter as jv


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Writes text or bytes to a file, and reads the network in it."""
    folder = tmp_path_factory.mktemp("files")

    def read(content, name="network.txt", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return jv.read_network(folder / name, **options)

    return read
