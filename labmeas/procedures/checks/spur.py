"""A product vanishes with either tone off. A line that stays may add to it in any phase.

Role: `alone`, on the product with one tone off.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from labmeas.bench.reading import Reading
from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import interference_db
from labmeas.procedures.estimates import density, drive_dbm, exceeds, own_floor
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.status import Finding
from labmeas.units import format_hz

_SAMPLES = 30.0  # shows a spur that is as strong as the noise
# The filter suits the product of a drive this far under the main one, or further if that is quick.
_DEEPER_DB, _QUICK_HZ = (1.0, 5.0), 3e3
_MUCH_WIDER = 3.0
_CHANNEL_RIPPLE = 2.0  # in power
_HARMFUL = 0.5  # of the tolerance

_MOST_SHIFTS = 2
_SHIFT_OF_GAP, _SHIFT_OF_CHANNEL, _MOST_SHIFT_HZ = 1 / 25, 1 / 5, 50e3
_SHIFT_RBWS = 5.0  # the spur then lies outside the filter, and outside the floors beside it


def read(scene: Scene) -> None:
    """At the top drive, where a spur that comes with a tone is strongest.

    In a sweep there is no need. A spur upsets the lower drive several times more than the top one,
    so a point with a spur is unlike its neighbour, and is then measured thoroughly.
    """
    station, setting, trial = scene.station, scene.setting, scene.trial
    # A reading with no floor of its own may hold a spur, whatever it shows.
    suspects = [r for r in trial.of("product") if r.floor_dbm is None or trial.line(r).significant]
    if not (trial.thorough and suspects):
        return
    # A narrow filter shows a weak spur on the product, and the product's own filter one beside it.
    enough_hz, best_hz = (setting.filter_hz(setting.main_dbm - db) for db in _DEEPER_DB)
    narrow_hz = min(enough_hz, max(best_hz, _QUICK_HZ))
    wide_hz = max(reading.rbw_hz for reading in trial.of("product"))
    filters_hz = (
        [narrow_hz, wide_hz] if wide_hz > _MUCH_WIDER * narrow_hz else [max(narrow_hz, wide_hz)]
    )
    for k, input_hz in enumerate(station.plan.tones_hz):
        station.one_tone(k, input_hz, setting.top_dbm)
        for filter_hz, line in product(filters_hz[:: -1 if k else 1], station.plan.lines):
            station.read_band("alone", line.name, station.line_hz(line), filter_hz, _SAMPLES)


def _spur(response: Response) -> tuple[Reading, float] | None:
    """The reading with the strongest spur, and that spur in mW."""
    alone = response.trial.of("alone", response.line.name)
    if not alone:
        return None
    step = min(response.steps, key=lambda step: abs(step.level_dbm - drive_dbm(alone[0])))
    spurs = []
    for reading in alone:
        more_noise = to_linear(max(reading.attenuation_db - step.reading.attenuation_db, 0.0))
        floor = step.floor.times(more_noise / step.reading.noise_bandwidth_hz)
        # A narrower filter with the same tone on may show a lower floor, if it misses the spur.
        narrower = [
            r for r in alone if r.drive_dbm == reading.drive_dbm and r.rbw_hz < reading.rbw_hz
        ]
        floor = min([floor, *map(density, narrower)])
        if exceeds(density(reading), floor):
            spurs.append((reading, (density(reading).mw - floor.mw) * reading.noise_bandwidth_hz))
    # Desense reads the channel with RF off. A spur lifts that over the floor beside a signal.
    for off, signal in product(response.trial.of("off"), response.trial.of("channel")):
        if (beside := own_floor(signal)) and signal.attenuation_db == off.attenuation_db:
            floor = beside.times(_CHANNEL_RIPPLE / signal.noise_bandwidth_hz)
            if exceeds(density(off), floor):
                spurs.append((off, (density(off).mw - floor.mw) * off.noise_bandwidth_hz))
    return max(spurs, key=lambda spur: spur[1], default=None)


def judge(response: Response) -> Iterator[Finding]:
    if spur := _spur(response):
        (reading, spur_mw), main = spur, response.main
        # The main drive may not have been read yet.
        product_dbm = main.product_dbm + response.order * min(
            response.part.main_dbm - main.level_dbm, 0.0
        )
        ratio = math.sqrt(spur_mw / to_linear(product_dbm))
        off = "RF" if reading.role == "off" else f"tone {1 if reading.drive_dbm[0] is None else 2}"
        message = (
            f"a line of {to_db(spur_mw):.1f} dBm stays at {format_hz(reading.frequency_hz)} with "
            f"{off} off, against a product of "
            f"{product_dbm:.1f} dBm. It may be a spur, or a sideband from ripple on the DUT's "
            "supply; change the spacing or the frequency, or shield the bench"
        )
        error_db = interference_db(ratio) / (response.order - 1)
        yield Finding("spur", "spur", error_db, message, fatal=True, final=True)


def adjust(belief: Belief, response: Response) -> Belief:
    """Move tone 2, and with it the products, off the spur: first down, then up."""
    plan, shifts = belief.part.plan, belief.retries.count("spur")
    harmful = any(f.error_db > _HARMFUL * response.tolerance_db for f in judge(response))
    if not harmful or shifts == _MOST_SHIFTS or plan != response.part.plan:
        return belief
    channel_hz = plan.channel_width_hz or math.inf
    shift_hz = min(_SHIFT_OF_GAP * plan.gap_hz, _SHIFT_OF_CHANNEL * channel_hz, _MOST_SHIFT_HZ)
    step_hz = shift_hz / min(abs(line.product.b) for line in plan.lines)
    plan = plan.moved(0, 2 * step_hz if shifts else -step_hz)
    belief = replace(
        belief.without_product(response.trial.number + 1),
        widest_hz=shift_hz / _SHIFT_RBWS,
        retries=("spur",) * (shifts + 1),
    )
    message = (
        "a spur or a ripple sideband lay on the product, so tone 2 was moved to "
        f"{format_hz(plan.tones_hz[1])}"
    )
    return replace(belief, part=replace(belief.part, plan=plan)).flagged("spur-avoided", message)


CHECK = Check(judge, read, adjust, confirms_product=True)
