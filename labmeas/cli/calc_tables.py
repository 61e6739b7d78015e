"""The results of `labmeas calc` as tables: one function for each command, under its name."""

import textwrap
from collections.abc import Iterable, Sequence

from labmeas.calc import Composite, Intercept, Products
from labmeas.cli.output import print_table, printable
from labmeas.core.cascade import Cascade
from labmeas.core.dynamic_range import DynamicRange
from labmeas.core.lineup_table import Lineup
from labmeas.units import format_hz

Cell = str | float | None
_NAMED_COLLISIONS = 6


def _table(header: Sequence[str], rows: Iterable[Sequence[Cell]], title: str = "") -> None:
    """Print a table with its numbers aligned. Empty rows and columns are left out."""
    known = [row for row in rows if any(cell is not None for cell in row[1:])]
    columns = []
    for heading, *cells in zip(header, *known, strict=True):
        if all(cell is None for cell in cells):
            continue
        texts = [heading, *map(_text, cells)]
        numeric = any(isinstance(cell, int | float) or str(cell)[-1:] == "%" for cell in cells)
        columns.append([t.rjust(max(map(len, texts))) for t in texts] if numeric else texts)
    if columns:
        print(f"\n{title}\n" if title else "", end="")
        headings, *lines = zip(*columns, strict=True)
        print_table(headings, lines)


def _text(cell: Cell) -> str:
    return "-" if cell is None else f"{cell:z.2f}" if isinstance(cell, float) else str(cell)


def _percent(share: float) -> str | None:
    return f"{share:.0%}" if share else None


def _hz(frequency_hz: float | None) -> str | None:
    return None if frequency_hz is None else format_hz(frequency_hz)


def notes(found: object) -> None:
    """Print the runs that figures were taken from, and the warnings."""
    lines = [*getattr(found, "sources", ())]
    lines += [f"Warning: {warning}" for warning in getattr(found, "warnings", ())]
    if lines:
        print()
    for line in lines:
        print(textwrap.fill(printable(line), 100, subsequent_indent="    ", break_on_hyphens=False))


def intercept(found: Intercept) -> None:
    def row(name: str, oip_dbm: float | None) -> list[Cell]:
        gain_db = found.gain_db
        return [name, oip_dbm, None if oip_dbm is None or gain_db is None else oip_dbm - gain_db]

    _table(
        ("Product", f"OIP{found.order} dBm", f"IIP{found.order} dBm"),
        [
            row("As given" if found.oip_mean_dbm is None else "Worse", found.oip_dbm),
            row("Lower", found.oip_lower_dbm),
            row("Upper", found.oip_upper_dbm),
            row("Power mean", found.oip_mean_dbm),
        ],
    )


def dynamic_range(found: DynamicRange) -> None:
    _table(
        ("Level", "Input dBm", "Output dBm"),
        [
            ("Noise floor", found.noise_floor_dbm, found.output_noise_floor_dbm),
            ("Sensitivity", found.sensitivity_dbm, found.output_sensitivity_dbm),
            ("Upper limit", found.upper_limit_dbm, found.output_upper_limit_dbm),
            ("P1dB", found.ip1db_dbm, found.op1db_dbm),
        ],
    )
    _table(
        ("Order", "IIP dBm", "OIP dBm", "Upper limit dBm", "SFDR dB"),
        [
            (f"IM{e.order}", e.iip_dbm, e.oip_dbm, e.upper_limit_dbm, e.sfdr_db)
            for e in found.orders
        ],
        "By order:",
    )
    ranges = (
        ("Dynamic range", found.dynamic_range_db, f"IM{found.upper_limit_order}"),
        ("SFDR", found.sfdr_db, f"IM{found.sfdr_order}"),
        ("Sensitivity to P1dB", found.compression_range_db, "compression"),
    )
    known = [row for row in ranges if row[1] is not None]
    _table(
        ("Range", "dB", "Set by"), known, "Ranges, which are the same at the input and the output:"
    )
    if found.dynamic_range_db is None:
        print(
            "\nTo get the dynamic range, give "
            f"{'--ci' if found.orders else 'an intercept and --ci'}."
        )


