import csv

import pytest

from labmeas.errors import StorageError
from labmeas.results import Flag, Result, Run
from labmeas.results.export import write_csv

RESULTS = (
    Result(
        method="in-band",
        frequency_hz=2437000250.0,
        status="ok",
        iip_dbm=-5.25,
        axes={"bias": 3.3},
        flags=(Flag("spur", "a"), Flag("drift", "b")),
    ),
    Result(method="in-band", frequency_hz=1e9, status="invalid", axes={"bias": 3.6}),
)


def written(run, folder, encoding="utf-8"):
    write_csv(run, folder / "results.csv")
    with (folder / "results.csv").open(newline="", encoding=encoding) as file:
        return list(csv.DictReader(file))


def test_csv_keeps_numbers_whole_and_leaves_unknowns_empty(tmp_path):
    first, second = written(Run(results=RESULTS, metadata={"lot": 7}), tmp_path)
    assert (first["frequency_hz"], first["iip_dbm"]) == ("2437000250", "-5.25")
    assert (first["flags"], first["bias"], first["lot"]) == ("spur drift", "3.3", "7")
    assert (second["point"], second["iip_dbm"]) == ("2", "")


@pytest.mark.parametrize("text", ["=cmd()", "+1", "-1+2", "@SUM(A1)", "\t=cmd()"])
def test_text_is_never_a_formula(tmp_path, text):
    row = written(Run(results=RESULTS, dut=text, metadata={text: text}), tmp_path)[0]
    assert row["dut"] == row[f"'{text}"] == f"'{text}"


def test_non_ascii_text_is_marked_as_utf8_for_excel(tmp_path):
    name = 'Verst\u00e4rker, "50 \u03a9"\nB'
    assert written(Run(results=RESULTS, dut=name), tmp_path, "utf-8-sig")[0]["dut"] == name
    assert (tmp_path / "results.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_unwritable_csv_is_a_storage_error(tmp_path):
    with pytest.raises(StorageError, match="cannot be written"):
        write_csv(Run(results=RESULTS), tmp_path)


def test_data_frame_has_numeric_figures_even_when_all_are_unknown():
    table = Run(results=RESULTS, dut="=A1").table
    assert table["bias"].tolist() == [3.3, 3.6]
    assert table["dut"].tolist() == ["=A1", "=A1"]
    assert table["oip_dbm"].dtype == float
    assert table["iip_dbm"].isna().tolist() == [False, True]
    assert len(Run(results=()).table) == 0


def test_csv_rounds_figures_but_not_settings_and_adds_monitors_and_losses_last(tmp_path):
    figures = {"oip_dbm": 24.987654321, "gain_db": -0.0001, "bandwidth_hz": 1586.123456}
    own = {"axes": {"bias": 1.23456e-5}, "monitors": {"current_a": 4.56789e-5}}
    result = Result(method="in-band", status="ok", frequency_hz=2437000250.5, **figures, **own)
    (row,) = written(
        Run(results=(result,), metadata={"lot": 0.12345}, paths={"analyzer": "3 dB"}), tmp_path
    )
    assert [row[name] for name in figures] == ["24.988", "0", "1586.12"]
    assert (row["frequency_hz"], row["bias"]) == ("2437000250.5", "1.23456e-05")
    assert list(row.items())[-3:] == [
        ("lot", "0.12345"),
        ("current_a", "4.56789e-05"),
        ("analyzer_loss", "3 dB"),
    ]
