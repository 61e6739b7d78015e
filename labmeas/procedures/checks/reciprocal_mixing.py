"""Desense: each tone alone must leave the channel's noise nearly as it was.

Role: `single`, the channel with one tone on, read as wide as `off`.
"""

import math
from collections.abc import Iterator

from labmeas.bench.reading import Reading
from labmeas.core.power import to_linear
from labmeas.core.uncertainty import Estimate
from labmeas.procedures.checks import spur
from labmeas.procedures.estimates import drive_dbm, noise
from labmeas.procedures.evidence import Trial
from labmeas.procedures.response import Response
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.status import Finding

_LARGEST_SHARE = 0.25  # of the rise in noise. Up to this, the tones' own noise is subtracted


def read(scene: Scene) -> None:
    """Read the channel with each tone alone, at the top drive, where its noise shows best."""
    station, off, line = scene.station, scene.trial.of("off")[0], scene.station.plan.lines[0]
    share = min(2 * to_linear(2 * (scene.setting.main_dbm - scene.setting.top_dbm)), 1.0)
    for k, input_hz in enumerate(station.plan.tones_hz):
        station.one_tone(k, input_hz, scene.setting.top_dbm)
        station.read_band(
            "single", line.name, station.line_hz(line), off.rbw_hz, share * off.samples
        )
        spur.read_with_one_tone(scene, k)  # while this tone is on anyway


def tones_noise(trial: Trial, reading: Reading) -> Estimate:
    """The noise that the two tones add to a reading. It grows in proportion to their power."""
    if not (singles := trial.of("single")):
        return Estimate(0.0, 0.0)
    rise = noise(singles[0]).less(noise(singles[1]), -1.0).less(noise(trial.of("off")[0]), 2.0)
    return rise.times(to_linear(drive_dbm(reading) - drive_dbm(singles[0])))


def judge(response: Response) -> Iterator[Finding]:
    main = min(response.steps, key=lambda step: abs(step.level_dbm - response.part.main_dbm))
    added = tones_noise(response.trial, main.reading)
    rise = main.product.less(added, -1.0)
    if added.significant and added.mw >= _LARGEST_SHARE * rise.mw:
        message = (
            "the tones, one at a time, already cause "
            f"{100 * added.mw / max(rise.mw, added.mw):.0f} % of the rise in noise. That part is "
            "not intermodulation: it is reciprocal mixing, generator noise or a spurious "
            'response. Widen the spacing, filter the generators, or use method = "virtual-tone".'
        )
        top = response.top
        whole = top.product.less(tones_noise(response.trial, top.reading), -1.0)
        hides = math.sqrt(whole.upper_mw / to_linear(top.product_dbm)) - 1
        yield Finding("noise", "reciprocal-mixing", math.inf, message, hides=hides)


CHECK = Check(judge, read)
