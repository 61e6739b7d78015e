"""The bench file, with the loss tables, profiles and calibration that it names."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from labmeas import bundled
from labmeas.bench.calibration import Calibration, read_calibration
from labmeas.bench.combiner import Combiner
from labmeas.bench.receiver_file import ReceiverPort
from labmeas.core.curve import Curve
from labmeas.errors import InputError
from labmeas.files.loss import read_loss
from labmeas.files.toml import Db, Dbm, Seconds, Table, read_toml, validate
from labmeas.instruments.accuracy import ErrorDb, Swr
from labmeas.instruments.commands import Setting
from labmeas.instruments.equipment import Switching
from labmeas.instruments.families import Family, lower_keys, read_family
from labmeas.instruments.framing import Framing
from labmeas.instruments.profile import AnalyzerProfile, GeneratorProfile
from labmeas.instruments.prologix import ADAPTER_EXAMPLES, GPIB_RESOURCE, plain_resource

GENERATORS = ("generator1", "generator2")
ROLES = (*GENERATORS, "analyzer")  # of a bench with an analyzer and no LO
LO = "lo"  # a third generator, which a bench may have
_ALL_ROLES = (*ROLES, LO)
_LOSS_UNCERTAINTY_DB = 0.2
_LINK_KEYS = ("resource", "baud_rate", "adapter")
_EQUIPMENT_NAME = re.compile(r"[A-Za-z0-9_-]+")

_log = logging.getLogger(__name__)


def kind_of(role: str) -> str:
    return "analyzer" if role == "analyzer" else "generator"


class AccuracyOverrides(Table):
    level_db: ErrorDb | None = Field(default=None, alias="level")
    linearity_db: ErrorDb | None = Field(default=None, alias="linearity")
    swr: Swr | None = None


class Address(Table):
    """How an instrument is reached."""

    resource: str = Field(min_length=1)
    baud_rate: int | None = Field(default=None, gt=0)
    adapter: str | None = None  # a Prologix adapter, through which a GPIB resource is reached

    @model_validator(mode="after")
    def _check_adapter(self) -> Self:
        if self.adapter is None:
            return self
        if not self.adapter_resource:
            raise ValueError(
                f"adapter: '{self.adapter}' is not the name of a Prologix adapter. Write it like "
                f"{ADAPTER_EXAMPLES}."
            )
        if not GPIB_RESOURCE.fullmatch(self.resource):
            raise ValueError(
                f"resource: '{self.resource}' is not a GPIB address, which an instrument behind "
                "an adapter needs. Write it like 'GPIB0::19::INSTR'."
            )
        return self

    @property
    def adapter_resource(self) -> str | None:
        """The adapter's own socket or serial port."""
        return plain_resource(self.adapter) if self.adapter else None

    @property
    def channel(self) -> int | None:
        return None

    @property
    def framing(self) -> Framing:
        return Framing(baud_rate=self.baud_rate)


class EquipmentPort(Address, Switching):
    """Any other SCPI instrument, such as a supply."""


class Port(Address):
    """An instrument, and the path between it and the DUT."""

    resource: str = ""  # none, if an object of the user's drives it
    profile: Family | None = None  # None: chosen from *IDN?
    loss: Curve | None = None  # None: from the calibration, else 0 dB
    loss_uncertainty_db: Db = Field(_LOSS_UNCERTAINTY_DB, alias="loss_uncertainty", ge=0)
    accuracy: AccuracyOverrides = Field(default_factory=AccuracyOverrides)

    @property
    def framing(self) -> Framing:
        """That of a named profile, with the bench file's `baud_rate`."""
        framing = self.profile.framing if self.profile else Framing()
        return framing.model_copy(update={"baud_rate": self.baud_rate or framing.baud_rate})

    def named_output(self) -> Setting | None:
        """Return the RF on/off command of the profile that the bench file names, if any."""
        with suppress(InputError):
            keys = {"channels": self.channel, "channel": self.channel} if self.channel else {}
            profile = self.profile and self.profile.overridden(keys).profile()
            return profile.commands.output if isinstance(profile, GeneratorProfile) else None
        return None

    def profile_for_object(self, role: str) -> GeneratorProfile | AnalyzerProfile:
        """Return the figures for a user's object: the named profile, or else the generic one."""
        family = self.profile or read_family(f"generic-{kind_of(role)}")
        keys = {key: value for key, value in self.overrides().items() if key != "channel"}
        return family.overridden(keys).profile()

    def overrides(self) -> dict[str, Any]:
        """What the bench file changes in the profile, under the profile's keys."""
        return {"accuracy": self.accuracy.model_dump(by_alias=True, exclude_none=True)}

    def states(self, figure: str) -> bool:
        """Whether the user gave this figure: "loss_uncertainty", or a key of `accuracy`."""
        if figure == "loss_uncertainty":
            return self.loss_uncertainty_db != _LOSS_UNCERTAINTY_DB
        in_profile = bool(self.profile and self.profile.states_accuracy(figure))
        return in_profile or figure in self.overrides()["accuracy"]


