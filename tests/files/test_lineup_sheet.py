from pathlib import Path

import openpyxl
import pytest
from pytest import approx

import labmeas
from labmeas import calc

PLAIN = "Stage,Gain (dB),NF (dB),OIP3 (dBm)\nPad,-3,3,\nAmplifier,15,2,25\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cascade(text, name="chain.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return calc.cascade(name)


def assert_is_the_pad_and_the_amplifier(found):
    assert [stage.name for stage in found.stages] == ["Pad", "Amplifier"]
    assert (found.gain_db, found.nf_db, found.iip3_dbm) == approx((12, 5, 13))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "RX\n\nPart;Gain;Noise figure;IIP3\n;dB;dB;dBm\nPad;-3,0;;inf\nAmplifier;15;2,0;10\n",
        "Name,Loss,Gain,NF,Output IP3 typ.,Notes\nPad,3 dB,,-,n/a,a pi\nAmplifier,,15,2,+25 dBm,\n",
        "Stage,Pad,Amplifier\nGain (dB),-3,15\nNF (dB),3,2\nOIP3 (dBm),,25\n",
        "Stage,Gain,NF,IIP3,OIP3,IP1dB,OP1dB\nPad,-3,3\nAmplifier,15,2,10,25,0,14\n",
        "Stage,Part,gain_db,nf_db,iip3_dbm\n1,Pad,-3,3,\u221e\n2,Amplifier,15,2,10\n",
    ],
)
def test_layouts(text):
    found = cascade(text)
    assert_is_the_pad_and_the_amplifier(found)
    assert not found.warnings


def test_a_workbook_with_other_sheets():
    book = openpyxl.Workbook()
    book.active.append(["Notes", 1, 2])
    sheet = book.create_sheet("RX")
    for row in (
        ["Stage", "Gain", "NF", "OIP3", "IP1dB (dBm)"],
        ["Pad", -3.0, 3],
        ["Amplifier", 15, 2, 25.0, 0.5],
    ):
        sheet.append([None, *row])
    book.save("chain.xlsx")
    found = calc.cascade("chain.xlsx")
    assert_is_the_pad_and_the_amplifier(found)
    assert found.stages[1].stage_op1db_dbm == approx(14.5)


def test_what_is_left_out_is_named():
    found = cascade(
        "Stage,Gain,NF,OIP3,Cum. gain\nFront end\nPad,-3,3,,-3\nAmplifier,15,2,25,12\nTotal,12,5,25"
    )
    assert_is_the_pad_and_the_amplifier(found)
    for name, warning in zip(("Cum. gain", "Front end", "Total"), found.warnings, strict=True):
        assert name in warning


@pytest.mark.parametrize("label", ["Total (dB)", "Receiver total", "Result", "Spec", "#Old amp"])
def test_a_row_that_is_no_stage_is_left_out(label):
    found = cascade(f"{PLAIN}{label},12,5,25\n")
    assert_is_the_pad_and_the_amplifier(found)
    assert label in found.warnings[0]


@pytest.mark.parametrize("label", ["Gesamt", ""])
def test_a_last_stage_with_the_gain_of_the_others_may_be_a_total(label):
    (warning,) = cascade(f"{PLAIN}{label},12,5,25\n").warnings
    assert "line 4" in warning and "call it 'Total'" in warning


def test_columns_under_a_title_for_the_cascade_are_left_out():
    found = cascade(
        ",Stage,,,Cumulative\nName,Gain,NF,OIP3,Gain,IIP3\nPad,-3,3,,-3\nAmplifier,15,2,25,12,13\n"
    )
    assert_is_the_pad_and_the_amplifier(found)
    assert "'Cumulative Gain', 'Cumulative IIP3'" in found.warnings[0]


def test_a_table_of_results_is_not_taken_for_more_stages():
    with pytest.raises(labmeas.InputError, match="line 4: a second lineup"):
        cascade(PLAIN + PLAIN.replace("15,2", "12,5"))


def test_an_input_and_an_output_figure_that_disagree_are_refused():
    with pytest.raises(labmeas.InputError, match="not both"):
        cascade("Stage,Gain,IIP3,OIP3\nAmplifier,15,13,25\n")


def test_a_mixer_and_a_name_that_only_starts_like_a_total():
    cascade("Stage,Gain,NF,IIP3,LO (MHz)\nSystem mixer,-7,7,15,830\n")
    assert calc.lineup("chain.csv", frequency=900e6).stages[0].channel_hz == 70e6


def test_a_table_is_the_dut_of_a_dry_run():
    cascade(PLAIN.replace("3,\n", "3,inf\n"))
    procedure = {"frequency": 1e9, "spacing": 1e6, "dut": {"max_input": 0, "lineup": "chain.csv"}}
    run = labmeas.run(procedure, "sim-amplifier", out="dry", dry_run=True, report=False)
    assert run.results[0].iip_dbm == approx(13, abs=0.2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("OIP3", "IP3", "line 1: 'IP3 .dBm.' may be at the input or at the output"),
        ("OIP3 (dBm)", "P1dB", "may be at the input or at the output"),
        ("(dBm)", "(dBW)", "is in dBW"),
        ("NF (dB)", "Gain", "the same figure"),
        ("Gain (dB)", "Gain (linear)", "no lineup found"),
        ("Gain", "Loss", "line 2: '-3' is not a loss"),
        ("15,", ",", "line 3: this stage has no gain"),
        ("25", "#REF!", "line 3: oip3: '#REF!' is not a value"),
        ("25", "-inf", "line 3: oip3"),
    ],
)
def test_unclear_tables_are_refused(old, new, message):
    with pytest.raises(labmeas.InputError, match=message):
        cascade(PLAIN.replace(old, new))


@pytest.mark.parametrize("none", ["inf", "+inf", '"inf"', '"Inf dBm"'])
def test_inf_is_a_linear_stage(none):
    pad = f"{{name = 'Pad', gain = -3, iip3 = {none}, oip2 = {none}, op1db = {none}}}"
    found = cascade(
        f"stage = [{pad}, {{name = 'Amplifier', gain = 15, nf = 2, iip3 = 10}}]", "a.toml"
    )
    assert_is_the_pad_and_the_amplifier(found)
