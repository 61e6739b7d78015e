"""How soon RF goes off after each mishap in a run, over each kind of link. Linux only.

python -m benchmarks.rf_off
"""

import signal
import subprocess
import tempfile
from pathlib import Path

from tests.bench.wired import KINDS, command, running, until, wired

STAYS_OFF_S = 1.5  # far longer than the gaps between a run's tones


def off(bench, _process):
    return subprocess.Popen(command("off", bench.path), stdout=subprocess.DEVNULL)


MISHAPS = {
    "Ctrl-C": lambda _, process: process.send_signal(signal.SIGINT),
    "Ctrl-Z": lambda _, process: process.send_signal(signal.SIGTSTP),
    "`labmeas off`": off,
    "`kill -9`": lambda _, process: process.kill(),
    "Analyzer lost": lambda bench, _: bench.unplug("analyzer"),
    "Other generator lost": lambda bench, _: bench.unplug("generator1"),
}


def seconds_to_off(kind, mishap):
    """From the mishap until generator2 is off, and stays so."""
    with (
        tempfile.TemporaryDirectory() as folder,
        wired(Path(folder), kind) as bench,
        running(bench) as (process, _),
    ):
        clock = bench.simulation.clock
        until(lambda: bench.is_on("generator1") and bench.is_on("generator2"))
        began = last_on = clock.now()
        other = mishap(bench, process)
        while clock.now() < last_on + STAYS_OFF_S:
            if bench.is_on("generator2"):
                last_on = clock.now()
            clock.sleep(0.005)
        if other:
            other.wait()
        return last_on - began


def main():
    print("| Seconds |", " | ".join(KINDS), "|")
    print("|---" * (len(KINDS) + 1) + "|")
    for name, mishap in MISHAPS.items():
        cells = [f"{seconds_to_off(kind, mishap):.2f}" for kind in KINDS]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
