import pytest


@pytest.fixture
def path(tmp_path):
    """With no suffix, as formats are recognised by content."""
    return tmp_path / "recording"
