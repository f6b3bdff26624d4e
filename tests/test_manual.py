import re

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from docs import generate
from sweepwatch.monitor.settings.site import Site
from tests.support import ROOT, write_segy
from tests.synthetic import Survey

PAGES = generate.pages()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_generated_reference_is_up_to_date(path):
    assert path.read_text("utf-8") == PAGES[path], "run `python docs/generate.py`"


def keys_of(section):
    for name, field in section.model_fields.items():
        yield f"{section.__name__}.{name}", field
        for inner in generate.sections_in(field.annotation):
            yield from keys_of(inner)


def test_every_key_of_the_site_file_is_described():
    keys = dict(keys_of(Site))
    assert {"Limits.coast_s", "FolderStream.settle_s", "Secret.env"} < keys.keys()
    assert [key for key, field in keys.items() if not field.description] == []


def test_the_readmes_five_lines_measure_a_shift(tmp_path, monkeypatch):
    [lines] = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"))
    rng = np.random.default_rng(1)
    write_segy(tmp_path / "before.sgy", Survey().shot(rng)[0])
    write_segy(tmp_path / "after.sgy", Survey().shot(rng, 3e-4)[0])
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    exec(lines, names := {})
    assert pyplot.gca().has_data()
    pyplot.close()
    assert names["shifts"].dt_s[1:].values == pytest.approx(3e-4, abs=6e-5)


def anchors_of(page):
    """As GitHub makes them. The site's build checks its own."""
    headings = re.findall(r"(?m)^#+ (.+)", page.read_text("utf-8"))
    return {re.sub(r"[^a-z0-9_ -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_also_works_in_plain_markdown():
    broken = []
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#(.+?))?\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []


def test_the_pages_that_the_code_names_exist():
    named = {
        page
        for pattern in ("sweepwatch/**/*.py", "sweepwatch/**/*.toml", "config/**/*.toml")
        for file in ROOT.glob(pattern)
        for page in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8"))
    }
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []
