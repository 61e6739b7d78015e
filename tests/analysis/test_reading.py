"""How a table is read. The DUT has 15 dB of gain, OIP3 25 dBm and IIP3 10 dBm."""

import numpy as np
import pytest

import labmeas
from labmeas.results import Result
from tests.analysis.synthetic import rows, trace, two_tones

PIN = np.arange(-35.0, -14, 2.5)
POUT = PIN + 15
IM3 = 3 * POUT - 50
DBC = IM3 - POUT
ONES = np.ones(len(PIN))
DBUV = 106.99  # of 0 dBm in 50 ohm
PLAIN = "Pin (dBm),Pout (dBm),IM3 (dBm)"


def table(headings, *columns):
    return headings + "\n" + rows(*columns, pattern=",".join(["{}"] * len(columns)))


def watts(level_dbm):
    return 10 ** (level_dbm / 10) / 1000


def peak_volts(level_dbm):
    return np.sqrt(2 * 50 * watts(level_dbm))


@pytest.fixture
def analyze(tmp_path):
    def analyze(text, **options):
        (tmp_path / "saved.csv").write_text(text, encoding="utf-8")
        return labmeas.analyze(tmp_path / "saved.csv", **options).results

    return analyze


def flags(result):
    return {flag.code: flag.message for flag in result.flags}


