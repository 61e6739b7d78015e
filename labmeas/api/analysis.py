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
    condition_column: Columns = None,
    ignore_column: Columns = None,
    level_unit: str | None = None,
    drive_unit: str | None = None,
    tone_unit: str | None = None,
    product_unit: str | None = None,
    frequency_unit: str | None = None,
    drive_basis: str | None = None,
    tone_basis: str | None = None,
    product_basis: str | None = None,
    separate: bool = False,
    out: PathLike | None = None,
) -> Run:
    """One result for each level sweep and each two-tone trace or recording in `files`.

    `order` defaults to 3, or to the only order that a table holds. `gain` gives the input
    intercept where a file has no drive. Traces of the same tones at different levels are also
    fitted as one sweep, in `Run.fits`, unless `separate`. `out` is a new or empty folder for
    results.csv and report.html.

    Each result's `read_as` says how its file was read, and the other arguments override that.
    Columns are named by heading or by number from 1; give two for the lower and the upper line.
    `level_unit` is that of a trace, or of all of a table's levels. A basis is "per-tone", "total"
    or "pep".
    """
    from labmeas.analysis.options import Options, checked_unit, given, names
    from labmeas.analysis.recording import against_full_scale
    from labmeas.analysis.saved import judge_files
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
    options = Options(
        order=order,
        gain_db=gain_db,
        drive=given("drive", drive_column, drive_unit, drive_basis),
        tone=given("tone", tone_column, tone_unit, tone_basis),
        product=given("product", product_column, product_unit, product_basis),
        frequency=given("frequency", frequency_column, frequency_unit, None),
        level_unit=checked_unit("level", level_unit),
        conditions=names(condition_column),
        ignored=names(ignore_column),
    )

    results = judge_files(paths, options)
    results, fits = (results, []) if separate else join_traces(results)
    results, fits = ([against_full_scale(x) for x in each] for each in (results, fits))
    run = Run(results=tuple(results), fits=tuple(fits), version=__version__)
    if out is not None:
        _save(run, Path(out))
    return run


def _save(run: Run, folder: Path) -> None:
    from labmeas.report import write_report
    from labmeas.results.export import write_csv, write_levels_csv
    from labmeas.runs.folder import check_unused
    from labmeas.storage import writing

    check_unused(folder)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        write_csv(run, folder / "results.csv")
        if any(result.at_levels for result in run.results):
            write_levels_csv(run, folder / "levels.csv")
        write_report([run], folder / "report.html")
