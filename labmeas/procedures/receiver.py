"""Out of band: the tones lie outside a receiver's channel, and their product lands in it.

Both methods refer the product to the input by the gain that an on-channel signal shows.
"""

from labmeas.bench.guard import Tone
from labmeas.bench.reading import Reading
from labmeas.core.power import to_db, to_linear
from labmeas.procedures import steps
from labmeas.procedures.acquire import no_signal, sightings
from labmeas.procedures.evidence import density, level
from labmeas.procedures.search import Neighbour, search
from labmeas.procedures.session import Session, Unmeasurable
from labmeas.procedures.settings import CHECK_STEP_DB, MIN_DWELL_S, Setting, dwell_s

_CHANNEL_START_DBM = -100.0
_TONES_START_DBM = -55.0
_DEFAULT_SNR_DB = 12.0
_CLEAR_DB = 35.0  # of an on-channel signal over the noise, where it need not be weak


def virtual_tone(session: Session, neighbour: Neighbour | None) -> Neighbour:
    """Read the product in a narrow filter, against the tone that the channel's gain would give."""
    trial = (
        _read_gain,
        steps.read_products,
        steps.spur_test,
        steps.attenuator_step,
        steps.slope_test,
        steps.drift_test,
        _blocking_test,
    )
    return search(session, neighbour, _find_channel, trial)


def desense(session: Session, neighbour: Neighbour | None) -> Neighbour:
    """Raise the tones until their product equals the channel's noise, whose level S/N has shown."""
    trial = (
        _read_noise,
        _read_gain,
        steps.read_products,
        steps.spur_test,
        steps.attenuator_step,
        _slope_and_single_tone_test,
        steps.drift_test,
        _blocking_test,
    )
    learnt = search(session, neighbour, _find_channel, trial)
    off = steps.trial_of(session).of("off")[0]
    listed_dbm_hz = session.bench.analyzer_performance.danl_dbm_hz + session.part.output_loss_db
    if to_db(density(off)) < listed_dbm_hz + off.attenuation_db + 15:  # it would falsify the MDS
        session.drive(None, None)
        steps.read_analyzer_noise(session, off)
    return learnt


def _find_channel(session: Session) -> float:
    """An on-channel level that is clear of the noise and rises dB for dB."""
    failure = no_signal(session, 0, session.channel_hz(0))
    for found_dbm in sightings(session, 0, session.channel_hz(0), _CHANNEL_START_DBM):
        for under_db in (0, 15):  # a stride may have gone from the noise straight to saturation
            level_dbm = min(found_dbm - under_db, session.top_dbm - CHECK_STEP_DB)
            gain_db, next_db = _two_gains_db(session, level_dbm)
            if abs(next_db - gain_db) < 2:
                session.channel_level_dbm = level_dbm + CHECK_STEP_DB
                _expect_gain(session, gain_db)
                found = sightings(session, 1, session.channel_hz(1), session.channel_level_dbm)
                if next(found, None) is None:
                    raise no_signal(session, 1, session.channel_hz(1))
                session.centre()
                return _TONES_START_DBM
        session.tracker.forget(session.plan.lo_hz)  # it may have been a spur, or the noise
        failure = Unmeasurable(
            "gain-change",
            "the channel's output does not follow an on-channel signal at any level; switch the "
            "AGC off and fix the gain, and check that the receiver is tuned to the channel",
        )
    raise failure


def _expect_gain(session: Session, gain_db: float) -> None:
    """No frequency has much more gain than the channel, unless that was read on its skirt."""
    input_hz = session.channel_hz(0)
    miss_hz = session.tone_hz(0, input_hz) - session.plan.output_hz(input_hz)
    if abs(miss_hz) < (session.point.dut.channel_bandwidth_hz or 4e3) / 4:
        session.bench.expect(max(gain_db - session.part.output_loss_db + 20, 60.0))


def _two_gains_db(session: Session, level_dbm: float) -> tuple[float, float]:
    session.part.trial += 1
    rbw_hz = session.rbw_hz(min(session.widest_rbw_hz, 10e3))
    low = _on_channel(session, 0, level_dbm, rbw_hz, steps.brief_s(rbw_hz))
    _beside_channel(session, rbw_hz)
    above_dbm = level(low.drive_dbm) + CHECK_STEP_DB
    high = _on_channel(session, 0, above_dbm, rbw_hz, steps.brief_s(rbw_hz))
    trial = steps.trial_of(session)
    return trial.gain(low)[0], trial.gain(high)[0]


