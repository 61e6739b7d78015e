"""An unknown spectrum analyzer: finding its commands and the steps of its attenuator.

The draft reads power with the sample detector, which means the same on every analyzer.
"""

from collections.abc import Sequence
from contextlib import suppress

from labmeas.instruments import replies
from labmeas.instruments.commands import Setting
from labmeas.instruments.link import Link
from labmeas.instruments.profile import AnalyzerProfile
from labmeas.instruments.replies import Fault
from labmeas.instruments.unknown.draft import Draft
from labmeas.instruments.unknown.nearest import nearest_analyzers
from labmeas.instruments.unknown.trials import Trials
from labmeas.instruments.watch import agrees

_FILL_IN = {
    "min_frequency": "the lowest frequency of this model",
    "max_frequency": "the highest; each frequency is also tried before RF goes on",
    "max_input": "the damage level, with full attenuation",
    "max_unattenuated": "the damage level, with no attenuation",
}
# Two values for each setting that every analyzer has. The second stays for the next trials.
_TRIALS = {
    "span": ((2e6, 1e6), "Hz"),
    "centre": ((30e6, 20e6), "Hz"),
    "rbw": ((100e3, 30e3), "Hz"),
    "vbw": ((300e3, 1e6), "Hz"),
    "attenuation": ((20.0, 30.0), "dB"),
    "reference": ((-30.0, -20.0), "dB"),
}
_DETECTORS = ("POS", "SAMP")
_SWEEP_TIMES_S = (0.1, 0.05)
_SWEEP = ":INIT:IMM"
_SWEEP_S = 2.0  # allowed for a sweep of the last of those times, and for its trace
_LEAST_OVERHEAD_S = 0.1  # as the generic profile has it; a unit may report its sweep early
_TOPS_DB, _FINE_STEPS_DB = range(70, 30, -10), (1.0, 2.0, 5.0)
_USUAL_MIXER_DBM = -10.0


def draft_analyzer(link: Link) -> Draft:
    trials, nearest = Trials(link), nearest_analyzers(link.identity)
    draft = Draft("analyzer", link.identity, fill_in=_FILL_IN)
    draft.commands |= trials.find_common_queries()
    draft.found["gaussian"] = False  # its filters' shape is not known
    _preset(trials, nearest, draft)
    like = trials.best_of(nearest)
    draft.like, nearest = like.name, [like, *nearest]
    draft.commands |= trials.set_up_like(like)

    def forms(name: str) -> list[Setting]:
        return list(dict.fromkeys(getattr(profile.commands, name) for profile in nearest))

    settings = {
        name: next((each for each in forms(name) if trials.holds(each, values, unit)), None)
        for name, (values, unit) in _TRIALS.items()
    }
    settings["detector"] = next((x for x in forms("detector") if _is_detector(trials, x)), None)
    automatic = next(filter(None, (profile.commands.auto_sweep_time for profile in nearest)))
    draft.use("auto_sweep_time", automatic if trials.takes(automatic) is not False else "")
    if span := settings["span"]:
        trials.holds(span, [0.0], "Hz")
    timed = (each for each in forms("sweep_time") if trials.holds(each, _SWEEP_TIMES_S, "s"))
    settings["sweep_time"] = next(timed, None)
    for name, setting in settings.items():
        draft.use(name, setting)
    if settings["detector"]:
        draft.commands["watched"].append(settings["detector"].get)
    if settings["attenuation"] and settings["reference"]:
        _find_attenuator(trials, settings["attenuation"], settings["reference"], draft)
    _find_trace(trials, nearest, draft)
    return draft


def _preset(trials: Trials, nearest: Sequence[AnalyzerProfile], draft: Draft) -> None:
    """Preset it, and select the swept mode if it has a command for that."""
    draft.commands["reset"] = ["*CLS", "*RST"]
    if pause_s := trials.pause_after("*RST"):
        draft.found["reset_wait"] = f"{pause_s:g} s"
    trials.rejections()
    modes = (profile.commands.mode for profile in nearest)
    for mode in dict.fromkeys(each.partition(";")[0] for each in modes if each):
        pause_s = trials.pause_after(mode)
        if trials.was_taken(mode):
            draft.use("mode", mode)
            if pause_s:
                draft.found["mode_wait"] = f"{pause_s:g} s"
            else:  # some presets reach only the mode that is selected
                draft.commands["reset"].insert(1, mode)
            return


def _is_detector(trials: Trials, setting: Setting) -> bool:
    return all(
        agrees(word, trials.reads_back(setting.to(word), setting.get, str) or "")
        for word in _DETECTORS
    )


def _find_attenuator(
    trials: Trials, attenuation: Setting, reference: Setting, draft: Draft
) -> None:
    known_db = _TRIALS["attenuation"][0]
    top_db = next((db for db in _TOPS_DB if trials.holds(attenuation, [db], "dB")), known_db[-1])
    draft.found["max_attenuation"] = f"{top_db:g} dB"
    steps_db = (db for db in _FINE_STEPS_DB if trials.holds(attenuation, [known_db[0] + db], "dB"))
    if step_db := next(steps_db, None):
        draft.found["fine_step"] = f"{step_db:g} dB"
    trials.holds(attenuation, known_db[:1], "dB")
    if not trials.holds(reference, [known_db[0] + _USUAL_MIXER_DBM], "dB"):
        draft.found["max_mixer"] = "-20 dBm"  # the lowest of the known families


def _find_trace(trials: Trials, nearest: Sequence[AnalyzerProfile], draft: Draft) -> None:
    """Take a sweep in zero span, and fetch it in the first way that gives levels."""
    clock, complete = trials.link.clock, draft.commands["complete"]
    began_s = clock.now()
    trials.send(_SWEEP)
    if not (complete and trials.ask(complete, _SWEEP_S)):
        clock.sleep(_SWEEP_TIMES_S[-1] + _LEAST_OVERHEAD_S)
    overhead_s = max(clock.now() - began_s - _SWEEP_TIMES_S[-1], _LEAST_OVERHEAD_S)
    if trials.rejections():
        draft.use("sweep", None)
    else:
        draft.commands["sweep"] = [_SWEEP, *filter(None, [complete])]
    for query in dict.fromkeys(profile.commands.trace for profile in nearest):
        reply = trials.ask(query, _SWEEP_S, block=True) or ""
        with suppress(Fault):
            points = len(replies.trace(reply))
            if points > 1:
                draft.found |= {"points": points, "zero_span_points": points}
                draft.found["block_trace"] = reply.startswith("#")
                draft.found["performance"] = {"sweep_overhead": f"{overhead_s:.1f} s"}
                draft.commands |= {"points": "", "trace": query}
                return
    draft.use("trace", None)
