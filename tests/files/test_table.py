import codecs

import numpy as np
import openpyxl
import pytest

from labmeas.errors import InputError
from labmeas.files.sizes import MAX_BYTES
from labmeas.files.table import read_grids

CLEAN = "Freq (MHz),Pin (dBm),Pout (dBµV)\n900,-30.5,97.25\n1800.5,-20.125,107\n2400,-10,117.5\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "clean": CLEAN.encode(),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "dos code page": CLEAN.encode("cp850") + b"\x1a",
    "shift-jis": CLEAN.replace("µ", "μ").encode("cp932"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": GERMAN.encode(),
    "decimal commas, tabs": GERMAN.replace(";", "\t").encode(),
    "decimal commas, spaces": GERMAN.replace(";", " ").encode(),
    "decimal commas, quoted": (
        '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1]
    ).encode(),
    "thousands": GERMAN.replace("1800", "1.800").replace("2400", "2.400").encode(),
    "separator line": ("sep=;\n" + GERMAN).encode(),
    "title": ("LNA 7, measured 2024-03-01\nOperator:,AB\n\n" + CLEAN).encode(),
    "comments": ("# " + CLEAN.replace("\n1800", "\n# paused\n1800")).encode(),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n").encode(),
    "empty first column": ("," + CLEAN.replace("\n", "\n,")).encode(),
    "trailing separators": CLEAN.replace("\n", ",,\n").encode(),
    "upper case": CLEAN.upper().encode(),
    "unicode minus": CLEAN.replace("-", "−").encode(),
    "full-width brackets": CLEAN.replace("(", "（").replace(")", "）").encode(),
    "padded": CLEAN.replace(",", " ,  ").encode(),
    "total row": (CLEAN + "Total,-60.625,321.75\n").encode(),
    "headings again": CLEAN.replace("\n2400", "\n" + CLEAN.split("\n")[0] + "\n2400").encode(),
    "row of units": ("Freq,Pin,Pout\nMHz,dBm,dBuV\n" + CLEAN.split("\n", 1)[1]).encode(),
    "wrapped heading": CLEAN.replace("Pin (dBm)", '"Pin\n(dBm)"').encode(),
    "units in cells": (
        b"Freq,Pin,Pout\n900 MHz,-30.5 dBm,97.25dBuV\n1.8005 GHz,-20.125 dBm,107dBuV\n"
        b"2.4GHz,-10 dBm,117.5dBuV\n"
    ),
}


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_grids(path)


def assert_clean(grid):
    frequency, drive, tone = grid.columns
    assert [column.name.lower() for column in grid.columns] == ["freq", "pin", "pout"]
    assert [column.unit for column in grid.columns] == ["MHz", "dBm", "dBuV"]
    assert grid.frequencies_hz(frequency).tolist() == [900e6, 1800.5e6, 2400e6]
    assert grid.levels(drive).tolist() == [-30.5, -20.125, -10]
    assert grid.levels(tone).tolist() == [97.25, 107, 117.5]


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_saved_form_reads_as_the_clean_file(tmp_path, form):
    (grid,) = read(tmp_path, SAVED_AS[form])
    assert_clean(grid)


def test_workbook_with_a_cover_sheet_and_numbers_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    sheet.append([None, *CLEAN.split("\n")[0].split(",")])
    for row in ([900, -30.5, "97,25"], [1800.5, "−20.125", 107], [2400, -10, 117.5]):
        sheet.append([None, *row])
    book.save(tmp_path / "book.xlsx")
    (grid,) = read_grids(tmp_path / "book.xlsx")
    assert_clean(grid)


@pytest.mark.parametrize("gap", ["", "n/a", "NaN", "#DIV/0!", "-", "9.91e37"])
@pytest.mark.parametrize("row", range(3))
def test_a_missing_value_keeps_its_row(tmp_path, gap, row):
    lines = ["-30,1", "-20,2", "-10,3", "0,4"]
    lines[row] = f"{gap},{row + 1}"
    (grid,) = read(tmp_path, "Pin,Pout\n" + "\n".join(lines))
    assert np.flatnonzero(np.isnan(grid.levels(grid.columns[0]))).tolist() == [row]
    assert grid.levels(grid.columns[1]).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("900", "about 900", "line 2: 'about 900' in 'Freq' is not a number"),
        ("-20.125", "-2O.1", "line 3: '-2O.1' in 'Pin' is not a number"),
        ("2400", "ca. 2400", "line 4: 'ca. 2400' in 'Freq' is not a number"),
        ("-10,", "-10 dBW,", "line 4: 'Pin' mixes dBm and dBW"),
        ("-20.125", "-20125", "line 3: '-20125' in 'Pin' is not a level"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, old, new, message):
    (grid,) = read(tmp_path, CLEAN.replace(old, new))
    with pytest.raises(InputError, match=message):
        assert_clean(grid)


def test_a_comma_that_may_mark_thousands_is_refused(tmp_path):
    (grid,) = read(tmp_path, "Freq (MHz)\tLoss\n1,200\t3\n2,400\t4\n")
    with pytest.raises(InputError, match=r"line 2: '1,200'.* ambiguous"):
        grid.frequencies_hz(grid.columns[0])


def test_commas_for_both_decimals_and_columns_are_refused(tmp_path):
    (grid,) = read(tmp_path, "Pin,Pout\n-30,5,-10,2\n-20,5,-0,3\n")
    with pytest.raises(InputError, match="more values than headings"):
        grid.check_headings()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no table found"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"\xd0\xcf\x11\xe0rest", r"Save it as \.xlsx"),
        (b"PK\x03\x04broken", "not a readable workbook"),
        (CLEAN.encode("utf-16")[:-1], "starts as UTF-16 but is damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_the_size_limit(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 32 MB"):
        read_grids(tmp_path / "big.csv")


def test_a_wrong_path_suggests_the_right_one(tmp_path):
    read(tmp_path, CLEAN)
    with pytest.raises(InputError, match=r"Did you mean 'table\.csv'"):
        read_grids(tmp_path / "tabel.csv")
    with pytest.raises(InputError, match="folder"):
        read_grids(tmp_path)
