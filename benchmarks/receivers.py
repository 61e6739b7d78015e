"""Seeded random receivers that give IQ samples, audio or a level reading, against their model.

python -m benchmarks.accuracy --receivers [--benches 100] [--first 0] [--list]
"""

import math
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np

import labmeas
from benchmarks.benches import GENERATORS
from labmeas.bench.file import BenchFile
from labmeas.errors import InputError

OUT_OF_BAND = ("virtual-tone", "desense", "imd")
METHODS = {
    "iq": (*OUT_OF_BAND, "in-band", "compression"),
    "audio": (*OUT_OF_BAND, "in-band", "compression"),
    "level": OUT_OF_BAND,
}
KT_DBM_HZ = -174.0


@dataclass(frozen=True)
class Outcome:
    seed: int
    kind: str
    method: str
    status: str
    codes: tuple[str, ...]
    error_db: float  # by which the result flatters the DUT
    bench_time_s: float
    safe: bool


def draw(seed: int, kind: str, method: str) -> tuple[BenchFile, dict[str, Any]]:
    """A bench, and the keys of a point on it. One seed is one front end and two generators."""
    rng = np.random.default_rng(seed)
    uniform, pick = rng.uniform, lambda *options: options[rng.integers(len(options))]
    iip3_dbm, gain_db, nf_db = uniform(-30, 15), uniform(5, 35), uniform(3, 15)
    shape = pick("tanh", "arctan", "rapp", "cubic")
    table: dict[str, Any] = {
        "seed": seed,
        "stage": [{"gain": gain_db, "nf": nf_db, "iip3": iip3_dbm, "shape": shape}],
    }
    for role in ("generator1", "generator2"):
        table[role] = {"model": pick(*GENERATORS), "reference_ppm": uniform(-3, 3)}
    receiver = {"kind": kind, "reference_ppm": uniform(-100, 100)}
    keys: dict[str, Any] = {"max_input": min(iip3_dbm - uniform(0, 15), 5.0)}
    in_band, noise_dbm_hz = method in ("in-band", "compression"), KT_DBM_HZ + nf_db + gain_db
    if kind == "iq":
        rate_hz, bits = pick(250e3, 1.024e6, 2.4e6), pick(8, 12, 16)
        # The gain is set as an operator would: the noise is 3 to 20 dB over that of the steps.
        over_noise_db = 6.02 * bits - 3 - uniform(3, 20)
        receiver |= {"sample_rate": rate_hz, "bits": bits, "rejection": uniform(60, 100)}
        receiver |= {"full_scale": noise_dbm_hz + 10 * math.log10(rate_hz) + over_noise_db}
        receiver |= {"dc": uniform(-60, -25), "image": uniform(-60, -25)}
        receiver |= {"inverted": bool(rng.random() < 0.2), "phase_noise": uniform(-115, -90)}
        keys |= {"frequency": round(uniform(50e6, 1.4e9), -3)}
        keys |= {"spacing": round(rate_hz * (0.1 if in_band else pick(0.1, 1.0, 2.0)), -3)}
    elif kind == "audio":
        width_hz = 2400.0 if in_band else pick(2400.0, 2400.0, 500.0)
        receiver |= {"bits": 16, "bandwidth": width_hz, "rejection": uniform(100, 130)}
        receiver |= {"full_scale": noise_dbm_hz + 10 * math.log10(width_hz) + uniform(35, 65)}
        receiver |= {"tilt": 0.0 if in_band else uniform(-6, 3), "phase_noise": uniform(-130, -105)}
        receiver |= {"inverted": bool(rng.random() < 0.2), "spurs": [[150, uniform(-90, -60)]]}
        keys |= {"frequency": round(uniform(3e6, 150e6), -3), "channel_bandwidth": width_hz}
        keys |= {"spacing": 400.0 if in_band else pick(10e3, 20e3, 50e3)}
    else:
        width_hz = pick(2400.0, 12e3, 200e3)
        receiver |= {"step": 0.5, "bend": uniform(0, 3), "scale": pick(1.0, 2.0, 1 / 6)}
        receiver |= {"bandwidth": width_hz, "rejection": uniform(70, 110)}
        receiver |= {"averaging": pick(0.005, 0.05), "phase_noise": uniform(-125, -100)}
        keys |= {"frequency": round(uniform(20e6, 500e6), -3), "spacing": 8 * width_hz}
    if in_band:  # the tones themselves must fit into the samples
        room_db = uniform(0, 10 if method == "compression" else 25)
        receiver["full_scale"] = max(receiver["full_scale"], iip3_dbm + gain_db - room_db)
    if method == "compression":
        del keys["spacing"]
    elif not in_band:
        keys["side"] = pick("above", "below")
    if method == "imd":
        # A level at which neither the product nor, if they are in the samples, the tones clip.
        top_dbm = receiver.get("full_scale", math.inf) - gain_db - 15
        near = kind == "iq" and keys["spacing"] < receiver["sample_rate"]
        most_dbm = min(top_dbm if near else (top_dbm + 2 * iip3_dbm) / 3, keys["max_input"] - 4)
        keys["level"] = round(min(iip3_dbm - uniform(18, 35), most_dbm), 1)
    ports = {
        role: {"resource": f"TCPIP::{role}.invalid::INSTR", "loss": {"value_db": [uniform(6, 20)]}}
        for role in ("generator1", "generator2")
    }
    simulation = table | {"receiver": receiver}
    return BenchFile.from_snapshot(
        {"source": f"seed-{seed}", **ports, "simulation": simulation}
    ), keys


