"""The files that a stopped run was started from, read again and compared with its own copies."""

import logging
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from labmeas.bench.file import BenchFile, read_bench_file
from labmeas.errors import InputError
from labmeas.files.differences import differences
from labmeas.runs.folder import Manifest
from labmeas.runs.procedure import SWEPT, SWEPT_IN_DUT, Procedure, read_procedure, value_of

_log = logging.getLogger(__name__)

DUT_LIMITS = ("max_input", "max_lo")


def procedure_now(folder: Path, manifest: Manifest) -> Procedure | None:
    """The run's procedure file as it is now. None if there was no file, or if it is gone."""
    setup = manifest.setup
    if manifest.folder is None:  # labmeas 0.1.0 stored neither place
        _log.warning(
            "This run does not record where its procedure file is, so edits to that file are "
            "ignored. To lower the DUT's max_input, start a new run."
        )
    path = _find(setup.procedure_source, setup.folder, folder)
    if path is None:
        return None
    with _refusing_damage(path):
        return read_procedure(path, axes=manifest.axes, **manifest.labels)


def bench_file_now(folder: Path, manifest: Manifest, stored: BenchFile) -> BenchFile | None:
    """The run's bench file as it is now. None if it is gone."""
    path = _find(stored.source, manifest.setup.folder, folder)
    return None if path is None else read_again(path, stored)


def read_again(path: Path, earlier: BenchFile) -> BenchFile:
    """A bench file, in which `earlier` stands in for the named files that are gone."""
    with _refusing_damage(path):
        file = read_bench_file(path, earlier=earlier)
    lineup = (file.simulation or {}).get("lineup")
    if isinstance(lineup, str) and not is_there(path.parent / lineup):
        return file.model_copy(update={"simulation": earlier.simulation})
    return file


def is_there(path: Path) -> bool:
    """Whether this is a file. A relative path is not followed: its starting point is unknown."""
    with suppress(OSError):  # as in the home folder of whoever started the run
        return path.is_absolute() and path.is_file()
    return False


def _find(source: str | Path | None, old_folder: str | None, folder: Path) -> Path | None:
    """The file where it was, or else where it would be if it had moved with the run folder."""
    if source is None:
        return None
    places = [Path(source)]
    if old_folder:
        with suppress(ValueError):  # on another Windows drive
            places.append(Path(os.path.normpath(folder / os.path.relpath(source, old_folder))))
    path = next(filter(is_there, places), None)
    if path is None:
        _log.warning("%s is gone, so the run goes on with its own copy of that file.", source)
    return path


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{error}\nThe run was started from {path}. It cannot go on while that file is "
            "unreadable, because an edit may have lowered a power limit. Correct the file, or move "
            "it away to resume with the run's own copy."
        ) from None


def procedure_differences(old: Procedure, new: Procedure) -> list[str]:
    """Every difference in meaning, except in the DUT's power limits."""
    found = [
        f"{key} has other values"
        for key in (*SWEPT_IN_DUT, *SWEPT)
        if old.sweeps.get(key) != new.sweeps.get(key) and old.values(key) != new.values(key)
    ]
    return [*found, *differences(_fixed_keys(old), _fixed_keys(new))]


def _fixed_keys(procedure: Procedure) -> Mapping[str, Any]:
    keys = procedure.point(0).model_dump(by_alias=True, exclude=set(SWEPT.values()))
    for key in DUT_LIMITS:
        del keys["dut"][key]
    limits = {name: asdict(limit) for name, limit in procedure.limits.items()}
    for key, tables in (("conditions", procedure.conditions), ("monitors", procedure.monitors)):
        keys[key] = {name: table.model_dump(by_alias=True) for name, table in tables.items()}
    keys["the order of the conditions"] = list(procedure.conditions)
    return {**keys, "limits": limits, "metadata": procedure.metadata}


def check_finished_points_stay(old: Procedure, new: Procedure, done: Collection[int]) -> None:
    """Refuse an edited plan in which a finished point would stand for another point."""
    of_lo = [key for key in SWEPT_IN_DUT if key in old.sweeps or key in new.sweeps]
    for index in sorted(done):
        if index >= new.size or _place(old, index, of_lo) != _place(new, index, of_lo):
            raise InputError(
                f"{new.source} has been edited, and its point {index + 1} is no longer the one "
                "that this run has measured. Undo the edit, or start a new run. Or move the file "
                "away, to resume with the run's own copy."
            )


def _place(procedure: Procedure, index: int, of_lo: list[str]) -> tuple[object, ...]:
    """What makes a point that point: the figure sought, where, and the LO's swept keys."""
    point = procedure.point(index)
    levels_dbm = point.level_dbm, point.output_level_dbm
    where = (point.centre_hz, point.tone_spacing_hz, levels_dbm, procedure.axes_at(index))
    return point.method, point.order, *where, *(value_of(point, key) for key in of_lo)
