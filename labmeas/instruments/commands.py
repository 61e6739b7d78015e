"""The text of a profile's commands: settings, queries, and what relates one to the other."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from labmeas.files.toml import Table

CHANNEL = "{channel}"  # in a command, the number of the channel
# More than all of a bench's queries. Settings hold values, so a long run sends ever new ones.
_REMEMBERED_COMMANDS = 512
_FIELD = re.compile(r"(.*\?.*?) *-> *([\w:{}]+)")


def count_queries(message: str) -> int:
    return message.count("?")


@lru_cache(_REMEMBERED_COMMANDS)
def split_field(query: str) -> tuple[str, str]:
    """What is sent of a query, and the name that comes before the wanted value in its reply.

    >>> split_field("C1:BSWV? -> FRQ"), split_field(":FREQ?")
    (('C1:BSWV?', 'FRQ'), (':FREQ?', ''))
    """
    found = _FIELD.fullmatch(query)
    return (found[1], found[2]) if found else (query, "")


@lru_cache(_REMEMBERED_COMMANDS)
def header(command: str) -> str:
    """Return the part that a setting and its query have in common.

    >>> header(":POW:OFFS 0"), header("pow:offs?")
    ('POW:OFFS', 'POW:OFFS')
    >>> header("C1:BSWV OFST,0"), header("C1:BSWV? -> OFST"), header("C1:CMBN? -> C1:CMBN")
    ('C1:BSWV OFST', 'C1:BSWV OFST', 'C1:CMBN')
    """
    sent, field = split_field(command.upper())
    first, _, arguments = sent.partition(" ")
    first, name = first.strip(":?"), field or arguments.rpartition(",")[0]
    return f"{first} {name}" if name and name != first else first


def value_of(command: str) -> str:
    """Return the value that a command sets.

    >>> value_of(":POW:ALC ON"), value_of("C1:OUTP LOAD,50")
    ('ON', '50')
    """
    return re.split("[ ,]", command)[-1]


def without(commands: Iterable[str], others: Iterable[str]) -> tuple[str, ...]:
    """Return the commands that share no header with `others`."""
    headers = set(map(header, others))
    return tuple(command for command in commands if header(command) not in headers)


def _one_line(text: str) -> str:
    if not (text.strip() and text.isascii() and text.isprintable()):
        raise ValueError(f"{text!r} is not a command. Write one line of plain ASCII.")
    return text.strip()


def _asks(text: str) -> str:
    if count_queries(text) != 1:
        raise ValueError(f"'{text}' must be one query. Write it like ':SYST:ERR?'.")
    if "->" in text and not split_field(text)[1]:
        raise ValueError(f"'{text}' needs one name after ->. Write it like 'C1:BSWV? -> FRQ'.")
    return text


def listed(value: Any) -> Any:
    """Turn a single command into a list, so that users can leave out the brackets."""
    return ([value] if value else []) if isinstance(value, str) else value


# An empty string takes away a command that the extended profile has.
_none_if_empty = BeforeValidator(lambda value: value or None)

Command = Annotated[str, AfterValidator(_one_line)]
Commands = Annotated[tuple[Command, ...], BeforeValidator(listed)]
OptionalCommand = Annotated[Command | None, _none_if_empty]
Query = Annotated[Command, AfterValidator(_asks)]
Queries = Annotated[tuple[Query, ...], BeforeValidator(listed)]
OptionalQuery = Annotated[Query | None, _none_if_empty]


class Setting(Table):
    """Written as ":FREQ {}", whose query is ":FREQ?", or as { set = "FR {}", get = "FR?" }."""

    set: Command
    get: Query

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: Any) -> Any:
        if isinstance(data, str):
            return {"set": data, "get": query_of(data)}
        return data

    @model_validator(mode="after")
    def _has_place(self) -> Self:
        if self.set.count("{}") != 1 or count_queries(self.set):
            raise ValueError(f"'{self.set}' needs one {{}} for the value. Write ':FREQ {{}}'.")
        return self

    def to(self, value: float | str) -> str:
        text = value if isinstance(value, str) else f"{value:.6f}".rstrip("0").rstrip(".")
        return self.set.replace("{}", text)


OptionalSetting = Annotated[Setting | None, _none_if_empty]


def query_of(command: str) -> str:
    """Return the usual query for a command.

    >>> query_of(":POW:ALC OFF")
    ':POW:ALC?'
    """
    return f"{command.strip().partition(' ')[0]}?"
