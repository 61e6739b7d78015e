import numpy as np
import pytest

import labmeas
from tests.analysis.synthetic import rows, sweep

DRIVE = np.arange(-50.0, -6, 2)
TONE, IM3 = sweep(DRIVE, iip_dbm=5.0, floor_dbm=-110)  # gain 20 dB


@pytest.fixture
def analyze(tmp_path):
    def analyze(text, **options):
        (tmp_path / "sweep.csv").write_text(text, encoding="utf-8")
        return labmeas.analyze(tmp_path / "sweep.csv", **options).results

    return analyze


def codes(result):
    return {flag.code for flag in result.flags}


@pytest.mark.parametrize(
    ("headings", "columns"),
    [
        ("Pin (dBm),Pout (dBm),IM3 (dBm)", (DRIVE, TONE, IM3)),
        ("input,fundamental,IMD3", (DRIVE, TONE, IM3)),
        ("IM3_DBM,P_IN_DBM,TONE_DBM", (IM3, DRIVE, TONE)),
        ("Input Power [dBm],Output Power [dBm],IM3 Output Power [dBm]", (DRIVE, TONE, IM3)),
        ("Pin/dBm,Pout/dBm,3rd order/dBc", (DRIVE, TONE, IM3 - TONE)),
        ("Pin,Pout,IMD3 (dBc)", (DRIVE, TONE, TONE - IM3)),
        ("Pin,Pout (dBµV),IM3 (dBµV)", (DRIVE, TONE + 106.99, IM3 + 106.99)),
        ("Pin total,Pout,PIM3", (DRIVE + 3.01, TONE, IM3)),
        ("Pin,Gain (dB),IM3", (DRIVE, TONE - DRIVE, IM3)),
        ("Pin,Pout,Gain,IM2,IM3,IM3 (dBc),OIP3", (DRIVE, TONE, TONE, TONE, IM3, TONE, TONE)),
    ],
)
def test_usual_headings(analyze, headings, columns):
    (result,) = analyze(headings + "\n" + rows(*columns))
    assert result.status == "ok"
    assert (result.iip_dbm, result.oip_dbm) == pytest.approx((5, 25), abs=0.1)
    assert {"noise", "", "compression"} <= {rung.note for rung in result.rungs}


@pytest.mark.parametrize(
    "headings",
    [
        "Tone lower,Tone upper,IM3 lower,IM3 upper",
        "P1,P2,2f1-f2,2f2-f1",
        "Fund_Lo,Fund_Hi,IMD3_Lo,IMD3_Hi",
        "Pout f1,Pout f2,IM3L,IM3U",
        "tone1,tone2,lower,upper",
        "Pout1,Pout2,IM3-,IM3+",
        "Pout1,Pout2,IM3_1,IM3_2",
    ],
)
def test_both_sides_of_unequal_tones(analyze, headings):
    p1, p2 = DRIVE + 20, DRIVE + 18
    text = rows(DRIVE, p1, p2, 2 * p1 + p2 - 2 * 26, p1 + 2 * p2 - 2 * 25)
    (result,) = analyze(f"Pin,{headings}\n{text}")
    assert (result.oip_lower_dbm, result.oip_upper_dbm, result.oip_dbm) == pytest.approx(
        (26, 25, 25)
    )


def test_the_rows_left_out_are_named(analyze):
    (result,) = analyze("Pin,Pout,IM3\n" + rows(DRIVE, TONE, IM3))
    (message,) = (flag.message for flag in result.flags if flag.code == "rows-left-out")
    assert "noise at -50.0 to" in message
    assert "compression at" in message


def test_a_frequency_column_groups_the_rows_also_as_merged_cells(analyze):
    first, second = (
        rows(DRIVE, TONE, IM3, pattern=",{},{},{}"),
        rows(DRIVE, TONE, IM3 + 4, pattern=",{},{},{}"),
    )
    results = analyze(f"Freq (GHz),Pin,Pout,IM3\n0.9{first}2.4{second}")
    assert [result.frequency_hz for result in results] == [0.9e9, 2.4e9]
    assert [result.iip_dbm for result in results] == pytest.approx([5, 3], abs=0.1)