class GeneratorPort(Port):
    alc: bool = True
    channel_number: int | None = Field(default=None, alias="channel", ge=1)

    @property
    def channel(self) -> int | None:
        """Of an instrument with several outputs."""
        return self.channel_number

    def overrides(self) -> dict[str, Any]:
        channel = {"channel": self.channel} if self.channel else {}
        return super().overrides() | channel | ({} if self.alc else {"alc": False})


class AnalyzerPort(Port):
    max_input_dbm: Dbm | None = Field(default=None, alias="max_input")
    coupling: Literal["AC", "DC"] = "AC"  # never a profile's choice: DC can destroy the mixer

    def overrides(self) -> dict[str, Any]:
        limit = {} if self.max_input_dbm is None else {"max_input": self.max_input_dbm}
        return {**super().overrides(), **limit, "coupling": self.coupling}


class Wiring(Table):
    """As much of a bench file as it takes to switch the generators and the equipment off."""

    source: Path = Field(repr=False)
    visa: str = ""
    timeout_s: Seconds = Field(5.0, alias="timeout", ge=0.001, le=3600)
    generator1: GeneratorPort = Field(default_factory=GeneratorPort.model_construct)
    generator2: GeneratorPort = Field(default_factory=GeneratorPort.model_construct)
    lo: GeneratorPort | None = None
    equipment: dict[str, EquipmentPort] = Field(default_factory=dict)
    simulation: dict[str, Any] | None = None

    @field_validator("equipment")
    @classmethod
    def _check_names(cls, equipment: dict[str, EquipmentPort]) -> dict[str, EquipmentPort]:
        for name in equipment:
            if name.lower() in (*_ALL_ROLES, "receiver") or not _EQUIPMENT_NAME.fullmatch(name):
                raise ValueError(
                    f"{name!r} cannot name equipment. Use letters, digits, - and _, as in "
                    "'supply', and do not use the name of an RF instrument's table."
                )
        return equipment

    @property
    def links(self) -> dict[str, Address]:
        """By role or name, every instrument."""
        return {**self.ports, **self.equipment}

    @property
    def real(self) -> bool:
        """Whether its resources lead out of this process."""
        return self.simulation is None and not self.visa.endswith("@sim")

    @property
    def ports(self) -> dict[str, Port]:
        ports = {"generator1": self.generator1, "generator2": self.generator2, LO: self.lo}
        return {role: port for role, port in ports.items() if port}


