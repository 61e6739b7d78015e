"""An AGC lowers the gain just as compression does, but it makes no product.

A curve that compresses a strong tone also mirrors a weak second tone about it. At the 1 dB
compression point, that product lies about 17 dB under the weak tone.

Role: `mirror`, that product, while both tones of the compression method's probe are on.
"""

from collections.abc import Sequence
from dataclasses import replace

from labmeas.bench.reading import Reading
from labmeas.procedures.evidence import Part
from labmeas.procedures.methods.measurement import Measurement
from labmeas.procedures.point import Point
from labmeas.procedures.search.neighbour import Neighbour
from labmeas.procedures.station import Station
from labmeas.procedures.status import blank, flagged
from labmeas.results import Flag, Result

_NO_PRODUCT_DB = 28.0  # under the weak tone. It leaves room for a soft curve and a tilted passband


def with_agc_test(compression: Measurement) -> Measurement:
    """The compression method, with no result if the fall of gain is an AGC's."""

    def measure(
        station: Station, part: Part, neighbour: Neighbour | None
    ) -> tuple[Part, Neighbour | None]:
        measured = compression.measure(station, part, neighbour)
        if (probe := station.log[-1]).role == "probe":
            tone = next(reading for reading in reversed(station.log) if reading.role == "tone")
            at_hz = 2 * tone.frequency_hz - probe.frequency_hz
            station.read_band("mirror", "2f1-f2", at_hz, probe.rbw_hz, probe.samples)
        return measured

    def judge(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
        result = compression.judge(point, parts, readings)
        own = [reading for reading in readings if reading.part == parts[0].number]
        if result.status == "invalid" or own[-1].role != "mirror":
            return result
        probe, mirror = own[-2:]
        if (under_db := probe.level_dbm - mirror.level_dbm) < _NO_PRODUCT_DB:
            return result
        message = (
            f"the gain falls by 1 dB at an input level of {result.ip1db_dbm:.1f} dBm, but a weak "
            f"second tone makes no product there: it is at least {under_db:.0f} dB down. An AGC "
            "acts like this, and compression does not. Switch the AGC off, and set a fixed gain."
        )
        invalid = flagged(blank(point, parts), "invalid", [])
        flags = (Flag("gain-change", message), *invalid.flags)
        return replace(invalid, flags=flags, rungs=result.rungs)

    return replace(compression, measure=measure, judge=judge)
