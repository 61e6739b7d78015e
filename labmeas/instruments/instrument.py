"""What both drivers share: exchanges, the error queue and the start."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, Generic, TypeVar, cast

from labmeas.clock import Clock
from labmeas.errors import InputError, InstrumentError
from labmeas.instruments import replies
from labmeas.instruments.commands import count_queries
from labmeas.instruments.families import Family
from labmeas.instruments.link import Link, Silence
from labmeas.instruments.messages import pack
from labmeas.instruments.profile import Profile
from labmeas.instruments.recovery import Recovery
from labmeas.instruments.replies import Fault, Refusal, quoted
from labmeas.instruments.set_up import SetUp
from labmeas.instruments.watch import Watch
from labmeas.units import format_hz

P = TypeVar("P", bound=Profile)
T = TypeVar("T")

BENCH_CLOSED = "This bench is closed. Measure inside its `with open_bench()` block."
LINK_REMEDY = "Check the instrument's power, cable and address, and that no other program uses it."
_RESET_S = 10.0  # the longest that a preset or a change of mode may take
_PROBE_TIMEOUT_S = 1.0
_TRY_TIMEOUT_S = 0.25  # short, as a unit may lack a dozen of the watched queries
_QUEUE_LENGTH = 200
_STATES = {
    "unlevelled": re.compile(r"levell?ed|\balc\b|level (over|under)", re.I),
    "tripped": re.compile(r"reverse|protection|tripped", re.I),
}


class OutOfRange(InputError, InstrumentError):
    """The unit has a smaller frequency range than its profile could know."""


class Instrument(Generic[P]):
    """The base of both drivers. A subclass gives `tune`, `_start` and `_restore`."""

    def __init__(self, link: Link, family: Family, clock: Clock, role: str = "") -> None:
        """`role` is for a channel, which shares the link with others."""
        self.link = link
        self.family = family
        self.role = role or link.role
        self.channels: list[Instrument[Any]] = [self]  # the drivers on this link
        self.identity = link.identity
        self.unanswered: set[str] = set()  # the profile's queries that this unit lacks
        self.may_join = self.may_ask_ahead = True
        self.watch = Watch()
        self.set_up = SetUp(self)
        self.closed = False  # then it can only be switched off
        self.recovery = Recovery(clock)  # a rack gives all its instruments the same one
        self._clock = clock
        self._states: set[str] = set()  # those of _STATES that the error queue has reported
        self.prepared = False
        self._in_doubt = False  # the settings may not be what we hold them to be
        self._connection = link.connections  # the one over which its last step went
        self._adopt(())

    def __str__(self) -> str:
        return f"{self.role} ({self.link.resource})"

    def prepare(self) -> None:
        """Reach a known state, whatever the last user left. All RF must be off."""
        self.prepared = False
        self._reliably(self._start)
        self.prepared = True

    def check_frequency(self, frequency_hz: float) -> None:
        """Try a frequency that the profile is unsure of. Raise OutOfRange if it fails."""
        if self._sure_hz < frequency_hz <= self.max_hz:
            self.tune(frequency_hz)

    def tune(self, frequency_hz: float) -> None:
        raise NotImplementedError

    def undo_changes(self) -> list[str]:
        """Put back what someone else has changed, and say what that was. See `verify`."""

        def undo() -> None:
            self.ask_due()
            if self.watch.changes:
                self._put_back()

        self._reliably(undo)
        changes, self.watch.changes = self.watch.changes, {}
        return list(changes.values())

    def ask_due(self, *queries: str) -> bool:
        """Ask again for these settings, or for all, if a reading has relied on them since.

        Returns whether they are unchanged. The watch keeps what has changed.
        """
        due = self.watch.due(queries or None)
        return not due or self.watch.compare(due, self.exchange(*due))

    @property
    def has_error_queue(self) -> bool:
        return bool(self.known(self.profile.commands.errors))

    def try_command(self, command: str) -> list[str]:
        """The errors that one command causes."""

        def send() -> list[str]:
            self._send_and_pause(command)
            return self.rejections()

        return self._reliably(send)

    def _start(self) -> None:
        raise NotImplementedError

    def _restore(self) -> None:
        raise NotImplementedError

    def _put_back(self) -> None:
        """Restore the settings after someone has changed them, and see that they hold."""
        self._restore()
        queries = [query for query in self.set_up.watched if query in self.watch.expected]
        for query, reply in zip(queries, self.exchange(*queries), strict=True):
            if reply != self.watch.expected[query]:
                raise Refusal(f"{query} has changed to {reply[:40]!r}, and cannot be set back")

    def _look_for_changes(self) -> None:
        """Note any changed settings, before a restore hides them."""
        self.watch.rely()
        self.ask_due()

    def _adopt(self, options: Collection[str]) -> None:
        self.profile = cast(P, self.family.profile(self.identity, options))
        self.min_hz, self.max_hz = self.profile.min_hz, self.profile.max_hz
        self._sure_hz = self.profile.sure_hz or self.max_hz
        self.patience_s = self.profile.alignment_s  # how long it may be silent and yet be sound

    def _reliably(self, action: Callable[[], T]) -> T:
        """Do `action`; after a fault recover, and do all of it again. Not to be nested."""
        return self.recovery.run(self, action)

    def attempt(self, action: Callable[[], T]) -> T:
        """For `Recovery`: reconnect and restore the settings if need be, then do `action`."""
        if self.closed:
            raise InputError(BENCH_CLOSED)
        same_link = self.link.in_step and self._connection == self.link.connections
        in_doubt, self._in_doubt = self._in_doubt or not same_link, True
        try:
            if not self.link.in_step:
                self.link.connect()
            if in_doubt and self.prepared:
                self._restore()
            result = action()
        except Fault:
            self.link.in_step = False  # even a wrong value may be the reply to another query
            raise
        self._in_doubt, self._connection = False, self.link.connections
        return result

    def failure(self, fault: Fault) -> InstrumentError:
        """For `Recovery`: what to tell the user when a fault will not go away."""
        if isinstance(fault, _Untunable):
            return OutOfRange(
                f"{self}: {fault}. That frequency is outside the range of this {self.model}. "
                "Choose another frequency, or another instrument."
            )
        if isinstance(fault, Refusal):
            return InstrumentError(
                f"{self}: {fault}. The instrument may lack an option, or have a limit, that the "
                f"profile '{self.profile.name}' does not know of. Run `labmeas check` to try each "
                "command."
            )
        if isinstance(fault, Silence) and self.patience_s:
            return InstrumentError(
                f"{self}: {fault}, even after reconnecting and waiting {self.patience_s:g} s for "
                "an alignment to end. If the instrument is still aligning, let it finish. "
                f"{LINK_REMEDY}"
            )
        return InstrumentError(f"{self}: {fault}, even after reconnecting. {LINK_REMEDY}")

    @property
    def model(self) -> str:
        return self.identity.split(",")[1].strip()

    def messages(self, commands: Sequence[str]) -> Sequence[str]:
        return pack(commands, self.profile) if self.may_join else commands

    def exchange(self, *commands: str, wait_s: float = 0.0) -> list[str]:
        """Send commands, in one message where the family allows; the replies to their queries."""
        answers: list[str] = []
        for message in self.messages(commands):
            if count := count_queries(message):
                answers += self.link.query(message, count, wait_s=wait_s)
            else:
                self.link.write(message)
        return answers

    def known(self, *queries: str | None) -> list[str]:
        """Return those of the queries that exist, and that this instrument answers."""
        return [query for query in queries if query and query not in self.unanswered]

    def _probe(self, query: str | None, wait_s: float = 0.0) -> str | None:
        """Ask a query that may be missing. If it fails twice, return None and never ask again."""
        if query is None or query in self.unanswered:
            return None
        for limit_s in (_PROBE_TIMEOUT_S, None):
            try:
                with self.link.impatient(limit_s):
                    return self.link.query(query, wait_s=wait_s)[0]
            except Fault as fault:
                self.link.remark(str(fault))
            self.link.connect()
        self.link.remark(f"going on without {query}")
        self.unanswered.add(query)
        return None

    def _try_query(self, query: str) -> str | None:
        """The reply to a query that a run can do without, if it comes at once."""
        if query in self.unanswered:
            return None
        try:
            with self.link.impatient(_TRY_TIMEOUT_S):
                return self.link.query(query)[0]
        except Fault as fault:
            self.link.remark(f"{fault}; going on without it")
        self.link.connect()
        self.unanswered.add(query)
        return None

    def _preset(self, *then: str) -> None:
        """Send `reset`, `mode` and `then`, each apart: a rejected command can end its message.

        A unit that needs a pause drops what it is sent meanwhile, so it gets one after each
        command that presets it. Any other gets those twice that it cannot acknowledge.
        """
        profile, reset = self.profile, self.profile.commands.reset
        again = () if profile.join or profile.reset_wait_s else reset
        for command in (*reset, *(each for each in again if not count_queries(each))):
            self._send_and_pause(command)
        self._select_mode()
        for command in then:
            self.exchange(command)

    def _select_mode(self) -> None:
        if mode := self.profile.commands.mode:
            self.exchange(mode, wait_s=_RESET_S)  # twice, as nothing else would show it lost
            self._send_and_pause(mode)

    def _send_and_pause(self, command: str) -> None:
        profile = self.profile
        self.exchange(command, wait_s=_RESET_S)
        if command == profile.commands.mode:
            self._clock.sleep(profile.mode_wait_s)
        elif command in profile.commands.reset and command != "*CLS" and not count_queries(command):
            self._clock.sleep(profile.reset_wait_s)

    def _reset(self, *then: str) -> None:
        """Preset, and learn this unit's options and which of the profile's queries it answers."""
        commands = self.profile.commands
        self.watch = Watch()
        self._preset(*then)
        # The probes forgive a dropped link, which may have taken the preset with it.
        self.exchange("*IDN?", wait_s=_RESET_S)
        if (reply := self._probe(commands.complete, _RESET_S)) is not None:
            replies.expect_complete(reply)
        for query in commands.options:
            if self.family.knows_any(options := replies.options(self._probe(query) or "")):
                self._adopt(options)
                break
        self._probe(commands.status)
        self.rejections(self._probe(commands.errors))
        self._states.clear()

    def rejections(self, entry: str | None = None) -> list[str]:
        """Empty the error queue, and return its rejections. `entry` is one already read."""
        found: list[str] = []
        for query in self.known(self.profile.commands.errors) * _QUEUE_LENGTH:
            code, text = replies.error_entry(entry or self.exchange(query)[0])
            entry = None
            if code == 0:
                break
            is_syntax = replies.is_syntax_error(code)  # its text may echo our command
            states = {s for s, words in _STATES.items() if not is_syntax and words.search(text)}
            for channel in self.channels:  # the queue does not say which one it means
                channel._states |= states
            if replies.rejects(code) and not states:
                found.append(f"{code}, {text}")
        return found

    def check_trip(self, status: int) -> None:
        if status & self.profile.tripped_bits:
            raise self._tripped()

    def _tripped(self) -> InstrumentError:
        return InstrumentError(
            f"{self}: its power protection has tripped, because too much power reached its RF "
            "connector. Find the source of that power, and add a pad or an isolator. Then "
            f"{self.profile.trip_remedy}."
        )

    def check_tuned(self, asked_hz: float, read_hz: float, known: Iterable[str] = ()) -> None:
        if same_hz(asked_hz, read_hz):
            self._sure_hz = max(self._sure_hz, asked_hz)
            return
        rejections = [*known, *self.rejections()]
        text = f"{format_hz(asked_hz)} reads back as {format_hz(read_hz)}{quoted(rejections)}"
        out_of_range = all(entry.startswith("-222") for entry in rejections)
        raise _Untunable(text) if out_of_range else Refusal(text)


class _Untunable(Refusal):
    pass


def same_hz(a_hz: float, b_hz: float) -> bool:
    """Equal, but for a reply rounded to a hertz or to ten digits."""
    return abs(a_hz - b_hz) <= max(1.0, 1e-9 * a_hz)
