"""What large runs cost: measuring a simulated sweep, and loading and reporting it.

    python benchmarks/scale.py [POINTS ...]      default: 1000 10000

Each step runs in a process of its own, so its time includes start-up. Needs Linux or macOS.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def peak_mb() -> float:
    scale = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / scale


def measure(folder: str, points: int) -> dict[str, float]:
    import labmeas

    procedure = {
        "frequency": {"start": "500 MHz", "stop": "2.5 GHz", "points": points},
        "spacing": "1 MHz",
        "dut": {"max_input": "0 dBm"},
    }
    memory_mb = {}

    def note(done: int, total: int, _result: object) -> None:
        if done in (total // 10, total):
            memory_mb["last" if done == total else "tenth"] = peak_mb()

    run = labmeas.run(procedure, "sim-amplifier", out=folder, report=False, progress=note)
    return {**memory_mb, "ok": sum(result.status == "ok" for result in run.results)}


def report(folder: str, points: int) -> dict[str, float]:
    from labmeas.api.runs import rebuild

    assert len(rebuild(Path(folder)).results) == points
    return {"peak": peak_mb()}


def timed(step: str, folder: Path, points: int) -> tuple[float, dict[str, float]]:
    start = time.perf_counter()
    reply = subprocess.check_output([sys.executable, __file__, step, str(folder), str(points)])
    return time.perf_counter() - start, json.loads(reply)


def main(sizes: list[int]) -> None:
    print("| Points | ok | Measuring | Memory at a tenth, at the end | Folder | Load and report |")
    print("|---|---|---|---|---|---|")
    for points in sizes:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, "run")
            run_s, run = timed("measure", folder, points)
            report_s, memory = timed("report", folder, points)
            size_mb = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
        print(
            f"| {points:,} | {run['ok']:,} | {run_s:.0f} s | {run['tenth']:.0f} MB, "
            f"{run['last']:.0f} MB | {size_mb:.0f} MB | "
            f"{report_s:.1f} s, {memory['peak']:.0f} MB |",
            flush=True,
        )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["measure" | "report" as step, folder, points]:
            print(json.dumps({"measure": measure, "report": report}[step](folder, int(points))))
        case sizes:
            main([int(size) for size in sizes] or [1000, 10000])
