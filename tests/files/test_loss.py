from pathlib import Path

import pytest

from labmeas.errors import InputError
from labmeas.files.loss import read_loss
from labmeas.files.touchstone import read_transmission

# S21 is 0.1, then 0.01; S12 differs, so that taking the wrong one shows.
S2P = "! pad\n# MHz S RI R 50\n1000 0 0 0.1 0 0.5 0 0 0\n2000 0 0 0 -0.01 0.5 0 0 0 ! end\n"


def loss(tmp_path, name, text, encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_loss(name, tmp_path)


@pytest.mark.parametrize("value", [7.5, "7.5", "7,5 dB", " 7.5DB "])
def test_a_number_holds_everywhere(value):
    assert read_loss(value, Path()).at(40e9) == 7.5


@pytest.mark.parametrize(
    "text",
    [
        "Frequency (GHz),Loss (dB)\n1,20\n2,40\n",
        "1e9 20\n2e9 40\n",
        "Dämpfung;Frequenz [MHz]\n40,0;2000\n;1500\n20,0;1000\n",
        "freq_hz,S11 (dB),S21 (dB),S21 phase\n1e9,-30,-20,10\n2e9,-25,-40,20\n",
        "1 GHz\t20 dB\n2000 MHz\t40 dB\n",
    ],
)
def test_tables_are_interpolated_and_never_extrapolated(tmp_path, text):
    curve = loss(tmp_path, "cable.csv", text, "cp1252")
    assert curve.at(1.25e9) == pytest.approx(25)
    with pytest.raises(InputError, match=r"cable\.csv covers 1 GHz to 2 GHz"):
        curve.at(2.1e9)


@pytest.mark.parametrize(
    "text",
    [
        S2P,
        S2P.replace(".", ",").replace(" ", "\t").replace("-", "−").replace("\n", "\r\n"),
        S2P + "500 1.2 0.3 40 0.2\n",  # noise parameters
        "#db hz\n1e9 -30 0 -20 90 -6 0 -30 0\n2e9 -30 0 -40 45 -6 0 -30 0\n",
        "#\n1 0 0 0.1 10 0.5 0 0 0\n2 0 0 0.01 20 0.5 0 0 0\n",
        "[Version] 2.0\n# GHz S MA R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
        "[Network Data]\n1 0 0 0.5 0\n0.1 0 0 0\n2 0 0 0.5 0 0.01 0 0 0\n[End]\n",
    ],
)
def test_touchstone(tmp_path, text):
    curve = loss(tmp_path, "PAD.S2P", text, "utf-16")
    assert curve.frequency_hz == (1e9, 2e9)
    assert curve.value_db == pytest.approx((20, 40))


def test_s21_keeps_its_phase(tmp_path):
    (tmp_path / "pad.s2p").write_text(S2P)
    assert read_transmission(tmp_path / "pad.s2p", None)[1].tolist() == [0.1, -0.01j]


def test_a_windows_path(tmp_path):
    (tmp_path / "cal").mkdir()
    (tmp_path / "cal" / "pad.s2p").write_text(S2P)
    assert read_loss("cal\\pad.s2p", tmp_path).at(1e9) == pytest.approx(20)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "f (GHz),Loss\n1,-3\n2,-4\n", "line 2: a loss of -3 dB is negative"),
        ("a.csv", "f,Loss\n100,3\n200,4\n", "no unit"),
        ("a.csv", "f (GHz),Loss\n1,3\n1,4\n", "two different losses at 1 GHz"),
        (
            "a.csv",
            "f (GHz),Loss\n1,3\n,4\n2,5\n",
            "line 3: this row has a loss without a frequency",
        ),
        ("a.csv", "f (GHz),Loss A,Loss B\n1,3,4\n2,3,4\n", "cannot tell"),
        ("a.csv", "f (GHz),Level (dBm)\n1,3\n2,4\n", "is in dBm"),
        ("a.csv", "f (GHz),Loss\n1,3\nother cable\n2,4\n", "line 4: a second table"),
        ("a.s2p", S2P.replace("0.1 0 ", "0.1 "), "line 3: expected"),
        ("a.s2p", S2P.replace("2000", "500"), "line 4: expected a rising"),
        ("a.s2p", S2P.replace("# MHz S RI R 50\n", ""), "no option line"),
        ("a.s2p", S2P.replace("MHz", "THz"), "not an option line"),
        ("a.s2p", S2P.replace("0.1", "0"), "S21 is zero"),
        ("a.s1p", "# Hz S RI R 50\n1e9 0 0\n", "not a two-port"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        loss(tmp_path, name, text)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-7, "'7 dB gain'"),
        ("7 dBm", "not a value in dB"),
        (True, "not a value in dB"),
        ("gone.s2p", "no such file"),
        ([1e9, 3], "pairs"),
        ([[1e9, -3]], "negative"),
    ],
)
def test_a_doubtful_value_is_refused(tmp_path, value, message):
    with pytest.raises(InputError, match=message):
        read_loss(value, tmp_path)


