import os
from typing import Literal

import pytest
from pydantic import Field

from labmeas.errors import InputError
from labmeas.files.toml import Dbm, PositiveHz, Table, read_toml, validate

CLEAN = (
    'method = "in-band" # it\'s µ\nlevel = -20\nquiet = true\n[dut]\nname = "Gerät"\nlo = "1 GHz"\n'
)


class Dut(Table):
    name: str
    lo_hz: PositiveHz = Field(alias="lo")


class File(Table):
    method: Literal["in-band", "desense"] | None
    level: Dbm
    quiet: bool
    dut: Dut


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "file.toml"
    path.write_bytes(text.encode(encoding))
    return validate(File, read_toml(path), path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        pytest.param(CLEAN, "cp1252", marks=pytest.mark.skipif(os.name == "nt", reason="locale")),
        (CLEAN.replace("-20", "−20").replace(" = ", "\u00a0=\u00a0"), "utf-8"),
        (CLEAN.replace("-20", '"–20 DBM"'), "utf-8"),
        (CLEAN.replace('"1 GHz"', "“1 GHz”"), "utf-8"),
        (CLEAN.upper().replace("GERÄT", "Gerät").replace("IN-BAND", "In_Band"), "utf-8"),
    ],
)
def test_every_saved_form_reads_as_the_clean_file(tmp_path, text, encoding):
    assert load(tmp_path, text, encoding).model_dump() == {
        "method": "in-band",
        "level": -20,
        "quiet": True,
        "dut": {"name": "Gerät", "lo_hz": 1e9},
    }


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"C:\new\table.csv"', "C:/new/table.csv"),
        (r'"C:\Users\ab"', "C:/Users/ab"),
        (r'"cal\\rf.s2p"', "cal/rf.s2p"),
        (r'"\\lab\cal\a.s2p"', "//lab/cal/a.s2p"),
        (r'"\\\\lab\\a.s2p"', "//lab/a.s2p"),
        (r'"k\u00e4bel.s2p"', "käbel.s2p"),
        (r'"*RST\n"', "*RST\n"),
        (r"'a\b − “TRUE”'", r"a\b − “TRUE”"),
        ('"""TRUE "−"\nx"""', 'TRUE "−"\nx'),
    ],
)
def test_windows_paths_are_repaired_and_other_text_is_kept(tmp_path, written, meant):
    assert load(tmp_path, CLEAN.replace('"Gerät"', written)).dut.name == meant


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"1 GHz"', "1 GHz", r'(?s)line 6: lo = 1 GHz.*in quotes: "1 GHz"'),
        ("-20", "-20,5", "(?s)line 2.*decimal point"),
        ("level", "levle", r"file\.toml: unknown key 'levle'. Did you mean 'level'"),
        ("quiet", "Level = 3\nquiet", "'level' is given twice"),
        ("lo =", "NAME = 'b'\nlo =", "dut: the key 'name' is given twice"),
        ("quiet", "level = 3\nquiet", "only once"),
        ("1 GHz", "1 dBm", "dut.lo: '1 dBm' is not a value in Hz"),
        ('name = "Gerät"', "", "dut.name: this key is required"),
        ("in-band", "inbound", "method: should be 'in-band' or 'desense', not 'inbound'"),
        ("-20", "9" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, CLEAN.replace(old, new))


@pytest.mark.skipif(os.name == "nt", reason="Windows knows its own code page")
def test_a_name_in_an_unknown_code_page_is_refused_but_a_comment_is_not(tmp_path):
    assert load(tmp_path, CLEAN.replace("Gerät", "A").replace("µ", "Усилитель"), "cp1251").quiet
    with pytest.raises(InputError, match="line 5: text in an unknown code page"):
        load(tmp_path, CLEAN.replace("Gerät", "Усилитель"), "cp1251")
