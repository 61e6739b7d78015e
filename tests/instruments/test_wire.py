"""What goes over the wire for each family. A change here is a change to try on hardware.

To accept one, run this file with LABMEAS_RECORD=1 and read the difference.
"""

import os
from pathlib import Path

import pytest

from tests.instruments.rig import ANALYZERS, GENERATORS, rig, sent

NEVER_SENT = {
    "siglent-ssa": ("SYST:ERR", "SWE:POIN", "SWEEP:POIN", "SWE:STAT", "REAL"),
    "rigol-dsa800": ("SWE:POIN", "STAT:QUES", "WIND"),
    "siglent-ssg": ("SYST:ERR", "*OPC", ";"),
    "rigol-dsg800": ("SYST:ERR", "*OPC", "*RST", ";"),
    "rigol-dsg3000": ("SYST:ERR", "*OPC", ";"),
    "rs-fsw": ("BORD",),
    "rs-fsp": ("SWE:POIN",),
    "rs-fpc": ("SWE:POIN", "STAT:QUES", "COUP"),
    "keysight-fieldfox": ("SWE:TIME:AUTO", "UNIT", "STAT:QUES"),
    "siglent-ssa5000": ("SYST:ERR", "MODE"),
    "hp-8648": ("FREQ:MODE", "OUTP:MOD", "ALC", "OFFS", "UNIT"),
}
THE_USERS_OWN = ("ROSC", "LIM ", "USER:", "CAL")


def use_generator(generator):
    generator.prepare()
    generator.set(1_437_000_250, -20.5, on=True)
    generator.wait()
    generator.set(on=False)


def use_analyzer(analyzer):
    analyzer.prepare()
    analyzer.set_input(20, -10)
    analyzer.power(1_437_000_250, 1e3, 0.02)
    analyzer.trace(1_437_000_250, 2e6, 1e4)
    analyzer.power_trace(1_437_000_250, 1e5, 1e4, 201, 0.05)


@pytest.mark.parametrize("family", GENERATORS + ANALYZERS)
def test_transcript(family):
    role = "generator1" if family in GENERATORS else "analyzer"
    bench = rig(prepare=False, **{role: family})
    with sent(bench.transcript, role) as messages:
        use_generator(bench.generator) if family in GENERATORS else use_analyzer(bench.analyzer)
    path = Path(__file__).with_name("transcripts") / f"{family}.txt"
    if os.environ.get("LABMEAS_RECORD"):
        path.write_text("\n".join(messages) + "\n", encoding="utf-8")
    assert messages == path.read_text(encoding="utf-8").splitlines()
    assert not bench.monitor.rejected
    for text in (*NEVER_SENT.get(family, ()), *THE_USERS_OWN):
        assert not [message for message in messages if text in message.upper().replace("SCAL", "")]
