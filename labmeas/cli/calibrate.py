"""`labmeas calibrate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from labmeas.cli import output
from labmeas.units import format_hz

_WIRING = (
    "Take out the DUT, and join its input cable to its output cable with a through.\n"
    "Leave every pad, isolator and cable as the runs will have them."
)
_LIMITS = (
    "A through cannot separate the input path from the output path, nor either from the\n"
    "analyzer's level error: analyzer.loss is taken as stated, and the rest goes to the input."
)


def register(app: typer.Typer) -> None:
    app.command()(calibrate)


def calibrate(
    bench: Annotated[str, typer.Argument(help="A bench file, or the name of a bundled one.")],
    procedures: Annotated[
        list[str], typer.Argument(help="The procedures whose tones and levels to cover.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="Default: the bench's `calibration`, or calibration.json.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="The through is in place: don't ask.")] = False,
    as_json: output.JsonFlag = False,
) -> None:
    """Measure a through: the path losses, and the generators' own intercept."""
    from labmeas.api import calibration as api

    def ready() -> None:
        output.tell(_WIRING)
        if not yes and sys.stdin.isatty():
            typer.confirm("Is the through in place?", default=True, abort=True, err=True)

    def progress(done: int, total: int) -> None:
        if done == total or done % max(total // 10, 1) == 0:
            output.tell(f"Measuring the through: {done}/{total}")

    made, path, named, tolerance_db = api.calibrate(
        bench, procedures, out, ready=ready, progress=progress
    )
    vouched = made.vouches_to_dbm(tolerance_db)
    if as_json:
        vouches = [{"order": order, "iip_dbm": round(iip, 2)} for order, iip in vouched.items()]
        output.print_json({"file": str(path), **made.model_dump(mode="json"), "vouches": vouches})
        return
    if made.simulated:
        print("SIMULATED")
    output.print_table(
        ("frequency", "generator1 loss", "generator2 loss"),
        (
            (format_hz(frequency_hz), f"{first_db:.2f} dB", f"{second_db:.2f} dB")
            for (frequency_hz, first_db), (_, second_db) in zip(*made.loss_db.values(), strict=True)
        ),
    )
    if made.residuals:
        print()
        output.print_table(
            ("tones", "the generators' own intercept"),
            (
                (
                    ", ".join(map(format_hz, entry.tones_hz)),
                    f"IIP{entry.order} {'' if entry.measured else '>= '}{entry.iip_dbm:.1f} dBm",
                )
                for entry in made.residuals
            ),
        )
    for order, iip_dbm in vouched.items():
        print(
            f"\nIt vouches for a DUT's IIP{order} up to {iip_dbm:.1f} dBm. Up to there, the "
            f"generators' own\nproduct costs less than the tolerance of {tolerance_db:g} dB."
        )
    print(f"\n{_LIMITS}")
    output.print_path("Saved", path)
    if not named:
        if path.parent == Path(bench).absolute().parent:
            path = Path(path.name)  # so that the two files can be moved together
        print(f"To use it, put this line at the top of the bench file:\n  calibration = '{path}'")