READABLE = {
    "a unit line": (
        "# all levels in dBuV\n" + table("Pin,Pout,IM3", *(x + DBUV for x in (PIN, POUT, IM3))),
        {},
    ),
    "a note on each": ("# Pin in dBm, IM3 in dBc\n" + table("Pin,Pout,IM3", PIN, POUT, DBC), {}),
    "a footnote": (table("Pin,Pout,IM3", PIN, POUT, DBC) + "IM3 is given in dBc\n", {}),
    "a setting is no unit line": ("Ref level,107,dBuV\n" + table(PLAIN, PIN, POUT, IM3), {}),
    "the tones' unit": (table("Pin (dBm),Pout (dBuV),IM3", PIN, POUT + DBUV, IM3 + DBUV), {}),
    "a row of units": (
        table("Pin,Pout,IM3,T\ndBm,dBm PEP,dBc,degC", PIN, POUT + 6.02, DBC, ONES),
        {},
    ),
    "watts": (table("Pin (dBm),Pout (W),IM3 (dBc)", PIN, watts(POUT), DBC), {}),
    "peak volts": (table("Pin_dBm,out_Vpk,im3_Vpk", PIN, peak_volts(POUT), peak_volts(IM3)), {}),
    "a note on PEP": (
        "# Levels are PEP\n" + table("Pin,Pout,IM3 (dBc)", PIN + 6.02, POUT + 6.02, DBC),
        {},
    ),
    "a note that explains PEP": (
        "All levels are PEP (6.02 dB above one tone)\n"
        + table("Pin,Pout,IM3 (dBc)", PIN + 6.02, POUT + 6.02, DBC),
        {},
    ),
    "a note on the sum": (
        "Powers are the sum of the two tones\n"
        + table("Pin,Pout,IM3 (dBc)", PIN + 3.01, POUT + 3.01, DBC),
        {},
    ),
    "a note on the ratio": (
        "# IMD is in dB below PEP\n" + table("Pin,Pout,IM3 (dB)", PIN, POUT, DBC - 6.02),
        {},
    ),
    "not PEP": ("Power is not PEP\n" + table(PLAIN, PIN, POUT, IM3), {}),
    "the supply's total": ("Total power dissipation: 1.2\n" + table(PLAIN, PIN, POUT, IM3), {}),
    "double carrier level": (table("Pin,Pout DCL,IM3", PIN, POUT + 3.01, IM3), {}),
    "EMF": (table("Pin (dBµV EMF),Pout (dBm),IM3 (dBm)", PIN + 113.01, POUT, IM3), {}),
    "peak to peak": (
        table(
            "In (mVp),Out (mV p-p),IM3 (dBc)", 1e3 * peak_volts(PIN), 2e3 * peak_volts(POUT), DBC
        ),
        {},
    ),
    "watts without brackets": (table("Pin_dBm,Pout_W,IM3_dBc", PIN, watts(POUT), DBC), {}),
    "75 ohm in a note": (
        "Impedance,75\n"
        + table("Pin (dBmV),Pout (dBmV),IM3 (dBc)", PIN + 48.75, POUT + 48.75, DBC),
        {},
    ),
    "two impedances": (
        table("Pin (dBmV 50 ohm),Pout (dBmV 75 Ω),IM3 (dBc)", PIN + 46.99, POUT + 48.75, DBC),
        {},
    ),
    "a title with PEP": ("Output of the 100 W PEP amplifier\n" + table(PLAIN, PIN, POUT, IM3), {}),
    "against PEP": (table("Pin,Pout,IM3 (dB below PEP)", PIN, POUT, 6.02 - DBC), {}),
    "average beside PEP": (
        table("Pin,Pout avg,Pout PEP,IM3 (dBc)", PIN, POUT + 3.01, POUT + 6.02, DBC),
        {},
    ),
    "carrier to intermod": (table("Pin (dBm),Pout (dBm),C/I3 (dB)", PIN, POUT, -DBC), {}),
    "suppression": (table("Pin,Pout,IMD", PIN, POUT, -DBC), {}),
    "the file's own intercept": (table("Pin,Pout,IM3,OIP3", PIN, POUT, DBC, 25 * ONES), {}),
    "the generator too": (table("Generator,Pin,Pout,IM3", PIN + 7, PIN, POUT, IM3), {}),
    "an LO": (
        table("RF power (dBm),LO power (dBm),Fund (dBm),IM3 (dBm)", PIN, 7 * ONES, POUT, IM3),
        {},
    ),
    "a value in a heading": (table("Pin @ 900 MHz,Pout_900MHz,IM3 (900 MHz)", PIN, POUT, IM3), {}),
    "tone frequencies": (
        table("f1,f2,Pin,Pout,IM3", 9e8 * ONES, 9.01e8 * ONES, PIN, POUT, IM3),
        {},
    ),
    "a supply in a heading": (table("Pin,Pout Vcc=5 (dBm),IM3 (dBm)", PIN, POUT, IM3), {}),
    "an empty drive": (table("Pin,Pout,IM3", ["n/a", *PIN[1:]], POUT, IM3), {}),
    "IM1 is the tone": (table("Pin (dBm),IM1 (dBm),OIM3 (dBm)", PIN, POUT, IM3), {}),
    "a harmonic too": (
        table("Pin,Pf1,Pf2,P2f1,P2f1-f2", PIN, POUT, POUT, 2 * POUT - 50, IM3),
        {},
    ),
    "numbered lines": (table("Pin,Pout 1,Pout 2,IM3_1,IM3_2", PIN, POUT, POUT, IM3, IM3), {}),
    "results under the table": (
        table(PLAIN, PIN, POUT, IM3) + "Slope,1.0,3.0\nIIP3 (dBm),10.0\nOIP3,25.0\n",
        {},
    ),
    "capitals": (table("PWRMAININ,PWRMAIN,PWR3", PIN, POUT, IM3), {}),
    "x and y": (table("fund X,fund Y,IM3 X,IM3 Y", PIN, POUT, PIN, IM3), {}),
    "blocks": (
        "".join(
            f"BEGIN\n{table('Power(dBm),' + name, PIN, y)}END\n"
            for name, y in (("PwrMain(DBM)", POUT), ("IM3(DB)", DBC))
        ),
        {},
    ),
    "option: unit": (table(PLAIN, PIN, POUT, DBC), {"product_unit": "DBC"}),
    "option: all units": (
        table("Pin,Pout,IM3 (dBc)", PIN + DBUV, POUT + DBUV, DBC),
        {"level_unit": "dBµV"},
    ),
    "option: basis": (
        table("Pin total,Pout,IM3", PIN, POUT + 6.02, IM3),
        {"drive_basis": "per tone", "tone_basis": "PEP"},
    ),
    "option: volts": (
        table("Pin,Pout (V),IM3 (dBc)", PIN, peak_volts(POUT), DBC),
        {"tone_unit": "Vpk"},
    ),
    "option: frequency": (
        table("Freq,Pin,Pout,IM3", 900 * ONES, PIN, POUT, IM3),
        {"frequency_unit": "MHz"},
    ),
    "option: ignore": (table("Pin,Input,Pout,IM3", PIN, PIN + 1, POUT, IM3), {"ignore_column": 2}),
}


