"""Time `labmeas analyze` on a 100,001-point trace, start-up included.

python benchmarks/analyze.py
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

POINTS = 100_001
LINES_DBM = {998.5e6: -60, 999.5e6: 0, 1000.5e6: 0, 1001.5e6: -60}  # OIP3 30 dBm
RS_HEADER = f"RBW;10000;Hz\nx-Unit;Hz;\ny-Unit;dBm;\nDetector;AUTOPEAK;\nValues;{POINTS};\n"


def layouts() -> dict[str, str]:
    frequency_hz = np.linspace(995e6, 1005e6, POINTS)
    power_mw = np.random.default_rng(0).exponential(1e-11, POINTS)
    for line_hz, level_dbm in LINES_DBM.items():
        power_mw += 10 ** (level_dbm / 10) * 0.5 ** (((frequency_hz - line_hz) / 5e3) ** 2)
    points = list(zip(frequency_hz, 10 * np.log10(power_mw), strict=True))
    rs = RS_HEADER + "".join(f"{hz:.10f};{dbm:.15f};{dbm - 1:.15f}\n" for hz, dbm in points)
    return {
        "plain CSV": "".join(f"{hz:.0f},{dbm:.3f}\n" for hz, dbm in points),
        "R&S .DAT": rs,
        "R&S .DAT, decimal commas": rs.replace(".", ","),
        "units in cells": "".join(f"{hz:.0f} Hz,{dbm:.2f} dBm\n" for hz, dbm in points),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        for name, text in layouts().items():
            path.write_text(text, encoding="utf-8")
            seconds = []
            for _ in range(5):
                start = time.perf_counter()
                command = [sys.executable, "-m", "labmeas", "analyze", str(path), "--json"]
                output = subprocess.run(command, capture_output=True, check=True).stdout
                seconds.append(time.perf_counter() - start)
            oip_dbm = json.loads(output)["results"][0]["oip_dbm"]
            print(f"{name:26}{statistics.median(seconds):.2f} s   OIP3 {oip_dbm:.2f} dBm")


if __name__ == "__main__":
    main()
