"""The bench: the only code that turns RF on, and the keeper of the power limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from labmeas.bench.failsafe import switch_off
from labmeas.bench.file import BenchFile
from labmeas.bench.guard import UNKNOWN_GAIN_DB, Guard, Tone, Watched, clusters, margin_hz
from labmeas.bench.ports import Ports
from labmeas.bench.reading import Reading
from labmeas.clock import Clock
from labmeas.core.power import add_db, to_linear
from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.analyzer import SpectrumAnalyzer, Trace
from labmeas.instruments.generator import SignalGenerator
from labmeas.instruments.transcript import Transcript
from labmeas.instruments.verify import verify

Tones = tuple[Tone | None, Tone | None]
T = TypeVar("T")

_MIXER_MAX_DBM = -14.0  # total; above it an analyzer compresses, and may not say so
_MIXER_SAFE_DBM = 13.0
_SAFETY_DB = 3.0  # under the analyzer's damage level
_MAX_LOOKS = 12
_MOST_ATTEMPTS = 3  # at a point whose instruments' settings keep being changed
_VERIFIED_FOR_S = 0.2  # long enough to store a point, too short for a hand at a front panel


class Bench(Ports):
    """Made by `open_bench`. Levels are at the DUT's ports unless named otherwise."""

    def __init__(
        self,
        generators: tuple[SignalGenerator, SignalGenerator],
        analyzer: SpectrumAnalyzer,
        file: BenchFile,
        clock: Clock,
        *,
        transcript: Transcript,
        simulation: Any = None,
        tune_dut: Callable[[float], object] | None = None,
    ) -> None:
        super().__init__(generators, analyzer, file)
        self.clock, self.transcript, self.tune_dut = clock, transcript, tune_dut
        self.simulation, self.simulated = (
            simulation,
            file.simulation is not None or bool(simulation),
        )
        self.on_reading: Callable[[Reading], object] | None = None
        self.peak_input_dbm = self.peak_analyzer_dbm = -math.inf  # since the point began
        self._max_input_dbm = -math.inf  # nothing goes on before `begin`
        self._guard = Guard()
        self._tones: Tones = (None, None)
        self._lines: list[Watched] = []
        self._unlevelled: tuple[int, ...] = ()
        self._channel_hz: float | None = None
        self._fresh = True  # overload has not been checked since the last change
        self._verified_at = -math.inf

    def undisturbed(self, measure: Callable[[Sequence[str]], T]) -> T:
        """What `measure` gives with the instruments' settings as we made them, from start to end.

        If someone changes one, it is put back and `measure` is called again, with RF off and with
        the changes so far in words. It must then start from nothing.
        """
        # In a sweep, the verification that ended the last point serves for this one's start.
        if not any(self._tones) or self.clock.now() - self._verified_at > _VERIFIED_FOR_S:
            self._undo_changes()
        changes: list[str] = []
        for _ in range(_MOST_ATTEMPTS):
            try:
                result = measure(tuple(dict.fromkeys(changes)))
            except InputError:  # which a changed setting may have caused
                if not (found := self._undo_changes()):
                    raise
            else:
                if not (found := self._undo_changes()):
                    return result
            changes += found
        raise InstrumentError(
            f"Settings were changed during {_MOST_ATTEMPTS} attempts at one point: "
            f"{'; '.join(dict.fromkeys(changes))}. See that nobody uses the front panels, and that "
            "no other program talks to the instruments."
        )

    def _undo_changes(self) -> list[str]:
        """The settings that someone has changed. If any, they are put back and RF is off."""
        changes = verify([*self._generators, self._analyzer])
        if changes:
            self.transcript.record("bench", "!", "; ".join(changes))
            self.rf_off()
        self._verified_at = self.clock.now()
        return changes

    def begin(
        self,
        max_input_dbm: float,
        channel_hz: float,
        lo_hz: float | None,
        order: int,
        gain_db: float | None,
    ) -> None:
        """A new point. Without a `gain_db` to `expect`, it starts fully attenuated."""
        # Retuning a real DUT can change its gain; the simulator's hook only ever moves an LO.
        retune = self.tune_dut and channel_hz != self._channel_hz and (lo_hz or not self.simulated)
        if retune or gain_db is None or max_input_dbm != self._max_input_dbm:
            self.drive(None, None)
        if self.tune_dut and channel_hz != self._channel_hz:
            self.tune_dut(channel_hz)
        self._channel_hz, self._max_input_dbm = channel_hz, max_input_dbm
        self._guard = Guard(UNKNOWN_GAIN_DB, lo_hz, order)
        if gain_db is None:
            self._analyzer.set_input(self.attenuations_db[-1], self.attenuations_db[-1] - 10)
        else:
            self.expect(gain_db)

    def expect(self, gain_db: float) -> None:
        """The most gain, from DUT input to analyzer, to allow for where nothing has been seen."""
        self._guard.assumed_gain_db = gain_db

    def rf_off(self) -> None:
        """Each generator for itself, and read back, whatever happens to the other."""
        self._tones, self._lines = (None, None), []
        switch_off(self._generators)

    def drive(
        self, tone1: Tone | None, tone2: Tone | None, products_hz: Sequence[float] = ()
    ) -> float:
        """Go to these tones, looking on the way up whenever the next step could hurt the analyzer.

        Returns by how many dB that held the levels back: normally none.
        """
        tones = (tone1, tone2)
        if tones == self._tones and (self._guard.looks or not any(tones)):
            for generator in self._generators:
                generator.wait()  # sends nothing, but tells it that readings follow
            return 0.0
        on = [(k, tone) for k, tone in enumerate(tones) if tone]
        lines = self._watched([tone for _, tone in on], products_hz)
        # A generator without a step attenuator cannot start as low as we would like.
        most_db = min(
            (tone.level_dbm - self.generator_range_dbm(k, tone.frequency_hz)[0] for k, tone in on),
            default=0.0,
        )
        held_db = math.inf
        for _ in range(_MAX_LOOKS):
            backoff_db = 0.0
            while backoff_db < most_db and not self._safe(lines, backoff_db):
                backoff_db = min(backoff_db + 1, most_db)
            if backoff_db >= held_db:
                break
            held_db = backoff_db
            first, second = (t and t._replace(level_dbm=t.level_dbm - held_db) for t in tones)
            self._lines = self._watched([tone for tone in (first, second) if tone], products_hz)
            self._fit(self._guard.likely_dbm(self._lines))
            self._apply((first, second))
            if not held_db:
                break
            self.survey()
        return held_db

    def survey(self) -> None:
        """Look at every place where the tones and the LO can come out."""
        for lines in clusters(self._lines):
            low_hz, high_hz = lines[0].frequency_hz, lines[-1].frequency_hz
            span_hz = min(high_hz - low_hz + 3 * margin_hz(high_hz), high_hz + low_hz / 2)
            rbw_hz = max((r for r in self.rbws_hz if r <= span_hz / 30), default=self.rbws_hz[0])
            trace = self._trace((low_hz + high_hz) / 2, span_hz, rbw_hz)
            self._guard.learn(lines, trace.frequency_hz, trace.level_dbm, trace.rbw_hz)
        self._fit(self.loudest_dbm)

    @property
    def loudest_dbm(self) -> float:
        """At the analyzer's connector: the tones and LO that the surveys have seen."""
        return self._guard.likely_dbm(self._lines)

    @property
    def max_output_dbm(self) -> float:
        """The most that the analyzer's connector is ever given."""
        return self._limit_dbm(self.attenuations_db[-1])

    @property
    def blind_level_dbm(self) -> float:
        """The level of two tones that is safe with no look on the way. Infinite after a look."""
        limit_dbm = self._limit_dbm(self.attenuation_db) - self._guard.assumed_gain_db - 3.02
        return math.inf if self._guard.looks else limit_dbm

    def through_gain_db(self, tones_hz: Sequence[float]) -> float | None:
        """From the DUT input to the analyzer's connector, for the tone that gets through best."""
        keys = {round(f) for f in tones_hz}
        gains_db = [
            look.level_dbm - look.drive_dbm
            for key, look in self._guard.looks.items()
            if look.visible and len(key) == 2 and key[0] in keys
        ]
        return max(gains_db, default=None)

    def least_attenuation_db(self, loudest_dbm: float) -> float:
        """That keeps the mixer linear, and the input safe from the present tones."""
        linear_db = max(loudest_dbm, self.loudest_dbm) - _MIXER_MAX_DBM
        worst_dbm, steps_db = self._guard.worst_dbm(self._lines), self.attenuations_db
        return next(
            (db for db in steps_db if db >= linear_db and worst_dbm <= self._limit_dbm(db)),
            steps_db[-1],
        )

    def set_range(self, attenuation_db: float, loudest_dbm: float) -> None:
        """At least this attenuation, for signals up to `loudest_dbm` at the connector."""
        attenuation_db = max(attenuation_db, self.least_attenuation_db(loudest_dbm))
        steps_db = self.attenuations_db
        attenuation_db = next((db for db in steps_db if db >= attenuation_db), steps_db[-1])
        # A low reference level keeps weak lines on the display, but must stay above strong ones.
        weak = max(loudest_dbm, self.loudest_dbm) - attenuation_db < -40
        self._set_input(attenuation_db, attenuation_db - (30 if weak else 10))

    def read(
        self,
        frequency_hz: float,
        rbw_hz: float,
        dwell_s: float,
        *,
        role: str,
        line: str,
        part: int,
        trial: int,
    ) -> Reading:
        analyzer = self._analyzer
        frequency_hz = float(round(min(max(frequency_hz, analyzer.min_hz), analyzer.max_hz)))
        for _ in range(2):
            power = analyzer.power(frequency_hz, rbw_hz, dwell_s, check_overload=self._fresh)
            # Not every analyzer has an overload flag, and all clip above the reference level.
            overload = power.overload or power.level_dbm > analyzer.reference_dbm
            self._fresh = overload
            if not overload or analyzer.reference_dbm > analyzer.attenuation_db - 25:
                break
            self._set_input(analyzer.attenuation_db, analyzer.attenuation_db - 10)
        if role in ("tone", "product") and self._lines and not (overload or self._guard.lo_hz):
            self._guard.note(self._lines, frequency_hz, power.level_dbm)
        self.peak_analyzer_dbm = max(self.peak_analyzer_dbm, power.level_dbm, self.loudest_dbm)
        first, second = (tone and tone.level_dbm for tone in self._tones)
        reading = Reading(
            part=part,
            trial=trial,
            role=role,
            line=line,
            frequency_hz=frequency_hz,
            level_dbm=round(power.level_dbm + self.output_loss_db(frequency_hz), 4),
            rbw_hz=power.rbw_hz,
            noise_bandwidth_hz=round(power.noise_bandwidth_hz, 3),
            samples=round(power.samples, 1),
            attenuation_db=analyzer.attenuation_db,
            drive_dbm=(first, second),
            overload=overload,
            unlevelled=self._unlevelled,
            time_s=round(self.clock.now(), 4),
            scatter=round(power.scatter, 6),
        )
        if self.on_reading:
            self.on_reading(reading)
        return reading

    def scan(self, centre_hz: float, span_hz: float, rbw_hz: float) -> Trace:
        trace = self._trace(centre_hz, span_hz, rbw_hz)
        return replace(trace, level_dbm=trace.level_dbm + self.output_loss_db(centre_hz))

    def _trace(self, centre_hz: float, span_hz: float, rbw_hz: float) -> Trace:
        """At the connector. An overloaded trace reads low, so it is taken again with more room."""
        analyzer, top_db = self._analyzer, self.attenuations_db[-1]
        for _ in range(8):
            trace = analyzer.trace(centre_hz, span_hz, rbw_hz)
            if not trace.overload and trace.level_dbm.max() < analyzer.reference_dbm:
                break
            before = (analyzer.attenuation_db, analyzer.reference_dbm)
            attenuation_db = min(before[0] + (20 if before[1] > before[0] - 25 else 0), top_db)
            self._set_input(attenuation_db, attenuation_db - 10)
            if (analyzer.attenuation_db, analyzer.reference_dbm) == before:
                break
        return trace

    def _watched(self, tones: Sequence[Tone], products_hz: Sequence[float]) -> list[Watched]:
        low_hz, high_hz = self._analyzer.min_hz, self._analyzer.max_hz
        lines = self._guard.lines(tones, products_hz)
        return [line for line in lines if low_hz <= line.frequency_hz <= high_hz]

    def _limit_dbm(self, attenuation_db: float) -> float:
        damage_dbm = self._analyzer.max_input_dbm(attenuation_db)
        return min(damage_dbm - _SAFETY_DB, attenuation_db + _MIXER_SAFE_DBM)

    def _safe(self, lines: Sequence[Watched], backoff_db: float) -> bool:
        likely_db = self._guard.likely_dbm(lines) - backoff_db - _MIXER_MAX_DBM
        attenuation_db = min(max(self.attenuation_db, likely_db), self.attenuations_db[-1])
        return self._guard.worst_dbm(lines, backoff_db) <= self._limit_dbm(attenuation_db)

    def _fit(self, loudest_dbm: float) -> None:
        """Make room for a signal. The attenuation only ever rises here."""
        if loudest_dbm - self.attenuation_db > _MIXER_MAX_DBM:
            self.set_range(loudest_dbm - _MIXER_MAX_DBM + 10, loudest_dbm)
        elif loudest_dbm > self._analyzer.reference_dbm - 4:
            self._set_input(self.attenuation_db, self.attenuation_db - 10)

    def _set_input(self, attenuation_db: float, reference_dbm: float) -> None:
        self._analyzer.set_input(attenuation_db, reference_dbm)
        self._fresh = True

    def _apply(self, tones: Tones) -> None:
        total_dbm = add_db(*(tone.level_dbm for tone in tones if tone))
        if total_dbm > self._max_input_dbm - 0.005 and any(tones):
            raise InputError(
                f"{total_dbm:.2f} dBm at the DUT would pass max_input "
                f"({self._max_input_dbm:g} dBm). Lower the level."
            )
        changes = [
            (k, old, new) for k, (old, new) in enumerate(zip(self._tones, tones, strict=True))
        ]
        # What falls goes first. A tone is never retuned while on: loss and gain change on the way.
        for k, old, new in changes:
            if not new or (old and old.frequency_hz != new.frequency_hz):
                self._generators[k].set(on=False)
        most_mw = sum(max(_mw(old), _mw(new)) for _, old, new in changes)
        for k, _, new in sorted(changes, key=lambda change: _mw(change[2]) - _mw(change[1])):
            if new:
                setting_dbm = new.level_dbm + self.input_loss_db(k, new.frequency_hz)
                self._generators[k].set(new.frequency_hz, round(setting_dbm, 2), True)
            if most_mw > to_linear(self._max_input_dbm - 1):
                self._generators[k].wait()
        self._tones, self._fresh = tones, True
        self.peak_input_dbm = max(self.peak_input_dbm, total_dbm)
        levelled = [generator.wait() for generator in self._generators]
        self._unlevelled = tuple(k for k, tone in enumerate(tones) if tone and not levelled[k])


def _mw(tone: Tone | None) -> float:
    return to_linear(tone.level_dbm) if tone else 0.0
