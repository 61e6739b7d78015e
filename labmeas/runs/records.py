"""readings.jsonl: one JSON object a line, only ever appended to."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from labmeas.errors import InputError
from labmeas.storage import writing

Record = dict[str, Any]

_LONGEST_LINE = 10_000_000  # bytes. A point takes 10,000; a crash can leave any number of zeros

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def encode_record(kind: str, content: Record) -> bytes:
    return f"{_encode({'type': kind, **content})}\n".encode()


def _lines(file: IO[bytes]) -> Iterator[bytes]:
    """The file's lines. Of one that is too long to be a record, only the start."""
    while line := file.readline(_LONGEST_LINE):
        rest = line
        while len(rest) == _LONGEST_LINE and not rest.endswith(b"\n"):
            rest = file.readline(_LONGEST_LINE)
        yield line


def _parse(line: bytes) -> Record | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) and "type" in record else None


def read_records(path: Path) -> Iterator[tuple[int, Record]]:
    """Line numbers and records. A torn last line is left out; any other damage is an error."""
    if not path.is_file():
        raise InputError(f"{path} is missing. It holds the run's readings: restore it from a copy.")
    torn = 0
    with path.open("rb") as file:
        for number, line in enumerate(_lines(file), 1):
            if line.isspace():
                continue
            if torn:
                raise _damaged(path, torn)
            if record := _parse(line):
                yield number, record
            else:
                torn = number


@contextmanager
def interpreting(path: Path, number: int) -> Iterator[None]:
    """Report a damaged line if the block finds that a record lacks what its type promises."""
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError):
        raise _damaged(path, number) from None


def _damaged(path: Path, number: int) -> InputError:
    return InputError(
        f"{path}: line {number} is damaged. Restore the file from a copy, or delete that line. "
        "`labmeas resume` then measures any point that is missing."
    )


def mend_tail(path: Path) -> None:
    """Drop a torn last line, so that the next record starts a line of its own."""
    with writing(path), path.open("r+b") as file:
        start = end = 0
        last = b""
        for line in _lines(file):
            if not line.isspace():
                start, last = end, line
            end = file.tell()
        if not _parse(last):
            file.truncate(start)
        elif not last.endswith(b"\n"):
            file.write(b"\n")
