"""Which column of a level sweep is the drive, the tone and the product."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from labmeas.analysis import headings
from labmeas.analysis.options import Options, listed, named_column
from labmeas.analysis.scales import is_linear
from labmeas.errors import InputError
from labmeas.files.table import Column, Grid

_NAMED_ROLES = ("drive", "tone", "product", "frequency")
_TONE_SLOPES, _LEAST_PRODUCT_SLOPE = (0.6, 1.2), 1.5


@dataclass(frozen=True)
class Roles:
    """Where there are two of a kind, the lower frequency comes first."""

    order: int
    products: dict[str, Column]  # by side; "" when the heading names none
    drives: list[Column]
    tones: list[Column]
    gains: list[Column]
    frequencies: list[Column]  # the centre, or both tones
    spacings: list[Column]
    rest: list[Column]  # all others, but for those that the user has had ignored


def is_sweep(grid: Grid, options: Options) -> bool:
    """Whether the table has a column of products."""
    numeric = [column for column in grid.columns if column.numeric]
    kinds = [headings.kind(column) for column in numeric]
    if kinds[:1] == ["frequency"] and len(kinds) < 3 and numeric[-1].unit != "dBc":
        return False  # a trace, whatever its level column is called
    sided = "side" in kinds and bool({"drive", "tone", "level"} & set(kinds))
    return bool(options.product.columns or "product" in kinds or sided)


def find_roles(grid: Grid, options: Options) -> Roles:
    """Give each column its role, from the options and the headings."""
    grid.check_headings()
    named = {
        role: [named_column(grid, name) for name in names]
        for role in _NAMED_ROLES
        if (names := options.of(role).columns)
    }
    ignored = [named_column(grid, name) for name in options.ignored]
    apart = [named_column(grid, name) for name in options.conditions]
    apart += [*ignored, *(column for columns in named.values() for column in columns)]
    found: dict[str, list[Column]] = {}
    for column in grid.columns:
        if column not in apart and any(column.cells):
            found.setdefault(headings.kind(column), []).append(column)
    found |= named

    drives, tones = _drives_and_tones(grid, found, named)
    gains = found.get("gain", [])[:1]
    has_tones = bool(tones or gains or options.gain_db is not None)
    order, products = options.order, found.get("product", [])
    if "product" not in named:
        order, products = _of_one_order(grid, products, order)
        products = _best_products(products or found.get("side", []), has_tones)
    if not products:
        raise _ask(
            grid, "no product column, such as 'IM3 (dBm)'. Rename that column, or", "product"
        )
    if not (drives or tones):
        problem = "no column of input or output levels, such as 'Pin' or 'Pout'"
        if all(column.unit in ("dBc", "dB") for column in products):
            problem = "the products are in dBc, and there is no absolute level for an intercept"
        raise _ask(
            grid, f"{problem}. Add a column of the input levels or the output tones, or", "drive"
        )
    frequencies = _two_lines(found.get("frequency", [])) or found.get("frequency", [])[:1]
    frequencies = named.get("frequency", frequencies)[:2]
    spacings = found.get("spacing", [])[:1]
    used = [*products, *drives, *tones, *frequencies, *spacings, *ignored]
    return Roles(
        order=order or headings.order(products[0]) or 3,
        products=_by_side(grid, products, "product" in named),
        drives=drives,
        tones=tones,
        gains=gains,
        frequencies=frequencies,
        spacings=spacings,
        rest=[column for column in grid.columns if column not in used and any(column.cells)],
    )


def _drives_and_tones(
    grid: Grid, found: dict[str, list[Column]], named: dict[str, list[Column]]
) -> tuple[list[Column], list[Column]]:
    """The columns of the input levels and of the output tones.

    A column that is only called "power" is whichever of the two the table lacks.
    """
    drives, tones = found.get("drive", []), found.get("tone", [])
    # "Power (W)" is more likely that of the supply; a simulator repeats its x axis for each curve.
    levels = [column for column in found.get("level", []) if not is_linear(column)]
    levels = list({column.cells: column for column in reversed(levels)}.values())
    if tones and "drive" not in named:
        drives = _prefer(_in_decibels(drives or levels), headings.is_at_the_dut)
    if drives and not tones:
        tones = [column for column in levels if column not in drives]
    if not (drives or tones) and len(levels) == 1 and headings.basis(levels[0]):
        raise _ask(grid, f"{levels[0]} may be the input or the output. Rename it, or", "tone")
    return _one_or_two(grid, drives, "drive", named), _one_or_two(grid, tones, "tone", named)


def _prefer(columns: list[Column], test: Callable[[Column], object]) -> list[Column]:
    return [column for column in columns if test(column)] or columns


def _in_decibels(columns: list[Column]) -> list[Column]:
    """Prefer the columns in dB. Many tables also give volts, which depend on an impedance."""
    return _prefer(columns, lambda column: not is_linear(column))


def _one_or_two(
    grid: Grid, columns: list[Column], role: str, named: dict[str, list[Column]]
) -> list[Column]:
    """One column, or one for each tone."""
    if role in named and len(columns) <= 2:
        return _two_lines(columns) or columns
    columns = _prefer(_in_decibels(columns), lambda column: column.unit not in ("dB", "dBc"))
    columns = _prefer(columns, lambda column: headings.basis(column) in ("", "per-tone"))
    columns = _prefer(columns, lambda column: headings.basis(column) != "unclear")
    if pair := _two_lines(columns):
        return pair
    columns = _prefer(columns, lambda column: headings.basis(column) != "pep")
    if len(columns) > 1:
        raise _ask(grid, f"several {role} columns: {listed(columns)}. Keep one, or", role)
    return columns


def _two_lines(columns: list[Column]) -> list[Column]:
    """The columns of the lower and the upper tone, if the headings name one of each."""
    numbers = {"1": "lower", "2": "upper"}
    places = [headings.side(c) or numbers.get(re.sub(r"\D", "", c.name), "") for c in columns]
    if sorted(filter(None, places)) != ["lower", "upper"]:
        return []
    pair = [columns[places.index("lower")], columns[places.index("upper")]]
    return pair if all(headings.side(c) or headings.counts_lines(c) for c in pair) else []


def _of_one_order(
    grid: Grid, products: list[Column], order: int | None
) -> tuple[int, list[Column]]:
    orders = {headings.order(column) for column in products} - {None}
    order = order or (orders.pop() if len(orders) == 1 else None) or 3
    kept = [column for column in products if headings.order(column) in (None, order)]
    if products and not kept:
        raise _ask(grid, f"no product of order {order}. Give another --order, or", "product")
    return order, kept


def _best_products(products: list[Column], has_tones: bool) -> list[Column]:
    """Choose among columns that give the same product in dBm, in dBc, or as a mean."""
    products = _prefer(_in_decibels(products), headings.side)
    # Without the tones, only a ratio gives an intercept.
    products = _prefer(products, lambda column: (column.unit in ("dBc", "dB")) != has_tones)
    products = _prefer(products, lambda column: column.unit)
    # Of "Pwr3" and "IM3", the first is the power.
    return _prefer(products, lambda column: headings.words(column.name).startswith("p"))


def _by_side(grid: Grid, products: list[Column], named: bool) -> dict[str, Column]:
    sides = [headings.side(column) for column in products]
    numbered = len({re.sub(r"\d+$", "", headings.words(c.name)) for c in products}) == 1
    if sides == ["", ""] and (named or (numbered and all(map(headings.counts_lines, products)))):
        sides = ["lower", "upper"]
    if len(set(sides)) < len(sides):
        raise _ask(
            grid,
            f"several products: {listed(products)}. Keep one lower and one upper product, or",
            "product",
        )
    return dict(zip(sides, products, strict=True))


def slope_against(first: Column, column: Column) -> float:
    """The dB per dB of one column against another where it is steepest; NaN if they show none.

    A floor and compression both flatten a level, so the upper quartile of the steps is taken.
    """
    x, y = first.sample, column.sample
    if len(x) != len(y) or len(x) < 2:
        return np.nan
    every = max(len(x) // 20, 1)  # fine steps show only noise
    run, rise = np.diff(x[::every]), np.diff(y[::every])
    return float(np.quantile(rise[run != 0] / run[run != 0], 0.75)) if run.any() else np.nan


def role_by_slope(first: Column, column: Column) -> str:
    """What a column behaves as against a drive: "tone", "product", or neither."""
    slope = slope_against(first, column)
    if _TONE_SLOPES[0] < slope < _TONE_SLOPES[1]:
        return "tone"
    return "product" if slope > _LEAST_PRODUCT_SLOPE else ""


def options_by_slope(grid: Grid) -> str:
    """A sentence with the options that the numbers suggest, or nothing.

    It is only advice: the drive and the tones rise alike, so no slope tells which is which.
    """
    levels = [c for c in grid.columns if c.numeric and not headings.is_frequency(c)]
    levels = [c for c in levels if headings.kind(c) not in ("aside", "setting", "reading")]
    roles = {column: role_by_slope(levels[0], column) for column in levels[1:]}
    tones, products = ([c for c in roles if roles[c] == role][:2] for role in ("tone", "product"))
    if not (tones and products):
        return ""
    named = [("drive", levels[0]), *(("tone", c) for c in tones)]
    named += [("product", column) for column in products]
    options = " ".join(f"--{role}-column {column.position}" for role, column in named)
    return f" The slopes of the numbers suggest {options}."


def _ask(grid: Grid, problem: str, role: str) -> InputError:
    """The error that asks the user to name a column. `problem` ends in "or"."""
    return InputError(
        f"{grid.source}: {problem} name the right one with --{role}-column. "
        f"The columns are {listed(grid.columns)}.{options_by_slope(grid)}"
    )
