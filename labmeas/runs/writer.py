"""Writing a run's files so that no reading is lost, whatever is done to them meanwhile.

An open file is no protection: an editor's save takes its name away, and truncation empties it.
So each file has a nameless second copy for as long as the run measures. A file that is changed
is put back from that copy, and the run goes on. If the folder itself goes, the run stops, and
all its files are put back.
"""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import IO, Any, NamedTuple, Self

from labmeas.errors import StorageError
from labmeas.runs.folder import LOCK, MANIFEST, READINGS, TRANSCRIPT, Manifest, unused
from labmeas.runs.records import encode_record
from labmeas.storage import replacing, writing

_log = logging.getLogger(__name__)

_CHUNK_BYTES = 1 << 20


class RunWriter:
    """Writes a locked run folder that holds run.json. Use it in a `with` block.

    An error that leaves the block after the files were put elsewhere names that place in a note,
    and in its attribute `folder`.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = self._lock_file()
        with ExitStack() as stack:
            self._files = {}
            for name in (READINGS, TRANSCRIPT, MANIFEST):  # run.json last: it makes a folder a run
                self._files[name] = _KeptFile(folder / name)
                stack.callback(self._files[name].close)
            self._closing = stack.pop_all()

    def record(self, kind: str, **content: Any) -> None:
        """Add a line to readings.jsonl. It is kept even when this raises for a lost folder."""
        try:
            self.check()
        finally:
            self._files[READINGS].append(encode_record(kind, content))

    def log(self, line: str) -> None:
        """Add a line to scpi.log."""
        self._files[TRANSCRIPT].append(f"{line}\n".encode())

    def write_manifest(self, manifest: Manifest) -> None:
        self.check()
        self._files[MANIFEST].rewrite(manifest.encoded())

    def sync(self) -> None:
        """Force the readings to the disk itself, against a power cut."""
        self._files[READINGS].sync()

    def check(self, thoroughly: bool = False) -> None:
        """Put back any file that was changed. Raises StorageError if the folder is gone."""
        if self._lock_file() != self._lock:
            raise StorageError(f"{self._folder} was deleted or moved while the run was measuring.")
        for file in self._files.values():
            if thoroughly or file.touched():
                file.mend()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        with self._closing:
            try:
                self.check(thoroughly=True)  # a file's time is too coarse to show every edit
            except StorageError as loss:
                failure = error or loss
                folder = vars(failure)["folder"] = self._rescue()
                failure.add_note(f"Every reading has been saved in {folder}.")
                if error is None:
                    raise

    def _lock_file(self) -> int | None:
        """Which file is the folder's lock. While that is the one we hold, the folder is ours."""
        stamp = _stamp(self._folder / LOCK)
        return stamp.inode if stamp else None

    def _rescue(self) -> Path:
        """Write all the files again: where they were, or beside it, or in a temporary folder."""
        with suppress(OSError, StorageError):
            return self._save_in(unused(self._folder) if self._taken() else self._folder)
        with writing(Path(tempfile.gettempdir())):
            return self._save_in(Path(tempfile.mkdtemp(prefix=f"{self._folder.name}-")))

    def _taken(self) -> bool:
        """Whether the folder's name now belongs to another run, or to a folder that resists us."""
        manifest = self._files[MANIFEST]
        another_run = manifest.path.exists() and not manifest.is_intact()
        return another_run or (self._folder / LOCK).exists()

    def _save_in(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        for name, file in self._files.items():
            file.close_named()
            file.save_as(folder / name)
        return folder


class _Stamp(NamedTuple):
    """What the system tells of a file without reading it."""

    inode: int
    modified_ns: int
    size: int


class _KeptFile:
    """A file of the run folder, and a nameless copy of all that it should hold."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._named: IO[bytes] | None = None  # open once it is appended to
        self._behind = False  # a signal or a full disk has cut one of our own writes short
        with writing(path):
            path.touch()
            # On the same disk: a temporary folder may be in memory, and a long run is large.
            self._copy = tempfile.TemporaryFile(dir=path.parent, buffering=0)  # noqa: SIM115
            self._size = 0
            with path.open("rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    _write_all(self._copy, chunk)
                    self._size += len(chunk)
        self._stamp = _stamp(path)

    def append(self, data: bytes) -> None:
        """Hand `data` to the system at once, so that a killed process loses none of it."""
        was_behind, self._behind = self._behind, True
        with writing(self.path):
            self._copy.seek(self._size)
            _write_all(self._copy, data)
            self._size += len(data)
            with suppress(FileNotFoundError):  # no folder: the copy has the data
                self._named = self._named or self.path.open("ab", buffering=0)
                _write_all(self._named, data)
                self._stamp = _stamp_of(os.fstat(self._named.fileno()))
        self._behind = was_behind

    def rewrite(self, data: bytes) -> None:
        with writing(self.path):
            self._copy.seek(0)
            _write_all(self._copy, data)
        self._size = len(data)
        self._put_back()

    def sync(self) -> None:
        if self._named:
            with writing(self.path):
                os.fsync(self._named.fileno())
                self._stamp = _stamp_of(os.fstat(self._named.fileno()))  # a share dates it now

    def touched(self) -> bool:
        """Whether the name may lead to anything but what was written. This reads nothing."""
        stamp = _stamp(self.path)
        return stamp is None or stamp != self._stamp or stamp.size != self._size

    def is_intact(self) -> bool:
        stamp = _stamp(self.path)
        return stamp is not None and stamp.size == self._size and self._holds_only_ours()

    def mend(self) -> None:
        """Make the name lead to what was written. What somebody else wrote is set aside."""
        self.close_named()  # the name may lead to another file by now
        with writing(self.path):
            if self.is_intact():
                self._stamp, self._behind = _stamp(self.path), False
                return
            if not self._behind:
                _log.warning(
                    "%s was changed while the run was measuring, so labmeas has put it back.%s",
                    self.path,
                    self._set_aside(),
                )
        self._put_back()

    def _set_aside(self) -> str:
        """Keep the file under another name if it holds anything new, and say so."""
        if not self.path.exists() or self._holds_only_ours():
            return ""
        aside = unused(self.path.with_name(f"{self.path.name}.edited"))
        shutil.copyfile(self.path, aside)
        return f" The changed file is kept as {aside.name}."

    def save_as(self, path: Path) -> None:
        with replacing(path) as file:
            file.writelines(self._chunks())

    def close_named(self) -> None:
        if self._named:
            self._named.close()
            self._named = None

    def close(self) -> None:
        self.close_named()
        self._copy.close()

    def _put_back(self) -> None:
        self.close_named()  # Windows cannot replace an open file
        self.save_as(self.path)
        self._stamp, self._behind = _stamp(self.path), False

    def _holds_only_ours(self) -> bool:
        """Whether the file is what was written, or a first part of that."""
        with self.path.open("rb") as file:
            same = all(chunk.startswith(file.read(len(chunk))) for chunk in self._chunks())
            return same and not file.read(1)

    def _chunks(self) -> Iterator[bytes]:
        self._copy.seek(0)
        left = self._size
        while chunk := self._copy.read(min(left, _CHUNK_BYTES)):
            left -= len(chunk)
            yield chunk


def _write_all(file: IO[bytes], data: bytes) -> None:
    while data:
        data = data[file.write(data) :]


def _stamp(path: Path) -> _Stamp | None:
    """None if there is no such file."""
    try:
        return _stamp_of(path.stat())
    except OSError:
        return None


def _stamp_of(status: os.stat_result) -> _Stamp:
    return _Stamp(status.st_ino, status.st_mtime_ns, status.st_size)
