"""A CW signal generator. Levels are at its connector."""

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

from labmeas.clock import Clock
from labmeas.errors import InstrumentError
from labmeas.instruments import replies
from labmeas.instruments.ahead import Questions
from labmeas.instruments.families import Family
from labmeas.instruments.instrument import Instrument, same_hz
from labmeas.instruments.link import Link
from labmeas.instruments.profile import GeneratorProfile
from labmeas.instruments.replies import Fault, Refusal, quoted
from labmeas.instruments.steps import nearest_step_hz, step_below_dbm

LEVEL_TOLERANCE_DB = 0.051  # a read-back rounded to 0.1 dB


class _State(NamedTuple):
    frequency_hz: float
    level_dbm: float
    on: bool


class SignalGenerator(Instrument[GeneratorProfile]):
    """Implements `seams.Generator`."""

    reads_back = True

    def __init__(self, link: Link, family: Family, clock: Clock, role: str = "") -> None:
        super().__init__(link, family, clock, role)
        self.transcript = link.transcript
        # As read back. An output that is not known to be off counts as on.
        self.frequency_hz, self.level_dbm, self.on = 0.0, self.min_dbm, True
        self._wanted = _State(self.frequency_hz, self.level_dbm, False)  # the last set() that held
        self._held = self._wanted  # frequency and level as sent, which a read-back may round
        self._changed_at: float | None = None  # until wait() has seen the change settle
        self._levelled = True
        self._went_off = False  # by itself, and not in a preset
        self._status_ahead: dict[str, str] = {}  # replies that came after the settling time

    def set(
        self,
        frequency_hz: float | None = None,
        level_dbm: float | None = None,
        on: bool | None = None,
    ) -> None:
        """Change what is given and differs, and read it back. `wait` lets it settle."""
        if on is False:  # holds even if the rest fails
            self._wanted = self._wanted._replace(on=False)
        wanted = _State(
            self._wanted.frequency_hz if frequency_hz is None else self.nearest_hz(frequency_hz),
            self._wanted.level_dbm if level_dbm is None else self._settable(level_dbm),
            self._wanted.on if on is None else on,
        )
        if wanted == self._wanted and wanted.on == self.on and not self._in_doubt:
            return
        self._reliably(lambda: self._move_to(wanted))
        self._wanted = wanted

    def nearest_hz(self, frequency_hz: float) -> float:
        """The frequency that `set` gives for this one."""
        return nearest_step_hz(frequency_hz, self.profile.frequency_step_hz)

    def stepped_dbm(self, level_dbm: float) -> float:
        """The level that `set` gives for this one."""
        return step_below_dbm(level_dbm, self.level_step_db, self.min_dbm)

    def tune(self, frequency_hz: float) -> None:
        """Go to a frequency, unless that would move a live tone."""
        if not self.on:
            self.set(frequency_hz)

    def wait(self, ask_again: bool = False) -> bool:
        """Wait until the last change has settled. Return False if the output is unlevelled."""
        if ask_again and self.on and self._changed_at is None:
            self._changed_at = self._clock.now() - self.profile.settling_s
        if self._changed_at is not None or self._in_doubt:
            self._reliably(self._settle)
        if self.on:
            self.watch.rely()
        return self._levelled or not self.on

    # For `ask_ahead`: what `set` and `wait` would otherwise ask by themselves.

    def before_setting(self, frequency_hz: float | None) -> Questions:
        """Return the queries for the settings that a new tone, or RF off for None, overwrites."""
        commands = self.profile.commands
        retune = frequency_hz is not None and self._is_new(frequency_hz)
        queries = [] if frequency_hz is None else self._hidden_by_levelling()
        if self.on and (retune or frequency_hz is None):
            queries.append(commands.output.get)
        if retune:
            queries.append(commands.frequency.get)
        return Questions(self, self.watch.due(queries), self.watch.compare)

    def while_settling(self) -> Questions:
        """Return the query for whether the change is complete. Its reply may wait until then."""
        return self._about_the_change(self.profile.commands.complete)

    def after_settling(self) -> Questions:
        """Wait for the settling time, and return the queries for the generator's status."""
        commands = self.profile.commands
        if self.on and self._changed_at is not None and not self._in_doubt:
            self._clock.sleep(self._changed_at + self.profile.settling_s - self._clock.now())
        return self._about_the_change(commands.complete, commands.status, commands.errors)

    def _about_the_change(self, *queries: str | None) -> Questions:
        """Those of the queries that are yet to be asked, if the tone has been changed."""
        changed = self.on and self._changed_at is not None and not self._in_doubt
        known = self.known(*queries) if changed else []
        unasked = [query for query in known if query not in self._status_ahead]
        return Questions(self, unasked, self._keep_status)

    def _keep_status(self, queries: Sequence[str], answers: Sequence[str]) -> None:
        self._status_ahead.update(zip(queries, answers, strict=True))

    # For `recovery` and `failsafe`. Those that talk make one attempt, and raise a Fault.

    @property
    def route(self) -> Hashable:
        return self.link.route

    @property
    def tone_wanted(self) -> bool:
        return self._wanted.on

    @property
    def handed_over(self) -> bool:
        return self.link.handed_over

    def hang_up(self, for_good: bool) -> None:
        with self.link.turn:
            self.link.close()
            self.link.handed_over = for_good

    def forget_tone(self) -> None:
        self._wanted = self._wanted._replace(on=False)

    def resume_tone(self) -> None:
        self._settle()

    def confirm_off(self, limit_s: float | None = None) -> None:
        """Switch off and read it back, over a new link if need be."""
        if not self.link.turn.acquire(timeout=limit_s or self.link.timeout_s):
            raise Fault("another thread is using it")
        try:
            with self.link.impatient(limit_s):
                if not self.link.in_step:
                    self._in_doubt = True
                    # Before *IDN?, since an instrument that has gone mute may still obey.
                    self.link.connect(first=self.profile.commands.output.to("OFF"))
                self._switch(False)
        except Fault:
            self.link.in_step = False
            raise
        finally:
            self.link.turn.release()

    def try_status(self) -> None:
        """Ask what is asked once a tone has settled, though RF is off."""
        self._reliably(lambda: self._read_status(*self.known(self.profile.commands.complete)))

    def is_twin_of(self, other: "SignalGenerator") -> bool:
        """Whether both are one instrument under two addresses. RF must be off."""
        if self.identity != other.identity:
            return False
        # Near where it stands, as its profile may overstate its range.
        now_hz = self.frequency_hz
        step_hz = round(now_hz / 10) * (-1 if 0.8 * now_hz >= self.min_hz else 1)
        self.set(now_hz + step_hz)
        other.set(now_hz + 2 * step_hz)
        self._reliably(self._read_state)
        return same_hz(self.frequency_hz, other.frequency_hz)

    def _adopt(self, options: Collection[str]) -> None:
        super()._adopt(options)
        self.min_dbm, self.max_dbm = self.profile.min_dbm, self.profile.max_dbm
        self.level_step_db, self.accuracy = self.profile.level_step_db, self.profile.accuracy
        self.extra_error_db = 0.0 if self.profile.alc else self.profile.alc_off_error_db

    def _start(self) -> None:
        commands = self.profile.commands
        self._reset(commands.output.to("OFF"))
        if (reply := self._probe(commands.limit)) is not None:
            self.max_dbm = min(self.max_dbm, replies.number(reply, "dB"))
        self.set_up.start(self._try_query)
        self._switch(False)
        if self.profile.clips:
            self.max_dbm = min(self.max_dbm, self._clipped(self.max_dbm))
            self.min_dbm = max(self.min_dbm, self._clipped(self.min_dbm))
        self.rejections()
        self._read_state()
        self._wanted = _State(self.frequency_hz, self.level_dbm, False)
        self._changed_at = None
        self._read_status()

    def _clipped(self, level_dbm: float) -> float:
        """Return the level that the generator makes of this one. A limit is asked twice."""
        profile = self.profile
        for _ in range(2):
            (reply,) = self.exchange(profile.level_command(level_dbm), profile.commands.level.get)
            read_dbm = profile.level_dbm(reply)
            if abs(read_dbm - level_dbm) <= LEVEL_TOLERANCE_DB:
                return level_dbm
        return read_dbm

    def _restore(self) -> None:
        """Send the set-up again and read the real state, after a fault."""
        self._status_ahead = {}
        if not self._wanted.on:
            self._switch(False)
        self._look_for_changes()
        self.set_up.send()
        self._read_state()
        self._changed_at = self._clock.now()

    def _put_back(self) -> None:
        """Restore the settings with RF off. RF stays off until a tone is set again."""
        self._note_if_it_went_off()
        self.forget_tone()
        super()._put_back()

    def _read_state(self) -> None:
        commands = self.profile.commands
        queries = (commands.frequency.get, commands.level.get, commands.output.get)
        frequency, level, output = answers = self.exchange(*queries)
        self.frequency_hz = replies.number(frequency, "Hz")
        self.level_dbm = self.profile.level_dbm(level)
        self.on = replies.register(output) != 0
        self._held = _State(self.frequency_hz, self.level_dbm, self.on)
        for query, answer in zip(queries, answers, strict=True):
            self.watch.note(query, answer)

    def _settable(self, level_dbm: float) -> float:
        if not self.min_dbm - 1e-6 <= level_dbm <= self.max_dbm + 1e-6:
            raise InstrumentError(
                f"{self} cannot give {level_dbm:.2f} dBm: its range is {self.min_dbm:g} to "
                f"{self.max_dbm:g} dBm. Change the level, or add or remove a pad and correct the "
                "path loss."
            )
        return self.stepped_dbm(level_dbm)

    def _is_new(self, frequency_hz: float) -> bool:
        return self.nearest_hz(frequency_hz) != self._held.frequency_hz

    def _move_to(self, wanted: _State) -> None:
        """Go to a state. A step that can raise the power waits for the previous read-back."""
        retune = wanted.frequency_hz != self._held.frequency_hz
        relevel = wanted.level_dbm != self._held.level_dbm
        lower = relevel and wanted.level_dbm < self.level_dbm
        # The error queue tells only when levelling is lost; from RF off, it can tell again.
        ask_again = "unlevelled" in self._states and (retune or relevel)
        if self.on and (ask_again or not wanted.on):
            self.ask_due(self.profile.commands.output.get)
            self._switch(False)
        if lower:
            self._set_level(wanted.level_dbm)
        if retune:
            self._tune(wanted.frequency_hz)
        if relevel and not lower:
            self._set_level(wanted.level_dbm)
        if wanted.on and not self.on:
            self._switch(True)

    def _tune(self, frequency_hz: float) -> None:
        frequency = self.profile.commands.frequency
        self.ask_due(frequency.get)
        read_hz = replies.number(self._change(frequency.get, frequency.to(frequency_hz)), "Hz")
        self.check_tuned(frequency_hz, read_hz)
        self.frequency_hz = read_hz
        self._held = self._held._replace(frequency_hz=frequency_hz)

    def _set_level(self, level_dbm: float) -> None:
        profile = self.profile
        self._ask_before_levelling()
        commands = (*self.set_up.resent, profile.level_command(level_dbm))
        read_dbm = profile.level_dbm(self._change(profile.commands.level.get, *commands))
        if abs(read_dbm - level_dbm) > LEVEL_TOLERANCE_DB:
            raise Refusal(
                f"{level_dbm:g} dBm reads back as {read_dbm:g} dBm{quoted(self.rejections())}"
            )
        self.level_dbm = read_dbm
        self._held = self._held._replace(level_dbm=level_dbm)

    def _ask_before_levelling(self) -> None:
        """Verify the settings that the next level command overwrites, such as the offset."""
        self.ask_due(*self._hidden_by_levelling())

    def _hidden_by_levelling(self) -> list[str]:
        return [self.profile.commands.level.get, *self.set_up.hidden_by_resending()]

    def _switch(self, on: bool) -> None:
        commands = self.profile.commands
        word, first = "ON" if on else "OFF", []
        if on:
            self._ask_before_levelling()
            # The level again, as another may have been keyed in while RF was off.
            first = [*self.set_up.resent, self.profile.level_command(self._held.level_dbm)]
            if self.profile.on_clears_trip:
                self._refuse_to_clear_a_trip()
            if commands.before_on:
                self.exchange(*first)
                self.set_up.confirm(commands.before_on)
                first = []
            self.on = True
            self._states.discard("unlevelled")
        if (
            replies.register(self._change(commands.output.get, *first, commands.output.to(word)))
            != on
        ):
            rejections = self.rejections()
            if on:
                self._read_status()
            raise Refusal(f"its RF output does not switch {word.lower()}{quoted(rejections)}")
        self.on = on

    def _refuse_to_clear_a_trip(self) -> None:
        """Raise if the protection has tripped, as "RF on" would reset it with the cause unmended.

        Where no status can be asked, an output that went off by itself counts as tripped.
        """
        self._status_ahead = {}
        self._read_status()
        self._note_if_it_went_off()
        if self._went_off and not self.known(self.profile.commands.status):
            raise self._tripped()

    def _note_if_it_went_off(self) -> None:
        commands, changes = self.profile.commands, self.watch.changes
        self._went_off |= commands.output.get in changes and commands.frequency.get not in changes

    def _change(self, query: str, *commands: str) -> str:
        """Send commands, of which the last changes a setting. Gives the reply to its query."""
        self.watch.forget(query)
        self._status_ahead = {}
        (reply,) = self.exchange(*commands, query)
        if replies.is_text(reply):
            self.watch.note(query, reply)
        if self.on:  # with RF off there is nothing to wait for
            self._changed_at = self._clock.now()
        return reply

    def _settle(self) -> None:
        self._move_to(self._wanted)
        if self._changed_at is None:
            return
        # *OPC? does not cover settling on every unit, so the time is kept as well.
        self._clock.sleep(self._changed_at + self.profile.settling_s - self._clock.now())
        complete = self.known(self.profile.commands.complete)
        if self.on and (rejections := self._read_status(*complete)):
            raise Refusal(f"it rejects its settings{quoted(rejections)}")
        self._changed_at = None

    def _read_status(self, *before: str) -> list[str]:
        """Raise on a trip, note an unlevelled output, and give the queue's rejections."""
        commands = self.profile.commands
        queries = self.known(*before, commands.status, commands.errors)
        answers, self._status_ahead = self._status_ahead, {}
        unasked = [query for query in queries if query not in answers]
        answers.update(zip(unasked, self.exchange(*unasked), strict=True))
        for query in before:
            replies.expect_complete(answers[query])
        status = replies.register(answers.get(commands.status or "", "0"))
        rejections = self.rejections(answers.get(commands.errors or ""))
        self.check_trip(status)
        if "tripped" in self._states:
            self._states.clear()
            raise self._tripped()
        self._levelled = not (status & self.profile.unlevelled_bits or self._states)
        return rejections
