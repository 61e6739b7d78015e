"""Points that start from their neighbour, and results judged again from what was stored."""

import json
from dataclasses import replace

import pytest

from labmeas.bench.reading import Reading
from labmeas.procedures import Point, Series, judge
from labmeas.results.point import plain
from tests.procedures.rig import AMPLIFIER, assert_honest, assert_ok, codes, opened, receiver


def point(frequency=1e9, dut=None, **keys):
    dut = {"max_input": 0} | (dut or {})
    return Point.model_validate({"frequency": frequency, "spacing": 1e6, "dut": dut} | keys)


def stored(bench, what):
    readings = []
    bench.on_reading = readings.append
    result, evidence = Series(bench).measure(what)
    return result, *json.loads(json.dumps([evidence, plain(readings)], allow_nan=False))


@pytest.mark.parametrize("method", ["in-band", "virtual-tone", "desense", "dynamic-range"])
@pytest.mark.sampled
def test_stored_readings_give_the_same_result(method):
    dut = {"lo": 830e6, "channel_bandwidth": 200e3}
    with opened(*receiver(filtered=method in ("virtual-tone", "desense"))) as bench:
        result, evidence, readings = stored(bench, point(900e6, dut, method=method))
    assert result.iip_dbm == pytest.approx(-8, abs=0.25)
    assert judge(evidence, readings) == replace(result, simulated=False, bench_time_s=None)


def test_the_verdict_follows_the_readings():
    with opened(AMPLIFIER) as bench:
        _, evidence, readings = stored(bench, point())
    [r for r in readings if r["role"] == "product"][-1]["level_dbm"] -= 6
    assert judge(evidence, readings).status == "invalid"


def test_a_weak_signal_that_reads_low_by_chance_does_not_set_the_gain():
    """In 240 samples at 12 dB S/N, 0.3 dB is a little over three standard deviations."""
    dut = {"lo": 830e6, "channel_bandwidth": 200e3}
    with opened(*receiver()) as bench:
        result, evidence, readings = stored(bench, point(900e6, dut, method="desense"))
    trial = evidence["parts"][0]["trial"]
    weak, strong = (r for r in readings if (r["trial"], r["role"]) == (trial, "channel"))
    gain_db = strong["level_dbm"] - strong["drive_dbm"][0]
    weak |= {"samples": 240, "level_dbm": weak["drive_dbm"][0] + gain_db + 0.266 - 0.3}
    assert judge(evidence, readings).gain_db == pytest.approx(result.gain_db, abs=0.05)


def test_the_desense_reference_case():
    """S -100 dBm at 12 dB S/N, and 3.01 dB of desense at -40 dBm: IM is -112, IIP3 -4.0 dBm."""
    dut = {"lo": 830e6, "channel_bandwidth": 200e3}
    with opened(*receiver()) as bench:
        _, evidence, _ = stored(bench, point(900e6, dut, method="desense"))
    part = evidence["parts"][0] | {"mistune_hz": 0, "mixer_gain_db": None, "top_dbm": 0}

    def reading(role, line, level_dbm, drive_dbm):
        fields = (70e6, level_dbm, 1e4, 1e4, 1e9, 0.0, drive_dbm, False, (), 0.0)
        return plain(Reading(0, part["trial"], role, line, *fields))

    readings = [  # behind 40 dB of gain
        reading("off", "2f1-f2", -72.0, (None, None)),
        reading("channel", "f1", -72.0 + 12.266, (-100.0, None)),
        reading("product", "2f1-f2", -72.0 + 3.01, (-40.0, -40.0)),
        reading("product", "2f1-f2", -72.0 + 18.068, (-34.0, -34.0)),
    ]
    result = judge(evidence | {"parts": [part]}, readings)
    assert_ok(result, -4.0, 0.005)
    assert result.product_dbm - result.gain_db == pytest.approx(-112, abs=0.005)
    assert (result.snr_db, result.desense_db) == pytest.approx((12, 3.01), abs=0.005)


