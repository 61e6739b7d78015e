"""Whether a column's levels are those of one tone, of both tones, or their peak envelope power.

An option comes first, then the heading, then the text around the table.
"""

import re
from collections.abc import Iterator

from labmeas.analysis import headings
from labmeas.analysis.options import Options
from labmeas.core.power import to_db
from labmeas.errors import InputError
from labmeas.files.table import Column, Grid
from labmeas.results.saved import Basis, Evidence

OVER_ONE_TONE_DB: dict[Basis, float] = {"per-tone": 0.0, "total": to_db(2.0), "pep": to_db(4.0)}

_IN_TEXT: dict[Basis, str] = {
    "per-tone": headings.PER_TONE,
    "total": rf"{headings.TOTAL}(?= (\w+ )?(power|level|of)|$)",
    "pep": headings.PEP,
}
_ANY_BASIS = "|".join(_IN_TEXT.values())
# Words that name a basis only to set it apart: "not PEP", or "6 dB above one tone".
_CONTRAST = rf"\b(not( the)?|(\d+ )+d ?b (above|over|below|under|\w+ than))( the)? ({_ANY_BASIS})"
# A clause with a value, such as "100 W PEP amplifier", or on the DC supply, is not on the columns.
_OTHER_MATTER = r"\d ?(k?w|d ?b)|\b(dissip\w*|consum\w*|dc|supply)\b"


def find_basis(
    grid: Grid, column: Column, role: str, is_ratio: bool, options: Options
) -> tuple[Basis, Evidence | None]:
    """A column's basis, and what decided it. Raises InputError if the file leaves it in doubt."""
    if basis := options.of(role).basis:
        return basis, "option"
    if role == "product":
        return _of_product(grid, column, is_ratio)
    said = headings.basis(column)
    for basis in OVER_ONE_TONE_DB:
        if said == basis:
            return basis, "heading"
    if noted := _noted_basis(grid, role):
        return noted, "note"
    if said == "unclear" or _has_stray_basis(grid):
        why = "" if said == "unclear" else "the file mentions PEP or a total, so "
        raise InputError(
            f"{grid.source}: {why}{column} may be the power of one tone, of both, or their peak "
            f"envelope power. Give --{role}-basis per-tone, total or pep."
        )
    return "per-tone", "assumed"


def _of_product(grid: Grid, column: Column, is_ratio: bool) -> tuple[Basis, Evidence | None]:
    """A product is one line, against one tone, unless the file says otherwise of the product."""
    said, said_in = headings.basis(column), "heading"
    if is_ratio and said not in ("total", "pep"):
        said, said_in = _noted_basis(grid, "product") or "", "note"
    if said == "total" and is_ratio:
        raise InputError(
            f"{grid.source}: {column} may compare one product, or both products, with the total "
            "power. For one product, give --product-basis total. For both, give --product-basis "
            "per-tone."
        )
    if said not in ("total", "pep"):
        return "per-tone", None
    return "total" if said == "total" else "pep", "note" if said_in == "note" else "heading"


def _statements(grid: Grid) -> Iterator[tuple[set[str], set[Basis]]]:
    """For each clause of the text around the table, the roles and the bases that it names."""
    for cells in grid.notes:
        for clause in re.split(r"[,;]|\. ", ",".join(cells)):
            text = re.sub(_CONTRAST, "", headings.words(clause)).strip()
            bases = {basis for basis, pattern in _IN_TEXT.items() if re.search(pattern, text)}
            if bases and not re.search(_OTHER_MATTER, text):
                roles = headings.roles_in(re.sub(_ANY_BASIS, "", text))
                of_all = re.search(headings.OF_LEVELS, text)
                yield roles or ({"drive", "tone"} if of_all else set()), bases


def _noted_basis(grid: Grid, role: str) -> Basis | None:
    """The basis that a note such as "levels are PEP" states for this role."""
    found = {basis for roles, bases in _statements(grid) if role in roles for basis in bases}
    if len(found) > 1:
        raise InputError(
            f"{grid.source}: the file calls its levels both {' and '.join(sorted(found))}. Give "
            f"the right one with --{role}-basis."
        )
    return found.pop() if found else None


def _has_stray_basis(grid: Grid) -> bool:
    """Whether the text says "PEP", or has a cell of only "total", but not of which column."""
    above = (text for cells in set(grid.notes) & set(grid.preamble) for text in cells)
    return any(re.fullmatch(headings.TOTAL, headings.words(text)) for text in above) or any(
        "pep" in bases and not roles for roles, bases in _statements(grid)
    )
