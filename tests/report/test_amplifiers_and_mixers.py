"""The plots and tables of `imd`, of levelled sweeps and of converters."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import labmeas
from labmeas.report import figures, setup, tables
from labmeas.report.contents import Contents
from labmeas.report.gallery import gallery
from labmeas.report.page import render
from labmeas.report.points import locate
from labmeas.report.verdict import headlines, verdict
from labmeas.results import Limit
from tests.report import samples
from tests.report.samples import imd, invalid, judged, mixer, point, power_sweep, run
from tests.report.test_figures import arrows, legend, line
from tests.report.test_page import words


@pytest.fixture(scope="module")
def swept():
    return figures([power_sweep(order3=-20, order5=-40)])


def rows(each, heading=""):
    """A table of results, as a dictionary for each row."""
    columns = tables.results_tables(locate([each])[0])[heading].columns
    cells = ([" ".join(x.replace("\u2212", "-").split()) for x in c.cells] for c in columns)
    titles = [column.title for column in columns]
    return [dict(zip(titles, row, strict=True)) for row in zip(*cells, strict=True)]


def test_both_sides_are_drawn_against_the_output_power_that_was_measured(swept):
    axes = swept["im5"].axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Output power per tone (dBm)", "IM5 (dBc)")
    lower = np.array([[19.95, -70], [23.95, -54], [27.95, -38]])
    assert line(swept["im5"], "lower product") == approx(lower)
    assert line(swept["im5"], "upper product") == approx(lower - [0, 2])


def test_each_order_has_its_own_limit_and_the_plot_of_all_has_none(swept):
    limits = {name: [x for x in legend(figure) if "limit" in x] for name, figure in swept.items()}
    assert [name for name, found in limits.items() if found] == ["im3", "im5"]
    assert line(swept["im3"], "limit")[:, 1] == approx(-20)
    assert line(swept["im5"], "limit")[:, 1] == approx(-40)
    assert legend(swept["imd"])[:5] == [
        "order 3",
        "order 5",
        "order 7",
        "lower product",
        "upper product",
    ]


def test_the_gain_is_drawn_once_and_each_figure_has_its_own_uncertainty(swept):
    # The ratio has 0.6 dB, the input 0.3 dB and the output 0.4 dB. OIP3 has half of the ratio's.
    for name, first, half_db in (
        ("gain", 30, 0.5),
        ("oip3-at-level", 39.95, 0.5),
        ("im7", -100, 0.6),
    ):
        band = swept[name].axes[0].collections[0].get_paths()[0].vertices[:, 1]
        assert band.min() == approx(first - half_db)
    (gain,) = swept["gain"].axes[0].lines
    assert len(gain.get_xdata()) == 3
    assert swept["oip3-at-level"].axes[0].get_title("left") == "OIP3 at this level"


def test_a_sweep_of_the_drive_joins_a_levelled_one_on_the_axis_of_output_power():
    driven = run((imd(x, output_level_dbm=None) for x in (22.0, 26.0)), dut="B")
    found = figures([run([imd(20.0), imd(24.0)]), driven])
    assert "im3-axis2" not in found
    assert line(found["gain"], "B")[:, 0] == approx([21.95, 25.95])


def test_a_bound_points_down_and_a_level_not_reached_is_marked_where_it_ended():
    ended = imd(31.0, status="invalid", output_level_dbm=40.0)
    sweep = run([imd(10.0, status="bound"), imd(20.0), imd(24.0, imd_upper_dbc=None), ended])
    plots = {plot.name: plot for plot in gallery(Contents([sweep])).sweeps}
    figure = plots["im3"].figure
    assert arrows(figure) == [(9.95, -60, False)]
    assert [each[2] for each in arrows(plots["oip3-at-level"].figure)] == [True]
    assert np.isfinite(line(figure, "upper")[:, 1]).tolist() == [False, True, False, False]
    (cross,) = (each for each in figure.axes[0].lines if each.get_marker() == "x")
    assert cross.get_xdata() == approx([30.95])
    assert "one product is missing" in plots["im3"].caption


def test_both_sides_against_spacing_although_the_drive_differs_too():
    results = [imd(spacing_hz=10.0**n, level_dbm=-n, imd_upper_dbc=-25.0 - n) for n in (5, 6, 7)]
    figure = figures([run(results)])["im3"]
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_xscale()) == ("Spacing", "log")
    assert line(figure, "upper").tolist() == [[1e5, -30], [1e6, -31], [1e7, -32]]


@pytest.mark.parametrize(
    ("limits", "word", "tally"),
    [
        ({"order3": -20, "order5": -30}, "Pass", "6 pass, 3 without a limit"),
        ({"order3": -20, "order5": -40}, "Fail", "5 pass, 1 fail, 3 without a limit"),
        ({"order7": -51.8}, "Marginal", "2 pass, 1 marginal, 6 without a limit"),
    ],
)
def test_an_order_without_a_limit_does_not_decide_the_verdict(limits, word, tally):
    found = verdict([power_sweep(**limits)])
    assert found.word == word
    assert f"Limits: {tally}." in found.reason


def test_a_run_does_not_pass_if_no_order_that_has_a_limit_was_measured():
    assert verdict([judged([imd()], {"order5.imd_dbc": Limit(max=-30)})]).word == "Measured"


def test_the_headline_of_each_order_is_its_highest_product_against_its_own_limit():
    found = headlines(locate([power_sweep(order3=-20, order5=-40)])[0])
    assert [(each.name, each.value[1:], each.unit, each.outside) for each in found[:3]] == [
        ("IM3, highest", "24.00", "dBc", False),
        ("IM5, highest", "38.00", "dBc", True),
        ("IM7, highest", "52.00", "dBc", False),
    ]


def test_a_shared_figure_with_a_limit_for_one_order_is_shown_outside_it():
    limited = judged([imd(order=3), imd(order=5)], {"order5.gain_db": Limit(min=31)})
    assert [each.name for each in headlines(locate([limited])[0]) if each.outside] == ["Gain"]
    assert "(order 5)" in dict(setup.circumstances(limited))["Limits"][0]


def test_the_page_of_an_imd_run_speaks_of_no_missing_intercept():
    text = words(render([judged([imd(order=3), imd(order=5)], {"order5.imd_dbc": Limit(max=-30)})]))
    for part in (
        "imd, orders 3, 5 2 GHz spacing 5 MHz output 28 dBm",
        "IM3 lower -24.00 dBc, IM3 upper -26.00 dBc. Tone 27.95 dBm, total power 30.96 dBm, PEP",
        "known to ±0.30 dB at the input, and ±0.40 dB at the output",
        "Limits IM5 ≤ -30 dBc",
        "holds at no other level",
    ):
        assert part in text
    assert "no intercept" not in text
    assert "An intercept is calculated from the worse" not in text


def test_each_order_has_its_table_and_a_bound_its_sign():
    results = [imd(x, n, status="bound" if x < 20 else "ok") for x in (10.0, 28.0) for n in (3, 5)]
    bound, measured = rows(run(results), "imd, order 5")
    assert (bound["IM5 (dBc)"], bound["IM5 upper (dBc)"]) == ("≤ -110.00", "≤ -112.00")
    assert bound["OIP5 at this level (dBm)"] == "≥ 37.45"
    assert (measured["Output level"], measured["IM5 (dBc)"]) == ("28 dBm", "-38.00 ±0.60")


def test_an_invalid_row_shows_its_readings_and_no_intercept():
    read = {"tone_dbm": 12.0, "product_dbm": -5.5, "gain_db": 16.7, "iip_dbm": 4.0}
    good, bad = rows(run([point(1e9), invalid(2e9, **read)]))
    names = ("Tone (dBm)", "Product (dBm)", "Gain (dB)", "IIP3 (dBm)")
    assert [bad[name] for name in names] == ["(12.00)", "(-5.50)", "(16.70)", ""]
    assert good["Gain (dB)"] == "20.00 ±0.58"  # 0.5 at the input and 0.3 at the output
    (only,) = rows(run([imd(status="invalid")]))
    assert (only["IM3 (dBc)"], only["Gain (dB)"]) == ("(-24.00)", "(30.00)")
    assert not any("OIP" in name for name in only)


def test_out_of_band_the_product_is_given_at_the_input_and_against_the_drive():
    figure = figures([samples.receiver_imd()])["im3-equivalent-input"]
    assert figure.axes[0].get_xlabel() == "Input level (dBm)"
    assert figure.axes[0].lines[0].get_ydata() == approx([-50, -38])
    assert rows(samples.receiver_imd())[0]["IM3 equivalent input (dBm)"] == "-50.00 ±0.67"


def test_a_levelled_intercept_is_drawn_against_the_output_level():
    figure = figures([run(point(output_level_dbm=x, level_dbm=x - 20.1) for x in (-9.0, -6.0))])
    assert figure["oip3"].axes[0].get_xlabel() == "Output level (dBm)"
    assert figure["oip3"].axes[0].lines[0].get_xydata().tolist() == [[-9, 25], [-6, 25]]


def test_a_mixer_is_drawn_against_frequency_and_against_lo_level():
    found = figures([samples.mixer_grid()])
    assert found["gain"].axes[0].get_ylabel() == "Conversion gain (dB)"
    assert line(found["gain"], "LO level 7")[:, 1] == approx([-7, -8, -9, -10])
    assert found["iip3-axis2"].axes[0].get_xlabel() == "LO level (dBm)"
    assert line(found["iip3-axis2"], "2 GHz").tolist() == [[4, 11], [7, 14], [10, 17]]
    row = rows(samples.mixer_grid())[1]
    assert (row["LO"], row["LO level"], row["Output frequency"]) == ("1.93 GHz", "4 dBm", "70 MHz")


@pytest.mark.parametrize(
    ("frequency", "label", "places"),
    [(0.1e9, "Output frequency (GHz)", [1.1e9, 2.1e9]), (2.5e9, "LO (GHz)", [1e9, 2e9])],
)
def test_a_swept_lo_is_drawn_at_the_output_frequency_only_for_an_upconverter(
    frequency, label, places
):
    up = frequency < 1e9
    results = [mixer(frequency, lo=lo, output=frequency + (lo if up else -lo)) for lo in (1e9, 2e9)]
    axes = figures([run(results)])["gain"].axes[0]
    assert (axes.get_xlabel(), axes.lines[0].get_xdata().tolist()) == (label, places)


def test_the_compression_point_has_the_uncertainty_of_its_port():
    (result,) = samples.compression().results
    (row,) = rows(run([replace(result, iip_uncertainty_db=0.4, oip_uncertainty_db=0.25)]))
    assert (row["IP1dB (dBm)"], row["OP1dB (dBm)"]) == ("-5.00 ±0.40", "14.00 ±0.25")


def test_results_from_the_bench_are_drawn_as_they_come():
    with labmeas.open_bench("sim-pa") as bench:
        results = [
            result
            for level in (26, 30)
            for result in labmeas.imd(
                bench, "2.14 GHz", "5 MHz", order=[3, 5], output_level=level, max_input=10
            )
        ]
    x, y = line(labmeas.figures(results)["im5"], "upper").T
    assert x == approx([26, 30], abs=0.1)
    assert y.tolist() == [result.imd_upper_dbc for result in results[1::2]]
