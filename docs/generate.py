"""Write the reference pages for the commands, the site file and the library from the code."""

import inspect
import json
import pkgutil
import re
import textwrap
from collections import Counter
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from typer.main import get_command

import sweepwatch
from sweepwatch.monitor.cli.main import build
from sweepwatch.monitor.cli.sections import SECTIONS
from sweepwatch.monitor.settings.base import Secret
from sweepwatch.monitor.settings.default_rules import DEFAULT_RULES
from sweepwatch.monitor.settings.site import Site

DOCS = Path(__file__).parent
NOTICE = "<!-- Written by docs/generate.py from the code. Edit that, then run `make docs`. -->"
COMMON_FROM = 5  # an option of this many commands is explained once, at the top

# The page that explains each command, table of the site file, and function.
COMMAND_PAGES = {
    "how-to/emulator": "demo emulate",
    "how-to/commissioning": "init check",
    "reference/geometry": "geometry",
    "how-to/deployment": "run",
    "how-to/site-file": "reload",
    "reference/interfaces": "status",
    "how-to/safety": "sweep stop clear unlock arm disarm",
    "how-to/alerts": "alerts acknowledge silence test-alert backtest",
    "how-to/dashboard": "token report",
    "how-to/outputs": "export export-gathers",
    "how-to/reprocessing": "baseline reprocess",
    "how-to/storage": "backup",
    "how-to/pressure-and-cement": "import-gauge calibrate reset-proxy casing-model",
    "reference/formats": "inspect",
    "methods/time-shifts": "process",
    "methods/comb": "comb",
    "methods/casing": "casing",
    "methods/events": "events catalogue",
    "methods/vsp": "vsp",
    "methods/migration": "migrate",
    "methods/surface-line": "surface-line",
    "methods/tomography": "tomography crosswell",
    "methods/anisotropy": "anisotropy walkaway",
    "methods/planning": "plan",
    "methods/modelling": "model",
    "methods/sweep-design": "hydraulic vfd accept-sweep",
}
TABLE_PAGES = {
    "how-to/streams": "streams gauges",
    "reference/geometry": "runs origin",
    "how-to/drives": "drive",
    "how-to/safety": "limits",
    "how-to/listen-only": "listen",
    "how-to/site-file": "zones",
    "methods/migration": "spots",
    "methods/time-shifts": "processing",
    "how-to/listening": "passive",
    "how-to/traffic-light": "traffic_light",
    "how-to/imaging": "imaging",
    "how-to/alerts": "alerts",
    "how-to/storage": "retention",
    "how-to/performance": "workers",
    "how-to/outputs": "influxdb mqtt",
    "how-to/dashboard": "web",
    "how-to/emulator": "emulator",
}
FUNCTION_PAGES = {
    "reference/formats": "read record",
    "methods/time-shifts": "deconvolve stack time_shifts zone_shifts",
    "methods/shear": "shear_shifts",
    "methods/migration": "migrate",
    "methods/change-detection": "detect_changes",
    "methods/comb": "comb",
    "methods/casing": "casing_waves",
    "methods/events": "events",
    "reference/measurements": "open_site SiteData",
}


def pages():
    made = {"commands": commands(), "site-file": site_file(), "api": api()}
    return {
        DOCS / "reference" / f"{name}.md": "\n\n".join([title, NOTICE, *filter(None, blocks)])
        + "\n"
        for name, (title, *blocks) in made.items()
    }


def table(headings, rows):
    if not rows:
        return ""
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(_cell(cell) for cell in line)} |" for line in lines)


def _cell(text):
    # GitHub and MkDocs disagree on a bar within backticks, and agree on this.
    text = re.sub(r"`([^`]*)`", lambda m: f"<code>{m[1]}</code>" if "|" in m[1] else m[0], text)
    return " ".join(text.split()).replace("|", "&#124;")


def link_to(name, known):
    page = next((page for page, names in known.items() if name in names.split()), None)
    return page and f"[{page.partition('/')[2].replace('-', ' ')}](../{page}.md)"


def see(name, known):
    return f" See {link}." if (link := link_to(name, known)) else ""