class BenchFile(Wiring):
    analyzer: AnalyzerPort | None = None  # a receiver may take its place
    combiner: Combiner = Field(default_factory=Combiner)
    receiver: ReceiverPort | None = None
    calibration: Calibration | None = None
    calibration_path: Path | None = Field(default=None, repr=False)

    @property
    def ports(self) -> dict[str, Port]:
        return super().ports | ({"analyzer": self.analyzer} if self.analyzer else {})

    def with_simulated_receiver(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """Return the `[simulation]` table, with receiver defaults that match `[receiver]`."""
        own = table.get("receiver", {})
        if self.receiver is None or not isinstance(own, Mapping):
            return dict(table)
        return {**table, "receiver": {**self.receiver.simulated(), **lower_keys(own)}}

    def snapshot(self) -> dict[str, Any]:
        """Plain data for JSON, which needs none of the files that the bench file names."""
        return self.model_dump(mode="json")

    @classmethod
    def from_snapshot(cls, data: Mapping[str, Any]) -> Self:
        return validate(cls, data, "the stored bench")


def read_bench_file(
    name: str | Path, *, calibrated: bool = True, earlier: BenchFile | None = None
) -> BenchFile:
    """A user's bench file, or a bundled one.

    Without `calibrated` the calibration file is not read, so it need not exist yet. `earlier` is an
    earlier reading of this file, which stands in for any file that both name and that is gone.
    """
    path, data = _read(name)
    if "dut" in data and not data.keys() & set(GENERATORS):
        raise InputError(
            f"{path}: this is a procedure file, not a bench file. Give the bench file in its place."
        )
    kept = _take_gone_files(data, path.parent, earlier) if earlier else {}
    for role in _ALL_ROLES:
        if isinstance(port := data.get(role), dict):
            if "loss" in port:
                with _blaming(path, f"{role}.loss"):
                    port["loss"] = read_loss(port["loss"], path.parent)
            _load_profile(port, role, path)
    if "calibration" in data:
        with _blaming(path, "calibration"):
            stored = path.parent.absolute() / _file_name(data.pop("calibration"))
            data["calibration_path"] = stored
            if calibrated and not stored.exists():
                raise InputError(
                    f"{stored} does not exist. Make it with `labmeas calibrate`, or remove the key."
                )
            data["calibration"] = made = read_calibration(stored) if calibrated else None
            if made and made.simulated and "simulation" not in data:
                raise InputError(
                    f"{stored} was made on a simulated bench, so its losses do not apply to real "
                    "instruments. Run `labmeas calibrate` on this bench."
                )
    for (role, key), content in kept.items():
        (data[role] if role else data)[key] = content
    return validate(BenchFile, data, path, whole_file=True)


def _take_gone_files(
    data: dict[str, Any], base: Path, earlier: BenchFile
) -> dict[tuple[str, str], object]:
    """Take out of `data` the names of the files that are gone, and give what `earlier` read there.

    The result goes by role and key; the role of a top-level key is empty.
    """

    def gone(table: dict[str, Any], key: str, source: object) -> bool:
        name = table.get(key)
        if isinstance(name, dict):  # a loss between two named ports
            name = lower_keys(name).get("file")
        if not source or not isinstance(name, str):
            return False
        path = base / name.strip().replace("\\", "/")
        return path.name == PureWindowsPath(str(source)).name and not path.exists()

    kept: dict[tuple[str, str], object] = {}
    if gone(data, "calibration", earlier.calibration_path):
        del data["calibration"]
        kept["", "calibration"] = earlier.calibration
        kept["", "calibration_path"] = earlier.calibration_path
    for role, port in earlier.ports.items():
        if isinstance(table := data.get(role), dict):
            # A bundled profile's name has no suffix, and is never a file beside the bench file.
            own_profile = port.profile and port.profile.name.endswith(".toml") and port.profile.name
            for key, source in (("loss", port.loss and port.loss.source), ("profile", own_profile)):
                if gone(table, key, source):
                    del table[key]
                    kept[role, key] = getattr(port, key)
    return kept


def read_wiring(name: str | Path) -> Wiring:
    """Read only the keys needed to switch off, so that no other error can keep RF on."""
    path, data = _read(name)
    for role in (*GENERATORS, LO):
        if isinstance(port := data.get(role), dict):
            data[role] = {key: port[key] for key in (*_LINK_KEYS, "channel") if key in port}
            with suppress(InputError):  # *IDN? may still find a bundled profile
                _load_profile(port, role, path)
                data[role]["profile"] = port.get("profile")
    keys = ("source", "visa", "timeout", "simulation", *GENERATORS, LO)
    wiring = validate(Wiring, {key: data[key] for key in keys if key in data}, path)
    return wiring.model_copy(update={"equipment": _equipment_to_switch_off(wiring, data)})


def _equipment_to_switch_off(wiring: Wiring, data: Mapping[str, Any]) -> dict[str, EquipmentPort]:
    """The equipment that has an `off`. A table with a fault is left out, with a warning."""
    tables = data.get("equipment")
    found: dict[str, EquipmentPort] = {}
    for name, table in tables.items() if isinstance(tables, dict) else ():
        if isinstance(table, dict) and "off" in (table := lower_keys(table)):
            own = {key: table[key] for key in (*_LINK_KEYS, "off", "errors") if key in table}
            try:
                alone = {**dict(wiring), "equipment": {name: own}}
                found |= validate(Wiring, alone, wiring.source).equipment
            except InputError as error:
                _log.warning(
                    "%s\nSo %s is NOT switched off. Switch it off at its front panel.", error, name
                )
    return found


def _read(name: str | Path) -> tuple[Path, dict[str, Any]]:
    path = bundled.find(name, "sim_configs")
    data = lower_keys(read_toml(path))
    data |= {
        role: lower_keys(data[role]) for role in _ALL_ROLES if isinstance(data.get(role), dict)
    }
    library, at, backend = str(data.get("visa", "")).partition("@")
    if library and (path.parent / library).is_file():
        data["visa"] = f"{path.parent.absolute() / library}{at}{backend}"
    return path, {**data, "source": path.absolute()}


def _load_profile(port: dict[str, Any], role: str, path: Path) -> None:
    if "profile" in port:
        with _blaming(path, f"{role}.profile"):
            family = port["profile"] = read_family(_file_name(port["profile"]), path.parent)
            if family.kind != kind_of(role):
                raise InputError(f"{family.name} is for {family.kind}s. Name another profile.")


def _file_name(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(
            f"{value!r} is not a name. Write the name of the file or profile in quotes."
        )
    return value.strip()


@contextmanager
def _blaming(path: Path, key: str) -> Iterator[None]:
    """Put the file and the key in front of any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {key}: {error}") from None