def test_another_setting_splits_sweeps_but_a_reading_does_not(analyze):
    parts = [
        rows(DRIVE, TONE, IM3 + k, DRIVE // 20, pattern=f"{v},{{}},{{}},{{}},{{}}")
        for v, k in ((5, 0), (3, 4))
    ]
    results = analyze("Vcc (V),Pin,Pout,IM3,Icc\n" + "".join(parts))
    assert [dict(result.axes) for result in results] == [{"Vcc": "5"}, {"Vcc": "3"}]
    assert [result.iip_dbm for result in results] == pytest.approx([5, 3], abs=0.1)


def test_dbfs_gives_an_input_intercept_only(analyze):
    text = "Pin (dBm)\tPout (dBFS)\tIM3 (dBFS)\n" + rows(
        DRIVE, TONE - 17, IM3 - 17, pattern="{}\t{}\t{}"
    )
    (result,) = analyze(text, gain=20)
    assert result.iip_dbm == pytest.approx(5, abs=0.1)
    assert (result.oip_dbm, result.gain_db) == (None, None)
    assert "output-uncalibrated" in codes(result)


@pytest.mark.parametrize(
    ("headings", "columns", "gain", "expected"),
    [
        ("Pout,IM3", (TONE, IM3), None, (None, 25)),
        ("Pout,IM3", (TONE, IM3), "20 dB", (5, 25)),
        ("Pin,IM3", (DRIVE, IM3), 20, (5, 25)),
        ("Pin,IM3 (dBc)", (DRIVE, IM3 - TONE), None, (5, None)),
    ],
)
def test_only_what_the_table_allows_is_given(analyze, headings, columns, gain, expected):
    (result,) = analyze(headings + "\n" + rows(*columns), gain=gain)
    assert (result.iip_dbm, result.oip_dbm) == pytest.approx(expected, abs=0.1)
    assert "compression-unchecked" in codes(result)


def test_the_only_order_in_a_table_is_the_default(analyze):
    (result,) = analyze("Pin,Pout,IM2\n" + rows(DRIVE, DRIVE + 20, 2 * DRIVE - 10))
    assert (result.order, result.iip_dbm) == (2, pytest.approx(30))


@pytest.mark.parametrize(("headings", "names"), [("a,b,c\n", "ABC"), ("", (1, 2, 3))])
def test_columns_can_be_named(analyze, headings, names):
    text = headings + rows(DRIVE, TONE, IM3)
    with pytest.raises(labmeas.InputError, match="--product-column"):
        analyze(text)
    (result,) = analyze(text, drive_column=names[0], tone_column=names[1], product_column=names[2])
    assert result.iip_dbm == pytest.approx(5, abs=0.1)


def test_dbc_without_its_unit_is_not_ok(analyze):
    (result,) = analyze("Pin,Pout,IM3\n" + rows(DRIVE, TONE, IM3 - TONE))
    assert result.status == "invalid"
    assert {"wrong-slope", "unit-assumed"} <= codes(result)


@pytest.mark.parametrize(
    ("headings", "options", "message"),
    [
        ("Pin,Pout (dBFS),IM3 (dBm)", {}, "in dBFS and dBm"),
        ("Pin,Pout (W),IM3 (W)", {}, "is in W"),
        ("Pin,Pout (dBx),IM3", {}, "is in dBx"),
        ("Pin,x,IM3", {}, "--tone-column"),
        ("Pin,Generator,IM3", {}, "several drive columns"),
        ("Pin,Pout,IM3", {"order": 2}, "no product of order 2"),
        ("Pin,Pout,IM3", {"order": 1}, "order 1 has no intercept"),
        ("Pin,Pout,IM3", {"tone_column": "Pot"}, "no column 'Pot'"),
    ],
)
def test_what_cannot_be_told_is_refused(analyze, headings, options, message):
    with pytest.raises(labmeas.InputError, match=message):
        analyze(headings + "\n" + rows(DRIVE, TONE, IM3), **options)
