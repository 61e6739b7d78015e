"""Conditions and monitors from files, on simulated equipment in virtual time."""

import io
import json

import pytest

import labmeas
from labmeas import InputError, InstrumentError, bundled
from labmeas.api.instruments import check
from labmeas.sim.wire import Wire
from tests.bench.wired import in_ci

LNA = (bundled.folder("sim_configs") / "sim-lna.toml").read_text(encoding="utf-8")
POINT = {"frequency": 1e9, "spacing": 1e6, "level": -20, "dut": {"max_input": 0}}
SUPPLY = {"values": [3.0, 3.6], "equipment": "supply", "set": "VOLT {}", "settle": "0.5 s"}
CHAMBER = {"values": [85], "equipment": "chamber", "set": "TEMP {}"}
ARRIVAL = {"query": "MEAS:TEMP?", "within": 0.5}
CURRENT = {"current_a": {"equipment": "supply", "query": "MEAS:CURR?"}}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def sent(monkeypatch):
    """Each command to equipment, with whether RF was on, and each change of that."""
    log, exchange = [], Wire.exchange

    def spy(wire, role, data, **keys):
        was_on = wire.monitor.rf_on
        reply = exchange(wire, role, data, **keys)
        if not role.startswith(("generator", "analyzer")) and b"?" not in data:
            log.append(data.decode() + " UNDER RF" * was_on)
        if wire.monitor.rf_on and log[-1:] != ["RF"]:
            log.append("RF")
        return reply

    monkeypatch.setattr(Wire, "exchange", spy)
    return log


def run(bench="sim-lna", monitors=None, point=POINT, options=None, **conditions):
    procedure = {**point, "conditions": conditions, "monitors": monitors or {}}
    return labmeas.run(procedure, bench, out="run", report=False, **(options or {}))


def edited(tmp_path, old, new):
    assert old in LNA
    (tmp_path / "bench.toml").write_text(LNA.replace(old, new))
    return tmp_path / "bench.toml"


def test_conditions_move_the_dut_and_change_only_with_rf_off(sent):
    done = run(monitors=CURRENT, temperature_c=CHAMBER | ARRIVAL, supply_v=SUPPLY)
    assert sent == [
        *("VOLT 3.3", "CURR 0.15", "TEMP 85", "VOLT 3", "OUTP ON", "RF"),
        *("VOLT 3.6", "RF", "TEMP 25", "OUTP OFF"),
    ]
    for result, volts in zip(done.results, (3.0, 3.6), strict=True):
        assert result.axes == {"temperature_c": 85, "supply_v": volts}
        gain_db = 20 + (volts - 3.3) - 0.015 * 60
        assert result.gain_db == pytest.approx(gain_db, abs=0.1)
        assert result.iip_dbm == pytest.approx(5 + 2 * (volts - 3.3) - 0.01 * 60, abs=0.2)
        # The current is that with both tones at the result's drive, at 50 % efficiency.
        rf_a = 2e-3 * 10 ** ((gain_db - 20) / 10) / 0.5 / volts
        assert result.monitors["current_a"] == pytest.approx(0.06 * volts / 3.3 + rf_a, abs=5e-5)
    assert labmeas.load_run("run", rejudge=True).results == done.results
    assert "supply" in done.instruments


@in_ci
def test_a_single_tone_method_logs_the_current_without_tones():
    point = {"method": "compression", "frequency": 1e9, "dut": {"max_input": 5}}
    assert run(monitors=CURRENT, point=point).results[0].monitors == {"current_a": 0.06}


@in_ci
def test_axes_from_python_are_outside_the_conditions(sent):
    options = {"axes": {"unit": [1, 2]}, "set_axes": lambda unit: sent.append(unit)}
    run(options=options, supply_v=SUPPLY)
    assert sent[2:-2] == [
        *(1, "VOLT 3", "OUTP ON", "RF", "VOLT 3.6", "RF"),
        *(2, "VOLT 3", "RF", "VOLT 3.6", "RF"),
    ]


def test_an_open_bench_is_left_unpowered_after_each_run_and_after_an_error(sent):
    def fail(done, total, result):
        if result:
            raise ZeroDivisionError

    with labmeas.open_bench("sim-lna") as bench:
        with pytest.raises(ZeroDivisionError):
            run(bench, options={"progress": fail}, supply_v=SUPPLY)
        assert sent[-3:] == ["RF", "TEMP 25", "OUTP OFF"]
        sent.clear()
        assert labmeas.resume("run", bench, report=False).passed
        assert sent[2:] == ["VOLT 3", "OUTP ON", "RF", "VOLT 3.6", "RF", "TEMP 25", "OUTP OFF"]


