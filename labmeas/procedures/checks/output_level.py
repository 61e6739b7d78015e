"""The tones must be at the stated level. With `output_level`, this check sets their next drive.

It needs no readings of its own: the tones that were read at each drive show the way.
"""

import math
from collections.abc import Iterator

from labmeas.core import levelling
from labmeas.core.levelling import TonePair
from labmeas.procedures.evidence import ADD_PADS, Part
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check
from labmeas.procedures.status import Finding

CODE = "level-not-reached"

_WITHIN_DB = 0.1  # of `output_level`, for each tone
_SETTLED_DB = 0.07  # a tone this near is left alone, which allows for the scatter of readings
_MOST_TILT_DB = 8.0  # tones that need more are a wiring fault, which the balance check names
_LOST_SIGMA_DB = 0.5  # a noisier tone may not be there at all, so it must not raise the drive
_AT_LIMIT_DB = 0.02


def _top_pair(response: Response) -> TonePair:
    top = response.top
    return TonePair(top.drive_dbm, top.tones_dbm, top.tone_sigma_db)


def _miss_db(response: Response, target_dbm: float) -> float:
    return max(abs(tone_dbm - target_dbm) for tone_dbm in response.top.tones_dbm)


def _is_saturated(response: Response) -> bool:
    slope = levelling.local_slope(response.trial.tone_pairs, _top_pair(response))
    return levelling.is_saturated(slope, response.compression_db or 0.0)


def _room_dbm(part: Part, tilt_db: float) -> tuple[float, float]:
    """The lowest and the highest mean drive that keep both tones within their limits."""
    ceiling_dbm = part.ceiling.level_dbm
    return part.lowest_dbm + abs(tilt_db) / 2, ceiling_dbm - abs(tilt_db) / 2 - _AT_LIMIT_DB / 2


def _obstacle(response: Response) -> str:
    """Why the tones are not at `output_level`, and what to do."""
    part, top = response.part, response.top
    lowest_dbm, highest_dbm = _room_dbm(part, part.tilt_db)
    if part.limit.cause != "level":
        return part.remedy(part.limit.cause)
    if _is_saturated(response):
        return (
            f"The DUT is saturated ({response.compression_db:.1f} dB of compression), so it was "
            "driven no harder. Lower 'output_level', and check the analyzer's 'loss' in the "
            "bench file."
        )
    if top.level_dbm > highest_dbm - _AT_LIMIT_DB:
        return part.remedy(part.ceiling.cause)
    if top.level_dbm < lowest_dbm + _AT_LIMIT_DB:
        return ADD_PADS
    if top.tone_sigma_db > _SETTLED_DB:
        return "The tones are too near the noise floor to be levelled. Raise 'output_level'."
    return (
        "The tones do not settle. Add a 'dwell', check the DUT for AGC, and check the "
        "generators' cables."
    )


def judge(response: Response) -> Iterator[Finding]:
    target_dbm, top = response.trial.point.output_level_dbm, response.top
    if target_dbm is not None and _miss_db(response, target_dbm) > _WITHIN_DB:
        first_dbm, second_dbm = top.tones_dbm
        message = (
            f"output_level is {target_dbm:g} dBm, but the tones reached {first_dbm:.2f} and "
            f"{second_dbm:.2f} dBm at the output, with an input level of {top.level_dbm:.1f} dBm "
            f"per tone. {_obstacle(response)}"
        )
        yield Finding("level", CODE, math.inf, message, fatal=True)


def _drive_obstacle(response: Response, level_dbm: float) -> str:
    """Why the drive is under `level`, and what to do. A generator rounds down to its steps."""
    part, (first_dbm, second_dbm) = response.part, response.top.drive_dbm
    if part.limit.cause != "level" or level_dbm - min(first_dbm, second_dbm) > part.level_step_db:
        return part.remedy(part.held_by)
    return (
        f"A generator sets its level in steps of {part.level_step_db:g} dB, so the tones were at "
        f"{first_dbm:.2f} and {second_dbm:.2f} dBm. Choose a 'level' that both generators can "
        f"reach, or use generators with steps of {_WITHIN_DB:g} dB or less."
    )


def judge_drive(response: Response) -> Iterator[Finding]:
    """Find a drive that fell short of `level`, for a figure that holds only at that level."""
    level_dbm, top = response.trial.point.level_dbm, response.top
    if level_dbm is not None and top.level_dbm < level_dbm - _WITHIN_DB:
        message = (
            f"level is {level_dbm:g} dBm, but the input level reached only {top.level_dbm:.1f} "
            "dBm per tone, where the distortion is different. "
            f"{_drive_obstacle(response, level_dbm)}"
        )
        yield Finding("level", CODE, math.inf, message, fatal=True)


def adjust(belief: Belief, response: Response) -> Belief:
    """Take the next step towards `output_level`, unless a limit or saturation forbids it."""
    target_dbm, now = response.trial.point.output_level_dbm, _top_pair(response)
    if target_dbm is None or belief.part.limit.cause != "level":
        return belief
    overloaded = any(reading.overload for reading in response.trial.of("tone"))
    lower_drive = now.drive_dbm < response.part.limit.level_dbm - _WITHIN_DB
    if overloaded or lower_drive or now.sigma_db > _LOST_SIGMA_DB:
        return belief
    missing_db = target_dbm - now.output_dbm
    done = _miss_db(response, target_dbm) < _SETTLED_DB
    done |= missing_db > 0 and _is_saturated(response)
    if done and max(now.drives_dbm) <= belief.part.ceiling.level_dbm:
        return belief
    slope = levelling.local_slope(response.trial.tone_pairs, now)
    tilt_db = min(max(levelling.tilt_db(now, slope), -_MOST_TILT_DB), _MOST_TILT_DB)
    lowest_dbm, highest_dbm = _room_dbm(belief.part, tilt_db)
    step_db = levelling.step_db(missing_db, slope, response.compression_db or 0.0)
    level_dbm = max(min(now.drive_dbm + step_db, highest_dbm), lowest_dbm)
    stuck = max(abs(level_dbm - now.drive_dbm), abs(tilt_db - response.part.tilt_db) / 2)
    return belief if stuck < _SETTLED_DB / 2 else belief.at_level(level_dbm, tilt_db)


CHECK = Check(judge, adjust=adjust)
OF_DRIVE = Check(judge_drive)
