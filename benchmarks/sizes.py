"""Time and memory that very large or misshapen files cost, up to a result or a refusal.

    python benchmarks/sizes.py [WORD]

Each case is one command, in a process with 2 GB of address space. Linux only. WORD picks the
cases whose names hold it. The exit status is 1 if a case ends otherwise than expected.
"""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openpyxl

ADDRESS_SPACE_BYTES = 2_000_000_000
MOST_CPU_S = 90  # a hang ends here
READ, REFUSED = (0, 1), (2,)  # exit statuses

ANALYZE = "analyze {}"
PROCEDURE = "run {} --bench sim-amplifier --out run --no-report"
LOSS = "check bench.toml"
PLAN = "calc composite --plan {} --level -20 --ip3 30"
LINEUP = "calc cascade {}"

POINT = 'spacing = 1e6\ndut.max_input = "0 dBm"\n'
BENCH = """generator1.resource = "TCPIP::generator1.invalid::INSTR"
generator1.loss = "{}"
generator2.resource = "TCPIP::generator2.invalid::INSTR"
analyzer.resource = "TCPIP::analyzer.invalid::INSTR"
[simulation]
"""

Writer = Callable[[Path], object]


class Case(NamedTuple):
    name: str
    command: str
    suffix: str
    write: Writer
    expected: tuple[int, ...]


def repeated(start: str, part: str, times: int, end: str = "") -> Writer:
    return lambda path: path.write_text(start + part * times + end)


def numbered(start: str, row: Callable[[int], str], rows: int, end: str = "") -> Writer:
    return lambda path: path.write_text(start + "".join(map(row, range(rows))) + end)


def sweep_row(number: int) -> str:
    """An amplifier with 20 dB gain and IIP3 +5 dBm, at ten drives for each frequency."""
    drive_dbm = -40 + 2 * (number % 10)
    return f"{100 + number // 10},{drive_dbm},{drive_dbm + 20},{3 * drive_dbm + 10}\n"


def traces(points: int, count: int) -> Writer:
    def write(path: Path) -> None:
        frequency_hz = np.linspace(995e6, 1005e6, points)
        power_mw = 1e-10 * np.random.default_rng(0).gamma(10, 0.1, (count, points))
        for offset_hz, line_mw in ((-1.5e6, 1e-6), (-0.5e6, 1), (0.5e6, 1), (1.5e6, 1e-6)):
            power_mw += line_mw * 2 ** -(((frequency_hz - 1e9 - offset_hz) / 5e3) ** 2)
        heading = ",".join(["Frequency (Hz)", *(f"Trace {n} (dBm)" for n in range(count))])
        table = np.vstack([frequency_hz, 10 * np.log10(power_mw)]).T
        np.savetxt(path, table, "%.2f", ",", header=heading, comments="")

    return write


def workbook(rows: int, formatted_column: int | None = None) -> Writer:
    def write(path: Path) -> None:
        book = openpyxl.Workbook()
        book.active.append(["Frequency (MHz)", "Loss (dB)"])
        for row in range(2, rows + 2):
            book.active.append([row, 7])
        for row in range(1, rows + 1) if formatted_column else ():
            book.active.cell(row, formatted_column).number_format = "0.00"
        book.save(path)

    return write


