"""What all commands print with."""

import json
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labmeas.cli import bench_intercept
from labmeas.units import printable as printable

if TYPE_CHECKING:
    from labmeas.results import Result, Run

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

_json_owed = False  # --json was given, and its one object is still to come


def expect_json(expected: bool) -> None:
    global _json_owed
    _json_owed = expected


def print_json(data: Any) -> None:
    text = json.dumps(data, allow_nan=False)
    expect_json(False)
    print(text, flush=True)


def print_failure(message: str, run: "Run | None") -> None:
    """Print the points that a failed command had finished, and with --json also the error."""
    if _json_owed:
        print_json({**(run_json(run) if run else {"run": None, "results": []}), "error": message})
    elif run and run.results:
        print_run(run, as_json=False)
        sys.stdout.flush()


def tell(message: str) -> None:
    """Print progress or an error. A closed standard error is no reason to stop a measurement."""
    with suppress(OSError):
        print("\n".join(map(printable, message.splitlines())), file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print aligned plain text, which survives a cp1252 console and a paste into an e-mail."""
    lines = [[printable(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(c.ljust(w) for c, w in zip(line, widths, strict=True)).rstrip())


def print_path(label: str, path: Path) -> None:
    short = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    print(printable(f"{label}: {short}"))


def exit_status(run: "Run") -> int:
    """0 when every point is `ok` and within its limits, else 1."""
    return 0 if run.passed else 1


def run_json(run: "Run") -> dict[str, Any]:
    from labmeas.results.point import plain

    return {
        "run": None if run.folder is None else str(run.folder),
        "results": [result.to_json() for result in run.results],
        "fits": [fit.to_json() for fit in run.fits],
        "simulated": run.simulated,
        "dry_run": plain(run.dry_run),
    }


def print_run(run: "Run", as_json: bool) -> None:
    from labmeas.results import text

    if as_json:
        print_json(run_json(run))
    else:
        print(text.run_text(run, _dry_run_lines(run)))


def verdict(run: "Run") -> str:
    """One line, such as "3 points: 2 ok, 1 bound. Limits: 3 pass."."""
    from labmeas.results import text

    return text.verdict(run)


def headline(result: "Result") -> str:
    """The figure that a method is run for, such as "IIP3 5.02 dBm"."""
    from labmeas.results import columns

    return columns.headline(result)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _dry_run_lines(run: "Run") -> list[str]:
    from labmeas.results.text import facts, some

    if not (dry := run.dry_run):
        return []

    def power(level_dbm: float | None) -> str:
        return "none" if level_dbm is None else f"{level_dbm:z.1f} dBm in total"

    def points(status: str) -> str:
        numbers = [str(n) for n, result in enumerate(run.results, 1) if result.status == status]
        return f"point{'s' * (len(numbers) > 1)} {some(numbers)}" if numbers else "none"

    assumed = (
        f"{', '.join(dry.assumed)}. State your DUT's own figures, or the powers below may be far "
        "too low. A more linear DUT is driven harder, up to max_input"
    )
    return facts(
        [
            ("Dry run", "no real instrument was contacted"),
            *((f"Simulated {role}", identity) for role, identity in run.instruments.items()),
            ("Simulated DUT", dry.dut),
            *([("Assumed for [dut]", assumed)] if dry.assumed else []),
            *(("Tone plan", plan) for plan in dry.tone_plans),
            ("Highest power at the DUT", power(dry.peak_input_dbm)),
            ("Highest power at the analyzer", power(dry.peak_analyzer_dbm)),
            ("Expected bench time", duration(dry.bench_time_s)),
            ("Likely bounds", points("bound")),
            ("Likely invalid", points("invalid")),
            *bench_intercept.rows(dry.bench_intercept),
        ]
    )
