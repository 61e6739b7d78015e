"""`labmeas calibrate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from labmeas.cli import output
from labmeas.cli.options import BenchArgument
from labmeas.units import format_hz

_WIRING = (
    "Take out the DUT, and join its input cable to its output cable with a through.\n"
    "Leave every pad, isolator and cable as it will be in the measurement."
)
_WHAT_IS_ASSUMED = (
    "Each generator's loss is the through's total loss minus the analyzer's stated\n"
    "loss. So it includes any error in that loss, and in the analyzer's level."
)


def register(app: typer.Typer) -> None:
    app.command()(calibrate)


def calibrate(
    bench: BenchArgument,
    procedures: Annotated[
        list[str],
        typer.Argument(metavar="PROCEDURE", help="The procedure files that you will run."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Where to save the calibration. Default: the file that the bench file's "
            "'calibration' names, or else calibration.json.",
        ),
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Do not ask whether the through is in place.")
    ] = False,
    as_json: output.JsonFlag = False,
) -> None:
    """Calibrate the bench with a through in place of the DUT.

    This measures the path losses and the generators' own intercept, at the tones of the procedures.
    """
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
            f"\nThis calibration covers a DUT's IIP{order} up to {iip_dbm:.1f} dBm. Up to there, "
            "the generators'\nown product moves the result by less than the tolerance of "
            f"{tolerance_db:g} dB."
        )
    print(f"\n{_WHAT_IS_ASSUMED}\n")
    output.print_path("Saved", path)
    if not named:
        if path.parent == Path(bench).absolute().parent:
            path = Path(path.name)  # so that the two files can be moved together
        print(f"To use it, put this line at the top of the bench file:\n  calibration = '{path}'")
