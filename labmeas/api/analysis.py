"""Intercepts from files that were saved earlier."""

import os
from collections.abc import Iterable
from pathlib import Path

from labmeas import __version__
from labmeas.core.products import check_order
from labmeas.errors import InputError
from labmeas.results import Run
from labmeas.units import Quantity, parse

PathLike = str | os.PathLike[str]
Columns = str | int | Iterable[str | int] | None

_MAX_ORDER = 15


def analyze(
    *files: PathLike | Iterable[PathLike],
    order: int | None = None,
    gain: Quantity | None = None,
    drive_column: Columns = None,
    tone_column: Columns = None,
    product_column: Columns = None,
    frequency_column: Columns = None,
    separate: bool = False,
    out: PathLike | None = None,
) -> Run:
    """One result for each level sweep and each two-tone trace in `files`.

    `order` defaults to 3, or to the only order that a table holds. `gain` gives the input
    intercept where a file has no drive. Columns are named by heading or by number from 1; give
    two for the lower and the upper line. Traces of the same tones at different levels are also
    fitted as one sweep, in `Run.fits`, unless `separate`. `out` is a new or empty folder for
    results.csv and report.html.
    """
    from labmeas.analysis.headings import Names
    from labmeas.analysis.saved import judge_file
    from labmeas.analysis.series import join_traces

    paths = [
        Path(path)
        for item in files
        for path in ([item] if isinstance(item, str | os.PathLike) else item)
    ]
    if not paths:
        raise InputError("no file to analyze. Name a level sweep or a saved trace.")
    if order is not None:
        check_order(order)
        if (order := int(order)) > _MAX_ORDER:
            raise InputError(f"order {order} is too high to read. Use {_MAX_ORDER} or less.")
    gain_db = None if gain is None else parse(gain, "dB", "gain")
    if abs(gain_db or 0.0) > 300:
        raise InputError(f"gain: {gain!r} is no gain in dB. Write it like '20 dB'.")
    names = Names(*map(_names, (drive_column, tone_column, product_column, frequency_column)))

    results = [result for path in paths for result in judge_file(path, order, gain_db, names)]
    results, fits = (results, []) if separate else join_traces(results)
    run = Run(results=tuple(results), fits=tuple(fits), version=__version__)
    if out is not None:
        _save(run, Path(out))
    return run


def _names(columns: Columns) -> tuple[str, ...]:
    return tuple(map(str, [columns] if isinstance(columns, str | int) else columns or ()))


def _save(run: Run, folder: Path) -> None:
    from labmeas.report import write_report
    from labmeas.results.export import write_csv
    from labmeas.runs.folder import check_unused
    from labmeas.storage import writing

    check_unused(folder)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        write_csv(run, folder / "results.csv")
        write_report([run], folder / "report.html")
