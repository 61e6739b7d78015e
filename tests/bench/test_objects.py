"""Generators and an analyzer that are the user's own objects, on a served bench."""

import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

import labmeas
from labmeas.api.instruments import switch_off
from labmeas.bench.sources import Tone
from labmeas.errors import InputError, InstrumentError, Stopped
from labmeas.sim import serve, simulate
from tests.bench.wired import AMPLIFIER, in_ci, posix

POINT = {"frequency": 937_000_253, "spacing": 1e6, "max_input": -5}


class Synthesizer:
    frequency_range_hz = (50e6, 6e9)
    level_range_dbm = (-70.0, 15.0)

    def __init__(self, simulation, role):
        self.simulation, self.role, self.calls = simulation, role, []

    def set(self, frequency_hz, level_dbm):
        self.calls.append((frequency_hz, level_dbm))
        self.simulation.key_in(self.role, f":FREQ {frequency_hz};:POW {level_dbm};:OUTP ON")
        time.sleep(0.006)

    def off(self):
        self.calls.append("off")
        self.simulation.key_in(self.role, ":OUTP OFF")


class Analyzer:
    frequency_range_hz = (10e6, 3e9)

    def __init__(self, simulation):
        self.simulation = simulation
        self.ask(":INIT:CONT OFF;:BAND:VID 3e6")

    def ask(self, message):
        ready_s, reply = self.simulation.wire.exchange(
            "analyzer", f"{message};*OPC?".encode(), socket=True
        )
        self.simulation.clock.sleep(ready_s - self.simulation.clock.now())
        return reply.decode().split(";")[0].split(",")

    def set_input(self, attenuation_db, reference_dbm):
        self.ask(f":POW:ATT {attenuation_db};:DISP:WIND:TRAC:Y:RLEV {reference_dbm}")

    def peaks(self, centre_hz, span_hz, rbw_hz):
        self.ask(f":DET:TRAC POS;:FREQ:CENT {centre_hz};SPAN {span_hz};:BAND 1e6;:SWE:TIME:AUTO ON")
        return self.ask(f":BAND {rbw_hz};:INIT;*WAI;:TRAC? TRACE1")

    def zero_span(self, frequency_hz, rbw_hz, time_s):
        self.ask(f":DET:TRAC SAMP;:FREQ:SPAN 0;CENT {frequency_hz};:SWE:TIME {time_s}")
        return self.ask(f":BAND {rbw_hz};:INIT;*WAI;:TRAC? TRACE1")


@contextmanager
def served(folder, addressed=("analyzer",), top="", **table):
    """The simulation, a bench file with the resources of `addressed`, and two generators."""
    on = {"left_on": -40, "true_loss": 7}
    table = {"tidy": True, "stage": [AMPLIFIER], "generator1": on, "generator2": on, **table}
    simulation = simulate({"analyzer": {"true_loss": 7}, **table})
    with serve(simulation) as server:
        lines = ['visa = "@py"', top]
        for role, resource in server.resources.items():
            lines += [f"[{role}]", "loss = 7"]
            lines += [f'resource = "{resource}"'] * (role in addressed)
        (path := folder / "bench.toml").write_text("\n".join(lines), "utf-8")
        yield simulation, path, [Synthesizer(simulation, f"generator{n}") for n in (1, 2)]


def test_two_objects_measure_right_under_the_limit_and_end_off(tmp_path):
    with served(tmp_path) as (simulation, path, generators):
        generators[0].frequency_step_hz, generators[0].level_step_db = 1e3, 0.5
        with labmeas.open_bench(path, generators=generators) as bench:
            assert not simulation.monitor.rf_on
            result = labmeas.in_band(bench, **POINT)
    assert (result.status, result.iip_dbm) == ("ok", pytest.approx(5, abs=0.25))
    assert result.gain_db == pytest.approx(20, abs=0.1)
    assert simulation.monitor.peak_input_dbm <= -5 and not simulation.monitor.rf_on
    tones = [call for call in generators[0].calls if call != "off"]
    assert all(hz % 1e3 == 0 and dbm % 0.5 == 0 and -70 <= dbm <= 15 for hz, dbm in tones)
    assert bench.identities["generator1"] == "Synthesizer"


