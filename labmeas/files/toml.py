"""TOML files checked against pydantic models, with errors that name the file, key and remedy."""

import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic.fields import FieldInfo

from labmeas.errors import InputError, suggest
from labmeas.files import sizes
from labmeas.files.text import read_text
from labmeas.units import parse, plain_signs

Hz = Annotated[float, BeforeValidator(partial(parse, unit="Hz"))]
PositiveHz = Annotated[Hz, Field(gt=0)]
Db = Annotated[float, BeforeValidator(partial(parse, unit="dB"))]
Dbm = Annotated[float, BeforeValidator(partial(parse, unit="dBm"))]
Seconds = Annotated[float, BeforeValidator(partial(parse, unit="s")), Field(ge=0)]


TOP_OF_FILE = "to the top of the file, above the first [table]"


class _UnknownKey(ValueError):
    def __init__(self, key: str, valid: Iterable[str]) -> None:
        super().__init__(f"unknown key '{key}'. {suggest(key, valid)}")
        self.key = key


class Table(BaseModel):
    """A TOML table. A field named with its unit takes its file key from `alias`.

    A field with `repr=False` is filled in by the reader, and is never offered to users.
    """

    model_config = ConfigDict(frozen=True, populate_by_name=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        fields = fields_by_key(cls)
        table = {}
        for key, value in data.items():
            name = str(key).lower()
            field = fields.get(name) or cls.model_fields.get(name)
            if field is None:
                raise _UnknownKey(str(key), (each for each, known in fields.items() if known.repr))
            if name in table:
                raise ValueError(f"the key '{name}' is given twice. Remove one.")
            table[name] = _choice(value, field.annotation) if isinstance(value, str) else value
        return table


def fields_by_key(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """A table's fields, under the keys that a file gives them."""
    return {field.alias or name: field for name, field in model.model_fields.items()}


def _choice(text: str, annotation: Any) -> str:
    """The Literal that `text` spells in any letter case, or else `text`."""
    for option in get_args(annotation):
        spelt = option if isinstance(option, str) else _choice(text, option)
        if spelt != text and _plain(spelt) == _plain(text):
            return spelt
    return text


def _plain(word: str) -> str:
    return re.sub(r"[ _]", "-", plain_signs(word).strip().lower())


_MOST_PROBLEMS = 5  # that one error lists

T = TypeVar("T", bound=BaseModel)

# A string that is never closed is a token too. Otherwise each quote in it would start a new search.
_TOKEN = re.compile(
    r"""
    \"{3}.*?\"{3} | '{3}.*?'{3} | '[^'\n]*' | \#[^\n]*
    | "(?P<path>[a-z]:\\[^"\n]*
        | [^"\n\\]*+\\[^"\n]*\.(?:s\dp|ts|[ct]sv|txt|dat|xlsx|toml|json|ya?ml|dll))"
    | "(?:\\.|[^"\\\n]++)*+"?
    | [\u201c\u201d\u201e](?P<curly>[^"\n\u201c\u201d\u201e]*)["\u201c\u201d]
    | (?P<bare>[^\x00-\x7f][^\x00-\x7f\u201c\u201d\u201e]*|\b(?:true|false)\b)
    """,
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_TABLE_HEADER = re.compile(r"^[ \t]*\[[^,\n]*$", re.MULTILINE)
_DEEP_KEY = re.compile(rf"(?:\.[^.,=\n]*+){{{sizes.MAX_DEPTH}}}")


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, with the top-level keys in lower case."""
    text = read_text(path)
    _check_size(text, path)
    try:
        data = tomllib.loads(_TOKEN.sub(_repair, text))
    except RecursionError:
        raise sizes.too_deep(path) from None
    except ValueError as error:
        raise InputError(_syntax_message(path, text, str(error))) from None
    sizes.check_depth(data, path)
    table: dict[str, Any] = {}
    for key, value in data.items():
        if key.lower() in table:
            raise InputError(f"{path}: the key '{key.lower()}' is given twice. Remove one.")
        table[key.lower()] = value
    return table


def _check_size(text: str, path: Path) -> None:
    """Refuse beforehand what the parser would spend minutes or gigabytes on."""
    remedy = "Check that it is the right file, and write long sweeps as ranges."
    sizes.check_count(text.count("\n"), sizes.MAX_LINES, "lines", path, remedy)
    sizes.check_count(text.count(","), sizes.MAX_VALUES, "values", path, remedy)
    longest = max(map(len, text.replace(",", "\n").split("\n")))
    sizes.check_count(longest, sizes.MAX_VALUE_LENGTH, "characters in a value", path, remedy)
    syntax = _TOKEN.sub("", text)  # without strings and comments
    keys = syntax.count("=") + len(_TABLE_HEADER.findall(syntax))
    sizes.check_count(keys, sizes.MAX_KEYS, "keys", path, remedy)
    if _DEEP_KEY.search(syntax):
        raise sizes.too_deep(path)


def _repair(token: re.Match[str]) -> str:
    """Undo what word processors and Windows habits do to TOML."""
    if token["path"]:
        # TOML would read "C:\new\table.csv" as holding a line feed and a tab.
        slashes = re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", token["path"])
        share = token["path"].startswith("\\\\") and not slashes.startswith("//")
        return f'"{"/" * share}{slashes}"'
    if token["curly"] is not None:
        return _TOKEN.sub(_repair, f'"{token["curly"]}"')
    return plain_signs(token["bare"]).lower() if token["bare"] else token[0]


def _syntax_message(path: Path, text: str, problem: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at (?:line (\d+),.*|end of document)\)", problem)
    if not place:
        return f"{path}: not valid TOML ({problem[:80]}). Check its numbers and brackets."
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1].strip()[:80]
    value = line.partition("=")[2].partition("#")[0].strip()
    if re.search(r"overwrite|twice|redefine", problem):
        remedy = "Give each key and [table] only once."
    elif re.fullmatch(r"[+-]?\d+,\d+", value):
        remedy = "Write a decimal point, and no thousands separator."
    elif "\\" in value:
        remedy = "Put text with backslashes in 'single quotes'."
    elif value and not set(value) & set("\"'[{"):
        remedy = f'Put text, and values with units, in quotes: "{value}".'
    else:
        remedy = 'Write each line as key = "value", and close every quote and bracket.'
    return f"{path}, line {number}: {line}\n{problem[: place.start()]}. {remedy}"


def validate(
    model: type[T], data: Mapping[str, Any], source: Path | str, *, whole_file: bool = False
) -> T:
    """Check `data` against `model`. An InputError names `source`, and each wrong key.

    In a `whole_file`, a line that is added at the end lands in the last table. That is pointed out.
    """
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = []
        items = error.errors(include_url=False)
        # A list whose only entry is wrong also counts as too short, which would mislead.
        parents = {item["loc"][:n] for item in items for n in range(len(item["loc"]))}
        items = [x for x in items if x["type"] != "too_short" or x["loc"] not in parents]
        for item in items[:_MOST_PROBLEMS]:
            key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in item["loc"])
            text = item["msg"].removeprefix("Value error, ")
            cause = item.get("ctx", {}).get("error")
            if whole_file and isinstance(cause, _UnknownKey) and _is_top_key(model, cause.key):
                text = f"the key '{cause.key}' does not belong here. Move it {TOP_OF_FILE}."
            elif item["type"] == "missing":
                text = f"this key is required. Add it{_meaning(model, item['loc'])}."
            elif item["type"] in ("model_type", "dict_type"):
                text = f"this must be a table. Write [{key}] on a line, with its keys below it."
            elif text.startswith("Input should"):
                text = f"{text.removeprefix('Input ')}, not {item['input']!r:.60}."
            problems.append(f"{source}: {key}: {text}" if key else f"{source}: {text}")
        raise InputError("\n".join(problems)) from None


def _is_top_key(model: type[BaseModel], key: str) -> bool:
    field = fields_by_key(model).get(key.lower())
    return field is not None and field.repr


def _meaning(model: Any, place: Sequence[int | str]) -> str:
    """The description of the field at this place, after a colon. Empty if it has none."""
    field = None
    for key in place:
        is_table = isinstance(model, type) and issubclass(model, BaseModel)
        if not is_table or (field := fields_by_key(model).get(str(key))) is None:
            return ""
        model = field.annotation
    return f": {field.description}" if field and field.description else ""
