"""Looking after a bench's instruments: trying their commands, and switching RF off."""

import platform
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from labmeas import __version__
from labmeas.bench.connecting import Rack
from labmeas.bench.equipment import still_on_warning
from labmeas.bench.file import kind_of, read_bench_file, read_wiring
from labmeas.bench.locks import ask_to_stop
from labmeas.bench.opening import addresses_of, open_rack
from labmeas.errors import InputError, InstrumentError, LabmeasError, StorageError
from labmeas.instruments.check import Finding, try_commands
from labmeas.instruments.replies import Fault
from labmeas.instruments.rf_off import rf_warning


@dataclass(frozen=True)
class Checkup:
    findings: tuple[Finding, ...]
    exit_status: int


def check(bench: str | Path, write_line: Callable[[str], object]) -> Checkup:
    """Try each command of each profile with RF off. `write_line` gets the transcript."""
    file = read_bench_file(bench, calibrated=False)
    findings: list[Finding] = []
    with open_rack(file) as (rack, _):
        backend = type(rack.manager.visalib).__name__
        write_line(
            f"labmeas {__version__}, PyVISA {version('pyvisa')} with {backend}, "
            f"Python {platform.python_version()} on {platform.system()} {platform.release()}"
        )
        for role, port in file.links.items():
            write_line(f"{role}: {port.resource}")
        with rack.transcript.attach(write_line):
            for role in file.ports:
                if role in rack.problems:
                    findings.append(Finding(role, "*IDN?", "FAILED", str(rack.problems[role])))
                    continue
                instrument = rack.instruments[role]
                detail = f"{instrument.identity}; profile {instrument.profile.name}"
                findings.append(Finding(role, "*IDN?", "ok", detail))
                if kind_of(role) == "generator" or not rack.problems:
                    findings += try_commands(instrument)
                else:
                    reason = "not tried: a preset lowers its attenuation, and RF may be on"
                    findings.append(Finding(role, "start", "FAILED", reason))
            for name in file.equipment:
                findings += _try_equipment(rack, name)
    for finding in findings:
        write_line(f"{finding.role} {finding.outcome} {finding.command} {finding.detail}".rstrip())
    failed = any(finding.outcome == "FAILED" for finding in findings)
    bad_input = any(isinstance(error, InputError) for error in rack.problems.values())
    kind = InputError if bad_input else LabmeasError
    return Checkup(tuple(findings), kind.exit_status if failed else 0)


def _try_equipment(rack: Rack, name: str) -> Iterator[Finding]:
    """Only its `off` is sent: the other commands could power the DUT."""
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

    `confirmed` gets each generator's role and identity, and `taken` each device's name and `off`.
    """
    wiring, lines = read_wiring(bench), []
    try:
        ask_to_stop(addresses_of(wiring).values() if wiring.real else ())
    except StorageError as error:  # RF must go off all the same
        lines.append(str(error))
    with open_rack(wiring, lock=False) as (rack, _):
        # Opening has switched them off; closing tries again, and names any that still fail.
        for generator in rack.generators:
            if not generator.on:
                confirmed(generator.role, generator.identity)
        reached = {generator.role for generator in rack.generators}
        for role, problem in rack.problems.items():
            warning = still_on_warning if role in wiring.equipment else rf_warning
            if role not in reached:
                lines += [str(problem), warning(role, "it was not reached")]
    for device in rack.equipment.switched:  # closing has sent it, and raises if that fails
        taken(device.link.role, "; ".join(device.switching.off))
    if lines:
        raise InstrumentError("\n".join(lines))