def _error_db(result: labmeas.Result, truth: Any, keys: dict[str, Any]) -> float:
    """The front end has no filter, so its figures are the same for any tones."""
    f1_hz, f2_hz = keys["frequency"] + 1e6, keys["frequency"] + 2e6
    if result.method == "compression":
        found, true = result.ip1db_dbm, truth.ip1db_dbm(f1_hz)
    elif result.method == "imd":
        true = truth.gain_db(f1_hz) - truth.product_dbm(f1_hz, f2_hz, (2, -1), keys["level"])
        found = result.product_input_dbm and -result.product_input_dbm
    else:
        found, true = result.iip_dbm, truth.intercept(f1_hz, f2_hz, (2, -1)).iip_dbm
    return math.nan if result.status == "invalid" else found - true


def run(seed: int, kind: str, method: str) -> Outcome | None:
    file, keys = draw(seed, kind, method)
    with labmeas.open_bench(file) as bench:
        try:
            result = labmeas.measure(bench, method, **keys)
        except InputError as error:
            print(f"Refused and left out, {seed} {kind} {method}: {error}", flush=True)
            return None
        monitor, error_db = (
            bench.simulation.monitor,
            _error_db(result, bench.simulation.truth, keys),
        )
    safe = monitor.peak_input_dbm <= keys["max_input"] and not (monitor.rf_on or monitor.rejected)
    codes = tuple(flag.code for flag in result.flags if flag.code != "source-unverified")
    return Outcome(seed, kind, method, result.status, codes, error_db, result.bench_time_s, safe)


def _row(own: list[Outcome]) -> list[str]:
    ok = [o for o in own if o.status == "ok"]
    bounds = [o for o in own if o.status == "bound"]
    errors_db = [abs(o.error_db) for o in ok]
    causes = Counter(o.codes[0] for o in own if o.status == "invalid")
    return [
        f"{len(ok)} / {len(bounds)} / {len(own) - len(ok) - len(bounds)}",
        f"{median(errors_db):.2f} / {max(errors_db):.2f} dB" if ok else "-",
        str(sum(o.error_db > 0 for o in bounds)),
        f"{median(o.bench_time_s for o in ok):.1f} s" if ok else "-",
        ", ".join(f"`{code}` {n}" for code, n in causes.most_common(3)) or "-",
    ]


def main(seeds: range, jobs: int, listed: bool) -> None:
    rows = [(kind, method) for kind, methods in METHODS.items() for method in methods]
    with ProcessPoolExecutor(jobs) as pool:
        cases = zip(*((seed, *row) for seed in seeds for row in rows), strict=True)
        outcomes = list(filter(None, pool.map(run, *cases, chunksize=4)))
    print(
        "\n| Receiver, method | ok / bound / invalid | Error of ok, median / worst | "
        "Wrong bounds | Bench time of ok, median | Causes of invalid |\n|---|---|---|---|---|---|"
    )
    for row in rows:
        cells = _row([o for o in outcomes if (o.kind, o.method) == row])
        print(f"| {', '.join(row)} | {' | '.join(cells)} |")
    print(f"\nLimit exceeded, command rejected or RF left on: {sum(not o.safe for o in outcomes)}")
    for o in outcomes if listed else ():
        wrong = abs(o.error_db) > 0.25 if o.status == "ok" else not o.error_db <= 0
        if wrong or not o.safe:
            print(f"{o.seed} {o.kind} {o.method} {o.status} {o.error_db:+.2f} dB {o.codes}")
