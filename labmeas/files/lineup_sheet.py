"""A lineup kept as a CSV or xlsx table: one stage to a row, or one to a column."""

import math
import re
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

from labmeas.errors import InputError
from labmeas.files import cells
from labmeas.files.rows import read_sheets
from labmeas.files.sizes import MAX_COLUMNS, MAX_STAGES, check_count

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls")
_MOST_LINES = 10 * MAX_STAGES  # with room for titles and notes
_EXAMPLE = "Stage, Gain (dB), NF (dB), OIP3 (dBm)"

# A stage's key, its unit, and its headings in lower case without spaces or signs.
_COLUMNS = (
    ("name", "", r"(stage|part|component|block|device|element)(name)?|name|description"),
    ("gain", "dB", r"(stage|power|conversion)?gain(loss)?|g|s21"),
    ("loss", "dB", r"(insertion|conversion)?loss|il"),
    ("nf", "dB", r"(stage)?(nf|noisefig(ure)?)"),
    ("iip3", "dBm", r"(stage)?(iip3|itoi|input(ip3|toi)|(ip3|toi)in(put)?)"),
    ("oip3", "dBm", r"(stage)?(oip3|otoi|output(ip3|toi)|(ip3|toi)out(put)?)"),
    ("iip2", "dBm", r"(stage)?(iip2|inputip2|ip2in(put)?)"),
    ("oip2", "dBm", r"(stage)?(oip2|outputip2|ip2out(put)?)"),
    ("ip1db", "dBm", r"(stage)?(i(nput)?p1(db)?|p1(db)?in(put)?)"),
    ("op1db", "dBm", r"(stage)?(o(utput)?p1(db)?|p1(db)?out(put)?)"),
    ("lo", "Hz", r"lo(freq(uency)?)?"),
    ("touchstone", "", r"(touchstone|s2p)(file)?"),
)
_UNITS = {key: unit for key, unit, _ in _COLUMNS}
_GIVE_GAIN = {"gain", "loss", "touchstone"}
_WITHOUT_PORT = re.compile(r"(stage)?(ip[23]|toi|p1(db)?)")
_TOTAL = re.compile(
    r"((cascaded?|cumulative|cum\.?|system|chain|lineup|results?) ?){1,2}:?"
    r"|.*\b(totals?|overall)\b.*",
    re.IGNORECASE,
)
_GOAL = re.compile(r"(spec(ification)?|target|requirement|goal|margin)s?:?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?! ?\d)")  # "#1" numbers a stage
_ROUNDING_DB = 0.11  # between figures that a table gives to one decimal
_BOTH_PORTS = (("iip3", "oip3", 0.0), ("iip2", "oip2", 0.0), ("ip1db", "op1db", 1.0))  # compression
_NOT_GIVEN = re.compile(r"|-+|n[/.]?a\.?|none", re.IGNORECASE)


class StageRow(NamedTuple):
    place: str  # for messages
    keys: dict[str, str]  # as in a [[stage]] table


class _Line(NamedTuple):
    """A row of a sheet, or a column."""

    place: str
    cells: list[str]


class _Heading(NamedTuple):
    position: int
    text: str
    unit: str


