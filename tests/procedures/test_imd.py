"""Distortion at a stated level. The expected values come from the simulator's transfer curve."""

import numpy as np
import pytest

import labmeas
from labmeas import InputError
from labmeas.core.lineup import propagate, tones
from labmeas.core.products import main_products
from labmeas.procedures import Point, Series
from tests.procedures.rig import AMPLIFIER, codes, measure, opened, receiver

MEMORY = {"time_constant": "30 ns", "product": -14, "phase": 70}
PA = {"gain": 40, "nf": 6, "iip3": -2, "iip2": 30, "expansion": 0.6, "memory": MEMORY}
PADDED = {"analyzer": {"loss": {"value_db": [30.0]}}}
TONES_HZ = (999.5e6, 1000.5e6)


class Observer:
    """Follows what the simulated DUT really gets and gives."""

    def __init__(self, bench):
        self.simulation, self.drives, self.readings = bench.simulation, [], []
        bench.on_reading = self._note

    def _note(self, reading):
        self.readings.append(reading)
        if reading.role == "product":
            self.drives.append(self.simulation.tones_at_dut)

    def output(self, drive):
        return propagate(self.simulation.truth.stages, tones(*zip(*drive, strict=True)))[-1]

    def tones_dbm(self, drive):
        return np.array([self.output(drive).level_dbm(*tone) for tone in ((1, 0), (0, 1))])

    def sides_dbc(self, order):
        output, tone_dbm = self.output(self.drives[-1]), self.tones_dbm(self.drives[-1]).mean()
        return [output.level_dbm(*product) - tone_dbm for product in main_products(order)]


def imd(stages, bench=None, **keys):
    keys = {"frequency": 1e9, "spacing": 1e6, "max_input": 5} | keys
    with opened(*stages, **({"ports": PADDED} | (bench or {}))) as live:
        observer = Observer(live)
        results = labmeas.imd(live, **keys)
    assert live.simulation.monitor.peak_input_dbm <= keys["max_input"]
    return results, observer


def point(**keys):
    table = {"method": "imd", "frequency": 1e9, "spacing": 1e6, "dut": {"max_input": 5}}
    return Point.model_validate(table | keys)


def test_the_published_two_tone_example():
    """Tones of +20 dBm behind 16 dB of gain, with OIP3 37.5 dBm: IM3 lies 35 dB down."""
    stage = {"gain": 16, "iip3": 21.5, "shape": "cubic"}
    (result,), _ = imd([stage], level=-6, max_input=10)  # 10 dB lower, so 20 dB further down
    assert result.status == "ok"
    assert result.imd_dbc == pytest.approx(-55, abs=0.2)
    assert result.product_dbm == pytest.approx(-45, abs=0.2)
    powers_dbm = result.tone_dbm, result.total_dbm, result.pep_dbm
    assert powers_dbm == pytest.approx((9.95, 12.96, 15.97), abs=0.06)
    assert result.oip_at_level_dbm == pytest.approx(37.5, abs=0.15)
    assert result.iip_at_level_dbm == pytest.approx(21.5, abs=0.15)
    assert (result.iip_dbm, result.oip_dbm, result.level_dbm) == (None, None, -6)


def test_every_order_from_small_signal_through_the_sweet_spot_into_compression():
    with opened(PA, ports=PADDED) as bench:
        observer, series, worse_dbc = Observer(bench), Series(bench), []
        for level_dbm in (10, 22, 26, 27, 28, 30, 31.5, 32.1):
            observer.drives.clear()
            measured = series.measure_orders(point(order=[3, 5, 7], output_level=level_dbm))
            assert max(observer.tones_dbm(x).max() for x in observer.drives) < level_dbm + 0.1
            assert observer.tones_dbm(observer.drives[-1]) == pytest.approx(
                [level_dbm] * 2, abs=0.1
            )
            for order, (result, _) in measured.items():
                sides_dbc = observer.sides_dbc(order)
                found_dbc = [result.imd_lower_dbc, result.imd_upper_dbc]
                assert result.tone_dbm == measured[3].result.tone_dbm
                if max(sides_dbc) > -70:
                    assert result.status == "ok", result.flags
                    assert found_dbc == pytest.approx(sides_dbc, abs=0.3)
                    assert result.imd_dbc == max(found_dbc)
                elif result.status != "ok":
                    assert result.status == "bound"
                    assert result.imd_dbc > max(sides_dbc)
            worse_dbc.append(measured[3].result.imd_dbc)
        bench.rf_off()
    assert min(np.diff(worse_dbc)) < -1  # the sweet spot
    assert result.compression_db == pytest.approx(40 - result.gain_db, abs=0.1)
    assert result.compression_db > 2.5


