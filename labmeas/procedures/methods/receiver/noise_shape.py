"""An audio passband is seldom flat, and it shapes the noise.

Every line is read against the floor right beside it, so an intercept takes no harm. But the noise
in a bandwidth is worked out from one slice of it, and the user should know what that assumes.

Role: `shape`, the noise at one place in the passband, with both tones off.
"""

from labmeas.core.metering import Conditions, Wanted
from labmeas.core.uncertainty import CHANGE_SIGMAS, DB_PER_RATIO
from labmeas.procedures.station import Station
from labmeas.results import Flag
from labmeas.units import format_hz

_PLACES = (-0.2, -0.1, 0.1, 0.2)  # from the line, in channel widths
_SAMPLES = 60.0
_ALL_THE_DWELL_DB = 1e-9  # a precision that is never reached, so each reading takes its full time
_SHAPED_DB = 2.0  # a smaller spread of the noise gets no flag


def notes(station: Station) -> tuple[Flag, ...]:
    """A flag if the noise in a receiver's audio is not flat around the line."""
    tuning, width_hz = station.plan.tuning, station.widest_hz
    if station.plan.meter != "audio" or tuning is None:
        return ()
    station.no_tones()
    lines = {
        ("shape", f"{share:+}"): Wanted(
            tuning.input_hz + share * tuning.width_hz, 0.0, _ALL_THE_DWELL_DB
        )
        for share in _PLACES
    }
    readings = station.read(lines, Conditions(1.0, width_hz, width_hz, _SAMPLES / width_hz))
    levels_db = [reading.level_dbm for reading in readings]
    apart_db = max(levels_db) - min(levels_db)
    if apart_db < _SHAPED_DB + CHANGE_SIGMAS * DB_PER_RATIO * (2 / readings[0].samples) ** 0.5:
        return ()
    message = (
        f"the audio passband is not flat: the noise differs by {apart_db:.0f} dB within "
        f"{format_hz(max(_PLACES) * tuning.width_hz)} of the {format_hz(tuning.baseband_hz)} test "
        "signal. The results assume that the whole bandwidth has the noise found at that "
        "pitch. Switch equalisers and noise reduction off, and state 'channel_bandwidth'."
    )
    return (Flag("noise-shaped", message),)
