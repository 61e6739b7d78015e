"""Whatever happens to a file, the outcome is a result or our own error."""

import io
import json

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import labmeas
from labmeas.files.loss import read_loss
from labmeas.files.toml import read_toml
from tests.analysis.synthetic import rows, sweep, trace, two_tones

DRIVE = np.arange(-44.0, -12, 4)
TRACE = trace(two_tones(), start_hz=998e6, stop_hz=1002e6, points=81, rbw_hz=1e5)
SWEEP = "f (MHz),Pin (dBm),Pout (dBm),IM3 (dBm)\n" + rows(DRIVE * 0 + 900, DRIVE, *sweep(DRIVE))


def workbook():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for line in SWEEP.splitlines():
        book.active.append(line.split(","))
    book.save(buffer)
    return buffer.getvalue()


def analyze(path):
    for result in labmeas.analyze(path).results:
        data = json.loads(json.dumps(result.to_json(), allow_nan=False))
        has_number = data["iip_dbm"] is not None or data["oip_dbm"] is not None
        assert has_number == (result.status != "invalid")


def loss(path):
    assert np.isfinite(read_loss(path.name, path.parent).value_db).all()


SAMPLES = {
    "sweep.csv": (analyze, SWEEP.encode()),
    "sweep.xlsx": (analyze, workbook()),
    "trace.dat": (
        analyze,
        (
            "RBW;1e5;Hz\nDetector;RMS;\nValues;70;\n" + rows(*TRACE, pattern="{:.0f};{:.1f}")
        ).encode(),
    ),
    "loss.csv": (loss, b"f (GHz);Loss (dB)\n0,5;1,5\n1;2\n2;2,5\n"),
    "pad.s2p": (loss, b"# GHz S DB R 50\n1 -30 0 -20 9 -20 9 -30 0\n2 -30 0 -21 9 -21 9 -30 0\n"),
    "bench.toml": (read_toml, b'a = "C:\\x.csv"\n[b]\nc = [[1e9, -3]] # d\n'),
}
JUNK = st.binary(max_size=3) | st.sampled_from(
    [*(bytes([c]) for c in b'\n\t,;"-.#9 0'), b"e99", b"e-99", b"nan", b"inf", b"dBc", b"\xff\xfe"]
)
EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.sampled_from([0, 1, 2, 9, 99]), JUNK), max_size=4
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=80, derandomize=True, database=None, deadline=None)
@given(edits=EDITS)
@pytest.mark.sampled
def test_damaged_files(tmp_path_factory, name, edits):
    reader, data = SAMPLES[name]
    for place, length, junk in edits:
        place %= len(data) + 1
        data = data[:place] + junk + data[place + length :]
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(data)
    try:
        reader(path)
    except labmeas.InputError as error:
        assert edits
        assert name in str(error)
