"""The one reading of a table of levels, made before anything is fitted.

`roles` finds the columns, `scales` their units, `groups` the rows that belong together, and
`evidence` whether the numbers behave so. What stays unclear is a question for the user.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from labmeas.analysis import evidence, headings
from labmeas.analysis.groups import Group, Grouping, group_rows
from labmeas.analysis.options import Options, listed, named_column
from labmeas.analysis.roles import Roles, find_roles, role_by_slope
from labmeas.analysis.scales import UNCALIBRATED, Scale, assumed, frequency_scale, table_scales
from labmeas.analysis.table_levels import Levels, beside
from labmeas.core.power import Array
from labmeas.errors import InputError
from labmeas.files.table import Column, Grid
from labmeas.results import Flag
from labmeas.results.saved import ColumnReading

_MOST_LINES_NAMED = 5
_ROLE_WORDS = {"drive": "input levels", "tone": "output tones"}


@dataclass(frozen=True, kw_only=True)
class Reading:
    source: str
    columns: tuple[ColumnReading, ...]
    levels: Levels
    groups: list[Group]
    ports: tuple[str, ...]  # "input" and "output", if their levels are known in dBm
    question: Flag | None  # the products may be levels or ratios, so they give no number
    flags: tuple[Flag, ...]


def read_table(grid: Grid, options: Options) -> Reading:
    """Decide what a table's columns and rows mean. Raises InputError if that stays unclear."""
    roles = find_roles(grid, options)
    scales = table_scales(grid, list(_level_columns(roles)), options)
    tuning = [
        replace(frequency_scale(grid, column, role, options), side=side)
        for role, columns in (("frequency", roles.frequencies), ("spacing", roles.spacings))
        for side, column in _with_sides(columns)
    ]
    levels = _levels(grid, roles, scales, options)
    forced = [named_column(grid, name) for name in options.conditions]
    grouping = group_rows(
        levels.drive_dbm,
        next(iter(levels.products_dbm.values())),
        _tuning_hz(grid, tuning),
        [column for column in roles.rest if column not in forced],
        forced,
    )
    if roles.tones and roles.drives:  # "Gain" may be a receiver's setting
        roles = replace(roles, gains=[c for c in roles.gains if c not in grouping.conditions])
    scales, question = _settle_products(grid, roles, scales, grouping.groups, options)
    ports = _ports(grid, roles, scales, options)
    levels = _levels(grid, roles, scales, options)
    flags = [*_unplaced(grid, grouping), *_cautions(roles, scales, ports, options)]
    if not question:
        evidence.check_behaviour(grid, levels, grouping.groups)
        flags += evidence.compare_own_figures(grid, roles, levels, scales, ports)
    return Reading(
        source=grid.source,
        columns=_columns(grid, roles, [*(s.reading for s in scales), *tuning], grouping, forced),
        levels=levels,
        groups=grouping.groups,
        ports=ports,
        question=question,
        flags=tuple(flags),
    )


def _with_sides(columns: list[Column]) -> Iterator[tuple[str, Column]]:
    return zip(("lower", "upper") if columns[1:] else ("",), columns, strict=False)


def _level_columns(roles: Roles) -> Iterator[tuple[str, str, Column]]:
    for role, columns in (("drive", roles.drives), ("tone", roles.tones)):
        yield from ((role, side, column) for side, column in _with_sides(columns))
    yield from (("product", side, column) for side, column in roles.products.items())


def _levels(grid: Grid, roles: Roles, scales: list[Scale], options: Options) -> Levels:
    """The table's levels per tone. The gain, or else 0 dB, fills in a missing input or output."""
    drives, tones = ([s.values(grid) for s in scales if s.role == r] for r in ("drive", "tone"))
    if not (drives and tones):
        gain_db = grid.levels(roles.gains[0]) if roles.gains else options.gain_db or 0.0
        drives = drives or [tone - gain_db for tone in tones]
        tones = tones or [drive + gain_db for drive in drives]
    products = {
        s.side: s.values(grid) + (beside(tones, s.side) if s.is_relative else 0.0)
        for s in scales
        if s.role == "product"
    }
    return Levels(roles.order, drives, tones, products)


def _tuning_hz(grid: Grid, tuning: list[ColumnReading]) -> tuple[Array, Array]:
    """Each row's centre frequency and spacing; NaN where the table gives none."""
    found: dict[str, list[Array]] = {"frequency": [], "spacing": []}
    for reading in tuning:
        column = named_column(grid, str(reading.column))
        if reading.unit_from == "assumed" and reading.role == "frequency":
            raise InputError(
                f"{grid.source}: {column} has no unit, and is too low to be in Hz. Put the unit "
                "in the heading, as in 'Frequency (MHz)', or give --frequency-unit."
            )
        found[reading.role].append(grid.frequencies_hz(replace(column, unit=reading.unit)))
    unknown = [np.full(len(grid.lines), np.nan)]
    tones_hz = found["frequency"] or unknown
    stated_hz = (found["spacing"] or unknown)[0]
    spacing_hz = np.abs(tones_hz[1] - tones_hz[0]) if tones_hz[1:] else stated_hz
    return beside(tones_hz, ""), spacing_hz