def _on_channel(
    session: Session, k: int, level_dbm: float, rbw_hz: float, time_s: float
) -> Reading:
    session.single(k, session.channel_hz(k), min(level_dbm, session.top_dbm))
    return session.read_tone("channel", k, session.channel_hz(k), rbw_hz, time_s)


def _beside_channel(session: Session, rbw_hz: float) -> Reading:
    at_hz = session.tone_hz(0, session.channel_hz(0)) + 3 * rbw_hz
    return session.read("floor", "f1", at_hz, rbw_hz, steps.brief_s(rbw_hz))


def _read_noise(session: Session, setting: Setting) -> None:
    session.drive(None, None)
    session.read_line("off", session.plan.lines[0], setting.rbw_hz, setting.dwell_s)


def _read_gain(session: Session, setting: Setting) -> None:
    """Near the product's own level, so that an AGC or an IF's compression treats both alike."""
    rbw_hz, off = steps.narrow_rbw_hz(session, setting), steps.trial_of(session).of("off")
    noise = density(off[0]) if off else setting.noise_mw_hz
    clear_dbm = to_db(noise * rbw_hz) + _CLEAR_DB
    if off:
        snr_db = session.point.snr_db
        signal_dbm = off[0].level_dbm + (_DEFAULT_SNR_DB if snr_db is None else snr_db)
    else:
        signal_dbm = max(setting.product_dbm + 10, clear_dbm - 10)
    low_dbm = max(session.bench.generator_range_dbm(k, session.channel_hz(k))[0] for k in (0, 1))
    level_dbm = round(max(signal_dbm - setting.gain_db, low_dbm), 2)
    level_dbm = min(level_dbm, session.top_dbm - CHECK_STEP_DB)
    time_s = dwell_s(session, to_linear(level_dbm + setting.gain_db), noise, setting.rbw_hz)[0]
    _on_channel(session, 0, level_dbm, setting.rbw_hz, min(4 * float(time_s), setting.dwell_s))
    if not off:
        _beside_channel(session, rbw_hz)
    level_dbm = max(level_dbm + CHECK_STEP_DB, round(clear_dbm - setting.gain_db, 2))
    session.channel_level_dbm = min(level_dbm, session.top_dbm)
    for k in (0, 1):
        _on_channel(session, k, session.channel_level_dbm, rbw_hz, _check_s(rbw_hz))


def _check_s(rbw_hz: float) -> float:
    return max(MIN_DWELL_S, 40 / rbw_hz)


def _slope_and_single_tone_test(session: Session, setting: Setting) -> None:
    """Each tone alone, at the highest drive, where a rise in the noise shows best."""
    steps.slope_test(session, setting)
    line = session.plan.lines[0]
    level_dbm = max(step.level_dbm for step in steps.trial_of(session).steps(line))
    share = min(1.0, 2 * to_linear(2 * (setting.level_dbm - level_dbm)))
    for k, input_hz in enumerate(session.plan.tones_hz):
        session.single(k, input_hz, level_dbm)
        session.read_line("single", line, setting.rbw_hz, setting.dwell_s * share)


def _blocking_test(session: Session, setting: Setting) -> None:
    """The on-channel signal again: alone, and beside one tone with the power of both."""
    bench, rbw_hz = session.bench, steps.narrow_rbw_hz(session, setting)
    channel_hz = session.channel_hz(0)
    signal = Tone(channel_hz, session.single(0, channel_hz, session.channel_level_dbm))
    session.read_tone("unblocked", 0, channel_hz, rbw_hz, _check_s(rbw_hz))
    highest_hz = max(session.point.centre_hz, *session.plan.tones_hz)
    safe_dbm = bench.safe_level_dbm(session.point.dut.max_input_dbm, 1, highest_hz)
    allowed_dbm = max(safe_dbm, session.top_dbm + 3)
    room_dbm = to_db(to_linear(allowed_dbm) - to_linear(signal.level_dbm)) - 0.02
    for input_hz in session.plan.tones_hz:
        low_dbm, high_dbm = bench.generator_range_dbm(1, input_hz)
        level_dbm = max(min(setting.level_dbm + 3, room_dbm, high_dbm), low_dbm)
        session.drive(signal, Tone(input_hz, round(level_dbm, 2)))
        session.read_tone("blocked", 0, signal.frequency_hz, rbw_hz, _check_s(rbw_hz))
