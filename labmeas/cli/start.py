"""`labmeas demo`, `init` and `list`: from a first look to a bench of one's own."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from labmeas import bundled
from labmeas.cli import output
from labmeas.errors import InputError
from labmeas.storage import writing

_DEMOS = {  # each bundled procedure, and the bench that it runs on
    "in-band": "sim-amplifier",
    "in-band-sweep": "sim-amplifier",
    "level-sweep": "sim-amplifier",
    "corners": "sim-lna",
    "ip2": "sim-amplifier",
    "compression": "sim-amplifier",
    "noise-figure": "sim-amplifier",
    "dynamic-range": "sim-amplifier",
    "virtual-tone": "sim-receiver",
    "desense": "sim-receiver",
    "sdr-gain": "sim-sdr",
    "receiver-card": "sim-ssb",
    "pa-imd": "sim-pa",
    "pa-spacing": "sim-pa",
    "mixer-sweep": "sim-mixer",
    "mixer-lo-level": "sim-mixer",
    "upconverter": "sim-mixer",
}
_KINDS: dict[str, tuple[bundled.Kind, str]] = {
    "procedures": ("procedures", "Procedures: labmeas run NAME --bench BENCH"),
    "benches": ("sim_configs", "Simulated benches: --bench NAME"),
    "profiles": ("instruments", 'Instrument profiles: chosen from *IDN?, or profile = "NAME"'),
}
_NEXT_STEPS = """
Put your instruments' addresses and your path losses into bench.toml.
Describe your DUT in procedure.toml. Then run these commands in that folder:
  labmeas run procedure.toml --bench bench.toml --dry-run   simulate the run
  labmeas check bench.toml                                  test, with RF off
  labmeas calibrate bench.toml procedure.toml               measure a through
  labmeas run procedure.toml --bench bench.toml             measure the DUT"""


def register(app: typer.Typer) -> None:
    app.command()(demo)
    app.command()(init)
    app.command("list")(list_bundled)


def demo(
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="A new or empty folder for the results. Default: ./labmeas-demo."
        ),
    ] = None,
) -> None:
    """Run every method on simulated instruments, with reports."""
    from labmeas.api.runs import run
    from labmeas.runs.folder import check_unused, unused

    folder = out or unused(Path("labmeas-demo"))
    check_unused(folder)
    print("Running every method on SIMULATED instruments. No real instrument is opened.\n")
    print(f"{'Procedure':16}{'Bench':15}{'First result':23}All results")
    status = 0
    for procedure, bench in _DEMOS.items():
        done = run(procedure, bench, out=folder / procedure)
        shown = (done.fits or done.results)[0]
        figure = output.headline(shown) + " fitted" * bool(done.fits)
        print(f"{procedure:16}{bench:15}{figure:23}{output.verdict(done)}", flush=True)
        status = max(status, output.exit_status(done))
    print()
    output.print_path("Results, with a folder for each procedure", folder)
    output.print_path("Open a report in your browser", folder / "in-band-sweep" / "report.html")
    print("To set up your own bench, run: labmeas init")
    raise typer.Exit(status)


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The folder for the two files.")
    ] = Path(),
) -> None:
    """Write a bench file and a procedure file for you to edit."""
    starters = sorted(Path(__file__).with_name("starter").glob("*.toml"))
    for path in (folder / starter.name for starter in starters):
        if path.exists():
            raise InputError(
                f"{path} exists, and `labmeas init` never overwrites a file. Give another folder."
            )
    if folder.is_file():
        raise InputError(f"{folder} is a file, not a folder. Give a folder.")
    for starter in starters:
        with writing(folder / starter.name):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / starter.name).write_bytes(starter.read_bytes())
        output.print_path("Wrote", folder / starter.name)
    print(_NEXT_STEPS)


def list_bundled(as_json: output.JsonFlag = False) -> None:
    """List the bundled procedures, benches and instrument profiles."""
    found = {
        key: {name: _summary(bundled.folder(kind) / f"{name}.toml") for name in bundled.names(kind)}
        for key, (kind, _) in _KINDS.items()
    }
    if as_json:
        output.print_json(found)
        return
    for key, (kind, heading) in _KINDS.items():
        print(heading)
        for name, summary in found[key].items():
            print(f"  {name:20}  {summary}".rstrip())
        print(f"  To copy and change one, look in {bundled.folder(kind)}\n")


def _summary(path: Path) -> str:
    """A profile's title, or the comment that any other bundled file starts with."""
    text = path.read_text(encoding="utf-8")
    first = text.partition("\n")[0]
    return str(tomllib.loads(text).get("title") or first.lstrip("# ") * first.startswith("#"))
