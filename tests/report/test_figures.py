import io
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text
from pytest import approx

import labmeas
from labmeas.errors import InputError, StorageError
from labmeas.report import figures, save_figures, write_report
from labmeas.results import Result, Run, Rung
from tests.report import samples
from tests.report.samples import bound, point, run

SWEEP = ["oip3", "iip3", "gain"]
NAMES = {
    "one point": ["drive", "spectrum"],
    "sweep": [*SWEEP, "drive", "spectrum"],
    "level sweep": [*SWEEP, "drive"],
    "dBFS table": ["drive"],
    "desense": ["drive", "desense"],
    "compression": ["compression"],
    "noise figure": ["noise-figure", "gain"],
    "dynamic range": ["intercept-diagram"],
    "grid": ["oip3", "oip3-axis2", "iip3", "gain", "drive"],
    "own axes": [*SWEEP, "drive"],
    "overlay": [
        *(f"{x}-difference" for x in SWEEP),
        *SWEEP,
        "drive",
        "spectrum",
        "drive-2",
        "spectrum-2",
    ],
    "lot": [*(f"{x}-histogram" for x in SWEEP), *SWEEP],
    "power sweep": ["imd", "im3", "im5", "im7", "gain", "oip3-at-level", "drive"],
    "receiver imd": ["im3", "im3-equivalent-input", "gain", "iip3-at-level", "drive"],
    "mixer grid": ["iip3", "iip3-axis2", "gain", "gain-axis2", "oip3", "drive"],
    "all invalid": [],
    "empty": [],
}


def legend(figure):
    return [
        text.get_text()
        for key in figure.legends
        for text in key.get_texts()
        if text.get_text().strip()
    ]


def line(figure, label):
    (found,) = (each for each in figure.axes[0].lines if each.get_label().startswith(label))
    return found.get_xydata()


def arrows(figure):
    """Each bound's place, and how far up its arrow reaches."""
    return [
        (*each.get_xydata()[0], each.get_marker().vertices[:, 1].sum() > 0)
        for each in figure.axes[0].lines
        if not isinstance(each.get_marker(), str)
    ]


@pytest.mark.parametrize("kind", samples.KINDS)
@pytest.mark.sampled
def test_each_kind_of_run_gets_its_figures_each_marked_when_simulated(kind):
    found = figures([replace(each, simulated=True) for each in samples.KINDS[kind]()])
    assert list(found) == NAMES[kind]
    assert all(figure.axes[0].get_title("right") == "SIMULATED" for figure in found.values())


def test_measured_data_is_not_marked_and_an_overlay_says_which_run_is_simulated():
    found = figures(samples.KINDS["overlay"]())
    assert legend(found["oip3"])[:2] == ["LNA 7 A1", "LNA 7 A2 (simulated)"]
    marks = [found[name].axes[0].get_title("right") for name in ("oip3", "drive", "drive-2")]
    assert marks == ["SIMULATED", "", "SIMULATED"]


def test_bounds_and_gaps_are_no_part_of_the_curve():
    figure = figures([samples.sweep()])["oip3"]
    curve = figure.axes[0].lines[0].get_xydata()
    assert np.flatnonzero(np.isnan(curve[:, 1])).tolist() == [3, 5]
    assert curve[0] == approx([1e9, 25])
    assert arrows(figure) == [(approx(1.3e9), 23, True)]
    assert line(figure, "limit")[:, 1] == approx(22)
    assert "no result" in legend(figure)


def test_a_noise_figure_bound_points_down_and_its_gain_is_still_a_measurement():
    found = figures([samples.noise_figure()])
    assert arrows(found["noise-figure"]) == [(3e9, 6, False)]
    assert arrows(found["gain"]) == []


def test_the_band_is_the_uncertainty_at_that_port():
    found = figures([run([point(1e9), point(2e9)])])
    for name, ends in (("oip3", [24.7, 25.3]), ("iip3", [4.5, 5.5]), ("gain", [19.417, 20.583])):
        band = found[name].axes[0].collections[0].get_paths()[0].vertices[:, 1]
        assert [band.min(), band.max()] == approx(ends, abs=0.001)


@pytest.mark.parametrize(
    ("results", "label", "scale", "curves"),
    [
        ([point(f, iip=f / 1e9) for f in (1e9, 2e9, 3e9, 4e9)], "Frequency (GHz)", "linear", []),
        ([point(spacing_hz=s) for s in (1e3, 1e4, 1e5)], "Spacing", "log", []),
        ([point(level_dbm=x) for x in (-30.0, -25.0)], "Input level (dBm)", "linear", []),
        ([point(axes={"mA": x}) for x in (1, 3, 10, 30)], "mA", "log", []),
        ([point(axes={"Frequency": x}) for x in (True, "off", 2.5)], "Frequency", "linear", []),
        ([point(), point()], "Point", "linear", []),
        (
            samples.grid(3, 2).results,
            "Frequency (GHz)",
            "linear",
            ["spacing 10 kHz", "spacing 10 MHz"],
        ),
        (
            samples.own_axes().results,
            "Bias (V)",
            "linear",
            ["gain state = low", "gain state = high"],
        ),
    ],
)
def test_the_swept_axis_is_found(results, label, scale, curves):
    figure = figures([run(results)])["iip3"]
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_xscale()) == (label, scale)
    assert legend(figure) == [*curves, "95 % uncertainty"]


def test_orders_are_never_mixed_in_one_curve():
    second = run([point(f, 40, order=2) for f in (1e9, 2e9)], dut="IP2")
    found = figures([run([point(1e9), point(2e9)]), second])
    for name, level in (("iip3", 5), ("iip2", 40)):
        (curve,) = found[name].axes[0].lines
        assert curve.get_ydata() == approx([level, level])


