"""Reports on what is stored: one run, runs to compare, or a lot."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from labmeas.api.runs import load_run, rebuild
from labmeas.errors import InputError
from labmeas.report import comparison, lot, write_report
from labmeas.report.contents import Contents, Subject
from labmeas.results.export import write_csv
from labmeas.results.lot import outcome, unit_passed
from labmeas.runs.lot_folder import is_lot_folder, read_lot

PAGE, TABLE, WORKBOOK = "report.html", "results.csv", "results.xlsx"


class Reported(NamedTuple):
    subject: Subject
    contents: Contents
    page: Path
    table: Path | None
    workbook: Path | None


def report(
    folders: Sequence[Path], out: Path | None = None, workbook: Path | None = None
) -> Reported:
    """Write the page to `out`, or else the files that belong in a run's or a lot's folder."""
    for option, path, endings in (("out", out, ".html .htm"), ("workbook", workbook, ".xlsx")):
        if path and path.suffix.lower() not in endings.split():
            raise InputError(f"--{option} {path}: give the name of an {endings.split()[0]} file.")
    # A shell's `lot/*` also names the lot's own files.
    folders = [x for x in folders if x.name not in (PAGE, TABLE, WORKBOOK) or x.is_dir()] or folders
    home = folders[0].expanduser()
    subject: Subject
    table = None
    if len(folders) == 1 and is_lot_folder(home):
        subject = read_lot(home)
        page = write_report(subject, out or home / PAGE)
        if not out:
            table, workbook = home / TABLE, workbook or home / WORKBOOK
    elif len(folders) == 1 and not out:
        subject, page, table = [rebuild(home)], home / PAGE, home / TABLE
    else:
        if nested := next(filter(is_lot_folder, folders), None):
            raise InputError(
                f"{nested} is a folder of runs. Name that folder alone for a lot's report, "
                "or name the runs inside it to compare them."
            )
        subject = [load_run(folder) for folder in folders]
        page = write_report(subject, out or "comparison.html")
    contents = Contents(subject)
    if contents.lot and table:
        write_csv(contents.runs, table, contents.labels)
    if workbook:
        from labmeas.report.workbook import write_workbook

        write_workbook(contents, workbook)
    return Reported(subject, contents, page, table, workbook)


def as_json(done: Reported) -> dict[str, Any]:
    """Build the output of `labmeas report --json`.

    Each run counts as a unit, unless a later run of the lot has the same serial number.
    """
    contents = done.contents
    files = {"report": done.page, "table": done.table, "workbook": done.workbook}
    return {
        **{key: path and str(path) for key, path in files.items()},
        "units": len(contents.runs),
        "passed": sum(map(unit_passed, contents.runs)),
        "runs": [
            {"run": str(run.folder), "serial": run.serial, "outcome": outcome(run)}
            for run in contents.runs
        ],
        "simulated": any(run.simulated for run in contents.runs),
        "lot": contents.lot and lot.as_json(contents.lot, contents.lot_figures),
        "comparisons": list(map(comparison.as_json, contents.comparisons)),
    }
