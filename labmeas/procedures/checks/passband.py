"""The in-band method needs the same gain at the tones and at the products.

A filter cannot be corrected for, as no reading tells whether it is ahead of the nonlinearity or
behind it.

Role: `passband`, one generator's weak signal on its tone, on its product, or between the tones.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

from labmeas.core.metering import clear_bandwidth_hz, reading_variance_db2_s
from labmeas.core.power import to_db, to_linear
from labmeas.procedures.evidence import Trial
from labmeas.procedures.plan import TonePlan
from labmeas.procedures.response import Response
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.station import TONE_NAMES
from labmeas.procedures.status import Finding
from labmeas.procedures.timing import SHORT_DWELL_S
from labmeas.results import Flag

USE_RECEIVER_METHOD = (
    'Use method = "virtual-tone" or "desense", or a spacing that keeps the products in the '
    "passband."
)

# The signal is as weak as reads quickly, because beside a stopband the gain is far higher.
_OVER_NOISE_DB_HZ = (65.0, 80.0)  # the least and the most
_MORE_GAIN_DB, _LEAST_ASSUMED_GAIN_DB = 60.0, 75.0  # what the meter is guarded against
_OVER_A_SPUR_DB = 20.0  # a signal this much stronger tells a spur from a filter
_PRECISION_DB, _LEAST_SAMPLES = 0.03, 10.0
_LIMIT_DB = 0.35  # in the intercept
_HIGHER_MIDWAY_DB = 3.0  # the tones then lie on a filter's skirts
_STOPBAND_DB = -20.0  # against the gain at the tones
_NOTABLE_DB = 1.0  # a smaller difference of gain gets no note


def _places(plan: TonePlan) -> list[tuple[int, str, float]]:
    """The generator, the name and the input frequency of each reading."""
    products = (line for line in plan.lines if line.lo_count == 1)
    return [
        (0, "middle", sum(plan.tones_hz) / 2),
        *((int(line.side == "upper"), line.name, plan.input_hz(line)) for line in products),
        *((k, TONE_NAMES[k], tone_hz) for k, tone_hz in enumerate(plan.tones_hz)),
    ]


def read(scene: Scene) -> None:
    """Read the gain at each place, once for a point: it does not change with the setting."""
    station, setting, trial = scene.station, scene.setting, scene.trial
    if not trial.thorough or trial.latest_with("passband").of("passband"):
        return
    protection, gain_db = station.bench.protection, setting.belief.gain_db
    to_meter_db = gain_db - trial.part.output_loss_db
    protection.assume_gain(max(to_meter_db + _MORE_GAIN_DB, _LEAST_ASSUMED_GAIN_DB))
    noise_dbm = to_db(setting.conditions.noise_mw_hz) - gain_db  # in 1 Hz, at the DUT input
    quiet_dbm, quick_dbm = (noise_dbm + over_db for over_db in _OVER_NOISE_DB_HZ)
    level_dbm = min(
        max(protection.blind_level_dbm(tones=2), quiet_dbm), quick_dbm, setting.main_dbm
    )
    _read_places(scene, level_dbm, noise_dbm)
    louder_dbm = min(level_dbm + _OVER_A_SPUR_DB, setting.main_dbm)
    if louder_dbm > level_dbm and _may_be_a_spur(replace(trial, history=tuple(station.log))):
        _read_places(scene, louder_dbm, noise_dbm)


def _may_be_a_spur(trial: Trial) -> bool:
    """Whether a place reads too high for a result, by no more than a spur there could add."""
    order = trial.part.plan.order
    too_high_db = _LIMIT_DB * (order - 1)
    gains_db = _gains_db(trial).values()
    return order % 2 == 1 and any(too_high_db < each < _OVER_A_SPUR_DB for each in gains_db)


def _read_places(scene: Scene, level_dbm: float, noise_dbm: float) -> None:
    """Read a signal at each place. `noise_dbm` is in 1 Hz, at the DUT input."""
    station = scene.station
    line_hz, limits = to_linear(level_dbm - noise_dbm), scene.setting.conditions
    filter_hz = clear_bandwidth_hz(line_hz, limits.narrowest_hz, limits.widest_hz)
    time_s = min(reading_variance_db2_s(line_hz, filter_hz) / _PRECISION_DB**2, SHORT_DWELL_S)
    places = [place for place in _places(station.plan) if station.bench.reaches(place[0], place[2])]
    # The signals are too weak to mix, so both generators take their turns together.
    for pair in zip_longest(*([place for place in places if place[0] == k][::-1] for k in (0, 1))):
        station.signals([place and place[2] for place in pair], level_dbm)
        for k, name, input_hz in filter(None, pair):
            at_hz, samples = station.tone_hz(k, input_hz), max(filter_hz * time_s, _LEAST_SAMPLES)
            station.read_band("passband", name, at_hz, filter_hz, samples)


def _gains_db(trial: Trial) -> dict[str, float]:
    """The gain at each product, and midway, over the gain at the same generator's tone."""
    generators = {name: k for k, name, _ in _places(trial.part.plan)}
    gains_db = {
        r.line: r.level_dbm - (r.drive_dbm[generators[r.line]] or 0.0)
        for r in trial.latest_with("passband").of("passband")
    }
    return {
        name: gain_db - gains_db[TONE_NAMES[generators[name]]]
        for name, gain_db in gains_db.items()
        if name not in TONE_NAMES
    }


def _against_tones(name: str, over_db: float) -> str:
    direction = "higher" if over_db > 0 else "lower"
    return f"the gain at {name} is {abs(over_db):.1f} dB {direction} than at the tones"


def judge(response: Response) -> Iterator[Finding]:
    name, gains_db = response.line.name, _gains_db(response.trial)
    midway_db, over_db = gains_db.pop("middle", 0.0), gains_db.get(name, 0.0)
    error_db = abs(over_db) / (response.order - 1)
    where = _against_tones(name, over_db)
    if response.order % 2 == 0:
        # Even orders lie far off by nature, so only a stopband over all of them counts.
        error_db = math.inf if max(gains_db.values(), default=0.0) < _STOPBAND_DB else 0.0
    if midway_db > _HIGHER_MIDWAY_DB:
        error_db, where = math.inf, _against_tones("the centre frequency", midway_db)
    if error_db:
        message = (
            f"{where}, as if the DUT had a filter there. The in-band method needs a flat gain. "
            f"{USE_RECEIVER_METHOD}"
        )
        yield Finding(
            "gain flatness",
            "tones-filtered",
            error_db,
            message,
            fatal=True,
            final=True,
            limit_db=_LIMIT_DB,
        )


def notes(response: Response) -> Iterator[Flag]:
    """Yield flags for a product with another gain, and for a gain that could not be read."""
    name, gains_db = response.line.name, _gains_db(response.trial)
    if abs(gains_db.get(name, 0.0)) > _NOTABLE_DB:
        message = (
            f"{_against_tones(name, gains_db[name])}. The input intercept uses the gain at the "
            "tones. Allow for the difference if your specification uses the gain at the product."
        )
        yield Flag("product-gain", message)
    for k, name, _ in _places(response.part.plan) if gains_db and response.order % 2 else ():
        if name not in (*gains_db, *TONE_NAMES):
            message = (
                f"the gain at {name} was not checked, as generator{k + 1} or its loss table does "
                "not reach that frequency. A filter there would go unnoticed. Extend the table "
                "by twice the spacing."
            )
            yield Flag("passband-unchecked", message)


CHECK = Check(judge, read, notes=notes)
