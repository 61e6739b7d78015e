"""Made-up files, each with a quirk of a real one. Most have OIP3 25 and IIP3 10 dBm."""

from pathlib import Path

import pytest

import labmeas
from labmeas.files.loss import read_loss

CASES = Path(__file__).parent / "cases"


def analyze(names):
    return labmeas.analyze([CASES / name for name in names.split()]).results


def flags(result):
    return {flag.code: flag.message for flag in result.flags}


@pytest.mark.parametrize(
    ("names", "oip_dbm", "iip_dbm"),
    [
        ("total_both_tones.csv", 25, 10),
        ("pep.csv", 25, 10),
        ("unit_inside_dbc.csv", 25, 10),
        ("volts_beside_dbm.csv", 25, 10),
        ("pna_imd.csv", 25, 10),
        ("ads_multiline_heading.csv", 55, 40),
        ("split_tone.tsv split_im3.tsv", 25, 10),
        ("split_im3.tsv split_tone.tsv", 25, 10),
        ("first_frequency_empty.csv", 25, 10),
        ("fieldfox_dbmv.csv", 25, None),
        ("esa_nul.csv", 25, None),
        ("esa_blank_traces.csv", 25, None),
        ("hb_line_spectrum.csv", 25, None),
    ],
)
def test_the_intercept(names, oip_dbm, iip_dbm):
    (result,) = analyze(names)
    assert result.status == "ok"
    assert (result.oip_dbm, result.iip_dbm) == pytest.approx((oip_dbm, iip_dbm), abs=0.02)


def test_each_supply_voltage_has_its_own_result():
    found = {r.axes["Vcc"]: r.oip_dbm for r in analyze("settings_pooled.csv") if r.status == "ok"}
    assert found == pytest.approx({"2.7": 24.7, "3.0": 24.6, "3.3": 25.0, "3.6": 25.4}, abs=0.01)


def test_a_sweep_with_no_slope_of_three_gives_only_figures_at_its_levels():
    (result,) = analyze("unit_inside_false_bound.csv")
    assert (result.status, result.oip_dbm, result.iip_dbm) == ("invalid", None, None)
    first = result.at_levels[0]  # -5 dBm in, 9 dBm out, -34.0 and -33.7 dBc
    assert (first.imd_lower_dbc, first.imd_dbc) == pytest.approx((-34, -33.7))
    assert (first.iip_at_level_dbm, first.oip_at_level_dbm) == pytest.approx((11.85, 25.85))
    assert max(level.oip_at_level_dbm for level in result.at_levels) == pytest.approx(42, abs=0.3)
    assert (result.level_dbm, result.tone_dbm, result.imd_dbc) == pytest.approx((20, 30.8, -18.7))
    assert result.oip_at_level_dbm == pytest.approx(30.8 + 18.7 / 2)


def test_low_rows_that_read_high_are_flagged_and_widen_the_uncertainty():
    (result,) = analyze("low_rows_read_high.csv")
    assert (result.status, result.oip_dbm) == ("ok", pytest.approx(25, abs=0.2))
    assert result.window_low_dbm >= -22
    assert "dB higher" in flags(result)["rows-disagree"]
    assert {t.name: t.value_db for t in result.uncertainty_terms}["rows that disagree"] > 0.2


def test_one_drive_for_each_frequency():
    results = analyze("one_drive_per_frequency.csv")
    assert [r.frequency_hz for r in results] == [400e6, 500e6, 600e6]
    assert [r.oip_dbm for r in results] == pytest.approx([26, 25, 24])
    assert [r.oip_at_level_dbm for r in results] == pytest.approx([26, 25, 24])
    assert [r.imd_dbc for r in results] == pytest.approx([-62, -60, -58])
    assert all(r.status == "ok" and "single-trace" in flags(r) for r in results)


def test_a_row_without_its_frequency_is_named():
    (result,) = analyze("first_frequency_empty.csv")
    assert "line 2" in flags(result)["row-incomplete"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("dbc_only.txt", "not a trace.*no absolute level"),
        (
            "split_im3.tsv",
            "half of a sweep. Give the file of the tones and the file of the products",
        ),
        ("fieldfox_loss.csv", "holds S-parameters"),
    ],
)
def test_what_is_something_else_is_told_so(name, message):
    with pytest.raises(labmeas.InputError, match=message):
        analyze(name)


@pytest.mark.parametrize(
    ("value", "loss_db"),
    [
        ("fieldfox_loss.csv", 7.5),
        ({"file": "combiner.s3p", "from": 2, "to": 1}, 3.5),
        ({"file": "combiner.s3p", "from": 3, "to": 1}, 3.6),
    ],
)
def test_the_loss_at_1_ghz(value, loss_db):
    assert read_loss(value, CASES).at(1e9) == pytest.approx(loss_db)
