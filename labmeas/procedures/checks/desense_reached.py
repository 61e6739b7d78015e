"""Desense: S/N must fall as far as was asked. This check reads the S/N that it starts from.

Roles: `off`, the channel with RF off; `channel`, a weak on-channel signal in the same filter.
"""

import math
from collections.abc import Iterator

from labmeas.core.power import to_db, to_linear
from labmeas.procedures.checks.channel_gain import APART_DB
from labmeas.procedures.response import Response
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.status import Finding

_DEFAULT_SNR_DB = 12.0
_SIGNAL_SAMPLES = 4.0  # over the S/N: the share of the noise's samples that the signal needs
_NEARLY = 0.8  # of the product that was asked for
_AT_TOP_DB = 0.1  # a main drive this near the top one cannot rise any further


def read(scene: Scene) -> None:
    """Read the channel with RF off, and then with a weak signal on it."""
    station, setting, part = scene.station, scene.setting, scene.trial.part
    line, channel_hz = station.plan.lines[0], station.beacons_hz[0]
    samples = setting.band_samples(station.bench.abilities)
    station.no_tones()
    station.bench.protection.set_range(setting.attenuation_db, setting.loudest_dbm)
    off = station.read_band("off", line.name, station.line_hz(line), setting.band_hz, samples)
    snr_db = _DEFAULT_SNR_DB if station.point.snr_db is None else station.point.snr_db
    level_dbm = off.level_dbm + snr_db - setting.belief.gain_db
    station.one_tone(0, channel_hz, min(level_dbm, part.limit.level_dbm - APART_DB))
    samples *= min(_SIGNAL_SAMPLES / to_linear(snr_db), 1.0)
    station.read_band("channel", "f1", station.tone_hz(0, channel_hz), setting.band_hz, samples)


def judge(response: Response) -> Iterator[Finding]:
    top, point = response.top, response.trial.point
    wanted_mw = (to_linear(point.desense_db) - 1) * top.floor.mw
    if not response.trial.of("off") or response.part.limit.cause == "level":
        return
    if top.product.mw < _NEARLY * wanted_mw and response.part.main_dbm > top.level_dbm - _AT_TOP_DB:
        message = (
            f"S/N has fallen by only {to_db(1 + max(top.product.mw, 0) / top.floor.mw):.2f} of "
            f"the wanted {point.desense_db:g} dB at {top.level_dbm:.1f} dBm per tone, so the "
            f"product is too weak for this method. {response.more_drive}"
        )
        yield Finding("noise", "desense-not-reached", math.inf, message)


CHECK = Check(judge, read)
