"""The columns of the short table that the terminal and a notebook show."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from labmeas.results.bounds import relation
from labmeas.results.point import Result
from labmeas.results.uncertainty import uncertainty_db
from labmeas.units import format_hz, format_reading


class Shown(NamedTuple):
    """A method's figures, as field names with spaces between."""

    main: str  # what it is run for. These have their uncertainty, and the first is the headline
    further: str  # where room is short these give way, the last first


_SLOPE = "product_slope window_low_dbm window_high_dbm"
_INTERCEPT = Shown("iip_dbm oip_dbm oip_dbfs", f"tone_dbfs gain_db level_dbm {_SLOPE}")
FIGURES = {
    "imd": Shown(
        "imd_dbc",
        "tone_dbm product_input_dbm gain_db imd_lower_dbc imd_upper_dbc compression_db level_dbm",
    ),
    "desense": Shown("iip_dbm mds_dbm", f"two_tone_range_db oip_dbm level_dbm {_SLOPE}"),
    "compression": Shown("op1db_dbm ip1db_dbm", "gain_db"),
    "noise-figure": Shown("nf_db", "gain_db noise_floor_dbm"),
    "dynamic-range": Shown("sfdr_db dynamic_range_db iip_dbm nf_db", "gain_db ip1db_dbm iip2_dbm"),
    "receiver-card": Shown(
        "two_tone_range_db", "mds_dbm iip_dbm blocking_range_db reciprocal_range_db nf_db"
    ),
}

# A figure without a heading here goes by the name of its field.
_HEADINGS = {
    "level_dbm": "Input",
    "tone_dbm": "Tone",
    "pep_dbm": "PEP",
    "gain_db": "Gain",
    "compression_db": "Compr",
    "imd_dbc": "IM{n}",
    "imd_lower_dbc": "Lower",
    "imd_upper_dbc": "Upper",
    "product_input_dbm": "IM{n} in",
    "product_dbm": "IM{n}",
    "iip_dbm": "IIP{n}",
    "oip_dbm": "OIP{n}",
    "iip_at_level_dbm": "IIP{n} at level",
    "oip_at_level_dbm": "OIP{n} at level",
    "oip_dbfs": "OIP{n}",
    "tone_dbfs": "Tone",
    "iip2_dbm": "IIP2",
    "oip2_dbm": "OIP2",
    "mds_dbm": "MDS",
    "two_tone_range_db": "Range",
    "blocking_range_db": "Block",
    "reciprocal_range_db": "RMDR",
    "ip1db_dbm": "IP1dB",
    "op1db_dbm": "OP1dB",
    "nf_db": "NF",
    "noise_floor_dbm": "Floor",
    "dynamic_range_db": "Range",
    "sfdr_db": "SFDR",
    "product_slope": "Slope",
    "window_low_dbm": "From",
    "window_high_dbm": "To",
}
_UNITS = {"dbm": "dBm", "db": "dB", "dbc": "dBc", "dbfs": "dBFS", "hz": "Hz", "s": "s"}
_WINDOW = ("window_low_dbm", "window_high_dbm")  # of a fit, which has no input level of its own
_AT_LEVEL = ("imd_dbc", "tone_dbm", "oip_at_level_dbm", "iip_at_level_dbm")  # of saved data
# All that an invalid result has: its readings, or what a receiver has in place of an intercept.
_AS_READ = ("tone_dbm", "product_dbm", "two_tone_range_db", "mds_dbm")
_LIMITED_BY: dict[str | None, str] = {
    "intermodulation": "IM",
    "blocking": "blocking",
    "clipping": "clipping",
    "reciprocal mixing": "RM",
}


class Column(NamedTuple):
    heading: str
    cells: list[str]
    unit: str = ""
    uncertainties: list[str] | None = None
    spare: int = 0  # of the columns that may be left out, the highest goes first
    text: bool = False  # it is aligned left


def headline(result: Result) -> str:
    """The figure that a method is run for, such as "IIP3 5.02 dBm"."""
    return next(main_figures(result, with_uncertainty=False), result.status)


def main_names(result: Result) -> list[str]:
    return FIGURES.get(result.method, _INTERCEPT).main.split()


def main_figures(result: Result, *, with_uncertainty: bool = True) -> Iterator[str]:
    for name in main_names(result) if result.status != "invalid" else ():
        if value := _figure(result, name):
            uncertainty = _uncertainty(result, name) * with_uncertainty
            words = (_heading(name, result), value, uncertainty and f"+/-{uncertainty}")
            yield " ".join(filter(None, (*words, unit_of(name))))


