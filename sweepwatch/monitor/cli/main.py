"""The sweepwatch command. A command's module imports nothing heavy until the command runs."""

import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from sweepwatch import __version__
from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.cli.sections import Sectioned

# Each module has register(app).
_MODULES = (
    "demo.command", "run", "status", "operate", "operations", "export", "reprocess", "backup",
    "files", "process", "passive", "imaging", "model",
)  # fmt: skip


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sweepwatch {__version__}")
        raise typer.Exit


def build() -> typer.Typer:
    app = typer.Typer(
        cls=Sectioned,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"terminal_width": 110, "max_content_width": 110},
    )

    @app.callback()
    def sweepwatch(
        version: Annotated[
            bool,
            typer.Option(
                "--version", callback=_show_version, is_eager=True, help="Show the version."
            ),
        ] = False,
    ) -> None:
        """Watch a CO₂ storage or injection site with permanent vibrators, fibre and geophones."""

    for name in _MODULES:
        import_module(f"{__package__}.{name}").register(app)
    return app


def main() -> None:
    # Work is spread over processes; threads within each would only fight over the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(50_000)  # the default spends a fifth of start-up scanning fresh modules
    try:
        build()(prog_name="sweepwatch")
    except (SweepwatchError, OSError) as error:
        sys.exit(f"sweepwatch: {error}")
    finally:
        gc.freeze()  # or the interpreter scans every module once more on its way out
