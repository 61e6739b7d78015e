"""`labmeas run` and `labmeas resume`."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labmeas.cli.options import BenchOption, MetaOption, NameOption, ProcedureArgument, ReportFlag
from labmeas.cli.output import JsonFlag, exit_status, print_path, print_run
from labmeas.cli.progress import Progress, show_progress
from labmeas.errors import InputError

if TYPE_CHECKING:
    from labmeas.results import Result, Run


def register(app: typer.Typer) -> None:
    app.command()(run)
    app.command()(resume)


def run(
    procedure: ProcedureArgument,
    bench: BenchOption,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="A new or empty folder for the run. Default: a new one in ./runs."
        ),
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="Rehearse on a simulated bench and DUT. No instrument is contacted."
        ),
    ] = False,
    name: NameOption = None,
    serial: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The DUT's serial number.")
    ] = None,
    meta: MetaOption = None,
    report: ReportFlag = True,
    as_json: JsonFlag = False,
) -> None:
    """Measure every point of a procedure file.

    The readings, results.csv and report.html are saved in a run folder. The exit status is 0 if
    every result is ok and meets its limits, and 1 if not.
    """
    from labmeas.api import runs

    metadata = read_metadata(meta)
    with watching(report) as progress:
        done = runs.run(
            procedure,
            bench,
            out=out,
            dry_run=dry_run,
            name=name,
            serial=serial,
            metadata=metadata,
            report=report,
            progress=progress,
        )
    _finish(done, report, as_json)


def resume(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run folder.")],
    bench: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Use this bench file. Default: the one that the run last used."
        ),
    ] = None,
    accept_changes: Annotated[
        bool,
        typer.Option(
            "--accept-changes",
            help="Go on even if a file, an instrument or the DUT has changed. "
            "The remaining points get a flag.",
        ),
    ] = False,
    retry: Annotated[
        bool, typer.Option("--retry", help="Also repeat the points that are invalid or bounds.")
    ] = False,
    report: ReportFlag = True,
    as_json: JsonFlag = False,
) -> None:
    """Finish a run that was stopped.

    One finished point is measured again first, to check that the DUT and the bench have not
    changed. Then the missing points are measured.
    """
    from labmeas.api import runs

    with watching(report) as progress:
        done = runs.resume(
            folder,
            bench,
            accept_changes=accept_changes,
            retry=retry,
            report=report,
            progress=progress,
        )
    _finish(done, report, as_json)


@contextmanager
def watching(report: bool) -> Iterator[Progress]:
    """Shows progress, and loads matplotlib (0.5 s) while the first point waits for the bench."""
    with show_progress() as show:

        def progress(done: int, total: int, result: "Result | None") -> None:
            if report and result is None:
                threading.Thread(target=import_module, args=["labmeas.report"]).start()
            show(done, total, result)

        yield progress


def read_metadata(options: list[str] | None) -> dict[str, str]:
    return dict(map(_key_and_value, options or ()))


def _key_and_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--meta {text}: write it as KEY=VALUE, such as lot=2417.")
    return key, value


def _finish(done: "Run", report: bool, as_json: bool) -> None:
    print_run(done, as_json)
    if done.folder and not as_json:
        print_path("Results", done.folder / "results.csv")
        if report:
            print_path("Report", done.folder / "report.html")
    raise typer.Exit(exit_status(done))
