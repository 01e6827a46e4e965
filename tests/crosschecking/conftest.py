import pytest


@pytest.fixture(autouse=True)
def _own_temporary_folder(tmp_path, monkeypatch):
    """Failing cases are saved in the temporary folder, which the tests must not litter."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