def cascade(found: Cascade) -> None:
    stages = found.stages
    print("Each stage alone, with its share of the lineup's noise and products:")
    _table(
        ("Stage", "Gain dB", "NF dB", "IIP3 dBm", "IIP2 dBm", "Noise", "IM3", "IM2"),
        [
            (
                *(s.name, s.stage_gain_db, s.stage_nf_db, s.stage_iip3_dbm, s.stage_iip2_dbm),
                *map(_percent, (s.noise_share, s.ip3_share, s.ip2_share)),
            )
            for s in stages
        ],
    )
    _table(
        ("Stage", "Gain dB", "NF dB", "IIP3 dBm", "OIP3 dBm", "IIP2 dBm", "OIP2 dBm"),
        [
            (s.name, s.gain_db, s.nf_db, s.iip3_dbm, s.oip3_dbm, s.iip2_dbm, s.oip2_dbm)
            for s in stages
        ],
        "From the input to each stage's output, if the products add coherently:",
    )
    _table(
        ("Products add", "IIP3 dBm", "OIP3 dBm", "IIP2 dBm", "OIP2 dBm"),
        [
            (
                "Coherent (worst case)",
                found.iip3_dbm,
                found.oip3_dbm,
                found.iip2_dbm,
                found.oip2_dbm,
            ),
            (
                "Non-coherent",
                *(found.iip3_noncoherent_dbm, found.oip3_noncoherent_dbm),
                *(found.iip2_noncoherent_dbm, found.oip2_noncoherent_dbm),
            ),
        ],
        "Whole lineup:",
    )


def lineup(found: Lineup) -> None:
    rows = found.stages
    print(
        f"The input has two tones of {found.level_dbm:g} dBm, and a signal of "
        f"{found.signal_dbm:g} dBm in a channel {format_hz(found.bandwidth_hz)} wide."
    )
    _table(
        ("Stage", "Frequency", "Gain dB", "Signal dBm", "Intermod dBm", "Total dBm"),
        [
            (
                r.name,
                _hz(r.channel_hz),
                r.channel_gain_db,
                r.signal_dbm,
                r.intermod_dbm,
                r.channel_dbm,
            )
            for r in rows
        ],
        "In the channel:",
    )
    _table(
        ("Stage", "Tone 1", "dBm", "Gain dB", "Tone 2", "dBm", "Gain dB", "Virtual dBm"),
        [
            (
                *(r.name, _hz(r.tone1_hz), r.tone1_dbm, r.tone1_gain_db),
                *(_hz(r.tone2_hz), r.tone2_dbm, r.tone2_gain_db, r.virtual_tone_dbm),
            )
            for r in rows
        ],
        "Tones:",
    )
    orders = sorted({each.order for row in rows for each in row.orders})
    for n in [order for order in orders if order <= 3] or orders[:1]:
        _table(
            (
                *("Stage", "Product", "Level", f"In-band IIP{n}", f"OIP{n}"),
                *(f"Receiver IIP{n}", f"OIP{n}", f"Cascade IIP{n}"),
            ),
            [
                (
                    *(row.name, e.product, e.intermod_dbm, e.iip_dbm, e.oip_dbm),
                    *(e.receiver_iip_dbm, e.receiver_oip_dbm, e.cascade_iip_dbm),
                )
                for row in rows
                for e in row.orders
                if e.order == n
            ],
            f"Order {n}, in dBm:",
        )
    _reverse(found)
    _phase_range(found)
    matched = "Every stage is taken as matched and one-way. " * (found.input is None)
    print(f"\n{matched}A declared filter's phase and LO harmonics are left out.")


