"""Read a site file, and say what is wrong with it by key."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.site import Site

SITE_FILE = "site.toml"


def load_site(path: Path) -> Site:
    """`path` is the file, or a folder that holds site.toml."""
    if path.is_dir():
        path = path / SITE_FILE
    try:
        fields = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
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
