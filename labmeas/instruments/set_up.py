"""A profile's fixed settings on one unit: sending them, and learning which of them it has."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from labmeas.instruments.commands import header, value_of
from labmeas.instruments.profile import Profile
from labmeas.instruments.replies import Refusal, quoted
from labmeas.instruments.watch import Watch, agrees


class Unit(Protocol):
    watch: Watch

    @property
    def profile(self) -> Profile: ...
    def exchange(self, *commands: str, wait_s: float = 0.0) -> list[str]: ...
    def known(self, *queries: str | None) -> list[str]: ...
    def rejections(self, entry: str | None = None) -> list[str]: ...


class SetUp:
    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._lacking: set[str] = set()  # the optional commands that this unit rejects
        self.watched: list[str] = []  # those of the profile's that this unit answers
        self.resent: list[str] = []  # the commands that go with each level, or each sweep

    def start(self, try_query: Callable[[str], str | None]) -> None:
        """Send the settings after a preset, and start to watch those that levels rest on.

        `try_query` gives the reply to a query that the unit may lack, or None.
        """
        self._lacking.clear()
        if self._send_optional():  # one by one, to learn which were rejected
            self._lacking = {c for c in self._unit.profile.optional if self._rejected(c)}
        self._send_required()
        self._start_watching(try_query)

    def send(self) -> None:
        """Send the settings again."""
        self._send_optional()
        self._send_required()

    def _send_optional(self) -> list[str]:
        """Send the optional commands. Return the rejections, including any older ones.

        Each has its own message, as a rejected command can end one. Nothing then shows that it has
        arrived, so it is sent twice.
        """
        for command in self._unit.profile.optional * 2:
            if command not in self._lacking:
                self._unit.exchange(command)
        return self._unit.rejections()

    def _send_required(self) -> None:
        unit, profile = self._unit, self._unit.profile
        # Where the error query cannot share their message, they too are sent twice.
        commands = profile.setup * (1 if profile.join else 2)
        errors = unit.known(profile.commands.errors)
        entries = unit.exchange(*commands, *errors)
        if errors and unit.rejections(entries[-1]):
            for command in profile.setup:  # one by one, to name it
                if rejections := self._rejected(command):
                    raise Refusal(f"{command} was rejected{quoted(rejections)}")

    def _rejected(self, command: str) -> list[str]:
        self._unit.exchange(command)
        return self._unit.rejections()

    def _start_watching(self, try_query: Callable[[str], str | None]) -> None:
        """Note each watched setting. One that cannot be queried is resent instead."""
        unit, profile = self._unit, self._unit.profile
        taken = _by_header(c for c in (*profile.optional, *profile.setup) if c not in self._lacking)
        lacking = _by_header(self._lacking)
        queries = [query for query in profile.watched if header(query) not in lacking]
        self.watched = []
        for query in queries:
            reply = try_query(query)
            if reply is None:
                continue
            command = taken.get(header(query))
            if command and not agrees(value_of(command), reply):
                # Lost on the way; or this unit has its own word for it, which then counts.
                self.send()
                (reply,) = unit.exchange(query)
                if not agrees(value_of(command), reply):
                    del taken[header(query)]
            self.watched.append(query)
            unit.watch.note(query, reply)
        unanswered = [query for query in queries if query not in self.watched]
        if unanswered:
            unit.rejections()
        resent = dict.fromkeys(map(header, (*profile.commands.resent, *unanswered)))
        self.resent = [taken[name] for name in resent if name in taken]

    def confirm(self, queries: Sequence[str]) -> None:
        """Raise a Refusal unless each of these settings reads back as `setup` has it."""
        setup = _by_header(self._unit.profile.setup)
        for query, reply in zip(queries, self._unit.exchange(*queries), strict=True):
            if not agrees(value_of(command := setup[header(query)]), reply):
                raise Refusal(
                    f"{command} reads back as {reply[:40]!r}, so its output stays off to protect "
                    "the DUT"
                )

    def hidden_by_resending(self) -> list[str]:
        """The watched settings that `resent` overwrites."""
        return [query for query in self.watched if header(query) in map(header, self.resent)]


def _by_header(commands: Iterable[str]) -> dict[str, str]:
    return {header(command): command for command in commands}