@pytest.mark.parametrize("name", READABLE)
def test_all_the_evidence_is_used(analyze, name):
    text, options = READABLE[name]
    (result,) = analyze(text, **options)
    assert (result.status, result.iip_dbm, result.oip_dbm) == (
        "ok",
        pytest.approx(10, abs=0.01),
        pytest.approx(25, abs=0.01),
    )


UNCLEAR = [
    ("! DATA UNIT dBmV\n" + table(PLAIN, PIN, POUT, IM3), "both dBm and dBmV.*--drive-unit"),
    ("# IM3 in dBc\n" + table(PLAIN, PIN, POUT, DBC), "both dBm and dBc.*--product-unit"),
    (table("Pin,Pout (dBmV),IM3 (dBmV)", PIN, POUT, IM3), "other levels are in dBmV"),
    (table("Pin,Pout,IM3", PIN, POUT + DBUV, IM3 + DBUV), "too high for dBm"),
    (table("Pin,Vout_Fund,Vout_IM3", PIN, peak_volts(POUT), peak_volts(IM3)), "look like volts"),
    (table("Pin,Pout (V),IM3 (dBc)", PIN, peak_volts(POUT), DBC), "--tone-unit Vrms"),
    (table("Pin,Pout average,IM3", PIN, POUT, IM3), "--tone-basis"),
    (table("Pin,Pout 2-tone,IM3", PIN, POUT, IM3), "'Pout 2-tone' may be the power of one tone"),
    (table("Pin,Pout sum,IM3", PIN, POUT, IM3), "'Pout sum' may be the power of one tone"),
    (table("Pin,Pout sensor,IM3", PIN, POUT, IM3), "'Pout sensor' may be the power of one tone"),
    (",PEP,\n" + table(PLAIN, PIN, POUT, IM3), "the file mentions PEP"),
    ("Total,Total,\n" + table(PLAIN, PIN, POUT, IM3), "mentions PEP or a total"),
    ("Pin,-35,-30,-25\nPout,-20,-15,-10\nIM3,-110,-95,-80\n", "separate rows, which column 1"),
    ("Pin,Line,Level\n-30,tone,-15\n-30,IM3,-95\n", "separate rows, which 'Line'"),
    (
        "50 ohm in, 75 ohm out\n" + table("Pin (dBm),Pout (dBmV),IM3 (dBc)", PIN, POUT, DBC),
        "both 50 and 75 ohm",
    ),
    (table("Pin,Pout,IM3 total (dBc)", PIN, POUT, DBC), "--product-basis"),
    (table("Pin,Pout,IM3 (dBc),OIP3", PIN, POUT + 3.01, DBC, 25 * ONES), "3.01 dB below"),
    (table("Pin,Pout,Gain,IM3", PIN, POUT + 6.02, 15 * ONES, IM3), "total or peak envelope level"),
    (table(PLAIN, PIN, IM3, POUT), "stronger than the tones.*--tone-column 3 --product-column 2"),
    (table(PLAIN, -PIN, POUT, IM3), "may hold an attenuation"),
    (table("Pin,Pout,IP3", PIN, POUT, IM3), "--tone-column 2 --product-column 3"),
    (table("Pin,Pout,3f1", PIN, POUT, IM3 - 9.54), "no product such as"),
    (
        table("Pin,Pout DUT1,IM3 DUT1,Pout DUT2,IM3 DUT2", PIN, POUT, IM3, POUT - 3, IM3),
        "several tone columns: 'Pout DUT1'",
    ),
    (
        table("Pin,Pout high gain,Pout low gain,IM3", PIN, POUT, POUT - 10, IM3),
        "several tone columns: 'Pout high gain'",
    ),
    (table("Pin,Pout,IM3 run 1,IM3 run 2", PIN, POUT, IM3, IM3 - 1), "several products"),
    (table("Pin (dBm),Pout (dBm)", PIN, POUT), "as a compression test does"),
    (table("Freq (MHz),IM3 (dBc)", 900 + PIN, DBC), "no absolute level"),
    (table("Freq (MHz),OIP3 (dBm)", np.arange(30), np.arange(30) % 7), "already worked out"),
    (table("Freq (MHz),NF (dB)", np.arange(30), np.arange(30) % 7), "noise figures"),
    (table("Time (s),CH1 (V)", np.arange(30), np.sin(np.arange(30))), "waveform"),
    (rows(np.arange(30), np.arange(30) + 15, 3 * np.arange(30) - 90), "--drive-column 1"),
]


