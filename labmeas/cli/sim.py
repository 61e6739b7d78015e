"""`labmeas sim serve`: a simulated bench on loopback TCP ports."""

import json
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labmeas.cli.output import JsonFlag, print_json, print_table, tell
from labmeas.errors import InputError

if TYPE_CHECKING:
    from labmeas.bench.file import BenchFile

_HEADING = "# Simulated instruments, for as long as `labmeas sim serve` runs."


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Simulated instruments for any VISA client.",
        no_args_is_help=True,
        rich_markup_mode=None,
    )
    group.command()(serve)
    app.add_typer(group, name="sim")


def serve(
    bench: Annotated[str, typer.Argument(metavar="BENCH", help="A bench file, or a bundled one.")],
    port: Annotated[
        int, typer.Option(min=0, max=65533, help="The first of the ports; 0 takes free ones.")
    ] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a bench file for these ports.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Put a bench's simulated instruments on loopback TCP ports, until Ctrl-C."""
    from labmeas import sim
    from labmeas.bench.file import read_bench_file

    file = read_bench_file(bench, calibrated=False)
    if out and out.exists() and not out.read_bytes().startswith(_HEADING.encode()):
        raise InputError(f"{out} exists, and this command did not write it. Choose another name.")
    losses = {role: path.loss for role, path in file.ports.items()}
    channels = {role: path.channel for role, path in file.ports.items() if path.channel}
    equipment = {name: f"TCPIP::{name}.invalid::INSTR" for name in file.equipment}
    table = file.with_simulated_receiver(file.simulation or {})
    simulation = sim.simulate(
        table, source=file.source, losses=losses, equipment=equipment, channels=channels
    )
    if simulation.receiver and simulation.receiver.table.kind != "iq":
        raise InputError(
            f"{file.source}: only an SDR can be served, as rtl_tcp. Give this file to "
            "`labmeas run` itself, with --dry-run if it has no [simulation] table."
        )
    with sim.serve(simulation, port) as server:
        if out:  # first, so that it is whole when a script sees the resources
            out.write_text(_bench_text(file, server.resources, table), encoding="utf-8")
        if as_json:
            print_json({"resources": server.resources, "bench": out and str(out)})
        else:
            print_table(("Instrument", "Resource"), server.resources.items())
            print(end="", flush=True)
        tell(f"Serving until Ctrl-C.{f' Use --bench {out}' if out else ''}")
        while True:
            time.sleep(0.2)  # Windows delivers some signals only between sleeps


def _bench_text(file: "BenchFile", resources: dict[str, str], table: dict[str, Any]) -> str:
    lines = [_HEADING, 'visa = "@py"']
    for role, port in file.ports.items():
        lines += ["", f"[{role}]", f'resource = "{resources[role]}"']
        if port.channel:
            lines.append(f"channel = {port.channel}")
        if port.loss and port.loss.frequency_hz:
            pairs = zip(port.loss.frequency_hz, port.loss.value_db, strict=True)
            lines.append(f"loss = {json.dumps(list(pairs))}")
        elif port.loss:
            loss_db = port.loss.value_db[0]
            lines.append(f'loss = "{abs(loss_db):.10g} dB{" gain" * (loss_db < 0)}"')
        if port is file.analyzer and file.analyzer.max_input_dbm is not None:
            lines.append(f'max_input = "{file.analyzer.max_input_dbm:.10g} dBm"')
    for name, device in file.equipment.items():
        lines += ["", f"[equipment.{name}]", f'resource = "{resources[name]}"']
        commands = device.model_dump(
            include={"setup", "on", "off", "errors"}, exclude_defaults=True
        )
        lines += [f"{key} = {json.dumps(value or '')}" for key, value in commands.items()]
    if address := resources.get("receiver"):
        lines += ["", "[receiver]", 'type = "rtl_tcp"', f'address = "{address}"']
        settings = {"gain": 20.0, "sample_rate": 1.024e6} | table["receiver"]
        lines += [f"{key} = {json.dumps(settings[key])}" for key in ("gain", "sample_rate")]
    return "\n".join([*lines, ""])