def is_sheet(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES


def read_stage_rows(path: Path) -> tuple[list[StageRow], tuple[str, ...]]:
    """The stages from the input on, and warnings of the rows and columns that were left out."""
    header, *lines = _table(path)
    headings = _headings(header)
    stages, warnings = [], []
    unused = [
        f"'{text}'"
        for position, text in enumerate(header.cells)
        if not _key(text) and any(cells.is_number(_cell(line, position)) for line in lines)
    ]
    if unused:
        warnings.append(
            f"{path}: these headings name no figure of a stage, so their numbers are left out: "
            f"{', '.join(unused)}."
        )
    for line in lines:
        texts = {key: _cell(line, heading.position) for key, heading in headings.items()}
        given = {key: text for key, text in texts.items() if not _NOT_GIVEN.fullmatch(text)}
        label = _label(line)
        if line.cells == header.cells or (label.startswith("#") and given.keys() <= {"name"}):
            continue
        if cells.is_summary(label) or _TOTAL.fullmatch(label):
            warnings.append(f"{line.place}: '{label}' is taken for a total, and left out.")
        elif _GOAL.fullmatch(label) or _COMMENT.match(label):
            warnings.append(f"{line.place}: '{label}' is taken for a remark, and left out.")
        elif given.keys() <= {"name"}:
            warnings.append(f"{line.place}: '{label}' has no figures, and is left out.")
        else:
            stages.append(StageRow(line.place, _keys(given, headings, line.place)))
    if not stages:
        raise InputError(f"{header.place}: no stage follows these headings. Add at least one.")
    if _may_be_a_total(stages):
        warnings.append(
            f"{stages[-1].place}: this row is counted as a stage, but its gain is the sum of all "
            "the others. If it is their total, call it 'Total'."
        )
    return stages, tuple(warnings)


def _may_be_a_total(stages: list[StageRow]) -> bool:
    """Whether the last of three or more stages has the gain of all the others together."""
    *others, last = (_decibels(stage.keys.get("gain", "")) for stage in stages)
    return len(others) > 1 and abs(sum(others) - last) < _ROUNDING_DB


def _decibels(text: str) -> float:
    """A cell's number; NaN if it holds none."""
    match = cells.NUMBER.fullmatch(text.replace(",", "."))
    value = cells.to_float(match, ".") if match else None
    return math.nan if value is None else value


def _table(path: Path) -> list[_Line]:
    """The headings of the file's one lineup, and all that follows them."""
    sheets, tables = read_sheets(path), []
    for name, rows in sheets.items():
        source = f"{path} [{name}]" if len(sheets) > 1 else str(path)
        table = _from_headings([_Line(f"{source}, line {n}", texts) for n, texts in rows])
        if not table and len(rows) <= _MOST_LINES and all(len(t) <= MAX_COLUMNS for _, t in rows):
            columns = enumerate(zip_longest(*(texts for _, texts in rows), fillvalue=""), 1)
            table = _from_headings(
                [_Line(f"{source}, column {n}", list(texts)) for n, texts in columns if any(texts)]
            )
        if table:
            tables.append(table)
    if not tables:
        raise InputError(f"{path}: no lineup found. Use headings like these: {_EXAMPLE}.")
    for header in [*(table[0] for table in tables[1:]), *_restarts(tables[0])][:1]:
        raise InputError(f"{header.place}: a second lineup starts here. Keep one lineup in a file.")
    check_count(len(tables[0]), _MOST_LINES, "rows", path, "Split the lineup.")
    return tables[0]


def _restarts(table: list[_Line]) -> list[_Line]:
    """Where the headings come again with the first stage's name, as above a table of results."""
    header, *lines = table
    return [
        line
        for line, below in pairwise(lines)
        if line.cells == header.cells and _label(below) == _label(lines[0])
    ]


def _label(line: _Line) -> str:
    return next(filter(None, line.cells))


def _from_headings(lines: list[_Line]) -> list[_Line]:
    """The lines from the headings on, with a line of units joined to them; none without any."""
    for number, line in enumerate(lines[:_MOST_LINES]):
        keys = {_key(text) for text in line.cells} - {""}
        if len(keys) < 2 or not keys & _GIVE_GAIN or any(map(cells.is_number, line.cells)):
            continue
        rest = lines[number + 1 :]
        line = _under_titles(line, lines[number - 1]) if number else line
        if rest and all(cells.unit_of(t) or _NOT_GIVEN.fullmatch(t) for t in rest[0].cells[1:]):
            units = [cells.unit_of(text) for text in rest[0].cells]
            if any(units):
                pairs = zip_longest(line.cells, units, fillvalue="")
                texts = [f"{text} ({unit})" if unit else text for text, unit in pairs]
                return [_Line(line.place, texts), *rest[1:]]
        return [line, *rest]
    return []


def _under_titles(header: _Line, above: _Line) -> _Line:
    """The headings, marked where a title such as "Cumulative" stands over a group of columns."""
    texts: list[str] = []
    title = ""
    for position, text in enumerate(header.cells):
        is_past_the_gain = any(_key(earlier) in _GIVE_GAIN for earlier in texts)
        title = (_cell(above, position) or title) if is_past_the_gain else ""
        texts.append(f"{title} {text}" if text and _TOTAL.fullmatch(title) else text)
    return _Line(header.place, texts)


def _name_and_unit(heading: str) -> tuple[str, str]:
    """The heading's name without spaces or signs. The "dB" of "P1dB" is no unit."""
    name, unit = cells.split_unit(re.sub(r"(?i)p[ _]?1[ _]?db(?!m)", "P1", heading))
    return re.sub(r"\b(typ|typical|nom|nominal)\b|[\W_]", "", name.lower()), unit


def _key(heading: str) -> str:
    name, _ = _name_and_unit(heading)
    return next((key for key, _, pattern in _COLUMNS if re.fullmatch(pattern, name)), "")


def _headings(header: _Line) -> dict[str, _Heading]:
    """The headings that stand for a stage's keys."""
    found: dict[str, _Heading] = {}
    for position, text in enumerate(header.cells):
        key, (name, unit) = _key(text), _name_and_unit(text)
        if _WITHOUT_PORT.fullmatch(name):
            raise InputError(
                f"{header.place}: '{text}' may be at the input or at the output. Use a heading "
                "that says which, such as 'IIP3', 'OIP3', 'IP1dB' or 'OP1dB'."
            )
        if key in found and key != "name":
            raise InputError(
                f"{header.place}: '{found[key].text}' and '{text}' are the same figure. Keep the "
                "stage's own figure, and give the other a heading such as 'Cascaded gain'."
            )
        wanted = _UNITS.get(key)
        if wanted and unit and wanted != ("Hz" if unit in cells.HZ_PER_UNIT else unit):
            raise InputError(f"{header.place}: '{text}' is in {unit}. Give it in {wanted}.")
        if key == "lo" and not unit:
            raise InputError(
                f"{header.place}: '{text}' has no unit. Put the unit in the heading, as in 'LO "
                "(MHz)'."
            )
        # Of "Stage" and "Part", the first is often only a count.
        if key and not (key in found and name == "description"):
            found[key] = _Heading(position, text, unit)
    return found


def _cell(line: _Line, position: int) -> str:
    return line.cells[position] if position < len(line.cells) else ""


def _keys(given: dict[str, str], headings: dict[str, _Heading], place: str) -> dict[str, str]:
    if not given.keys() & _GIVE_GAIN:
        raise InputError(
            f"{place}: this stage has no gain. Fill in the cell. If it holds a formula, open the "
            "workbook and save it, so that the value is stored."
        )
    keys = dict(given)
    for key, text in given.items():
        if not cells.is_number(text):
            continue
        if key == "name":  # a workbook's 1 arrives as 1.0000e+00
            keys[key] = re.sub(r"^[\d.]+e[+-]\d+$", lambda number: f"{float(number[0]):g}", text)
        elif text[-1].isdigit():
            keys[key] = f"{text} {headings[key].unit}".strip()
    if "loss" in keys:
        if "gain" in keys:
            raise InputError(f"{place}: this stage has both a gain and a loss. Keep one of them.")
        loss = keys.pop("loss").lstrip("+")
        if not cells.is_number(loss) or loss.startswith("-"):
            raise InputError(
                f"{place}: '{given['loss']}' is not a loss. Write a loss as a positive number of "
                "dB."
            )
        keys["gain"] = f"-{loss}"
    for at_input, at_output, compression_db in _BOTH_PORTS:
        input_dbm, output_dbm, gain_db = (
            _decibels(keys.get(key, "")) for key in (at_input, at_output, "gain")
        )
        if abs(input_dbm + gain_db - compression_db - output_dbm) < _ROUNDING_DB:
            del keys[at_input]  # the same figure twice
    return keys
