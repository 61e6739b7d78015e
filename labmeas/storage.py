"""Writing files so that a failure leaves a message, and never half a file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from labmeas.errors import StorageError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError in the block into a StorageError that names `path`."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"{path}: cannot be written ({error.strerror or error}). Check that the disk has room, "
            "that you may write there, and that no other program has the file open."
        ) from None


def write_whole(path: Path, data: bytes) -> None:
    """Write the whole file, or else leave the old file as it was."""
    with replacing(path) as file:
        file.write(data)


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a draft that replaces `path` in one step when the block ends.

    A process that is killed can leave the draft behind, as `<name>.<pid>.tmp`.
    """
    draft = path.parent / f"{path.name}.{os.getpid()}.tmp"
    try:
        with writing(path):
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
    with suppress(OSError):  # Windows and some shares cannot sync a folder, and need not
        handle = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
