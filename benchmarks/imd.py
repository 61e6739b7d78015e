"""Levelled IM3, IM5 and IM7 against the model, from small signal to 3 dB of compression.

python -m benchmarks.imd [--benches 100] [--first 0] [--jobs 2] [--list]
"""

import argparse
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import labmeas
from benchmarks.benches import draw
from benchmarks.speed import host_time_s
from labmeas.bench.file import BenchFile
from labmeas.core.lineup import propagate, tones
from labmeas.core.products import main_products
from labmeas.procedures import Point, Series

ORDERS, POINTS = (3, 5, 7), 21
BACK_OFFS_DB = (25, 20, 16, 12, 9, 6, 4, 3, 2, 1, 0.5, 0)  # from the output at 3 dB of compression


class Outcome(NamedTuple):
    """One order at one level."""

    seed: int
    level: int
    order: int
    status: str
    codes: tuple[str, ...]
    true_dbc: float  # of the worse side
    error_db: float  # of `imd_dbc`
    errors_db: tuple[float, ...]  # of each side that has a figure
    uncertainty_db: float
    miss_db: float  # of the further tone, from `output_level`
    overshoot_db: float  # of either tone at any reading of the point
    compression_error_db: float


def amplifier(seed: int) -> tuple[BenchFile, dict]:
    """A random bench, with a class-AB amplifier or one with memory that it can saturate."""
    case = draw(seed, "in-band", level_errors=False, dut=("class-ab", "memory")[seed % 2])
    rng, snapshot = np.random.default_rng([seed, 2]), case.file.snapshot()
    table = snapshot["simulation"]
    stage = table["stage"][0]
    stage.pop("null", None)
    stage |= {"gain": rng.uniform(20, 45), "iip3": rng.uniform(-20, -3), "nf": 6}
    stage["iip2"] = stage["iip3"] + 25
    table.pop("source_ip3", None)  # without a calibration, nothing could tell it from the DUT's
    table.pop("source_ip2", None)
    pad_db = max(stage["gain"] + stage["iip3"] - rng.uniform(0, 20), 1.0)
    snapshot["analyzer"]["loss"] = {"value_db": [pad_db]}
    keys = {name: case.keys[name] for name in ("frequency", "spacing")}
    return BenchFile.from_snapshot(snapshot), keys | {"dut": {"max_input": 5}}


def sweep(seed: int) -> list[Outcome]:
    file, keys = amplifier(seed)
    tones_hz = [keys["frequency"] + sign * keys["spacing"] / 2 for sign in (-1, 1)]
    outcomes, drives = [], []
    with labmeas.open_bench(file) as bench:
        simulation, series = bench.simulation, Series(bench)

        def output(pair):
            return propagate(simulation.truth.stages, tones(*zip(*pair, strict=True)))[-1]

        def gain_db(level_dbm):
            return output([(hz, level_dbm) for hz in tones_hz]).level_dbm(1, 0) - level_dbm

        def note(reading):
            if reading.role == "product":
                drives.append(simulation.tones_at_dut)

        top_dbm = brentq(lambda level_dbm: gain_db(level_dbm) - gain_db(-100) + 3, -60, 30)
        bench.on_reading = note
        for level, back_db in enumerate(BACK_OFFS_DB):
            target_dbm = round(top_dbm + gain_db(top_dbm) - back_db, 2)
            point = {"method": "imd", "order": list(ORDERS), "output_level": target_dbm, **keys}
            drives.clear()
            measured = series.measure_orders(Point.model_validate(point))
            spectra = [output(each) for each in dict.fromkeys(map(tuple, drives))]
            highest_dbm = max(max(s.level_dbm(1, 0), s.level_dbm(0, 1)) for s in spectra)
            last = output(drives[-1])
            tones_dbm = np.array([last.level_dbm(1, 0), last.level_dbm(0, 1)])
            compression_db = gain_db(-100) - (tones_dbm.mean() - np.mean(drives[-1], axis=0)[1])
            for order, (result, _) in measured.items():
                true_dbc = [last.level_dbm(*p) - tones_dbm.mean() for p in main_products(order)]
                sides = zip((result.imd_lower_dbc, result.imd_upper_dbc), true_dbc, strict=True)
                outcomes.append(
                    Outcome(
                        *(seed, level, order, result.status),
                        tuple(f.code for f in result.flags if f.code != "source-unverified"),
                        max(true_dbc),
                        (result.imd_dbc or np.nan) - max(true_dbc),
                        tuple(found - true for found, true in sides if found is not None),
                        result.uncertainty_db or 0.0,
                        float(np.abs(tones_dbm - target_dbm).max()),
                        highest_dbm - target_dbm,
                        (result.compression_db or 0.0) - compression_db,
                    )
                )
    return outcomes


