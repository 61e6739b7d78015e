"""labmeas beside two plain PyVISA scripts, on a 21-frequency sweep of one simulated amplifier.

python -m benchmarks.speed [--quick]
"""

import io
import json
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path
from statistics import mean, median

import numpy as np
import pyvisa

import labmeas
from labmeas.bench.file import BenchFile
from labmeas.core.curve import Curve
from labmeas.sim import serve, simulate
from labmeas.sim.wire import Wire

FREQUENCIES_HZ = np.linspace(1e9, 2e9, 21)
SPACING_HZ, IIP3_DBM = 1e6, 5.0
AMPLIFIER = {"gain": 20, "gain_slope": -2, "nf": 4, "iip3": IIP3_DBM}
RECEIVER = [
    AMPLIFIER,
    {"gain": -7, "intermediate_frequency": 70e6},
    {"gain": -3, "filter": {"centre": 70e6, "bandwidth": 200e3, "order": 5, "rejection": 90}},
    {"gain": 30, "nf": 5},
]
LOSS_DB = {"generator1": 7.0, "generator2": 7.0, "analyzer": 3.0}
ANALYZERS = (
    "keysight-x",
    "keysight-psa",
    "rs-fsv",
    "rs-fsw",
    "rs-fpl",
    "siglent-ssa",
    "rigol-dsa800",
)
SETTLING_S = 0.005


_simulating_s = 0.0
_exchange = Wire.exchange


def _timed_exchange(*arguments, **keys):
    global _simulating_s
    start_s = time.process_time()
    try:
        return _exchange(*arguments, **keys)
    finally:
        _simulating_s += time.process_time() - start_s


def host_time_s() -> float:
    """This process's CPU time, less what it has spent on playing the instruments."""
    Wire.exchange = _timed_exchange
    return time.process_time() - _simulating_s


def procedure(method: str) -> dict:
    dut = {"max_input": 0}
    if method != "in-band":
        dut |= {"intermediate_frequency": 70e6, "lo_side": "low", "channel_bandwidth": 200e3}
    return {"method": method, "frequency": list(FREQUENCIES_HZ), "spacing": SPACING_HZ, "dut": dut}


def new_simulation():
    losses = {role: Curve((loss_db,)) for role, loss_db in LOSS_DB.items()}
    return simulate({"stage": [AMPLIFIER], "tidy": True}, losses=losses)


def script(manager, resources, sleep, levels_dbm) -> list[float]:
    """Waits 100 ms to settle, and takes one ten-times averaged trace for each level."""
    first, second, analyzer = (
        manager.open_resource(name, read_termination="\n", write_termination="\n", timeout=5000)
        for name in resources.values()
    )
    analyzer.write(
        "*RST;:INIT:CONT OFF;:FREQ:SPAN 4e6;:BAND 100e3;:POW:ATT 30;:DISP:WIND:TRAC:Y:RLEV 10;"
        ":DET:TRAC1 AVER;:AVER:TYPE RMS;:AVER:COUN 10;:TRAC1:TYPE AVER"
    )
    intercepts = []
    for frequency_hz in FREQUENCIES_HZ:
        analyzer.write(f":FREQ:CENT {frequency_hz:.0f}")
        each = []
        for level_dbm in levels_dbm:
            for generator, sign in ((first, -0.5), (second, 0.5)):
                tone_hz = frequency_hz + sign * SPACING_HZ
                generator.write(f":FREQ {tone_hz:.0f};:POW {level_dbm + 7};:OUTP ON")
            sleep(0.1)
            analyzer.query(":INIT:IMM;*OPC?")
            trace = np.array(analyzer.query_ascii_values(":TRAC:DATA? TRACE1"))
            lower, one, two, upper = (trace[at - 10 : at + 11].max() for at in (125, 375, 625, 875))
            oip_dbm = min(2 * one + two - lower, one + 2 * two - upper) / 2
            each.append(oip_dbm - ((one + two) / 2 - level_dbm))
        intercepts.append(median(each))
    for generator in (first, second):
        generator.query(":OUTP OFF;*OPC?")
    return intercepts


def row(name: str, simulation, host_s: float, errors_db, floor_s: float | None = None) -> float:
    monitor, count = simulation.monitor, len(FREQUENCIES_HZ)
    bench_s = simulation.clock.now()
    floor = "" if floor_s is None else f"{floor_s / count:.3f}"
    worst = f"{max(map(abs, errors_db)):.2f}" if errors_db else "-"
    print(
        f"| {name} | {(bench_s + host_s) / count:.3f} | {host_s / count:.3f} | {floor} | "
        f"{monitor.exchanges / count:.0f} | {monitor.attenuator_moves} | {len(errors_db)} | "
        f"{worst} |"
    )
    return bench_s + host_s