def test_even_and_odd_orders_share_their_tones():
    results, observer = imd([PA], order=[3, 2, 4], level=-12, spacing=20e6)
    assert [result.order for result in results] == [3, 2, 4]
    assert len({result.tone_dbm for result in results}) == 1
    for result in results:
        assert result.imd_dbc == pytest.approx(max(observer.sides_dbc(result.order)), abs=0.3)


def test_each_tone_is_levelled_although_one_loss_is_wrong():
    (result,), observer = imd([PA], {"generator2": {"true_loss": 9.9}}, output_level=29)
    assert result.status == "ok"
    assert observer.tones_dbm(observer.drives[-1]) == pytest.approx([29, 29], abs=0.1)


@pytest.mark.parametrize("shape", [{"shape": "rapp"}, {"shape": "tanh"}, {"expansion": 1.0}])
def test_a_saturated_dut_is_not_pushed_further(shape):
    stage = {"gain": 45, "nf": 6, "iip3": -20} | shape
    (result,), observer = imd([stage], output_level=40)
    assert (result.status, result.flags[0].code) == ("invalid", "level-not-reached")
    assert "saturated" in result.flags[0].message
    truth = observer.simulation.truth
    assert observer.simulation.monitor.peak_input_dbm < truth.ip1db_dbm(1e9) + 12
    assert result.tone_dbm > truth.product_dbm(*TONES_HZ, (1, 0), 0.0) - 1.5
    assert result.imd_dbc == pytest.approx(max(observer.sides_dbc(3)), abs=0.3)


@pytest.mark.parametrize(
    ("bench", "keys", "words"),
    [
        ({}, {"output_level": 30, "max_input": -15}, "Raise 'max_input'"),
        ({"ports": {"analyzer": {"max_input": 20}}}, {"output_level": 30}, "add a pad"),
        ({"ports": {"analyzer": {"max_input": 20}}}, {"level": -10}, "add a pad"),
        (
            {"generator1": {"unlevelled_above": -8}},
            {"output_level": 30},
            "reduce the input path loss",
        ),
    ],
)
def test_a_limit_ends_the_climb_and_is_named(bench, keys, words):
    (result,), observer = imd([PA], bench, **keys)
    assert (result.status, result.flags[0].code) == ("invalid", "level-not-reached")
    assert words in result.flags[0].message
    assert result.tone_dbm == pytest.approx(observer.tones_dbm(observer.drives[-1]).mean(), abs=0.1)
    assert 12 < result.tone_dbm < 27


@pytest.mark.parametrize("phase", [0, 90, 180])
def test_an_analyzer_far_worse_than_its_data_sheet_gives_no_wrong_number(phase):
    bench = {"analyzer": {"toi": 0, "product_phase": phase}}
    (result,), observer = imd([PA | {"iip3": 15}], bench, output_level=22)
    true_dbc = max(observer.sides_dbc(3))
    assert result.status != "invalid"
    assert result.imd_dbc > true_dbc - 0.3
    assert result.status == "bound" or result.imd_dbc < true_dbc + 0.3


def test_a_spur_on_one_product_is_avoided_at_every_level():
    with opened(PA, ports=PADDED, analyzer={"spurs": [[998.5e6, -62]]}) as bench:
        observer, series = Observer(bench), Series(bench)
        for level_dbm in (15, 18):
            result = series.measure(point(output_level=level_dbm)).result
            assert (result.status, "spur-avoided" in codes(result)) == ("ok", True)
            assert result.imd_lower_dbc == pytest.approx(observer.sides_dbc(3)[0], abs=0.3)
        bench.rf_off()


def test_a_spur_that_comes_with_the_next_frequency_is_found():
    with opened(PA, ports=PADDED, analyzer={"spurs": [[1102.5e6, -55]]}) as bench:
        observer, series = Observer(bench), Series(bench)
        for frequency_hz in (1e9, 1.1e9):
            result = series.measure(point(order=[5, 3], output_level=28, frequency=frequency_hz))[0]
        bench.rf_off()
    assert result.imd_upper_dbc == pytest.approx(observer.sides_dbc(5)[1], abs=0.3)


def test_a_passive_junction_needs_no_slope():
    stage = {"gain": -1, "power_law": {"slope": 2.4, "im3": -50, "level": 0}}
    (result,), _ = imd([stage], {"ports": None}, level=0, max_input=10)
    assert (result.status, result.imd_dbc) == ("ok", pytest.approx(-50, abs=0.3))


