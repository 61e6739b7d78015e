"""PyMeasure's and QCoDeS's own drivers against the served bench. CI installs them."""

from contextlib import closing

import pytest

from labmeas.sim import serve, simulate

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
