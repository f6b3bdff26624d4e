"""Writes the demonstration's site and scenario files, on ports that are free now."""

import socket
import time
from codecs import BOM_UTF8
from contextlib import ExitStack
from pathlib import Path
from string import Template

from sweepwatch.drivers.emulator.scenario import load_scenario
from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.load import SITE_FILE, load_site
from sweepwatch.monitor.settings.site import Site
from sweepwatch.timebase import DAY_NS, format_time, from_datetime

_FIELD = Path(__file__).parent
_ONE_WELL = _FIELD / "one_well"  # the site of release 0.1.0, for the folders that hold its data
_SCENARIO, _LAYERS, _OUTPUTS = "scenario.toml", "layers.csv", "outputs.toml"
_SCENARIO_DAYS = 14


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [each.getsockname()[1] for each in sockets]


def write_demo(folder: Path, web_port: int | None = None, history_days: float = 0) -> Site:
    """A folder that already holds a demonstration keeps its site and its day 0.

    Its outputs.toml, with [influxdb] or [mqtt], is added to the site file.
    """
    start_ns, templates = time.time_ns() - round(max(history_days, _SCENARIO_DAYS) * DAY_NS), _FIELD
    if (folder / SITE_FILE).exists():
        templates = _templates_of(folder)
        if start := load_site(folder).emulator.start:
            start_ns = from_datetime(start)
    elif any((folder / name).exists() for name in ("sweepwatch.sqlite", _SCENARIO, _LAYERS)):
        raise InputError(
            f"{folder} holds another site's data; give the demonstration its own folder"
        )
    files = {n: Template((templates / n).read_text("utf-8")) for n in (SITE_FILE, _SCENARIO)}
    names = [name for name in files[SITE_FILE].get_identifiers() if name.endswith("_port")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    values = {**ports, "web_port": web_port or ports["web_port"], "start": format_time(start_ns)}
    folder.mkdir(parents=True, exist_ok=True)
    for name, template in files.items():
        (folder / name).write_text(template.substitute(values), "utf-8")
    if templates == _FIELD:
        _write_layers(folder)
    if (folder / _OUTPUTS).exists():
        with (folder / SITE_FILE).open("ab") as file:
            file.write(b"\n" + (folder / _OUTPUTS).read_bytes().removeprefix(BOM_UTF8))
    return load_site(folder)


def _templates_of(folder: Path) -> Path:
    """They are known by their first lines."""
    for templates in (_FIELD, _ONE_WELL):
        heading = (templates / SITE_FILE).read_bytes().splitlines()[0]
        if (folder / SITE_FILE).read_bytes().startswith(heading):
            return templates
    raise InputError(f"{folder} holds a site file that is not the demonstration's")


def _write_layers(folder: Path) -> None:
    """The emulated rock, as a site would know it from a blocked log."""
    rows = (
        f"{each.top_m:g},{each.vp_m_s:g},{each.vs_m_s:g},{each.density_kg_m3:g}\n"
        for each in load_scenario(folder / _SCENARIO).layers
    )
    (folder / _LAYERS).write_text("top_m,vp_m_s,vs_m_s,density_kg_m3\n" + "".join(rows))
