"""`labmeas lot`: one unit after another, with each serial number typed or scanned."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labmeas.cli import output
from labmeas.cli.options import BenchOption, MetaOption, NameOption, ProcedureArgument, ReportFlag
from labmeas.cli.run import read_metadata, watching
from labmeas.errors import InputError

if TYPE_CHECKING:
    from labmeas.api.lot_tester import LotTester
    from labmeas.results import Run

_LAST = "end"  # not an empty line: many scanners send one after each code
_PROMPT = f"\nRF is off. Connect the next unit, then type or scan its serial ('{_LAST}' to finish)."


def register(app: typer.Typer) -> None:
    app.command()(lot)


def lot(
    procedure: ProcedureArgument,
    bench: BenchOption,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The lot's folder. An existing lot is added to.")
    ],
    name: NameOption = None,
    meta: MetaOption = None,
    report: ReportFlag = True,
    as_json: output.JsonFlag = False,
) -> None:
    """Measure the units of a lot, one after another.

    Connect a unit, and then type or scan its serial number. Type 'end' to finish. A script can
    pipe in the serial numbers, one on each line.
    """
    from labmeas.api.lot_tester import lot_tester
    from labmeas.results.lot import unit_passed
    from labmeas.runs.folder import shell_word

    tests: list[dict[str, Any]] = []
    with lot_tester(procedure, bench, out, name, read_metadata(meta)) as tester:
        for serial in _serials():
            done = _measure(tester, serial, report)
            tests.append({"serial": serial, "run": str(done.folder), "passed": unit_passed(done)})
            (output.tell if as_json else _show)(_in_words(done, len(tests) == 1))
    if not tests:
        raise InputError(
            "No unit was measured, because no serial number was given. "
            "Type or pipe in the serial numbers, one on each line."
        )
    latest = {test["serial"]: test["passed"] for test in tests}
    passed = sum(latest.values())
    if as_json:
        output.print_json(
            {"lot": str(tester.folder), "units": len(latest), "passed": passed, "runs": tests}
        )
    else:
        _show(f"\n{passed} of {len(latest)} passed. For the whole lot's report:")
        _show(f"  labmeas report {shell_word(out)}")
    raise typer.Exit(0 if passed == len(latest) else 1)


def _serials() -> Iterator[str]:
    """Read serial numbers from standard input, each after the previous unit has been measured."""
    from labmeas.runs import operator

    while sys.stdin:
        if operator.is_there():
            operator.discard_typed_ahead()  # a second scan must not start RF during the change
            output.tell(_PROMPT)
        serial = ""
        while not serial:
            try:
                line = sys.stdin.readline()
            except UnicodeDecodeError:
                raise InputError(
                    "A serial number is not readable text. Save the list as UTF-8."
                ) from None
            if not line:
                return
            serial = "".join(filter(str.isprintable, line)).strip()  # scanners add control codes
        if serial.lower() == _LAST:
            return
        yield serial


def _measure(tester: "LotTester", serial: str, report: bool) -> "Run":
    """Measure one unit. If its signal is lost, return the unfinished run, so the lot goes on."""
    from labmeas.runs.lost_signal import SignalLost

    try:
        with watching(report) as progress:
            return tester.measure(serial, report, progress)
    except SignalLost as error:
        if "run" not in vars(error):
            raise
        output.tell(f"labmeas: {error}")
        unfinished: Run = vars(error)["run"]
        return unfinished


def _in_words(done: "Run", is_first: bool) -> str:
    """Word a unit's outcome. A unit that has not passed is shown in full.

    So is the first unit, to show the losses and any flag on the set-up before the lot goes on.
    """
    from labmeas.results import text
    from labmeas.results.lot import outcome, unit_passed

    line = f"{done.serial}: {outcome(done).upper()}{' (SIMULATED)' * done.simulated}"
    if not unit_passed(done):
        return f"{text.run_text(done, [])}\n{line}. To retest it, give its serial again."
    if is_first:
        return f"{text.run_text(done, [])}\n{line}"
    codes = dict.fromkeys(flag.code for result in done.results for flag in result.flags)
    return f"{line}. {output.verdict(done)}" + f"\n  Flags: {', '.join(codes)}" * bool(codes)


def _show(lines: str) -> None:
    print("\n".join(map(output.printable, lines.split("\n"))), flush=True)