def unit_of(name: str) -> str:
    return _UNITS.get(name.rpartition("_")[2], "")


def settings(results: Sequence[Result]) -> tuple[list[str], list[Column]]:
    """The settings that all results share, as phrases; and a column for each of the others."""

    def column(heading: str, cell: Callable[[Result], str], unit: str = "") -> Column:
        return Column(heading, [cell(result) for result in results], unit, text=heading == "File")

    def axis(name: str) -> Column:
        return column(name, lambda result: _setting(result.axes.get(name)))

    def hz(value: float | None) -> str:
        return "" if value is None else format_hz(value)

    found = [
        column("File", lambda r: r.source or ""),
        *map(axis, dict.fromkeys(name for result in results for name in result.axes)),
        column("Freq", lambda r: hz(r.frequency_hz)),
        column("Spacing", lambda r: hz(r.spacing_hz)),
        column("LO", lambda r: hz(r.lo_hz)),
        column("LO level", lambda r: _figure(r, "lo_level_dbm"), "dBm"),
        column("Rx gain", lambda r: _setting(r.receiver_gain_db), "dB"),
        column("Output", lambda r: hz(r.output_frequency_hz)),
        column("Target", lambda r: _figure(r, "output_level_dbm"), "dBm"),
    ]
    found = [each for each in found if any(each.cells)]
    shared = [each for each in found if len(set(each.cells)) == 1]
    phrases = [_phrase(each) for each in shared]
    return phrases, [each for each in found if each not in shared]


def _phrase(column: Column) -> str:
    names = {"File": "", "Freq": "", "Spacing": "spacing", "Output": "output at"}
    name = (names | {"Target": "output level"}).get(column.heading, column.heading)
    return f"{name} {column.cells[0]} {column.unit}".strip()


def figures(results: Sequence[Result], limited: Iterable[str], told_apart: bool) -> list[Column]:
    """The columns of figures for results of one method and order.

    `limited` names the figures that have a limit. Unless the rows are `told_apart` by a setting,
    the input level comes first and is never left out.
    """
    first, limited = results[0], list(limited)
    shown = FIGURES.get(first.method, _INTERCEPT)
    monitors = dict.fromkeys(name for result in results for name in result.monitors)
    main = dict.fromkeys(name for name in (*shown.main.split(), *limited) if name not in monitors)
    further = shown.further.split()
    if any(result.status == "invalid" and result.imd_dbc is None for result in results):
        further[1:1] = _AS_READ
    if saved := [r.status for r in results if r.source and r.imd_dbc is not None]:
        further[0:0] = _AT_LEVEL if "invalid" in saved else ["imd_dbc"]
    if first.level_dbm is not None:
        further = [name for name in further if name not in _WINDOW]

    def column(name: str, spare: int) -> Column:
        cells = [_figure(result, name) for result in results]
        uncertainties = [_uncertainty(result, name) for result in results] if name in main else []
        known = uncertainties if any(uncertainties) else None
        return Column(_heading(name, first), cells, unit_of(name), known, spare)

    # A limited figure always stays. Beside one, the other main figures are the last to give way.
    columns = [column(name, int(bool(limited) and name not in limited)) for name in main]
    for spare, name in enumerate(dict.fromkeys(further), 3):
        if name == "level_dbm" and not told_apart and len(results) > 1:
            columns.insert(0, column(name, 0))
        elif name not in main:
            columns.append(column(name, spare))
    for name in monitors:
        values = (result.figure(name) for result in results)
        columns.append(
            Column(name, ["" if value is None else format_reading(value) for value in values])
        )
    statuses = [str(result.status) for result in results]
    columns += [
        Column("Limited by", [_LIMITED_BY.get(r.limited_by, "") for r in results], text=True),
        Column("Status", statuses, spare=2 * (set(statuses) == {"ok"}), text=True),
        Column("Limits", [result.limits or "" for result in results], text=True),
    ]
    return [each for each in columns if any(each.cells)]


def _heading(name: str, result: Result) -> str:
    plain = name.rpartition("_")[0] if unit_of(name) else name
    return _HEADINGS.get(name, plain).format(n=result.order or "")


def _setting(value: object) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def _figure(result: Result, name: str) -> str:
    value = result.figure(name)
    return "" if value is None else f"{relation(result, name)}{value:z.2f}"


def _uncertainty(result: Result, name: str) -> str:
    known = result.status != "invalid" and result.figure(name) is not None
    return f"{db:.2f}" if known and (db := uncertainty_db(result, name)) else ""