def block(parameter, unit, *values):
    rows = "".join(f"{mhz},{value}\n" for mhz, value in zip((100, 500, 2000), values, strict=True))
    return f"! DATA Freq,{parameter}\n! FREQ UNIT MHz\n! DATA UNIT {unit}\nBEGIN\n{rows}END\n"


S11, S21 = block("S11", "dB", -30, -28, -25), block("S21", "dB", -6.5, -7, -8.5)


@pytest.mark.parametrize(
    "text",
    [
        "! FILETYPE CSV\n! VERSION 1.0,1\n" + S11 + S21,
        block("S12", "dB", -9, -9, -9) + S21 + block("S21", "deg", 10, 20, 30) + S11,
        "BEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG)\n1e9,-30,5\n2e9,-30,5\nEND\n"
        "BEGIN CH2_DATA\nFreq(Hz),S21(REAL),S21(IMAG)\n1e9,0.25302,-0.33736\n2e9,0.3,0\nEND\n",
        "Freq(Hz),S21(MAG),S21(DEG)\n1e9,0.4217,10\n2e9,0.3,20\n",
        "freq[Hz];mag:Trc1_S21;ang:Trc1_S21\n1e9;0.4217;10\n2e9;0.3;20\n",
        "Freq (Hz),|S21|\n1e9,0.4217\n2e9,0.3\n",
        "S11\nFreq (Hz),Magnitude (dB)\n1e9,-30\n2e9,-30\n"
        "S21\nFreq (Hz),Magnitude (dB)\n1e9,-7.5\n2e9,-9\n",
        "Freq (Hz),S11 (dB),Freq (Hz),S21 (dB)\n1e9,-30,1e9,-7.5\n2e9,-30,2e9,-9\n",
        "Freq (Hz),Attenuator setting,Mismatch loss,S21 (dB)\n1e9,6,0.1,-7.5\n2e9,6,0.1,-9\n",
    ],
    ids=[
        *("blocks", "reverse and phase", "real and imaginary", "linear", "mag", "bars"),
        *("titles", "side by side", "other losses"),
    ],
)
def test_an_analyzers_export_gives_its_transmission(tmp_path, text):
    assert loss(tmp_path, "path.csv", text).at(1e9) == pytest.approx(7.5, abs=0.001)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (S11, "cannot tell"),
        (S21 + S11 + S21, "line 21: a second table"),
        (block("S21", "deg", 10, 20, 30), "is in deg"),
        (block("SA Clear-Write", "dBm", 1, 2, 3), "is in dBm"),
        ("Freq (Hz),S21\n1e9,0.4217\n2e9,0.3\n", "may be linear or in dB"),
        ("Freq (Hz),RL (dB)\n1e9,20\n2e9,18\n", "cannot tell"),
        ("Freq (Hz),Isolation (dB)\n1e9,20\n2e9,18\n", "cannot tell"),
    ],
    ids=range(7),
)
def test_an_export_without_one_transmission_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loss(tmp_path, "path.csv", text)


# Into port 1, 3.5 and 3.6 dB. The way back differs, so that exchanged ports show.
S3P = "# MHz S DB R 50\n" + "".join(
    f"{mhz} -25 0 -3.5 0 -3.6 0\n -4.5 0 -25 0 -22 0\n -4.6 0 -22 0 -25 0\n" for mhz in (100, 2000)
)


@pytest.mark.parametrize(("start", "end", "loss_db"), [(2, 1, 3.5), (3, 1, 3.6), (1, 2, 4.5)])
def test_a_combiner_with_its_ports_named(tmp_path, start, end, loss_db):
    (tmp_path / "combiner.s3p").write_text(S3P)
    curve = read_loss({"File": "combiner.s3p", "from": start, "to": end}, tmp_path)
    assert curve.at(1e9) == pytest.approx(loss_db)


@pytest.mark.parametrize(
    ("text", "value", "message"),
    [
        (S3P, "c.s3p", 'file = "c.s3p", from = 2, to = 1'),
        (S3P, {"file": "c.s3p", "from": 4, "to": 1}, "ports 1 to 3"),
        (S3P, {"file": "c.s3p", "from": 1, "to": 1}, "no path from port 1 to port 1"),
        (S3P, {"file": "c.s3p", "from": 2}, "two of its ports"),
        (S3P.replace(" -4.5 0 -25 0 -22 0\n", "", 1), "c.s3p", "line 4: expected"),
        (S3P.removesuffix(" -4.6 0 -22 0 -25 0\n"), "c.s3p", "lacks 6 numbers"),
    ],
    ids=range(6),
)
def test_a_doubtful_combiner_is_refused(tmp_path, text, value, message):
    (tmp_path / "c.s3p").write_text(text)
    with pytest.raises(InputError, match=message):
        read_loss(value, tmp_path)
