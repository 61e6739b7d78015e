"""What differs between two versions of a file's content, in words."""

from collections.abc import Iterator, Mapping
from typing import Any


def differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """One phrase for each key whose value differs, in nested tables too.

    >>> list(differences({"dut": {"lo": 1e9}}, {"dut": {"lo": 2e9, "name": "B"}}))
    ['dut.lo was 1000000000 and is 2000000000', "dut.name was not set and is 'B'"]
    """
    for key in {**old, **new}:
        was, now = old.get(key), new.get(key)
        if all(value is None or isinstance(value, Mapping) for value in (was, now)):
            yield from differences(was or {}, now or {}, f"{prefix}{key}.")
        elif was != now:
            yield f"{prefix}{key} was {_words(was)} and is {_words(now)}"


def _words(value: object) -> str:
    if value is None:
        return "not set"
    return f"{value:.12g}" if isinstance(value, float) else f"{value!r:.80}"
