"""What all commands print with."""

import json
import sys
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labmeas.cli import bench_intercept

if TYPE_CHECKING:
    from labmeas.results import Result, Run

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

_MAX_ROWS = 40  # a longer run shows its ends; results.csv and --json have every point
_HEADINGS = {
    "level_dbm": "Drive dBm",
    "tone_dbm": "Tone dBm",
    "pep_dbm": "PEP dBm",
    "gain_db": "Gain dB",
    "compression_db": "Compr dB",
    "imd_dbc": "IM{n} dBc",
    "imd_lower_dbc": "Lower dBc",
    "imd_upper_dbc": "Upper dBc",
    "product_input_dbm": "IM{n} in dBm",
    "product_dbm": "IM{n} dBm",
    "iip_dbm": "IIP{n} dBm",
    "oip_dbm": "OIP{n} dBm",
    "iip2_dbm": "IIP2 dBm",
    "uncertainty_db": "+/- dB",
    "mds_dbm": "MDS dBm",
    "two_tone_range_db": "Range dB",
    "ip1db_dbm": "IP1dB dBm",
    "op1db_dbm": "OP1dB dBm",
    "nf_db": "NF dB",
    "noise_floor_dbm": "Floor dBm",
    "dynamic_range_db": "Range dB",
    "sfdr_db": "SFDR dB",
    "product_slope": "Slope",
    "window_low_dbm": "From dBm",
    "window_high_dbm": "To dBm",
}
_WINDOW = ("window_low_dbm", "window_high_dbm")  # of a fit, which has no drive of its own
_FIT = f"product_slope {' '.join(_WINDOW)}"
_INTERCEPT = f"level_dbm gain_db iip_dbm oip_dbm uncertainty_db {_FIT}"
_AS_READ = ("tone_dbm", "product_dbm")  # all that an invalid result has
_FIGURES = {
    "imd": "level_dbm tone_dbm gain_db compression_db imd_dbc imd_lower_dbc imd_upper_dbc "
    "product_input_dbm uncertainty_db",
    "desense": f"level_dbm iip_dbm oip_dbm uncertainty_db mds_dbm two_tone_range_db {_FIT}",
    "compression": "gain_db ip1db_dbm op1db_dbm uncertainty_db",
    "noise-figure": "gain_db nf_db uncertainty_db noise_floor_dbm",
    "dynamic-range": "gain_db nf_db iip_dbm uncertainty_db iip2_dbm ip1db_dbm dynamic_range_db "
    "sfdr_db",
}

_json_owed = False  # --json was given, and its one object is still to come


def expect_json(expected: bool) -> None:
    global _json_owed
    _json_owed = expected


def print_json(data: Any) -> None:
    text = json.dumps(data, allow_nan=False)
    expect_json(False)
    print(text, flush=True)


def print_failure(message: str, run: "Run | None") -> None:
    """What standard output gets from a command that failed: the points it had finished."""
    if _json_owed:
        print_json({**(run_json(run) if run else {"run": None, "results": []}), "error": message})
    elif run and run.results:
        print_run(run, as_json=False)
        sys.stdout.flush()


