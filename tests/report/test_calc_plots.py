from itertools import combinations

import numpy as np
import pytest
from matplotlib.text import Text
from pytest import approx

from labmeas.core.beats import channels, count_beats
from labmeas.core.cascade import cascade
from labmeas.core.collisions import list_lines
from labmeas.core.lineup_table import analyze_lineup
from labmeas.core.ports import DeclaredPorts
from labmeas.core.stage import Stage
from labmeas.report import calc_plots

STAGES = [
    Stage(name=r"$\bad$ pad", gain_db=-3, nf_db=3),
    Stage(name="LNA", gain_db=20, nf_db=2, iip3_dbm=5),
]


def lines(figure):
    figure.draw_without_rendering()  # a name taken for maths would fail here
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}


def test_level_diagram():
    drawn = lines(calc_plots.level_diagram(cascade(STAGES), -60.0, 1e6))
    assert drawn.keys() == {"Tone", "Noise", "OIP3 so far", "IM3"}
    assert drawn["Tone"] == approx([-60, -63, -43])
    assert drawn["Noise"] == approx([-113.98, -113.98, -91.98], abs=0.01)
    assert drawn["IM3"] == approx([np.nan, np.nan, -179], nan_ok=True)


def test_lineup_plot():
    found = analyze_lineup(
        STAGES,
        frequency_hz=900e6,
        tones_hz=(901e6, 902e6),
        level_dbm=-60,
        signal_dbm=-100,
        bandwidth_hz=1e5,
    )
    drawn = lines(calc_plots.lineup_plot(found))
    assert drawn["Signal"] == approx([-100, -103, -83], abs=0.01)
    assert drawn["IM3 in the channel"][-1] == approx(-179, abs=0.01)


def test_composite_plot():
    rows = channels(count_beats(55.25e6 + 6e6 * np.arange(100)), -25.0, 20.0, None)
    drawn = lines(calc_plots.composite_plot(rows, -57.0))
    assert drawn.keys() == {"CTB", "Target"}
    assert max(drawn["CTB"]) == approx(-48.3, abs=0.1)


def test_products_plot_marks_collisions():
    drawn = lines(calc_plots.products_plot(list_lines(100e6, 200e6, 2)))
    assert (len(drawn["Collides"]), len(drawn["Clear"])) == (4, 2)


@pytest.mark.parametrize("f2_mhz", [150, 101])
def test_each_product_is_named_above_its_own_line(f2_mhz):
    listed = list_lines(100e6, f2_mhz * 1e6, 5, 200e3)
    figure = calc_plots.products_plot(listed)
    figure.draw_without_rendering()
    names = figure.axes[0].texts
    assert {name.get_text(): name.xy for name in names} == {
        line.name: (approx(abs(line.a * 100 + line.b * f2_mhz)), line.order) for line in listed
    }
    boxes = [Text.get_window_extent(name) for name in names]  # without the leaders
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_lineup_plot_shows_what_travels_back():
    amplifier = Stage(gain_db=20, iip3_dbm=5, ports=DeclaredPorts(reverse_isolation_db=30))
    plan = {"frequency_hz": 900e6, "tones_hz": (901e6, 902e6), "bandwidth_hz": 1e5}
    found = analyze_lineup([amplifier], level_dbm=-60, signal_dbm=-100, **plan)
    drawn = lines(calc_plots.lineup_plot(found))
    assert drawn["Intermod travelling back"] == approx([-200, np.nan], abs=0.01, nan_ok=True)
