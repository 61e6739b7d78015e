"""Opening a bench, real or simulated. RF is off first, and off again however the block ends."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import pyvisa

from labmeas.bench.bench import Bench
from labmeas.bench.connecting import ALIAS, Rack, check_resource_name
from labmeas.bench.failsafe import fail_safe, say
from labmeas.bench.file import Address, BenchFile, Wiring, kind_of, read_bench_file
from labmeas.bench.guardian import guarded
from labmeas.bench.locks import Claim, address, locked
from labmeas.bench.meters import check_one_meter, open_meter
from labmeas.bench.objects import Objects, check_driven, objects_by_role, with_ports_for
from labmeas.bench.paths import as_calibrated
from labmeas.bench.receiver import ReceiverBench
from labmeas.bench.watch import watched
from labmeas.clock import WallClock
from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.families import bundled_families
from labmeas.instruments.generator import SignalGenerator
from labmeas.instruments.transcript import Transcript

_GUARDIAN_TIMEOUT_S = 5.0  # at most, as the next run waits for it


@contextmanager
def open_bench(
    bench: str | Path | BenchFile,
    *,
    tune_dut: Callable[[float], object] | None = None,
    generators: Iterable[object] | None = None,
    analyzer: object = None,
    receiver: object = None,
    dry_run: Mapping[str, Any] | None = None,
) -> Iterator[Bench]:
    """Open the instruments of a bench for a `with` block.

    The instruments are identified, locked against other runs and put in a known state. RF is off
    at the start of the block, and off again however the block ends.

    Args:
        bench: A bench file, or the name of a bundled bench such as `"sim-amplifier"`.
        tune_dut: Your function that retunes the DUT. It is called with the channel in Hz, while
            the tones are off.
        generators: Two objects of your own that drive the generators, or three with the LO last.
            None in the list leaves that generator to the bench file. Each object has
            `frequency_range_hz`, `level_range_dbm`, `set(frequency_hz, level_dbm)` and `off()`.
        analyzer: An object of your own that drives the analyzer. It has `frequency_range_hz`,
            `set_input`, `peaks` and `zero_span`.
        receiver: An object that gives the DUT's samples or its level reading, in place of an
            analyzer.
        dry_run: A `[simulation]` table. With it, the bench is simulated, and no instrument is
            contacted.

    Yields:
        The open bench.

    Raises:
        InputError: The bench file or an argument is wrong.
        InstrumentError: An instrument cannot be reached, is in use, or failed.
    """
    file = bench if isinstance(bench, BenchFile) else read_bench_file(bench)
    objects = objects_by_role(generators, analyzer)
    wiring = file = with_ports_for(file, objects)
    if dry_run is not None:
        wiring, objects = _rehearsal(file, dry_run), {}
    check_driven(wiring, objects)
    check_one_meter(file, receiver)
    # The meter is let go last, so that it can never keep RF on.
    with ExitStack() as meters, open_rack(wiring, objects) as (rack, simulation):
        rack.raise_problems()
        first, second, *lo = rack.generators
        for instrument in rack.instruments.values():
            instrument.prepare()
        _refuse_twins([g for g in rack.generators if isinstance(g, SignalGenerator)], file)
        # A dry run must not touch the user's real DUT either.
        if simulation and (dry_run is not None or tune_dut is None):
            tune_dut = None if lo else simulation.tune_dut
        meter = meters.enter_context(
            open_meter(file, rack, simulation, receiver, objects.get("analyzer"))
        )
        yield (Bench if file.analyzer else ReceiverBench)(
            (first, second),
            meter,
            file,
            rack.clock,
            transcript=rack.transcript,
            verified=list(rack.instruments.values()),
            simulation=simulation,
            tune_dut=tune_dut,
            equipment=rack.equipment,
            lo=lo[0] if lo else None,
        )


def _refuse_twins(generators: Sequence[SignalGenerator], file: BenchFile) -> None:
    """Raise InputError if two roles reach one instrument under different addresses."""
    # The test needs the second of a pair to change its frequency, so none may be second twice.
    ring = [*generators, generators[0]] if len(generators) > 2 else generators
    for first, second in pairwise(ring):
        if first.is_twin_of(second):
            remedy = f"Correct one resource in {file.source}."
            if first.link is second.link:
                remedy = "Switch channel coupling off, and check that the profile uses {channel}."
            raise InputError(
                f"{first} and {second} are one and the same output: tuning one also tunes the "
                f"other. {remedy}"
            )


@contextmanager
def open_rack(
    wiring: Wiring, objects: Objects | None = None, *, lock: bool = True
) -> Iterator[tuple[Rack, Any]]:
    """Connect to the instruments with RF off. Yield them, and the simulation if there is one."""
    addresses = addresses_of(wiring)
    with ExitStack() as stack:
        claim = None
        if wiring.real and lock:
            claim = stack.enter_context(locked(_lock_names(wiring, addresses)))
        simulation = None if wiring.simulation is None else _simulate(wiring, wiring.simulation)
        if simulation:
            manager = pyvisa.ResourceManager(simulation.library)
            stack.callback(manager.close)
        else:
            manager = _manager(wiring)
        clock = simulation.clock if simulation else WallClock()
        rack = Rack(manager, clock, Transcript(clock))
        stack.callback(rack.close)
        # These two are left last, as they must outlast the switch-off.
        guardian = stack.enter_context(ExitStack())
        if claim:
            stack.enter_context(watched(rack, claim))
        expected = sum(kind_of(role) == "generator" for role in wiring.ports)
        with fail_safe(rack.generators, expected, rack.equipment):
            rack.connect(wiring, addresses, objects)
            if claim and rack.generators:
                try:
                    guardian.enter_context(guarded(_orders(rack, wiring, addresses, claim)))
                except OSError as error:
                    say(
                        f"labmeas: the guardian process could not be started ({error}), so RF "
                        "stays on if this process is killed. If that happens, run `labmeas off`."
                    )
            yield rack, simulation


def addresses_of(wiring: Wiring) -> dict[str, str]:
    """Return the key that each role is locked under: its address, or else the bench file."""
    return {
        role: " ".join(
            address(name, resolve=wiring.real)
            for name in filter(None, (port.adapter_resource, port.resource))
        )
        or f"{wiring.source.resolve()} {role}"
        for role, port in wiring.links.items()
    }


def _lock_names(wiring: Wiring, addresses: dict[str, str]) -> dict[str, str]:
    names = {}
    for role, key in addresses.items():
        port = wiring.links[role]
        names[key] = f"{role} ({port.resource or wiring.source})"
        if port.adapter_resource:  # two runs cannot share one, even for different instruments
            names[address(port.adapter_resource)] = f"the adapter {port.adapter}"
    return names


def _orders(rack: Rack, wiring: Wiring, addresses: dict[str, str], claim: Claim) -> dict[str, Any]:
    """What the guardian needs in order to switch off, as `rescue` reads it."""

    def reach(role: str, identity: str) -> dict[str, Any]:
        port = wiring.links[role]
        link = {
            "role": role,
            "resource": port.resource,
            "framing": port.framing.model_dump(),
            "adapter": port.adapter_resource,
        }
        return {"address": addresses[role], "link": link, "identity": identity}

    outputs = []
    for generator in rack.generators:
        role, port = generator.role, wiring.ports[generator.role]
        # If an object drives it, the unit's identity is not known, and perhaps not its commands.
        identity, output = "", port.named_output()
        if isinstance(generator, SignalGenerator):
            identity, output = generator.identity, generator.profile.commands.output
        if port.resource:  # without one, only the object could do it, and that dies with the run
            switch = {"channel": port.channel, "output": output and output.model_dump()}
            outputs.append(reach(role, identity) | switch)
    equipment = [
        reach(device.link.role, device.link.identity)
        | {"switching": {"off": device.switching.off, "errors": device.error_query}}
        for device in rack.equipment.switched
    ]
    timeout_s = min(wiring.timeout_s, _GUARDIAN_TIMEOUT_S)
    return {
        "visa": wiring.visa,
        "timeout_s": timeout_s,
        "token": claim.token,
        "outputs": outputs,
        "equipment": equipment,
        "unreachable": [str(g) for g in rack.generators if not wiring.ports[g.role].resource],
    }


def _manager(wiring: Wiring) -> pyvisa.ResourceManager:
    try:
        return pyvisa.ResourceManager(wiring.visa)
    except Exception as error:  # a backend is imported here, and may fail in any way
        kind = InputError if wiring.visa else InstrumentError
        cause = str(error).strip().partition("\n")[0]
        raise kind(
            f"{wiring.source}: visa: the VISA library '{wiring.visa or 'default'}' cannot be "
            f'loaded ({cause}). Install it, or write visa = "@py".'
        ) from None


def _simulate(wiring: Wiring, table: Mapping[str, Any]) -> Any:
    from labmeas.sim import simulate

    check_driven(wiring, {})
    for role in wiring.links:
        check_resource_name(wiring, role)
    if isinstance(wiring, BenchFile):
        table = wiring.with_simulated_receiver(table)
    return simulate(
        table,
        source=wiring.source,
        resources={role: port.resource for role, port in wiring.ports.items()},
        losses={role: port.loss for role, port in wiring.ports.items()},
        equipment={name: port.resource for name, port in wiring.equipment.items()},
        channels={role: port.channel for role, port in wiring.ports.items() if port.channel},
    )


def _rehearsal(file: BenchFile, dry_run: Mapping[str, Any]) -> BenchFile:
    """Return the bench file for a dry run, with each instrument replaced by a simulated one."""
    simulated = {family.name for family in bundled_families() if family.layers[-1].match}
    table = {k: v for k, v in (file.simulation or {}).items() if k in (*file.ports, "receiver")}
    table["equipment"] = dict.fromkeys(file.equipment, "stand-in")
    ports: dict[str, Any] = {"equipment": {n: _unplugged(n, p) for n, p in file.equipment.items()}}
    for role, port in file.ports.items():
        names = [layer.name for layer in port.profile.layers] if port.profile else []
        if known := [name for name in names if name in simulated]:
            table.setdefault(role, known[-1])
        ports[role] = _unplugged(role, port).model_copy(update={"profile": None})
    return as_calibrated(file.model_copy(update={**ports, "simulation": {**table, **dry_run}}))


def _unplugged(role: str, port: Address) -> Address:
    """The port as the simulator can serve it: on a plain link, and under no alias."""
    update: dict[str, Any] = {"baud_rate": None, "adapter": None}
    if ALIAS.fullmatch(name := port.resource or role):
        update["resource"] = f"TCPIP::{name}.invalid::INSTR"
    return port.model_copy(update=update)
