"""What every method does alike for a converter: checking its LO, and naming it in the result."""

from dataclasses import replace

from labmeas.bench.bench import Bench
from labmeas.errors import InputError
from labmeas.procedures.point import Point
from labmeas.results import Flag, Result


def check_lo(bench: Bench, point: Point) -> None:
    """Raise InputError unless the bench can give the point's LO, or need not."""
    lo_hz, level_dbm = point.lo_hz, point.dut.lo_level_dbm
    if lo_hz and level_dbm is not None:
        bench.check_lo(lo_hz, level_dbm)
    elif lo_hz and bench.lo:
        raise InputError(
            f"{bench.file.source} has an [lo] generator, but no LO level is given. Add a line "
            'like lo_level = "7 dBm" under [dut]. If the DUT has a built-in LO, use a bench file '
            "without [lo]."
        )


def lo_fault(bench: Bench, point: Point) -> Flag | None:
    """The flag of a point whose LO generator says that it cannot hold its level."""
    if bench.lo is None or bench.lo.levelled:
        return None
    message = (
        "the LO generator reports that it is unlevelled when set for "
        f"{point.dut.lo_level_dbm:.1f} dBm at the DUT, so the LO level is unknown. Lower "
        "'lo_level', reduce the LO's path loss, or add an LO amplifier and state its gain in "
        "'loss'."
    )
    return Flag("unlevelled", message)


def with_conversion(result: Result, point: Point) -> Result:
    """The result with the point's LO and output frequency, if its DUT converts."""
    if not point.lo_hz:
        return result
    return replace(
        result,
        lo_hz=point.lo_hz,
        lo_level_dbm=point.dut.lo_level_dbm,
        output_frequency_hz=point.output_hz,
    )
