"""Figures for the calculators from measured runs. Only `ok` results count: a bound is no figure."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from labmeas.core.stage import Stage
from labmeas.errors import InputError
from labmeas.files.lineup import StageTable, build_stages, read_tables
from labmeas.results import Result
from labmeas.units import format_hz

_SAME_FREQUENCY = 1e-3  # relative; a typed frequency may be a sweep's point, rounded
_LABELS = {
    "iip3_dbm": "IIP3 {:.2f} dBm",
    "oip3_dbm": "OIP3 {:.2f} dBm",
    "iip2_dbm": "IIP2 {:.2f} dBm",
    "oip2_dbm": "OIP2 {:.2f} dBm",
    "op1db_dbm": "OP1dB {:.2f} dBm",
    "nf_db": "NF {:.2f} dB",
    "gain_db": "gain {:.2f} dB",
}


@dataclass(frozen=True)
class Measured:
    values: dict[str, float]
    sources: tuple[str, ...]  # one line for each value
    warnings: tuple[str, ...]


class _Point(NamedTuple):
    folder: Path
    result: Result


def measured_figures(
    folders: Sequence[Path], names: Sequence[str], frequency_hz: float | None = None
) -> Measured:
    """The worst `ok` value of each figure in `names` that these runs hold.

    The gain is that of the point which gave the first figure, so that the two belong together.
    """
    points = [_Point(f, result) for f in folders for result in _points(f, frequency_hz)]
    good = [point for point in points if point.result.status == "ok"]
    values, sources = {}, []
    gain_point: _Point | None = None
    for name in names:
        candidates = [gain_point] if name == "gain_db" and gain_point else good
        found = [
            (v, point) for point in candidates if (v := _figure(point.result, name)) is not None
        ]
        if not found:
            _refuse_bounds(points, name)
            continue
        worst = max if name == "nf_db" else min
        values[name], point = worst(found, key=lambda each: each[0])
        sources.append(_source(name, values[name], point, len(found)))
        if gain_point is None and point.result.gain_db is not None:
            gain_point = point
    return Measured(values, tuple(sources), _left_out(points))


def _source(name: str, value: float, point: _Point, among: int) -> str:
    """Where a figure came from, in words."""
    result = point.result
    details = [result.method]
    if result.frequency_hz is not None:
        details = [f"{result.method} at {format_hz(result.frequency_hz)}"]
    if among > 1:
        details.append(f"the worst of {among} points")
    if result.simulated:
        details.append("SIMULATED")
    return f"{_LABELS[name].format(value)} from {point.folder} ({', '.join(details)})"


def _left_out(points: Sequence[_Point]) -> tuple[str, ...]:
    """A warning for each run that has points which are not `ok`."""
    counts = Counter(point.folder for point in points if point.result.status != "ok")
    return tuple(
        f"{folder}: left out {count} point{'s' * (count > 1)} whose status is not ok. The device "
        "may be worse there, so check the flags in the run's report."
        for folder, count in counts.items()
    )


def _points(folder: Path, frequency_hz: float | None) -> list[Result]:
    """A run's results, with each level sweep as its fit; all, or those at `frequency_hz`."""
    from labmeas.runs.load import read_run  # brings in the whole bench

    run = read_run(folder)
    # A fit stands for its level sweep, whose ends are in the noise or in compression by design.
    points = [fit for fit in run.fits if fit.status == "ok"]
    fitted = [_sweep(fit) for fit in points]
    points += [result for result in run.results if _sweep(result) not in fitted]
    known_hz = [result.frequency_hz for result in points if result.frequency_hz is not None]
    if frequency_hz is not None and known_hz:
        nearest_hz = min(known_hz, key=lambda f: abs(f - frequency_hz))
        if abs(nearest_hz - frequency_hz) > _SAME_FREQUENCY * frequency_hz:
            raise InputError(
                f"{folder} has no point at {format_hz(frequency_hz)}. The nearest is at "
                f"{format_hz(nearest_hz)}. Give that frequency, or measure again."
            )
        points = [result for result in points if result.frequency_hz == nearest_hz]
    if all(result.status == "invalid" for result in points):
        raise InputError(f"{folder} has no valid point to take figures from. Measure again.")
    return points


def _sweep(result: Result) -> object:
    """What the points of one level sweep have in common."""
    return result.frequency_hz, result.spacing_hz, result.axes


def _figure(result: Result, name: str) -> float | None:
    """A figure by its name with the order in it, as `iip3_dbm`. None if the result has none."""
    if name in (f"iip{result.order}_dbm", f"oip{result.order}_dbm"):
        name = name.replace(str(result.order), "")
    value: float | None = getattr(result, name, None)
    return value


def _refuse_bounds(points: Sequence[_Point], name: str) -> None:
    """Raise InputError if a figure was measured, but came out as a bound."""
    for folder, result in points:
        if result.status == "bound" and (value := _figure(result, name)) is not None:
            raise InputError(
                f"{folder}: {_LABELS[name].format(value)} comes from a bound, not a measurement. "
                "Measure again as its flags say, or give the figure yourself."
            )


def read_measured_lineup(path: Path) -> tuple[tuple[Stage, ...], tuple[str, ...], tuple[str, ...]]:
    """A lineup file's stages with their runs read, the sources of those figures, and warnings."""
    declared, left_out = read_tables(path)
    sources: list[str] = []
    warnings = list(left_out)

    def with_runs(table: StageTable, default_name: str) -> StageTable:
        name = table.name or default_name
        if table.branch:
            branches = (with_runs(b, f"{name}, branch {n}") for n, b in enumerate(table.branch, 1))
            return table.model_copy(update={"branch": tuple(branches)})
        if table.run is None:
            if table.run_frequency_hz is not None:
                raise InputError(
                    f"{path}: '{name}' has a 'run_frequency' but no 'run'. Add the run."
                )
            return table
        runs = [table.run] if isinstance(table.run, str) else table.run
        folders = [path.parent / run.replace("\\", "/") for run in runs]
        try:
            measured = measured_figures(folders, _undeclared(table), table.run_frequency_hz)
        except InputError as error:
            raise InputError(f"{path}: '{name}': {error}") from None
        if "gain_db" not in {*measured.values, *table.model_fields_set}:
            raise InputError(f"{path}: '{name}': no run gives its gain. Add a 'gain' key.")
        sources.extend(f"{name}: {source}" for source in measured.sources)
        warnings.extend(measured.warnings)
        return table.model_copy(update={**measured.values, "run": None})

    tables = [with_runs(table, f"stage {number}") for number, table in enumerate(declared, 1)]
    return build_stages(tables, path), tuple(sources), tuple(warnings)


def _undeclared(table: StageTable) -> list[str]:
    """The figures that a stage leaves to its runs. The gain is last: it goes with the first."""
    declared = {name.replace("oip", "iip").replace("ip1", "op1") for name in table.model_fields_set}
    wanted = ("iip3_dbm", "iip2_dbm", "op1db_dbm", "nf_db", "gain_db")
    return [name for name in wanted if name not in declared]
