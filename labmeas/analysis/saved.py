"""One saved file into results: each table in it is a level sweep or holds traces."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from labmeas.analysis.headings import Names, find_layout, is_sweep
from labmeas.analysis.levels import flagged
from labmeas.analysis.sweep import judge_table
from labmeas.analysis.trace import MIN_POINTS, is_trace, read_settings, read_traces
from labmeas.analysis.two_tone import judge_trace
from labmeas.errors import InputError
from labmeas.files.sizes import MAX_SWEEP_ROWS, check_count
from labmeas.files.table import read_grids
from labmeas.files.touchstone import is_touchstone
from labmeas.results import Flag, Result


def judge_file(path: Path, order: int | None, gain_db: float | None, names: Names) -> list[Result]:
    if is_touchstone(path):
        raise InputError(f"{path}: S-parameters hold no intercept. Use them as a bench's `loss`.")
    grids = read_grids(path)
    sweep_rows = sum(len(grid.lines) for grid in grids if is_sweep(grid, names))
    check_count(sweep_rows, MAX_SWEEP_ROWS, "rows of level sweeps", path, "Split the file.")
    tables = Counter(grid.source for grid in grids)
    results: list[Result] = []
    skipped: list[str] = []  # a workbook's notes, or a marker table under a trace
    for grid, settings in zip(grids, read_settings(grids), strict=True):
        place = f"{grid.source} [line {grid.lines[0]}]" if tables[grid.source] > 1 else grid.source
        if is_sweep(grid, names):
            found = judge_table(grid, find_layout(grid, names, order), gain_db)
        elif is_trace(grid):
            found = [judge_trace(t, order or 3, gain_db) for t in read_traces(grid, settings)]
        else:
            found = []
            skipped.append(place)
        results += [
            replace(r, source=(r.source or "").replace(grid.source, place, 1)) for r in found
        ]
    if not results:
        raise InputError(
            f"{path}: neither a swept trace ({MIN_POINTS} or more rows of frequency and level) "
            "nor a level sweep (headings such as Pin, Pout, IM3). For a sweep, name the columns "
            "with --drive-column, --tone-column and --product-column."
        )
    # Analyzers save every trace, also those left over from other work.
    results = [r for r in results if all(f.code != "no-two-tones" for f in r.flags)] or results[:1]
    if not skipped:
        return results
    message = f"Left out, as neither a trace nor a level sweep: {', '.join(skipped[:5])}."
    return [flagged(result, Flag("table-skipped", message)) for result in results]
