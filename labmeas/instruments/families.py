"""Profile files: finding them, `extends`, and the profile of one model with its options."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from labmeas import bundled
from labmeas.errors import InputError
from labmeas.files.toml import Table, read_toml, validate
from labmeas.instruments.commands import CHANNEL, Commands, without
from labmeas.instruments.framing import Framing
from labmeas.instruments.profile import AnalyzerProfile, GeneratorProfile

_LAYER_KEYS: tuple[str, ...] = ("extends", "match", "stand_ins", "models", "options")


class Layer(Table):
    """One profile file. Its other keys are checked once the layers are merged."""

    name: str
    extends: str = ""
    match: re.Pattern[str] | None = None  # on "maker,model"; it is not inherited
    stand_ins: tuple[str, ...] = ()  # the bundled profiles that may be named for it instead
    models: dict[re.Pattern[str], dict[str, Any]] = {}  # noqa: RUF012 (pydantic copies it)
    options: dict[str, dict[str, Any]] = {}  # noqa: RUF012
    values: dict[str, Any]


@dataclass(frozen=True)
class Family:
    """A profile file and the files that it extends, base first."""

    layers: tuple[Layer, ...]

    @property
    def name(self) -> str:
        return self.layers[-1].name

    @property
    def kind(self) -> Literal["generator", "analyzer"] | None:
        kinds = [layer.values["kind"] for layer in self.layers if "kind" in layer.values]
        return kinds[-1] if kinds and kinds[-1] in ("generator", "analyzer") else None

    def matches(self, identity: str) -> bool:
        match = self.layers[-1].match
        return bool(match and re.search(match.pattern, ",".join(_fields(identity)[:2]), re.I))

    def overridden(self, values: Mapping[str, Any]) -> "Family":
        """Return this family with the bench file's own figures on top."""
        top = self.layers[-1]
        return Family((*self.layers, Layer(name=top.name, match=top.match, values=dict(values))))

    def knows_any(self, options: Collection[str]) -> bool:
        return any(name.upper() in options for layer in self.layers for name in layer.options)

    def states_accuracy(self, key: str) -> bool:
        """Whether a user's own profile file gives this key of `[accuracy]`."""
        own = (layer for layer in self.layers if layer.name not in bundled.names("instruments"))
        tables = (table for layer in own for table in (layer.values, *layer.models.values()))
        return any(key in lower_keys(lower_keys(table).get("accuracy", {})) for table in tables)

    def profile(
        self, identity: str = "", options: Collection[str] = ()
    ) -> GeneratorProfile | AnalyzerProfile:
        """The profile of this model with these options, for the channel that it names."""
        data = self.keys(identity, options)
        data = {**on_channel(data, data.get("channel")), "name": self.name}
        if self.kind == "generator":
            return validate(GeneratorProfile, data, self.name)
        if self.kind == "analyzer":
            return validate(AnalyzerProfile, data, self.name)
        raise InputError(
            f'{self.name}: kind: this key is missing or wrong. Write kind = "generator" or kind = '
            '"analyzer", or extend another profile.'
        )

    @property
    def framing(self) -> Framing:
        return self.profile().link

    def keys(self, identity: str = "", options: Collection[str] = ()) -> dict[str, Any]:
        """Merge the layers. Each gives its own keys, then this model's, then its options'."""
        model = "".join(_fields(identity)[1:2])
        data: dict[str, Any] = {}
        for layer in self.layers:
            for values in (
                layer.values,
                *(v for p, v in layer.models.items() if model and re.match(p.pattern, model, re.I)),
                *(v for option, v in layer.options.items() if option.upper() in options),
            ):
                data = _with_lists_edited(_merge(data, values), layer.name)
        return data


def read_family(name: str | Path, base: Path = Path()) -> Family:
    """Read a bundled profile, or a user's file relative to `base`, and check every variant."""
    family = Family(_read_layers(bundled.find(name, "instruments", base)))
    family.profile()
    top = family.layers[-1]
    for variant in (*top.models.values(), *top.options.values()):
        family.overridden(variant).profile()
    return family


@cache
def bundled_families() -> tuple[Family, ...]:
    folder = bundled.folder("instruments")
    return tuple(Family(_read_layers(folder / f"{n}.toml")) for n in bundled.names("instruments"))


def recognise(identity: str) -> Family | None:
    """The bundled family of the instrument that gave this reply to *IDN?."""
    return next((family for family in bundled_families() if family.matches(identity)), None)


def _read_layers(path: Path, extended_by: tuple[Path, ...] = ()) -> tuple[Layer, ...]:
    if path.resolve() in extended_by:
        raise InputError(
            f"{path}: extends: the profiles extend each other in a circle. Remove one 'extends'."
        )
    values = lower_keys(read_toml(path))
    own = {key: values.pop(key) for key in _LAYER_KEYS if key in values}
    is_bundled = path.parent == bundled.folder("instruments")
    name = path.stem if is_bundled else str(path)
    layer = validate(Layer, {**own, "name": name, "values": values}, path)
    if not layer.extends:
        return (layer,)
    try:
        parent = bundled.find(layer.extends, "instruments", path.parent)
    except InputError as error:
        raise InputError(f"{path}: extends: {error}") from None
    return (*_read_layers(parent, (*extended_by, path.resolve())), layer)


def lower_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in values.items()}


def _merge(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in lower_keys(top).items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merge(merged[key], value) if both_tables else value
    return merged


class _Lists(Table):
    """The lists under `[commands]` that a profile can take from, and add to."""

    reset: Commands = ()
    optional: Commands = ()
    setup: Commands = ()
    watched: Commands = ()
    resent: Commands = ()


class _ListEdits(Table):
    """The keys under `[commands]` that change inherited lists."""

    without: Commands = ()  # headers, taken out of every list
    also: _Lists = Field(default_factory=_Lists)


def _with_lists_edited(data: dict[str, Any], source: str) -> dict[str, Any]:
    """Carry out `commands.without`, and then `commands.also`."""
    if not isinstance(data.get("commands"), Mapping):
        return data
    commands = lower_keys(data["commands"])
    given: dict[str, Any] = {
        key: commands.pop(key) for key in ("without", "also") if key in commands
    }
    if not given:
        return data
    place = f"{source}: commands"
    edits = validate(_ListEdits, given, place)
    lists = validate(_Lists, {key: commands.get(key, ()) for key in _Lists.model_fields}, place)
    if unknown := without(edits.without, (each for _, listed in lists for each in listed)):
        raise InputError(
            f"{source}: commands.without: no inherited command has the header {unknown[0]}. "
            "Spell it as the extended profile does."
        )
    for key, inherited in lists:
        commands[key] = [*without(inherited, edits.without), *getattr(edits.also, key)]
    return {**data, "commands": commands}


def on_channel(value: Any, channel: object) -> Any:
    """Put the channel's number into each command. For None, leave the number out.

    >>> on_channel({"output": ":OUTP{channel} {}"}, 2)
    {'output': ':OUTP2 {}'}
    """
    if isinstance(value, Mapping):
        return {key: on_channel(each, channel) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [on_channel(each, channel) for each in value]
    return value.replace(CHANNEL, str(channel or "")) if isinstance(value, str) else value


def _fields(identity: str) -> list[str]:
    return [field.strip() for field in identity.split(",")]