def tell(message: str) -> None:
    """Progress and errors. A closed standard error is no reason to stop a measurement."""
    with suppress(OSError):
        print("\n".join(map(printable, message.splitlines())), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """A user's text without the control characters that a terminal would obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Aligned plain text: it survives a cp1252 console and a paste into an e-mail."""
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
    if as_json:
        print_json(run_json(run))
        return
    title = [run.dut, run.serial and f"serial {run.serial}", "SIMULATED" * run.simulated]
    if any(title):
        print(printable(", ".join(filter(None, title))))
    _print_results(run.results)
    if run.fits:
        print("\nFitted to the level sweep:")
        _print_results(run.fits)
    _print_flags(run)
    _print_dry_run(run)
    print(f"\n{verdict(run)}")


def verdict(run: "Run") -> str:
    """One line, such as "3 points: 2 ok, 1 bound. Limits: 3 pass."."""

    def count(words: Iterable[str]) -> str:
        return ", ".join(f"{n} {word}" for word, n in Counter(words).most_common())

    done = len(run.results)
    total = f"{done}" if run.complete else f"Unfinished, {done} of {run.planned}"
    line = f"{total} point{'s' * ((run.planned or done) != 1)}"
    line += f": {count(result.status for result in run.results)}." if done else "."
    limits = count(result.limits for result in run.results if result.limits)
    return f"{line} Limits: {limits}." if limits else line


def headline(result: "Result") -> str:
    """The figure that a method is run for, such as "IIP3 5.02 dBm"."""
    main = {"compression": "op1db_dbm", "noise-figure": "nf_db", "dynamic-range": "sfdr_db"}
    name = (main | {"imd": "imd_dbc"}).get(result.method, "iip_dbm")
    if result.status == "invalid" or getattr(result, name) is None:
        return result.status
    label, unit = _HEADINGS[name].format(n=result.order).split()
    return f"{label} {_figure(result, name)} {unit}"


def _figure(result: "Result", name: str) -> str:
    from labmeas.results.bounds import relation

    value = getattr(result, name)
    return "" if value is None else f"{relation(result, name)}{value:z.2f}"


def _figure_names(result: "Result") -> list[str]:
    names = _FIGURES.get(result.method, _INTERCEPT).split()
    if result.output_level_dbm is not None and "tone_dbm" not in names:
        names.insert(1, "tone_dbm")
    if result.status == "invalid" and result.imd_dbc is None:
        names += _AS_READ
    return [name for name in names if name not in _WINDOW or result.level_dbm is None]


def _cells(result: "Result") -> dict[str, str]:
    from labmeas.units import format_hz

    def hz(value: float | None) -> str:
        return "" if value is None else format_hz(value)

    return {
        "File": result.source or "",
        # The trailing space keeps an axis apart from a heading of the same name.
        **{f"{name} ": str(value) for name, value in result.axes.items()},
        "Frequency": hz(result.frequency_hz),
        "Spacing": hz(result.spacing_hz),
        "LO": hz(result.lo_hz),
        "LO dBm": _figure(result, "lo_level_dbm"),
        "Output": hz(result.output_frequency_hz),
        **{
            _HEADINGS[name].format(n=result.order or ""): _figure(result, name)
            for name in _figure_names(result)
        },
        "Status": result.status,
        "Limits": result.limits or "",
    }


def _print_results(results: Sequence["Result"]) -> None:
    """One table for each method and order, without the columns that have nothing in them."""
    groups: dict[object, list[tuple[int, Result]]] = {}
    for number, result in enumerate(results, 1):
        groups.setdefault((result.method, result.order), []).append((number, result))
    for count, group in enumerate(groups.values()):
        if count:
            print()
        hidden = len(group) - _MAX_ROWS
        shown = group[: _MAX_ROWS // 2] + group[-_MAX_ROWS // 2 :] if hidden > 0 else group
        rows = [{"#": str(n) * (len(results) > 1), **_cells(result)} for n, result in shown]
        found = dict.fromkeys(name for row in rows for name in row)
        names = sorted(found, key=lambda name: name in ("Status", "Limits"))  # these come last
        header = [name for name in names if any(row.get(name) for row in rows)]
        lines = [[row.get(name) or "-" for name in header] for row in rows]
        if hidden > 0:
            lines.insert(_MAX_ROWS // 2, ["...", *[""] * (len(header) - 1)])
        print_table(header, lines)


def _print_flags(run: "Run") -> None:
    """Each kind of flag once: where it was raised, and its first message."""
    places: dict[str, list[str]] = {}
    messages: dict[str, str] = {}
    labelled = [(str(number), result) for number, result in enumerate(run.results, 1)]
    labelled += [("fit", fit) for fit in run.fits]
    for label, result in labelled:
        for flag in result.flags:
            messages.setdefault(flag.code, flag.message)
        for code in dict.fromkeys(flag.code for flag in result.flags):
            places.setdefault(code, []).append(label)
    if places:
        print()
    for code, labels in places.items():
        where = _some(labels)
        if sum(label != "fit" for label in labels) == len(run.results) > 1:
            where = "every point"
        place = f" ({where})" * (len(labelled) > 1)
        text = printable(f"{code}{place}: {messages[code]}")
        print(textwrap.fill(text, 100, subsequent_indent="    ", break_on_hyphens=False))


def _some(labels: Sequence[str]) -> str:
    return ", ".join(labels[:5]) + f" and {len(labels) - 5} more" * (len(labels) > 5)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _print_dry_run(run: "Run") -> None:
    if not (dry := run.dry_run):
        return

    def power(level_dbm: float | None) -> str:
        return "none" if level_dbm is None else f"{level_dbm:z.1f} dBm in total"

    def points(status: str) -> str:
        numbers = [str(n) for n, result in enumerate(run.results, 1) if result.status == status]
        return f"point{'s' * (len(numbers) > 1)} {_some(numbers)}" if numbers else "none"

    print()
    print_table(
        ("Dry run", "no real instrument was opened"),
        [
            *((f"Simulated {role}", identity) for role, identity in run.instruments.items()),
            ("Simulated DUT", dry.dut),
            *(("Tone plan", plan) for plan in dry.tone_plans),
            ("Highest power at the DUT", power(dry.peak_input_dbm)),
            ("Highest power at the analyzer", power(dry.peak_analyzer_dbm)),
            ("Expected bench time", duration(dry.bench_time_s)),
            ("Likely bounds", points("bound")),
            ("Likely invalid", points("invalid")),
            *bench_intercept.rows(dry.bench_intercept),
        ],
    )
