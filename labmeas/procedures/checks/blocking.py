"""A receiver's gain must be the same with the tones on as without them.

Role: `blocked`, the on-channel signal again, beside the nearer tone with the power of both.
"""

import math
from collections.abc import Iterator

from labmeas.core.drive_fit import Normal
from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import CHANGE_SIGMAS, DB_PER_RATIO
from labmeas.procedures.checks.channel_gain import read_signal
from labmeas.procedures.estimates import drive_dbm
from labmeas.procedures.evidence import Part, Trial
from labmeas.procedures.plan import TWO_TONES_DB
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.search.setting import Setting
from labmeas.procedures.station import Station
from labmeas.procedures.status import Finding

# A cubic curve lowers the gain for a weak signal by this, times the blocker's power over IIP3.
CUBIC_BLOCKING_DB = 4 * DB_PER_RATIO
_FIT_SLACK = 1.5  # blocking that the fit has seen as higher orders is already taken out
_ROUNDING_DB = 0.02
_MOST_BACK_OFF_DB, _LEAST_BACK_OFF_DB = 12.0, 3.0


def read(scene: Scene) -> None:
    """Read the on-channel signal beside a strong tone.

    A later point of a sweep skips this, as new blocking would make it unlike its neighbour.
    """
    if scene.trial.thorough:
        signal_dbm = drive_dbm(scene.trial.of("channel", "f1")[-1])
        read_blocked(scene.station, scene.setting, scene.trial.part, signal_dbm)


def read_blocked(station: Station, setting: Setting, part: Part, signal_dbm: float) -> None:
    """Read an on-channel signal beside a tone that has the power of both at the main drive."""
    bench, signal = station.bench, station.settable(0, station.beacons_hz[0], signal_dbm)
    highest_hz = max(signal.frequency_hz, *station.plan.tones_hz)
    safe_dbm = bench.safe_level_dbm(station.point.dut.max_input_dbm, 1, highest_hz)
    allowed_dbm = max(safe_dbm, part.limit.level_dbm + TWO_TONES_DB)
    room_dbm = to_db(to_linear(allowed_dbm) - to_linear(signal.level_dbm)) - _ROUNDING_DB
    nearer_hz = min(station.plan.tones_hz, key=lambda hz: abs(hz - signal.frequency_hz))
    blocker_dbm = min(setting.main_dbm + TWO_TONES_DB, room_dbm)
    bench.drive(signal, station.settable(1, nearer_hz, blocker_dbm))
    read_signal(station, setting, "blocked", 0, signal.level_dbm)


def gain_change_db(trial: Trial) -> Normal | None:
    """The gain in the channel with the strong tone on, over that without. None until it is read."""
    for blocked in trial.of("blocked")[:1]:
        signal_dbm = blocked.drive_dbm[0] or 0.0
        alone = min(trial.of("channel", "f1"), key=lambda r: abs(drive_dbm(r) - signal_dbm))
        was, now = trial.gain_db(alone), trial.gain_db(blocked)
        return Normal(now.value - was.value, math.hypot(was.sigma, now.sigma))
    return None


def judge(response: Response) -> Iterator[Finding]:
    """Yield a finding if the tone changes the gain by more than the intercept explains."""
    trial, fit = response.trial, response.fit
    if not response.awaits_fit and (change_db := gain_change_db(trial)):
        blocker_dbm = trial.of("blocked")[0].drive_dbm[1] or 0.0
        explained_db = CUBIC_BLOCKING_DB * to_linear(blocker_dbm - response.top.iip_dbm)
        if fit:
            explained_db += _FIT_SLACK * fit.intercept_move_db(blocker_dbm - TWO_TONES_DB)
        excess_db = abs(change_db.value) - explained_db
        if excess_db > CHANGE_SIGMAS * change_db.sigma:
            message = (
                f"the gain in the channel changes by {change_db.value:+.2f} dB when a tone of "
                f"{blocker_dbm:.1f} dBm is beside the channel (blocking or AGC). The method needs "
                "the same gain with and without the tones. Switch the AGC off, or lower the "
                "input level."
            )
            error_db = excess_db * response.weight
            yield Finding("blocking", "gain-change", error_db, message, fatal=True)


def adjust(belief: Belief, response: Response) -> Belief:
    """Lower the drive until the change of gain is within the tolerance."""
    error_db = max((finding.error_db for finding in judge(response)), default=0.0)
    if error_db <= response.tolerance_db:
        return belief
    back_db = to_db(error_db / response.tolerance_db) + _LEAST_BACK_OFF_DB
    return belief.backed_off_to(response.top.level_dbm - min(back_db, _MOST_BACK_OFF_DB))


CHECK = Check(judge, read, adjust)
