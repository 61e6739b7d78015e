"""The run folder: who may write it, and run.json."""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import BaseModel, ConfigDict, PositiveInt

from labmeas.errors import InputError
from labmeas.files.json import parse_json
from labmeas.files.text import read_text
from labmeas.files.toml import validate
from labmeas.results import Limit
from labmeas.storage import write_whole, writing

FORMAT = 1
MANIFEST, READINGS, TRANSCRIPT = "run.json", "readings.jsonl", "scpi.log"
LOCK = ".lock"

# run.json holds the plan and every loss table, once more for each amendment.
_MOST_BYTES, _MOST_VALUES = 250_000_000, 10_000_000


class Setup(BaseModel):
    """What points are measured with. It holds copies of the user's files, and their places."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    folder: str | None  # where the run was then
    instruments: dict[str, str]
    dry_run: dict[str, Any] | None
    procedure_source: str | None
    procedure: dict[str, Any]
    bench: dict[str, Any]


class Amendment(BaseModel):
    """A resume that went on with another set-up."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    time: str
    changes: tuple[str, ...]  # those that had to be accepted; none for a new address, say
    setup: Setup


class Manifest(BaseModel):
    """run.json: all that a resume or a report needs, even when the user's files are gone."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    format: int = FORMAT
    version: str
    started: str
    finished: str | None = None
    simulated: bool
    dut: str
    serial: str
    metadata: dict[str, Any]
    labels: dict[str, Any] = {}  # the name, serial and metadata that overrode the file
    limits: dict[str, Limit]
    planned: PositiveInt
    levels: PositiveInt  # consecutive points that form one level sweep
    instruments: dict[str, str]
    paths: dict[str, str]
    calibration: str
    axes: dict[str, list[Any]]
    tune_dut: bool  # a callback tuned the DUT
    dry_run: dict[str, Any] | None  # the [simulation] table that stood in for the bench
    folder: str | None = None
    procedure_source: str | None = None
    procedure: dict[str, Any]
    bench: dict[str, Any]
    amendments: tuple[Amendment, ...] = ()

    @property
    def setup(self) -> Setup:
        """The set-up in force: that of the last amendment, or else the one at the start."""
        if self.amendments:
            return self.amendments[-1].setup
        return Setup(**{name: getattr(self, name) for name in Setup.model_fields})

    def encoded(self) -> bytes:
        return f"{json.dumps(self.model_dump(), indent=1, allow_nan=False)}\n".encode()


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def default_folder(label: str) -> Path:
    """A new folder's name under ./runs, such as runs/lna-20250131-142501."""
    return unused(Path("runs", f"{_in_a_name(label)}-{datetime.now():%Y%m%d-%H%M%S}"))


def _in_a_name(text: str) -> str:
    """Reduce a user's text to characters that any file system accepts in a name."""
    return re.sub(r"[^A-Za-z0-9_-]+", "-", text)[:60]


def unit_folder(lot: Path, serial: str) -> Path:
    """The folder for a lot's next run, such as 0007-A123. Their names sort in order of testing."""
    numbers = [re.match(r"(\d{4,9})-", path.name) for path in lot.glob("*")]
    number = max((int(found[1]) for found in numbers if found), default=0) + 1
    return lot / f"{number:04}-{_in_a_name(serial).strip('-') or 'unit'}"


def check_lot_folder(lot: Path) -> None:
    if (lot / MANIFEST).exists():
        raise InputError(f"{lot} holds one run, not a lot. Give a lot's folder or a new folder.")
    _check_is_no_file(lot)


def _check_is_no_file(folder: Path) -> None:
    for place in (folder, *folder.parents):
        if place.exists() and not place.is_dir():
            raise InputError(f"{place} is a file. Choose a new or empty folder.")


def unused(path: Path) -> Path:
    """`path`, or else the first of path-2, path-3, ... that does not exist."""
    names = (path.with_name(f"{path.name}-{n}") if n > 1 else path for n in count(1))
    return next(name for name in names if not name.exists())


def check_unused(folder: Path) -> None:
    if (folder / MANIFEST).exists():
        raise InputError(
            f"{folder} already holds a run, which is never overwritten. Choose another folder. If "
            f"that run is unfinished, you can finish it with: labmeas resume {shell_word(folder)}"
        )
    _check_is_no_file(folder)
    if folder.exists() and not all(map(_is_leftover, folder.iterdir())):
        raise InputError(f"{folder} is not empty. Choose a new or empty folder.")


def _is_leftover(path: Path) -> bool:
    """Whether a process could have left this file, if killed before it had written run.json."""
    if path.name == READINGS:
        return not path.stat().st_size
    return path.name == LOCK or path.match(f"{MANIFEST}.*.tmp")


def shell_word(folder: Path) -> str:
    """The folder's name as it must be typed in a command, in quotes if necessary."""
    return str(folder) if re.fullmatch(r"[\w./\\:-]+", str(folder)) else f'"{folder}"'


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the sole right to write the folder. The system lifts the lock if its process dies."""
    lock = FileLock(folder / LOCK, timeout=0)
    with writing(folder):
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{folder} is being written by another labmeas process. "
                "Wait for that process to end, or stop it."
            ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def new_folder(folder: Path) -> Iterator[None]:
    """Create and lock a run folder, and remove it again if no run was started in it."""
    with ExitStack() as stack:
        with writing(folder):
            check_unused(folder)
            made = list(takewhile(lambda place: not place.exists(), (folder, *folder.parents)))
            folder.mkdir(parents=True, exist_ok=True)
        stack.enter_context(locked(folder))
        check_unused(folder)  # another process may have been quicker
        try:
            yield
        finally:
            if not (folder / MANIFEST).exists():
                stack.close()  # Windows cannot delete a lock that is held
                with suppress(OSError):
                    for leftover in filter(_is_leftover, list(folder.iterdir())):
                        leftover.unlink()
                    for place in made:
                        place.rmdir()


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write run.json whole or not at all, and never before readings.jsonl exists."""
    with writing(folder / READINGS):
        (folder / READINGS).touch()
    write_whole(folder / MANIFEST, manifest.encoded())


def mark_finished(folder: Path) -> None:
    manifest = read_manifest(folder)
    if not manifest.finished:
        write_manifest(folder, manifest.model_copy(update={"finished": now()}))


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give the folder that holds {MANIFEST}.")
    if not path.exists():
        if all(map(_is_leftover, folder.iterdir())):
            raise InputError(
                f"{folder} holds no run: none was started, or it stopped before its first "
                "reading. Start the run again with `labmeas run`. You can use the same folder."
            )
        raise InputError(f"{folder} is not a run folder. Give the folder that holds {MANIFEST}.")
    damaged = "the file is damaged. Restore it from a copy."
    data = parse_json(read_text(path, _MOST_BYTES), path, damaged, _MOST_VALUES)
    if not (isinstance(data, dict) and isinstance(data.get("format"), int)):
        raise InputError(f"{path}: {damaged}")
    if data["format"] > FORMAT:
        raise InputError(
            f"{path} has format {data['format']}, so a newer labmeas wrote it. This version reads "
            f"formats up to {FORMAT}. Upgrade labmeas."
        )
    return validate(Manifest, data, path)
