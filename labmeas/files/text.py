"""The one place where a user's file becomes text."""

import codecs
import difflib
import locale
import os
import re
import stat
from pathlib import Path

from labmeas.errors import InputError
from labmeas.files.sizes import MAX_BYTES, check_bytes, check_count

_MARKS = (  # UTF-32 first: its little-endian mark starts like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, most_bytes: int = MAX_BYTES) -> str:
    """The file's text, whatever its encoding, with plain line feeds."""
    return decode(read_bytes(path, most_bytes), path, exact=True)


def read_bytes(path: Path, most_bytes: int = MAX_BYTES) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder. Name a file.")
        data = b""
        if status.st_size <= most_bytes:
            with path.open("rb") as file:
                data = file.read(most_bytes + 1)  # a pipe states no size
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. {_nearest(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read ({getattr(error, 'strerror', error)}). "
            "Check the path, and close the file in other programs."
        ) from None
    check_bytes(max(status.st_size, len(data)), path, most_bytes)
    return data


def split_lines(text: str, path: Path, most: int) -> list[str]:
    check_count(text.count("\n"), most, "lines", path, "Save fewer points or traces.")
    return text.split("\n")


def decode(data: bytes, path: Path, exact: bool = False) -> str:
    """Turn a file's bytes into text with plain line feeds.

    With `exact`, words outside # comments are refused if their code page could only be guessed.
    """
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise InputError(
                f"{path}: starts as {encoding.upper()} but is damaged. Save it again as UTF-8."
            ) from None
        text = _from_code_page(data, path, exact)
    text = text.rstrip("\0\x1a")  # instruments pad their files; DOS ends them with Ctrl-Z
    if "\0" in text and (exact or not _only_ends_strings(text)):
        raise InputError(f"{path}: not a text file. Export it as CSV or ASCII, or save as UTF-8.")
    text = text.replace("\0", " ")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def _only_ends_strings(text: str) -> bool:
    """Whether each NUL only ends a word, as when firmware writes a C string with its terminator.

    One in a row of numbers is damage, and other control characters mean a binary file.
    """
    damage = r"[\x01-\x08\x0e-\x1a]|\0[^\0\s,;\"]|^[\d \t.,;eE+-]*\d\0"
    return not re.search(damage, text, re.MULTILINE)


def _from_code_page(data: bytes, path: Path, exact: bool) -> str:
    """Decode text that is not UTF-8. A wrong guess changes letters, but never the numbers."""
    if os.name == "nt":
        return data.decode(locale.getencoding(), "replace")
    text = data.decode("utf-8", "surrogateescape")  # an edited file may mix both
    # Western words have an accent here and there; other scripts are nothing but.
    for word in re.finditer(r"#.*|([^\x00-\x7f]{4,})", text if exact else ""):
        if re.search("[\udc80-\udcff]", word[1] or ""):
            line = text.count("\n", 0, word.start()) + 1
            raise InputError(f"{path}, line {line}: text in an unknown code page. Save as UTF-8.")
    return text.translate(
        {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
    )


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and Latin letters leave every other byte zero.
    even, odd = data[:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _nearest(path: Path) -> str:
    """The remedy for a missing file: a similar name in its folder, if there is one."""
    try:
        names = {other.name.lower(): other.name for other in path.parent.iterdir()}
    except OSError:
        names = {}
    close = difflib.get_close_matches(path.name.lower(), names, n=1, cutoff=0.8)
    return f"Did you mean '{names[close[0]]}'?" if close else "Check the path."
