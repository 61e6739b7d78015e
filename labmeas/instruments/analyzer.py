"""A spectrum analyzer, as a power meter in zero span and for swept traces, at its connector."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from labmeas.clock import Clock
from labmeas.core.power import Array, to_db, to_linear
from labmeas.errors import InstrumentError
from labmeas.instruments import replies
from labmeas.instruments.families import Family
from labmeas.instruments.instrument import Instrument, quoted, same_hz
from labmeas.instruments.link import Link
from labmeas.instruments.profile import AnalyzerProfile, Setting
from labmeas.instruments.replies import Refusal
from labmeas.units import format_hz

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
# How far off a setting may end and still serve, as every reading goes by its read-back.
_LEEWAY = {"centre": 2.0, "span": 1e3, "rbw": 3.4, "vbw": 10.0, "points": 100.0, "sweep_time": 1e4}
_COARSEST_STEP_DB = 10.0
_LEAST_SPAN_HZ = 100.0
_MIN_REFERENCE_DBM = -100.0
_LONGEST_SWEEP_S = 300.0  # some analyzers cannot abort a sweep
_MOST_SWEEPS = 200
_FRESH_TRACE_S = 1.0  # how long past its time a sweep may leave the old trace standing


@dataclass(frozen=True, slots=True)
class Power:
    level_dbm: float
    rbw_hz: float
    noise_bandwidth_hz: float
    samples: float  # independent noise samples in the mean
    overload: bool
    scatter: float  # the standard error of the mean over the mean, as the points show it


@dataclass(frozen=True, slots=True)
class Trace:
    frequency_hz: Array
    level_dbm: Array
    rbw_hz: float
    overload: bool


class SpectrumAnalyzer(Instrument[AnalyzerProfile]):
    def __init__(self, link: Link, family: Family, clock: Clock) -> None:
        super().__init__(link, family, clock)
        self.attenuations_db = self._steps(self.profile.attenuation_step_db)
        self.rbws_hz = self.profile.rbws_hz
        self.attenuation_db = self.attenuations_db[-1]
        self.reference_dbm = self.profile.max_reference_dbm
        self._sent: dict[str, float | str] = {}  # settings that hold, as asked for
        self._read: dict[str, float] = {}  # and as read back
        self._zero_span_hz = 0.0
        self._min_sweep_time_s = self.profile.min_sweep_time_s
        self._last_trace = ""

    def max_input_dbm(self, attenuation_db: float) -> float:
        """The most that the input stands without damage."""
        return min(self.profile.max_input_dbm, self.profile.max_unattenuated_dbm + attenuation_db)

    def set_input(self, attenuation_db: float, reference_dbm: float) -> None:
        """The first step of at least this attenuation, and the reference level allowed there."""
        step_db = next((db for db in self.attenuations_db if db >= attenuation_db - 1e-6), None)
        if step_db is None:
            raise InstrumentError(
                f"{self.link} has only {self.attenuations_db[-1]:g} dB of attenuation, not "
                f"{attenuation_db:g} dB. Put a pad ahead of it, and add that to its loss."
            )
        self._reliably(lambda: self._set_input(step_db, reference_dbm))

    def tune(self, frequency_hz: float) -> None:
        """Go to a frequency without sweeping."""

        def tune() -> None:
            self._configure(span=self._zero_span_hz)
            self._configure(centre=round(frequency_hz, 2))
            self._check_tuned(frequency_hz, self._read["centre"])

        self._reliably(tune)

    def power(
        self, frequency_hz: float, rbw_hz: float, dwell_s: float, *, check_overload: bool = True
    ) -> Power:
        """The mean power in one RBW over `dwell_s`, averaged in watts."""
        return self._reliably(lambda: self._power(frequency_hz, rbw_hz, dwell_s, check_overload))

    def trace(self, centre_hz: float, span_hz: float, rbw_hz: float) -> Trace:
        """One sweep with the peak detector, cut to the analyzer's range."""
        start_hz = max(centre_hz - span_hz / 2, self.min_hz)
        stop_hz = min(centre_hz + span_hz / 2, self.max_hz)
        span_hz = max(2 * math.floor((stop_hz - start_hz) / 2), _LEAST_SPAN_HZ)
        return self._reliably(lambda: self._trace(round((start_hz + stop_hz) / 2), span_hz, rbw_hz))

    def _steps(self, step_db: float) -> tuple[float, ...]:
        count = int(self.profile.max_attenuation_db / step_db + 1e-6)
        return tuple(round(n * step_db, 3) for n in range(count + 1))

    def _start(self) -> None:
        self._sent.clear()
        self._reset()
        self._set_up()
        self._find_attenuator()
        self._configure(vbw=self.profile.vbw_hz)
        # A unit without zero span reads as well in its least span, through a much wider filter.
        self._zero_span_hz = self._first_taken("span", (0.0, 10.0, _LEAST_SPAN_HZ))
        usable_hz = [hz for hz in self.profile.rbws_hz if hz >= 5 * self._zero_span_hz]
        least_hz = self._first_taken("rbw", usable_hz)
        self.rbws_hz = tuple(hz for hz in usable_hz if hz >= least_hz)
        self._configure(rbw=self.rbws_hz[-1], points=self.profile.zero_span_points)
        least_s = self.profile.min_sweep_time_s
        self._min_sweep_time_s = self._first_taken(
            "sweep_time", [least_s * 10**n for n in range(4)]
        )
        if self.profile.early_completion:
            self._last_trace = self._fetch()

    def _find_attenuator(self) -> None:
        """Learn its steps and its top in two moves, and stay at the top."""
        profile = self.profile
        coarse_db = steps_db = self._steps(profile.attenuation_step_db)
        if profile.fine_step_db:
            between_db = coarse_db[len(coarse_db) // 2] + profile.fine_step_db
            if self._takes("attenuation", between_db):
                steps_db = self._steps(profile.fine_step_db)
        top_db = self._first_taken("attenuation", (steps_db[-1], *reversed(coarse_db[1:])))
        self.attenuations_db = tuple(db for db in steps_db if db <= top_db)
        self._set_input(top_db, profile.max_reference_dbm)

    def _takes(self, name: str, value: float) -> bool:
        """Whether the unit holds this value; asked twice before it counts as missing."""
        for _ in range(2):
            self._send({name: value})
            if self._holds(name, value):
                self._sent[name] = value
                return True
        return False

    def _first_taken(self, name: str, values: Iterable[float]) -> float:
        for value in values:
            if self._takes(name, value):
                return value
        raise Refusal(f"it takes none of the profile's values for {self._setting(name).set}")

    def _restore(self) -> None:
        """RF may be on: no preset, and the attenuation before all else."""
        self._sent.clear()
        self._exchange(self._setting("attenuation").to(self.attenuation_db))
        self._set_up()
        self._set_input(self.attenuation_db, self.reference_dbm)
        self._configure(vbw=self.profile.vbw_hz)

    def _set_input(self, attenuation_db: float, reference_dbm: float) -> None:
        profile = self.profile
        highest_dbm = min(profile.max_reference_dbm, attenuation_db + profile.max_mixer_dbm)
        reference_dbm = round(max(min(reference_dbm, highest_dbm), _MIN_REFERENCE_DBM), 2)
        # Each limits the other, so the one that makes room goes first.
        changes = {"attenuation": attenuation_db, "reference": reference_dbm}
        if attenuation_db < self.attenuation_db:
            changes = dict(reversed(changes.items()))
        if self._sent.get("attenuation") == attenuation_db:
            del changes["attenuation"]
            if self._sent.get("reference") == reference_dbm:
                return
        rejections = self._send(changes, also=["attenuation"])
        if abs(self._read["reference"] - reference_dbm) > 0.5:  # clipped, or lost on the way
            self._send({"reference": reference_dbm}, also=["attenuation"])
        read_db = self._read["attenuation"]
        coarse_db = tuple(db for db in self.attenuations_db if db % _COARSEST_STEP_DB == 0)
        snapped = read_db in coarse_db and 0 < attenuation_db - read_db < _COARSEST_STEP_DB
        if snapped and not rejections and read_db < coarse_db[-1]:  # it lacks the fine steps
            self.attenuations_db = coarse_db
            return self._set_input(read_db + _COARSEST_STEP_DB, reference_dbm)
        if read_db < attenuation_db - 0.01 or (rejections and read_db > attenuation_db + 0.01):
            raise Refusal(
                f"{attenuation_db:g} dB of attenuation reads back as {read_db:g} dB"
                f"{quoted(rejections)}"
            )
        self._sent.update(changes)
        self.attenuation_db, self.reference_dbm = read_db, self._read["reference"]

    def _setting(self, name: str) -> Setting:
        setting: Setting = getattr(self.profile.commands, name)
        return setting

    def _send(self, changes: dict[str, float], *words: str, also: Iterable[str] = ()) -> list[str]:
        """Send, then read back the changes and `also`; the error queue's rejections."""
        for name in changes:
            self._sent.pop(name, None)
        names = list(dict.fromkeys([*changes, *also]))
        answers = self._exchange(
            *words,
            *(self._setting(name).to(value) for name, value in changes.items()),
            *(self._setting(name).get for name in names),
            *self._known(self.profile.commands.errors),
        )
        for name, answer in zip(names, answers, strict=False):
            self._read[name] = replies.number(answer, _UNITS[name])
        return self._rejections(*answers[len(names) :])

    def _configure(self, *words: str, also: Iterable[str] = (), **settings: float) -> None:
        """Send the settings that differ. A value may be snapped or clipped, but not ignored."""
        if self.profile.commands.points is None:
            self._read["points"] = settings.pop("points", self.profile.points)
        if self._sent.get("span") != settings.get("span", self._sent.get("span")):
            self._sent.pop("centre", None)  # near the end of the range, the span moves it
        changes = {name: value for name, value in settings.items() if self._sent.get(name) != value}
        if not (changes or words or also):
            return
        rejections = self._send(changes, *words, also=also)
        if not all(self._holds(name, value) for name, value in changes.items()):
            # Snapped, clipped, or lost on the way: asking again tells which.
            rejections = self._send(changes, *words, also=also)
            centre_hz = changes.get("centre")
            if centre_hz and abs(self._read["centre"] - centre_hz) > self._read["span"] / 2:
                self._check_tuned(centre_hz, self._read["centre"], rejections)
            rejections = [entry for entry in rejections if not entry.startswith(("-221", "-222"))]
        if rejections:
            commands = [*words, *(self._setting(n).to(value) for n, value in changes.items())]
            raise Refusal(f"it rejects {';'.join(commands)}{quoted(rejections)}")
        for name, value in changes.items():
            read, leeway = self._read[name], _LEEWAY.get(name, 1.01)
            if not value / leeway <= read <= value * leeway:
                raise Refusal(f"{self._setting(name).to(value)} reads back as {read:g}")
            self._sent[name] = value if name != "centre" or self._holds(name, value) else read

    def _holds(self, name: str, value: float) -> bool:
        read = self._read[name]
        return same_hz(value, read) if name == "centre" else math.isclose(read, value, rel_tol=0.01)

    def _use_detector(self, word: str) -> None:
        if self._sent.get("detector") == word:
            return
        detector = self.profile.commands.detector
        self._sent.pop("detector", None)
        if self.has_error_queue:
            self._configure(detector.to(word))
        else:
            (read,) = self._exchange(detector.to(word), detector.get)
            if read[:3].upper() != word[:3].upper():  # in its long form or its short
                raise Refusal(f"{detector.to(word)} reads back as {read!r}")
        self._sent["detector"] = word

    def _power(self, frequency_hz: float, rbw_hz: float, dwell_s: float, check: bool) -> Power:
        profile = self.profile
        sweep_time_s = min(dwell_s, _LONGEST_SWEEP_S)
        if profile.sampling:  # a longer sweep would only spread the same samples out
            filled_s = profile.zero_span_points / (profile.noise_bandwidth_ratio * rbw_hz)
            sweep_time_s = min(sweep_time_s, filled_s)
        sweep_time_s = max(math.ceil(sweep_time_s * 1e4 - 1e-6) / 1e4, self._min_sweep_time_s)
        self._use_detector(profile.power_detector)
        self._configure(
            span=self._zero_span_hz,
            points=profile.zero_span_points,
            rbw=rbw_hz,
            sweep_time=sweep_time_s,
        )
        bandwidth_hz = profile.noise_bandwidth_ratio * self._read["rbw"]
        samples = bandwidth_hz * self._read["sweep_time"]
        if profile.sampling:
            samples = min(samples, self._read["points"])
        # 0.98: rounding by the instrument is no reason for a second sweep.
        sweeps = min(max(math.ceil(0.98 * bandwidth_hz * dwell_s / samples), 1), _MOST_SWEEPS)
        traces_mw, overload = [], False
        for _ in range(sweeps):
            level_dbm, overloaded = self._sweep(round(frequency_hz, 2), check)
            traces_mw.append(to_linear(level_dbm))
            overload |= overloaded
        points_mw = np.concatenate(traces_mw)
        mean_mw = float(points_mw.mean())
        scatter = float(points_mw.std()) / mean_mw / math.sqrt(len(points_mw))
        samples = max(samples * sweeps, 1)
        return Power(to_db(mean_mw), self._read["rbw"], bandwidth_hz, samples, overload, scatter)

    def _trace(self, centre_hz: float, span_hz: float, rbw_hz: float) -> Trace:
        profile = self.profile
        words = [] if self._sent.get("sweep_time") == "auto" else [profile.commands.auto_sweep_time]
        self._sent.pop("sweep_time", None)
        self._use_detector(profile.peak_detector)
        # Near the end of the range each limits the other: move the centre in the narrower span.
        tuning = {"centre": centre_hz, "span": span_hz}
        if span_hz < self._read["span"]:
            tuning = dict(reversed(tuning.items()))
        self._configure(*words, also=["sweep_time"], **tuning, points=profile.points, rbw=rbw_hz)
        self._sent["sweep_time"] = "auto"
        if self._read["sweep_time"] > _LONGEST_SWEEP_S:
            raise InstrumentError(
                f"{self.link} would take {self._read['sweep_time']:.0f} s to sweep "
                f"{format_hz(span_hz)} in {format_hz(rbw_hz)}. Use a wider tone spacing."
            )
        level_dbm, overload = self._sweep(float(self._sent["centre"]), check=True)
        half_hz = self._read["span"] / 2
        frequency_hz = self._read["centre"] + np.linspace(-half_hz, half_hz, len(level_dbm))
        return Trace(frequency_hz, level_dbm, self._read["rbw"], overload)

    def _sweep(self, centre_hz: float, check: bool) -> tuple[Array, bool]:
        """The levels of a new sweep, and whether it was overloaded."""
        status = self._known(self.profile.commands.status) if check else []
        reply, word = self._trigger(centre_hz, status)
        if reply == self._last_trace:  # a steady line, or a sweep that never started
            if rejections := self._rejections():
                raise Refusal(f"it does not sweep{quoted(rejections)}")
            reply, word = self._trigger(centre_hz, status)
        self._last_trace = reply
        self._check_trip(word)
        level_dbm = replies.trace(reply, int(self._read["points"]))
        if status:
            return level_dbm, bool(word & self.profile.overload_bits)
        # With no flag to ask, whatever reaches the reference level may have been clipped.
        return level_dbm, bool(level_dbm.max() >= self.reference_dbm)

    def _trigger(self, centre_hz: float, status: list[str]) -> tuple[str, int]:
        """Tune, sweep, and fetch trace and status: one message where the family allows."""
        profile, commands = self.profile, self.profile.commands
        tuning = []
        if self._sent.pop("centre", None) != centre_hz:
            tuning = [commands.centre.to(centre_hz), commands.centre.get]
        expected_s = self._read["sweep_time"] + profile.performance.sweep_overhead_s
        # An FFT sweep can take far longer than the capture time that it reports.
        wait_s = math.ceil(expected_s * (10 if self._read["span"] else 1.5) * 10) / 10
        if profile.join and not (profile.early_completion or profile.block_trace):
            message = (*tuning, *commands.sweep, commands.trace, *status)
            answers = self._exchange(*message, wait_s=wait_s)
        else:
            answers = self._exchange(*tuning)
            ends_at = self._clock.now() + expected_s
            answers += self._exchange(*commands.sweep, wait_s=wait_s)
            answers += [self._fetch_after(ends_at), *self._exchange(*status)]
        word = replies.register(answers.pop()) if status else 0
        reply = answers.pop()
        if tuning:
            self._read["centre"] = replies.number(answers.pop(0), "Hz")
            self._check_tuned(centre_hz, self._read["centre"])
        for answer in answers:
            replies.expect_complete(answer)
        self._sent["centre"] = centre_hz
        return reply, word

    def _fetch(self) -> str:
        return self.link.query(self.profile.commands.trace, block=self.profile.block_trace)[0]

    def _fetch_after(self, ends_at: float) -> str:
        """Where the analyzer cannot be trusted to wait for its sweep, wait for a new trace."""
        if not self.profile.early_completion:
            return self._fetch()
        self._clock.sleep(ends_at - self._clock.now())
        deadline = self._clock.now() + _FRESH_TRACE_S + self._read["sweep_time"]
        while (reply := self._fetch()) == self._last_trace and self._clock.now() < deadline:
            self._clock.sleep(max(self.profile.performance.sweep_overhead_s, 0.01))
        return reply
