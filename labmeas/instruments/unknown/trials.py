"""Sending an unknown instrument other families' commands, to learn which of them it takes.

Where there is an error queue, a setting is asked for only after the unit has accepted it. Some
units hang on a query that they do not know.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from labmeas.errors import InstrumentError
from labmeas.instruments import replies
from labmeas.instruments.commands import Setting, header, query_of, value_of
from labmeas.instruments.families import on_channel
from labmeas.instruments.link import Link
from labmeas.instruments.profile import Profile
from labmeas.instruments.replies import Fault
from labmeas.instruments.watch import agrees

P = TypeVar("P", bound=Profile)
T = TypeVar("T")

_ERRORS, _COMPLETE = ":SYST:ERR?", "*OPC?"
_REPLY_S = 0.5  # short, as dozens of queries may go unanswered
_BUSY_S = 20.0  # the longest that a preset or a change of mode may keep it from answering
_QUEUE_LENGTH = 200


class Trials:
    def __init__(self, link: Link, channel: int | None = None) -> None:
        self.link, self.channel = link, channel
        self.errors: str | None = None  # the query for its error queue, once that has answered
        self._verdicts: dict[str, bool | None] = {}

    def send(self, command: str) -> None:
        if not self.link.in_step:
            self._reconnect()
        self.link.write(on_channel(command, self.channel))

    def ask(self, query: str, wait_s: float = 0.0, *, block: bool = False) -> str | None:
        """The reply, or None if there is none."""
        query = on_channel(query, self.channel)
        if not self.link.in_step:
            self._reconnect()
        try:
            with self.link.impatient(_REPLY_S):
                return self.link.query(query, wait_s=wait_s, block=block)[0]
        except Fault as fault:
            self.link.remark(str(fault))
        self._reconnect(f" after {query}")
        if query != self.errors:
            self.rejections()
        return None

    def read(self, query: str, parse: Callable[[str], T]) -> T | None:
        """The reply as a value, or None if there is none or it does not parse."""
        with suppress(Fault):
            return parse(self.ask(query) or "")
        return None

    def find_common_queries(self) -> dict[str, Any]:
        """The profile's `errors` and `complete`. From now on, the error queue is used."""
        if self.read(_ERRORS, replies.error_entry):
            self.errors = _ERRORS
            self.rejections()
        waits = self.read(_COMPLETE, replies.number) == 1
        return {"errors": self.errors or "", "complete": _COMPLETE if waits else ""}

    def rejections(self) -> list[int]:
        """Empty the error queue. Gives the codes that reject a command."""
        codes = []
        for query in [self.errors] * _QUEUE_LENGTH if self.errors else ():
            code, _ = self.read(query, replies.error_entry) or (0, "")
            if code == 0:
                break
            codes += [code] if replies.rejects(code) else []
        return codes

    def takes(self, command: str, queries: Iterable[str] = ()) -> bool | None:
        """Whether a fixed setting is accepted or reads back. None if nothing can tell.

        Its query is that of `queries` which has its header, or else the usual one.
        """
        if command not in self._verdicts:
            self.send(command)
            self._verdicts[command] = self.was_taken(command, queries)
        return self._verdicts[command]

    def was_taken(self, command: str, queries: Iterable[str] = ()) -> bool | None:
        """As `takes`, for the command that was sent last."""
        if self.errors:
            return not self.rejections()
        query = next((q for q in queries if header(q) == header(command)), query_of(command))
        reply = self.ask(query)
        return (
            None
            if reply is None
            else any(agrees(value_of(command), each) for each in (reply, value_of(reply)))
        )

    def reads_back(self, command: str, query: str, parse: Callable[[str], T]) -> T | None:
        """What a setting reads after a command. None if the unit knows neither."""
        self.send(command)
        if any(map(replies.is_syntax_error, self.rejections())):
            return None
        return self.read(query, parse)

    def holds(self, setting: Setting, values: Sequence[float], unit: str) -> bool:
        """Whether each value reads back. With two, one that is there already proves nothing."""
        for value in values:
            read = self.reads_back(
                setting.to(value), setting.get, lambda r: replies.number(r, unit)
            )
            if read is None or not math.isclose(read, value, rel_tol=1e-3):
                return False
        return True

    def pause_after(self, command: str) -> float:
        """Send a command that may keep the unit busy. Gives the pause that it needs, in seconds."""
        clock = self.link.clock
        began_s, connections = clock.now(), self.link.connections
        self.send(command)
        with suppress(Fault), self.link.impatient(_REPLY_S):
            self.link.query("*IDN?")
        if not self.link.in_step:
            self._reconnect(f" after {command}")
        return 0.0 if connections == self.link.connections else math.ceil(clock.now() - began_s) + 1

    def best_of(self, nearest: Sequence[P]) -> P:
        """The family whose set-up commands fit best. Of equals, the nearest."""

        def fit(profile: P) -> int:
            commands = (*profile.optional, *profile.setup)
            return sum(1 if self.takes(each, profile.watched) else -1 for each in commands)

        return max(nearest, key=fit)

    def set_up_like(self, profile: Profile) -> dict[str, Any]:
        """Send what the unit takes of a family's set-up. Gives the lists for its profile."""
        kept = {
            key: [
                command for command in listed if self.takes(command, profile.watched) is not False
            ]
            for key, listed in (("optional", profile.optional), ("setup", profile.setup))
        }
        commands = [*kept["optional"], *kept["setup"]]
        for command in commands:
            self.send(command)
        self.rejections()
        headers = set(map(header, commands))
        watched = [q for q in profile.watched if header(q) in headers and self.ask(q) is not None]
        resent = [each for each in profile.commands.resent if header(each) in headers]
        return {**kept, "watched": watched, "resent": resent}

    def _reconnect(self, after: str = "") -> None:
        clock = self.link.clock
        deadline_s = clock.now() + _BUSY_S
        while True:
            try:
                with self.link.impatient(2 * _REPLY_S):
                    return self.link.connect()
            except Fault as fault:
                if clock.now() > deadline_s:
                    raise InstrumentError(
                        f"{self.link} stopped answering{after} ({fault}). Switch the instrument "
                        "off and on again. If its resource is a raw socket, try VXI-11 instead: "
                        "TCPIP::<host>::INSTR."
                    ) from None
                clock.sleep(_REPLY_S)
