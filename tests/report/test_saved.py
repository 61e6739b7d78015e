from pathlib import Path

import pytest

import labmeas
from labmeas.report.page import render
from labmeas.report.saved import floor_note, levels_table
from tests.analysis.synthetic import rows, trace, two_tones

CASES = Path(__file__).parents[1] / "analysis" / "cases"


def test_the_page_shows_the_reading_as_text_and_each_level(tmp_path):
    path = tmp_path / "pa.csv"
    path.write_text("Pin,Pout PEP (dBm),IM3 (dBc),<b>\n0,26,-30,1\n3,29,-30,1\n6,32,-29,1\n")
    run = labmeas.analyze(path)
    page = render([run])
    assert "tone, dBm, peak envelope power" in page
    assert "Not used: &lt;b&gt;." in page
    assert "At each level" in page
    assert "floor subtracted" not in page
    assert levels_table(run.results[0]).columns[-1].cells == ["34.98", "37.98", "40.48"]


def test_a_subtracted_floor_is_stated():
    assert "floor subtracted" in render([labmeas.analyze(CASES / "low_rows_read_high.csv")])


@pytest.mark.parametrize(("detector", "subtracted"), [("RMS", True), ("Peak", False)])
def test_a_trace_has_it_subtracted_only_with_a_power_true_detector(tmp_path, detector, subtracted):
    points = rows(*trace(two_tones(), detector=detector.lower()))
    (tmp_path / "trace.csv").write_text(f"Detector,{detector}\nDATA\n{points}")
    assert bool(floor_note(labmeas.analyze(tmp_path / "trace.csv").results[0])) == subtracted
