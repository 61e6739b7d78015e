"""Looking after a bench's instruments: trying their commands, and switching RF off."""

import itertools
import platform
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from labmeas import __version__
from labmeas.bench.connecting import Rack
from labmeas.bench.equipment import still_on_warning
from labmeas.bench.file import BenchFile, Port, kind_of, read_bench_file, read_wiring
from labmeas.bench.identifying import UnknownInstrument
from labmeas.bench.locks import ask_to_stop
from labmeas.bench.meters import check_one_meter, open_meter
from labmeas.bench.opening import addresses_of, open_rack
from labmeas.errors import InputError, InstrumentError, LabmeasError, StorageError
from labmeas.instruments.analyzer import SpectrumAnalyzer
from labmeas.instruments.check import Driver, Finding, confirmations, describe, try_commands
from labmeas.instruments.generator import SignalGenerator
from labmeas.instruments.link import Link
from labmeas.instruments.receivers.receiver import Receiver
from labmeas.instruments.replies import Fault
from labmeas.instruments.rf_off import rf_warning
from labmeas.instruments.unknown.analyzer import draft_analyzer
from labmeas.instruments.unknown.generator import draft_generator


@dataclass(frozen=True)
class Unit:
    """An instrument that has answered."""

    role: str
    identity: str
    profile: str  # empty for equipment
    unconfirmed: dict[str, str]  # the profile's unconfirmed commands, and how each has fared


@dataclass(frozen=True)
class SavedDraft:
    role: str
    path: Path
    fill_in: tuple[str, ...]  # the keys that the user must still give


@dataclass
class Checkup:
    """All that `labmeas check` has found."""

    findings: list[Finding] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    drafts: list[SavedDraft] = field(default_factory=list)
    exit_status: int = 0


def check(bench: str | Path, write_line: Callable[[str], object]) -> Checkup:
    """Try each command of each profile with RF off. `write_line` gets the log.

    For an instrument that has no profile, a draft is written beside the bench file, and tried.
    """
    file, checkup = read_bench_file(bench, calibrated=False), Checkup()
    with open_rack(file) as (rack, simulation):
        for line in _heading(file, rack):
            write_line(line)
        notes: list[str] = []
        with rack.transcript.attach(write_line):
            for role in file.ports:
                notes += _check_role(role, file, rack, checkup)
            if wrong_meters := _meter_problem(file):
                checkup.findings.append(Finding("bench", "file", "FAILED", wrong_meters))
            elif not file.analyzer and (file.real or simulation):
                checkup.findings.append(_try_receiver(file, rack, simulation, checkup))
            for name in file.equipment:
                if device := rack.equipment.devices.get(name):
                    checkup.units.append(Unit(name, device.link.identity, "", {}))
                checkup.findings += _try_equipment(rack, name)
    for line in (*notes, "", *map(str, checkup.findings)):
        write_line(line)
    wrong_file = wrong_meters or any(not port.resource for port in file.ports.values())
    if wrong_file or any(isinstance(error, InputError) for error in rack.problems.values()):
        checkup.exit_status = InputError.exit_status
    elif any(finding.outcome == "FAILED" for finding in checkup.findings):
        checkup.exit_status = LabmeasError.exit_status
    return checkup


def _heading(file: BenchFile, rack: Rack) -> Iterator[str]:
    yield (
        f"labmeas {__version__}, PyVISA {version('pyvisa')} with "
        f"{type(rack.manager.visalib).__name__}, Python {platform.python_version()} on "
        f"{platform.system()} {platform.release()}, {datetime.now(UTC):%Y-%m-%d}"
    )
    yield f"{'Real' if file.real else 'Simulated'} instruments; timeout {file.timeout_s:g} s"
    for role, port in file.links.items():
        keys = {"adapter": port.adapter, "channel": port.channel}
        keys |= port.framing.model_dump(exclude_defaults=True)
        yield f"{role}: {port.resource}" + "".join(f", {k} {v}" for k, v in keys.items() if v)
    yield ""


def _meter_problem(file: BenchFile) -> str:
    """Say why a run would refuse the file, if it has no analyzer or receiver, or has both."""
    try:
        check_one_meter(file, None)
    except InputError as error:
        return str(error)
    return ""


def _try_receiver(file: BenchFile, rack: Rack, simulation: object, checkup: Checkup) -> Finding:
    """Read the receiver once, wherever it is tuned."""
    try:
        with open_meter(file, rack, simulation, None, None) as meter:
            assert isinstance(meter, Receiver)
            checkup.units.append(Unit(meter.role, meter.identity, "", {}))
            return Finding(meter.role, "capture", "ok", meter.try_out())
    except LabmeasError as error:
        return Finding("receiver", "capture", "FAILED", str(error))


def _check_role(role: str, file: BenchFile, rack: Rack, checkup: Checkup) -> list[str]:
    """Try one instrument, and add the findings to `checkup`. Returns lines for the log."""
    port, problem, findings = file.ports[role], rack.problems.get(role), checkup.findings
    if not port.resource:
        reason = (
            f"[{role}] has no resource. Add its VISA address to the bench file. "
            "An instrument that only your Python object drives cannot be checked."
        )
        findings.append(Finding(role, "*IDN?", "FAILED", reason))
        return []
    if problem and not isinstance(problem, UnknownInstrument):
        findings.append(Finding(role, "*IDN?", "FAILED", str(problem)))
        return []
    link = problem.link if isinstance(problem, UnknownInstrument) else rack.instruments[role].link
    name = "none" if problem else rack.instruments[role].profile.name
    findings.append(Finding(role, "*IDN?", "ok", f"{link.identity}; profile {name}"))
    if kind_of(role) == "analyzer" and not _rf_is_off(file, rack):
        reason = (
            "not tried, because RF may be on and a preset lowers the analyzer's attenuation. "
            "Correct the generators' faults first."
        )
        findings.append(Finding(role, "start", "FAILED", reason))
        return []
    try:
        driver = _drafted(role, port, link, file, checkup) if problem else rack.instruments[role]
    except InstrumentError as error:
        findings.append(Finding(role, "draft", "FAILED", str(error)))
        return []
    tried = list(try_commands(driver))
    findings += tried
    name = checkup.drafts[-1].path.name if problem else name
    checkup.units.append(Unit(role, link.identity, name, confirmations(driver, tried)))
    return ["", *describe(driver, tried)]


