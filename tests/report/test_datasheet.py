import itertools
from dataclasses import replace

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from openpyxl import load_workbook

from labmeas.report import figures, style
from labmeas.report.contents import Contents
from labmeas.report.datasheet import data_sheet, grids
from labmeas.report.gallery import gallery
from labmeas.report.workbook import write_workbook
from labmeas.results import Flag
from tests.report import samples
from tests.report.samples import bound, invalid, point, run
from tests.report.test_figures import legend


def plain(text):
    return " ".join(text.replace("−", "-").split())


def rows(table):
    """Each row as a dictionary by column, with any small print in brackets."""

    def text(cell):
        return plain(f"{cell.text} [{cell.note}]" if cell.note else cell.text)

    count = len(table.columns[0].cells)
    return [{plain(c.title): text(c.cell(n)) for c in table.columns} for n in range(count)]


def test_minimum_typical_and_maximum_have_their_conditions():
    oip, _, gain, current = rows(data_sheet(Contents([samples.corners()]).leading))
    assert oip == {
        "Parameter": "OIP3 (dBm)",
        "Minimum": "22.20 [3 GHz, 85 °C, 3 V]",
        "Typical": "25.00 [2 GHz, 25 °C, 3.3 V]",
        "Maximum": "27.90 [1 GHz, -40 °C, 3.6 V]",
        "± (dB)": "0.30",
        "Limit": "≥ 22.5 dBm",
        "Result": "fail",
    }
    assert (gain["± (dB)"], gain["Result"]) == ("0.58", "")
    assert (current["Parameter"], current["Typical"][:7]) == ("Current (A)", "0.06000")


def test_a_bound_is_marked_and_is_never_typical():
    table = data_sheet(Contents([run([point(1e9), bound(2e9), invalid(3e9)])]).leading)
    iip = rows(table)[1]
    assert (iip["Minimum"], iip["Typical"]) == ("≥ 3.00 [2 GHz]", "5.00 [1 GHz]")
    assert "only bounds" in table.note and "1 of the points" in table.note
    assert not data_sheet(Contents([run([point()])]).leading).columns


def test_the_grid_has_frequency_across_and_marks_what_fails():
    (table,) = grids(Contents([samples.corners()]).leading).values()
    hot = {"Temperature": "85 °C", "Supply": "3 V"}
    assert rows(table)[6] == hot | {"1 GHz": "24.20", "2 GHz": "23.20", "3 GHz": "22.20"}
    failed = [x.text for column in table.columns for x in column.details if x.state == "fail"]
    assert failed == ["22.20"]


def test_a_wide_grid_keeps_its_worst_column():
    wide = samples.corners([1e9 + 1e7 * n for n in range(50)])
    results = list(wide.results)
    results[17] = replace(results[17], oip_dbm=11.0)
    (table,) = grids(Contents([replace(wide, results=tuple(results))]).leading).values()
    assert len(table.columns) <= 14
    assert rows(table)[0]["1.17 GHz"] == "11.00"


def test_nine_corners_are_nine_curves_under_the_name_and_the_conditions():
    figure = figures([samples.corners()])["oip3"]
    curves = [each for each in figure.axes[0].lines if len(each.get_xdata()) == 3]
    assert len({(each.get_color(), each.get_marker()) for each in curves}) == 9
    assert list(map(plain, legend(figure)))[:6] == [
        *(f"temperature {celsius} °C" for celsius in (-40, 25, 85)),
        *(f"supply {volts} V" for volts in (3, 3.3, 3.6)),
    ]
    assert plain(figure.axes[0].texts[0].get_text()) == "LNA 7 · spacing 1 MHz"


@pytest.mark.parametrize(
    ("worst_hz", "beside", "apart"), [(1e9, ["spectrum"], ""), (2e9, [], "1 GHz")]
)
def test_only_its_own_spectrum_stands_with_the_worst_point(worst_hz, beside, apart):
    results = [point(f, iip=5 - (f == worst_hz), rungs=()) for f in (1e9, 2e9)]
    results[0] = replace(results[0], spectrum=samples.trace(101))
    (detail,) = gallery(Contents([run(results)])).details
    assert detail.point.result.frequency_hz == worst_hz
    assert ([plot.name for plot in detail.plots], plain(detail.other_place)) == (beside, apart)


