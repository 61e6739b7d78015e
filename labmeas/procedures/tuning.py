"""Finding the generators at the DUT output, so that a narrow filter can be put on their product."""

import math
from collections.abc import Iterator
from dataclasses import replace

from labmeas.core.metering import Unmeasurable
from labmeas.core.tracking import search_hz
from labmeas.procedures.station import Station
from labmeas.units import format_hz

# A filter must be this many standard deviations of the tuning wide. One of them costs 0.02 dB.
FILTER_SIGMAS = 25.0

_STRIDE_DB = 20.0
_MIXER_DBM = -30.0  # a good level for a search
_LEAST_ATTENUATION_DB, _SPARE_DB = 10.0, 10.0
_TO_SPARE = 0.7  # the lines drift on after they are found
_FIRST_NARROWER, _FIRST_PRECISION_HZ = 10.0, 40.0  # a finer search sweeps slowly
_HELD_DB = 0.1  # a level further under the wanted one was held back for the meter, not rounded
# A search sweeps up to twice its reach to each side, and the other line may be one reach nearer.
_APART_REACHES = 4.0


def sightings(
    station: Station, k: int, input_hz: float, start_dbm: float, limit_dbm: float
) -> Iterator[float]:
    """Raise generator k, alone, and give each level at which it is found. It stays on."""
    level_dbm = start_dbm
    while True:
        wanted_dbm = min(level_dbm, limit_dbm)
        level_dbm = station.one_tone(k, input_hz, wanted_dbm)
        _set_range_for_a_search(station)
        if station.find("beacon", k, input_hz, first_precision_hz(station)):
            yield level_dbm
        if wanted_dbm >= limit_dbm or level_dbm < wanted_dbm - _HELD_DB:
            return
        level_dbm += _STRIDE_DB


def find_both(station: Station, level_dbm: float) -> bool:
    """Find the two tones with both on, which saves waiting for each generator to settle."""
    station.two_tones(level_dbm)
    _set_range_for_a_search(station)
    precision_hz = first_precision_hz(station)
    return all(
        station.find("beacon", k, input_hz, precision_hz)
        for k, input_hz in enumerate(station.plan.tones_hz)
    )


def tones_lie_apart(station: Station) -> bool:
    """Whether a search for one tone cannot find the other, however far off the references are."""
    plan = station.plan
    return plan.gap_hz > _APART_REACHES * search_hz(max(plan.tones_hz), plan.lo_hz)


def show_beacon(station: Station, k: int, input_hz: float, level_dbm: float) -> None:
    """Switch generator k on, to be found. If the tones are the beacons, both stay on for that."""
    tones_hz = station.plan.tones_hz
    are_tones = station.beacons_hz == tones_hz and input_hz == tones_hz[k]
    lowest_dbm = station.bench.level_range_dbm(tones_hz)[0] + abs(station.tilt_db)
    if are_tones and tones_lie_apart(station) and level_dbm >= lowest_dbm:
        station.two_tones(level_dbm)
    else:
        station.one_tone(k, input_hz, level_dbm)


def _set_range_for_a_search(station: Station) -> None:
    bench = station.bench
    # The search itself would not see an LO, nor let the attenuation fall.
    if station.plan.lo_hz or bench.protection.least_attenuation_db() > _LEAST_ATTENUATION_DB:
        bench.protection.survey(stale_only=True)
    attenuation_db = max(bench.protection.loudest_dbm - _MIXER_DBM, _LEAST_ATTENUATION_DB)
    if not 0 <= bench.attenuation_db - attenuation_db <= _SPARE_DB:
        bench.protection.set_range(attenuation_db)


def first_precision_hz(station: Station) -> float:
    """The precision to ask of a first search. As a rule it is enough for the whole point."""
    return min(station.widest_hz / FILTER_SIGMAS / _FIRST_NARROWER, _FIRST_PRECISION_HZ)


def no_signal(
    station: Station, k: int, input_hz: float, limit_dbm: float, hint: str = ""
) -> Unmeasurable:
    output_hz = station.plan.output_hz(input_hz)
    where = "" if output_hz == input_hz else f" (set to {format_hz(input_hz)})"
    if not hint and station.bench.file.analyzer is None:
        hint = "Check too that the receiver is tuned there."
    return Unmeasurable(
        "no-signal",
        f"no signal from generator{k + 1}{where} was found at {format_hz(output_hz)}, even with "
        f"{limit_dbm:.0f} dBm at the DUT input. Check the cables, the DUT's supply and, for a "
        f"mixer, 'lo'. {hint}".rstrip(),
    )


def beacon_precision_hz(station: Station, filter_hz: float) -> float:
    """How precisely each beacon must be found, to put this filter on the products."""
    # A product moves by several hertz for each hertz that a beacon moves.
    first, second = (
        tone / beacon
        for tone, beacon in zip(station.plan.tones_hz, station.beacons_hz, strict=True)
    )
    factor = max(math.hypot(x.product.a * first, x.product.b * second) for x in station.plan.lines)
    return filter_hz / FILTER_SIGMAS / factor


def tuned(
    station: Station, filter_hz: float, level_dbm: float, attenuation_db: float
) -> Station | None:
    """Find generators until this filter can be put on the products. None if one is lost."""
    plan, precision_hz = station.plan, _TO_SPARE * beacon_precision_hz(station, filter_hz)
    # Only a line far from the tones tells the LO's error from the generators'.
    far_hz = [plan.input_hz(line) for line in plan.lines if plan.lo_hz and line.lo_count == 1]
    extra = [(0, hz) for hz in far_hz if plan.order % 2 == 0 and station.bench.reaches(0, hz)]
    for number, (k, input_hz) in enumerate([*enumerate(station.beacons_hz), *extra]):
        if FILTER_SIGMAS * station.tuning_sigma_hz() <= filter_hz:
            break
        show_beacon(station, k, input_hz, level_dbm)
        if station.bench.attenuation_db > attenuation_db:
            station.bench.protection.set_range(attenuation_db)
        found = station.find("beacon", k, input_hz, precision_hz)
        if not found and number < len(station.beacons_hz):
            return None
    return replace(station, narrowest_hz=FILTER_SIGMAS * station.tuning_sigma_hz())
