import pytest

from jaxmatch.files import load_pair


@pytest.fixture
def load(tmp_path):
    """Writes two texts, or byte strings, to x.csv and y.csv and loads them. One text serves as both."""

    def load(x, y=None, **options):
        paths = tmp_path / "x.csv", tmp_path / "y.csv"
        for path, content in zip(paths, (x, x if y is None else y), strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_pair(*paths, **options)

    return load
