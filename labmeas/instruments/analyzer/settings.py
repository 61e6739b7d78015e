"""The analyzer's settings: each is sent only when it changes, and is then read back."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from labmeas.instruments import replies
from labmeas.instruments.commands import Setting
from labmeas.instruments.instrument import same_hz
from labmeas.instruments.link import Link
from labmeas.instruments.profile import AnalyzerProfile
from labmeas.instruments.replies import Fault, Refusal, quoted
from labmeas.instruments.set_up import SetUp
from labmeas.instruments.watch import Watch, agrees

_UNITS = {
    "centre": "Hz",
    "span": "Hz",
    "rbw": "Hz",
    "vbw": "Hz",
    "sweep_time": "s",
    "points": "",
    "attenuation": "dB",
    "reference": "dB",
}
_ROUNDING = 0.01  # a read-back within this fraction is the value that was sent
# By what factor the analyzer may move a setting to suit itself. Every reading goes by the
# read-back, so these only have to tell a snapped or clipped value from an ignored one.
_LEEWAY = {"centre": 2.0, "span": 1e3, "rbw": 3.4, "vbw": 10.0, "points": 100.0, "sweep_time": 1e4}
_ADJUSTED = ("-221", "-222")  # the errors that come with a snapped or clipped value
_AUTOMATIC = "auto"
_USUAL_SLOWNESS = 2.5  # a swept analyzer takes about this many times span / RBW^2
# Levels rest on these. Centre and sweep time change too often to be watched, and are asked with
# the sweep instead. A wrong number of points shows in the trace.
_WATCHED = ("attenuation", "reference", "span", "rbw", "vbw")


def usual_sweep_time_s(span_hz: float, rbw_hz: float) -> float:
    """Stands in for a sweep time that cannot be asked, so that the sweep can be waited for."""
    return _USUAL_SLOWNESS * span_hz / rbw_hz**2


class Unit(Protocol):
    """What the parts of the driver need of the instrument."""

    link: Link
    profile: AnalyzerProfile
    set_up: SetUp
    watch: Watch

    def ask_due(self, *queries: str) -> bool: ...
    def exchange(self, *commands: str, wait_s: float = 0.0) -> list[str]: ...
    def known(self, *queries: str | None) -> list[str]: ...
    def rejections(self, entry: str | None = None) -> list[str]: ...
    def check_trip(self, status: int) -> None: ...
    def check_tuned(self, asked_hz: float, read_hz: float, known: Iterable[str] = ()) -> None: ...


class Settings:
    """Settings go by their names under `[commands]` in the profile."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self.held: dict[str, float | str] = {}  # those known to be in force, as asked for
        self.read: dict[str, float] = {}  # as last read back

    def forget(self, *names: str) -> None:
        """Have these sent again when they are next needed."""
        for name in names:
            self.held.pop(name, None)

    def forget_all(self) -> None:
        self.held.clear()
        self._unit.watch.forget(*(self.command(name).get for name in (*_WATCHED, "detector")))

    def command(self, name: str) -> Setting:
        setting: Setting = getattr(self._unit.profile.commands, name)
        return setting

    def confirm(self, *names: str) -> None:
        """See that nobody has changed these settings since a reading relied on them.

        If someone has, others may be wrong too, as after a preset. The Fault has all restored.
        """
        if not self._unit.ask_due(*(self.command(name).get for name in names)):
            raise Fault("its settings have been changed")

    def send(
        self, changes: Mapping[str, float], then: Sequence[str] = (), also: Sequence[str] = ()
    ) -> list[str]:
        """Send the changes and the commands in `then`, and read back the changes and `also`.

        Returns the rejections in the error queue. It is not asked if the read-backs show that
        everything was accepted.
        """
        unit = self._unit
        self.forget(*changes)
        names = list(dict.fromkeys([*changes, *also]))
        if watched := [name for name in names if name in _WATCHED]:
            self.confirm(*watched)
            unit.watch.forget(*(self.command(name).get for name in watched))
        answers = unit.exchange(
            *self._commands(changes),
            *then,
            *(self.command(name).get for name in names),
            *(unit.known(unit.profile.commands.errors) if then else ()),
        )
        for name, answer in zip(names, answers, strict=False):
            self.read[name] = replies.number(answer, _UNITS[name])
            if name in _WATCHED:
                unit.watch.note(self.command(name).get, answer)
        if not then and all(self.reads_back(name, value) for name, value in changes.items()):
            return []
        return unit.rejections(*answers[len(names) :])

    def reads_back(self, name: str, value: float) -> bool:
        """Whether the last read-back was this value."""
        if name == "centre":
            return same_hz(value, self.read[name])
        return math.isclose(self.read[name], value, rel_tol=_ROUNDING)

    def configure(
        self, then: Sequence[str] = (), also: Sequence[str] = (), **wanted: float
    ) -> None:
        """Send those of the settings that differ, in the order given.

        The analyzer may snap or clip a value. If it ignores or rejects one, that is a Refusal.
        """
        if "span" in wanted and wanted["span"] != self.held.get("span"):
            self.forget("centre")  # near the end of the range, the span moves it
            self.forget("sweep_time")  # zero span may have one of its own
        changes = self._differing(wanted)
        if not (changes or then or also):
            return
        rejections = self.send(changes, then, also)
        if not all(self.reads_back(name, value) for name, value in changes.items()):
            # Snapped, clipped, or lost on the way: asking again tells which.
            rejections = self.send(changes, then, also)
            centre_hz = changes.get("centre")
            if centre_hz and abs(self.read["centre"] - centre_hz) > self.read["span"] / 2:
                self._unit.check_tuned(centre_hz, self.read["centre"], rejections)
            rejections = [entry for entry in rejections if not entry.startswith(_ADJUSTED)]
        if rejections:
            commands = ";".join([*self._commands(changes), *then])
            raise Refusal(f"it rejects {commands}{quoted(rejections)}")
        for name, value in changes.items():
            self._accept(name, value)

    def configure_swept(
        self,
        centre_hz: float,
        span_hz: float,
        rbw_hz: float,
        points: int,
        time_s: float | None = None,
    ) -> None:
        """Set up a sweep across a span. Without `time_s`, the analyzer chooses the sweep time."""
        # Near the end of the range each limits the other: move the centre in the narrower span.
        tuning = {"centre": centre_hz, "span": span_hz}
        if span_hz < self.read["span"]:
            tuning = dict(reversed(tuning.items()))
        if not self._unit.profile.commands.auto_sweep_time:
            self.configure((), (), **tuning, points=points, rbw=rbw_hz)
            self.held["sweep_time"] = _AUTOMATIC
            self.read["sweep_time"] = usual_sweep_time_s(self.read["span"], self.read["rbw"])
            return
        if time_s:
            self.configure((), (), **tuning, points=points, rbw=rbw_hz, sweep_time=time_s)
            return
        wanted = {**tuning, "points": points, "rbw": rbw_hz}
        automatic = self.held.get("sweep_time") == _AUTOMATIC
        if automatic and not self._differing(wanted):
            return
        self.forget("sweep_time")
        coupling = [] if automatic else self._couple_sweep_time(rbw_hz)
        self.configure(coupling, ["sweep_time"], **wanted)
        self.held["sweep_time"] = _AUTOMATIC

    def use_detector(self, word: str) -> None:
        if self.held.get("detector") == word:
            return
        unit, detector = self._unit, self.command("detector")
        watched = detector.get in unit.set_up.watched
        has_error_queue = bool(unit.known(unit.profile.commands.errors))
        self.confirm("detector")
        unit.watch.forget(detector.get)
        self.forget("detector")
        if has_error_queue and not watched:
            self.configure([detector.to(word)])
        else:
            (reply,) = unit.exchange(detector.to(word), detector.get)
            if not agrees(word, reply):
                if not has_error_queue:
                    raise Refusal(f"{detector.to(word)} reads back as {reply!r}")
                self.configure([detector.to(word)])  # if accepted, the unit has its own word for it
                (reply,) = unit.exchange(detector.get)
            if watched:
                unit.watch.note(detector.get, reply)
        self.held["detector"] = word

    def asked_after_sweep(self) -> list[str]:
        """The settings that a sweep must still have when it has ended. See `check_after_sweep`."""
        # In zero span, the sweep time has no bearing on a line's level.
        timed = self.read["span"] and self.held.get("sweep_time") != _AUTOMATIC
        return ["centre", "sweep_time"] if timed else ["centre"]

    def check_after_sweep(self, centre_hz: float, answers: Mapping[str, str]) -> None:
        """Raise a Fault if the sweep was off its centre, or faster than it was set to be."""
        read = {name: replies.number(answer, _UNITS[name]) for name, answer in answers.items()}
        self._unit.check_tuned(centre_hz, read["centre"])
        if "sweep_time" in read:
            least_s = min(float(self.held["sweep_time"]), self.read["sweep_time"])
            if read["sweep_time"] < least_s * (1 - _ROUNDING):
                raise Fault("its sweep time has been changed")
        self.read |= read
        self.held["centre"] = centre_hz

    def unverifiable(self) -> list[str]:
        """The commands to send with each sweep, for the settings that the unit cannot be asked."""
        set_up, detector = self._unit.set_up, self.command("detector")
        if detector.get in set_up.watched:
            return set_up.resent
        return [*set_up.resent, detector.to(self.held["detector"])]

    def _couple_sweep_time(self, rbw_hz: float) -> list[str]:
        """The commands that make the sweep time automatic, to follow the span and the RBW.

        Analyzers refuse that in zero span, and some in an FFT sweep. For an RBW that selects the
        FFT, it is therefore asked for in a wider one.
        """
        profile, rbw = self._unit.profile, self.command("rbw")
        automatic = str(profile.commands.auto_sweep_time)
        if rbw_hz > profile.fft_rbw_hz:
            return [automatic]
        self.forget("rbw")  # so that it is read back
        return [rbw.to(profile.rbws_hz[-1]), automatic, rbw.to(rbw_hz)]

    def _differing(self, wanted: Mapping[str, float]) -> dict[str, float]:
        """Those settings that the unit has, and that are not known to be in force."""
        return {
            name: value
            for name, value in wanted.items()
            if self.command(name) and self.held.get(name) != value
        }

    def _commands(self, changes: Mapping[str, float]) -> list[str]:
        return [self.command(name).to(value) for name, value in changes.items()]

    def _accept(self, name: str, value: float) -> None:
        """Count a setting as in force, unless its read-back shows that it was ignored."""
        read, leeway = self.read[name], _LEEWAY.get(name, 1 + _ROUNDING)
        if not value / leeway <= read <= value * leeway:
            raise Refusal(f"{self.command(name).to(value)} reads back as {read:g}")
        moved = name == "centre" and not self.reads_back(name, value)
        self.held[name] = read if moved else value
