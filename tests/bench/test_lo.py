"""The LO generator keeps every rule of the other two."""

import subprocess
import sys
from itertools import pairwise

import pytest

import labmeas
from labmeas.api.instruments import check, switch_off
from labmeas.errors import InputError, InstrumentError
from labmeas.procedures import Point, Series
from labmeas.procedures.calibrate import calibrate
from labmeas.sim import serve, simulate
from tests.bench.wired import in_ci, posix, until, wired
from tests.instruments.rig import write_bench
from tests.procedures.rig import AMPLIFIER, assert_ok, codes, opened

MIXER = {"gain": -7, "nf": 8, "iip3": 12, "iip2": 40, "lo": 930e6, "lo_level": 7}
PORTS = {"lo": {"loss": {"value_db": [1.5]}}}
AMPLIFIED = {"lo": {"loss": {"value_db": [-10]}}}
DUT = {"max_input": 0, "lo": 930e6, "lo_level": 7}
FOLLOWING = {"max_input": 0, "intermediate_frequency": 70e6, "lo_side": "low", "lo_level": 7}


def point(frequency_hz=1e9, dut=DUT):
    return Point.model_validate({"frequency": frequency_hz, "spacing": 1e6, "dut": dut})


def watch_outputs(simulation):
    """Every state of the generators' outputs from now on: generator1, generator2 and the LO."""
    world, states = simulation._world, []
    emit = world.emit

    def noting(*change):
        emit(*change)
        states.append(tuple(world.carriers.values()))

    world.emit = noting
    return states


def test_the_lo_changes_only_while_it_and_the_tones_are_off():
    with opened(MIXER, ports=PORTS) as bench:
        states, series = watch_outputs(bench.simulation), Series(bench)
        for frequency_hz in (1e9, 1.1e9, 1.2e9):
            assert_ok(series.measure(point(frequency_hz, FOLLOWING))[0], 12)
        assert bench.simulation.monitor.peak_lo_dbm == pytest.approx(7, abs=0.1)
    assert {lo.frequency_hz for *_, lo in states if lo} == {930e6, 1030e6, 1130e6}
    for (*_, before), (first, second, now) in pairwise(states):
        assert not (before and now) or before.frequency_hz == now.frequency_hz
        assert before == now or not (first or second)
        assert now or not (first or second)


def test_an_lo_that_holds_still_stays_on_and_comes_back_after_rf_off():
    with opened(MIXER, ports=PORTS) as bench:
        series = Series(bench)
        series.measure(point())
        states = watch_outputs(bench.simulation)
        assert_ok(series.measure(point(1.01e9))[0], 12)
        assert len({lo for *_, lo in states}) == 1
        bench.rf_off()
        assert not bench.simulation.monitor.rf_on
        assert_ok(series.measure(point())[0], 12)


def test_the_level_at_the_lo_port_follows_the_loss_table_and_is_rounded_down():
    table = {"frequency_hz": [900e6, 1e9], "value_db": [1.0, 4.33]}  # 1.999 dB at 930 MHz
    with opened(MIXER, ports={"lo": {"loss": table}}, lo={"step_error": 0}) as bench:
        labmeas.in_band(bench, 1e9, 1e6, **DUT)
        assert 6.98 < bench.simulation.monitor.peak_lo_dbm <= 7


def test_an_amplifier_and_a_through_leave_the_lo_off():
    with opened(AMPLIFIER, ports=PORTS) as bench:
        assert_ok(labmeas.in_band(bench, 1e9, 1e6, max_input=0), 5)
        bench.simulation.set_dut(())
        made = calibrate(bench, [point()])
        assert bench.simulation.monitor.peak_lo_dbm == -float("inf")
    assert made.loss_db["generator1"][0][1] == pytest.approx(6.3, abs=0.3)
    assert "lo" not in made.instruments


@pytest.mark.parametrize(
    ("ports", "keys", "message"),
    [
        (PORTS, {"lo_level": None}, "has an .lo. generator, but .* lo_level"),
        ({}, {}, "lo_level is given, but .* has no .lo. generator"),
        (PORTS, {"max_lo": 5}, "7 dBm exceeds max_lo"),
        (PORTS, {"lo": None}, "needs the LO's frequency"),
        (PORTS, {"lo_level": 40}, "the LO generator reaches"),
        (PORTS, {"lo": 3.9e9 * 2, "frequency": 5e9}, "the LO at 7.8 GHz is outside the range"),
        ({"lo": {"loss": {"frequency_hz": [1e9, 2e9], "value_db": [1, 2]}}}, {}, "930 MHz"),
    ],
)
def test_an_lo_that_cannot_be_given_is_refused_before_rf_goes_on(ports, keys, message):
    with opened(MIXER, ports=ports) as bench:
        with pytest.raises(InputError, match=message):
            labmeas.in_band(bench, **({"frequency": 1e9, "spacing": 1e6} | DUT | keys))
        assert not bench.simulation.monitor.rf_ever_on


def leaky(leakage_dbm):
    """A level-17 mixer, and then 30 dB of gain that passes its LO."""
    mixer = MIXER | {"iip3": 0, "lo_level": 17, "lo_leakage": leakage_dbm - 30}
    return mixer, {"gain": 30, "nf": 3}


def test_the_attenuation_allows_for_leakage_that_is_the_strongest_line():
    with opened(*leaky(20), ports=AMPLIFIED) as bench:
        series = Series(bench)
        for frequency_hz in (1e9, 1.1e9):
            assert_ok(series.measure(point(frequency_hz, FOLLOWING | {"lo_level": 17}))[0], 0)
        monitor = bench.simulation.monitor
    assert monitor.peak_analyzer_dbm > 16.9
    assert monitor.peak_mixer_dbm < 13