def commands():
    root = get_command(build())
    listed = {
        title: [leaf for name in names.split() for leaf in _leaves(name, root.commands[name])]
        for title, names in SECTIONS.items()
    }
    counts = Counter(
        (name, meaning)
        for leaves in listed.values()
        for _, command in leaves
        for name, _, meaning in _parameters(command)
    )
    common = [row for row, count in counts.most_common() if count >= COMMON_FROM]
    yield "# Commands"
    yield (
        "`sweepwatch --help` lists the commands, and `sweepwatch --version` gives the version. "
        "Where `SITE` is left out, it is `$SWEEPWATCH_SITE`, or else `./site.toml`. "
        "[Results of the commands](results.md) explains what they print."
    )
    yield "These arguments mean the same in every command that does not say otherwise:"
    yield table(["Argument", "Meaning"], [(f"`{name}`", meaning) for name, meaning in common])
    for title, leaves in listed.items():
        yield f"## {title}"
        for name, command in leaves:
            rows = _parameters(command)
            yield f"### `{name}`"
            yield command.help + see(name.split()[-1], COMMAND_PAGES)
            yield f"```\n{_usage(name, rows)}\n```"
            own = [(f"`{n}`", default, m) for n, default, m in rows if (n, m) not in common]
            yield table(["Argument", "Default", "Meaning"], own)


def _leaves(name, command):
    parts = getattr(command, "commands", None)
    return (
        [(f"{name} {part}", each) for part, each in parts.items()] if parts else [(name, command)]
    )


def _parameters(command):
    """Each one's spelling, default and meaning, as --help gives them. Arguments come first."""
    rows = []
    for each in command.params:
        spelling, text = each.get_help_record(command.context_class(command))
        spelling = re.sub(r" <(path|list\[Path\])>", "", spelling)
        spelling = re.sub("<int( range)?>", "N", spelling)
        spelling = spelling.replace("<str>", "NAME").replace("ID N", "ID")
        spelling = re.sub(r"^[a-z]+ (?=<)|[<>]", "", spelling)
        default = re.search(r"default: ([^;\]]+)", text.removeprefix(each.help or ""))
        default = "required" if each.required else default[1] if default else ""
        rows.append((spelling, default, each.help or ""))
    return sorted(rows, key=lambda row: row[0].startswith("--"))


def _usage(name, rows):
    words = [
        spelling if default == "required" else f"[{spelling}]" for spelling, default, _ in rows
    ]
    line = " ".join([f"sweepwatch {name}", *(word.replace(" ", "\0") for word in words)])
    wrapped = textwrap.fill(line, 88, subsequent_indent="    ", break_on_hyphens=False)
    return wrapped.replace("\0", " ")


def site_file():
    yield "# Site-file keys"
    yield (
        "One TOML file describes a site. [Write and edit the site file](../how-to/site-file.md) "
        "shows how to start one. An unknown key is an error, and paths are relative to the file."
    )
    yield (
        "Units are SI, and are named at the end of the key. x is east, y is north, and z is depth, "
        "positive down. Channels count from 0. A key that is marked *secret* does not hold its "
        'value. It says where the value is: `{ env = "NAME" }` or `{ file = "PATH" }`.'
    )
    yield "## Top level"
    yield from _keys(Site.model_fields, ())
    yield "## Built-in rules"
    yield "The [runbook](../how-to/runbook.md) says what each means, and what to do about it."
    rows = [
        (f"`{name}`", ", ".join(f"`{k} = {_toml(v)}`" for k, v in keys.items() if k not in texts))
        for texts in [("title", "advice")]
        for name, keys in DEFAULT_RULES.items()
    ]
    yield table(["Rule", "Its keys, besides `title` and `advice`"], rows)


def sections_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [found for part in get_args(annotation) for found in sections_in(part)]


def _keys(fields, path):
    """A table of the plain keys, and then a section for each key that is itself a table."""
    tables = {
        name: field
        for name, field in fields.items()
        if sections_in(field.annotation) not in ([], [Secret])
    }
    rows = [_key(name, field) for name, field in fields.items() if name not in tables]
    yield table(["Key", "Default", "Meaning"], rows)
    for name, field in tables.items():
        origin, kinds = get_origin(field.annotation), sections_in(field.annotation)
        inner = (*path, name, *(["NAME"] if origin is dict else []))
        heading = f"[{'.'.join(inner)}]"
        yield f"{'###' if path else '##'} `{f'[{heading}]' if origin is tuple else heading}`"
        yield field.description + see(name, TABLE_PAGES)
        if len(kinds) == 1:
            yield from _keys(kinds[0].model_fields, inner)
        else:
            yield from _drivers(kinds, inner)


