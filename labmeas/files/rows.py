"""A text file or workbook as rows of cells: the separator is found, never asked for."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path

from labmeas.errors import InputError
from labmeas.files.cells import is_number, unit_of
from labmeas.files.text import check_size, decode, read_bytes
from labmeas.units import plain_signs

Row = tuple[int, list[str]]  # line number, cells

_SEPARATORS = ("\t", ";", "|", ",", " ")  # the first that fits: a comma may be a decimal mark
_SAMPLE_LINES = 300


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """The rows that hold anything, by sheet name. A text file is one sheet with no name."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or encrypted Excel file. Save it as .xlsx or CSV.")
    lines = plain_signs(decode(data, path)).split("\n")
    sample = [line[:2000] for line in lines[:_SAMPLE_LINES] + lines[-_SAMPLE_LINES:]]
    try:
        scores = {mark: _score(_split(sample, mark)) for mark in _SEPARATORS}
        separator = next(mark for mark in scores if scores[mark] >= 0.6 * max(scores.values()))
        return {"": _split(lines, separator)}
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}). Export it as CSV.") from None


def _split(lines: list[str], separator: str) -> list[Row]:
    if separator == " ":
        return _tidy(enumerate(map(_split_at_spaces, lines), 1))
    rows = []
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if '"' not in line:
            rows.append((number, line.split(separator)))
            continue
        # A heading may wrap inside its quotes; a stray quote must not swallow the table.
        ahead = lines[number : number + 2] if line.count('"') % 2 else []
        wraps = next((k for k, rest in enumerate(ahead, 1) if '"' in rest), 0)
        if wraps and re.search(rf'(^|{re.escape(separator)})"[^"]*$', line):
            line = " ".join([line, *(next(numbered)[1] for _ in range(wraps))])
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if len(cells) == 1 and line.count('"') >= 2:  # Excel quotes a line that it did not split
            cells = cells[0].split(separator)
        rows.append((number, cells))
    return _tidy(rows)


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


def _tidy(rows: Iterable[Row]) -> list[Row]:
    tidy = []
    for number, raw in rows:
        cells = [cell.strip(" \t'") for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            tidy.append((number, cells))
    return tidy


def _score(rows: list[Row]) -> float:
    """Rows that split into several numbers count, and more so when nothing else is left."""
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
            check_size(sum(entry.file_size for entry in archive.infolist()), path)
        sheets = {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some programs state them wrongly
                    rows = ([_text(cell) for cell in row] for row in sheet.values)
                    sheets[sheet.title] = _tidy(enumerate(rows, 1))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{path}: not a readable workbook ({error}). Save it as .xlsx or CSV."
        ) from None
    return sheets


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.16e}"  # with an exponent, 1.234 can never be taken for thousands
    return "" if value is None else " ".join(plain_signs(str(value)).split())
