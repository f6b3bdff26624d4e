"""Whether a site file still says what the running daemon was started with."""

import hashlib
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.base import Secret
from sweepwatch.monitor.settings.load import load_site, site_file_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.sources import DriveSettings

_MOST_NAMED = 6

Fingerprint = dict[str, str]


def fingerprint(site: Site) -> Fingerprint:
    """A digest for each key. It takes in the tables that a key names, but no secret or comment."""
    found = {}
    for key, value in _leaves("", site):
        content = value.read_bytes() if isinstance(value, Path) and value.is_file() else None
        found[key] = hashlib.sha256(content or repr(value).encode()).hexdigest()[:16]
    return found


def changed_keys(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    return sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key))


def difference_of(path: Path, keys: list[str]) -> str | None:
    if not keys:
        return None
    more = f" and {len(keys) - _MOST_NAMED} more" if len(keys) > _MOST_NAMED else ""
    return f"{path} differs from what the daemon runs on, in {', '.join(keys[:_MOST_NAMED])}{more}"


class SiteFileWatch:
    """It reads the file again only when that, or a file that it names, has been touched."""

    def __init__(self, path: Path, site: Site) -> None:
        # Not resolved: an edit may be a link that is pointed at another file.
        self.path, self.in_force = site_file_of(path).absolute(), fingerprint(site)
        named = (value for _, value in _leaves("", site) if isinstance(value, Path))
        self._files = [self.path, *(each for each in named if each.is_file())]
        self._seen: tuple[object, dict[str, Any]] | None = None
        self._reading = threading.Lock()

    def status(self) -> dict[str, Any]:
        with self._reading:
            stamps = [_stamp(each) for each in self._files]
            if self._seen is None or self._seen[0] != stamps:
                self._seen = stamps, self._compare()
            return {"path": str(self.path), **self._seen[1]}

    def _compare(self) -> dict[str, Any]:
        try:
            keys = changed_keys(self.in_force, fingerprint(load_site(self.path)))
        except (InputError, OSError) as error:
            difference = f"The site file has an error, and a restart would fail: {error}"
            return {"in_force": False, "changed": [], "difference": difference}
        return {"in_force": not keys, "changed": keys, "difference": difference_of(self.path, keys)}


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        facts = path.stat()
    except OSError:
        return None
    return facts.st_ino, facts.st_size, facts.st_ctime_ns


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, DriveSettings):
        yield f"{key}.register_map", value.map_file
    if isinstance(value, BaseModel) and not isinstance(value, Secret):
        value = dict(value)
    elif isinstance(value, tuple) and any(isinstance(each, BaseModel) for each in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _leaves(f"{key}.{name}".removeprefix("."), inner)
    else:
        yield key, value
