"""Figures for the calculators from measured runs. Only `ok` results count: a bound is no figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from labmeas.core.stage import Stage
from labmeas.errors import InputError
from labmeas.files.lineup import LineupFile, StageTable, build_stages
from labmeas.files.toml import read_toml, validate
from labmeas.results import Result
from labmeas.units import format_hz

_SAME_FREQUENCY = 1e-3  # relative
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


def measured_figures(
    folders: Sequence[Path], names: Sequence[str], frequency_hz: float | None = None
) -> Measured:
    """The worst `ok` value of each figure in `names` that these runs hold.

    The gain is that of the point which gave the first figure, so that the two belong together.
    """
    points = [(folder, result) for folder in folders for result in _points(folder, frequency_hz)]
    good = [(folder, result) for folder, result in points if result.status == "ok"]
    values, sources = {}, []
    chosen: list[tuple[Path, Result]] = []
    for name in names:
        pool = [p for p in chosen if p[1].gain_db is not None][:1] if name == "gain_db" else []
        found = [(v, p) for p in pool or good if (v := _figure(p[1], name)) is not None]
        if not found:
            _refuse_bounds(points, name)
            continue
        value, (folder, result) = (max if name == "nf_db" else min)(found, key=lambda f: f[0])
        values[name] = value
        chosen.append((folder, result))
        at = "" if result.frequency_hz is None else f" at {format_hz(result.frequency_hz)}"
        among = f", the worst of {len(found)} points" * (len(found) > 1)
        sources.append(
            f"{_LABELS[name].format(value)} from {folder} ({result.method}{at}{among}"
            f"{', SIMULATED' * result.simulated})"
        )
    warnings = [
        f"{folder}: {skipped} point{'s' * (skipped > 1)} left out for not being ok. "
        "The device may be worse there."
        for folder in folders
        if (skipped := sum(f == folder and r.status != "ok" for f, r in points))
    ]
    return Measured(values, tuple(sources), tuple(warnings))


def _points(folder: Path, frequency_hz: float | None) -> list[Result]:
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
                f"{format_hz(nearest_hz)}: ask for that one, or measure again."
            )
        points = [result for result in points if result.frequency_hz == nearest_hz]
    if all(result.status == "invalid" for result in points):
        raise InputError(f"{folder} has no valid point to take figures from. Measure again.")
    return points


def _sweep(result: Result) -> object:
    return result.frequency_hz, result.spacing_hz, result.axes


def _figure(result: Result, name: str) -> float | None:
    if name[1:3] == "ip" and name[3] == str(result.order):
        name = f"{name[:3]}_dbm"
    value: float | None = getattr(result, name, None)
    return value


def _refuse_bounds(points: Sequence[tuple[Path, Result]], name: str) -> None:
    for folder, result in points:
        if result.status == "bound" and (value := _figure(result, name)) is not None:
            raise InputError(
                f"{folder}: {_LABELS[name].format(value)} comes from a bound, not a measurement. "
                "Measure again as its flags say, or give the figure yourself."
            )


def read_measured_lineup(path: Path) -> tuple[tuple[Stage, ...], tuple[str, ...], tuple[str, ...]]:
    """A lineup file's stages with their runs read, the sources of those figures, and warnings."""
    tables, sources = [], []
    warnings: list[str] = []
    for number, table in enumerate(validate(LineupFile, read_toml(path), path).stage, 1):
        name = table.name or f"stage {number}"
        if table.run is not None:
            runs = [table.run] if isinstance(table.run, str) else table.run
            folders = [path.parent / run.replace("\\", "/") for run in runs]
            try:
                measured = measured_figures(folders, _undeclared(table), table.run_frequency_hz)
            except InputError as error:
                raise InputError(f"{path}: '{name}': {error}") from None
            if "gain_db" not in {*measured.values, *table.model_fields_set}:
                raise InputError(f"{path}: '{name}': no run gives its gain. Add a 'gain' key.")
            table = table.model_copy(update={**measured.values, "run": None})
            sources += [f"{name}: {source}" for source in measured.sources]
            warnings += measured.warnings
        elif table.run_frequency_hz is not None:
            raise InputError(f"{path}: '{name}' has a 'run_frequency' but no 'run'. Add the run.")
        tables.append(table)
    return build_stages(tables, path), tuple(sources), tuple(warnings)


def _undeclared(table: StageTable) -> list[str]:
    declared = {name.replace("oip", "iip") for name in table.model_fields_set}
    wanted = ("iip3_dbm", "iip2_dbm", "op1db_dbm", "nf_db", "gain_db")
    return [name for name in wanted if name not in declared]