def show(outcomes: list[Outcome]) -> None:
    table = {}
    for order in ORDERS:
        own = [o for o in outcomes if o.order == order]
        ok = [(abs(e), o.uncertainty_db) for o in own if o.status == "ok" for e in o.errors_db]
        bounds = [o for o in own if o.status == "bound"]
        strong = [o.status == "ok" for o in own if o.true_dbc > -55]
        table[f"IM{order}"] = {
            "ok / bound / invalid": " / ".join(
                str(sum(o.status == s for o in own)) for s in ("ok", "bound", "invalid")
            ),
            "ok, of those above -55 dBc": f"{100 * np.mean(strong):.1f} % of {len(strong)}",
            "Worst error of `imd_dbc`": (
                f"{max(abs(o.error_db) for o in own if o.status == 'ok'):.2f} dB"
            ),
            "Median / worst error of a side": (
                f"{median(e for e, _ in ok):.2f} / {max(e for e, _ in ok):.2f} dB"
            ),
            "Sides over 0.3 dB wrong": f"{sum(e > 0.3 for e, _ in ok)} of {len(ok)}",
            "Truth within the uncertainty": f"{100 * np.mean([e <= u for e, u in ok]):.1f} %",
            "Bounds under the truth": f"{sum(o.error_db < 0 for o in bounds)} of {len(bounds)}",
        }
    print(f"\n| | {' | '.join(table)} |\n|---|{'---|' * len(table)}")
    for row in table["IM3"]:
        print(f"| {row} | {' | '.join(column[row] for column in table.values())} |")
    reached = [o for o in outcomes if o.status != "invalid"]
    print(
        f"\nWorst: a tone {max(o.miss_db for o in reached):.2f} dB from its level, an overshoot of "
        f"{max(o.overshoot_db for o in outcomes):.2f} dB, and an error of "
        f"{max(abs(o.compression_error_db) for o in reached):.2f} dB in the compression."
    )


def show_speed() -> None:
    """Two sweeps of the bundled power amplifier, each of 21 points."""
    keys = {"method": "imd", "order": list(ORDERS), "spacing": 5e6, "dut": {"max_input": 10}}
    levels = {"frequency": 2.14e9, "output_level": {"start": 25, "stop": 32, "points": POINTS}}
    across = {"frequency": {"start": 2e9, "stop": 2.3e9, "points": POINTS}, "output_level": 29}
    for name, swept in (("warm-up", levels), ("output level", levels), ("frequency", across)):
        start_s = host_time_s()
        with tempfile.TemporaryDirectory() as folder, labmeas.open_bench("sim-pa") as bench:
            run = labmeas.run(keys | swept, bench, out=Path(folder, "run"), report=False)
            host_s = host_time_s() - start_s
        times_s = [len(ORDERS) * result.bench_time_s for result in run.results[:: len(ORDERS)]]
        point_s = (bench.clock.now() + host_s) / POINTS
        if name != "warm-up":
            print(
                f"A point of a sweep of the {name}: {point_s:.2f} s with start-up and host time. "
                f"Bench time: {times_s[0]:.1f} s for the first, and a median of "
                f"{median(times_s[1:]):.2f} s for the others."
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benches", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--list", action="store_true", help="also list the cases that went badly")
    args = parser.parse_args()
    with ProcessPoolExecutor(args.jobs) as pool:
        sweeps = pool.map(sweep, range(args.first, args.first + args.benches))
        outcomes = [outcome for each in sweeps for outcome in each]
    show(outcomes)
    show_speed()
    for o in outcomes if args.list else ():
        wrong = o.status == "ok" and max(map(abs, o.errors_db)) > 0.3
        low = o.status == "bound" and (min(o.errors_db) < 0 or o.true_dbc > -55)
        if wrong or low or (o.order == 3 and (o.status == "invalid" or o.overshoot_db > 0.12)):
            print(*o[:5], *(np.round(value, 2) for value in o[5:]))


if __name__ == "__main__":
    main()