def _drivers(kinds, path):
    """The keys that every driver has alike, and then each driver's own."""
    shared = {
        name: field
        for name, field in kinds[0].model_fields.items()
        if all(repr(kind.model_fields.get(name)) == repr(field) for kind in kinds)
    }
    yield "`driver` is required, and adds the keys under its own heading below."
    yield from _keys(shared, path)
    for kind in kinds:
        own = {name: field for name, field in kind.model_fields.items() if name not in shared}
        driver = own.pop("driver")
        yield f"### Driver `{get_args(driver.annotation)[0]}`"
        yield driver.description
        yield from _keys(own, path)


def _key(name, field):
    meaning = field.description
    if choices := _choices(field.annotation):
        meaning += f" Choices: {', '.join(f'`{_toml(each)}`' for each in choices)}."
    if sections_in(field.annotation):
        meaning = f"*Secret.* {meaning}"
    if field.is_required():
        return f"`{name}`", "required", meaning
    default = field.get_default(call_default_factory=True)
    return f"`{name}`", "" if default in (None, (), {}, "") else f"`{_toml(default)}`", meaning


def _choices(annotation):
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType, Annotated, tuple):
        return [each for part in parts if part is not NoneType for each in _choices(part)]
    return list(parts) if origin is Literal else []


def _toml(value):
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(each)}' for key, each in value.items())} }}"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value, default=str)


def api():
    order = " ".join(FUNCTION_PAGES.values()).split()
    names = sorted(sweepwatch.__all__, key=lambda n: order.index(n) if n in order else len(order))
    yield "# Python library"
    yield "```python\nimport sweepwatch as sw\n```"
    yield (
        "The names on this page are the whole public interface, and are kept from release to "
        "release. The subpackages are internal. Nothing here can move a motor."
    )
    rows = [
        (
            f"[`{name}`](#{name.lower()})",
            inspect.getdoc(getattr(sweepwatch, name)).partition("\n")[0],
            link_to(name, FUNCTION_PAGES) or "",
        )
        for name in names
    ]
    yield table(["Name", "What it does", "Method or background"], rows)
    for name in names:
        thing, link = getattr(sweepwatch, name), link_to(name, FUNCTION_PAGES)
        yield f"## `{name}`"
        if not inspect.isclass(thing):
            yield _signature(f"sw.{name}", thing)
        yield from _docstring(thing, link)
        for method, function in vars(thing).items() if inspect.isclass(thing) else ():
            if inspect.isfunction(function) and not method.startswith("_"):
                yield f"### `{name}.{method}`"
                yield _signature(f"site.{method}", function)
                yield from _docstring(function, link)


def _signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    line = textwrap.fill(f"{name}{inspect.Signature(bare)}", 88, subsequent_indent="    ")
    return f"```python\n{line}\n```"


def _docstring(thing, link):
    """A docstring in NumPy's style, as Markdown."""
    page = f"the method page on {link} and in " if link else ""
    text = re.sub(
        r"`(sweepwatch\.monitor\.[\w.]+)`",
        lambda found: page + _source_of(found[1]),
        inspect.getdoc(thing),
    )
    text = re.sub(r"docs/(\w+/([\w-]+)\.md)", r"the page on [\2](../\1)", text)
    summary, *sections = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", text)
    yield _prose(summary)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        entries = re.findall(r"(?m)^(\S.*)\n((?: .*\n?)+)", body)
        if title == "Parameters":
            yield table(["Parameter", "Meaning"], [(f"`{n}`", _prose(m)) for n, m in entries])
        elif title == "Returns":
            yield from (f"**Returns** `{kind}`. {_prose(meaning)}" for kind, meaning in entries)
        else:
            yield f"**{title}**"
            for block in body.strip().split("\n\n"):
                yield f"```pycon\n{block}\n```" if block.startswith(">>>") else _prose(block)


def _source_of(dotted):
    """It is imported, so that a name that has moved stops the build."""
    found = pkgutil.resolve_name(dotted)
    file = f"`{inspect.getmodule(found).__name__.replace('.', '/')}.py`"
    return file if inspect.ismodule(found) else f"the docstring of `{found.__name__}` ({file})"


def _prose(text):
    paragraphs = textwrap.dedent(text).strip().split("\n\n")
    return "\n\n".join(" ".join(each.split()).replace("* ", r"\* ") for each in paragraphs)


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
