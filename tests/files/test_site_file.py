"""The site file as editors save it and people mistype it."""

import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.load import load_site
from tests.support import ROOT


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_site_file_encodings(tmp_path, encoding):
    text = (ROOT / "config/example.site.toml").read_text().replace('"Example"', '"Øygarden"')
    (tmp_path / "site.toml").write_bytes(text.replace("\n", "\r").encode(encoding, "replace"))
    assert load_site(tmp_path).name == "Øygarden"


def test_site_file_typography_is_named(tmp_path):
    (tmp_path / "site.toml").write_text("name = “A”\n")
    with pytest.raises(InputError, match=r"line 1.*straight quotation"):
        load_site(tmp_path)


def test_site_file_mistakes_come_with_their_likely_fix(tmp_path):
    text = (ROOT / "config/example.site.toml").read_text()
    (tmp_path / "site.toml").write_text(text.replace("port = 3333", "prot = 3333"))
    with pytest.raises(InputError, match=r"das\.port is required.*das\.prot: .*did you mean port"):
        load_site(tmp_path)
