"""What the bench does at the same time to be quick, and what must still wait."""

import pytest

import labmeas
from labmeas.bench.reading import Label
from labmeas.bench.sources import Tone
from tests.instruments.rig import SOCKETS, sent, write_bench

TONES_HZ = (900e6, 901e6)
STATUS = ":STAT:QUES:POW:COND?;:SYST:ERR?"


def drive(bench, level_dbm):
    return bench.drive(*(Tone(hz, level_dbm) for hz in TONES_HZ))


def read_dbm(bench):
    label = Label(*(0 if kind is int else "" for kind in Label.__annotations__.values()))
    return bench.read_band(label, TONES_HZ[0], 10e3, 20).level_dbm


@pytest.fixture
def bench(tmp_path):
    """A 20 dB amplifier, with tones of -70 dBm that have been looked at."""
    table = "simulation = { stage = [{ gain = 20, nf = 4, iip3 = 20 }] }"
    path = write_bench(tmp_path, SOCKETS, table, **dict.fromkeys(SOCKETS, "loss = 0"))
    with labmeas.open_bench(path) as bench:
        bench.begin(0.0, TONES_HZ[0], None, 3, None)
        drive(bench, -70)
        bench.protection.survey()
        yield bench


def position(messages, text):
    return next(k for k, message in enumerate(messages) if text in message)


def test_the_analyzer_is_set_up_while_the_tones_settle_and_sweeps_afterwards(bench):
    bench.protection.set_range(10)
    with sent(bench.transcript) as messages:
        drive(bench, -50)
        assert read_dbm(bench) == pytest.approx(-30, abs=0.3)
    settled = [k for k, message in enumerate(messages) if STATUS in message]
    assert len(settled) == 2
    assert position(messages, ":FREQ:SPAN 0") < settled[0]
    assert settled[1] < position(messages, ":INIT:IMM")


def test_the_attenuation_falls_only_once_the_tones_have(bench):
    with sent(bench.transcript) as messages:
        drive(bench, -80)
        bench.protection.set_range(10)
    assert position(messages, STATUS) < position(messages, ":POW:ATT 10")


def test_a_look_at_the_present_drive_saves_a_drive_in_between(bench):
    drive(bench, -50)
    with sent(bench.transcript, "generator1") as messages:
        assert drive(bench, -30) == 0  # 40 dB over the last look
    assert [m for m in messages if "dBm" in m] == [":POW:OFFS 0;:POW -30 dBm;:POW?"]


@pytest.mark.parametrize(("second_dbm", "waits"), [(-44.0, False), (-60.0, True)])
def test_near_max_input_a_tone_rises_only_once_the_other_has_fallen(bench, second_dbm, waits):
    bench.begin(-40.5, TONES_HZ[0], None, 3, 20.0)
    bench.drive(Tone(TONES_HZ[0], -60), Tone(TONES_HZ[1], -44.1))
    read_dbm(bench)
    with sent(bench.transcript) as messages:
        bench.drive(Tone(TONES_HZ[0], -43.9), Tone(TONES_HZ[1], second_dbm))
    before_rising = messages[: position(messages, ":POW -43.9")]
    assert any(STATUS in message for message in before_rising) == waits
