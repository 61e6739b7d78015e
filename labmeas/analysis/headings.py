"""What the columns of a level sweep are, from their headings or from the user."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from labmeas.errors import InputError
from labmeas.files.cells import HZ_PER_UNIT, split_unit
from labmeas.files.table import Column, Grid

# Matched against a heading's words in lower case: "P_in" is "p in", "IM3Low" is "im 3 low".
_DERIVED = r"\b([io]?ip \d|ip|[st]oi|intercept|noise|floor|nf|slope|fit|ideal|calc\w*|std|err\w*)\b"
_PRODUCT = (
    r"\b(p?imd?([lu]|lo|hi|low|high|lower|upper)?|intermod\w*|products?|\d f [12]"
    r"|f [12] [+-] f [12]|\d (rd|nd|th)|(second|fifth) order|third)\b"
)
_DRIVE = r"\b(p?in|pi|rfin|input|drive|gen|generator|sg|source|stimulus)\b"
_TONE = r"\b(p?out|po|rfout|output|p?tones?|p?fund\w*|carriers?|signal|main|[pf] [12])\b"
_LOWER = r"\b(lower|low|lo|l|imd?l\w*|left|lsb|minus|below|diff\w*|[2-9] f 1|f 2 - f 1)\b|-$"
_UPPER = r"\b(upper|up|high|higher|hi|u|h|r|imd?[uh]\w*|right|usb|plus|above|sum|[2-9] f 2)\b|\+"
_SPACING = r"spacing|delta|offset|separation|\bdf\b"
_ORDINALS = {"second": 2, "third": 3, "fifth": 5}


@dataclass(frozen=True)
class Names:
    """Columns as the user named them, by heading or by number from 1."""

    drive: Sequence[str] = ()
    tone: Sequence[str] = ()
    product: Sequence[str] = ()
    frequency: Sequence[str] = ()


@dataclass(frozen=True)
class Layout:
    """Where there are two of a kind, the lower frequency comes first."""

    order: int
    products: dict[str, Column]  # by side; "" when the heading names none
    drives: list[Column]
    tones: list[Column]
    gains: list[Column]
    frequencies: list[Column]  # the centre, or both tones
    spacings: list[Column]
    others: list[Column]


def words(column: Column) -> str:
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])", " ", column.name)
    found = " ".join(re.findall(r"[^\W\d_]+|\d+|[+-]", name.lower()))
    return re.sub(r"(?<=[a-z]) - (?=\w)", " ", found)  # a hyphen, not a minus


def is_sweep(grid: Grid, names: Names) -> bool:
    kinds = [_kind(column) for column in grid.columns if column.numeric]
    if kinds[:1] == ["frequency"] and len(kinds) < 3:
        return False  # a trace, whatever its level column is called
    return bool(names.product or {"product", "side", "drive"} & set(kinds))


def find_layout(grid: Grid, names: Names, order: int | None) -> Layout:
    grid.check_headings()
    named = {kind: [_named(grid, n) for n in given] for kind, given in vars(names).items() if given}
    taken = {column.position for columns in named.values() for column in columns}
    found: dict[str, list[Column]] = {}
    for column in grid.columns:
        kind = _kind(column)
        if column.position not in taken and any(column.cells):
            found.setdefault(kind if column.numeric else "other", []).append(column)
    found |= named

    products = found.get("product", [])
    if not names.product:
        orders = {_order(column) for column in products} - {None}
        order = order or (orders.pop() if len(orders) == 1 else None) or 3
        products = [column for column in products if _order(column) in (None, order)]
        if "product" in found and not products:
            raise _ask(grid, f"no product of order {order}. Set --order, or", "product")
        products = products or found.get("side", [])
    if not products:
        raise _ask(grid, "no product column, such as 'IM3 (dBm)'. Rename it, or", "product")
    drives = found.get("drive") or (found.get("level", []) if "tone" in found else [])
    tones = found.get("tone") or (found.get("level", []) if "drive" in found else [])
    if not (drives or tones):
        raise _ask(grid, "no column such as 'Pin' or 'Pout'. Rename it, or", "drive")
    return Layout(
        order=order or _order(products[0]) or 3,
        products=_by_side(grid, products, bool(names.product)),
        drives=_pair(grid, drives, "drive", bool(names.drive)),
        tones=_pair(grid, tones, "tone", bool(names.tone)),
        gains=found.get("gain", [])[:1],
        frequencies=_pair(grid, found.get("frequency", []), "frequency", True, strict=False),
        spacings=found.get("spacing", [])[:1],
        others=found.get("other", []),
    )


def _kind(column: Column) -> str:
    text = words(column)
    if column.unit in HZ_PER_UNIT or (not column.unit and re.search(r"^f$|fre[qk]|spacing", text)):
        if re.search(_PRODUCT, text) or re.search(r"\b([rv]?bw|lo|if|span)\b", text):
            return "other"
        return "spacing" if re.search(_SPACING, text) else "frequency"
    if column.unit in ("V", "mV", "s", "ms", "%") or re.search(r"\b(att\w*|loss|ref)\b", text):
        return "other"
    for kind, pattern in (
        ("derived", _DERIVED),
        ("product", _PRODUCT),
        ("gain", r"^(gain|g|s 21|conversion gain)$"),
        ("tone", r"\b(p?out|output)\b"),
        ("drive", _DRIVE),
        ("tone", _TONE),
        ("side", r"\b(lower|upper|lsb|usb)\b"),
        ("level", r"\b(level|power|pwr)\b"),
    ):
        if re.search(pattern, text):
            return kind
    return "other"


def _order(column: Column) -> int | None:
    text = words(column)
    if match := re.search(r"\bp?imd? (\d+)|\b(\d) (?:rd|nd|th)\b", text):
        return order if (order := int(match[1] or match[2])) > 1 else None
    if match := re.search(r"\b(?:(\d) )?f [12] [+-] (?:(\d) )?f [12]", text):
        return int(match[1] or 1) + int(match[2] or 1)
    return next((order for word, order in _ORDINALS.items() if word in text), None)


def _side(column: Column) -> str:
    text = words(column)
    if match := re.search(r"(\d) f ([12]) - (?:\d )?f [12]", text):
        return "lower" if match[2] == "1" else "upper"
    return "lower" if re.search(_LOWER, text) else "upper" if re.search(_UPPER, text) else ""


def _by_side(grid: Grid, products: list[Column], named: bool) -> dict[str, Column]:
    # Many tables give each product twice, in dBm and in dBc, or add the mean of both sides.
    sided = [column for column in products if _side(column)]
    products = products if named else sided or products
    absolute = [column for column in products if column.unit not in ("dBc", "dB")]
    products = products if named else absolute or products
    sides = [_side(column) for column in products]
    numbered = len({re.sub(r"\d+$", "", words(column)) for column in products}) == 1
    if sides == ["", ""] and (named or numbered):
        sides = ["lower", "upper"]
    if len(set(sides)) < len(sides):
        raise _ask(grid, f"several products: {_listed(products)}. Keep one a side, or", "product")
    return dict(zip(sides, products, strict=True))


def _pair(
    grid: Grid, columns: list[Column], kind: str, named: bool, strict: bool = True
) -> list[Column]:
    """One column, or one for each tone."""
    places = [
        _side(column) or {"1": "lower", "2": "upper"}.get(re.sub(r"\D", "", column.name), "")
        for column in columns
    ]
    if sorted(filter(None, places)) == ["lower", "upper"]:
        return [columns[places.index("lower")], columns[places.index("upper")]]
    if not strict:
        return columns[:1]
    if len(columns) > 1 + named:
        raise _ask(grid, f"several {kind} columns: {_listed(columns)}. Keep one, or", kind)
    return columns


def _named(grid: Grid, name: str) -> Column:
    wanted, unit = split_unit(name)
    for column in grid.columns:
        same = column.name.casefold() == wanted.casefold() and unit in ("", column.unit)
        if same or name == str(column.position):
            return column
    raise InputError(
        f"{grid.source}: no column '{name}'. Give the heading or number of one of: "
        f"{_listed(grid.columns)}."
    )


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(map(str, columns[:12]))


def _ask(grid: Grid, problem: str, kind: str) -> InputError:
    return InputError(
        f"{grid.source}: {problem} name the right one with --{kind}-column. "
        f"The columns are {_listed(grid.columns)}."
    )