def test_an_object_is_paused_for_another_instruments_fault_and_comes_back(tmp_path):
    with (
        served(tmp_path, ("generator2", "analyzer")) as (simulation, path, (first, _)),
        labmeas.open_bench(path, generators=[first, None]) as bench,
    ):
        bench.begin(-5, 1e9, None, 3, 25)
        bench.drive(Tone(1e9, -30), None)
        simulation.inject("drop", instrument="analyzer")
        first.calls.clear()
        peaks = bench.spectrum(1e9, 1e4, 300)
        assert first.calls == ["off", (1e9, -23)]
    assert peaks.level_dbm.max() == pytest.approx(-10, abs=0.1)


def test_an_exception_in_one_object_leaves_both_off(tmp_path):
    def broken(frequency_hz, level_dbm):
        Synthesizer.set(generators[1], frequency_hz, level_dbm)
        raise OSError("no lock")

    with served(tmp_path) as (simulation, path, generators):
        generators[1].set = broken
        with (
            pytest.raises(
                InstrumentError, match=r"generator2 .* raised OSError: no lock"
            ) as caught,
            labmeas.open_bench(path, generators=generators) as bench,
        ):
            labmeas.in_band(bench, **POINT)
    assert not simulation.monitor.rf_on
    assert "as off() has returned for generator1 and generator2" in caught.value.__notes__[-1]


@in_ci
def test_an_off_that_fails_is_named_and_does_not_keep_the_other_on(tmp_path):
    with served(tmp_path) as (simulation, path, generators):
        generators[0].off = lambda: 1 / 0
        with (
            pytest.raises(InstrumentError, match="RF MAY STILL BE ON at generator1"),
            labmeas.open_bench(path, generators=generators),
        ):
            pass
    assert len(simulation.tones_at_dut) == 1


@in_ci
def test_a_call_that_hangs_is_switched_off_from_beside_it_and_again_after_it(tmp_path):
    release = threading.Event()

    def hanging(frequency_hz, level_dbm):
        Synthesizer.set(generators[0], frequency_hz, level_dbm)
        release.wait(30)
        Synthesizer.set(generators[0], frequency_hz, level_dbm)

    with served(tmp_path, top="timeout = 1") as (simulation, path, generators):
        generators[0].set = hanging
        with (
            pytest.raises(InstrumentError, match=r"RF MAY STILL BE ON at generator1"),
            labmeas.open_bench(path, generators=generators) as bench,
        ):
            labmeas.in_band(bench, **POINT)
        assert not simulation.monitor.rf_on
        count = len(generators[0].calls)
        release.set()
        deadline = time.monotonic() + 10
        while len(generators[0].calls) < count + 2 and time.monotonic() < deadline:
            time.sleep(0.01)
    assert generators[0].calls[-1] == "off"


def test_the_bench_file_stands_in_for_an_address_in_the_lock_and_for_labmeas_off(tmp_path):
    with (
        served(tmp_path, ()) as (simulation, path, generators),
        labmeas.open_bench(path, generators=generators, analyzer=Analyzer(simulation)) as bench,
    ):
        again = labmeas.open_bench(path, generators=generators, analyzer=object())
        with pytest.raises(InstrumentError, match="in use by another"), again:
            pass
        bench._generators[0].set(1e9, -30, on=True)
        with pytest.raises(InstrumentError, match="generator1: it has no resource"):
            switch_off(path, pytest.fail)
        with pytest.raises(Stopped):
            bench._generators[0].set(1e9, -20, on=True)
        deadline = time.monotonic() + 10
        while simulation.monitor.rf_on and time.monotonic() < deadline:
            time.sleep(0.01)
        assert not simulation.monitor.rf_on


KILLED = """
import os, signal, socket, sys, labmeas
class Generator:
    frequency_range_hz, level_range_dbm = (1e6, 3e9), (-70, 10)
    def __init__(self, port): self.link = socket.create_connection(("127.0.0.1", int(port)))
    def send(self, text): self.link.sendall(text.encode() + b";*OPC?\\n"); self.link.recv(9)
    def set(self, hz, dbm): self.send(":OUTP ON"); os.kill(os.getpid(), signal.SIGKILL)
    def off(self): self.send(":OUTP OFF")
with labmeas.open_bench(sys.argv[1], generators=[Generator(sys.argv[2]), None]) as bench:
    labmeas.in_band(bench, 1e9, 1e6, max_input=0)
"""


