"""The report's tables, as plain text. Long ones are cut, and say so."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from labmeas.report.columns import MOST_ROWS, Column, Table, table_of
from labmeas.report.points import (
    FILE,
    FREQUENCY,
    LEVEL,
    LO,
    LO_LEVEL,
    METHOD,
    ORDER,
    OUTPUT_FREQUENCY,
    OUTPUT_LEVEL,
    RUN,
    SPACING,
    Axis,
    Point,
    grouped,
    method_texts,
)
from labmeas.report.quantities import (
    Quantity,
    all_converted,
    drive_is_known,
    number,
    quantities,
    quantity_of,
)
from labmeas.report.verdict import count, verdict
from labmeas.results import Result, Run, Rung
from labmeas.results.worst import Case, flag_cases, gravity

MOST_RUNGS = 60
MOST_MESSAGES = 4  # of one flag
# Other first words of a message may be keys, such as max_input, and keep their spelling.
_PLAIN_OPENINGS = ("a", "adds", "an", "at", "near", "no", "only", "the", "with")

_ASSUMED = (
    "Assumed terms are labmeas's estimates, and do not come from a data sheet. For a run, you can "
    "replace them with the keys accuracy and loss_uncertainty in the bench file."
)
_AS_READ = "A value in brackets is a reading of an invalid point, and not a result."
# What an invalid result keeps. A method that does not show these otherwise shows them for it.
_READINGS = (
    "gain_db",
    "tone_dbm",
    "virtual_tone_dbm",
    "product_dbm",
    "mds_dbm",
    "two_tone_range_db",
)


class FlagGroup(NamedTuple):
    code: str
    extent: str
    messages: list[tuple[str, str]]  # where, and what
    more: int


def results_tables(points: Sequence[Point]) -> dict[str, Table]:
    """A table for each method and order, by its heading. A lone table has none."""
    kinds = grouped(points, lambda point: point.kind).values()
    return {
        method_texts([group[0].result])[0] if len(kinds) > 1 else "": _results_table(group)
        for group in kinds
    }


def _results_table(points: Sequence[Point]) -> Table:
    shown = _selection(points)
    results = [point.result for point in shown]

    def axis_column(axis: Axis) -> Column:
        if axis == LEVEL:
            return column("Input (dBm)", lambda r: number(r.level_dbm))
        cells = [axis.text(point.at.get(axis)) for point in shown]
        return Column(axis.name, cells, axis.kind)

    def column(title: str, cell: Callable[[Result], str], kind: str = "number") -> Column:
        return Column(title, [cell(result) for result in results], kind)

    # What tells the rows apart comes first, then the answer: a phone shows no more.
    swept = (axis for point in points for axis in point.swept if axis not in (METHOD, ORDER))
    first = dict.fromkeys((RUN, FILE, *swept))
    own = (axis for point in points for axis in point.at if axis.own)
    # A setting that never changes is in the page's heading.
    settings = (FREQUENCY, SPACING, OUTPUT_LEVEL, LO_LEVEL)
    varying = (a for a in settings if len({point.at.get(a) for point in points}) > 1)
    others = dict.fromkeys((*varying, LO, OUTPUT_FREQUENCY, LEVEL, *own))
    figures = [column(quantity.title, cell) for quantity, cell in _figure_cells(points).items()]
    # A long table of measured points has no room for what only a fit is judged by.
    of_fit = len(points) == 1 or any(point.fitted or point.result.source for point in points)
    codes = [dict.fromkeys(flag.code for flag in point.result.flags) for point in points]
    shared = [code for code in codes[0] if len(points) > 1 and all(code in x for x in codes)]

    def flags(result: Result) -> str:
        return ", ".join(dict.fromkeys(f.code for f in result.flags if f.code not in shared))

    columns = [
        *map(axis_column, first),
        column("Status", lambda r: r.status, "state"),
        column("Limits", lambda r: r.limits or "", "state"),
        *figures,
        column("Limited by", lambda r: r.limited_by or "", "text"),
        column("Tone slope", lambda r: number(r.tone_slope) * of_fit),
        column("Product slope", _product_slope),
        column("Window (dBm)", lambda r: _window(r) * of_fit),
        *(axis_column(axis) for axis in others if axis not in first),
        column("Flags", flags, "codes"),
    ]
    notes = [f"Every row also has these flags: {', '.join(shared)}."] * bool(shared)
    if any(cell.startswith("(") for each in figures for cell in each.cells):
        notes.append(_AS_READ)
    if len(shown) < len(points):
        notes.append(
            f"{len(shown)} of {len(points):,} rows are shown: the worst, those that need "
            "attention, and an even sample of the rest. The run's results.csv has every point."
        )
    return table_of(columns, " ".join(notes))


def _figure_cells(points: Sequence[Point]) -> dict[Quantity, Callable[[Result], str]]:
    """The figures of results of one kind, each with the function that writes its cells."""
    layouts = dict.fromkeys(point.layout for point in points)
    limited = (field for point in points for field in point.limits)
    monitors = (name for point in points for name in point.result.monitors)
    figures = (field for each in layouts for field in each.figures)
    main = dict.fromkeys((*figures, *limited, *monitors))
    further = dict.fromkeys(field for each in layouts for field in each.columns)
    converted = all_converted(points)

    def cell(quantity: Quantity, result: Result) -> str:
        if result.status == "invalid":
            reading = quantity.number(quantity.as_read(result))
            return reading and f"({reading})"
        if quantity.field in main:
            return _with_uncertainty(quantity)(result)
        return quantity.text(result) if quantity.field in further else ""

    fields = (*main, *further, *_READINGS)
    found = (quantity_of(field, points[0].result, converted=converted) for field in fields)
    # Both sides of a figure stand beside it.
    ordered = (x for quantity in found for x in (quantity, *quantity.sides.values()))
    return {quantity: partial(cell, quantity) for quantity in ordered}


def _with_uncertainty(quantity: Quantity) -> Callable[[Result], str]:
    def cell(result: Result) -> str:
        text, uncertainty = quantity.text(result), number(quantity.uncertainty_db(result))
        return f"{text} \u00b1{uncertainty}" if text and uncertainty else text

    return cell


def _product_slope(result: Result) -> str:
    slope, uncertainty = number(result.product_slope), number(result.product_slope_uncertainty)
    return f"{slope} \u00b1{uncertainty}" if slope and uncertainty else slope


def _window(result: Result) -> str:
    ends = number(result.window_low_dbm, 1), number(result.window_high_dbm, 1)
    return " to ".join(ends) if all(ends) else ""


def _selection(points: Sequence[Point]) -> Sequence[Point]:
    """At most MOST_ROWS, in their order. Each kind of outcome has its share, the rarest first."""
    if len(points) <= MOST_ROWS:
        return points
    kept = {id(quantity.worst(points)) for quantity in quantities(points)}
    kinds = sorted(grouped(points, lambda p: (p.result.status, p.result.limits)).values(), key=len)
    for n, kind in enumerate(kinds):
        share = min(len(kind), (MOST_ROWS - len(kept)) // (len(kinds) - n))
        kept.update(id(kind[k * len(kind) // share]) for k in range(share))
    return [point for point in points if id(point) in kept]


def runs_table(runs: Sequence[Run], labels: Sequence[str], points: Sequence[Point]) -> Table:
    """One row a run, with each quantity at its worst."""
    of_run = grouped(points, lambda point: point.label)
    columns = [
        Column("Run", list(labels), "text"),
        Column("Verdict", [verdict([run]).word.lower() for run in runs], "state"),
    ]
    for quantity in quantities(points):
        worst = (quantity.worst(of_run.get(label, ())) for label in labels)
        cells = [_with_uncertainty(quantity)(point.result) if point else "" for point in worst]
        columns.append(Column(quantity.title, cells))
    columns.append(Column("Points", [f"{len(run.results):,}" for run in runs]))
    return table_of(columns, "Each figure is the run's worst value.")


def rungs_table(result: Result) -> Table:
    """The readings of a result: every row of a file or a fit, but not the steps of a search."""
    listed = list(result.rungs)
    if result.source is None and result.window_low_dbm is None:
        listed = [rung for rung in listed if rung.used] or listed
    rungs = sorted(listed, key=lambda r: (-(r.order or 0), r.level_dbm, r.side))[:MOST_RUNGS]
    orders = {rung.order for rung in rungs if rung.order}
    driven = drive_is_known(result)

    def column(title: str, cell: Callable[[Rung], str], kind: str = "number") -> Column:
        return Column(title, [cell(rung) for rung in rungs], kind)

    columns = [
        column("Input (dBm)", lambda r: number(r.level_dbm) if driven else ""),
        column("Tone", lambda r: number(r.tone_dbm)),
        column("Product", lambda r: number(r.product_dbm)),
        column("Floor", lambda r: number(r.floor_dbm)),
        column("Order", lambda r: str(r.order or "") if len(orders) > 1 else ""),
        column("Side", lambda r: r.side, "text"),
        column("Left out", lambda r: "" if r.used else r.note or "yes", "text"),
    ]
    note = f"The first {len(rungs)} of {len(listed):,} readings are shown."
    return table_of(columns, note if len(rungs) < len(listed) else "")


def budget_table(result: Result) -> Table:
    """The terms, largest first, under the intercepts that they bear on."""
    terms = sorted(result.uncertainty_terms, key=lambda term: -(term.value_db or 0))
    if not terms:
        return Table([])
    rows = grouped(terms, lambda term: (term.name, "assumed" if term.assumed else term.source))

    def column(title: str, ports: Sequence[str], total_db: float | None) -> Column:
        parts = ([t.value_db or 0 for t in row if t.port in ports] for row in rows.values())
        cells = [number(math.hypot(*values)) if values else "" for values in parts]
        return Column(f"{title} (dB)", [*cells, number(total_db)])

    totals = {"input": result.iip_uncertainty_db, "output": result.oip_uncertainty_db}
    values = [
        column(port.capitalize(), (port, "both"), total_db)
        for port, total_db in totals.items()
        if total_db is not None
    ] or [column("Size", (*totals, "both"), result.uncertainty_db)]
    names = Column("Term, at 95 %", [*(name for name, _ in rows), "Total"], "text")
    sources = Column("From", [*(source for _, source in rows), ""], "word")
    own = number(result.run_uncertainty_db)
    note = own and (f"The terms measured in this run come to {own}\u00a0dB.")
    ports = number(result.input_uncertainty_db), number(result.output_uncertainty_db)
    if all(ports):
        note = (
            f"This is the budget of the figures in dBc. {note} The level itself is known to "
            f"\u00b1{ports[0]}\u00a0dB at the input, and \u00b1{ports[1]}\u00a0dB at the output."
        )
    if any(term.assumed for term in terms):
        note = f"{note} {_ASSUMED}".strip()
    return Table([names, *values, sources], note, has_total=True)


def flag_groups(points: Sequence[Point]) -> list[FlagGroup]:
    """By code, those of the worst outcomes first. Each message is that of its worst case."""
    cases = flag_cases([(point.result, point.limits) for point in points], by_wording=True)
    groups = []
    for code, found in grouped(cases, lambda case: case.flag.code).items():
        found.sort(key=lambda x: gravity(points[x.worst].result, points[x.worst].limits))
        messages = [_placed_message(case, points) for case in found[:MOST_MESSAGES]]
        flagged = len({place for case in found for place in case.places})
        extent = count(flagged, "result") if len(points) > 1 else ""
        groups.append(FlagGroup(code, extent, messages, len(found) - len(messages)))
    return groups


def _placed_message(case: Case, points: Sequence[Point]) -> tuple[str, str]:
    """Where a flag applies, and its message. With no place before it, that starts a sentence."""
    where, message = _where(case, points), case.flag.message
    if not where and message.partition(" ")[0] in _PLAIN_OPENINGS:
        message = message[0].upper() + message[1:]
    return where, message


def _where(case: Case, points: Sequence[Point]) -> str:
    if case.alike and len(case.places) == len(points):
        return ""
    place, cases = points[case.worst].place, len(case.places)
    if cases == 1:
        return place
    return f"{place} (and {cases - 1:,} more)" if case.alike else f"{place} (worst of {cases:,})"