@in_ci
def test_resume_notices_other_commands_but_not_another_address(tmp_path):
    bench = edited(tmp_path, "rate = 30", "rate = 30")
    procedure = tmp_path / "p.toml"
    procedure.write_text((bundled.folder("procedures") / "corners.toml").read_text())

    def stop(done, total, result):
        if result:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        labmeas.run(procedure, bench, out="run", report=False, progress=stop)
    edited(tmp_path, "supply.invalid", "moved.invalid")
    with pytest.raises(KeyboardInterrupt):
        labmeas.resume("run", report=False, progress=stop)
    edited(tmp_path, "CURR 0.15", "CURR 1")
    procedure.write_text(procedure.read_text().replace('"0.5 s"', '"0.1 s"'))
    with pytest.raises(InputError, match=r"supply_v.settle was 0.5.*equipment.supply.setup was"):
        labmeas.resume("run", report=False)


def test_a_dry_run_rehearses_any_commands(tmp_path, sent):
    text = LNA[: LNA.index("[equipment.")] + '[equipment.box]\nresource = "GPIB0::7::INSTR"\n'
    (tmp_path / "real.toml").write_text(f'{text}on = ["POWER UP", "GO;*OPC?"]\noff = "POWER DOWN"')
    path = {"values": ["a", "b"], "equipment": "box", "set": "ROUT:CLOS {}", "settle": "10 min"}
    path["choices"] = {"a": "(@101)", "b": "(@102,103)"}
    bias = {"values": {"start": 1e-5, "stop": 1e-5, "points": 1}, "equipment": "box", "set": "B {}"}
    done = run(
        "real.toml",
        {"power_w": {"equipment": "box", "query": "FETCH? (@1)"}},
        options={"dry_run": True},
        path=path,
        bias_a=bias | ARRIVAL | {"within": 1e-6},
        by_hand={"values": ["upright"]},
    )
    assert done.passed
    assert sent == [
        *("ROUT:CLOS (@101)", "B 1e-05", "POWER UP", "RF"),
        *("ROUT:CLOS (@102,103)", "RF", "POWER DOWN"),
    ]
    assert done.dry_run.bench_time_s == pytest.approx(1200, abs=10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": ["3;OUTP ON"]}, "cannot be sent"),
        ({"values": ["low\n*RST"]}, "cannot be sent"),
        ({"values": ["3.3 V"]}, "without quotes or unit"),
        ({"values": [float("nan")]}, "cannot be a condition's value"),
        ({"values": []}, "list is empty"),
        ({"values": {"start": "3 V", "stop": 4, "points": 2}}, "not a number"),
        ({"values": ["hi"], "choices": {"high": "1"}}, "Did you mean 'high'"),
        ({"set": "VOLT 3"}, "for the value"),
        ({"set": "VOLT {} {0.__class__}"}, "nothing between the braces"),
        ({"set": "VOLT {}\nOUTP ON"}, "one line"),
        ({"equipment": "suply"}, "Did you mean 'supply'"),
        ({"equipment": None}, "need 'equipment'"),
        ({"query": "MEAS:VOLT?"}, "go together"),
        ({"query": "MEAS:VLT?", "within": 1}, "rejects MEAS:VLT.*-113"),
        ({"query": "*IDN?", "within": 1}, "not one plain number"),
        ({"setle": 1}, "Did you mean 'settle'"),
    ],
)
def test_a_bad_condition_is_refused_before_anything_is_set(tmp_path, sent, change, message):
    with pytest.raises(InputError, match=f"conditions.supply_v.*{message}"):
        run(supply_v=SUPPLY | change)
    assert set(sent) <= {"TEMP 25", "OUTP OFF"}
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("name", ["gain_db", "supply_v", "imd_dbc"])
def test_a_monitor_cannot_take_the_name_of_another_column(name):
    with pytest.raises(InputError, match="cannot name a new column"):
        run(monitors={name: CURRENT["current_a"]}, supply_v=SUPPLY)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("supply.invalid", "generator1.invalid", "same resource"),
        ("[equipment.supply]", "[equipment.analyzer]", "cannot name equipment"),
        ('off = "OUTP OFF"', 'of = "OUTP OFF"', "Did you mean 'off'"),
    ],
)
def test_bad_equipment_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        run(edited(tmp_path, old, new))


