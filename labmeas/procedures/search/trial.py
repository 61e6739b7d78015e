"""A trial under way: its readings so far go in, and a new belief comes out."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

from labmeas.procedures.evidence import Trial
from labmeas.procedures.plan import TWO_TONES_DB
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Scene
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.search.setting import Setting
from labmeas.procedures.station import Station
from labmeas.procedures.tuning import tuned

_UNDER_METER_LIMIT_DB = 0.2


@dataclass(frozen=True)
class Progress:
    station: Station
    setting: Setting
    began: Belief
    belief: Belief  # with all that the trial has taught so far
    trial: Trial  # its part is as the trial began
    responses: list[Response]

    @classmethod
    def start(cls, station: Station, setting: Setting) -> "Progress":
        part = replace(setting.belief.part, trial=station.trial, main_dbm=setting.main_dbm)
        trial = Trial(station.point, part, tuple(station.log), station.trial)
        return cls(station, setting, setting.belief, setting.belief, trial, [])

    @property
    def has_new_readings(self) -> bool:
        return len(self.station.log) > len(self.trial.history)

    def scene(self, method: TwoToneMethod) -> Scene:
        read_drive = partial(method.read_drive, self.station)
        return Scene(
            self.station, self.setting, self.trial, self.responses, read_drive, method.examine
        )


def prepare(method: TwoToneMethod, station: Station, belief: Belief) -> tuple[Progress, bool]:
    """Choose a setting, and tune for it. Also says whether the generators were found."""
    station = method.trimmed(station.for_part(belief.part).next_trial())
    setting = method.choose(station, belief)
    if setting.attenuation_db > station.bench.attenuation_db:  # less must wait for the new tones
        station.bench.protection.set_range(setting.attenuation_db, setting.loudest_dbm)
    found = tuned(station, setting.tuned_filter_hz, setting.beacon_dbm, setting.attenuation_db)
    if found:
        station = method.trimmed(found.for_part(belief.part))
    return Progress.start(station, method.choose(station, belief, keep=setting)), bool(found)


def advance(method: TwoToneMethod, progress: Progress) -> Progress:
    """Take in the new readings, and bring the rest of the setting up to date with them."""
    progress = updated(method, progress)
    return replace(
        progress, setting=method.choose(progress.station, progress.belief, keep=progress.setting)
    )


def updated(method: TwoToneMethod, progress: Progress) -> Progress:
    """Learn from the readings so far, and let each check adjust the belief."""
    station = progress.station
    tone_gain_db = station.bench.protection.guard.tone_gain_db(station.plan.tones_hz)
    part = replace(
        progress.trial.part, main_dbm=progress.setting.main_dbm, tone_gain_db=tone_gain_db
    )
    trial = Trial(station.point, part, tuple(station.log), station.trial)
    if not (responses := method.responses(trial)):
        return replace(progress, trial=trial)
    belief = method.learn(progress.belief, responses)
    belief = replace(belief, part=replace(belief.part, tone_gain_db=tone_gain_db))
    belief = _within_the_meters_limits(progress, belief, responses[0].top.level_dbm)
    for adjust, response in product(filter(None, (c.adjust for c in method.checks)), responses):
        if belief.part.plan == part.plan:  # once the tones must move, these readings say no more
            belief = adjust(belief, response)
    return replace(progress, belief=belief, trial=trial, responses=responses)


def _within_the_meters_limits(progress: Progress, belief: Belief, top_dbm: float) -> Belief:
    """Take in what the bench has had to do to protect the meter, and what it would have to."""
    bench, setting, gain_db = progress.station.bench, progress.setting, belief.part.tone_gain_db
    if bench.attenuation_db > setting.attenuation_db:
        needed_db = max(bench.protection.least_attenuation_db(), setting.attenuation_db + 1)
        belief = replace(belief, least_attenuation_db=max(belief.least_attenuation_db, needed_db))
    if bench.falls_short(top_dbm, setting.top_dbm):
        return belief.limited(top_dbm, belief.part.held_by)
    if gain_db is None or belief.part.limit.cause == "level":
        return belief
    most_dbm = bench.protection.max_dbm - gain_db - TWO_TONES_DB - _UNDER_METER_LIMIT_DB
    return belief.limited(most_dbm, "analyzer")
