"""Someone uses an instrument's front panel while a point is measured."""

import json
import os
import random

import pytest

import labmeas
from labmeas.errors import InstrumentError
from labmeas.procedures import Point, Series, judge
from labmeas.procedures.calibrate import calibrate
from tests.bench.wired import in_ci
from tests.instruments.rig import SOCKETS, sent, write_bench

IIP3_DBM, OIP3_DBM, MAX_INPUT_DBM = 5.0, 25.0, -5.0
MOMENTS = 4 if os.environ.get("LABMEAS_FAULT_STRIDE") else 1  # for each change; more in CI
KEYS = {
    "keysight-x": [
        *(":DISP:WIND:TRAC:Y:RLEV:OFFS 10", ":CORR:SA:GAIN -1", ":UNIT:POW DBMV", ":POW:GAIN ON"),
        *(":POW:ATT 60", ":DET:TRAC1 POS", ":AVER:TYPE LOG", ":TRAC1:TYPE MAXH", ":BAND:VID 10"),
        *(":BAND 1e6", ":FREQ:SPAN 1e4", ":INIT:CONT ON", "*RST"),
        *(":CORR:CSET:ALL ON", ":FREQ:CENT 1e9"),
    ],
    "rs-fsv": [
        *(":DISP:TRAC:Y:RLEV:OFFS -1", ":UNIT:POW DBUV", ":INP:GAIN:STAT ON", ":DET POS"),
        *(":DISP:TRAC:MODE VIEW", "*RST"),
    ],
    "siglent-ssa": [":DISP:WIND:TRAC:Y:RLEV:OFFS 1", ":TRAC1:MODE MAXH", "*RST"],
    "rigol-dsa800": [
        *(":DISP:WIN:TRAC:Y:RLEV:OFFS 1", ":UNIT:POW DBMV"),
        *(":BAND:VID 10", "*RST"),
    ],
    "keysight-mxg": [
        *(":POW:OFFS -10", ":UNIT:POW DBUV", ":POW -18.5", ":FREQ 1e9", ":FREQ:OFFS 5e3"),
        *(":FM:STAT ON;:OUTP:MOD ON", ":POW:ALC OFF", ":OUTP OFF", ":OUTP ON", "*RST"),
    ],
    "rs-smx": [":POW:OFFS -10", ":UNIT:POW DBUV", ":MOD ON", ":POW:ALC OFF"],
    "siglent-ssg": [":POW:OFFS -10", ":FREQ:OFFS 5e3", ":POW:ALC OFF"],
    "rigol-dsg800": [":LEV:OFFS -10", ":MOD:STAT ON"],
}
ANALYZERS = ("keysight-x", "rs-fsv", "siglent-ssa", "rigol-dsa800")


def bench_file(folder, instruments=""):
    stage = "stage = [{ gain = 20, nf = 4, iip3 = 5 }]"
    table = f"simulation = {{ {', '.join(filter(None, (stage, instruments)))} }}"
    losses = dict.fromkeys(SOCKETS, "loss = 7")
    return write_bench(folder, SOCKETS, table, **losses)


def point(frequency_hz=900e6):
    keys = {"method": "in-band", "frequency": frequency_hz, "spacing": 1e6}
    return Point.model_validate({**keys, "dut": {"max_input": MAX_INPUT_DBM}})


def is_right(result):
    return (result.status, result.iip_dbm, result.oip_dbm) == (
        "ok",
        pytest.approx(IIP3_DBM, abs=0.2),
        pytest.approx(OIP3_DBM, abs=0.2),
    )


def codes(result):
    return {flag.code for flag in result.flags}


