"""The command line: argument parsing and printing, over the Python API.

Command modules import the rest of labmeas inside their functions, to keep `--help` quick.
"""

import gc
import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from labmeas import __version__
from labmeas.cli import output
from labmeas.errors import Interrupted, LabmeasError

_MODULES = ("start", "instruments", "calibrate", "run", "lot", "report", "analyze", "calc", "sim")
_CLOSED_PIPE = 141  # 128 + SIGPIPE, as for any other filter


class _Commands(TyperGroup):
    """Gives every failure its message and exit status before typer can choose its own."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        output.expect_json("--json" in args)
        with _explaining():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _explaining():
            return super().invoke(ctx)


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        raise typer.Exit(_CLOSED_PIPE) from None
    except (LabmeasError, KeyboardInterrupt, OSError) as error:
        message, status = _explain(error)
        with suppress(OSError):
            output.print_failure(message, getattr(error, "run", None))
        output.tell(f"labmeas: {message}")
        raise typer.Exit(status) from None
    except Exception as error:
        if hasattr(error, "format_message"):  # a usage error, which typer goes on to show
            output.print_failure(error.format_message(), None)
        raise


def _explain(error: LabmeasError | KeyboardInterrupt | OSError) -> tuple[str, int]:
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, your permissions and the free space on the disk."
        message, status = f"{place}{error.strerror or error}. {remedy}", LabmeasError.exit_status
    else:
        message = str(error) or "stopped by Ctrl-C"
        status = getattr(error, "exit_status", 128 + signal.SIGINT)
    return "\n".join([message, *getattr(error, "__notes__", ())]), status


app = typer.Typer(
    cls=_Commands,
    help="Measure intercept points (IP3, IP2) and intermodulation, with two signal generators and "
    "a spectrum analyzer.",
    epilog="New here? Try `labmeas demo`, then `labmeas init`. "
    "For a command's options, type `labmeas COMMAND --help`.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"labmeas {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


for _name in _MODULES:
    import_module(f"labmeas.cli.{_name}").register(app)


def _stop(signum: int, _frame: object) -> None:
    raise Interrupted(signum)


def main() -> None:
    # Imports make many objects and little garbage; collecting as usual slows each run by 0.3 s.
    gc.set_threshold(50_000)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by the caller, or pythonw
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115
    streams = [each for each in (sys.stdout, sys.stderr) if isinstance(each, io.TextIOWrapper)]
    for stream in streams:
        stream.reconfigure(errors="backslashreplace")  # a cp1252 console has no omega
    # An open bench has handlers of its own; these cover the time before and after it.
    for name in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"):
        if (signum := getattr(signal, name, None)) and signal.getsignal(signum) == signal.SIG_DFL:
            signal.signal(signum, _stop)
    try:
        app(prog_name="labmeas")
    finally:
        gc.freeze()  # no last collection either
        for stream in streams:
            try:
                stream.flush()
            except OSError:  # Python would try again on its way out, and change the exit status
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