@pytest.mark.parametrize(("text", "message"), UNCLEAR, ids=[message for _, message in UNCLEAR])
def test_what_is_unclear_or_something_else_is_said(analyze, text, message):
    with pytest.raises(labmeas.InputError, match=message):
        analyze(text)


@pytest.mark.parametrize(
    "options", [{"tone_unit": "MHz"}, {"frequency_unit": "dBm"}, {"drive_basis": "rms"}]
)
def test_a_bad_option_is_refused(analyze, options):
    with pytest.raises(labmeas.InputError, match=next(iter(options)).replace("_", " ")):
        analyze(table(PLAIN, PIN, POUT, IM3), **options)


@pytest.mark.parametrize("drives", [slice(None), slice(1)])
def test_a_product_that_may_be_a_ratio_gives_no_number(analyze, drives):
    columns = PIN[drives], POUT[drives], -100 * ONES[drives]
    (result,) = analyze(table("Pin (dBm),Pout (dBm),IM3", *columns))
    assert (result.status, result.oip_dbm, result.imd_dbc) == ("invalid", None, None)
    assert "--product-unit" in flags(result)["unit-unclear"]
    (result,) = analyze(table("Pin (dBm),Pout (dBm),IM3", *columns), product_unit="dBm")
    assert result.oip_dbm > 19


def test_the_unit_of_what_a_column_is_plotted_against_is_not_its_own(analyze):
    # dBc that rises 2 dB per dB and then 3: its upper part would pass for a product in dBm.
    tone = np.arange(0.0, 20)
    text = table('Pout_dBm,"plot_vs(IMD3, Pout_dBm)"', tone, 2 * tone - 80 + (tone - 8).clip(0))
    assert "unit-unclear" in flags(analyze(text)[0])
    assert analyze(text, product_unit="dBc")[0].oip_dbm == pytest.approx(40, abs=0.05)


def test_a_steady_ratio_is_no_floor_and_gives_no_bound(analyze):
    drive = np.arange(-20.0, -13)
    (result,) = analyze(table("Pin,Pout,IM3 (dBc)", drive, drive + 15, -34 + 0.1 * (drive + 20)))
    assert (result.status, len(result.at_levels)) == ("invalid", 7)


def test_a_figure_of_the_file_that_differs_is_flagged(analyze):
    (result,) = analyze(table(f"{PLAIN},OIP3 (dBm)", PIN, POUT, IM3, 26.2 * ONES))
    assert "1.20 dB above" in flags(result)["file-disagrees"]


def test_the_reading_is_in_the_result_and_survives_json(analyze):
    text = "# IM3 in dBc\n" + table("Pin PEP (dBm),Pout,IM3,Icc", PIN + 6.02, POUT, DBC, PIN)
    (result,) = analyze(text, tone_unit="dBm")
    assert [(c.role, c.unit, c.unit_from, c.basis, c.basis_from) for c in result.read_as] == [
        ("drive", "dBm", "heading", "pep", "heading"),
        ("tone", "dBm", "option", "per-tone", "assumed"),
        ("product", "dBc", "note", None, None),
        ("unused", "", None, None, None),
    ]
    assert "basis-assumed" in flags(result)
    assert Result.from_json(result.to_json()) == result


