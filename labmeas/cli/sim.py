"""`labmeas sim serve`: a simulated bench on loopback TCP ports."""

import json
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labmeas.cli.output import JsonFlag, print_json, print_table, tell
from labmeas.errors import InputError
from labmeas.storage import writing

if TYPE_CHECKING:
    from labmeas.bench.file import BenchFile

_HEADING = "# Simulated instruments, for as long as `labmeas sim serve` runs."


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Serve simulated instruments to labmeas or any VISA client.",
        no_args_is_help=True,
        rich_markup_mode=None,
    )
    group.command()(serve)
    app.add_typer(group, name="sim")


def serve(
    bench: Annotated[
        str, typer.Argument(metavar="BENCH", help="A bench file, or the name of a bundled bench.")
    ],
    port: Annotated[
        int,
        typer.Option(
            min=0,
            max=65533,
            help="The first instrument's port; the others follow it. 0 takes any free ports.",
        ),
    ] = 0,
    through: Annotated[
        bool,
        typer.Option("--through", help="Put a through in place of the DUT, for a calibration."),
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a bench file for these ports.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Put simulated instruments on loopback TCP ports, until Ctrl-C."""
    from labmeas import sim
    from labmeas.bench.file import read_bench_file

    file = read_bench_file(bench, calibrated=False)
    if out and out.exists() and not out.read_bytes().startswith(_HEADING.encode()):
        raise InputError(
            f"{out} exists, and `labmeas sim serve` did not write it, so it is not overwritten. "
            "Give another name with --out."
        )
    if through and file.receiver:
        raise InputError(
            f"{file.source}: this bench has a receiver and no analyzer, so a through cannot take "
            "the DUT's place. Leave out --through."
        )
    losses = {role: path.loss for role, path in file.ports.items()}
    channels = {role: path.channel for role, path in file.ports.items() if path.channel}
    equipment = {name: f"TCPIP::{name}.invalid::INSTR" for name in file.equipment}
    table = file.with_simulated_receiver(file.simulation or {})
    simulation = sim.simulate(
        table, source=file.source, losses=losses, equipment=equipment, channels=channels
    )
    if simulation.receiver and simulation.receiver.table.kind != "iq":
        raise InputError(
            f"{file.source}: this bench's receiver cannot be served, because only an SDR can be "
            "served (as rtl_tcp). Give the file to `labmeas run` as --bench instead. Add "
            "--dry-run if the file has no [simulation] table."
        )
    if through:
        simulation.set_dut(())
    with sim.serve(simulation, port) as server:
        if out:  # written first: a script may read the file as soon as it sees the resources
            with writing(out):
                out.write_text(_bench_text(file, server.resources, table), encoding="utf-8")
        if as_json:
            print_json({"resources": server.resources, "bench": out and str(out)})
        else:
            print_table(("Instrument", "Resource"), server.resources.items())
            print(end="", flush=True)
        tell(f"Serving until Ctrl-C, with {'a through' if through else 'the DUT'} connected.")
        if out:
            tell(f"In another terminal, use --bench {out}")
        while True:
            time.sleep(0.2)  # Windows delivers some signals only between sleeps


def _bench_text(file: "BenchFile", resources: dict[str, str], table: dict[str, Any]) -> str:
    """The text of a bench file that reaches the served instruments as if they were real."""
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
