"""RF goes off however the work ends. Signals go to a real process, over TCP."""

import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from labmeas.bench.failsafe import fail_safe, switch_off
from labmeas.bench.opening import open_bench
from labmeas.errors import InstrumentError, Interrupted, StorageError
from labmeas.sim import serve, simulate
from tests.instruments.rig import GENERATORS, rig, write_bench

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def radiating(**table):
    bench = rig(**table)
    bench.both = [bench.generator, bench.other]
    for generator in bench.both:
        generator.set(1e9, -20, on=True)
    assert bench.monitor.rf_on
    return bench


@pytest.mark.parametrize("family", GENERATORS)
@pytest.mark.parametrize("kind", ["silence", "late", "drop", "garble", "reject"])
def test_rf_goes_off_through_a_fault_in_the_switch_off(family, kind):
    bench = radiating(generator1=family, generator2=family)
    bench.simulation.inject(kind, instrument="generator1", count=2)
    with pytest.raises(ZeroDivisionError), fail_safe(bench.both):
        raise ZeroDivisionError
    assert bench.monitor.faults
    assert not (bench.monitor.rf_on or bench.generator.on or bench.other.on)


def test_a_dead_generator_is_named_and_hardly_delays_the_other():
    bench, lines = radiating(), []
    bench.simulation.inject("silence", instrument="generator1", count=10**6)
    bench.other.link.close()  # the worst case: this one needs a new link
    started_s = bench.clock.now()
    with bench.transcript.attach(lines.append), pytest.raises(InstrumentError) as caught:
        switch_off(bench.both)
    assert str(caught.value).startswith("RF MAY STILL BE ON at generator1 (TCPIP")
    assert "generator2" not in str(caught.value)
    assert (bench.generator.on, bench.other.on) == (True, False)
    off_s = max(float(line.split()[0]) for line in lines if "generator2" in line)
    assert off_s - started_s < 1


def test_an_unconfirmed_switch_off_is_loud_even_behind_another_error(capsys):
    bench = radiating()
    bench.simulation.inject("reject", instrument="generator2", count=10**6)
    with pytest.raises(KeyError) as caught, fail_safe(bench.both):
        raise KeyError
    (note,) = caught.value.__notes__
    assert "RF MAY STILL BE ON at generator2" in note
    assert "RF MAY STILL BE ON at generator2" in capsys.readouterr().err


def test_rf_is_said_to_be_off_only_when_every_generator_has_confirmed_it():
    bench = radiating()
    with pytest.raises(KeyboardInterrupt) as caught, fail_safe(bench.both, expected=2):
        raise KeyboardInterrupt
    assert caught.value.__notes__ == ["RF is off, as read back from generator1 and generator2."]
    with pytest.raises(KeyboardInterrupt) as caught, fail_safe(bench.both[:1], expected=2):
        raise KeyboardInterrupt
    assert not hasattr(caught.value, "__notes__")


def test_an_unanswered_rf_on_that_is_obeyed_late_is_switched_off_again(monkeypatch):
    bench, found_on = rig(), []
    bench.simulation.inject("silence", command="OUTP ON")
    bench.generator.set(1e9, -20, on=True)
    late_s, sleep = bench.clock.now() + 5, bench.clock.sleep

    def obey_late(seconds):
        sleep(seconds)
        if not found_on and bench.clock.now() > late_s:
            bench.simulation.wire.exchange("generator1", b":OUTP ON", socket=True)
            found_on.append(bench.monitor.rf_on)

    monkeypatch.setattr(bench.clock, "sleep", obey_late)
    with fail_safe([bench.generator]):
        pass
    assert found_on == [True]
    assert not bench.monitor.rf_on
    assert float(bench.generator.link.query(":POW?")[0]) == bench.generator.min_dbm


