"""Frequency drift: unlocked references or a free LO may move a product out of the filter.

A product that gave the same reading twice has not drifted. Otherwise the generators are found
again.

Roles: `drift`, a generator found again after the trial; `lost`, where it was not found.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from labmeas.bench.reading import Reading
from labmeas.core.power import to_db
from labmeas.procedures.checks.repeat import has_repeated
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.station import TONE_NAMES
from labmeas.procedures.status import Finding
from labmeas.procedures.tuning import FILTER_SIGMAS, beacon_precision_hz, show_beacon
from labmeas.units import format_hz

_ROUGH_SAMPLES = 10.0
_WIDER = 10.0  # than the drift, or than the filter if that is less: the next trial's filter
_MOST_TRIALS = 2


def _narrowest(readings: list[Reading]) -> float:
    return min(reading.rbw_hz for reading in readings)


def read(scene: Scene) -> None:
    station, trial = scene.station, scene.trial
    filter_hz = _narrowest(trial.of("product"))
    if all(map(has_repeated, scene.responses)):
        return
    steady = trial.part.follows or not trial.thorough  # as an earlier point has shown
    if steady and FILTER_SIGMAS * station.tuning_sigma_hz() <= 2 * filter_hz:
        return
    for k, input_hz in enumerate(station.beacons_hz):
        show_beacon(station, k, input_hz, scene.setting.beacon_dbm)
        if not station.find("drift", k, input_hz, beacon_precision_hz(station, filter_hz)):
            station.read_band(
                "lost", TONE_NAMES[k], station.tone_hz(k, input_hz), filter_hz, _ROUGH_SAMPLES
            )


def _miss_hz(response: Response) -> float:
    """How far the product may have been from where it was read."""
    if response.trial.of("lost"):
        return math.inf
    offsets_hz = [reading.offset_hz or 0.0 for reading in response.trial.of("drift")]
    of_generators_hz = sum(k * hz for k, hz in zip(response.line.product, offsets_hz, strict=False))
    return max(map(abs, (of_generators_hz, *offsets_hz)))  # an LO moves every line alike


def judge(response: Response) -> Iterator[Finding]:
    if miss_hz := _miss_hz(response):
        filter_hz = _narrowest([step.reading for step in response.steps])
        # A Gaussian filter is 3 dB down at half its width, and falls with the square of the offset.
        loss_db = to_db(2.0) * (2 * miss_hz / filter_hz) ** 2
        moved = (
            f"drifted by {format_hz(miss_hz)}" if math.isfinite(miss_hz) else "drifted out of reach"
        )
        message = (
            f"the signals {moved} during a reading in an RBW of {format_hz(filter_hz)}, so the "
            "product may read low. Lock the instruments and any LO to one frequency reference."
        )
        yield Finding("tuning", "drift", loss_db * response.weight, message, fatal=True)


def adjust(belief: Belief, response: Response) -> Belief:
    """Read in a wider filter. The tracker has learnt the rate of the drift, too."""
    if not any(finding.error_db > response.tolerance_db for finding in judge(response)):
        return belief
    filter_hz = _narrowest([step.reading for step in response.steps])
    wider_hz = _WIDER * min(_miss_hz(response), filter_hz)
    if wider_hz <= belief.narrowest_hz or belief.retries.count("drift") == _MOST_TRIALS:
        return belief
    return replace(belief, narrowest_hz=wider_hz, retries=(*belief.retries, "drift"))


CHECK = Check(judge, read, adjust)