@in_ci
@posix
def test_with_a_resource_the_guardian_switches_an_objects_generator_off(tmp_path):
    with served(tmp_path, ("generator1", "generator2", "analyzer")) as (simulation, path, _):
        port = path.read_text("utf-8").split("::")[2]
        done = subprocess.run([sys.executable, "-c", KILLED, path, port], timeout=60)
        assert done.returncode == -signal.SIGKILL
        deadline = time.monotonic() + 20
        while simulation.monitor.rf_on and time.monotonic() < deadline:
            time.sleep(0.05)
        assert not simulation.monitor.rf_on


@in_ci
@posix
def test_a_run_that_a_signal_stops_is_off_and_resumes_with_the_objects(tmp_path):
    procedure = {"frequency": [900e6, 901e6], "spacing": 1e6, "dut": {"max_input": -5}}

    def terminate(done, total, result):
        if done == 1:
            signal.raise_signal(signal.SIGTERM)

    with served(tmp_path) as (simulation, path, generators):
        with (
            pytest.raises(KeyboardInterrupt),
            labmeas.open_bench(path, generators=generators) as bench,
        ):
            labmeas.run(procedure, bench, out=tmp_path / "run", report=False, progress=terminate)
        assert not simulation.monitor.rf_on
        with pytest.raises(InputError, match="pass `generators`"):
            labmeas.resume(tmp_path / "run", report=False)
        with labmeas.open_bench(path, generators=generators) as bench:
            run = labmeas.resume(tmp_path / "run", bench, report=False)
    assert [result.iip_dbm for result in run.results] == pytest.approx([5, 5], abs=0.25)


def test_an_analyzer_of_ones_own_measures_right(tmp_path):
    with (
        served(tmp_path, ("generator1", "generator2")) as (simulation, path, _),
        labmeas.open_bench(path, analyzer=Analyzer(simulation)) as bench,
    ):
        result = labmeas.in_band(bench, **POINT)
    assert result.status == "ok", result.flags
    assert (result.iip_dbm, result.oip_dbm) == pytest.approx((5, 25), abs=0.25)
    assert not simulation.monitor.rejected


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        (lambda *_: (np.arange(20.0), np.zeros(20)), "must return one list"),
        (lambda *_: [float("nan")] * 20, "must return one list"),
        (lambda *_: np.linspace(-90, -80, 20), "the last trace again"),
    ],
)
def test_a_wrong_trace_is_no_reading(tmp_path, trace, message):
    with served(tmp_path, ()) as (simulation, path, generators):
        analyzer = Analyzer(simulation)
        analyzer.peaks = trace
        with (
            labmeas.open_bench(path, generators=generators, analyzer=analyzer) as bench,
            pytest.raises(InstrumentError, match=message),
        ):
            for centre_hz in (1e9, 2e9):
                bench.spectrum(centre_hz, 1e6, 1e4)


class Reversed(Synthesizer):
    level_range_dbm = (15, -70)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda a, b: None, "generator1.resource: this key is required.*pass `generators`"),
        (lambda a, b: a, "a list of two objects"),
        (lambda a, b: [a, a], "given twice"),
        (lambda a, b: [a, None], "generator2.resource"),
        (lambda a, b: [a, Synthesizer], "is a class"),
        (lambda a, b: [a, object()], r"generator2 \(object\) has no method set"),
        (lambda a, b: [a, Reversed(None, "")], r"level_range_dbm is \(15, -70\)"),
    ],
)
def test_wrong_objects_are_refused_with_no_tone_set(tmp_path, given, message):
    with served(tmp_path) as (_, path, generators):
        opening = labmeas.open_bench(path, generators=given(*generators))
        with pytest.raises(InputError, match=message), opening:
            pass
    assert set(generators[0].calls) <= {"off"}


def test_a_simulated_bench_takes_no_objects_and_a_dry_run_calls_none(tmp_path):
    generators = [Synthesizer(None, ""), Synthesizer(None, "")]
    opening = labmeas.open_bench("sim-amplifier", generators=generators)
    with pytest.raises(InputError, match="simulated bench"), opening:
        pass
    (path := tmp_path / "bench.toml").write_text("[generator1]\nloss = 7\n[analyzer]", "utf-8")
    with labmeas.open_bench(path, generators=generators, dry_run={"stage": [AMPLIFIER]}) as bench:
        assert labmeas.in_band(bench, **POINT).status == "ok"
    assert not generators[0].calls
