"""How a bench file differs from an earlier version of itself, by meaning and not by layout."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from labmeas.bench.file import BenchFile, Port
from labmeas.bench.paths import Path
from labmeas.core.curve import Curve
from labmeas.files.differences import differences
from labmeas.instruments.families import Family, bundled_families, recognise
from labmeas.instruments.profile import AnalyzerProfile

# These say how the instruments are reached, and bear on no level. `simulation` stands for the
# hardware, whose changes show as they do on a real bench: in *IDN?, and in the readings.
_HOW_REACHED = {
    *("source", "calibration_path", "visa", "timeout_s", "simulation"),
    *("resource", "baud_rate", "adapter"),
}
_COMPARED_APART = {"loss", "profile", "calibration", "max_input_dbm"}
_FORECAST_ONLY = {"combiner"}
_NOT_PLAIN = _HOW_REACHED | _COMPARED_APART | _FORECAST_ONLY


def bench_differences(old: BenchFile, new: BenchFile, identities: Mapping[str, str]) -> list[str]:
    """Every difference that can move a result. Power limits are left to `analyzer_limit_dbm`.

    `identities` are the instruments' replies to *IDN?, which choose the profiles.
    """
    found = list(differences(_plain_keys(old), _plain_keys(new)))
    for role in filter(old.ports.__contains__, new.ports):
        was, now = old.ports[role], new.ports[role]
        if _figures(was.loss) != _figures(now.loss):
            before, after = Path(was.loss), Path(now.loss)
            figures = f" (it was {before} and is {after})" * (str(before) != str(after))
            found.append(f"the path loss of {role} has changed{figures}")
        found += _profile_differences(role, was, now, identities[role])
    if old.calibration != new.calibration:
        found.append("the calibration has changed")
    return found


def analyzer_limit_dbm(file: BenchFile, identities: Mapping[str, str]) -> float:
    """Return the analyzer's power limit: the file's `max_input`, or else its profile's."""
    if file.analyzer is None:
        return float("inf")
    if file.analyzer.max_input_dbm is not None:
        return file.analyzer.max_input_dbm
    identity = identities["analyzer"]
    family = file.analyzer.profile or recognise(identity)
    profile = family.profile(identity) if family else None
    return profile.max_input_dbm if isinstance(profile, AnalyzerProfile) else float("inf")


def with_analyzer_limit(file: BenchFile, limit_dbm: float) -> BenchFile:
    analyzer = file.analyzer and file.analyzer.model_copy(update={"max_input_dbm": limit_dbm})
    return file.model_copy(update={"analyzer": analyzer})


def _plain_keys(file: BenchFile) -> dict[str, Any]:
    """The keys that hold plain values, named as in the file."""
    ports = {
        role: port.model_dump(by_alias=True, exclude=_NOT_PLAIN)
        for role, port in file.ports.items()
    }
    ports["equipment"] = {
        name: port.model_dump(exclude=_HOW_REACHED) for name, port in file.equipment.items()
    }
    return file.model_dump(by_alias=True, exclude=_NOT_PLAIN | ports.keys()) | ports


def _figures(loss: Curve | None) -> Curve | None:
    return loss and replace(loss, source="")  # its file may have moved


def _profile_differences(role: str, old: Port, new: Port, identity: str) -> Iterator[str]:
    was, now = (_profile_keys(port.profile or recognise(identity), identity) for port in (old, new))
    return differences(was, now, f"{role}.profile.")


def _profile_keys(family: Family | None, identity: str) -> dict[str, Any]:
    """What a profile says of this model, with every option fitted.

    Bundled layers are taken as they ship today: an upgrade of labmeas is no edit by the user.
    """
    if family is None:
        return {}
    shipped = {each.name: each.layers[-1] for each in bundled_families()}
    layers = tuple(shipped.get(layer.name, layer) for layer in family.layers)
    options = [option.upper() for layer in layers for option in layer.options]
    profile = Family(layers).profile(identity, options)
    return profile.model_dump(by_alias=True, exclude={"name", "max_input_dbm"})
