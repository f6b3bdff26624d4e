import pytest

from docs import generate
from sweepwatch.monitor.settings.site import Site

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
