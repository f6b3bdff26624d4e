"""Read a site file, and say what is wrong with it by key."""

import re
import tomllib
from pathlib import Path

from pydantic import ValidationError

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.site import Site
from sweepwatch.textfile import read_text, warn_of_guess

SITE_FILE = "site.toml"
_MOST_BYTES = 16 * 2**20
_HINTS = {
    "[“”„‘’]": "use straight quotation marks",
    "[\u00a0\u200b\u202f]": "the line holds a no-break or invisible space",
    "[−–]": "use a plain hyphen for minus",
    r'"[^"]*\\': "write a path with forward slashes, or in single quotation marks",
    r"=\s*-?\d+,\d": "use a decimal point",
}


def load_site(path: Path) -> Site:
    """`path` is the file, or a folder that holds site.toml."""
    if path.is_dir():
        path = path / SITE_FILE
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
        raise InputError(f"{path}: {_explain(error)}") from None


def _explain(error: ValidationError) -> str:
    problems = []
    for each in error.errors():
        key, message = ".".join(map(str, each["loc"])), each["msg"].removeprefix("Value error, ")
        problems.append(f"{key}: {message}" if key else message)
    return "; ".join(problems)


def _hint(content: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = content.split("\n")[int(place[1]) - 1] if place else ""
    return next((f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, line)), "")
