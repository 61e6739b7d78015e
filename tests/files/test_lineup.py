import pytest

from labmeas.core.lineup import Filter
from labmeas.errors import InputError
from labmeas.files.lineup import read_lineup


def read(tmp_path, text):
    (tmp_path / "lineup.toml").write_text(text, encoding="utf-8")
    return read_lineup(tmp_path / "lineup.toml")


def test_stages(tmp_path):
    (tmp_path / "saw.s2p").write_text(
        "# GHz S DB R 50\n1 -9 0 -2 0 -2 0 -9 0\n2 -9 0 -4 0 -4 0 -9 0\n"
    )
    lna, pad, saw = read(
        tmp_path,
        """
        [[stage]]
        name = "LNA"
        gain = "15 dB"
        oip3 = "20 dBm"
        iip2 = 0
        [[stage]]
        gain = -3
        filter = { centre = "70 MHz", bandwidth = "2 MHz", order = 3 }
        [[stage]]
        touchstone = "saw.s2p"
        """,
    )
    assert (lna.name, lna.iip3_dbm, lna.iip2_dbm, lna.nf_db) == ("LNA", 5, 0, 0)
    assert (pad.name, pad.nf_db, pad.filter) == ("stage 2", 3, Filter(69e6, 71e6, 3))
    assert saw.filter.at(1.5e9) == pytest.approx(3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("iip3 = 1\noip3 = 2", "'iip3' or 'oip3', not both"),
        ("gian = 1", "Did you mean 'gain'"),
        ("nf = -1", "stage.1.nf"),
        ("filter = { centre = 1e6 }", "'centre' and 'bandwidth'"),
        ("filter = { low = 2e6, high = 1e6 }", "lower edge"),
        ("lo = 1e6\n[[stage]]\n" * 5, "more than 4 mixers"),
    ],
)
def test_bad_stages(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"[[stage]]\n{keys}")


def test_a_wrong_stage_is_not_also_reported_as_missing(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text('[[stage]]\ngian = "10 dB"\n')
    with pytest.raises(InputError) as caught:
        read_lineup(path)
    assert str(caught.value) == f"{path}: stage.1: unknown key 'gian'. Did you mean 'gain'?"
