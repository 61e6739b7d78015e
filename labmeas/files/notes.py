"""Units that a file states outside its headings: "! DATA UNIT dBmV", or "# all levels in dBuV"."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from labmeas.files.cells import HZ_PER_UNIT, UNIT_IN_TEXT, unit_of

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
    return tuple(note for cells in rows for note in _in_line(", ".join(filter(None, cells))))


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
