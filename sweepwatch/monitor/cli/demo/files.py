"""Writes the demonstration's site and scenario files, on ports that are free now."""

import socket
import time
from codecs import BOM_UTF8
from contextlib import ExitStack
from pathlib import Path
from string import Template

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.load import SITE_FILE, load_site
from sweepwatch.monitor.settings.site import Site
from sweepwatch.timebase import DAY_NS, format_time, from_datetime

_TEMPLATES = Path(__file__).parent
_OUTPUTS = "outputs.toml"
_SCENARIO_DAYS = 14
_PORTS = ("das_port", "seedlink_port", "drive_port", "gauge_port", "web_port")


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [each.getsockname()[1] for each in sockets]


def write_demo(folder: Path, web_port: int | None = None, history_days: float = 0) -> Site:
    """A folder that already holds a demonstration keeps its day 0.

    Its outputs.toml, with [influxdb] or [mqtt], is added to the site file.
    """
    start_ns = time.time_ns() - round(max(history_days, _SCENARIO_DAYS) * DAY_NS)
    heading = (_TEMPLATES / SITE_FILE).read_bytes().splitlines()[0]
    if (folder / SITE_FILE).exists():
        if not (folder / SITE_FILE).read_bytes().startswith(heading):
            raise InputError(f"{folder} holds a site file that is not the demonstration's")
        if start := load_site(folder).emulator.start:
            start_ns = from_datetime(start)
    elif any((folder / name).exists() for name in ("sweepwatch.sqlite", "scenario.toml")):
        raise InputError(
            f"{folder} holds another site's data; give the demonstration its own folder"
        )
    ports = dict(zip(_PORTS, free_ports(len(_PORTS)), strict=True))
    values = {**ports, "web_port": web_port or ports["web_port"], "start": format_time(start_ns)}
    folder.mkdir(parents=True, exist_ok=True)
    for name in (SITE_FILE, "scenario.toml"):
        template = Template((_TEMPLATES / name).read_text("utf-8"))
        (folder / name).write_text(template.substitute(values), "utf-8")
    if (folder / _OUTPUTS).exists():
        with (folder / SITE_FILE).open("ab") as file:
            file.write(b"\n" + (folder / _OUTPUTS).read_bytes().removeprefix(BOM_UTF8))
    return load_site(folder)
