"""Getting to know a level reading: its noise, how long it settles, and where its channel lies."""

import statistics
from collections.abc import Iterator

from labmeas.bench.receiver import ReceiverBench
from labmeas.core.baseband import Tuning
from labmeas.core.metering import Unmeasurable
from labmeas.procedures.methods.receiver.placing import receiver_of, search_places, trim
from labmeas.procedures.methods.substitution.crossing import Meter, crossing
from labmeas.procedures.station import Station
from labmeas.procedures.tuning import no_signal
from labmeas.units import format_hz

_START_DBM = -115.0  # the first level of a search for a generator
_NOISE_READINGS = 12
_RISE_SIGMAS = 6.0  # so few readings may understate their scatter by half
_FIRST_POLLS, _MOST_POLLS = 5, 300  # to let the reading settle: until that is measured, and ever
_STEP_DOWN_DB = 20.0
_EDGE_DB = 6.0  # the channel's edges are found this far down its skirts
_EDGE_RESOLUTION, _NEAR = 1 / 100, 1 / 50  # in channel widths
_SAME_GAIN = 1 / 8  # in channel widths: two signals this close to the middle have the same gain
_NARROWEST_SSB_HZ = 2400.0  # the search steps for such a channel, unless a width is stated


def rise_threshold(meter: Meter) -> float:
    """Read the noise, and return the reading above which a signal shows."""
    noise = [meter.noise() for _ in range(_NOISE_READINGS)]
    return max(max(noise), statistics.fmean(noise) + _RISE_SIGMAS * statistics.stdev(noise))


def find_generators(station: Station, limit_dbm: float) -> None:
    """Trim both generators to the middle of the receiver's channel. It must be tuned."""
    bench, meter, tuning = receiver_of(station.bench), Meter(station), station.plan.tuning
    assert tuning
    known = bench.found_dbm[0] is not None
    if not known:
        bench.settle_for(_FIRST_POLLS)
    threshold = rise_threshold(meter)
    for k in (0, 1):
        sightings = _sightings(meter, bench, k, tuning, limit_dbm, threshold)
        if (found := next(sightings, None)) is None:
            hint = "Check too that the receiver is tuned there, and that its reading is fresh."
            raise no_signal(station, k, tuning.input_hz, limit_dbm, hint)
        offset_hz, level_dbm = found
        if not (known or k):
            loud_dbm = min(level_dbm + _STEP_DOWN_DB, limit_dbm)
            bench.settle_for(_settling_polls(meter, bench, offset_hz, loud_dbm, threshold))
        bench.found_dbm[k] = level_dbm
        low_hz, high_hz = _edges_hz(meter, k, offset_hz, level_dbm, limit_dbm)
        if abs(middle_hz := (low_hz + high_hz) / 2) > _NEAR * (high_hz - low_hz):
            trim(bench, k, tuning, middle_hz)


def check_product_lies_on_signal(station: Station) -> None:
    """Raise Unmeasurable if the generators' steps part the product from the signal that matches it.

    The channel filter would then treat the two differently.
    """
    bench, plan, meter = station.bench, station.plan, Meter(station)
    made_hz = (bench.made_hz(k, hz) for k, hz in enumerate(plan.tones_hz))
    product_hz = abs(plan.lines[0].product.frequency_hz(*made_hz))
    apart_hz = max(abs(product_hz - bench.made_hz(k, meter.channel_hz)) for k in (0, 1))
    if apart_hz > _SAME_GAIN * _width_hz(meter):
        raise Unmeasurable(
            "generator-steps",
            f"the generators' frequency steps put the product {format_hz(round(apart_hz))} from "
            "the on-channel signal that must match it, so the channel filter may treat the two "
            "differently. Choose a 'frequency' and a 'spacing' on those steps, and state "
            "'channel_bandwidth'.",
        )


def _sightings(
    meter: Meter, bench: ReceiverBench, k: int, tuning: Tuning, limit_dbm: float, threshold: float
) -> Iterator[tuple[float, float]]:
    """Each offset and level, from weak to strong, at which the reading rises."""
    step_hz = _width_hz(meter)
    for offset_hz, level_dbm in search_places(bench, k, tuning, step_hz, _START_DBM, limit_dbm):
        if all(meter.signal(k, level_dbm, offset_hz) > threshold for _ in range(2)):
            yield offset_hz, level_dbm


def _width_hz(meter: Meter) -> float:
    """The channel's stated width, or else the least that an SSB channel has."""
    return meter.station.point.dut.channel_bandwidth_hz or _NARROWEST_SSB_HZ


def _settling_polls(
    meter: Meter, bench: ReceiverBench, offset_hz: float, level_dbm: float, threshold: float
) -> int:
    """How many readings it takes a strong signal to fade away. A meter rises faster than that."""
    bench.settle_for(_FIRST_POLLS)
    meter.signal(0, level_dbm, offset_hz)
    for polls in range(_MOST_POLLS):
        bench.settle_for(min(polls, 1))
        if meter.noise() <= threshold:
            return polls and polls * 3 // 2 + 2  # each round took two polls, and one wait
    raise Unmeasurable(
        "stale-samples",
        "the receiver's reading stays high for seconds after the signal has gone, so it would "
        "show an earlier signal. Switch any peak hold off, set the AGC to fast, and check that "
        "level_db() takes a new reading each time.",
    )


def _edges_hz(
    meter: Meter, k: int, offset_hz: float, level_dbm: float, limit_dbm: float
) -> tuple[float, float]:
    """The two offsets at which generator k's signal is equally far down the channel's skirts."""
    plan, channel_hz = meter.station.plan, meter.channel_hz
    level_dbm = min(level_dbm + _EDGE_DB, limit_dbm - _EDGE_DB)
    reading = meter.signal(k, level_dbm, offset_hz)
    reach_hz = min(abs(tone_hz - channel_hz) for tone_hz in plan.tones_hz)
    reach_hz = min(reach_hz + _width_hz(meter), channel_hz / 2)

    def edge_hz(side: int) -> float:
        def is_outside(distance_hz: float) -> bool:
            at_hz = offset_hz + side * distance_hz
            if not meter.station.bench.reaches(k, channel_hz + at_hz):
                return True
            return meter.signal(k, level_dbm + _EDGE_DB, at_hz) < reading

        width_hz = _width_hz(meter)
        found = crossing(is_outside, width_hz / 2, (0.0, 2 * reach_hz), _EDGE_RESOLUTION * width_hz)
        if found is None:
            raise Unmeasurable(
                "tones-in-channel",
                f"the receiver's reading still follows a signal {format_hz(2 * reach_hz)} from "
                "the channel, so it would show the tones and not their product. Widen 'spacing', "
                "or narrow the channel.",
            )
        return offset_hz + side * found.value

    return edge_hz(-1), edge_hz(1)
