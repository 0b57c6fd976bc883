import pytest

from knm_replay.files import ReadOptions, read_streams


@pytest.fixture
def save(tmp_path):
    """Writes text, lines or bytes, and returns the path."""

    def save(content, name="export.csv"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    """Reads content that holds one stream."""

    def read(content, name="export.csv", **options):
        (stream,) = read_streams(save(content, name), ReadOptions(**options))
        return stream

    return read


@pytest.fixture
def small_chunks(monkeypatch):
    """Makes a short file take the path of a long one: many chunks, the later ones typed."""
    monkeypatch.setattr("knm_replay.files.formats.delimited_rows.CHUNK_BYTES", 700)
