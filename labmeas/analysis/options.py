"""What the user says of a file. It overrides what the file says of itself."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import get_args

from labmeas.errors import InputError, suggest
from labmeas.files.cells import HZ_PER_UNIT, split_unit, unit_of
from labmeas.files.table import Column, Grid
from labmeas.results.saved import Basis

Names = str | int | Iterable[str | int] | None

_MOST_LISTED = 12


@dataclass(frozen=True)
class Given:
    """The options for the columns of one role. The file decides whatever is empty."""

    columns: tuple[str, ...] = ()  # by heading, or by number from 1; the lower line first
    unit: str = ""
    basis: Basis | None = None


@dataclass(frozen=True, kw_only=True)
class Options:
    order: int | None = None
    gain_db: float | None = None
    drive: Given = Given()
    tone: Given = Given()
    product: Given = Given()
    frequency: Given = Given()
    level_unit: str = ""  # of a trace, and of a table's levels that have no option of their own
    conditions: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()

    def of(self, role: str) -> Given:
        roles = {"drive": self.drive, "tone": self.tone, "product": self.product}
        return (roles | {"frequency": self.frequency}).get(role, Given())


AS_SAVED = Options()


def given(role: str, columns: Names, unit: str | None, basis: str | None) -> Given:
    """The options of one role, as the user typed them."""
    bases: tuple[Basis, ...] = get_args(Basis)
    typed = "-".join(str(basis).lower().replace("_", " ").split())
    chosen = next((each for each in bases if each == typed), None)
    if basis is not None and not chosen:
        raise InputError(f"{role} basis: {basis!r} is not known. {suggest(typed, bases)}")
    return Given(names(columns), checked_unit(role, unit), chosen)


def names(columns: Names) -> tuple[str, ...]:
    return tuple(map(str, [columns] if isinstance(columns, str | int) else columns or ()))


def checked_unit(role: str, text: str | None) -> str:
    """The unit in its standard spelling; empty if none was given."""
    if text is None:
        return ""
    unit = unit_of(str(text))
    if not unit or (unit in HZ_PER_UNIT) != (role == "frequency"):
        examples = "Hz or MHz" if role == "frequency" else "dBm, dBuV, mW or Vrms"
        raise InputError(
            f"{role} unit: {text!r} is not a known unit for this option. Use a unit such as "
            f"{examples}."
        )
    return unit


def named_column(grid: Grid, name: str) -> Column:
    """The column with this heading, with or without its unit, or with this number."""
    wanted, unit = split_unit(name)
    for column in grid.columns:
        same = column.name.casefold() == wanted.casefold() and unit in ("", column.unit)
        if same or name in (str(column.position), column.heading):
            return column
    raise InputError(
        f"{grid.source}: there is no column '{name}'. Give the heading or the number of one of "
        f"these: {listed(grid.columns)}."
    )


def listed(columns: Sequence[Column]) -> str:
    more = len(columns) - _MOST_LISTED
    return ", ".join(map(str, columns[:_MOST_LISTED])) + f" and {more} more" * (more > 0)
