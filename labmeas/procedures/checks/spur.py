"""A product vanishes with either tone off. A line that stays may add to it in any phase.

Role: `alone`, on the product with one tone off.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from labmeas.bench.reading import Reading
from labmeas.core.metering import Conditions, Wanted
from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import interference_db
from labmeas.procedures.estimates import density, drive_dbm, exceeds, own_floor
from labmeas.procedures.evidence import SpurTest
from labmeas.procedures.response import Response, Step
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.status import Finding
from labmeas.units import format_hz

_SAMPLES = 30.0  # shows a spur that is as strong as the noise
# The filter suits the product of a drive this far under the main one, or further if that is quick.
_DEEPER_DB, _QUICK_HZ = (1.0, 5.0), 3e3
_MUCH_WIDER = 3.0  # filters that differ by this factor each need a reading
# A spur this far under a product moves it by 0.3 dB and by 0.1 dB, if it is exactly on it.
_UNDER_PRODUCT_DB = (29.0, 39.0)
_ADDS_POWER_DB = 16.0  # and this far under it by 0.1 dB, if it only shares the filter
_AS_TESTED_DB = 2.0  # a product may fall this far in dBc before it is tested again
_SHOWS_DB = 1.0  # a line that is read to this precision is surely seen
_CHANNEL_RIPPLE = 2.0  # in power
_HARMFUL = 0.5  # of the tolerance

_MOST_SHIFTS = 2
# A product moves by the least of these.
_SHIFT_OF_GAP, _SHIFT_OF_CHANNEL, _MOST_SHIFT_HZ = 1 / 25, 1 / 5, 50e3
_SHIFT_RBWS = 5.0  # the spur then lies outside the filter, and outside the floors beside it


def read(scene: Scene) -> None:
    """Read each product's frequency with one tone off, unless another check has done so."""
    if not scene.trial.of("alone"):
        for k in (0, 1):
            read_with_one_tone(scene, k)


def read_with_one_tone(scene: Scene, k: int) -> None:
    """Read each product's frequency with tone k alone, at the top drive.

    A later point of a sweep skips this. A spur upsets the lower drive several times more than the
    top one, so a point with a spur is unlike its neighbour, and is then measured thoroughly.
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
    station.one_tone(k, station.plan.tones_hz[k], station.drives_dbm(setting.top_dbm)[k])
    for filter_hz, line in product(filters_hz[:: -1 if k else 1], station.plan.lines):
        station.read_band("alone", line.name, station.line_hz(line), filter_hz, _SAMPLES)


def read_at_level(scene: Scene) -> None:
    """Test the products of `imd` for spurs.

    No slope would show a spur on them, so every frequency is tested. In a sweep, a tone is taken to
    reach only the odd orders beside it.
    """
    station, setting = scene.station, scene.setting
    seen = [x.top for x in scene.responses if x.seen and not _is_known_free(x)]
    for k, side in enumerate(("lower", "upper")):
        reached = (s for s in seen if s.line.side == side or s.order % 2 == 0)
        if steps := list(reached) if scene.trial.part.follows else seen:
            station.one_tone(k, station.plan.tones_hz[k], station.drives_dbm(setting.top_dbm)[k])
            _read_alone(scene, steps)


def _is_known_free(response: Response) -> bool:
    """Whether an earlier point's test for a spur on this product still holds.

    A spur grows no faster than the tones. So a test holds until the product falls in dBc, or is
    read in a wider filter.
    """
    test, top = response.part.spur_free.get(response.line.name), response.top
    if test is None or top.reading.rbw_hz > test.filter_hz:
        return False
    return top.product_dbm - top.tone_dbm > test.product_dbc - _AS_TESTED_DB


def passed_tests(responses: Sequence[Response]) -> dict[str, SpurTest]:
    """For each product, the last test that has found no spur on it."""
    known = dict(responses[0].part.spur_free)
    for response in responses:
        if (alone := response.trial.of("alone", response.line.name)) and not _spur(response):
            dbc, filter_hz = (
                response.top.product_dbm - response.top.tone_dbm,
                max(r.rbw_hz for r in alone),
            )
            known[response.line.name] = SpurTest(dbc, filter_hz)
    return known


def _read_alone(scene: Scene, steps: list[Step]) -> None:
    """Read the frequencies of these products, with one tone on.

    Each is read in its own filter, where a strong spur beside it adds in power. It is also read in
    a filter that shows a weak spur right on it, which adds in amplitude. One filter may serve for
    both.
    """
    station, beside, under = scene.station, defaultdict(list), []
    for step in steps:
        own_hz, deep_hz = step.reading.rbw_hz, _deep_hz(scene, step)
        if own_hz > _QUICK_HZ and to_db(step.product.mw / step.floor.mw) > _UNDER_PRODUCT_DB[1]:
            beside[own_hz].append(step)
        elif own_hz > _MUCH_WIDER * deep_hz:
            beside[own_hz].append(step)
            under.append((deep_hz, step))
        else:
            under.append((max(own_hz, deep_hz), step))
    for filter_hz, together in beside.items():
        if len(together) == 1:
            under.append((filter_hz, together[0]))
            continue
        lines = {
            ("alone", step.line.name): Wanted(
                station.line_hz(step.line), step.product_dbm - _ADDS_POWER_DB, _SHOWS_DB
            )
            for step in together
        }
        noise_mw_hz = scene.setting.conditions.noise_mw_hz
        station.read(lines, Conditions(noise_mw_hz, filter_hz, filter_hz, _SAMPLES / filter_hz))
    for filter_hz, step in under:
        station.read_band("alone", step.line.name, station.line_hz(step.line), filter_hz, _SAMPLES)


def _deep_hz(scene: Scene, step: Step) -> float:
    """A filter whose noise is as weak as a harmless spur, or nearly so if that would be slow."""
    enough_hz, best_hz = (step.over_noise_hz * to_linear(-db) for db in _UNDER_PRODUCT_DB)
    limits = scene.setting.conditions
    return min(max(min(enough_hz, max(best_hz, _QUICK_HZ)), limits.narrowest_hz), limits.widest_hz)


def _spur(response: Response) -> tuple[Reading, float] | None:
    """The reading with the strongest spur, and that spur in mW."""
    alone = response.trial.of("alone", response.line.name)
    if not alone:
        return None
    step = min(response.steps, key=lambda step: abs(step.level_dbm - drive_dbm(alone[0])))
    spurs = []
    for reading in alone:
        more_db = max(reading.attenuation_db - step.reading.attenuation_db, 0.0)
        # One tone compresses the DUT less than two, which leaves more gain for its noise.
        more_noise = to_linear(more_db + max(response.compression_db or 0.0, 0.0))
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
        unit = response.part.output_unit
        message = (
            f"a signal of {to_db(spur_mw):.1f} {unit} stays at {format_hz(reading.frequency_hz)} "
            f"with {off} off, and disturbs the product ({product_dbm:.1f} {unit}). It may be a "
            "spur, or a sideband from ripple on the DUT's supply. Change the spacing or the "
            "frequency, or shield the bench."
        )
        error_db = interference_db(ratio) * response.weight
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
        f"{format_hz(plan.tones_hz[1])}. No action is needed, unless the exact spacing matters."
    )
    return replace(belief, part=replace(belief.part, plan=plan)).flagged("spur-avoided", message)


CHECK = Check(judge, read, adjust, confirms_product=True)
AT_LEVEL = Check(judge, read_at_level, adjust)
