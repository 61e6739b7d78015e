"""A gain far from the nominal one, which most often means a wrong loss in the bench file.

No reading can tell a wrong loss from a DUT with another gain, and the nominal figure may be rough.
So this is a note on the finished result of any method, and leaves its status alone.
"""

from dataclasses import replace

from labmeas.procedures.point import Point
from labmeas.results import Flag, Result


def with_gain_note(result: Result, point: Point) -> Result:
    """The result, with a flag if its gain differs from `[dut] gain` by over `gain_tolerance`."""
    nominal_db, gain_db = point.dut.gain_db, result.gain_db
    if nominal_db is None or gain_db is None:
        return result
    # The nominal gain of a power amplifier may be the small-signal one, or that at the rated level.
    gains_db = (gain_db, gain_db + (result.compression_db or 0.0))
    excess_db = min(max(nominal_db, min(gains_db)), max(gains_db)) - nominal_db
    if abs(excess_db) <= point.dut.gain_tolerance_db:
        return result
    if excess_db > 0:
        cause = (
            "The bench file may state more loss than there is. If so, output figures read that "
            "much too high, or the DUT is driven that much harder than stated."
        )
    else:
        cause = (
            "A pad, a cable or the combiner may be missing from the bench file. If so, output "
            "figures read that much too low, or input figures too high."
        )
    if abs(gain_db) <= point.dut.gain_tolerance_db:
        cause = f"Is the through still in place of the DUT? {cause}"
    message = (
        f"the gain is {gain_db:.1f} dB, which is {abs(excess_db):.1f} dB "
        f"{'above' if excess_db > 0 else 'below'} the nominal {nominal_db:g} dB. {cause} Check "
        "each 'loss' and the DUT's supply, or correct 'gain' under [dut]."
    )
    return replace(result, flags=(*result.flags, Flag("gain-unexpected", message)))
