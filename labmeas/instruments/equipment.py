"""A supply, a switch, a chamber or any other SCPI instrument, driven by the user's own commands.

It is never preset: that would undo a current limit that was set on its panel.
"""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

from labmeas.errors import InputError, InstrumentError
from labmeas.files.toml import Table
from labmeas.instruments.commands import Commands, OptionalQuery, count_queries
from labmeas.instruments.instrument import BENCH_CLOSED, LINK_REMEDY
from labmeas.instruments.link import Link
from labmeas.instruments.recovery import Recovery
from labmeas.instruments.replies import Fault, Refusal

T = TypeVar("T")

# A unit may follow the number, but no prefix: "45 mA" must not be logged as 45.
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?) *(?:[av](?:dc)?|[wcfk%]|hz|dbm?|ohms?)?", re.I
)
_NO_VALUE = 9.9e37  # SCPI's overrange; its "not a number" is 9.91e37
_ERROR_CODE = re.compile(r"[+-]?\d+")
_INTERRUPTED = range(-499, -399)  # the codes that a query leaves when we give up on it
_QUEUE_LENGTH = 100
_PROBE_TIMEOUT_S = 1.0


class Switching(Table):
    """The commands that a bench file gives for one piece of equipment."""

    setup: Commands = ()  # before the first setting
    on: Commands = ()  # after the first setting, before RF
    off: Commands = ()  # after RF is off
    errors: OptionalQuery = "SYST:ERR?"


class Device:
    """One piece of equipment. Each method returns when its commands have been accepted."""

    patience_s = 0.0
    prepared = True

    def __init__(self, link: Link, switching: Switching, recovery: Recovery) -> None:
        self.link, self.switching, self._recovery = link, switching, recovery
        self.role = link.role
        self.error_query = switching.errors  # None once it is known to have no error queue
        self.closed = False  # then it can only be switched off
        self._in_force: dict[str, Sequence[str]] = {}  # by purpose, in the order first sent

    @property
    def route(self) -> Hashable:
        return self.link.route

    def connect(self) -> None:
        """Identify it, and empty its error queue if it has one. Raises a Fault."""
        self.link.connect()
        try:
            with self.link.impatient(_PROBE_TIMEOUT_S):
                self._rejections()
        except Fault as fault:
            self.link.remark(f"{fault}; going on without an error queue")
            self.error_query = None
            self.link.connect()

    def apply(self, purpose: str, commands: Sequence[str]) -> None:
        """Send commands that stay in force until others are sent for the same purpose."""

        def send() -> None:
            self._rejections()  # earlier ones are not ours, as from its front panel
            self._send(commands)

        if commands:
            self._recovery.run(self, send)
            self._in_force[purpose] = commands

    def read(self, query: str) -> float | None:
        """The reply as a number. None if the instrument says that it has no value."""
        return self._recovery.run(self, lambda: self._number(query))

    def objection_to(self, query: str) -> str:
        """Try a query with RF off. Return why it gives no number, or "" if it does."""

        def objection() -> str:
            try:
                # With a limit, the link learns how slow the reply is, and allows for it under RF.
                with self.link.impatient(self.link.timeout_s):
                    self._number(query)
            except Refusal as refusal:
                return str(refusal)
            except Fault:
                self.link.connect()
                if rejections := self._rejections():
                    return f"it rejects {query} (error {'; '.join(rejections)})"
                raise
            return ""

        return self._recovery.run(self, objection)

    def confirm_off(self, limit_s: float | None) -> None:
        """Try once to send `off`; raise if it was not taken.

        Nothing is asked first. So an older error can fail one attempt, but not the next.
        """
        self._in_force = {}
        with self.link.turn, self.link.impatient(limit_s):
            if self.link.handed_over or not self.switching.off:
                return
            if not self.link.in_step:
                first = self.switching.off[0]  # one that has gone mute may still obey
                self.link.connect(first="" if count_queries(first) else first)
            self._send(self.switching.off, whatever_fails=True)

    def attempt(self, action: Callable[[], T]) -> T:
        """For `Recovery`, which has RF off after any fault: reconnect if need be, and act."""
        if self.closed:
            raise InputError(BENCH_CLOSED)
        try:
            if not self.link.in_step:
                self.link.connect()
                self._rejections()
                for commands in list(self._in_force.values()):  # it may have restarted
                    self._send(commands)
            return action()
        except Fault:
            self.link.in_step = False
            raise

    def failure(self, fault: Fault) -> InstrumentError:
        """For `Recovery`: what to tell the user when a fault will not go away."""
        if isinstance(fault, Refusal):
            remedy = "Check the command and its value against the instrument's manual."
            return InstrumentError(f"{self.link}: {fault}. {remedy}")
        return InstrumentError(f"{self.link}: {fault}, even after reconnecting. {LINK_REMEDY}")

    def _send(self, commands: Sequence[str], whatever_fails: bool = False) -> None:
        """Send commands, and stop at the first rejection unless `whatever_fails` is set."""
        refusals = []
        for command in commands:
            if count := count_queries(command):
                self.link.query(command, count)
            else:
                self.link.write(command)
            if not self.error_query:
                self.link.query("*IDN?")  # its reply shows that the command has arrived
            elif rejections := self._rejections():
                refusals.append(f"it rejects {command} (error {'; '.join(rejections)})")
                if not whatever_fails:
                    break
        if refusals:
            raise Refusal("; ".join(refusals))

    def _rejections(self) -> list[str]:
        """Empty the error queue."""
        found: list[str] = []
        for query in [self.error_query] * _QUEUE_LENGTH if self.error_query else ():
            (entry,) = self.link.query(query)
            if not (code := _ERROR_CODE.match(entry)):
                raise Fault(f"the reply {entry[:60]!r} is not an entry of the error queue")
            if int(code[0]) == 0:
                break
            if int(code[0]) not in _INTERRUPTED:
                found.append(entry[:80])
        return found

    def _number(self, query: str) -> float | None:
        (reply,) = self.link.query(query)
        if not (found := _NUMBER.fullmatch(reply)):
            raise Refusal(f"its reply to {query} is {reply[:60]!r}, which is not one plain number")
        value = float(found[1])
        return value if abs(value) < _NO_VALUE else None