def two_duts(heading, first, second, drives=(PIN, PIN)):
    """OIP3 is 25 dBm in the first rows, and 24 dBm in the others."""
    values = [np.broadcast_to(v, len(d)) for v, d in zip((first, second), drives, strict=True)]
    products = [3 * (d + 15) - 2 * oip for d, oip in zip(drives, (25, 24), strict=True)]
    drive = np.concatenate(drives)
    columns = np.concatenate(values), drive, drive + 15, np.concatenate(products)
    return table(f"{heading},{PLAIN}", *columns)


JITTER = np.array([0, 2, -1, 3, 1, -2, 0, 1, -3]) / 1000
GROUPED = {
    "text": (two_duts("Board", "A", "B"), ["A", "B"]),
    "other drives": (two_duts("Knob", 1, 2, (PIN, PIN + 1)), ["1", "2"]),
    "later drives": (two_duts("Knob", 1, 2, (PIN[:4], PIN[4:])), ["1", "2"]),
    "measured supply": (two_duts("Vdd (V)", 3.3 + JITTER, 3 + JITTER), ["3.3", "3.0"]),
    "measured temperature": (
        two_duts("Temp", 25 + 100 * JITTER, 85 + 100 * JITTER),
        ["25.0", "85.0"],
    ),
    "close settings": (two_duts("Vgs (V)", 2.5, 2.51), ["2.5", "2.51"]),
    "LO": (two_duts("LO (dBm)", 7, 4), ["7", "4"]),
    "gain setting": (two_duts("Gain", 10, 20), ["10", "20"]),
    "IF": (two_duts("IF (MHz)", 70, 140), ["70", "140"]),
    "one drive": (two_duts("Unit", 7, 8, (PIN[:1], PIN[:1])), ["7", "8"]),
    "a current that was set": (two_duts("Idd (mA)", 50, 40), ["50", "40"]),
    "a current, and one drive": (
        two_duts("Bias current", 50, 40, (PIN[:1], PIN[:1])),
        ["50", "40"],
    ),
    "nothing but a restart": (two_duts("Icc", 50, 50), ["1", "2"]),
}


@pytest.mark.parametrize("name", GROUPED)
def test_a_condition_groups_the_rows(analyze, name):
    text, values = GROUPED[name]
    results = analyze(text)
    assert [[*result.axes.values()] for result in results] == [[value] for value in values]
    assert [result.oip_dbm for result in results] == pytest.approx([25, 24])


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Frequency (MHz)", 900 + JITTER),
        ("Vcc (V)", 5 - np.arange(9) // 2 / 100),
        ("Strom", [50, 50, 50, 50, 50, 51, 51, 53, 58]),
        ("Icc (mA)", [50, 51] * 4 + [50]),
        ("Attenuation (dB)", [10] * 5 + [20] * 4),
        ("Comment", ["noisy"] * 2 + ["fine"] * 7),
        ("Index", range(9)),
        ("Marker (MHz)", 10 + 3 * JITTER),
        ("Temperature", 25 + np.arange(9) ** 2),
    ],
)
def test_a_reading_does_not(analyze, heading, values):
    (result,) = analyze(table(f"{PLAIN},{heading}", PIN, POUT, IM3, values))
    assert (result.oip_dbm, result.axes) == (pytest.approx(25), {})


def test_a_condition_can_be_named(analyze):
    results = analyze(two_duts("Icc", 50, 40, (PIN[:4], PIN[4:])), condition_column="Icc")
    assert [result.oip_dbm for result in results] == pytest.approx([25, 24])


def test_rows_at_one_drive_that_differ_are_not_averaged(analyze):
    (result,) = analyze(table(PLAIN, [-20, -20], [-5, -5], [-65, -71]))
    assert (result.status, result.flags[0].code) == ("invalid", "repeats-differ")


