"""What only the analysis of a saved file adds to a result."""

from dataclasses import dataclass
from typing import Literal

Basis = Literal["per-tone", "total", "pep"]
# "note" is text around the table, and "numbers" is how the values behave.
Evidence = Literal["option", "heading", "note", "numbers", "other columns", "assumed"]

_EVIDENCE = {
    "option": "from an option",
    "note": "from a line of the file",
    "numbers": "from the numbers",
    "other columns": "from the other columns",
    "assumed": "assumed",
}
_ROLES = {"drive": "input level", "tone": "output tone"}
_BASES = {"per-tone": "per tone", "total": "total of both tones", "pep": "peak envelope power"}


@dataclass(frozen=True, slots=True, kw_only=True)
class ColumnReading:
    """How one column of a file was understood, and on what evidence."""

    column: int  # from 1
    heading: str
    role: str  # drive, tone, product, gain, frequency, spacing, condition, level, IQ, audio, unused
    role_from: Evidence = "heading"
    side: str = ""  # "lower" or "upper"
    unit: str = ""
    unit_from: Evidence | None = None
    basis: Basis | None = None  # for a product in dBc: what it is compared with
    basis_from: Evidence | None = None
    ohms: float | None = None  # in which a voltage was turned into power

    @property
    def label(self) -> str:
        return self.heading or f"column {self.column}"

    @property
    def meaning(self) -> str:
        """In words, with the evidence for all that the heading does not say."""
        unit = f"{self.unit} in {self.ohms:g} ohm" if self.ohms else self.unit
        basis = "against " * (self.unit == "dBc") + _BASES[self.basis] if self.basis else ""
        parts: list[tuple[str, Evidence | None]] = [
            (f"{self.side} {_ROLES.get(self.role, self.role)}".strip(), self.role_from),
            (unit, self.unit_from),
            (basis, self.basis_from),
        ]
        return ", ".join(
            f"{text} ({_EVIDENCE[source]})" if source in _EVIDENCE else text
            for text, source in parts
            if text
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class AtLevel:
    """The figures of one input level alone, as read. The names are those of an `imd` result."""

    level_dbm: float | None
    tone_dbm: float | None
    imd_dbc: float  # the worse side
    imd_lower_dbc: float | None
    imd_upper_dbc: float | None
    iip_at_level_dbm: float | None
    oip_at_level_dbm: float | None
    near_floor: bool = False  # the true product may be weaker, and the intercepts higher
