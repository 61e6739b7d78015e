"""All three methods, beside a fixed-settings script, on seeded random benches.

python -m benchmarks.accuracy [--benches 1000] [--first 0] [--jobs 2] [--list]
                              [--harder | --receivers]
"""

import argparse
import math
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import product
from statistics import median

import numpy as np

import labmeas
from benchmarks import receivers
from benchmarks.benches import DUTS, Case, draw, measurable, true_intercepts
from benchmarks.script import script
from labmeas.errors import InputError
from labmeas.procedures import Dut, Point
from labmeas.procedures.calibrate import calibrate

METHODS = ("in-band", "virtual-tone", "desense")
STATUSES = ("ok", "bound", "invalid")


@dataclass(frozen=True)
class Outcome:
    seed: int
    method: str
    order: int
    level_errors: bool
    measurable: bool
    status: str
    codes: tuple[str, ...]
    iip_error_db: float  # reported less true
    oip_error_db: float
    iip_uncertainty_db: float
    oip_uncertainty_db: float
    unverified: bool  # the generators distort, and the calibration could not show by how much
    script_error_db: float
    bench_time_s: float
    tone_levels: int
    safe: bool
    dut: str
    analyzer: str

    @property
    def error_db(self) -> float:
        return max(abs(self.iip_error_db), abs(self.oip_error_db))


def run(seed: int, method: str, level_errors: bool, dut: str = "classic") -> Outcome:
    case = draw(seed, method, level_errors, dut)
    with labmeas.open_bench(case.file) as bench:
        simulation, readings = bench.simulation, []
        if case.dirty:
            stages = simulation.stages
            simulation.set_dut(())
            calibrate(bench, [_point(case)])
            simulation.set_dut(stages)
        bench.on_reading = readings.append
        result = labmeas.measure(bench, method, **case.keys)
        bench.on_reading = None
        monitor = simulation.monitor
        safe = monitor.peak_input_dbm <= case.keys["max_input"] and monitor.peak_analyzer_dbm <= 30
        safe &= not monitor.rf_on and not monitor.rejected
        iip_dbm, oip_dbm = true_intercepts(case, simulation.truth)
        top_dbm = min(case.keys["max_input"] - 4, bench.level_range_dbm(case.tones_hz)[1])
        compared = dut == "classic" and not level_errors
        script_dbm = script(bench, case, iip_dbm, oip_dbm, top_dbm) if compared else math.nan
        can = measurable(case, simulation.truth, top_dbm)

    def known(value: float | None) -> float:
        return math.nan if value is None else value

    return Outcome(
        seed,
        method,
        case.order,
        level_errors,
        can,
        result.status,
        tuple(flag.code for flag in result.flags if flag.code != "source-unverified"),
        known(result.iip_dbm) - iip_dbm,
        known(result.oip_dbm) - oip_dbm,
        known(result.iip_uncertainty_db),
        known(result.oip_uncertainty_db),
        case.dirty and any(flag.code == "source-unverified" for flag in result.flags),
        script_dbm - iip_dbm,
        known(result.bench_time_s),
        len({r.drive_dbm for r in readings if r.role == "product"}),
        safe,
        dut,
        case.file.simulation["analyzer"]["model"],
    )


def run_unless_refused(*case) -> Outcome | None:
    """A few draws cannot be measured as drawn, such as one with a tone in the IF."""
    try:
        return run(*case)
    except InputError as error:
        print(f"Refused and left out, {case}: {error}", flush=True)
        return None


def _point(case: Case) -> Point:
    dut_keys = {field.alias for field in Dut.model_fields.values()}
    table = {key: value for key, value in case.keys.items() if key not in dut_keys}
    dut = {key: value for key, value in case.keys.items() if key in dut_keys}
    return Point.model_validate({"method": case.method, **table, "dut": dut})


