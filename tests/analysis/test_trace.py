"""Each analyzer's file layout, around the same two tones with an OIP3 of 30 dBm."""

import numpy as np
import pytest

import labmeas
from labmeas.analysis.trace import read_settings, read_traces
from labmeas.files.table import read_grids
from tests.analysis.synthetic import rows, trace, two_tones

HZ, DBM = trace(two_tones())
BLANK = np.full(len(HZ), -1000.0)
RS = "Type;FSV;\nDate;01.Feb 2024;\nRef Level;10.0;dBm\nRBW;60000.0;Hz\nx-Unit;Hz;\ny-Unit;dBm;\n"
RS_TRACE = "Trace;1;\nTrace Mode;CLR/WRITE;\nDetector;AUTOPEAK;\nValues;401;\n" + rows(
    HZ, DBM, DBM - 3, pattern="{:.4f};{:.4f};{:.4f};"
)
X_SERIES = (
    "Trace\nSwept SA\nA.10.00,N9020A\n503 B25 ,01\nNumber of Points,401\nRBW,60000\n"
    "Average Type,LogPower(Video)\nRBW Filter BW,3dB\nDetector,Peak\nX Axis Units,Hz\n"
    "Y Axis Units,dBm\nDATA\n"
)
LAYOUTS = {
    "R&S": RS + RS_TRACE,
    "R&S, decimal comma": (RS + RS_TRACE).replace(".", ","),
    "R&S, dBuV": RS.replace("dBm", "dBµV")
    + "TRACE 1:\nDetector;MAXPEAK;\nValues;401;\n"
    + rows(HZ, DBM + 106.99, pattern="{};{}"),
    "R&S, second trace": RS
    + RS_TRACE.replace(
        RS_TRACE.split("401;\n")[1], rows(HZ, DBM[:100].repeat(5)[:401], pattern="{};{}")
    )
    + RS_TRACE,
    "X-Series": X_SERIES + rows(HZ, DBM),
    "X-Series, all traces": "All"
    + X_SERIES.replace("Detector,Peak", "Detector,Sample,Peak,Sample\nTrace Math Offset,0,0,0")
    + rows(HZ, BLANK, DBM, BLANK),
    "ESA": "01/02/09 12:00:00,c:\\TRACE001.CSV\nTitle:,\nModel:,E4407B\n"
    "Resolution Bandwidth:,60,kHz\nNum Points:,401\n\n\n,Trace1,Trace2\nHz,dBm,dBm\n"
    + rows(HZ, DBM, BLANK),
    "Siglent": "Machine Module,SSA3021X\nY Axis Unit,dBm\nRBW,60000,Hz\n"
    "Trace Name,Trace A,Trace Name,Trace B\nTrace Detector,Sample,Trace Detector,Pos Peak\n"
    "Trace Data\n" + rows(HZ, BLANK, HZ, DBM),
    "Rigol": "Trace1,\nFreq,,Amp,,\n" + rows(HZ, DBM, pattern="{:20.0f},Hz,{:20.2f}, dBm,"),
    "plain, maximum and minimum": rows(HZ, DBM, DBM - 3),
    "plain": rows(HZ, DBM, pattern="{:.9e} {:.2f}"),
    "plain, MHz, falling": "Level (dBm),Frequency (MHz)\n" + rows(DBM[::-1], HZ[::-1] / 1e6),
    "plain, numbered": ",freq,power\n" + rows(range(401), HZ, DBM, pattern="{},{},{}"),
}


def saved(tmp_path, text):
    (tmp_path / "trace.csv").write_bytes(text.encode("cp1252"))
    return tmp_path / "trace.csv"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    path = saved(tmp_path, LAYOUTS[layout])
    (result,) = labmeas.analyze(path).results
    assert (result.status, result.iip_dbm) == ("ok", None)
    assert result.oip_dbm == pytest.approx(30, abs=0.15)
    assert (result.frequency_hz, result.spacing_hz) == (1e9, 1e6)
    assert len(result.spectrum.level_dbm) == 401

    grids = read_grids(path)
    read = read_traces(grids[-1], read_settings(grids)[-1])[0]
    bare = layout.startswith(("Rigol", "plain"))
    assert read.rbw_hz == (None if bare else 60e3)
    assert read.detector == ("" if bare or layout == "ESA" else "peak")


@pytest.mark.parametrize(
    ("settings", "detector"),
    [
        ("Detector,Average\nAverage Type,Power(RMS)", "rms"),
        ("Detector,Average\nAverage Type,LogPower(Video)", "average"),
        ("Detector,RMS\nTrace Mode,CLR/WRITE", "rms"),
        ("Detector,RMS\nTrace Mode,MAXHOLD", "average"),
        ("# Detector: negative peak", "minimum"),
    ],
)
def test_only_a_mean_of_power_counts_as_power_true(tmp_path, settings, detector):
    grids = read_grids(saved(tmp_path, f"{settings}\nDATA\n{rows(HZ, DBM)}"))
    assert read_traces(grids[0], read_settings(grids)[0])[0].detector == detector


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (X_SERIES + rows(HZ[:300], DBM[:300]), "end after 300 of 401 points"),
        (X_SERIES.replace("Units,Hz", "Units,s") + rows(HZ, DBM), "zero-span"),
        (X_SERIES.replace("Units,dBm", "Units,dBm/Hz") + rows(HZ, DBM), "is in dBm/Hz"),
        (X_SERIES + rows(HZ, DBM).replace(".", ","), "both decimals and columns"),
        (rows(HZ, DBM, pattern="{:.2e},{}"), "line 2: the frequency does not rise"),
        (X_SERIES + rows(HZ, BLANK), "neither a swept trace"),
    ],
    ids=range(6),
)
def test_what_cannot_be_read_is_refused(tmp_path, text, message):
    with pytest.raises(labmeas.InputError, match=message):
        labmeas.analyze(saved(tmp_path, text))