def key_in_throughout(bench, role, keys, moments=MOMENTS, command=""):
    """Measure along a sweep, with the keys pressed before a message chosen from each point's."""
    series, simulation, rng = Series(bench), bench.simulation, random.Random(keys)
    series.measure(point(905e6))
    series.measure(point())  # it may still move the attenuator
    with sent(bench.transcript) as messages:
        series.measure(point(905e6))
    count = sum(command in message for message in messages)
    for moment in range(moments):
        at = 1 + int(count * (moment + rng.random()) / moments * 0.9)  # points vary in length
        simulation.inject("key-in", at=at, command=command, panel=role, keys=keys)
        result = series.measure(point(900e6 + 5e6 * (moment % 2)))[0]
        assert is_right(result), f"at message {at}: {result.status}, {result.flags}"
    assert simulation.monitor.faults >= max(moments - 1, 1)
    assert simulation.monitor.peak_input_dbm <= MAX_INPUT_DBM


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        pytest.param(family, keys, marks=[in_ci] * bool(index % 4))  # elsewhere, every fourth
        for family in KEYS
        for index, keys in enumerate(KEYS[family])
    ],
)
@pytest.mark.sampled
def test_a_change_at_any_moment_leaves_the_result_right(tmp_path, family, keys):
    role = "analyzer" if family in ANALYZERS else "generator2"
    with labmeas.open_bench(bench_file(tmp_path, f'{role} = "{family}"')) as bench:
        key_in_throughout(bench, role, keys)


def test_so_does_an_offset_that_moves_the_output_and_not_the_level_shown(tmp_path):
    path = bench_file(tmp_path, 'generator1 = { variant = "offset-moves-output" }')
    with labmeas.open_bench(path) as bench:
        key_in_throughout(bench, "generator1", ":POW:OFFS 0.7", moments=8)


def test_dc_coupling_is_kept_where_the_bench_file_asks_for_it(tmp_path):
    path = bench_file(tmp_path, 'analyzer = { ac_corner = "900 MHz" }')  # AC then loses 3 dB
    path.write_text(path.read_text("utf-8") + 'coupling = "DC"\n', "utf-8")
    with labmeas.open_bench(path) as bench:
        key_in_throughout(bench, "analyzer", ":INP:COUP AC")


def test_a_dsa800_is_sent_what_it_cannot_be_asked(tmp_path):
    with labmeas.open_bench(bench_file(tmp_path, 'analyzer = "rigol-dsa800"')) as bench:
        keys = ":POW:GAIN ON;:DET POS;:TRAC1:MODE MAXH;:INIT:CONT ON"
        key_in_throughout(bench, "analyzer", keys, command=":DISP:WIN:TRAC:Y:SCAL:RLEV?")


def test_a_level_keyed_in_while_rf_is_off_is_not_switched_on(tmp_path):
    with labmeas.open_bench(bench_file(tmp_path)) as bench:
        generator = bench._generators[0]
        generator.set(900e6, -20)
        bench.simulation.key_in("generator1", ":POW 15")
        generator.set(on=True)
        assert bench.simulation.monitor.peak_input_dbm == pytest.approx(-27)


def test_a_change_between_calls_is_put_back_before_rf_goes_on(tmp_path):
    with labmeas.open_bench(bench_file(tmp_path)) as bench:
        labmeas.in_band(bench, 900e6, 1e6, max_input=MAX_INPUT_DBM)
        bench.simulation.key_in("analyzer", ":POW:ATT 0;:CORR:SA:GAIN 30")
        bench.simulation.key_in("generator1", ":POW:OFFS -30")
        result = labmeas.in_band(bench, 900e6, 1e6, max_input=MAX_INPUT_DBM)
        assert is_right(result) and "setting-changed" not in codes(result)
        assert bench.simulation.monitor.peak_mixer_dbm < -10