def _reverse(found: Lineup) -> None:
    planes = [("Input", found.input), *((f"After {row.name}", row.reverse) for row in found.stages)]
    _table(
        ("Place", "Return loss dB", "Tone 1", "Tone 2", "Product", "Intermod", "Came back", "From"),
        [
            (
                *(name, r.return_loss_db, r.tone1_dbm, r.tone2_dbm, r.product, r.intermod_dbm),
                *(r.returned_dbm, r.returned_from),
            )
            for name, r in planes
            if r is not None
        ],
        "Travelling back towards the source, in dBm:",
    )
    if found.input and found.input.intermod_dbm is not None:
        print(
            f"\n{found.input.product} reaches the input at {found.input.intermod_dbm:.2f} dBm, "
            f"mostly from '{printable(str(found.input.returned_from))}'."
        )
    elif found.input:
        print("\nNo product in the channel reaches the input.")


def _phase_range(found: Lineup) -> None:
    if (spans := found.phase_range) is None:
        return
    figures = (
        ("Gain in the channel, dB", spans.channel_gain_db),
        (f"Receiver IIP{spans.order}, dBm", spans.receiver_iip_dbm),
        (f"Receiver OIP{spans.order}, dBm", spans.receiver_oip_dbm),
        ("Intermod at the output, dBm", spans.intermod_dbm),
        ("Intermod at the input, dBm", spans.input_intermod_dbm),
    )
    _table(
        ("Whole lineup", "Lowest", "Highest"),
        [(name, *span) for name, span in figures if span],
        "The tables above assume one set of the unknown phases. The range over all phases is:",
    )


def composite(found: Composite) -> None:
    each = (
        ""
        if found.level_dbm is None
        else f"{found.carriers} carriers of {found.level_dbm:.2f} dBm, "
    )
    print(f"{each}{found.total_dbm:.2f} dBm in total.")
    _table(
        ("Carrier", "Triple beats", "2A+/-B", "CTB dBc", "A+B", "A-B", "CSO dBc", "CSO offset"),
        [
            (
                *(_hz(c.frequency_hz), c.triple_beats, c.two_tone_beats, c.ctb_dbc),
                *(c.sum_beats, c.difference_beats, c.cso_dbc, _hz(c.cso_offset_hz)),
            )
            for c in found.channels
        ],
        f"Beats in each channel, counted in clusters {_hz(found.window_hz)} wide:",
    )
    _table(
        ("Figure", "True power", "Analyzer in log mode"),
        [
            (
                "CTB, worst channel, counted (dBc)",
                found.ctb_worst_dbc,
                found.ctb_worst_log_mode_dbc,
            ),
            (
                "CSO, worst channel, counted (dBc)",
                found.cso_worst_dbc,
                found.cso_worst_log_mode_dbc,
            ),
            ("CTB, mid band (dBc)", found.ctb_mid_dbc, found.ctb_mid_log_mode_dbc),
            ("CTB, band edge (dBc)", found.ctb_edge_dbc, found.ctb_edge_log_mode_dbc),
            ("Cross-modulation (dBc)", found.xmod_dbc, None),
            ("Noise power ratio (dB)", found.npr_db, None),
        ],
        "Distortion:",
    )
    _table(
        ("For", "Per carrier dBm", "Total dBm"),
        [
            ("All composite beats", found.max_level_dbm, found.max_total_dbm),
            ("CTB", found.max_level_ctb_dbm, None),
            ("CSO", found.max_level_cso_dbm, None),
            ("Cross-modulation", found.max_level_xmod_dbm, None),
        ],
        f"Highest level that meets {_text(found.target_dbc)} dBc:",
    )


def products(found: Products) -> None:
    def collisions(names: Sequence[str]) -> str:
        more = len(names) - _NAMED_COLLISIONS
        return ", ".join(names[:_NAMED_COLLISIONS]) + f" and {more} more" * (more > 0)

    _table(
        ("Line", "Order", "Frequency", "Collides with"),
        [
            (line.name, line.order, _hz(line.frequency_hz), collisions(line.collides_with) or None)
            for line in found.products
        ],
    )
    if not any(line.collides_with for line in found.products):
        print(f"\nNo two lines are less than {format_hz(found.bandwidth_hz)} apart.")
