"""The search: choose a setting, run the checks, learn, and start again if that would help."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count

from labmeas.procedures.evidence import Part
from labmeas.procedures.response import Response, worst
from labmeas.procedures.search.belief import Belief, first_belief, has_same_drive
from labmeas.procedures.search.choice import top_drive_dbm
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.search.neighbour import Neighbour
from labmeas.procedures.search.scout import scout
from labmeas.procedures.search.setting import STEP_DB
from labmeas.procedures.search.trial import Progress, advance, prepare
from labmeas.procedures.station import Station
from labmeas.procedures.timing import spare_time_s, time_allowed_s

_MOST_TRIALS = 8
_LEAST_TRIAL_SHARE = 0.1  # the least that another takes, of a point's time
_DRIVE_SLACK_DB = 2.0  # the top drive may lie this far above the linear limit
_ROUNDING_DB = 0.01


def search(
    method: TwoToneMethod, station: Station, part: Part, neighbour: Neighbour | None
) -> tuple[Part, Neighbour]:
    """Measure one tone plan. Gives the part to judge, and what the next point may start from."""
    belief = first_belief(station.point, part, station.bench.abilities)
    done = _from_neighbour(method, station, belief, neighbour) if neighbour else None
    if done is None:
        station.begin()
        done = _trials(method, station, _from_nothing(method, station, belief))
    part = done.trial.part
    if done.trial.part.neighbour or not method.is_surely_invalid(done.responses):
        part = method.finish(done.station, done.setting, part)
    if neighbour and not done.trial.thorough:
        return part, method.neighbour_type(done.belief, neighbour.checked, neighbour.age + 1)
    return part, method.neighbour_type(done.belief, done.responses, 0)


def _from_nothing(method: TwoToneMethod, station: Station, belief: Belief) -> Belief:
    """Find the generators, and then a product."""
    station = station.for_part(belief.part).next_trial()
    return method.approach(station, *method.acquire(station, belief))


def _from_neighbour(
    method: TwoToneMethod, station: Station, fresh: Belief, neighbour: Neighbour
) -> Progress | None:
    """Start where the last point ended. None if that proves to be no guide."""
    station.begin(neighbour.most_gain_db(station, fresh.part.output_loss_db))
    belief = method.follow(station, fresh, neighbour)
    progress, stands = _trial(method, station, belief, neighbour.is_like)
    if not progress.responses or neighbour.misleads(progress.responses):
        return None
    if stands and (progress.trial.thorough or method.is_ok(progress.responses)):
        return progress
    return _trials(method, station, _next_belief(method, station, progress))


def _trials(method: TwoToneMethod, station: Station, belief: Belief) -> Progress:
    """Run trials until one stands. The last must, whatever it finds."""
    for number in count(1):
        last = number == _MOST_TRIALS or station.elapsed_s > time_allowed_s(station.point)
        progress, stands = _trial(method, station, belief, last=last)
        if stands:
            break
        belief = _next_belief(method, station, progress)
    return progress


def _next_belief(method: TwoToneMethod, station: Station, progress: Progress) -> Belief:
    """What to start the next trial from. No neighbour vouches for that one."""
    belief = replace(progress.belief, part=replace(progress.belief.part, neighbour={}))
    if belief.part.plan != progress.began.part.plan:
        # The spur that moved the tones may also have misled the search for the generators.
        station.tracker.forget(station.plan.lo_hz)
        return _from_nothing(method, station, belief)
    if not belief.seen and top_drive_dbm(belief) > progress.setting.top_dbm + STEP_DB:
        return _scout_again(method, station, belief, progress)
    return belief


def _scout_again(
    method: TwoToneMethod, station: Station, belief: Belief, progress: Progress
) -> Belief:
    """Look for the product above a trial that did not show it.

    If an earlier glance did show one, that may have been a spur beside the product. It would show
    again, so the glances now use the filter in which the trial saw nothing.
    """
    widest_hz = belief.widest_hz
    if progress.began.seen and progress.responses:
        widest_hz = min(widest_hz, worst(progress.responses).reading.rbw_hz)
    found = scout(method, station, replace(belief, widest_hz=widest_hz), progress.setting.top_dbm)
    return replace(found, widest_hz=belief.widest_hz)


def _trial(
    method: TwoToneMethod,
    station: Station,
    belief: Belief,
    as_expected: Callable[[list[Response]], bool] = lambda _: True,
    last: bool = False,
) -> tuple[Progress, bool]:
    """Run the checks in order, and say whether the trial stands."""
    progress, found = prepare(method, station, belief)
    if not found and belief.part.neighbour:
        return progress, False
    readers = [(check.read, check.confirms_product) for check in method.checks if check.read]
    confirming = max((n for n, (_, confirms) in enumerate(readers) if confirms), default=0)
    for number, (read, _) in enumerate(readers):
        read(progress.scene(method))
        if progress.has_new_readings:
            progress = advance(method, progress)
        elif number != confirming:
            continue
        if not progress.responses:
            continue
        if not progress.trial.thorough and not as_expected(progress.responses):
            progress = _read_once_more(method, progress)
            if not as_expected(progress.responses):
                return progress, False
        confirmed = number >= confirming
        stop = _must_stop(progress) or _has_lost_the_product(progress)
        if not last and (stop or (confirmed and _can_do_better(method, progress))):
            return progress, False
        if confirmed and progress.trial.thorough and method.is_surely_invalid(progress.responses):
            break
    return progress, True


def _read_once_more(method: TwoToneMethod, progress: Progress) -> Progress:
    """Read each drive a second time. Chance then fades, while a real difference stands out more.

    That costs far less than the thorough trial which a false alarm would start.
    """
    drives_dbm = [step.level_dbm for step in progress.responses[0].steps]
    if len(set(drives_dbm)) < len(drives_dbm):
        return progress
    for level_dbm in reversed(drives_dbm):
        method.read_drive(progress.station, progress.setting, level_dbm)
    return advance(method, progress)


def _must_stop(progress: Progress) -> bool:
    """Whether the tones must move or be levelled again, or the bench cannot give the setting."""
    setting, belief = progress.setting, progress.belief
    return (
        belief.part.plan != progress.began.part.plan
        or (belief.part.limit.cause == "level" and not has_same_drive(belief, progress.began))
        or setting.top_dbm > belief.part.limit.level_dbm + _ROUNDING_DB
        or setting.attenuation_db < min(belief.least_attenuation_db, belief.most_attenuation_db)
    )


def _has_lost_the_product(progress: Progress) -> bool:
    """Whether the product that the setting was chosen for is missing, and no spur can hide it.

    A reading with no floor of its own may hold a spur, so it waits for the spur check.
    """
    has_floors = all(reading.floor_dbm is not None for reading in progress.trial.of("product"))
    return progress.began.seen and not progress.belief.seen and has_floors


def _can_do_better(method: TwoToneMethod, progress: Progress) -> bool:
    """Whether what is now believed of the DUT's product calls for another trial."""
    station, belief, point = progress.station, progress.belief, progress.station.point
    began, kept = progress.began, progress.setting
    if (
        belief.retries != began.retries
        or (began.seen and not belief.seen)
        or math.isinf(kept.error_db)
    ):
        return True
    if kept.top_dbm > top_drive_dbm(belief) + _DRIVE_SLACK_DB:
        return True
    if spare_time_s(station) < _LEAST_TRIAL_SHARE * time_allowed_s(point):
        return False
    return method.has_better_setting(station, kept, began, belief)
