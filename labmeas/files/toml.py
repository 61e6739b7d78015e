"""TOML files checked against pydantic models, with errors that name the file, key and remedy."""

import tomllib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from labmeas.errors import InputError, suggest
from labmeas.files.text import read_text
from labmeas.units import parse

Hz = Annotated[float, BeforeValidator(partial(parse, unit="Hz"))]
PositiveHz = Annotated[Hz, Field(gt=0)]
Db = Annotated[float, BeforeValidator(partial(parse, unit="dB"))]
Dbm = Annotated[float, BeforeValidator(partial(parse, unit="dBm"))]
Seconds = Annotated[float, BeforeValidator(partial(parse, unit="s")), Field(ge=0)]


class Table(BaseModel):
    """A TOML table. A field named with its unit takes its file key from `alias`."""

    model_config = ConfigDict(frozen=True, populate_by_name=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        valid = {field.alias or name for name, field in cls.model_fields.items()}
        for key in data:
            if key.lower() not in valid and key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(key, valid)}")
        return {key.lower(): value for key, value in data.items()}


T = TypeVar("T", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path}: {error}. Put values with units in quotes: "1 GHz".') from None


def validate(model: type[T], data: Mapping[str, Any], source: Path | str) -> T:
    """`data` as a `model`; `source` names the file or function in the error."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = []
        for item in error.errors():
            key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in item["loc"])
            text = item["msg"].removeprefix("Value error, ")
            if item["type"] == "missing":
                text = "this key is required. Add it."
            problems.append(f"{source}: {key}: {text}" if key else f"{source}: {text}")
        raise InputError("\n".join(problems[:5])) from None