@pytest.mark.parametrize(
    ("low", "high", "log"),
    [
        (2437000000, 2437000600, False),
        (10.69995e6, 10.70005e6, False),
        (14199.9e3, 14200.1e3, False),
        (1e3, 190e3, True),
        (100, 1e9, True),
    ],
)
def test_axis_labels_never_touch(low, high, log):
    figure, axes = style.new_figure("", "", "", simulated=False)
    axes.plot([low, high], [0, 1])
    style.label_hz(axes, "Frequency", log=log)
    FigureCanvasAgg(figure).draw()
    left, right = axes.get_xlim()
    labels = [x for x in axes.get_xticklabels() if left <= x.get_position()[0] <= right]
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) >= 2
    assert all(b.x0 - a.x1 > 5 for a, b in itertools.pairwise(boxes))
    assert boxes[-1].x1 <= figure.bbox.x1


@pytest.mark.parametrize("reading", [2.5e-6, 0.06, 10e6])
def test_a_monitors_long_numbers_leave_the_y_title_on_the_figure(reading):
    runs = [
        run(point(f, monitors={"meter": reading * (1 - drop * f / 1e9)}) for f in (1e9, 2e9))
        for drop in (0, 0.002)
    ]
    drawn = figures(runs)
    for figure in drawn["monitor-meter"], drawn["monitor-meter-difference"]:
        FigureCanvasAgg(figure).draw()
        assert figure.axes[0].yaxis.label.get_window_extent().x0 >= 0


def sheets(runs, tmp_path):
    write_workbook(Contents(runs), tmp_path / "results.xlsx")
    return load_workbook(tmp_path / "results.xlsx")


def test_the_workbook_has_numbers_and_no_empty_column(tmp_path):
    book = sheets([samples.corners()], tmp_path)
    header, *points = book["Results"].values
    assert len(points) == 27
    assert all(any(value is not None for value in column) for column in zip(*points, strict=True))
    first = dict(zip(header, points[0], strict=True))
    assert (first["temperature_c"], first["oip_dbm"], first["gain_uncertainty_db"]) == (
        -40,
        26.7,
        0.583,
    )
    assert first["current_a"] == pytest.approx(3 / 55)
    assert "nf_db" not in header
    (oip,) = (
        row for row in book["Summary"].values if row[:2] == ("OIP3 (dBm)", pytest.approx(22.2))
    )
    assert oip[2] == "3 GHz, 85 °C, 3 V"
    assert "Path loss: 10 dB" in [cell for row in book["Set-up"].values for cell in row]


def test_in_a_workbook_text_stays_text_and_a_bound_shows_its_sign(tmp_path):
    book = sheets([run([bound(iip=-3)], dut="=cmd()\x07\udc80")], tmp_path)
    cells = {top.value: cell for top, cell in zip(*book["Results"].rows, strict=True)}
    assert (cells["dut"].value.strip(), cells["dut"].data_type) == ("=cmd()", "s")
    assert (cells["iip_dbm"].value, cells["iip_dbm"].number_format) == (-3, '"≥ "0.00;"≥ -"0.00')
    assert cells["gain_db"].number_format == "0.00"


def test_a_workbook_tells_two_runs_of_one_dut_apart(tmp_path):
    runs = [run([point(iip=iip)], folder=tmp_path / name) for name, iip in (("old", 5), ("new", 4))]
    header, *points = sheets(runs, tmp_path)["Results"].values
    found = [(row[header.index("run_label")], row[header.index("iip_dbm")]) for row in points]
    assert found == [("LNA 7 (old)", 5), ("LNA 7 (new)", 4)]
    assert "run_label" not in next(sheets(samples.lot(), tmp_path)["Results"].values)


def test_a_workbooks_summary_warns_of_a_doubtful_loss(tmp_path):
    book = sheets([run([point(flags=(Flag("loss-unstated", "Check."),))])], tmp_path)
    assert book["Summary"]["A4"].value.startswith("A path loss was not stated")