SWEEP = "Frequency (MHz),Pin (dBm),Pout (dBm),IM3 (dBm)\n"
CABLE = "Frequency (MHz),Loss (dB)\n"
S2P = "# MHz S DB R 50\n"
CASES = [
    Case("30 MB of short rows", ANALYZE, ".csv", repeated("", "1,2\n", 7_500_000), REFUSED),
    Case("1,240,000 short rows", ANALYZE, ".csv", repeated("", "1,2\n", 1_240_000), REFUSED),
    Case("30 MB in one line", ANALYZE, ".csv", repeated("", "1,", 15_000_000), REFUSED),
    Case("30 MB of log lines", ANALYZE, ".csv", repeated("", "word " * 9 + "\n", 650_000), REFUSED),
    Case("a trace of 1,000,001 points", ANALYZE, ".csv", traces(1_000_001, 1), READ),
    Case("six traces of 100,001 points", ANALYZE, ".csv", traces(100_001, 6), READ),
    Case("900 traces of 4,001 points", ANALYZE, ".csv", traces(4001, 900), READ),
    Case("level sweeps of 50,000 rows", ANALYZE, ".csv", numbered(SWEEP, sweep_row, 50_000), READ),
    Case(
        "50,000 level sweeps of one row",
        ANALYZE,
        ".csv",
        numbered(SWEEP, lambda n: sweep_row(10 * n), 50_000),
        READ,
    ),
    Case(
        "a loss table of 250,000 rows",
        LOSS,
        ".csv",
        numbered(CABLE, lambda n: f"{n + 1},7\n", 250_000),
        READ,
    ),
    Case(
        "a Touchstone file of 200,001 points",
        LOSS,
        ".s2p",
        numbered(S2P, lambda n: f"{n + 1} -30 0 -7 0 -7 0 -30 0\n", 200_001),
        READ,
    ),
    Case("a workbook of 200,000 rows", LOSS, ".xlsx", workbook(200_000), READ),
    Case("20,000 rows formatted to column XFD", LOSS, ".xlsx", workbook(20_000, 16_384), READ),
    Case("100,000 rows formatted to column XFD", LOSS, ".xlsx", workbook(100_000, 16_384), REFUSED),
    Case(
        "a channel plan of 1,000,000 carriers",
        PLAN,
        ".csv",
        numbered("Frequency (MHz)\n", lambda n: f"{n + 1}\n", 1_000_000),
        REFUSED,
    ),
    Case("a key 3,000 deep", PROCEDURE, ".toml", repeated(POINT, "a.", 3000, "a = 1"), REFUSED),
    Case(
        "a list of 1,000,000 frequencies, the last out of range",
        PROCEDURE,
        ".toml",
        numbered(f"{POINT}frequency = [", lambda n: f"{10**9 + n},", 999_999, "9e10]"),
        REFUSED,
    ),
    Case(
        "a string of 49,000 escapes, never closed",
        PROCEDURE,
        ".toml",
        repeated("", '"\\', 49_000),
        REFUSED,
    ),
    Case("4,000 stages", LINEUP, ".toml", repeated("", "[[stage]]\ngain=0\n", 4000), REFUSED),
]


def _cap() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE_BYTES, ADDRESS_SPACE_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_CPU_S, MOST_CPU_S))


def try_case(case: Case, folder: Path) -> bool:
    """Run one case, print its row, and return whether it ended as expected."""
    name = f"file{case.suffix}"
    # A child inherits its parent's peak memory, so the file is written in another process.
    if not (writer := os.fork()):
        case.write(folder / name)
        os._exit(0)
    os.waitpid(writer, 0)
    (folder / "bench.toml").write_text(BENCH.format(name))
    process = subprocess.Popen(
        [sys.executable, "-m", "labmeas", *case.command.format(name).split()],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=_cap,
    )
    errors = process.stderr.read()
    _, wait_status, usage = os.wait4(process.pid, 0)
    status = process.returncode = os.waitstatus_to_exitcode(wait_status)
    good = status in case.expected and "Traceback" not in errors
    outcome = "read" if status in READ and good else f"exit {status}: {errors.strip()[-200:]}"
    cpu_s, memory_mb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000
    print(f"{case.name:56}{cpu_s:5.1f} s{memory_mb:6.0f} MB  {'' if good else 'WRONG '}{outcome}")
    return good


def main() -> int:
    results = []
    for case in CASES:
        if "".join(sys.argv[1:]) in case.name:
            with tempfile.TemporaryDirectory() as folder:
                results.append(try_case(case, Path(folder)))
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
