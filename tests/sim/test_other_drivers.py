"""PyMeasure's and QCoDeS's own drivers against the served bench. CI installs them."""

import json
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from labmeas.sim import serve, simulate
from tests.test_docs import BLOCK, ROOT

REASON = "needs the extra: pip install -e '.[peers]'"
TABLE = {"tidy": True, "stage": [{"gain": 20, "iip3": 5}]}


def test_qcodes_sets_two_generators_and_takes_a_trace():
    keysight = pytest.importorskip("qcodes.instrument_drivers.Keysight", reason=REASON)
    agilent = pytest.importorskip("qcodes.instrument_drivers.agilent", reason=REASON)
    models = {"generator1": "keysight-psg", "generator2": {"variant": "N5183B"}}
    simulation = simulate({**TABLE, **models, "analyzer": {"variant": "N9030A"}})
    with serve(simulation) as server:
        first, second, third = server.resources.values()
        with (
            closing(agilent.AgilentE8257D("psg", first, visalib="@py")) as psg,
            closing(keysight.KeysightN5183B("mxg", second, visalib="@py")) as mxg,
            closing(keysight.KeysightN9030B("pxa", third, visalib="@py")) as pxa,
        ):
            psg.frequency(999e6)
            psg.power(-30)
            psg.on()
            mxg.frequency(1001e6)
            mxg.power(-20)
            mxg.rf_output(True)
            assert (psg.power(), mxg.frequency()) == (-30, 1001e6)
            assert psg.ask("*OPC?") == mxg.ask("*OPC?") == "1"
            pxa.sa.setup_swept_sa_sweep(995e6, 1005e6, 101)
            pxa.sa.mech_attenuation(30)
            trace_dbm = pxa.sa.trace()
    assert trace_dbm[[40, 60]] == pytest.approx([-10, 0], abs=0.2)
    assert not simulation.monitor.rejected


def test_pymeasure_sets_a_generator_and_takes_a_trace():
    agilent = pytest.importorskip("pymeasure.instruments.agilent", reason=REASON)
    rohdeschwarz = pytest.importorskip("pymeasure.instruments.rohdeschwarz", reason=REASON)
    link = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}
    simulation = simulate({**TABLE, "generator1": "keysight-psg", "analyzer": "rs-fsw"})
    with serve(simulation) as server:
        psg = agilent.Agilent8257D(server.resources["generator1"], **link)
        fsw = rohdeschwarz.FSW(server.resources["analyzer"], **link)
        with closing(psg.adapter), closing(fsw.adapter):
            psg.frequency, psg.power = 1001e6, -30
            psg.enable()
            assert (psg.power, psg.is_enabled, psg.ask("*OPC?").strip()) == (-30, True, "1")
            fsw.freq_center, fsw.freq_span, fsw.continuous_sweep_enabled = 1e9, 10e6, False
            fsw.single_sweep()
            frequency_hz, level_dbm = fsw.read_trace()
            assert (int(fsw.status), fsw.check_errors()) == (0, [])
    assert level_dbm.max() == pytest.approx(-10, abs=0.2)
    assert frequency_hz[level_dbm.argmax()] == pytest.approx(1001e6, abs=10e3)
    assert not simulation.monitor.rejected


@pytest.mark.parametrize("script", ["generators.py", "analyzer.py"])
def test_the_manuals_wrappers_measure_the_served_amplifier(tmp_path, script):
    pytest.importorskip("pymeasure", reason=REASON)
    pytest.importorskip("qcodes", reason=REASON)
    command = [sys.executable, "-m", "labmeas", "sim", "serve", "sim-amplifier", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            printed = ""
            while not re.search(r"^\}|^\{.*\}$", printed, re.M):
                printed += server.stdout.readline() or pytest.fail("the simulator has ended")
            served = dict(enumerate(json.loads(printed)["resources"].values(), 5025))
            page = (ROOT / "docs" / "own-instruments.md").read_text("utf-8")
            for _, title, text in BLOCK.findall(page):
                text = re.sub(r"TCPIP::[\d.]+::(\d+)::SOCKET", lambda m: served[int(m[1])], text)
                Path(tmp_path, title).write_text(text, "utf-8")
            printed = subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)
        finally:
            server.kill()
    status, *intercepts_dbm = printed.splitlines()[-1].split()
    assert (status, list(map(float, intercepts_dbm))) == ("ok", pytest.approx([5, 25], abs=0.25))
