"""Simulated benches for the tests. Every one is checked for safety as it closes."""

from contextlib import contextmanager

import labmeas
from labmeas.bench.file import BenchFile

AMPLIFIER = {"gain": 20, "nf": 4, "iip3": 5, "iip2": 28}
FRONT_END = {"gain": 15, "nf": 3, "iip3": -8, "iip2": 22}
LOSSES = {"generator1": 6.3, "generator2": 9.1, "analyzer": 3.0}


def receiver(lo=830e6, *, front=None, mixer=None, channel=None, if_amp=None, filtered=True):
    """FRONT_END on 900 MHz, with nothing else that distorts. Without `lo`, nothing converts."""
    stages = [FRONT_END | (front or {})]
    if lo:
        stages.append({"gain": -7, "lo": lo} | (mixer or {}))
    if filtered:
        band = {"centre": abs(900e6 - (lo or 0)), "bandwidth": 200e3, "order": 5, "rejection": 90}
        stages.append({"gain": -3, "filter": band | (channel or {})})
    return [*stages, {"gain": 35 if filtered else 10, "nf": 4} | (if_amp or {})]


def bench_file(*stages, ports=None, **simulation):
    table = {
        role: {"resource": f"TCPIP::{role}.invalid::INSTR", "loss": {"value_db": [loss_db]}}
        | (ports or {}).get(role, {})
        for role, loss_db in LOSSES.items()
    }
    if "lo" in (ports or {}):
        table["lo"] = {"resource": "TCPIP::lo.invalid::INSTR"} | ports["lo"]
    simulation = {"stage": list(stages), **simulation}
    return BenchFile.from_snapshot({"source": "test.toml", **table, "simulation": simulation})


@contextmanager
def opened(*stages, **settings):
    with labmeas.open_bench(bench_file(*stages, **settings)) as bench:
        yield bench
    monitor = bench.simulation.monitor
    assert not monitor.rf_on
    assert not monitor.rejected
    assert monitor.peak_analyzer_dbm <= (bench.file.analyzer.max_input_dbm or 30)


def measure(stages, method="in-band", *, bench=None, **keys):
    if method in ("virtual-tone", "desense"):
        lo = next((stage["lo"] for stage in stages if "lo" in stage), None)
        keys = {"frequency": 900e6, "lo": lo, "channel_bandwidth": 200e3} | keys
    if "tones" not in keys and method not in ("compression", "noise-figure"):
        keys = {"spacing": 1e6} | keys
    keys = {"frequency": 1e9, "max_input": 0} | keys
    with opened(*stages, **(bench or {})) as live:
        result = labmeas.measure(live, method, **keys)
        assert not live.simulation.monitor.rf_on
        assert live.simulation.monitor.peak_input_dbm <= keys["max_input"]
    return result


def codes(result):
    return {flag.code for flag in result.flags}


def assert_ok(result, iip_dbm, within_db=0.2):
    assert result.status == "ok", result.flags
    assert abs(result.iip_dbm - iip_dbm) <= within_db


def assert_honest(result, iip_dbm):
    """Right, or a true bound, or no number; and if not right, it says why."""
    if result.status == "ok":
        assert abs(result.iip_dbm - iip_dbm) <= 0.35
        return
    assert codes(result) - {"source-unverified"}
    assert result.iip_dbm is None if result.status == "invalid" else result.iip_dbm <= iip_dbm
