import pytest

from tests.procedures.rig import AMPLIFIER, codes, measure, receiver


@pytest.mark.parametrize(
    "dut",
    [
        {"gain": 20, "iip3": 5, "op1db": 14},
        {"gain": 45, "iip3": -30, "op1db": 3},
        {"gain": -7, "iip3": 15, "op1db": -3},
        {"gain": 10, "iip3": 10, "op1db": 4},
    ],
)
def test_p1db(dut):
    result = measure([dut], "compression", max_input=10)
    assert result.status == "ok", result.flags
    assert result.op1db_dbm == pytest.approx(dut["op1db"], abs=0.1)
    assert result.ip1db_dbm == pytest.approx(dut["op1db"] - dut["gain"] + 1, abs=0.1)


def test_p1db_past_max_input_is_a_bound():
    result = measure([AMPLIFIER | {"op1db": 14}], "compression", max_input=-10)
    assert (result.status, codes(result)) == ("bound", {"not-compressed"})
    assert -13 < result.ip1db_dbm < -10


def test_a_generators_limit_is_not_the_duts_compression():
    bench = {"generator1": {"hidden_limit": -15}}
    result = measure([AMPLIFIER], "compression", bench=bench)
    assert (result.status, codes(result)) == ("invalid", {"generator-limit"})


@pytest.mark.parametrize("analyzer", ["keysight-x", "siglent-ssa"])
@pytest.mark.parametrize(("gain", "nf"), [(45, 1.0), (40, 9.0)])
def test_noise_figure(gain, nf, analyzer):
    dut = {"gain": gain, "nf": nf, "iip3": -20}
    result = measure([dut], "noise-figure", bench={"analyzer": analyzer})
    assert result.status == "ok", result.flags
    assert result.nf_db == pytest.approx(nf, abs=0.3)


def test_noise_figure_of_a_receiver():
    result = measure(receiver(), "noise-figure", frequency=900e6, lo=830e6, channel_bandwidth=200e3)
    assert (result.status, result.nf_db) == ("ok", pytest.approx(4.40, abs=0.3))


def test_noise_under_the_analyzers_is_an_upper_bound():
    result = measure([{"gain": 8, "nf": 3}], "noise-figure")
    assert (result.status, codes(result)) == ("bound", {"analyzer-noise"})
    assert result.nf_db > 3


def test_a_spur_is_not_noise():
    bench = {"analyzer": {"spurs": [[1e9, -80]]}}
    result = measure([{"gain": 40, "nf": 3}], "noise-figure", bench=bench)
    assert (result.status, codes(result)) == ("invalid", {"spur"})


def test_dynamic_range_of_the_published_amplifier():
    """16 dB gain, NF 2 dB, OIP3 37.5, OIP2 55, OP1dB 22 dBm: 70.98 dB at 35 dB S/N and C/I."""
    dut = {"gain": 16, "nf": 2, "oip3": 37.5, "oip2": 55, "op1db": 22}
    bench = {"analyzer": {"model": "rs-fsw", "danl": -163}}
    keys = {"bandwidth": "10 MHz", "snr": 35, "ci": 35, "ip2": True, "spacing": 10e6}
    result = measure([dut], "dynamic-range", max_input=10, bench=bench, **keys)
    assert result.status == "ok", result.flags
    assert result.dynamic_range_db == pytest.approx(70.98, abs=0.4)
    assert result.sfdr_db == pytest.approx(70.49, abs=0.3)
    assert result.ip1db_dbm == pytest.approx(7, abs=0.1)


@pytest.mark.parametrize("method", ["compression", "noise-figure", "dynamic-range"])
def test_an_unplugged_dut(method):
    result = measure([AMPLIFIER], method, bandwidth=1e6, bench={"unplugged": True})
    assert (result.status, codes(result)) == ("invalid", {"no-signal"})


def test_a_drifting_lo_does_not_cost_gain():
    stages = receiver(mixer={"lo_drift": 60}, channel={"bandwidth": 25e3})
    result = measure(stages, "noise-figure", frequency=900e6, lo=830e6, channel_bandwidth=25e3)
    assert (result.status, result.gain_db) == ("ok", pytest.approx(40, abs=0.1))
