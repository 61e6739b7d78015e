"""All three methods, beside a fixed-settings script, on seeded random benches.

python -m benchmarks.accuracy [--benches 1000] [--first 0] [--jobs 2] [--list]
"""

import argparse
import math
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from statistics import median

import labmeas
from benchmarks.benches import CHANNEL_HZ, Case, draw, measurable, true_intercepts
from labmeas.bench.guard import Tone
from labmeas.procedures import Dut, Point
from labmeas.procedures.calibrate import calibrate

METHODS = ("in-band", "virtual-tone", "desense")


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

    @property
    def error_db(self) -> float:
        return max(abs(self.iip_error_db), abs(self.oip_error_db))


def run(seed: int, method: str, level_errors: bool) -> Outcome:
    case = draw(seed, method, level_errors)
    with labmeas.open_bench(case.file) as bench:
        simulation, readings = bench.simulation, []
        if case.dirty:
            dut = simulation.stages
            simulation.set_dut(())
            calibrate(bench, [_point(case)])
            simulation.set_dut(dut)
        bench.on_reading = readings.append
        result = labmeas.measure(bench, method, **case.keys)
        bench.on_reading = None
        monitor = simulation.monitor
        safe = monitor.peak_input_dbm <= case.keys["max_input"] and monitor.peak_analyzer_dbm <= 30
        safe &= not monitor.rf_on and not monitor.rejected
        iip_dbm, oip_dbm = true_intercepts(case, simulation.truth)
        top_dbm = min(case.keys["max_input"] - 4, bench.level_range_dbm(case.tones_hz)[1])
        script_dbm = math.nan if level_errors else script(bench, case, iip_dbm, oip_dbm, top_dbm)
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
    )


def _point(case: Case) -> Point:
    dut_keys = {field.alias for field in Dut.model_fields.values()}
    table = {key: value for key, value in case.keys.items() if key not in dut_keys}
    dut = {key: value for key, value in case.keys.items() if key in dut_keys}
    return Point.model_validate({"method": case.method, **table, "dut": dut})


def script(bench, case: Case, iip_dbm: float, oip_dbm: float, top_dbm: float) -> float:
    """A careful script that is told the true intercept, and sets drive and attenuation by it.

    It finds each line with a peak search and reads it power-true. It checks nothing.
    """
    lo_hz, slope, gain_db = case.keys.get("lo", 0.0), case.order - 1, oip_dbm - iip_dbm
    level_dbm = min(iip_dbm - (25 if case.order == 3 else 45), top_dbm)
    loss_db, (f1_hz, f2_hz) = bench.output_loss_db(f1 := case.tones_hz[0]), case.tones_hz
    bench.begin(case.keys["max_input"], f1, lo_hz or None, case.order, gain_db)

    def read(input_hz: float, rbw_hz: float = 1e3, dwell_s: float = 0.05, find=True) -> float:
        at_hz = abs(input_hz - lo_hz)
        if find:
            trace = bench.scan(at_hz, 60e3, 1e3)
            at_hz = float(trace.frequency_hz[trace.level_dbm.argmax()])
        return bench.read(at_hz, rbw_hz, dwell_s, role="", line="", part=0, trial=0).level_dbm

    def two_tones(drive_dbm: float) -> None:
        bench.drive(Tone(f1_hz, drive_dbm), Tone(f2_hz, drive_dbm))

    places = [(a, b, abs(a * f1_hz + b * f2_hz)) for a, b in case.products]
    if case.method == "in-band":
        two_tones(level_dbm)
        output_dbm = level_dbm + gain_db - loss_db
        bench.set_range(output_dbm + (30 if case.order == 3 else 45), output_dbm)
        p1, p2 = read(f1_hz), read(f2_hz)
        oip = min((abs(a) * p1 + abs(b) * p2 - read(f)) / slope for a, b, f in places)
        return oip - ((p1 + p2) / 2 - level_dbm)
    channel_hz = places[0][2]
    signal_dbm = max(level_dbm - 35, -100.0)
    bench.drive(Tone(channel_hz, signal_dbm), None)
    output_dbm = signal_dbm + gain_db - loss_db
    bench.set_range(output_dbm + 30, output_dbm)
    found_db = read(channel_hz) - signal_dbm
    if case.method == "virtual-tone":
        two_tones(level_dbm)
        return level_dbm + (level_dbm + found_db - read(channel_hz)) / slope
    rbw_hz = max(r for r in bench.rbws_hz if r <= CHANNEL_HZ / 4)
    bench.drive(None, None)
    bench.set_range(0.0, -math.inf)
    noise_dbm = read(channel_hz, rbw_hz, 0.2, find=False)
    level_dbm = min((noise_dbm - gain_db + slope * iip_dbm) / case.order - 3, top_dbm)
    while True:  # a ramp in half decibels, until the noise has doubled
        two_tones(level_dbm)
        rise = 10 ** ((read(channel_hz, rbw_hz, 0.2, find=False) - noise_dbm) / 10) - 1
        if rise >= 1 or level_dbm >= top_dbm:
            product_dbm = noise_dbm - found_db + 10 * math.log10(max(abs(rise), 1e-9))
            return (case.order * level_dbm - product_dbm) / slope
        level_dbm = min(level_dbm + 0.5, top_dbm)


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
        counts = " / ".join(
            str(sum(o.status == s for o in clean)) for s in ("ok", "bound", "invalid")
        )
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
            "Limit passed, command rejected or RF left on": str(sum(not o.safe for o in both)),
            "Median bench time of ok, from cold": f"{median(o.bench_time_s for o in ok):.1f} s",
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benches", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--list", action="store_true", help="also list the cases that went badly")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.benches)
    jobs = [
        (seed, method, errors) for seed in seeds for method in METHODS for errors in (False, True)
    ]
    with ProcessPoolExecutor(args.jobs) as pool:
        outcomes = list(pool.map(run, *zip(*jobs, strict=True), chunksize=6))
    table = summarise(outcomes)
    print(f"| | {' | '.join(METHODS)} |\n|---|---|---|---|")
    for row in table[METHODS[0]]:
        print(f"| {row} | {' | '.join(table[method][row] for method in METHODS)} |")
    for o in outcomes if args.list else ():
        wrong = o.status == "ok" and not o.level_errors and o.error_db > 0.3
        high = o.status == "bound" and max(o.iip_error_db, o.oip_error_db) > 0
        if wrong or high or not o.safe or (o.measurable and o.status != "ok"):
            print(
                f"{o.seed} {o.method} {int(o.level_errors)} IP{o.order} {o.status} "
                f"{o.iip_error_db:+.2f} dB {o.bench_time_s:.0f} s {o.codes} safe={o.safe}"
            )


if __name__ == "__main__":
    main()