def _rf_is_off(file: BenchFile, rack: Rack) -> bool:
    """Whether every generator has been read back as off."""
    off = {generator.role for generator in rack.generators if not generator.on}
    return all(role in off for role in file.ports if kind_of(role) == "generator")


def _drafted(role: str, port: Port, link: Link, file: BenchFile, checkup: Checkup) -> Driver:
    """Draft and save a profile for an unknown instrument. Gives a driver that uses it."""
    is_generator = kind_of(role) == "generator"
    draft = draft_generator(link, port.channel) if is_generator else draft_analyzer(link)
    if not draft.is_of_its_kind:
        raise InstrumentError(
            f"'{link.identity}' takes none of the usual commands of "
            f"{'a signal generator' if is_generator else 'a spectrum analyzer'}. Check its "
            "address. If the address is right, write a profile from the instrument's manual, or "
            "drive the instrument from Python."
        )
    missing = [f"commands.{name}" for name in draft.missing]
    path = _save(draft.text(), file.source.parent, draft.name)
    checkup.drafts.append(SavedDraft(role, path, (*missing, *draft.fill_in)))
    if missing:
        raise InstrumentError(
            f"no known form of {', '.join(missing)} worked. Look up the instrument's own form in "
            "its manual, and write it into the draft."
        )
    family = draft.family().overridden(port.overrides())
    kind = SignalGenerator if is_generator else SpectrumAnalyzer
    return kind(link, family, link.clock, role)


def _save(text: str, folder: Path, name: str) -> Path:
    """Save a draft. A file with other text is never overwritten: the user may have filled it in."""
    for number in itertools.count(1):
        path = folder / f"{name}{f'-{number}' * (number > 1)}.toml"
        try:
            if not path.exists():
                path.write_text(text, encoding="utf-8")
            if path.read_text(encoding="utf-8", errors="replace") == text:
                break
        except OSError as error:
            raise StorageError(
                f"the draft {path} cannot be written ({error.strerror}). Copy the bench file to a "
                "folder that you can write to."
            ) from None
    return path


def _try_equipment(rack: Rack, name: str) -> Iterator[Finding]:
    """Try a piece of equipment. Only its `off` is sent: the other commands could power the DUT."""
    if name in rack.problems:
        yield Finding(name, "*IDN?", "FAILED", str(rack.problems[name]))
        return
    device = rack.equipment.devices[name]
    yield Finding(name, "*IDN?", "ok", device.link.identity)
    if query := device.switching.errors:
        unnoticed = "a command that it rejects will go unnoticed"
        yield Finding(name, query, *(("ok", "") if device.error_query else ("absent", unnoticed)))
    if commands := "; ".join(device.switching.off):
        try:
            device.confirm_off(None)
            yield Finding(name, commands, "ok" if device.error_query else "sent")
        except Fault as fault:
            yield Finding(name, commands, "FAILED", str(fault))
            del rack.equipment.devices[name]  # or closing would fail on it, and hide the findings


def switch_off(
    bench: str | Path,
    confirmed: Callable[[str, str], object],
    taken: Callable[[str, str], object] = lambda *_: None,
) -> None:
    """Stop any run on the bench, and switch the generators off, and then the equipment.

    `confirmed` is called with the role and identity of each generator that is read back as off.
    `taken` is called with the name and the `off` commands of each device that has accepted them.
    """
    wiring, lines = read_wiring(bench), []
    try:
        ask_to_stop(set(addresses_of(wiring).values()) if wiring.real else ())
    except StorageError as error:  # RF must go off all the same
        lines.append(str(error))
    with open_rack(wiring, lock=False) as (rack, _):
        # Opening has switched them off; closing tries again, and names any that still fail.
        for generator in rack.generators:
            if not generator.on:
                confirmed(generator.role, generator.identity)
        reached = {generator.role for generator in rack.generators}
        for role in (role for role in wiring.ports if role not in reached):
            lines.append(_not_switched_off(role, rack.problems.get(role)))
        for name in (name for name in wiring.equipment if name in rack.problems):
            lines.append(f"{rack.problems[name]}\n{still_on_warning(name, 'it was not reached')}")
    for device in rack.equipment.switched:  # closing has sent it, and raises if that fails
        taken(device.link.role, "; ".join(device.switching.off))
    if lines:
        raise InstrumentError("\n".join(lines))


def _not_switched_off(role: str, problem: LabmeasError | None) -> str:
    if problem is None:
        return (
            f"RF MAY STILL BE ON at {role}: it has no resource, so labmeas cannot reach it from "
            "here. Any run on this bench file has been told to stop, and to call your object's "
            "off(). Check the generator by hand."
        )
    if isinstance(problem, UnknownInstrument):
        return f"{problem}\n{rf_warning(role, 'it takes no known command to switch off')}"
    return f"{problem}\n{rf_warning(role, 'it was not reached')}"
