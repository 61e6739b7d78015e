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
_MAX_GAIN_DB = 300.0  # a larger number is a typing error, or not in dB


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
    """Find the intercept in saved level sweeps, analyzer traces or recordings of two tones.

    labmeas works out what each column holds, and each result's `read_as` says what it decided.
    The column, unit and basis arguments override those decisions. Name a column by its heading
    or by its number, counted from 1. For a lower and an upper column, give a list of two.

    Args:
        *files: The paths of the files, or lists of paths.
        order: The order of the product. The default is 3, or the only order in a table.
        gain: The DUT's gain in dB, for a file that lacks the input levels or the output tones.
            For a recording, give the level in dBFS that a 0 dBm input would produce.
        drive_column: The column of the input levels.
        tone_column: The column of the output tones, or of a trace's levels. For a recording, it
            is the number of the channel, or the numbers of I and Q.
        product_column: The column of the products.
        frequency_column: The column of the frequencies.
        condition_column: Columns of settings, such as a bias. Each value gets its own result.
        ignore_column: Columns to leave out.
        level_unit: The unit of a trace, or of all levels in a table that are not in dBc.
        drive_unit: The unit of the input levels, such as "dBm" or "Vrms".
        tone_unit: The unit of the output tones.
        product_unit: The unit of the products, such as "dBm" or "dBc".
        frequency_unit: The unit of the frequencies, such as "MHz".
        drive_basis: Whether the input levels are "per-tone", "total" (both tones together) or
            "pep" (peak envelope power).
        tone_basis: The same choice for the output tones.
        product_basis: For products in dBc, the same choice for the level that they refer to. For
            other products, "total" means both products together.
        separate: True if the traces are of different DUTs. Otherwise, traces of the same tones
            at different levels are also fitted as one sweep.
        out: A new or empty folder for results.csv and report.html. A table of levels also gives
            levels.csv.

    Returns:
        A `Run` with one result for each sweep, trace and recording. The fits to several traces
            are in its `fits`. Data that gives no intercept has a result with the status "bound"
            or "invalid", and flags that say why.

    Raises:
        InputError: A file cannot be read or is ambiguous, an argument is wrong, or `out` is not
            empty.
        StorageError: The files in `out` cannot be written.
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
        raise InputError("no file to analyze. Name a level sweep, a saved trace or a recording.")
    if order is not None:
        check_order(order)
        if (order := int(order)) > _MAX_ORDER:
            raise InputError(f"order {order} is too high to read. Use {_MAX_ORDER} or less.")
    gain_db = None if gain is None else parse(gain, "dB", "gain")
    if abs(gain_db or 0.0) > _MAX_GAIN_DB:
        raise InputError(f"gain: {gain!r} is too large for a gain in dB. Write it like '20 dB'.")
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
