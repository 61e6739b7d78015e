"""RF is off while any instrument fails, and the step is repeated with the tones back."""

import pytest

from labmeas.errors import InstrumentError
from tests.instruments.rig import rig


def radiating(monkeypatch):
    """In virtual time. `on_s` adds up the time that passes with RF on."""
    bench = rig()
    bench.analyzer.set_input(20, 0)
    for generator, frequency_hz in ((bench.generator, 900e6), (bench.other, 901e6)):
        generator.set(frequency_hz, -20, on=True)
        generator.wait()
    bench.on_s, sleep = 0.0, bench.clock.sleep

    def timed(seconds):
        bench.on_s += max(seconds, 0) * bench.monitor.rf_on
        sleep(seconds)

    monkeypatch.setattr(bench.clock, "sleep", timed)
    return bench


def levels_dbm(bench):
    return [bench.analyzer.power(hz, 1e3, 0.01).level_dbm for hz in (900e6, 901e6)]


@pytest.mark.parametrize("kind", ["silence", "drop", "garble"])
def test_rf_is_off_during_the_retries_of_a_dead_analyzer(monkeypatch, kind):
    bench = radiating(monkeypatch)
    bench.simulation.inject(kind, instrument="analyzer", count=10**6)
    with pytest.raises(InstrumentError, match="analyzer"):
        levels_dbm(bench)
    assert not bench.monitor.rf_on
    assert bench.on_s < 1


def test_a_generator_that_misses_one_reply_is_itself_switched_off_and_comes_back(monkeypatch):
    bench = radiating(monkeypatch)
    bench.simulation.inject("silence", instrument="generator1")
    bench.generator.set(level_dbm=-25)
    bench.generator.wait()
    assert bench.on_s < 1
    assert levels_dbm(bench) == pytest.approx([-25, -20], abs=0.1)


@pytest.mark.parametrize(
    ("role", "count", "expected"),
    [
        ("analyzer", 1, []),
        ("analyzer", 3, ["is off"]),
        ("generator1", 6, ["may be on at generator1"]),
    ],
)
def test_a_lasting_fault_is_told_once_with_the_state_of_rf(
    monkeypatch, caplog, role, count, expected
):
    bench = radiating(monkeypatch)
    bench.simulation.inject("silence", instrument=role, count=count)
    bench.generator.set(level_dbm=-25)
    bench.generator.wait()
    assert levels_dbm(bench) == pytest.approx([-25, -20], abs=0.1)
    assert [line.split("Meanwhile, RF ")[1].rstrip(".") for line in caplog.messages] == expected


def test_an_instrument_may_be_silent_for_as_long_as_its_patience(monkeypatch):
    bench = radiating(monkeypatch)
    bench.analyzer.patience_s = 60
    bench.simulation.inject("silence", instrument="analyzer", count=11)  # 5 s each, but the first
    began_s = bench.clock.now()
    assert levels_dbm(bench) == pytest.approx([-20, -20], abs=0.1)
    assert bench.clock.now() - began_s > 50
    assert bench.on_s < 1


@pytest.mark.parametrize(("kind", "least_s", "most_s"), [("silence", 60, 90), ("drop", 0, 5)])
def test_patience_ends_and_is_only_for_silence(monkeypatch, kind, least_s, most_s):
    bench = radiating(monkeypatch)
    bench.analyzer.patience_s = 60
    bench.simulation.inject(kind, instrument="analyzer", count=10**6)
    began_s = bench.clock.now()
    with pytest.raises(InstrumentError) as caught:
        levels_dbm(bench)
    assert ("alignment" in str(caught.value)) == (kind == "silence")
    assert least_s < bench.clock.now() - began_s < most_s


@pytest.mark.parametrize("delay_s", [2, 4.5])
def test_a_slow_instrument_is_waited_for_once_it_has_shown_that_it_is_slow(monkeypatch, delay_s):
    bench, lines = radiating(monkeypatch), []
    bench.simulation.inject("late", command="TRAC", delay=delay_s, count=10**6)
    assert levels_dbm(bench) == pytest.approx([-20, -20], abs=0.1)
    with bench.transcript.attach(len):
        pass
    with bench.transcript.attach(lines.append):
        assert levels_dbm(bench) == pytest.approx([-20, -20], abs=0.1)
    assert not any("generator" in line for line in lines)


def test_a_tone_that_was_switched_off_during_a_pause_stays_off(monkeypatch):
    bench = radiating(monkeypatch)
    bench.simulation.inject("drop", instrument="generator2")
    bench.other.set(on=False)
    first_dbm, second_dbm = levels_dbm(bench)
    assert first_dbm == pytest.approx(-20, abs=0.1)
    assert second_dbm < -80
