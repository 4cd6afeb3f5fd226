import tempfile
import types

import pytest
from dicom_writers import is_anonymous, write_dwi, write_series, write_t1


@pytest.fixture
def dicom(tmp_path, monkeypatch):
    """The writers. No scratch file may be left when the test ends."""
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield types.SimpleNamespace(
        series=write_series, t1=write_t1, dwi=write_dwi, is_anonymous=is_anonymous
    )
    assert not list(scratch.iterdir())