@pytest.mark.parametrize("before", [True, False])
def test_a_full_disk_does_not_stop_the_switch_off(before):
    def full(line):
        if bench.monitor.rf_on:
            raise OSError(28, "No space left on device")

    bench = rig()
    with bench.transcript.attach(full), fail_safe([bench.other, bench.generator]):
        if before:
            with pytest.raises(StorageError):
                bench.generator.set(1e9, -20, on=True)
        else:
            with bench.transcript.attach(len):
                bench.generator.set(1e9, -20, on=True)
        assert bench.monitor.rf_on
    assert not bench.monitor.rf_on


def test_signals_during_the_switch_off_wait_for_it_and_handlers_are_restored():
    def mine(*_):
        pytest.fail("the bench is open")

    def interrupt(line):
        if ending and "OUTP" in line:
            signal.raise_signal(signal.SIGTERM)

    bench, ending = radiating(), False
    previous = signal.signal(signal.SIGTERM, mine)
    try:
        with (
            pytest.raises(Interrupted) as caught,
            bench.transcript.attach(interrupt),
            fail_safe(bench.both),
        ):
            ending = True
        assert signal.getsignal(signal.SIGTERM) is mine
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert caught.value.exit_status == 143
    assert not bench.monitor.rf_on


@posix
def test_a_run_under_nohup_survives_the_hang_up():
    bench = radiating()
    previous = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with fail_safe(bench.both):
            signal.raise_signal(signal.SIGHUP)
            assert bench.monitor.rf_on
    finally:
        signal.signal(signal.SIGHUP, previous)


def test_it_works_off_the_main_thread():
    bench, ended = radiating(), []

    def work():
        with fail_safe(bench.both):
            pass
        ended.append(bench.monitor.rf_on)

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert ended == [False]


SCRIPT = """
import itertools, os, sys, threading
from labmeas.bench.opening import open_bench

def work():
    with open_bench(sys.argv[1]) as bench:
        for generator in bench._generators:
            generator.set(1e9, -30, on=True)
        print("on", flush=True)
        for level_dbm in itertools.cycle((-31, -30)):
            generator.set(level_dbm=level_dbm)
            bench._meter._analyzer.power(1e9, 1e3, 1e-3)

if sys.argv[2] == "daemon":
    threading.excepthook = lambda _: "closed" in str(_.exc_value) or os._exit(1)
    threading.Thread(target=work, daemon=True).start()
    sys.stdin.readline()
else:
    try:
        work()
    except KeyboardInterrupt as error:
        sys.exit(getattr(error, "exit_status", 130))
"""


@contextmanager
def measuring(folder, mode="main"):
    simulation = simulate({})
    with serve(simulation) as server:
        path = write_bench(folder, server.resources)
        command = [sys.executable, "-c", SCRIPT, str(path), mode]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, text=True, **pipes) as process:
            try:
                assert process.stdout.readline() == "on\n"
                assert simulation.monitor.rf_on
                yield process, simulation, path
            finally:
                process.kill()


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"])
@pytest.mark.sampled
def test_a_signal_switches_rf_off(tmp_path, name):
    with measuring(tmp_path) as (process, simulation, _):
        process.send_signal(getattr(signal, name))
        assert process.wait(30) == 128 + getattr(signal, name)
        assert not simulation.monitor.rf_on


@posix
def test_hammering_ctrl_c_cannot_cut_the_switch_off_short(tmp_path):
    with measuring(tmp_path) as (process, simulation, _):
        simulation.inject("drop", command="OUTP OFF", count=4)  # draws the switch-off out
        while process.poll() is None:
            process.send_signal(signal.SIGINT)
            threading.Event().wait(0.001)
        assert simulation.monitor.faults == 4
        assert not simulation.monitor.rf_on


def test_a_daemon_thread_leaves_rf_off_when_python_exits(tmp_path):
    with measuring(tmp_path, "daemon") as (process, simulation, _):
        process.communicate("\n", 30)
        assert not simulation.monitor.rf_on


def test_a_second_process_is_refused_and_a_killed_one_leaves_no_lock(tmp_path):
    with measuring(tmp_path) as (process, simulation, path):
        with pytest.raises(InstrumentError, match="in use by another"), open_bench(path):
            pass
        process.kill()
        process.wait()
        with open_bench(path):
            assert not simulation.monitor.rf_on