def test_the_dwell_comes_before_the_reading_and_the_droop_is_levelled():
    warming = {"warming": {"per_second": -0.1, "limit": 0.5}}
    (result,), observer = imd([PA | warming], output_level=25, dwell=20, max_time=10)
    assert result.status == "ok", result.flags
    assert 20 < result.bench_time_s < 25  # only one dwell, although the tones were levelled again
    assert result.gain_db == pytest.approx(40 + 0.55 - 0.5, abs=0.15)
    assert observer.tones_dbm(observer.drives[-1]) == pytest.approx([25, 25], abs=0.1)


def test_rf_stays_off_between_points_for_the_time_asked():
    with opened(PA, ports=PADDED) as bench:
        observer, series = Observer(bench), Series(bench)
        series.measure(point(output_level=25, rf_off_time=30))
        off_s, count = bench.clock.now(), len(observer.readings)
        assert not bench.simulation.monitor.rf_on
        result = series.measure(point(output_level=28, rf_off_time=30)).result
    assert observer.readings[count].time_s - off_s == pytest.approx(30, abs=0.2)
    assert result.tone_dbm == pytest.approx(28, abs=0.1)


@pytest.mark.parametrize("keys", [{"side": "below"}, {"channel_bandwidth": 200e3}])
def test_out_of_band_gives_the_equivalent_input_level(keys):
    """With IIP3 -8 dBm, tones of -40 dBm make 3 * -40 - 2 * -8 = -104 dBm at the input."""
    (result,), _ = imd(receiver(), {"ports": None}, frequency=900e6, lo=830e6, level=-40, **keys)
    assert result.status == "ok", result.flags
    assert result.product_input_dbm == pytest.approx(-104, abs=0.3)
    assert result.imd_dbc == pytest.approx(-64, abs=0.3)
    assert (result.tone_dbm, result.virtual_tone_dbm) == (None, pytest.approx(0, abs=0.1))


def test_in_band_takes_an_output_level():
    result = measure([AMPLIFIER], output_level=-3)
    assert (result.status, result.output_level_dbm) == ("ok", -3)
    assert result.tone_dbm == pytest.approx(-3, abs=0.1)
    assert result.oip_dbm == pytest.approx(25, abs=0.2)
    assert result.imd_dbc == pytest.approx(2 * (-3 - 25), abs=0.4)


def test_a_compressed_intercept_keeps_its_readings_and_points_to_imd():
    with opened(AMPLIFIER) as bench:
        result = labmeas.in_band(bench, 1e9, 1e6, max_input=5, level=-5)
        tone_dbm, product_dbm = (
            bench.simulation.truth.product_dbm(*TONES_HZ, line, -5) for line in ((1, 0), (2, -1))
        )
    assert (result.status, result.flags[0].code) == ("invalid", "compression")
    assert 'method = "imd"' in result.flags[0].message
    assert (result.iip_dbm, result.oip_dbm, result.imd_dbc) == (None, None, None)
    read = result.tone_dbm, result.product_dbm, result.gain_db
    assert read == pytest.approx((tone_dbm, product_dbm, tone_dbm + 5), abs=0.2)


@pytest.mark.parametrize(
    ("method", "keys", "words"),
    [
        ("imd", {}, "Add 'output_level'"),
        ("imd", {"level": -10, "output_level": 20}, "Keep one"),
        ("imd", {"level": -10, "order": [3, 5]}, "labmeas.imd"),
        ("imd", {"level": -10, "order": [11]}, "from 2 to 9"),
        ("imd", {"output_level": 0, "side": "above"}, "Use 'level'"),
        ("in-band", {"order": [3]}, "takes a list"),
        ("in-band", {"dwell": 1}, "wait at a stated level"),
        ("virtual-tone", {"output_level": 0}, "cannot set 'output_level'"),
    ],
)
def test_bad_keys_are_refused_before_rf_goes_on(method, keys, words):
    with opened(PA) as bench, pytest.raises(InputError, match=words):
        labmeas.measure(bench, method, 1e9, spacing=1e6, max_input=0, **keys)
    assert not bench.simulation.monitor.rf_ever_on


def test_orders_that_are_read_at_two_attenuations_keep_the_analyzer_in_view():
    """IM3 gets a lower attenuation than IM2, and lies beside the tones, which load the analyzer."""
    with labmeas.open_bench("sim-pa") as live:
        observer = Observer(live)
        _, third = labmeas.imd(live, 2.14e9, 5e6, order=[2, 3], output_level=10, max_input=15)
    assert third.status == "ok"
    assert third.imd_dbc == pytest.approx(max(observer.sides_dbc(3)), abs=0.3)
