"""Units that a file states outside its headings: "! DATA UNIT dBmV", or "# all levels in dBuV"."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from labmeas.files.cells import HZ_PER_UNIT, UNIT_IN_TEXT, unit_of, with_volts_spelt_out

# A unit beside one of these words is that of a setting, and says nothing of the columns.
_SETTING = re.compile(
    r"ref|offset|trig|\batt|mark|scale|div|range|limit|thresh|gain|loss|span|bw\b|bandwidth|step"
    r"|noise|floor|cent(er|re)|start|stop|[io]ip|toi|intercept|\blo\b|resolution|accura|uncert",
    re.IGNORECASE,
)
_NUMBER_BEFORE = re.compile(r"(?<![a-z\d.])[\d.]+(e[+-]?\d+)?[\s,]*$", re.IGNORECASE)
_NUMBER_AFTER = re.compile(r"[)\]\s,:=]*[+-]?\.?\d[\d.e+-]*\s*(,|$)", re.IGNORECASE)
# A line that does nothing but give the values' unit. Its unit counts even if we do not know it.
_UNIT_LINE = re.compile(
    r"((?:data|y|y.?axis|amplitude|level|trace)[ _-]?units?)[\s,:=]+([^\s,]+)", re.IGNORECASE
)
_NAMED_IMPEDANCE = re.compile(
    r"(?:impedance|\binput z|\bz0)(?: ?[(\[]\w+[)\]])?[ ,:=]+([1-9]\d*(?:\.\d+)?) ?(k?)",
    re.IGNORECASE,
)
_USUAL_IMPEDANCE = re.compile(r"(?<![\d.])(50|75|600)()[ ,_-]*(?:ohm|\u03a9)", re.IGNORECASE)


class UnitNote(NamedTuple):
    subject: str  # the words that lead up to the unit, such as "IM3 in"
    unit: str
    text: str  # the whole line, for messages

    @property
    def of_frequency(self) -> bool:
        return self.unit in HZ_PER_UNIT


def unit_notes(rows: Iterable[Sequence[str]]) -> tuple[UnitNote, ...]:
    """The units that these rows of text state. A value such as "RBW 10 kHz" states none.

    >>> [note[:2] for note in unit_notes([["Pin in dBm", "IM3 in dBc"], ["RBW", "10", "kHz"]])]
    [('Pin in', 'dBm'), ('IM3 in', 'dBc')]
    """
    return tuple(note for text in _lines(rows) for note in _in_line(text))


def units_mentioned(rows: Iterable[Sequence[str]]) -> dict[str, str]:
    """Every unit in these rows, even that of a setting, with a line in which it stands."""
    return {unit_of(unit): text for text in _lines(rows) for unit in UNIT_IN_TEXT.findall(text)}


def impedances_ohms(rows: Iterable[Sequence[str]]) -> set[float]:
    """The impedances that these rows name as such, or else the usual ones that they mention.

    >>> impedances_ohms([["75 ohm amplifier"], ["Gate resistor", "10 ohm"]])
    {75.0}
    """
    text = "\n".join(_lines(rows))
    found = _NAMED_IMPEDANCE.findall(text) or _USUAL_IMPEDANCE.findall(text)
    return {float(ohms) * (1e3 if kilo else 1) for ohms, kilo in found}


def _lines(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    return (with_volts_spelt_out(", ".join(filter(None, cells))) for cells in rows)


def _in_line(text: str) -> Iterator[UnitNote]:
    if whole := _UNIT_LINE.fullmatch(text):
        yield UnitNote(whole[1], unit_of(whole[2]) or whole[2], text)
        return
    start = 0
    for found in UNIT_IN_TEXT.finditer(text):
        before, start = text[start : found.start()], found.end()
        if _NUMBER_BEFORE.search(before) or _NUMBER_AFTER.match(text, found.end()):
            continue
        subject = re.split(r"[,;]|\. ", before.strip(" ,;:=()[]"))[-1].strip()
        if (unit := unit_of(found[0])) and not _SETTING.search(subject):
            yield UnitNote(subject, unit, text)