def test_fits_are_drawn_against_the_other_axis():
    results = [point(f, level_dbm=x) for f in (1e9, 2e9) for x in (-40.0, -35.0, -30.0)]
    found = figures([run(results, fits=(point(1e9, 5.5), point(2e9, 6.5)))])
    assert found["fitted-iip3"].axes[0].lines[0].get_xydata().tolist() == [[1e9, 5.5], [2e9, 6.5]]
    assert legend(found["iip3"])[:2] == ["1 GHz", "2 GHz"]


@pytest.mark.parametrize("sample", [samples.level_sweep, samples.table_in_dbfs])
def test_the_lines_pass_through_the_used_readings_and_meet_at_the_intercept(sample):
    figure = figures([sample()])["drive"]
    lines = [each.get_xydata() for each in figure.axes[0].lines if each.get_linestyle() == "-"]
    for ends, label in zip(lines, ("tone", "IM3 lower"), strict=True):
        x, y = line(figure, label).T
        assert x.tolist() == [-34, -30, -26, -22, -18]
        assert np.interp(x, *ends.T) == approx(y)
        assert ends[-1] == approx([5, 25])
    assert {"not used: noise", "not used: compression", "fit window"} <= set(legend(figure))
    assert ("dBm" in figure.axes[0].get_ylabel()) == (sample is samples.level_sweep)


def test_a_trace_with_no_gain_is_not_given_a_drive():
    readings = (Rung(2.5, 2.5, -51.5, used=True),)
    trace = Result(method="in-band", order=3, status="ok", oip_dbm=29.5, source="a", rungs=readings)
    figure = figures([Run(results=(trace,))])["drive"]
    assert figure.axes[0].get_xlabel() == "Output level per tone (dBm)"
    assert line(figure, "OIP3 29.50").tolist() == [[29.5, 29.5]]


def test_the_desense_curve_falls_3_db_where_the_product_meets_the_floor():
    figure = figures([samples.desense()])["desense"]
    expected = [0.068, 0.973, 3.010]  # 18, 6 and 0 dB under the noise
    assert line(figure, "measured")[:, 1] == approx(expected, abs=0.001)
    assert np.interp([-46, -42, -40], *line(figure, "slope 3").T) == approx(expected, abs=0.005)


def test_thinning_keeps_a_lone_dip_and_a_lone_bound():
    results = [point(1e9 + 1e5 * n, 5 + n % 2 / 10) for n in range(3000)]
    results[1234], results[77] = point(results[1234].frequency_hz, -9), bound(1.0077e9)
    figure = figures([run(results)])["iip3"]
    curve = figure.axes[0].lines[0].get_ydata()
    assert len(curve) < 500
    assert np.nanmin(curve) == -9
    assert arrows(figure) == [(1.0077e9, 3, True)]


@pytest.mark.parametrize("text", [r"$\nosuch{$", r"a\$b$c$", "_hidden", "高频 \U0001f4e1\0\udc80"])
@pytest.mark.sampled
def test_a_users_text_is_never_maths_nor_a_missing_glyph(text):
    with warnings.catch_warnings(action="error"):
        found = figures([samples.hostile(text), replace(samples.hostile(text), dut="B")])
        for name in ("oip3", "drive", "spectrum"):
            found[name].savefig(svg := io.BytesIO(), format="svg")
            ElementTree.fromstring(svg.getvalue())
            texts = [each.get_text() for each in found[name].findobj(Text)]
            assert not any(map(matplotlib.cbook.is_math_text, texts))
    assert len(legend(found["oip3"])) == 3  # both runs, and the band


def test_a_users_latex_setting_does_not_reach_the_figures(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")  # so that any call of LaTeX fails
    with matplotlib.rc_context({"text.usetex": True}):
        page = write_report([samples.noise_figure()], tmp_path / "report.html")
    assert page.read_text(encoding="utf-8").count("<img") == 2


def test_saved_figures(tmp_path):
    runs = [samples.compression()]
    for kind, start in (("png", b"\x89PNG"), ("SVG", b"<?xml")):
        (path,) = save_figures(runs, tmp_path / "new", kind)
        assert path.name == f"compression.{kind.lower()}"
        assert path.read_bytes().startswith(start)
    with pytest.raises(InputError, match="png"):
        save_figures(runs, tmp_path / "never", "pgn")
    assert not (tmp_path / "never").exists()
    with pytest.raises(StorageError, match="another folder"):
        save_figures(runs, path, "png")


def test_the_public_function_takes_runs_or_results():
    assert list(labmeas.figures(point())) == ["drive"]
    assert list(labmeas.figures(point(f) for f in (1e9, 2e9))) == [*SWEEP, "drive"]
    assert list(labmeas.figures(samples.compression())) == ["compression"]
    assert labmeas.figures([]) == {}
    for wrong in ("runs/lna7", Path("runs/lna7"), [point(), Run(results=())]):
        with pytest.raises(InputError, match="load_run"):
            labmeas.figures(wrong)


def test_a_report_leaves_matplotlib_alone_and_loads_nothing_slow(tmp_path):
    script = f"""
import sys, matplotlib
matplotlib.rcParams["backend"] = "agg"
before = dict(matplotlib.rcParams)
from labmeas.report import write_report
from tests.report import samples
write_report([samples.sweep()], {str(tmp_path / "report.html")!r})
assert dict(matplotlib.rcParams) == before
assert not {{"matplotlib.pyplot", "pandas", "scipy"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])