def test_an_overdriven_row_gives_only_its_own_level(analyze):
    (result,) = analyze("Pin (dBm),Pout (dBm),IM3 (dBc)\n20,34,-22\n")
    assert (result.status, result.oip_dbm, result.imd_dbc) == ("invalid", None, -22)
    assert (result.iip_at_level_dbm, result.oip_at_level_dbm) == (31, 45)


def test_a_list_of_lines_for_each_drive_is_a_sweep(analyze):
    lines = [
        (drive, hz, level)
        for drive in PIN
        for hz, level in sorted((two_tones(25, (drive + 15,) * 2) | {0: -200, 2e9: -70}).items())
    ]
    (result,) = analyze(table("RFPower,indep(index),Spectrum", *zip(*lines, strict=True)))
    assert (result.iip_dbm, result.oip_dbm, result.product_slope) == pytest.approx((10, 25, 3))
    assert (result.frequency_hz, result.spacing_hz) == (1e9, 1e6)


HZ, DBM = trace(two_tones(25, (-5, -5)), floor_dbm=-120)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Reference Level,107,dBuV\nDATA\n" + rows(HZ, DBM + DBUV), {}),
        (rows(HZ, DBM + DBUV) + "Amplitude unit: dBuV\n", {}),
        (table("Frequency (Hz),Level (V)", HZ, peak_volts(DBM) / np.sqrt(2)), {}),
        (
            table(
                "No.,Frequency,Amplitude",
                range(401),
                *([f"{x}{unit}" for x in xs] for xs, unit in ((HZ, "Hz"), (DBM, "dBm"))),
            ),
            {},
        ),
        (rows(HZ / 1e6, DBM + DBUV), {"level_unit": "dBuV", "frequency_unit": "MHz"}),
        (table("a,b,c", DBM - 9, HZ, DBM), {"frequency_column": "b", "tone_column": "c"}),
        (table("Frequency (Hz),Level (V peak)", HZ, peak_volts(DBM)), {}),
        (table("Frequency (Hz),Level (dBV peak)", HZ, DBM - 10), {}),
        (table("Frequency (Hz),Level (dBuV peak)", HZ, DBM + DBUV), {}),
        ("RF Input,75 Ohm\n" + table("Frequency (Hz),Level (dBmV)", HZ, DBM + 48.75), {}),
        ("Impedance,600\n" + table("Frequency (Hz),Level (dBV)", HZ, DBM - 2.22), {}),
        (table("Freq (Hz),Min (dBm),Max (dBm)", HZ, DBM - 2, DBM), {}),
        (table("Freq (Hz),Level (dBm),Margin (dB)", HZ, DBM, -DBM), {}),
    ],
    ids=range(13),
)
def test_a_traces_unit_is_found_anywhere(analyze, text, options):
    (result,) = analyze(text, **options)
    assert (result.oip_dbm, result.frequency_hz) == (pytest.approx(25, abs=0.1), 1e9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Y Axis Unit,dBuV\n" + table("Freq (Hz),Level (dBm)", HZ, DBM), "both dBm and dBuV"),
        (rows(HZ, DBM + DBUV), "too high for dBm"),
        (table("f,x", HZ, watts(DBM)), "volts or watts"),
        (rows(np.tile(HZ, 2), np.tile(DBM, 2)), "line 402: the frequency goes back"),
        ("Scale: dBmV\n" + table("Freq,Level", HZ, DBM + 47), "'Scale: dBmV' speaks of dBmV"),
        (
            "Reference Level,0,dBm\nTrace 1,,dBmV,-1,-1\nXStart,996e6,Hz\n" + rows(HZ, DBM + 47),
            "speaks of dBmV.*--level-unit",
        ),
    ],
    ids=range(6),
)
def test_a_doubtful_trace_is_a_question(analyze, text, message):
    with pytest.raises(labmeas.InputError, match=message):
        analyze(text)


def test_a_named_trace_below_another_is_not_its_minimum(analyze):
    text = table("Freq (Hz),DUT A (dBm),DUT B (dBm)", HZ, DBM, DBM - 10)
    results = analyze(text, separate=True)
    assert [result.oip_dbm for result in results] == pytest.approx([25, 15], abs=0.1)
