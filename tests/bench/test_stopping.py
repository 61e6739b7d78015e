"""Stopping a run from outside: `labmeas off`, Ctrl-Z, Ctrl-C and kill -9."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import labmeas
from labmeas.api.instruments import switch_off
from labmeas.bench.locks import left_by, locked
from tests.bench.wired import in_ci, on_links, posix, radiating, running, until, wired

LOAD_S = 1.0  # on top of the promised times, for a busy machine
OFF = "RF is off, as read back from generator1 and generator2."
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def off(bench):
    """`labmeas off`; after it, `rf_ever_on` tells whether RF came on again."""
    confirmed = []
    switch_off(bench.path, lambda role, _: confirmed.append(role))
    assert confirmed == ["generator1", "generator2"]
    assert not bench.monitor.rf_on
    bench.monitor.rf_ever_on = False


def assert_right(results, points):
    assert [result["status"] for result in results] == ["ok"] * points
    assert [result["iip_dbm"] for result in results] == pytest.approx([5] * points, abs=0.3)


def suspend(process, signum):
    process.send_signal(signum)
    assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])


def children(pid):
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


@on_links("socket")
@in_ci
def test_off_stops_a_run_which_can_then_be_resumed(tmp_path, kind):
    with wired(tmp_path, kind) as bench, running(bench, points=10) as (process, out):
        off(bench)
        stdout, stderr = process.communicate(timeout=30)
        assert process.returncode == 3
        assert all(text in stderr for text in ("stopped by `labmeas off`", OFF, "labmeas resume"))
        assert "labmeas off" in json.loads(stdout)["error"]
        assert not bench.monitor.rf_ever_on
        assert_right([r.to_json() for r in labmeas.resume(out, report=False).results], 10)


@on_links(kinds=["one-connection", "serial", "prologix"])
def test_off_stops_an_idle_bench_for_good_but_not_the_next(tmp_path, kind):
    point = {"frequency": 1e9, "spacing": 1e6, "max_input": 0}
    with wired(tmp_path, kind) as bench:
        with labmeas.open_bench(bench.path) as held:
            off(bench)
            with pytest.raises(labmeas.Stopped):
                labmeas.in_band(held, **point)
        assert not bench.monitor.rf_ever_on
        with labmeas.open_bench(bench.path) as held:
            assert labmeas.in_band(held, **point).status == "ok"


@on_links("socket")
def test_off_ends_a_long_sweep(tmp_path, kind):
    with wired(tmp_path, kind) as bench, radiating(bench.path) as rack:
        timer = threading.Timer(0.3, off, [bench])
        timer.start()
        began = time.monotonic()
        with pytest.raises(labmeas.Stopped):
            rack.instruments["analyzer"].power(1e9, 1e3, 20.0)
        assert time.monotonic() - began < 10
        timer.join()
        assert not bench.monitor.rf_on


@posix
@on_links("socket")
@in_ci
def test_ctrl_z_switches_rf_off_and_fg_carries_on(tmp_path, kind):
    with wired(tmp_path, kind) as bench, running(bench, points=10) as (process, _):
        for _ in range(3):
            until(lambda: bench.monitor.rf_on)
            suspend(process, signal.SIGTSTP)
            assert not bench.monitor.rf_on
            process.send_signal(signal.SIGCONT)
        stdout, stderr = process.communicate(timeout=60)
    assert stderr.count(OFF) == 3
    assert_right(json.loads(stdout)["results"], 10)


@posix
@in_ci
@pytest.mark.parametrize(("name", "kind"), [("SIGTSTP", "one-connection"), ("SIGSTOP", "socket")])
def test_a_suspended_run_is_stopped_by_off_as_well(tmp_path, name, kind):
    with wired(tmp_path, kind) as bench, running(bench) as (process, _):
        suspend(process, getattr(signal, name))
        off(bench)
        process.send_signal(signal.SIGCONT)
        assert process.wait(30) == 3
        assert not bench.monitor.rf_ever_on


@posix
@on_links()
def test_ctrl_c_switches_rf_off_and_says_so(tmp_path, kind):
    with wired(tmp_path, kind) as bench, running(bench) as (process, _):
        process.send_signal(signal.SIGINT)
        _, stderr = process.communicate(timeout=30)
        assert (process.returncode, bench.monitor.rf_on) == (130, False)
        assert OFF in stderr


def kill_with_rf_on(bench, process):
    """kill -9 to its whole group. Gives its guardian's process number."""
    (guardian,) = children(process.pid)
    while True:
        until(lambda: bench.monitor.rf_on)
        suspend(process, signal.SIGSTOP)
        time.sleep(0.05)
        if bench.monitor.rf_on:
            os.killpg(process.pid, signal.SIGKILL)
            return guardian
        process.send_signal(signal.SIGCONT)