def _settle_products(
    grid: Grid, roles: Roles, scales: list[Scale], groups: list[Group], options: Options
) -> tuple[list[Scale], Flag | None]:
    """Decide whether products with no unit of their own are levels or ratios, or else ask."""
    unsure = [
        scale
        for scale in scales
        if scale.role == "product"
        and scale.unit_from in ("assumed", "other columns")
        and scale.unit.startswith("dB")
    ]
    if not unsure:
        return scales, None
    ratios = [replace(s, unit="dBc", unit_from="numbers") if s in unsure else s for s in scales]
    as_levels, as_ratios = (_levels(grid, roles, each, options) for each in (scales, ratios))
    if found := evidence.products_are(grid, roles, as_levels, as_ratios, groups):
        return (ratios if found == "ratios" else scales), None
    unit = unsure[0].unit
    message = (
        f"{listed([scale.column for scale in unsure])} may be in {unit} or in dBc, and the "
        "numbers do not show which. The intercept depends on the answer. Give --product-unit "
        f"{unit} or --product-unit dBc."
    )
    return scales, Flag("unit-unclear", message)


def _ports(grid: Grid, roles: Roles, scales: list[Scale], options: Options) -> tuple[str, ...]:
    """The ports whose levels are known in dBm."""
    has_gain = bool(roles.gains) or options.gain_db is not None
    outputs = {s.unit for s in scales if s.role != "drive" and not s.is_relative}
    if not roles.tones and not has_gain and outputs:
        raise InputError(
            f"{grid.source}: no column of output tones, such as 'Pout (dBm)'. Name it with "
            "--tone-column, or give the DUT's gain with --gain."
        )
    if len(outputs) > 1 and outputs & set(UNCALIBRATED):
        raise InputError(
            f"{grid.source}: tones and products are in {' and '.join(sorted(outputs))}. "
            "Give them in the same unit, or the products in dBc."
        )
    drive = bool(roles.drives) and all(
        s.unit not in UNCALIBRATED for s in scales if s.role == "drive"
    )
    output = not outputs & set(UNCALIBRATED) and bool(roles.tones or (has_gain and drive))
    known = {"input": drive or (not roles.drives and has_gain and output), "output": output}
    if not any(known.values()):
        raise InputError(
            f"{grid.source}: neither the input nor the output is in dBm, so there is no intercept "
            "in dBm. Add the input levels in dBm, in a column headed 'Pin (dBm)'."
        )
    return tuple(port for port in known if known[port])


def _columns(
    grid: Grid, roles: Roles, read: list[ColumnReading], grouping: Grouping, forced: list[Column]
) -> tuple[ColumnReading, ...]:
    """A reading for every column, in the order of the file."""
    known = {reading.column: reading for reading in read}
    gains = [] if roles.drives and roles.tones else roles.gains

    def reading(column: Column) -> ColumnReading:
        plain = ColumnReading(column=column.position, heading=column.heading, role="unused")
        if column in forced:
            return replace(plain, role="condition", role_from="option")
        if column in grouping.conditions:
            is_named = headings.kind(column) == "setting"
            return replace(plain, role="condition", role_from="heading" if is_named else "numbers")
        return replace(plain, role="gain") if column in gains else plain

    return tuple(known.get(column.position) or reading(column) for column in grid.columns)


def _unplaced(grid: Grid, grouping: Grouping) -> Iterator[Flag]:
    if lines := [grid.lines[row] for row in grouping.unplaced]:
        named = ", ".join(map(str, lines[:_MOST_LINES_NAMED]))
        named += " ..." * (len(lines) > _MOST_LINES_NAMED)
        problem = f"line{'s' * (len(lines) > 1)} {named}: a frequency or a condition is empty"
        if not grouping.groups:
            raise InputError(f"{grid.source}, {problem}. Fill in the cell.")
        yield Flag(
            "row-incomplete",
            f"Left out {problem}, and no row above gives its value. Fill in the cell.",
        )


def _cautions(
    roles: Roles, scales: list[Scale], ports: tuple[str, ...], options: Options
) -> Iterator[Flag]:
    """The flags for what was assumed about the table, and for what it cannot show."""
    yield Flag(
        "bench-unverified",
        "Saved data cannot show whether the analyzer or the generators made part of the product. "
        "Check that on the bench. The levels are taken as those at the DUT's ports, so correct "
        "them for path loss first.",
    )
    if bare := [scale for scale in scales if scale.unit_from in ("assumed", "other columns")]:
        units = " and ".join(dict.fromkeys(scale.unit for scale in bare))
        yield assumed(listed([scale.column for scale in bare]), units, "--level-unit")
    unmarked = [scale for scale in scales if scale.basis_from == "assumed"]
    if unmarked and any(scale.basis != "per-tone" for scale in scales):
        yield Flag(
            "basis-assumed",
            f"{unmarked[0].column} is taken as per tone, although another column is a total or "
            "peak envelope level. If that is wrong, the intercept is too high: give "
            f"--{unmarked[0].role}-basis total or pep.",
        )
    if "output" not in ports:
        message = (
            "The output is not in dBm, so there is no output intercept and no gain. To get them, "
            "add the output tones in dBm."
        )
        yield Flag("output-uncalibrated", message)
    if not (roles.gains or (roles.drives and roles.tones)):
        yield Flag(
            "compression-unchecked",
            "The table does not give both the input level and the output tones, so compression "
            "cannot be seen. " + _missing_level(roles),
        )
    elif options.gain_db is not None:
        yield Flag(
            "gain-ignored",
            "The table already gives the DUT's gain, so --gain was not used. Leave it out.",
        )


def _missing_level(roles: Roles) -> str:
    """The remedy for a table that lacks the drive or the tones."""
    role, (known, *_) = "tone" if roles.drives else "drive", roles.drives or roles.tones
    for column in roles.rest:
        drive, tone = (known, column) if roles.drives else (column, known)
        if headings.kind(column) == "other" and role_by_slope(drive, tone) == "tone":
            return (
                f"If {column} holds the {_ROLE_WORDS[role]}, give --{role}-column "
                f"{column.position}."
            )
    return f"Add a column of the {_ROLE_WORDS[role]}."
