import socket

import pytest

import labmeas

BENCH = """
[generator1]
resource = "TCPIP::generator1.invalid::5025::SOCKET"
loss = 7
profile = "rs-smx"
[generator2]
resource = "TCPIP::generator2.invalid::INSTR"
loss = 7
[analyzer]
resource = "TCPIP::analyzer.invalid::INSTR"
loss = 10
"""


@pytest.fixture
def rehearse(tmp_path, monkeypatch):
    def refuse(*args, **kwargs):
        pytest.fail("a dry run reached for the network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bench.toml").write_text(BENCH)

    def rehearse(dut, progress=None, tune_dut=None, **keys):
        procedure = {"frequency": 900e6, "spacing": 1e6, "dut": {"max_input": 0, **dut}, **keys}
        return labmeas.run(
            procedure,
            "bench.toml",
            out="dry",
            dry_run=True,
            report=False,
            progress=progress,
            tune_dut=tune_dut,
        )

    return rehearse


def test_a_dry_run_forecasts_the_real_one(rehearse):
    run = rehearse({"gain": 15, "oip3": 25}, level=-20)
    result, forecast = run.results[0], run.dry_run
    assert run.simulated and result.simulated
    assert (result.gain_db, result.iip_dbm) == pytest.approx((15, 10), abs=0.2)
    assert "Rohde" in run.instruments["generator1"] and "N51" in run.instruments["generator2"]
    assert "899.5 MHz and 900.5 MHz" in forecast.tone_plans[0]
    # Two tones of -20 dBm; then 15 dB of gain and 10 dB of loss.
    assert forecast.peak_input_dbm == pytest.approx(-17, abs=0.3)
    assert forecast.peak_analyzer_dbm == pytest.approx(-12, abs=0.5)
    assert 0.02 < forecast.bench_time_s < 10


@pytest.mark.parametrize(
    ("dut", "keys", "filtered"),
    [
        ({"lo": 830e6}, {"method": "virtual-tone"}, True),
        ({"lo": 970e6, "channel_bandwidth": 200e3}, {"method": "desense"}, True),
        ({}, {"method": "virtual-tone", "spacing": 200e3}, True),
        (
            {"intermediate_frequency": 70e6, "lo_side": "high"},
            {"method": "virtual-tone", "frequency": [900e6, 950e6], "tune_dut": pytest.fail},
            True,
        ),
        ({"lo": 830e6}, {"method": "virtual-tone", "frequency": [900e6, 950e6]}, False),
        ({"lo": 830e6}, {}, False),
    ],
)
@pytest.mark.sampled
def test_a_converter_gets_a_mixer_and_its_channel_filter(rehearse, dut, keys, filtered):
    run = rehearse({"gain": 35, "iip3": -10, **dut}, **keys)
    assert [result.status for result in run.results] == ["ok"] * run.planned
    assert [result.iip_dbm for result in run.results] == pytest.approx([-10] * run.planned, abs=0.3)
    assert ("no channel filter" not in run.dry_run.dut) == filtered


def test_a_dut_too_linear_for_its_max_input_is_forecast_as_a_bound(rehearse):
    assert rehearse({"gain": 0, "iip3": 60, "max_input": -20}).results[0].status == "bound"


def test_a_lineup_dry_run_resumes_dry_without_its_files(rehearse, tmp_path):
    def stop(done, total, result):
        if result:
            raise KeyboardInterrupt

    (tmp_path / "dut.toml").write_text("[[stage]]\ngain = -6\n[[stage]]\ngain = 20\niip3 = 0\n")
    with pytest.raises(KeyboardInterrupt):
        rehearse({"lineup": "dut.toml"}, stop, frequency=[1e9, 2e9])
    for path in tmp_path.glob("*.toml"):
        path.unlink()
    run = labmeas.resume("dry", report=False)
    assert run.dry_run.dut == "a lineup of 2 stages"
    assert [result.iip_dbm for result in run.results] == pytest.approx([6, 6], abs=0.2)


def test_figures_that_disagree_are_refused(rehearse):
    with pytest.raises(labmeas.InputError, match="oip3 is not iip3 plus the gain"):
        rehearse({"gain": 20, "iip3": 5, "oip3": 40})


@pytest.mark.parametrize(
    ("dut", "assumed"),
    [
        ({}, ("gain 20 dB", "iip3 5 dBm")),
        ({"gain": -7}, ("iip3 5 dBm",)),
        ({"iip3": 10, "oip3": 25}, ()),
    ],
)
def test_the_figures_that_set_the_powers_are_marked_if_assumed(rehearse, dut, assumed):
    assert rehearse(dut).dry_run.assumed == assumed
