"""Saved files into results. This is where a kind of file, or of table, is handed to its reader."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from labmeas.analysis.levels import flagged
from labmeas.analysis.line_list import read_line_list
from labmeas.analysis.options import Options
from labmeas.analysis.other import describe
from labmeas.analysis.parts import is_part, join_parts
from labmeas.analysis.reading import read_table
from labmeas.analysis.recording import judge_recording
from labmeas.analysis.roles import is_sweep
from labmeas.analysis.sweep import judge_table
from labmeas.analysis.trace import Settings, is_trace, read_settings, read_traces
from labmeas.analysis.two_tone import judge_trace
from labmeas.errors import InputError
from labmeas.files.recordings import is_recording
from labmeas.files.sizes import MAX_SWEEP_ROWS, check_count
from labmeas.files.table import Grid, read_grids
from labmeas.files.touchstone import is_touchstone
from labmeas.results import Flag, Result

Reader = Callable[[Path, Options], list[Result]]

_MOST_NAMED = 5  # tables, in the flag on those that were left out


def _refuse_touchstone(path: Path, options: Options) -> list[Result]:
    raise InputError(
        f"{path}: S-parameters hold no intercept. You can use this file as a `loss` in a bench "
        "file, or as a stage of a lineup."
    )


# Each kind of file that is not made of tables: how it is recognised, and its reader.
_FILE_KINDS: tuple[tuple[Callable[[Path], bool], Reader], ...] = (
    (is_touchstone, _refuse_touchstone),
    (is_recording, judge_recording),
)


def judge_files(paths: Sequence[Path], options: Options) -> list[Result]:
    """The results of all the files, in order. Files that each hold part of one sweep are joined."""
    if len(paths) > 1 and (joined := _joined(paths)):
        return _judge_tables([joined], options)
    return [result for path in paths for result in _reader(path)(path, options)]


def _reader(path: Path) -> Reader:
    return next((read for recognises, read in _FILE_KINDS if recognises(path)), _read_tables)


def _read_tables(path: Path, options: Options) -> list[Result]:
    grids = read_grids(path)
    joined = join_parts(grids)
    return _judge_tables([joined] if joined else grids, options)


def _joined(paths: Sequence[Path]) -> Grid | None:
    """The one sweep that the files hold between them, if each holds a part of it."""
    parts: list[Grid] = []
    for path in paths:
        grids = read_grids(path) if _reader(path) is _read_tables else []
        if len(grids) != 1 or not is_part(grids[0]):
            return None
        parts += grids
    return join_parts(parts)


def _judge_tables(grids: list[Grid], options: Options) -> list[Result]:
    sweep_rows = sum(len(grid.lines) for grid in grids if is_sweep(grid, options))
    check_count(
        sweep_rows, MAX_SWEEP_ROWS, "rows of level sweeps", grids[0].source, "Split the file."
    )
    tables = Counter(grid.source for grid in grids)
    results: list[Result] = []
    skipped: list[tuple[str, Grid]] = []  # a workbook's notes, or a marker table under a trace
    for grid, settings in zip(grids, read_settings(grids), strict=True):
        place = f"{grid.source} [line {grid.lines[0]}]" if tables[grid.source] > 1 else grid.source
        found = _judge_table(grid, settings, options, alone=len(grids) == 1)
        if not found:
            skipped.append((place, grid))
        results += [
            replace(r, source=(r.source or "").replace(grid.source, place, 1)) for r in found
        ]
    if not results:
        place, grid = max(skipped, key=lambda each: len(each[1].lines))
        raise InputError(f"{place}: {describe(grid)}")
    # Analyzers save every trace, also those left over from other work.
    results = [r for r in results if all(f.code != "no-two-tones" for f in r.flags)] or results[:1]
    if not skipped:
        return results
    places = ", ".join(place for place, _ in skipped[:_MOST_NAMED])
    message = (
        "These tables were left out, because they are neither a trace nor a level sweep: "
        f"{places}. If one of them is a sweep, check its headings."
    )
    return [flagged(result, Flag("table-skipped", message)) for result in results]


def _judge_table(grid: Grid, settings: Settings, options: Options, alone: bool) -> list[Result]:
    """The results of one table; none if it is of no kind that we know."""
    if is_sweep(grid, options):
        return judge_table(read_table(grid, options))
    # Beside other tables, a list of lines is a trace's markers, and adds nothing to the trace.
    if alone and (lines := read_line_list(grid, options)):
        return judge_table(lines)
    if is_trace(grid, options):
        traces = read_traces(grid, settings, options)
        return [judge_trace(trace, options.order or 3, options.gain_db) for trace in traces]
    return []
