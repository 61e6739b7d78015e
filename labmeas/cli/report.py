"""`labmeas report`."""

from pathlib import Path
from typing import Annotated

import typer

from labmeas.cli.output import print_path, printable, verdict
from labmeas.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Run folders.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write this HTML file alone. Default for several runs: comparison.html.",
        ),
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save each plot in this folder.")
    ] = None,
    figure_format: Annotated[str, typer.Option("--format", help="png, svg or pdf.")] = "png",
) -> None:
    """Rebuild a run's report and results.csv, or overlay several runs."""
    from labmeas.api.runs import load_run, rebuild
    from labmeas.report import save_figures, write_report

    if out and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: give the name of an .html file.")
    if len(folders) == 1 and not out:
        runs, page = [rebuild(folders[0])], folders[0] / "report.html"
    else:
        runs = [load_run(folder) for folder in folders]
        page = write_report(runs, out or "comparison.html")
    for folder, run in zip(folders, runs, strict=True):
        print(printable(f"{folder}{' (SIMULATED)' * run.simulated}: {verdict(run)}"))
    print_path("Report", page)
    for path in save_figures(runs, figures, figure_format) if figures else ():
        print_path("Figure", path)
