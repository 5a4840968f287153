import pytest

from fastinexp.cli.readers import Source, read


@pytest.fixture
def read_file(tmp_path):
    """Save text or bytes, and read it as a square matrix or, given `size`, as a vector."""

    def read_saved(content, size=None, name="data.txt", **details):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(Source(str(path), ("A",) if size is None else ("b",), size, **details))

    return read_saved
