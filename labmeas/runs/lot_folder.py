"""A folder of run folders as a `Lot`."""

from collections.abc import Iterator
from pathlib import Path

from labmeas.results.lot import Lot, lot_of
from labmeas.runs.folder import MANIFEST
from labmeas.runs.load import read_run

_DEEPEST = 2  # a unit may have a folder of its own, with a run for each attempt


def run_folders(folder: Path, depth: int = _DEEPEST) -> Iterator[Path]:
    """The runs under `folder`. There are none if it is a run itself, or no folder."""
    if depth and folder.is_dir() and not (folder / MANIFEST).exists():
        for child in sorted(folder.iterdir()):
            yield from [child] if (child / MANIFEST).exists() else run_folders(child, depth - 1)


def is_lot_folder(folder: Path) -> bool:
    return any(run_folders(folder))


def read_lot(folder: Path) -> Lot:
    """Read every run under `folder`. An unreadable run is an error: it would falsify the yield."""
    # Starts are stored to the second. Of two runs in one second, the later was written last.
    found = sorted(run_folders(folder), key=lambda path: (path / MANIFEST).stat().st_mtime_ns)
    return lot_of([read_run(path) for path in found], folder.resolve().name)