def run_script(name: str, levels_dbm) -> float:
    simulation, start_s = new_simulation(), host_time_s()
    manager = pyvisa.ResourceManager(simulation.library)
    found = script(manager, simulation.resources, simulation.clock.sleep, levels_dbm)
    return row(name, simulation, host_time_s() - start_s, [x - IIP3_DBM for x in found])


def run_labmeas(method: str, analyzer: str) -> float:
    ports = {
        role: {"resource": f"TCPIP::{role}.invalid::INSTR", "loss": {"value_db": [loss_db]}}
        for role, loss_db in LOSS_DB.items()
    }
    model = {"model": analyzer, "variant": ["DSA832E"] * (analyzer == "rigol-dsa800")}  # to 3.2 GHz
    table = {"stage": [AMPLIFIER] if method == "in-band" else RECEIVER, "analyzer": model}
    file = BenchFile.from_snapshot({"source": "speed", **ports, "simulation": table})
    start_s = host_time_s()
    with tempfile.TemporaryDirectory() as folder, labmeas.open_bench(file) as bench:
        run = labmeas.run(procedure(method), bench, out=Path(folder, "run"), report=False)
        host_s = host_time_s() - start_s
        lines = Path(folder, "run", "readings.jsonl").read_text(encoding="utf-8").splitlines()
    readings = [record for record in map(json.loads, lines) if "samples" in record]
    # What no driver can save: the time spent integrating, and one settling for each new drive.
    drives = [reading["drive_dbm"] for reading in readings]
    floor_s = sum(reading["samples"] / reading["noise_bandwidth_hz"] for reading in readings)
    floor_s += SETTLING_S * sum(a != b for a, b in zip(drives, [None, *drives], strict=False))
    errors_db = [result.iip_dbm - IIP3_DBM for result in run.results if result.status == "ok"]
    return row(f"{method}, {analyzer}", bench.simulation, host_s, errors_db, floor_s)


def over_tcp() -> None:
    """Wall time of the whole command, report included, against instruments in real time."""
    simulation = new_simulation()
    with serve(simulation) as server:
        start_s = time.perf_counter()
        script(pyvisa.ResourceManager("@py"), server.resources, time.sleep, range(-25, -14))
        script_s = time.perf_counter() - start_s
    times_s = []
    for _ in range(3):
        with serve(new_simulation()) as server, tempfile.TemporaryDirectory() as folder:
            bench = 'visa = "@py"\n' + "".join(
                f'[{role}]\nresource = "{name}"\nloss = {LOSS_DB[role]}\n'
                for role, name in server.resources.items()
            )
            Path(folder, "bench.toml").write_text(bench, encoding="utf-8")
            Path(folder, "sweep.toml").write_text(
                "frequency = { start = 1e9, stop = 2e9, points = 21 }\nspacing = 1e6\n"
                "[dut]\nmax_input = 0\n",
                encoding="utf-8",
            )
            times_s.append(
                timed("-m", "labmeas", "run", "sweep.toml", "--bench", "bench.toml", cwd=folder)
            )
    print(
        f"Over TCP in real time: eleven-level script {script_s:.1f} s, `labmeas run` "
        f"{mean(times_s):.2f} s: {script_s / mean(times_s):.1f} times faster"
    )


def timed(*arguments: str, cwd: str | None = None) -> float:
    start_s = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, cwd=cwd)
    return time.perf_counter() - start_s


def main() -> None:
    print(
        "| Sweep | Total, s | Host, s | Floor, s | Exchanges | Attenuator moves | ok | "
        "Worst error, dB |"
    )
    print("|---|---|---|---|---|---|---|---|")
    with redirect_stdout(io.StringIO()):
        run_labmeas("in-band", ANALYZERS[0])  # Python's imports are timed apart, below
    run_script("Script, one level", [-18])
    script_s = run_script("Script, eleven levels", range(-25, -14))
    quick = "--quick" in sys.argv
    totals_s = [
        run_labmeas(method, analyzer)
        for method in ("in-band", "virtual-tone", "desense")
        for analyzer in ANALYZERS[: 1 if quick else None]
    ]
    print(f"\nIn-band on Keysight, bench and host time: {script_s / totals_s[0]:.1f} times faster")
    if not quick:
        over_tcp()
        for arguments in (("-m", "labmeas", "--help"), ("-c", "import labmeas")):
            print(
                f"python {' '.join(arguments)}: {median(timed(*arguments) for _ in range(5)):.2f} s"
            )


if __name__ == "__main__":
    main()
