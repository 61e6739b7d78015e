"""The `[conditions]` and `[monitors]` of a procedure file."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from labmeas.bench.equipment import Command, Commands, Query
from labmeas.errors import InputError, suggest
from labmeas.files.toml import Seconds, Table, validate
from labmeas.runs.sweep import is_plain_number, read_sweep

Scalar = str | float | int | bool

_VALUE = "{}"  # where the value goes in a command
_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_]*")  # SCPI's character data, which cannot end a command
_LONGEST_WAIT_S = 86_400.0  # a longer one is a slip of the unit
_MAX_WAIT_S = 3600.0  # a chamber at 3 K a minute crosses 180 K in this time


def _expanded(written: object) -> list[Scalar]:
    """One value, a list or a range, as a list."""
    sweep = read_sweep(written, None, "as written")
    values = [sweep[position] for position in range(len(sweep))]
    for value in values:
        if not (isinstance(value, str | bool) or is_plain_number(value)):
            raise ValueError(f"{value!r:.60} cannot be a condition's value. Use numbers or names.")
    return values


class Condition(Table):
    """An axis that equipment sets, or else the operator."""

    values: Annotated[tuple[Any, ...], BeforeValidator(_expanded)]
    equipment: str | None = None
    commands: Commands = Field((), alias="set")
    choices: dict[str, Command] = Field(default_factory=dict)  # what is sent for each named value
    settle_s: Seconds = Field(0.0, alias="settle", le=_LONGEST_WAIT_S)
    # To wait until the value is reached, before `settle` begins.
    query: Query | None = None
    within: float | None = Field(None, gt=0, allow_inf_nan=False)
    max_wait_s: Seconds = Field(_MAX_WAIT_S, alias="max_wait", le=_LONGEST_WAIT_S)

    @model_validator(mode="after")
    def _can_be_set(self) -> Self:
        if self.equipment is None:
            if self.commands or self.choices or self.query:
                raise ValueError(
                    "'set', 'choices' and 'query' need 'equipment'. Name an [equipment] table of "
                    "the bench file. Or remove these keys, and the run asks the operator."
                )
            return self
        if not any(_VALUE in command for command in self.commands):
            raise ValueError("'set' needs a command with {} for the value, like \"VOLT {}\".")
        if any(set(command.replace(_VALUE, "")) & set("{}") for command in self.commands):
            raise ValueError("set: write {} for the value, with nothing between the braces.")
        for value in self.values:
            self._as_sent(value)
        return self

    @model_validator(mode="after")
    def _can_be_read_back(self) -> Self:
        if (self.query is None) != (self.within is None):
            raise ValueError("'query' and 'within' go together. Give both, or neither.")
        if self.query and not all(map(is_plain_number, self.values)):
            raise ValueError(
                "'query' can only wait for a number, and some 'values' are not numbers. "
                "Remove 'query' and 'within', and wait a fixed time with 'settle'."
            )
        return self

    def commands_for(self, value: Scalar) -> list[str]:
        return [command.replace(_VALUE, self._as_sent(value)) for command in self.commands]

    def _as_sent(self, value: Scalar) -> str:
        """The text to send: a number, a plain word or a declared choice, and never a command."""
        if self.choices:
            if str(value) not in self.choices:
                hint = suggest(str(value), self.choices)
                raise ValueError(f"values: {value!r:.60} is not among the 'choices'. {hint}")
            return self.choices[str(value)]
        if not isinstance(value, str):
            return f"{value:.12g}"
        if not _WORD.fullmatch(value):
            raise ValueError(
                f"values: {value!r:.60} cannot be sent to an instrument. Write a number without "
                "quotes or unit, or one plain word. To send other text, list it under 'choices'."
            )
        return value


class Monitor(Table):
    """A number that is read at each point."""

    equipment: str
    query: Query


T = TypeVar("T", Condition, Monitor)


def read_tables(kind: type[T], section: Mapping[str, Any], key: str, source: str) -> dict[str, T]:
    """By name, the tables under `key`, which is "conditions" or "monitors"."""
    tables = {}
    for name, table in section.items():
        if not isinstance(table, Mapping):
            raise InputError(
                f"{source}: {key}.{name} must be a table. Write [{key}.NAME] on a line, with its "
                "keys below it."
            )
        tables[name] = validate(kind, table, f"{source}: {key}.{name}")
    return tables
