"""What the report shows of each method. A new method needs one entry here."""

from functools import cache
from typing import NamedTuple

from labmeas.results import Result


class Layout(NamedTuple):
    """Figures are named by their fields in `Result`. One that has no number is left out."""

    # Each gets a headline, a plot and a column. The first decides which point is the worst.
    figures: tuple[str, ...] = ("iip_dbm", "oip_dbm", "gain_db")
    # Of `figures`, those that get a headline and a plot only for order 2, order 3, and the lowest
    # order of a run.
    low_orders_only: tuple[str, ...] = ()
    # Of `figures`, those that are plotted against every swept setting, and not just the main one.
    against_each_axis: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # further figures, for the table alone

    # The beginnings of field names: figures that depend on the order.
    of_one_order: tuple[str, ...] = ("iip_", "oip_", "imd_")

    at_output_power: bool = False  # a level sweep is drawn against the output that was measured
    # The plots of one point, by their names in details.py. Of each group, the first that can be
    # drawn is shown.
    details: tuple[tuple[str, ...], ...] = (("intercept",),)
    # Sentences on one point, each a list of figures. Of each group, the first that has numbers.
    sentences: tuple[tuple[tuple[str, ...], ...], ...] = (
        (
            ("oip_lower_dbm", "oip_upper_dbm", "oip_mean_dbm"),
            ("iip_lower_dbm", "iip_upper_dbm", "iip_mean_dbm"),
        ),
    )
    tone: str = "tone"  # what the readings' `tone_dbm` is
    footnote: str = "An intercept is calculated from the worse of the lower and the upper product."


_IMD = Layout(
    figures=("imd_dbc", "gain_db", "oip_at_level_dbm"),
    low_orders_only=("oip_at_level_dbm", "iip_at_level_dbm"),
    against_each_axis=("imd_dbc",),
    columns=("imd_lower_dbc", "imd_upper_dbc", "tone_dbm", "pep_dbm", "compression_db"),
    of_one_order=("iip_", "oip_", "imd_", "product_", "floor_", "uncertainty_", "run_"),
    at_output_power=True,
    details=(("approach",),),
    sentences=(
        (("imd_lower_dbc", "imd_upper_dbc"),),
        (("tone_dbm", "total_dbm", "pep_dbm"),),
    ),
    footnote="A figure in dBc is relative to one tone. It is for the worse product, unless it "
    "says lower or upper. An intercept \u201cat this level\u201d holds at no other level.",
)

_LAYOUTS = {
    "in-band": Layout(figures=("oip_dbm", "iip_dbm", "oip_dbfs", "gain_db")),
    "in-band, converter": Layout(
        figures=("iip_dbm", "gain_db", "oip_dbm"), against_each_axis=("iip_dbm", "gain_db")
    ),
    "virtual-tone": Layout(tone="virtual tone"),
    "desense": Layout(
        figures=("iip_dbm", "oip_dbm", "gain_db", "mds_dbm", "two_tone_range_db"),
        details=(("intercept",), ("desense",)),
        tone="virtual tone",
    ),
    "compression": Layout(
        figures=("op1db_dbm", "ip1db_dbm", "gain_db"),
        details=(("compression",),),
        footnote="",
    ),
    "noise-figure": Layout(figures=("nf_db", "gain_db"), footnote=""),
    "dynamic-range": Layout(
        figures=(
            *("dynamic_range_db", "sfdr_db", "iip_dbm", "oip_dbm", "iip2_dbm", "op1db_dbm"),
            *("nf_db", "sensitivity_dbm", "gain_db"),
        ),
        details=(("intercept-diagram", "intercept"),),
    ),
    "receiver-card": Layout(
        figures=(
            *("two_tone_range_db", "blocking_range_db", "reciprocal_range_db"),
            *("mds_dbm", "nf_db", "iip_dbm"),
        ),
        columns=("blocking_dbm", "phase_noise_dbc_hz"),
        tone="virtual tone",
        footnote="Each range begins at the minimum discernible signal (MDS). The "
        "reciprocal-mixing range includes the generator's own noise. No conformity with "
        "a standard is claimed.",
    ),
    "imd": _IMD,
    "imd, receiver": _IMD._replace(
        figures=("imd_dbc", "product_input_dbm", "iip_at_level_dbm"), at_output_power=False
    ),
    "imd, converter": _IMD._replace(figures=("imd_dbc", "gain_db", "iip_at_level_dbm")),
    "imd, out of band": _IMD._replace(
        figures=("imd_dbc", "product_input_dbm", "gain_db", "iip_at_level_dbm"),
        tone="virtual tone",
        footnote="A figure in dBc is relative to the virtual tone, which is the level that a tone "
        "would reach with the channel's gain. It is for the worse product, unless it "
        "says lower or upper. An intercept \u201cat this level\u201d holds at no other "
        "level.",
    ),
}


def layout_of(result: Result) -> Layout:
    """The method's layout, or that of its variant for a receiver or a converter if it has one."""
    variants = {
        "receiver": result.receiver is not None,
        "out of band": result.virtual_tone_dbm is not None,
        "converter": result.lo_hz is not None,
    }
    return _layout(result.method, tuple(name for name, applies in variants.items() if applies))


@cache
def _layout(method: str, variants: tuple[str, ...]) -> Layout:
    names = [*(f"{method}, {variant}" for variant in variants), method]
    return next((_LAYOUTS[name] for name in names if name in _LAYOUTS), Layout())