def test_a_rejected_setting_never_powers_the_dut(sent):
    with pytest.raises(InstrumentError, match=r"rejects VOLT 330 \(error -222"):
        run(supply_v=SUPPLY | {"values": [330]})
    assert not {"OUTP ON", "RF"} & set(sent)


def test_a_condition_that_is_not_reached_stops_the_run(tmp_path, sent):
    bench = edited(tmp_path, "rate = 30", "rate = 0.05")
    with pytest.raises(InstrumentError, match=r"within 0.5 of 85 in 60 s.*reads 28"):
        run(bench, temperature_c=CHAMBER | ARRIVAL | {"max_wait": "1 min"})
    assert "RF" not in sent and sent[-1] == "OUTP OFF"


@in_ci
def test_a_supply_that_restarts_is_set_up_again_with_rf_off(sent):
    with labmeas.open_bench("sim-lna") as bench:
        bench.simulation.inject("restart", command="MEAS:CURR?", at=5)
        done = run(bench, CURRENT, supply_v=SUPPLY | {"values": [3.0, 3.0]})
    assert sent.count("OUTP ON") == 2 and not any("UNDER RF" in each for each in sent)
    assert done.results[1].gain_db == pytest.approx(19.7, abs=0.1)


def test_an_off_that_is_rejected_is_loud_and_check_finds_it(tmp_path, sent):
    bench = edited(tmp_path, '"TEMP 25"', '"HALT"')
    with pytest.raises(InstrumentError, match=r"chamber .* MAY STILL BE ON: it rejects HALT"):
        run(bench)
    assert sent[-1] == "OUTP OFF"
    sent.clear()
    found = {(f.role, f.command): f.outcome for f in check(bench, lambda _: None).findings}
    assert (found["chamber", "HALT"], found["supply", "OUTP OFF"]) == ("FAILED", "ok")
    assert set(sent) == {"HALT", "OUTP OFF"}


@pytest.mark.parametrize(
    ("reply", "value"), [("4.5E-2", 0.045), ("0.045A", 0.045), ("+9.91E37", None), ("45 mA", "")]
)
def test_a_monitors_reply(reply, value):
    with labmeas.open_bench("sim-lna") as bench:
        bench.simulation.equipment["supply"]._current_a = lambda: reply
        if value == "":
            with pytest.raises(InputError, match="not one plain number"):
                run(bench, CURRENT)
            return
        (result,) = run(bench, CURRENT).results
    assert result.monitors.get("current_a") == value
    assert ("monitor-unread" in [flag.code for flag in result.flags]) == (value is None)
    json.dumps(result.to_json(), allow_nan=False)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_operator_is_asked_for_each_change_but_only_at_a_terminal(sent, monkeypatch, capsys):
    by_hand = {"values": ["cold", "hot"]}
    with labmeas.open_bench("sim-lna") as bench:
        bench.simulation = None  # as on a real bench
        with pytest.raises(InputError, match="no terminal"):
            run(bench, oven=by_hand)
        assert "RF" not in sent
        monkeypatch.setattr("sys.stdin", Terminal("\n"))
        with pytest.raises(labmeas.Stopped) as stop:
            run(bench, oven=by_hand, supply_v=SUPPLY)
    assert [result.axes["oven"] for result in stop.value.run.results] == ["cold", "cold"]
    assert capsys.readouterr().err.splitlines() == [
        f"RF is off. Set oven to {value}. Then press Enter." for value in ("cold", "hot")
    ]


def test_a_dry_run_warns_that_the_operator_needs_a_terminal(caplog):
    assert run(options={"dry_run": True}, oven={"values": ["cold"]}).passed
    assert "ignores the condition oven" in caplog.text
    assert "at a terminal: without one, it will be refused" in caplog.text


def test_a_monitors_limit_is_judged_but_not_in_a_dry_run():
    point = POINT | {"limits": {"current_a": {"min": 0.058}}}  # it draws 55 mA and 65 mA
    real = run(monitors=CURRENT, point=point, supply_v=SUPPLY)
    assert [result.limits for result in real.results] == ["fail", "pass"]
    real.folder.rename("real")
    dry = run(monitors=CURRENT, point=point, options={"dry_run": True}, supply_v=SUPPLY)
    assert dry.passed and not dry.limits