def test_the_discarded_readings_are_kept_and_do_not_count(tmp_path):
    procedure = tmp_path / "procedure.toml"
    procedure.write_text(
        'method = "in-band"\nfrequency = 9e8\nspacing = 1e6\n[dut]\nmax_input = -5', "utf-8"
    )
    with labmeas.open_bench(bench_file(tmp_path)) as bench:
        keys = ":DISP:WIND:TRAC:Y:RLEV:OFFS 3"
        bench.simulation.inject("key-in", command="DET:TRAC1 AVER", panel="analyzer", keys=keys)
        (result,) = labmeas.run(procedure, bench, out=tmp_path / "run").results
    (flag,) = (flag for flag in result.flags if flag.code == "setting-changed")
    assert is_right(result)
    assert "analyzer :DISP:WIND:TRAC:Y:RLEV:OFFS went from 0 to 3" in flag.message

    lines = (tmp_path / "run" / "readings.jsonl").read_text("utf-8").splitlines()
    records = [json.loads(line) for line in lines]
    readings = [record for record in records if record["type"] == "reading"]
    (evidence,) = (record["evidence"] for record in records if record["type"] == "point")
    assert len(readings) > 1.5 * evidence["readings"]
    again = judge(evidence, readings)
    assert (again.oip_dbm, again.rungs, again.flags) == (result.oip_dbm, result.rungs, result.flags)


def test_a_hand_that_never_stops_ends_the_run_with_rf_off(tmp_path):
    with labmeas.open_bench(bench_file(tmp_path)) as bench:
        bench.simulation.inject(
            "key-in", command="INIT:IMM", count=10**6, panel="analyzer", keys=":CORR:SA:GAIN 2"
        )
        with pytest.raises(InstrumentError, match=r"3 attempts.*SA:GAIN went from 0 to 2.*panels"):
            Series(bench).measure(point())
        assert not bench.simulation.monitor.rf_on


def test_a_setting_that_cannot_be_put_back_ends_the_run(tmp_path):
    with labmeas.open_bench(bench_file(tmp_path)) as bench:
        bench.simulation.key_in("analyzer", ":CORR:SA:GAIN 2")
        bench.simulation.inject("silence", command="SA:GAIN 0", count=10**6)
        with pytest.raises(InstrumentError, match=r"SA:GAIN\? has changed .* cannot be set back"):
            Series(bench).measure(point())
        assert not bench.simulation.monitor.rf_ever_on


def test_a_calibration_is_covered_too(tmp_path):
    path = write_bench(tmp_path, SOCKETS, "simulation = {}", **dict.fromkeys(SOCKETS, "loss = 7"))
    with labmeas.open_bench(path) as bench:
        for at, gain_db in ((1, 1), (4, 9)):  # the second would pass for wrong wiring
            keys = f":CORR:SA:GAIN {gain_db}"
            bench.simulation.inject("key-in", at=at, command="1 AVER", panel="analyzer", keys=keys)
        calibration = calibrate(bench, [point()])
        assert bench.simulation.monitor.faults == 2
        for table in calibration.loss_db.values():
            assert [loss_db for _, loss_db in table] == pytest.approx([7] * len(table), abs=0.05)


@pytest.mark.parametrize(
    ("instruments", "most_s"),
    [
        ("", 0.0145),  # 14 queries to the analyzer, at 1 ms each
        ('generator1 = "siglent-ssg", generator2 = "rigol-dsg800", analyzer = "siglent-ssa"', 0.04),
        ('analyzer = "rigol-dsa800"', 0.04),
    ],
)
def test_one_quick_verification_serves_two_points(tmp_path, instruments, most_s):
    with labmeas.open_bench(bench_file(tmp_path, instruments)) as bench:
        Series(bench).measure(point())
        started_s = bench.clock.now()  # the simulator's, so the machine's load does not count
        with sent(bench.transcript) as messages:
            bench.undisturbed(lambda changes: None)
        assert 0 < bench.clock.now() - started_s < most_s
        assert all(message.endswith("?") for message in messages)
        assert not bench.simulation.monitor.rejected


def test_a_setting_that_cannot_be_asked_is_sent_with_each_sweep(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'extends = "keysight-x"\n[commands]\nwatched = [":CORR:SA:GAIN? MAX"]', "utf-8"
    )
    path = bench_file(tmp_path)
    path.write_text(path.read_text("utf-8") + 'profile = "mine.toml"\n', "utf-8")
    with labmeas.open_bench(path) as bench:
        key_in_throughout(bench, "analyzer", ":CORR:SA:GAIN 3")