@linux
@on_links("one-connection")
def test_the_guardian_switches_off_after_kill_9_says_so_and_ends(tmp_path, kind):
    with (
        wired(tmp_path, kind) as bench,
        (tmp_path / "stderr").open("w") as stderr,
        running(bench, start_new_session=True, stderr=stderr) as (process, _),
    ):
        guardian = kill_with_rf_on(bench, process)
        until(lambda: not bench.monitor.rf_on, 3 + LOAD_S)
        until(lambda: has_ended(guardian))
    assert OFF in (tmp_path / "stderr").read_text()


@linux
@in_ci
def test_the_guardian_holds_no_pipe_and_leaves_a_later_run_alone(tmp_path):
    with wired(tmp_path) as bench, running(bench, start_new_session=True) as (process, _):
        (guardian,) = children(process.pid)
        os.kill(int(guardian), signal.SIGSTOP)  # so that the later run comes first
        try:
            kill_with_rf_on(bench, process)
            process.communicate(timeout=30)
            with radiating(bench.path):
                exchanges = bench.monitor.exchanges
                os.kill(int(guardian), signal.SIGCONT)
                until(lambda: has_ended(guardian))
                assert (bench.monitor.exchanges, bench.monitor.rf_on) == (exchanges, True)
        finally:
            if not has_ended(guardian):
                os.kill(int(guardian), signal.SIGCONT)


FORKING = """
import os, sys
from tests.bench.wired import radiating

with radiating(sys.argv[1]):
    if not os.fork():
        sys.stdin.read()  # lives on, with copies of the locks and of the guardian's pipe
    os._exit(1)
"""


@posix
@in_ci
def test_a_forked_child_does_not_blind_the_guardian(tmp_path):
    with wired(tmp_path) as bench, (tmp_path / "stderr").open("w") as stderr:
        script = [sys.executable, "-c", FORKING, bench.path]
        with subprocess.Popen(script, stdin=subprocess.PIPE, stderr=stderr) as process:
            assert process.wait(30) == 1
            assert bench.monitor.rf_ever_on
            until(lambda: not bench.monitor.rf_on, 3 + LOAD_S)
            until(lambda: OFF in (tmp_path / "stderr").read_text())


@linux
def test_the_guardian_ends_with_the_bench(tmp_path):
    before = set(children(os.getpid()))
    with wired(tmp_path) as bench, labmeas.open_bench(bench.path):
        (guardian,) = set(children(os.getpid())) - before
    assert not Path(f"/proc/{guardian}").exists()


def test_a_run_waits_for_a_guardian_at_work_instead_of_being_refused(tmp_path):
    key, order = str(tmp_path), []

    def later_run():
        with locked({key: "generator1"}):
            order.append("run")

    thread = threading.Thread(target=later_run)
    with left_by("token", [key]) as left:
        thread.start()
        thread.join(0.2)
        order.append("guardian")
    thread.join()
    assert (left, order) == ({key}, ["guardian", "run"])


def test_a_user_with_another_temporary_folder_sees_the_lock(tmp_path, monkeypatch):
    addresses = {str(tmp_path): "generator1"}
    with locked(addresses):
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        with pytest.raises(labmeas.InstrumentError, match="in use"), locked(addresses):
            pass
