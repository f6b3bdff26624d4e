"""Read a site file, and say what is wrong with it by key."""

import difflib
import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.site import Site
from sweepwatch.textfile import read_text, warn_of_guess

SITE_FILE = "site.toml"
_MOST_BYTES = 16 * 2**20
_IN_TOML_TERMS = {
    "tuple_type": "write a list, in square brackets",
    "dict_type": "write a table",
    "model_type": "write a table",
    "model_attributes_type": "write a table",
    "union_tag_not_found": "driver is required",
}
_HINTS = {
    "[“”„‘’]": "use straight quotation marks",
    "[\u00a0\u200b\u202f]": "the line holds a no-break or invisible space",
    "[−–]": "use a plain hyphen for minus",
    r'"[^"]*\\': "write a path with forward slashes, or in single quotation marks",
    r"=\s*-?\d+,\d": "use a decimal point",
}


def load_site(path: Path) -> Site:
    """`path` is the file, or a folder that holds site.toml."""
    path = site_file_of(path)
    text = read_text(path, _MOST_BYTES)
    try:
        fields = tomllib.loads(text.content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_hint(text.content, error)}") from None
    if text.guessed and (odd := re.search(r"[^'\s]*[^\0-\x7f][^'\s]*", str(fields))):
        warn_of_guess(path, odd[0])
    try:
        return Site.model_validate(fields, context={"folder": path.resolve().parent})
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error, fields)}") from None


def data_dir_of(path: Path) -> Path:
    """From its own line, whatever is wrong with the rest of the file."""
    path, named = site_file_of(path), Site.model_fields["data_dir"].default
    if line := re.search(r"(?m)^[ \t\"']*data_dir\b.*", read_text(path, _MOST_BYTES).content):
        with suppress(ValueError, KeyError, TypeError, RuntimeError):
            named = Path(tomllib.loads(line[0])["data_dir"]).expanduser()
    return path.resolve().parent / Path(named)


def site_file_of(path: Path) -> Path:
    return path / SITE_FILE if path.is_dir() else path


def _explain(error: ValidationError, fields: dict[str, Any]) -> str:
    problems = []
    for each in error.errors():
        key, message = _key(each["loc"], fields), each["msg"].removeprefix("Value error, ")
        if each["type"] == "missing":
            problems.append(f"{key} is required")
            continue
        message = _IN_TOML_TERMS.get(each["type"], message)
        if each["type"] == "extra_forbidden":
            near = difflib.get_close_matches(str(each["loc"][-1]).lower(), _keys(each["loc"]), 1)
            message = f"unknown key; did you mean {near[0]}?" if near else "unknown key"
        problems.append(f"{key}: {message}" if key else message)
    return "; ".join(problems)


def _key(place: Sequence[str | int], fields: Any) -> str:
    """As the file spells it: pydantic adds the kind of section that it took a table for."""
    steps = []
    for step in place:
        if isinstance(fields, dict) and step not in fields and step in fields.values():
            continue
        steps.append(str(step))
        try:
            fields = fields[step]
        except (LookupError, TypeError):
            fields = None
    return ".".join(steps)


def _keys(place: Sequence[str | int]) -> list[str]:
    """The keys allowed beside the last step of `place`."""
    sections: list[type[BaseModel]] = [Site]
    for step in map(str, place[:-1]):
        fields = [each.model_fields[step] for each in sections if step in each.model_fields]
        sections = [found for field in fields for found in _sections(field.annotation)] or sections
    return [key for section in sections for key in section.model_fields]


def _sections(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [found for part in get_args(annotation) for found in _sections(part)]


def _hint(content: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = content.split("\n")[int(place[1]) - 1] if place else ""
    return next((f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, line)), "")
