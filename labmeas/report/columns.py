"""A table as the page and the workbook take it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

MOST_ROWS = 200  # on the page
UNCERTAINTY = "\u00b1\u00a0(dB)"  # the title of such a column
_LONGEST_WORD = 24


class Cell(NamedTuple):
    text: str = ""
    value: float | None = None  # for a workbook, which gets numbers as numbers
    note: str = ""  # in small print under the text
    state: str = ""  # colours it: "fail" or "marginal"


class Column(NamedTuple):
    title: str
    cells: list[str]
    kind: str = "number"  # its CSS class; else "text", "word", "codes" or "state"
    details: Sequence[Cell] = ()  # for each cell, where there is more to it than its text

    @property
    def unbroken(self) -> bool:
        """Whether the column holds a word so long that the page may break it anywhere."""
        words = (word for text in (self.title, *self.cells) for word in text.split())
        return any(len(word) > _LONGEST_WORD for word in words)

    def cell(self, row: int) -> Cell:
        return self.details[row] if self.details else Cell(self.cells[row])


class Table(NamedTuple):
    columns: list[Column]
    note: str = ""
    has_total: bool = False  # in the last row

    def shortened(self) -> "Table":
        """Its first rows, for the page."""
        if not self.columns or (rows := len(self.columns[0].cells)) <= MOST_ROWS:
            return self
        columns = [each._replace(cells=each.cells[:MOST_ROWS]) for each in self.columns]
        note = f"The first {MOST_ROWS} of {rows:,} rows are shown. The workbook has them all."
        return Table(columns, f"{self.note} {note}".strip())


def column_of(title: str, cells: Iterable[Cell], kind: str = "number") -> Column:
    details = list(cells)
    return Column(title, [cell.text for cell in details], kind, details)


def table_of(columns: Sequence[Column], note: str = "") -> Table:
    """A table of those columns that are not empty."""
    return Table([column for column in columns if any(column.cells)], note)
