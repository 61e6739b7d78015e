"""A through measurement for some procedures, stored as a file."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from labmeas.bench.calibration import Calibration, read_calibration
from labmeas.bench.file import read_bench_file
from labmeas.bench.opening import open_bench
from labmeas.errors import InputError
from labmeas.procedures import Point
from labmeas.procedures.calibrate import calibrate as measure_through
from labmeas.runs.procedure import read_procedure
from labmeas.storage import write_whole, writing

_MAX_POINTS = 2000


class Calibrated(NamedTuple):
    calibration: Calibration
    path: Path
    named: bool  # the bench file names `path` already
    tolerance_db: float  # the tightest of the procedures'


def calibrate(
    bench: str | Path,
    procedures: Sequence[str | Path],
    out: Path | None = None,
    *,
    ready: Callable[[], object] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Calibrated:
    """Measure a through at the tones of these procedures, and save the calibration.

    `ready` is called, with RF off, when the through must be in place.
    """
    file = read_bench_file(bench, calibrated=False)
    points: list[Point] = []
    for procedure in map(read_procedure, procedures):
        if procedure.block > _MAX_POINTS:
            raise InputError(
                f"{procedure.source} has {procedure.block} points, which is too many to calibrate. "
                f"Calibrate with a copy that has at most {_MAX_POINTS} points over the same range. "
                "A run interpolates between the calibrated points."
            )
        points += procedure.points()
    path = (out or file.calibration_path or Path("calibration.json")).absolute()
    if not path.parent.is_dir():
        raise InputError(f"{path.parent} is not a folder. Create the folder, or change --out.")
    if path.exists():
        read_calibration(path)  # only a calibration may be replaced
    with open_bench(file) as opened:
        if opened.simulation:
            opened.simulation.set_dut(())
            ready = None
        calibration = measure_through(opened, points, progress, ready)
    if path.exists():
        with writing(path):
            write_whole(path.with_name(f"{path.name}.bak"), path.read_bytes())
    write_whole(path, calibration.model_dump_json(indent=1).encode())
    tolerance_db = min(point.tolerance_db for point in points)
    return Calibrated(calibration, path, path == file.calibration_path, tolerance_db)
