"""The card from a level reading. Its figures hold for the receiver's own channel."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, takewhile

from labmeas.bench.reading import Reading
from labmeas.bench.sources import Tone
from labmeas.core.power import to_db, to_linear
from labmeas.procedures.evidence import Match, Part
from labmeas.procedures.methods.card.figures import (
    BLOCKING_DB,
    Blocker,
    blocker_hz,
    highest_blocker,
    ranges,
)
from labmeas.procedures.methods.substitution.crossing import crossing
from labmeas.procedures.methods.substitution.matching import SURELY_SHOWS_DB, Matcher
from labmeas.procedures.point import Point
from labmeas.procedures.station import Station
from labmeas.procedures.status import blank
from labmeas.results import Result

# Over the weakest signal that shows: the one that the blocker's noise must equal, and the one that
# it must lower. That one is strong, as the blocker's noise adds to it and hides the fall.
_NOISE_SIGNAL_DB, _BLOCKED_SIGNAL_DB = 15.0, 70.0
_UNDER_BLOCKER_DB = 20.0
_STRIDE_DB, _MASKS_DB = 3.0, 8.0  # the second: how far its noise must stay under that signal
_RESOLUTION_DB, _AIM_DB = 0.1, 0.1
_UNBLOCKED_DB = 8.0  # under the blocking level, the gain has fallen by 0.15 dB


def measure(station: Station, part: Part, neighbour: object) -> tuple[Part, None]:
    """Find the blocker levels that lower a strong signal, and whose noise equals a weak one."""
    station = station.next_trial()
    matcher, limit, tone_hz = Matcher(station, part), highest_blocker(station), blocker_hz(station)
    meter, weakest_dbm = matcher.meter, matcher.weakest_dbm()
    lowest_dbm, matches = station.bench.generator_range_dbm(1, tone_hz)[0], []

    strong_dbm = min(weakest_dbm + _BLOCKED_SIGNAL_DB, limit.level_dbm - _UNDER_BLOCKER_DB)
    strong, highest_dbm = matcher.step_under(strong_dbm), limit.level_dbm
    signal_dbm = strong.signal_dbm + BLOCKING_DB

    def blocks(level_dbm: float) -> bool:
        return meter.signal(0, signal_dbm, beside=Tone(tone_hz, level_dbm)) < strong.reading

    # In short strides, as the blocker's noise brings the reading back up further on.
    strides = takewhile(
        lambda dbm: dbm < highest_dbm, count(max(signal_dbm, lowest_dbm), _STRIDE_DB)
    )
    near_dbm = next(filter(blocks, strides), highest_dbm)
    if blocking := crossing(blocks, near_dbm, (lowest_dbm, highest_dbm), _RESOLUTION_DB, _AIM_DB):
        matches.append(Match("blocking", blocking.value, signal_dbm, blocking.sigma))
        highest_dbm = max(blocking.value - _UNBLOCKED_DB, lowest_dbm)
    else:
        matches.append(Match("no blocking", highest_dbm, signal_dbm, 0.0))

    # The blocker's noise is matched by a signal, as a product is.
    at_most = meter.read("blocker", None, Tone(tone_hz, highest_dbm))
    weak = matcher.step_under(weakest_dbm + _NOISE_SIGNAL_DB, at_most)
    found = crossing(
        lambda dbm: meter.read("blocker", None, Tone(tone_hz, dbm)) >= weak.reading,
        highest_dbm,
        (lowest_dbm, highest_dbm),
        _RESOLUTION_DB,
        _AIM_DB,
    )
    if found and weak.signal_dbm >= weakest_dbm:
        matches.append(Match("noise", found.value, weak.signal_dbm, found.sigma))
    else:
        matches.append(
            Match("no noise", highest_dbm, max(weak.signal_dbm, weakest_dbm + SURELY_SHOWS_DB), 0.0)
        )
    matcher.confirm_alive()
    return replace(part, trial=station.trial, limit=limit, matches=tuple(matches)), None


def judge(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
    part, result = parts[0], blank(point, parts)
    if result.status == "invalid":
        return result
    blocking, noise = part.matches
    noise_dbc, is_bound = noise.signal_dbm - noise.drive_dbm, noise.name != "noise"
    noise_dbc_hz = noise_dbc - to_db(point.dut.channel_bandwidth_hz or math.nan)
    # The blocker's noise adds to the signal, so the gain has fallen by more than the reading shows.
    masked_dbm = blocking.signal_dbm - noise_dbc - _MASKS_DB
    level_dbm = min(blocking.drive_dbm, masked_dbm)
    share = to_linear(level_dbm + noise_dbc - blocking.signal_dbm + BLOCKING_DB)
    found_dbm = level_dbm - to_db(1 - to_db(1 - share) / BLOCKING_DB)  # it grows with the power
    if blocking.drive_dbm > masked_dbm:
        return ranges(result, part, Blocker(None, found_dbm, noise_dbc_hz, is_bound))
    if blocking.name == "blocking":
        return ranges(result, part, Blocker(found_dbm, None, noise_dbc_hz, is_bound))
    part = replace(part, limit=part.limit._replace(level_dbm=found_dbm))
    return ranges(result, part, Blocker(None, None, noise_dbc_hz, is_bound))
