"""`labmeas check` and `labmeas off`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from labmeas.cli import output

BenchName = Annotated[str, typer.Argument(help="A bench file, or the name of a bundled one.")]


def register(app: typer.Typer) -> None:
    app.command()(check)
    app.command()(off)


def check(
    bench: BenchName,
    log: Annotated[Path, typer.Option(help="Where to save the transcript.")] = Path(
        "labmeas-check.log"
    ),
    as_json: output.JsonFlag = False,
) -> None:
    """Identify the instruments and try each command of their profiles. RF stays off."""
    from labmeas.api import instruments

    lines: list[str] = []
    try:
        checkup = instruments.check(bench, lines.append)
    finally:
        if lines:  # after Ctrl-C too
            log.write_text("\n".join(lines) + "\n", encoding="utf-8")
    if as_json:
        findings = [asdict(finding) for finding in checkup.findings]
        output.print_json(
            {"passed": not checkup.exit_status, "findings": findings, "transcript": str(log)}
        )
    else:
        failures = [finding for finding in checkup.findings if finding.outcome == "FAILED"]
        output.print_table(
            ("Instrument", "Command", "Result", "Detail"),
            [
                (f.role, f.command, f.outcome, "see below" if f in failures else f.detail)
                for f in checkup.findings
            ],
        )
        print()
        for failure in failures:
            print(output.printable(f"{failure.role}, {failure.command}: {failure.detail}"))
        print(f"{len(failures)} failed." if failures else "Nothing failed.")
        output.print_path("Transcript, for a bug report", log)
    raise typer.Exit(checkup.exit_status)


def off(bench: BenchName) -> None:
    """Switch RF off at every generator, and then the equipment. A run stops, and can resume."""
    from labmeas.api import instruments

    instruments.switch_off(
        bench,
        lambda role, identity: print(output.printable(f"{role}: RF is off ({identity})")),
        lambda name, commands: print(f"{name}: took {commands}"),
    )
