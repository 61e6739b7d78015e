"""What was learnt of an unknown instrument, as the text of a profile file."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from labmeas.instruments.commands import Setting, query_of
from labmeas.instruments.families import Family, read_family

_COLUMNS = 100


@dataclass
class Draft:
    """A draft profile. It extends the generic profile of its kind, which is cautious."""

    kind: str
    identity: str
    like: str = ""  # the family whose commands fit best
    found: dict[str, Any] = field(default_factory=dict)  # keys that were read from the unit
    commands: dict[str, Any] = field(default_factory=dict)
    fill_in: dict[str, str] = field(default_factory=dict)  # data-sheet keys, and their meanings
    missing: list[str] = field(default_factory=list)  # commands of which no known form worked

    @property
    def name(self) -> str:
        """The draft's file name: the maker's first word, and the model."""
        maker, model = self.identity.lower().split(",")[:2]
        words = [*re.findall("[a-z0-9]+", maker)[:1], *re.findall("[a-z0-9]+", model)]
        return "-".join(words)[:60]

    @property
    def is_of_its_kind(self) -> bool:
        """Whether it can be tuned or levelled at all. A power supply has an output too."""
        return bool({"frequency", "level", "centre", "span"} & self.commands.keys())

    @property
    def _generic(self) -> Family:
        return read_family(f"generic-{self.kind}")

    def use(self, name: str, command: Setting | str | None) -> None:
        """Note the form of a command that worked, or that none did."""
        if command is None:
            self.missing.append(name)
        elif isinstance(command, str):
            self.commands[name] = command
        else:
            usual = command.get == query_of(command.set)
            self.commands[name] = command.set if usual else command.model_dump()

    def family(self) -> Family:
        """Return the profile that the draft's file gives, before the user fills it in."""
        return self._generic.overridden({**self.found, "commands": self.commands})

    def text(self) -> str:
        return "\n".join(self._lines()) + "\n"

    def _lines(self) -> Iterator[str]:
        maker, model = (each.strip() for each in self.identity.split(",")[:2])
        yield "# A draft by `labmeas check`, which tried these commands with RF off."
        yield f"# They are nearest to those of the profile '{self.like}'."
        yield from _assignments({"extends": self._generic.name, "title": f"{maker} {model}"})
        yield "\n# FILL IN from the data sheet. These values are only guesses."
        guesses = self._generic.keys() | self.found
        for key, sense in self.fill_in.items():
            yield f"{key} = {_toml(guesses[key])}  # {sense}"
        yield '# accuracy.level = "1 dB"  # without it, a cautious figure is assumed'
        yield "\n# What the trials have shown."
        yield from _assignments({k: v for k, v in self.found.items() if k not in self.fill_in})
        yield "\n[commands]"
        generic = self._generic.keys()["commands"]
        for name in self.missing:
            yield "# FILL IN from the programming manual, as no known form worked:"
            yield f"# {name} = {_toml(generic[name])}"
        yield from _assignments(self.commands)


def _assignments(keys: dict[str, Any]) -> Iterator[str]:
    for key, value in keys.items():
        line = f"{key} = {_toml(value)}"
        if isinstance(value, list) and len(line) > _COLUMNS:
            line = "\n".join([f"{key} = [", *(f"    {_toml(each)}," for each in value), "]"])
        yield line


def _toml(value: Any) -> str:
    """Write a value as TOML. JSON's strings, numbers and lists are also valid TOML."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignments(value))} }}"
    return json.dumps(value)
