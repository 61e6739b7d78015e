"""An instrument family's command set, read from its pyvisa-sim file in `sim_configs/`.

The stock backend skips keys that it does not know. Ours reads them: `scpi` (every spelling of a
header), steps, choices, and the `coupled` block. docs/simulation.md lists them.
"""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import yaml

from labmeas import bundled
from labmeas.errors import InputError, suggest

Yaml = dict[str, Any]
ANY = ("...",)


def _forms(mnemonic: str) -> set[str]:
    """Short and long form of `FREQuency`; a `#` stands for the optional suffix 1."""
    word = mnemonic.removesuffix("#")
    forms = {short_form(word), word.upper()}
    return forms | {form + "1" for form in forms} if mnemonic.endswith("#") else forms


def short_form(mnemonic: str) -> str:
    return re.sub("[a-z]", "", mnemonic)


def spellings(pattern: str) -> Iterator[str]:
    """Every way to write a header, in capitals and without the leading colon.

    >>> sorted(spellings("[:SOURce]:POW?"))
    ['POW?', 'SOUR:POW?', 'SOURCE:POW?']
    """
    nodes = [
        {form for word in words.split("|") for form in _forms(word)} | ({""} if optional else set())
        for optional, words in re.findall(r"(\[?):?([*\w|#]+)", pattern)
    ]
    for chosen in itertools.product(*nodes):
        yield ":".join(filter(None, chosen)) + "?" * pattern.endswith("?")


@dataclass(frozen=True)
class Setting:
    """A YAML property."""

    name: str
    default: float | str
    left: float | str  # by the last user
    reply: str | None  # the format; None if it cannot be queried
    writable: bool
    unit: str
    bare: float  # what a number without a unit is multiplied by
    low: float
    high: float
    steps: tuple[float, ...]  # the values it can take, or else
    step: float  # their spacing
    snap: str  # nearest, up or down
    choices: Mapping[str, str]  # every spelling, to the one that is kept
    meanings: Mapping[str, str]  # what the simulator does for each
    replies: Mapping[str, str]  # where the reply is not the short form
    traits: frozenset[str]  # kept (through a reset), limits (answers MIN and MAX), missing, ...


@dataclass(frozen=True)
class Action:
    """A YAML dialogue: it `does` something, or gives a fixed reply, or is only accepted."""

    does: str
    reply: str | None
    takes: tuple[str, ...]  # its arguments; or ANY, which are then handed to the method


@dataclass(frozen=True)
class Family:
    name: str
    kind: str  # generator or analyzer
    settings: Mapping[str, Setting]
    headers: Mapping[str, Setting | Action]
    figures: Mapping[str, str]
    quirks: frozenset[str]
    errors: Mapping[str, str]
    channels: int


_SWITCH = {"0": "0", "1": "1", "OFF": "0", "ON": "1"}


def _steps(entry: Yaml, low: float, high: float) -> tuple[float, ...]:
    last = [float(value) for value in entry.get("then", ())]
    decades = (float(f"{m}e{power}") for power in range(9) for m in entry.get("decade", ()))
    top = 0.9 * last[0] if last else high
    return tuple(v for v in [*(v for v in decades if v <= top), *last] if low <= v <= high)


def _setting(name: str, entry: Yaml) -> Setting:
    specs = entry.get("specs", {})
    numeric = specs.get("type") in ("float", "int")
    low, high = float(specs.get("min", "-inf")), float(specs.get("max", "inf"))
    meanings = entry.get("choices", {})
    choices = {form: short_form(word) for word in meanings for form in _forms(word)}
    convert: Callable[[Any], float | str] = float if numeric else str
    return Setting(
        name=name,
        default=convert(entry["default"]),
        left=convert(entry.get("left", entry["default"])),
        reply=entry["getter"]["r"] if "getter" in entry else None,
        writable="setter" in entry,
        unit=entry.get("unit", ""),
        bare=float(entry.get("bare", 1)),
        low=low,
        high=high,
        steps=_steps(entry, low, high),
        step=float(entry.get("step", 0)),
        snap=entry.get("snap", "nearest"),
        choices={} if numeric else choices or _SWITCH,
        meanings={short_form(word): meaning for word, meaning in meanings.items()},
        replies=entry.get("replies", {}),
        traits=frozenset(entry.get("traits", ())),
    )


def _merged(base: Yaml, change: Yaml) -> Yaml:
    return base | {
        key: _merged(base.get(key, {}), value) if isinstance(value, dict) else value
        for key, value in change.items()
    }


def family_names() -> list[str]:
    return sorted(path.stem for path in bundled.folder("sim_configs").glob("*.yaml"))


@lru_cache(maxsize=32)
def _device(name: str) -> Yaml:
    if name not in family_names():
        raise InputError(f"there is no simulated family '{name}'. {suggest(name, family_names())}")
    text = (bundled.folder("sim_configs") / f"{name}.yaml").read_text(encoding="utf-8")
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # as pyvisa-sim: all values are text
    device: Yaml = yaml.load(text, loader)["devices"][name]
    return device


def variant_names(name: str) -> list[str]:
    return list(_device(name)["coupled"]["variants"])


@lru_cache(maxsize=64)
def load_family(name: str, variants: tuple[str, ...] = ()) -> Family:
    """The family, changed by each of the named variants in turn."""
    device = _device(name)
    coupled = device["coupled"]
    properties, figures, quirks = device["properties"], coupled["figures"], set(coupled["quirks"])
    dialogues = {entry["q"]: entry for entry in device["dialogues"]}
    channels = int(coupled.get("channels", 1))
    known = {variant.lower(): change for variant, change in coupled["variants"].items()}
    for variant in variants:
        if variant.lower() not in known:
            listed = ", ".join(variant_names(name))
            raise InputError(f"{name} has no variant '{variant}'. Use one of: {listed}.")
        change = known[variant.lower()]
        properties = _merged(properties, change.get("properties", {}))
        dialogues = _merged(dialogues, {q: {"r": r} for q, r in change.get("replies", {}).items()})
        dialogues = {q: d for q, d in dialogues.items() if q not in change.get("without", ())}
        figures = figures | change.get("figures", {})
        quirks |= set(change.get("quirks", ()))
        channels = int(change.get("channels", channels))

    settings = {key: _setting(key, entry) for key, entry in properties.items()}
    headers: dict[str, Setting | Action] = {}
    for key, entry in properties.items():
        for header in spellings(entry["scpi"]) if "scpi" in entry else ():
            headers[header] = headers[header + "?"] = settings[key]
    for query, entry in dialogues.items():
        action = Action(entry.get("does", ""), entry.get("r"), tuple(entry.get("takes", ())))
        headers.update(dict.fromkeys(spellings(entry.get("scpi", query)), action))
    errors: dict[str, str] = {}
    for queue in device["error"].get("error_queue", ()):
        headers.update(dict.fromkeys(spellings(queue["scpi"]), Action("error", None, ())))
        errors = queue | {"none": queue["default"], "undefined": queue["command_error"]}
    for register in device["error"].get("status_register", ()):
        headers[register["q"]] = Action("event_status", None, ())
    kind = coupled["kind"]
    return Family(name, kind, settings, headers, figures, frozenset(quirks), errors, channels)