@pytest.mark.parametrize(("leakage_dbm", "max_input_dbm"), [(40, 30), (15, 5)])
def test_leakage_that_would_hurt_the_analyzer_never_reaches_it(leakage_dbm, max_input_dbm):
    ports = AMPLIFIED | {"analyzer": {"max_input": max_input_dbm}}
    with opened(*leaky(leakage_dbm), ports=ports) as bench:  # which checks the analyzer's peak
        with pytest.raises(InputError, match="LO's leakage at 930 MHz"):
            Series(bench).measure(point(dut=DUT | {"lo_level": 17}))
        assert not bench.simulation.monitor.rf_on


def test_leakage_that_no_attenuation_keeps_linear_is_refused():
    """This analyzer attenuates by at most 30 dB, and stands 20 dBm."""
    with (
        opened(*leaky(18), ports=AMPLIFIED, analyzer="rigol-dsa800") as bench,
        pytest.raises(InputError, match="could overload the analyzer"),
    ):
        labmeas.in_band(bench, 1e9, 1e6, **DUT | {"lo_level": 17})


def test_an_lo_that_is_unlevelled_from_the_start_gives_no_number():
    with opened(MIXER, ports=PORTS, lo={"unlevelled_above": 4}) as bench:
        result = labmeas.in_band(bench, 1e9, 1e6, **DUT)
        assert bench.simulation.monitor.peak_input_dbm == -float("inf")
    assert (result.status, result.iip_dbm, codes(result)) == ("invalid", None, {"unlevelled"})


def test_an_lo_that_fails_while_it_holds_still_is_noticed():
    with opened(MIXER, ports=PORTS) as bench:
        series, generator = Series(bench), bench.simulation.wire.instruments["lo"]
        series.measure(point())
        generator.lose_levelling()
        result = series.measure(point())[0]
        assert result.status == "invalid" and "unlevelled" in codes(result)
        generator.trip()
        with pytest.raises(InstrumentError, match=r"lo \(.*trip"):
            series.measure(point())


@pytest.mark.parametrize("keys", [":POW 3", ":FREQ 930.01 MHz", ":OUTP OFF"])
@pytest.mark.sampled
def test_a_point_is_measured_again_if_someone_changes_the_lo(keys):
    with opened(MIXER, ports=PORTS) as bench:
        bench.simulation.inject("key-in", instrument="generator2", at=8, panel="lo", keys=keys)
        result = labmeas.in_band(bench, 1e9, 1e6, **DUT)
    assert_ok(result, 12)
    assert "setting-changed" in codes(result)


def test_the_lo_is_back_before_the_tones_after_a_pause():
    with opened(MIXER, ports=PORTS) as bench:
        states = watch_outputs(bench.simulation)
        bench.simulation.inject("drop", instrument="analyzer", at=60)
        assert_ok(labmeas.in_band(bench, 1e9, 1e6, **DUT), 12)
    assert states[:-1].count((None, None, None))
    for before, now in pairwise(states):
        assert now[2] or sum(map(bool, now)) <= sum(map(bool, before))


def test_check_tries_the_lo_generator():
    checkup = check("sim-mixer", lambda line: None)
    assert checkup.exit_status == 0
    roles = [finding.role for finding in checkup.findings]
    assert roles.count("lo") == roles.count("generator1") > 3


@pytest.mark.parametrize("twin", ["generator1", "generator2"])
def test_the_lo_under_another_generators_address_is_refused(tmp_path, twin):
    simulation = simulate({})
    with serve(simulation) as one, serve(simulation) as other:
        path = write_bench(tmp_path, one.resources | {"lo": other.resources[twin]})
        with pytest.raises(InputError, match="one and the same"), labmeas.open_bench(path):
            pass


def test_off_reaches_an_lo_that_was_left_on(tmp_path):
    with wired(tmp_path, lo={"left_on": 5}) as bench:
        confirmed = []
        assert bench.is_on("lo")
        switch_off(bench.path, lambda role, identity: confirmed.append(role))
        assert confirmed == ["generator1", "generator2", "lo"] and not bench.monitor.rf_on


def test_the_tones_go_off_when_the_lo_generator_is_lost():
    with pytest.raises(InstrumentError) as caught, opened(MIXER, ports=PORTS) as bench:
        series = Series(bench)
        series.measure(point())
        bench.simulation.inject("silence", instrument="lo", count=10**6)
        series.measure(point())
    assert "RF MAY STILL BE ON at lo" in "".join(caught.value.__notes__)
    carriers = bench.simulation._world.carriers
    assert not carriers["generator1"] and not carriers["generator2"]


@posix
@pytest.mark.parametrize("ending", ["terminate", pytest.param("kill", marks=in_ci)])
def test_the_lo_goes_off_when_the_process_is_ended(tmp_path, ending):
    script = (
        "import labmeas, sys, time\n"
        "with labmeas.open_bench(sys.argv[1]) as bench:\n"
        "    bench.begin(0, 1e9, 930e6, 3, None, 7)\n"
        "    print(flush=True)\n"
        "    time.sleep(60)\n"
    )
    with wired(tmp_path, stage=[MIXER], lo={}) as bench:
        command = [sys.executable, "-c", script, str(bench.path)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
            run.stdout.readline()
            was_on = bench.is_on("lo")
            getattr(run, ending)()
        until(lambda: not bench.monitor.rf_on)
    assert was_on
