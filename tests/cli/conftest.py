import pytest

from file_support import write


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Writes a file in the current folder, which is a new one."""
    monkeypatch.chdir(tmp_path)
    return lambda name, content: write(tmp_path / name, content).name
