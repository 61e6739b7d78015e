"""`labmeas check` and `labmeas off`."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labmeas.cli import output
from labmeas.cli.options import BenchArgument

if TYPE_CHECKING:
    from labmeas.api.instruments import Checkup


def register(app: typer.Typer) -> None:
    app.command()(check)
    app.command()(off)


def check(
    bench: BenchArgument,
    log: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to save the log of every exchange.")
    ] = Path("labmeas-check.log"),
    every: Annotated[
        bool, typer.Option("--all", help="List every command that was tried.")
    ] = False,
    as_json: output.JsonFlag = False,
) -> None:
    """Test the link to each instrument, with RF off.

    Each command that labmeas needs is tried. For an unknown instrument, a draft of a profile is
    written beside the bench file.
    """
    from labmeas.api import instruments

    lines: list[str] = []
    try:
        checkup = instruments.check(bench, lines.append)
    finally:
        if lines:  # after Ctrl-C too
            log.write_text("\n".join(lines) + "\n", encoding="utf-8")
    if as_json:
        output.print_json(
            {
                "passed": not checkup.exit_status,
                "findings": [asdict(finding) for finding in checkup.findings],
                "instruments": [asdict(unit) for unit in checkup.units],
                "drafts": [{**asdict(each), "path": str(each.path)} for each in checkup.drafts],
                "transcript": str(log),
            }
        )
    else:
        if every:
            _print_findings(checkup)
        for line in _summary(checkup):
            print(output.printable(line))
        output.print_path("Log of every exchange", log)
    raise typer.Exit(checkup.exit_status)


def _print_findings(checkup: "Checkup") -> None:
    rows = [
        (
            each.role,
            each.command,
            each.outcome,
            "see below" if each.outcome == "FAILED" else each.detail,
        )
        for each in checkup.findings
    ]
    output.print_table(("Instrument", "Command", "Result", "Detail"), rows)
    print()


def _summary(checkup: "Checkup") -> Iterator[str]:
    """A line for each instrument, then what needs the user's attention."""
    for unit in checkup.units:
        counts = Counter(each.outcome for each in checkup.findings if each.role == unit.role)
        tally = ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common())
        model = " ".join(each.strip() for each in unit.identity.split(",")[:2])
        yield f"{unit.role}: {model}{f', profile {unit.profile}' * bool(unit.profile)}: {tally}"
    failures = [finding for finding in checkup.findings if finding.outcome == "FAILED"]
    for failure in failures:
        yield f"{failure.role}, {failure.command}: {failure.detail}"
    for draft in checkup.drafts:
        yield f"{draft.role} has no profile, so a draft was written: {draft.path}"
        yield f"  Fill in these keys of the draft: {', '.join(draft.fill_in)}."
        yield f'  Then add profile = "{draft.path.name}" under [{draft.role}], and check again.'
    if failures or not checkup.drafts:
        yield f"{len(failures)} failed." if failures else "Nothing failed."


def off(bench: BenchArgument) -> None:
    """Switch RF off now, and stop any run on the bench.

    Every generator is switched off and read back. Then the equipment, such as a supply, is
    switched off. `labmeas resume` finishes a run that was stopped.
    """
    from labmeas.api import instruments

    instruments.switch_off(
        bench,
        lambda role, identity: print(output.printable(f"{role}: RF is off ({identity})")),
        lambda name, commands: print(f"{name}: accepted {commands}"),
    )
