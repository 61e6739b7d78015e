"""A spectrum analyzer as the bench sees it. Each action here recovers from a fault."""

import math
from collections.abc import Callable
from typing import TypeVar

from labmeas.clock import Clock
from labmeas.core.trace_lines import PowerTrace
from labmeas.errors import InstrumentError
from labmeas.instruments.analyzer.abilities import (
    LEAST_SPAN_HZ,
    Abilities,
    find_abilities,
    find_attenuations_db,
)
from labmeas.instruments.analyzer.attenuator import Attenuator
from labmeas.instruments.analyzer.settings import Settings
from labmeas.instruments.analyzer.sweeps import Power, Sweeps, Trace
from labmeas.instruments.analyzer.trigger import Trigger
from labmeas.instruments.families import Family
from labmeas.instruments.instrument import Instrument
from labmeas.instruments.link import Link
from labmeas.instruments.profile import AnalyzerProfile

T = TypeVar("T")


class SpectrumAnalyzer(Instrument[AnalyzerProfile]):
    def __init__(self, link: Link, family: Family, clock: Clock, role: str = "") -> None:
        super().__init__(link, family, clock, role)
        profile = self.profile
        self._settings = Settings(self)
        self._attenuator = Attenuator(self._settings, profile)
        self._trigger = Trigger(self, self._settings, clock)
        assumed = Abilities(0.0, profile.rbws_hz, profile.min_sweep_time_s)  # until the start
        self._sweeps = Sweeps(self, self._settings, self._trigger, assumed)
        self.wait_for_tones: Callable[[], None] = lambda: None  # until they have settled

    @property
    def rbws_hz(self) -> tuple[float, ...]:
        return self._sweeps.abilities.rbws_hz

    @property
    def attenuations_db(self) -> tuple[float, ...]:
        return self._attenuator.steps_db

    @property
    def attenuation_db(self) -> float:
        return self._attenuator.attenuation_db

    @property
    def reference_dbm(self) -> float:
        return self._attenuator.reference_dbm

    @property
    def answers_early(self) -> bool:
        return self._trigger.answers_early

    def max_input_dbm(self, attenuation_db: float) -> float:
        """The most that the input stands without damage."""
        return self.profile.damage_dbm(attenuation_db)

    def set_input(self, attenuation_db: float, reference_dbm: float) -> None:
        """The first step of at least this attenuation, and the reference level allowed there."""
        step_db = next((db for db in self.attenuations_db if db >= attenuation_db - 1e-6), None)
        if step_db is None:
            raise InstrumentError(
                f"{self.link} has only {self.attenuations_db[-1]:g} dB of attenuation, and the "
                f"DUT output needs {attenuation_db:g} dB. Put a pad before the analyzer, and add "
                "the pad's loss to the bench file."
            )
        if step_db < self.attenuation_db:
            self.wait_for_tones()  # they may still be on their way down
        self._reliably(lambda: self._attenuator.set(step_db, reference_dbm))

    def tune(self, frequency_hz: float) -> None:
        """Go to a frequency without sweeping."""

        def tune() -> None:
            self._settings.configure(span=self._sweeps.abilities.zero_span_hz)
            self._settings.configure(centre=round(frequency_hz, 2))
            self.check_tuned(frequency_hz, self._settings.read["centre"])

        self._reliably(tune)

    def power(
        self, frequency_hz: float, rbw_hz: float, dwell_s: float, *, check_overload: bool = True
    ) -> Power:
        """The mean power in one RBW over `dwell_s`, averaged in watts."""
        return self._measure(
            lambda: self._sweeps.set_up_power(rbw_hz, dwell_s),
            lambda: self._sweeps.power(frequency_hz, dwell_s, check_overload),
        )

    def trace(self, centre_hz: float, span_hz: float, rbw_hz: float) -> Trace:
        """One sweep with the peak detector, cut to the analyzer's range."""
        centre_hz, span_hz = within_range(centre_hz, span_hz, self.min_hz, self.max_hz)
        return self._measure(
            lambda: self._sweeps.set_up_trace(centre_hz, span_hz, rbw_hz), self._sweeps.trace
        )

    def power_trace(
        self, centre_hz: float, span_hz: float, rbw_hz: float, points: int, time_s: float
    ) -> PowerTrace:
        """One sweep with the power-true detector."""
        centre_hz, span_hz = within_range(centre_hz, span_hz, self.min_hz, self.max_hz)
        return self._measure(
            lambda: self._sweeps.set_up_power_trace(centre_hz, span_hz, rbw_hz, points, time_s),
            lambda: self._sweeps.power_trace(centre_hz, span_hz, rbw_hz, points),
        )

    def _measure(self, set_up: Callable[[], None], sweep: Callable[[], T]) -> T:
        """Set up while the tones settle, and sweep once they have."""

        def measure() -> T:
            set_up()  # sends nothing, unless a fault has put the settings in doubt
            return sweep()

        self._reliably(set_up)
        self.wait_for_tones()
        return self._reliably(measure)

    def _start(self) -> None:
        settings = self._settings
        settings.held.clear()
        self._reset()
        self.set_up.start(self._try_query)
        profile = self.profile  # as the unit's options have changed it
        self._attenuator = Attenuator(settings, profile)
        self._attenuator.steps_db = find_attenuations_db(settings, profile)
        self._attenuator.set(self.attenuations_db[-1], profile.max_reference_dbm)
        settings.configure(vbw=profile.vbw_hz)
        self._sweeps.abilities = find_abilities(settings, profile)
        self._trigger.note_old_trace()

    def _restore(self) -> None:
        """Send the settings again. RF may be on, so the attenuation goes first, with no preset."""
        commands = self.profile.commands
        self.watch.forget(commands.attenuation.get, commands.reference.get)
        self.exchange(commands.attenuation.to(self.attenuation_db))
        self._look_for_changes()
        if self.watch.changes and commands.mode:  # it may have restarted, in another mode
            self._select_mode()
            self.exchange(commands.attenuation.to(self.attenuation_db))
        self._settings.forget_all()
        self.set_up.send()
        self._attenuator.set(self.attenuation_db, self.reference_dbm)
        self._settings.configure(vbw=self.profile.vbw_hz)


def within_range(
    centre_hz: float, span_hz: float, min_hz: float, max_hz: float
) -> tuple[float, float]:
    """The centre and span, in whole hertz, of the part of a span that can be swept."""
    start_hz = max(centre_hz - span_hz / 2, min_hz)
    stop_hz = min(centre_hz + span_hz / 2, max_hz)
    span_hz = max(2 * math.floor((stop_hz - start_hz) / 2), LEAST_SPAN_HZ)
    return round((start_hz + stop_hz) / 2), span_hz
