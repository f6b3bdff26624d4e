"""The commands in --help, by what they are for."""

from typing import Any

from typer.core import TyperGroup

SECTIONS = {
    "Getting started": "demo init check geometry emulate run reload",
    "Operating the sources": "status sweep stop clear unlock arm disarm",
    "Alerts": "alerts acknowledge silence test-alert backtest token",
    "The record": "report export export-gathers catalogue baseline reprocess backup",
    "Pressure and cement proxies": "import-gauge calibrate reset-proxy casing-model",
    "Measuring in files": "inspect process comb casing events",
    "Imaging and planning": "vsp migrate surface-line pick tomography anisotropy plan model "
    "design-sweep accept-sweep",
}


class Sectioned(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        widest = max(map(len, self.commands))
        room = formatter.width - widest - 4
        for title, names in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [
                        (name.ljust(widest), self.commands[name].get_short_help_str(room))
                        for name in names.split()
                    ]
                )
