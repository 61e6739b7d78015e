"""A dry run's estimate of the bench's own intercept, in words."""

from typing import TYPE_CHECKING

from labmeas.units import format_hz

if TYPE_CHECKING:
    from labmeas.results.run import BenchIntercept


def rows(found: "BenchIntercept | None") -> list[tuple[str, str]]:
    """Rows for the dry run's table."""
    if found is None:
        return []
    isolators = f"isolators of {found.isolator_db:g} dB"
    if found.iip3_dbm >= found.needed_iip3_dbm:
        advice = ["no more than the bench has"]
    elif found.pad_fits:
        advice = [
            f"{found.pad_db:g} dB after each generator, moved there from after the combiner;",
            f"or {isolators}. Pads that add to the path loss help little",
        ]
    else:
        advice = [
            f"{isolators}, one after each generator.",
            f"Pads of {found.pad_db:g} dB would have to replace loss after the combiner, "
            "but the path has too little loss",
        ]
    return [
        ("Bench's own IIP3", f"about {found.iip3_dbm:z.0f} dBm at {format_hz(found.frequency_hz)}"),
        (
            "Bench IIP3 needed",
            f"{found.needed_iip3_dbm:z.0f} dBm, for a DUT IIP3 of {found.dut_iip3_dbm:z.0f} dBm",
        ),
        *zip(("Padding needed", ""), advice, strict=False),
        ("Assumed for [combiner]", ", ".join(found.assumed) or "nothing"),
    ]
