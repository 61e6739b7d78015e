"""Noticing that someone has changed a setting that levels rest on.

Each such setting is remembered as the reply that its query last gave. Once a reading has relied
on it, it is due: it is asked again before the point counts, and before the driver overwrites it,
which would hide the change.
"""

from collections.abc import Iterable, Sequence

from labmeas.instruments import replies
from labmeas.instruments.replies import Fault

_SHORT_FORM = 3  # letters that the long and the short form of every keyword have in common


class Watch:
    """The expected value of each watched setting, by its query."""

    def __init__(self) -> None:
        self.expected: dict[str, str] = {}
        self.changes: dict[str, str] = {}  # in words, until they are reported
        self._due: set[str] = set()

    def note(self, query: str, reply: str) -> None:
        """Record that a setting was read back, and is as the driver wants it."""
        self.expected[query] = reply
        self._due.discard(query)

    def forget(self, *queries: str) -> None:
        """Stop watching these settings, because the driver is about to change them."""
        for query in queries:
            self.expected.pop(query, None)

    def rely(self) -> None:
        """Mark every setting as due, because a reading now relies on them."""
        self._due = set(self.expected)

    def due(self, queries: Iterable[str] | None = None) -> list[str]:
        """Those of the queries, or of all, whose settings must be asked again."""
        wanted = self.expected if queries is None else queries
        return [query for query in wanted if query in self._due and query in self.expected]

    def compare(self, queries: Sequence[str], answers: Sequence[str]) -> bool:
        """Whether all are as expected. Any difference is kept in `changes`."""
        if garbled := [answer for answer in answers if not replies.is_text(answer)]:
            raise Fault(f"the reply {garbled[0][:60]!r} is not a setting")
        for query, answer in zip(queries, answers, strict=True):
            self._due.discard(query)
            if answer != (expected := self.expected[query]):
                name = query.replace("? ->", "").rstrip("?")
                change = f"{name} went from {_shown(expected)} to {_shown(answer)}"
                self.changes.setdefault(query, change)
        return list(answers) == [self.expected[query] for query in queries]


def agrees(sent: str, reply: str) -> bool:
    """Whether a reply is the value that was sent, in any of its forms.

    >>> agrees("OFF", "+0"), agrees("WRIT", "WRITE"), agrees("0", "-7.0E+00")
    (True, True, False)
    """
    sent_number, read_number = _number(sent), _number(reply)
    if sent_number is None or read_number is None:
        return replies.is_text(reply) and sent[:_SHORT_FORM].upper() == reply[:_SHORT_FORM].upper()
    return sent_number == read_number


def _number(text: str) -> float | None:
    for unit in ("", "dB", "Hz", "V"):
        try:
            return replies.number(text, unit)
        except Fault:
            continue
    return None


def _shown(reply: str) -> str:
    number = _number(reply)
    return reply[:40] if number is None else f"{number:.12g}"
