import warnings

import pytest

import desq
from desq.readers.text import encodings


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """The values of a file with this content. A warning that a test does not expect fails it."""

    def read(content, column=None, *, warns=None, **options):
        path = write(content) if isinstance(content, str | bytes) else content
        with pytest.warns(UserWarning, match=warns) if warns else warnings.catch_warnings():
            if not warns:
                warnings.simplefilter("error", UserWarning)
            return desq.read_series(path, column, **options).tolist()

    return read


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a file of a few thousand rows as hard as one of many megabytes."""
    monkeypatch.setattr(encodings, "BLOCK", 3001)
