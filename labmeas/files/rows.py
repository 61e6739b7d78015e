"""A text file or workbook as rows of cells: the separator is found, never asked for."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from labmeas.errors import InputError
from labmeas.files.cells import is_number, unit_of
from labmeas.files.sizes import MAX_CELLS, MAX_LINES, check_bytes, check_count
from labmeas.files.text import decode, read_bytes, split_lines
from labmeas.units import plain_signs

Row = tuple[int, list[str]]  # line number, cells

_SEPARATORS = ("\t", ";", "|", ",", " ")  # the first that fits: a comma may be a decimal mark
_FITS = 0.6  # of the best score. A separator that tears every row scores half, and so does not fit
_SAMPLE_LINES = 300
_LONGEST_LINE = 2_000_000  # characters: a 100,001-point trace in one row
_MOST_WRAPS = 200  # lines in one row of headings; a simulator writes six for each column
_LONGEST_CELL = 250  # no number, heading or setting is longer; a note may be cut
# openpyxl pads each row up to its last formatted cell. This much padding takes a few seconds.
_MOST_PADDING = 500_000_000
_STYLES, _MOST_STYLE_TAGS = "xl/styles.xml", 500_000  # Excel allows 65,490 formats of a few tags


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """The rows that hold anything, by sheet name. A text file is one sheet with no name."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path}: this is an old or encrypted Excel file, which cannot be read. Save it as "
            ".xlsx or CSV."
        )
    lines = split_lines(plain_signs(decode(data, path)), path, MAX_LINES)
    longest = max(map(len, lines))
    check_count(longest, _LONGEST_LINE, "characters in a line", path, "Save one point to a line.")
    sample = [line[:2000] for line in lines[:_SAMPLE_LINES] + lines[-_SAMPLE_LINES:]]
    try:
        scores = {mark: _score(_tidy(_split(sample, mark), path)) for mark in _SEPARATORS}
        separator = next(mark for mark in scores if scores[mark] >= _FITS * max(scores.values()))
        return {"": _tidy(_split(lines, separator), path)}
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}). Export it as CSV.") from None


def _split(lines: list[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        yield from enumerate(map(_split_at_spaces, lines), 1)
        return
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if '"' not in line:
            yield number, line.rstrip(separator).split(separator)
            continue
        if wraps := _wrapped_lines(line, lines[number : number + _MOST_WRAPS], separator):
            line = _unwrapped([line, *(next(numbered)[1] for _ in range(wraps))])
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if len(cells) == 1 and line.count('"') >= 2:  # Excel quotes a line that it did not split
            cells = cells[0].split(separator)
        yield number, cells


def _wrapped_lines(line: str, ahead: list[str], separator: str) -> int:
    """Over how many more lines quoted headings wrap. A stray quote must not swallow the table."""
    if line.count('"') % 2 == 0 or not re.search(rf'(^|{re.escape(separator)})"[^"]*$', line):
        return 0
    quotes = 1
    for count, rest in enumerate(ahead, 1):
        if (quotes := quotes + rest.count('"')) % 2 == 0:
            return count
        if sum(map(is_number, rest.split(separator, 2)[:2])) == 2:
            break
    return 0


def _unwrapped(lines: list[str]) -> str:
    """One line, without the "key : value" remarks that simulators put under a heading."""
    return re.sub(r'\n[^\n":]+ : [^\n"]*', "", "\n".join(lines)).replace("\n", " ")


def _split_at_spaces(line: str) -> list[str]:
    words = line.split()
    if not re.search(r"[a-df-z]", line, re.IGNORECASE):
        return words
    cells: list[str] = []
    for word in re.findall(r'"[^"]*"|\([^)]*\)|\[[^\]]*\]|\S+', line.lstrip("#!% ")):
        if cells and (word[0] in "([" or unit_of(word)) and not unit_of(cells[-1]):
            cells[-1] += f" {word}"
        else:
            cells.append(word.strip('"'))
    if not any(map(is_number, cells)) and re.search(r"\S {2,}\S", line):
        cells = re.split(r" {2,}", line.strip("#!% "))  # headings of several words, aligned
    return [f"#{cells[0]}", *cells[1:]] if cells and line.lstrip()[0] in "#!%" else cells


def _tidy(rows: Iterable[Row], path: Path) -> list[Row]:
    """The rows that hold anything, without blanks around their cells or at their ends."""
    tidy, count = [], 0
    for number, raw in rows:
        if (count := count + len(raw)) > MAX_CELLS:
            break
        cells = [c.strip(" \t'") if len(c) <= _LONGEST_CELL else _cut_short(c) for c in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            tidy.append((number, cells))
    check_count(count, MAX_CELLS, "cells", path, "Save fewer points or traces.")
    return tidy


def _cut_short(cell: str) -> str:
    text = cell.strip(" \t'")
    return text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}..."  # no number now


def _score(rows: list[Row]) -> float:
    """How well a separator fits: the rows that it splits into numbers, with torn rows at half."""
    score = 0.0
    for _, cells in rows:
        numbers = sum(map(is_number, cells))
        if numbers >= 2:
            torn = any(re.search(r"\d[\t;|, ]+[+-]?\d", c) and not is_number(c) for c in cells)
            score += 0.5 if torn else 1.0
    return score


def _workbook(data: bytes, path: Path) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_bytes(sum(entry.file_size for entry in archive.infolist()), path)
            styles = archive.read(_STYLES).count(b"<") if _STYLES in archive.namelist() else 0
        check_count(styles, _MOST_STYLE_TAGS, "style entries", path, "Save the sheet as CSV.")
        sheets, tally = {}, _Tally(path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some programs state them wrongly
                    sheets[sheet.title] = _tidy(_sheet_rows(sheet.values, tally), path)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{path}: not a readable workbook ({error}). Save it as .xlsx or CSV."
        ) from None
    return sheets


@dataclass
class _Tally:
    """How much of a workbook has been read. The limits hold for all its sheets together."""

    path: Path
    rows: int = 0
    cells: int = 0
    padding: int = 0

    def add_row(self, cells: int, padding: int) -> None:
        self.rows += 1
        self.cells += cells
        self.padding += padding
        remedy = "Delete the unused rows and columns, or save the sheet as CSV."
        check_count(self.rows, MAX_LINES, "rows", self.path, remedy)
        check_count(self.cells, MAX_CELLS, "cells", self.path, remedy)
        check_count(self.padding, _MOST_PADDING, "empty cells", self.path, remedy)


def _sheet_rows(rows: Iterable[Sequence[object]], tally: _Tally) -> Iterator[Row]:
    """Each row without its padding. Formatting alone can stretch a row over 16,384 cells."""
    for number, row in enumerate(rows, 1):
        end = values = len(row) - row.count(None)
        while len(used := row[:end]) - used.count(None) < values:
            end *= 2  # there are gaps among the values
        tally.add_row(len(used), len(row) - len(used))
        if used:
            yield number, [_text(cell) for cell in used]


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.16e}"  # with an exponent, 1.234 can never be taken for thousands
    return "" if value is None else " ".join(plain_signs(str(value)).split())