def test_later_points_skip_the_search_and_leave_the_attenuator_alone():
    with opened(AMPLIFIER | {"gain_slope": -2}) as bench:
        series, monitor = Series(bench), bench.simulation.monitor
        series.measure(point())
        sweeps, moves = monitor.sweeps, monitor.attenuator_moves
        for n in range(1, 11):
            assert_ok(series.measure(point(1e9 + n * 50e6))[0], 5)
        assert monitor.sweeps - sweeps <= 10 * 14
        assert monitor.attenuator_moves - moves <= 3


@pytest.mark.parametrize(
    ("change", "iip3"),
    [
        ([{"gain": 20, "iip3": -12}], -12),
        ([{"gain": 42, "iip3": 5}], 5),
        ([{"gain": 20}], 300),
        ([AMPLIFIER | {"null": -21}], 5),
        ([{"gain": -200}], 300),
    ],
)
@pytest.mark.sampled
def test_a_neighbour_unlike_this_point_is_not_believed(change, iip3):
    with opened(AMPLIFIER) as bench:
        series = Series(bench)
        series.measure(point())
        bench.simulation.set_dut(change)
        assert_honest(series.measure(point(1.05e9))[0], iip3)


@pytest.mark.parametrize("off_hz", [0, 40, 2500])
@pytest.mark.parametrize("spur_dbm", [-72, -66, -60, -45])
@pytest.mark.sampled
def test_a_spur_at_one_point_of_a_sweep(spur_dbm, off_hz):
    """The product is near -47 dBm at the analyzer. A spur is avoided, unless it does no harm."""
    with opened(AMPLIFIER, analyzer={"spurs": [[1051.5e6 + off_hz, spur_dbm]]}) as bench:
        series = Series(bench)
        results = [series.measure(point(f))[0] for f in (1e9, 1.05e9, 1.1e9)]
    for result in results:
        assert_ok(result, 5, 0.15)
    avoided = ["spur-avoided" in codes(result) for result in results]
    assert (avoided[0], avoided[2]) == (False, False)
    assert avoided[1] or spur_dbm < -50


def test_sweeping_from_a_stopband_into_a_passband_spares_the_analyzer():
    stages = [{"filter": {"low": 1.02e9, "rejection": 35}}, {"gain": 50, "iip3": -20}]
    with opened(*stages, ports={"analyzer": {"max_input": 5}}) as bench:
        series = Series(bench)
        assert_ok(series.measure(point(1e9))[0], 15)
        assert_ok(series.measure(point(1.05e9))[0], -20)


@pytest.mark.parametrize("method", ["virtual-tone", "desense"])
@pytest.mark.parametrize("side", ["low", "high"])
def test_an_lo_that_follows_the_channel(side, method):
    stages = receiver()
    stages[1] = {"gain": -7, "intermediate_frequency": 70e6, "lo_side": side, "lo_error": 1800}
    dut = {"intermediate_frequency": 70e6, "lo_side": side, "channel_bandwidth": 200e3}
    with opened(*stages, generator2={"reference_ppm": 2}) as bench:
        series = Series(bench)
        for channel in (800e6, 900e6, 1e9):
            assert_ok(series.measure(point(channel, dut, method=method))[0], -8, 0.25)


def test_each_line_takes_the_loss_at_its_own_frequency():
    def table(*values):
        return {"loss": {"frequency_hz": [60e6, 80e6, 400e6, 1e9], "value_db": values}}

    ports = {"generator1": table(1, 1, 3, 9), "generator2": table(2, 2, 8, 4)}
    ports["analyzer"] = table(2, 4, 12, 20)
    dut = {"lo": 830e6, "channel_bandwidth": 200e3}
    with opened(*receiver(), ports=ports) as bench:
        what = point(900e6, dut, method="virtual-tone", order=2, side="below")
        result = Series(bench).measure(what)[0]
    assert_ok(result, 22)
    assert result.gain_db == pytest.approx(40, abs=0.1)


def test_a_real_dut_is_retuned_with_rf_off_even_if_it_does_not_convert():
    with opened(AMPLIFIER) as bench:
        rf_on, series = [], Series(bench)
        bench.simulated = False
        bench.tune_dut = lambda _: rf_on.append(bench.simulation.monitor.rf_on)
        for frequency in (1e9, 1.05e9):
            series.measure(point(frequency))
    assert rf_on == [False, False]