def summarise(outcomes: list[Outcome]) -> dict[str, dict[str, str]]:
    table: dict[str, dict[str, str]] = {}
    for method in METHODS:
        both = [o for o in outcomes if o.method == method]
        clean = [o for o in both if not o.level_errors]
        ok = [o for o in clean if o.status == "ok" and not o.unverified]
        unverified = [o.error_db for o in clean if o.status == "ok" and o.unverified]
        real = [o for o in both if o.level_errors and o.status == "ok"]
        bounds = [o for o in both if o.status == "bound"]
        can = [o for o in both if o.measurable]
        covered = [
            abs(error) <= allowed
            for o in real
            for error, allowed in (
                (o.iip_error_db, o.iip_uncertainty_db),
                (o.oip_error_db, o.oip_uncertainty_db),
            )
        ]
        counts = " / ".join(str(sum(o.status == s for o in clean)) for s in STATUSES)
        table[method] = {
            "ok / bound / invalid": counts,
            "ok and over 0.5 dB wrong": str(sum(o.error_db > 0.5 for o in ok)),
            "Worst error of ok": f"{max(o.error_db for o in ok):.2f} dB",
            "Median error of ok": f"{median(o.error_db for o in ok):.3f} dB",
            "ok, but flagged: the calibration was too weak (worst error)": (
                f"{len(unverified)} ({max(unverified, default=0):.2f} dB)"
            ),
            "Bounds above the truth (both passes)": (
                f"{sum(max(o.iip_error_db, o.oip_error_db) > 0 for o in bounds)} of {len(bounds)}"
            ),
            "Measurable and ok (both passes)": (
                f"{100 * sum(o.status == 'ok' for o in can) / len(can):.1f} % of {len(can)}"
            ),
            "Truth within the uncertainty (level errors on)": (
                f"{100 * sum(covered) / max(len(covered), 1):.1f} % of {len(covered)}"
            ),
            "Limit exceeded, command rejected or RF left on": str(sum(not o.safe for o in both)),
            "Tone levels of ok, median / 95th percentile": (
                f"{median(levels := sorted(o.tone_levels for o in ok)):.0f} / "
                f"{levels[int(0.95 * len(levels))]}"
            ),
            "Script: over 0.5 dB wrong, unflagged": str(
                sum(abs(o.script_error_db) > 0.5 for o in clean)
            ),
            "Script: median error": f"{median(abs(o.script_error_db) for o in clean):.3f} dB",
        }
    return table


def times(outcomes: list[Outcome]) -> dict[str, dict[str, str]]:
    """Bench time from cold: the median and the 95th percentile."""

    def row(chosen: list[Outcome]) -> str:
        times_s = [o.bench_time_s for o in chosen]
        return "{:.1f} / {:.1f} s".format(*np.percentile(times_s, (50, 95))) if chosen else "-"

    table = {}
    for method in (*METHODS, "All three"):
        own = [o for o in outcomes if o.method == method or method not in METHODS]
        table[method] = {"All": row(own)}
        table[method] |= {
            status: row([o for o in own if o.status == status]) for status in STATUSES
        }
        slow = [o for o in own if o.status == "bound" and o.analyzer == "siglent-ssa"]
        table[method]["bound, on Siglent"] = row(slow)
    return table


def summarise_harder(outcomes: list[Outcome]) -> dict[str, dict[str, str]]:
    """One column for each kind of DUT, over all methods."""
    table = {}
    for dut in DUTS[1:]:
        own = [o for o in outcomes if o.dut == dut]
        ok = [o.error_db for o in own if o.status == "ok" and not o.unverified]
        can = [o.status == "ok" for o in own if o.measurable]
        bounds = [o for o in own if o.status == "bound" and math.isfinite(o.error_db)]
        causes = Counter(o.codes[0] for o in own if o.status == "invalid")
        table[dut] = {
            "ok / bound / invalid": " / ".join(
                str(sum(o.status == s for o in own)) for s in STATUSES
            ),
            "Worst error of ok": f"{max(ok):.2f} dB" if ok else "-",
            "Bounds above the truth": f"{sum(map(_is_too_high, bounds))} of {len(bounds)}"
            if bounds
            else "-",
            "Measurable and ok": f"{100 * sum(can) / len(can):.1f} % of {len(can)}" if can else "-",
            "Causes of invalid": ", ".join(f"`{code}` {n}" for code, n in causes.most_common(3))
            or "-",
        }
    return table


def _is_too_high(bound: Outcome) -> bool:
    return 0 < max(bound.iip_error_db, bound.oip_error_db) < math.inf


def show(table: dict[str, dict[str, str]]) -> None:
    print(f"\n| | {' | '.join(table)} |\n|---|{'---|' * len(table)}")
    for row in next(iter(table.values())):
        print(f"| {row} | {' | '.join(column[row] for column in table.values())} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benches", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--list", action="store_true", help="also list the cases that went badly")
    parser.add_argument(
        "--harder", action="store_true", help="the harder DUTs, without level errors"
    )
    parser.add_argument(
        "--receivers", action="store_true", help="receivers that give samples or a level reading"
    )
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.benches)
    if args.receivers:
        receivers.main(seeds, args.jobs, args.list)
        return
    kinds = ((False,), DUTS[1:]) if args.harder else ((False, True), DUTS[:1])
    with ProcessPoolExecutor(args.jobs) as pool:
        cases = zip(*product(seeds, METHODS, *kinds), strict=True)
        outcomes = list(filter(None, pool.map(run_unless_refused, *cases, chunksize=6)))
    for table in [summarise_harder] if args.harder else [summarise, times]:
        show(table(outcomes))
    for o in outcomes if args.list else ():
        wrong = o.status == "ok" and not o.level_errors and o.error_db > 0.3
        high = o.status == "bound" and _is_too_high(o)
        if wrong or high or not o.safe or (o.measurable and o.status != "ok"):
            print(
                f"{o.seed} {o.method} {int(o.level_errors)} {o.dut} IP{o.order} {o.status} "
                f"{o.iip_error_db:+.2f} dB {o.bench_time_s:.0f} s {o.codes} safe={o.safe}"
            )


if __name__ == "__main__":
    main()
