"""An unknown generator: finding the command that switches it off, and then the others."""

import math
from collections.abc import Sequence
from typing import Any

from labmeas.errors import InstrumentError
from labmeas.instruments import replies
from labmeas.instruments.commands import Setting, header
from labmeas.instruments.families import Family, on_channel, read_family
from labmeas.instruments.generator import LEVEL_TOLERANCE_DB
from labmeas.instruments.link import Link
from labmeas.instruments.profile import GeneratorProfile
from labmeas.instruments.unknown.draft import Draft
from labmeas.instruments.unknown.nearest import nearest_generators
from labmeas.instruments.unknown.trials import Trials

_FILL_IN = {
    "min_frequency": "the lowest frequency of this model",
    "max_frequency": "the highest; each frequency is also tried before RF goes on",
    "max_level": "the highest levelled output at all your frequencies",
    "settling": "the time to settle after a change of frequency or level",
}
_USUAL_HZ = 20e6  # within the range of nearly every generator
# Added to a round value, these show the steps: each is rounded away by one step more.
_ODD_HZ, _STEPS_HZ = 1234.0, (1e3, 100.0, 10.0)
_ODD_DB, _STEPS_DB = -0.37, (1.0, 0.5, 0.1, 0.02, 0.01)
_TRIAL_DBM = (-17.0, -12.0)  # within the range of a unit without an attenuator
_LOWEST_DBM = range(-130, -19, 10)


def find_output(link: Link, channel: int | None) -> Setting | None:
    """Switch it off, in the first way that reads back. Gives that command, for this channel."""
    output = _output(Trials(link, channel), nearest_generators(link.identity, channel))
    return output and Setting(**on_channel(output.model_dump(), channel))


def find_switch(link: Link, channel: int | None) -> Family | None:
    """Switch it off. Gives a profile that is good for doing so again, and for nothing else."""
    if output := find_output(link, channel):
        commands = {"output": output.model_dump()}
        return read_family("generic-generator").overridden({"commands": commands})
    return None


def draft_generator(link: Link, channel: int | None) -> Draft:
    trials, nearest = Trials(link, channel), nearest_generators(link.identity, channel)
    draft = Draft("generator", link.identity, fill_in=_FILL_IN)
    draft.commands |= trials.find_common_queries()
    _switched_off(trials, nearest)
    like = trials.best_of(nearest)
    draft.like = like.name
    # A level in volts needs its own family's set-up, which keeps DC off the DUT.
    nearest = [like, *(each for each in nearest if each.level_unit == like.level_unit)]
    if channel:
        draft.found["channels"] = max(channel, 2)

    draft.commands["reset"] = reset = ["*CLS", "*RST"] if like.commands.reset else []
    if pause_s := max([like.reset_wait_s, *map(trials.pause_after, reset)]):
        draft.found["reset_wait"] = f"{pause_s:g} s"
    draft.use("output", _switched_off(trials, nearest))  # again, as a preset may switch RF on
    draft.commands |= trials.set_up_like(like)
    _keep_dc_guard(draft, like)
    _find_frequency(trials, nearest, draft)
    _find_level(trials, nearest, draft)
    _find_status(trials, like, draft)
    return draft


def _output(trials: Trials, nearest: Sequence[GeneratorProfile]) -> Setting | None:
    for output in dict.fromkeys(profile.commands.output for profile in nearest):
        if trials.reads_back(output.to("OFF"), output.get, replies.register) == 0:
            return output
    return None


def _switched_off(trials: Trials, nearest: Sequence[GeneratorProfile]) -> Setting:
    if output := _output(trials, nearest):
        return output
    raise InstrumentError(
        f"'{trials.link.identity}' accepts no known command to switch its output off, so nothing "
        "else was tried. Write a profile with commands.output from its programming manual, or "
        "drive the generator from Python."
    )


def _keep_dc_guard(draft: Draft, like: GeneratorProfile) -> None:
    """Keep the read-backs that guard against DC at the output, even if they failed just now."""
    if before_on := like.commands.before_on:
        guarded = [each for each in like.setup if header(each) in map(header, before_on)]
        draft.commands["setup"] = list(dict.fromkeys([*draft.commands["setup"], *guarded]))
        draft.commands["before_on"] = list(before_on)


def _find_frequency(trials: Trials, nearest: Sequence[GeneratorProfile], draft: Draft) -> None:
    def read_hz(setting: Setting, frequency_hz: float) -> float | None:
        command = setting.to(frequency_hz)
        return trials.reads_back(command, setting.get, lambda reply: replies.number(reply, "Hz"))

    for setting in dict.fromkeys(profile.commands.frequency for profile in nearest):
        # If that is out of its range, it now stands at a frequency that is within it.
        if not (now_hz := read_hz(setting, _USUAL_HZ)):
            continue
        for round_hz in (round(factor * now_hz, -4) for factor in (0.9, 1.1)):
            made_hz = read_hz(setting, round_hz + _ODD_HZ) or 0.0
            if abs(made_hz - round_hz - _ODD_HZ) < _STEPS_HZ[0]:
                if step_hz := next((hz for hz in _STEPS_HZ if made_hz % hz == 0), None):
                    draft.found["frequency_step"] = f"{step_hz:g} Hz"
                return draft.use("frequency", setting)
    draft.use("frequency", None)


def _find_level(trials: Trials, nearest: Sequence[GeneratorProfile], draft: Draft) -> None:
    def read_dbm(profile: GeneratorProfile, level_dbm: float) -> float:
        command, query = profile.level_command(level_dbm), profile.commands.level.get
        read = trials.reads_back(command, query, profile.level_dbm)
        return math.inf if read is None else read

    def holds(profile: GeneratorProfile, level_dbm: float) -> bool:
        return abs(read_dbm(profile, level_dbm) - level_dbm) < LEVEL_TOLERANCE_DB

    distinct = {profile.commands.level: profile for profile in nearest}.values()
    like = next((each for each in distinct if all(holds(each, x) for x in _TRIAL_DBM)), None)
    draft.use("level", like.commands.level if like else None)
    if like is None:
        return
    if like.level_unit == "dBm":
        made_dbm = read_dbm(like, _TRIAL_DBM[0] + _ODD_DB)
        steps_db = (db for db in _STEPS_DB if abs(math.remainder(made_dbm, db)) < 1e-6)
        draft.found["level_step"] = f"{next(steps_db, _STEPS_DB[-1]):g} dB"
    else:
        draft.found["level_unit"] = like.level_unit
    # A level in volts can be written down only so far.
    lowest = (dbm for dbm in _LOWEST_DBM if like.level_unit == "dBm" or dbm > like.min_dbm)
    draft.found["min_level"] = f"{next((x for x in lowest if holds(like, x)), _TRIAL_DBM[0]):g} dBm"


def _find_status(trials: Trials, like: GeneratorProfile, draft: Draft) -> None:
    """Try only the best family's status queries, as the bits differ between families."""
    status, limit = like.commands.status, like.commands.limit
    if limit and trials.read(limit, lambda reply: replies.number(reply, "dB")) is not None:
        draft.use("limit", limit)
    if status and trials.read(status, replies.register) is not None:
        draft.use("status", status)
        keys: dict[str, Any] = like.model_dump(include={"tripped_bits", "unlevelled_bits"})
        draft.found |= {**keys, "on_clears_trip": True}  # it may, for all that is known
