"""The command line: argument parsing and printing, over the Python API.

Command modules import the rest of labmeas inside their functions, to keep `--help` quick.
"""

import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from labmeas.errors import LabmeasError

_MODULES = ("start", "instruments", "calibrate", "run", "report", "analyze", "calc", "sim")

app = typer.Typer(
    help="Measure intercept points with two signal generators and a spectrum analyzer.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.callback()(lambda: None)
for _name in _MODULES:
    if find_spec(f"labmeas.cli.{_name}"):
        import_module(f"labmeas.cli.{_name}").register(app)


def main() -> None:
    try:
        app()
    except LabmeasError as error:
        print(f"labmeas: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
