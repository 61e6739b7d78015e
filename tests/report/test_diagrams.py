from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from pytest import approx

from labmeas.report.diagrams import intercept_diagram
from labmeas.results import Rung

NAMES = ("gain_db", "nf_db", "bandwidth_hz", "iip3_dbm", "iip2_dbm", "op1db_dbm", "snr_db", "ci_db")
REFERENCE = (16, 2, 10e6, 21.5, 39, 22, 35, 35)


def diagram(values, **more):
    return intercept_diagram(**dict(zip(NAMES, values, strict=False)), **more)


def test_every_element_is_named_with_its_value():
    assert {text.get_text() for text in diagram(REFERENCE).axes[0].texts} == {
        "IP2\n39.0 in, 55.0 dBm out",
        "IP3\n21.5 in, 37.5 dBm out",
        "P1dB\n7.0 in, 22.0 dBm out",
        "Upper limit, set by IM2\n4.0 in, 20.0 dBm out",
        "C/I gap 35 dB",
        "Floor + SNR 35 dB\n-67.0 in, -51.0 dBm out",
        "Noise floor\n-102.0 in, -86.0 dBm out",
        "Input dynamic range 71.0 dB",
        "Output dynamic range 71.0 dB",
        "SFDR (IM2) 70.5 dB",
    }


def test_lines_pass_through_the_reference_levels_with_measured_points_on_top():
    rungs = [Rung(-20, -4, -87, order=3), Rung(-60, -44, None, order=3)]
    axes = diagram(REFERENCE, rungs=rungs).axes[0]
    lines = {line.get_label(): line.get_data() for line in axes.lines}
    assert np.interp(4, *lines["IM3"]) == np.interp(4, *lines["IM2"]) == approx(-15)
    assert np.interp([-60, 7], *lines["Fundamental"]) == approx([-44, 22], abs=0.02)
    assert np.array(lines["Measured IM3"]).tolist() == [[-20], [-87]]
    assert np.array(lines["Measured tone"]).tolist() == [[-20, -60], [-4, -44]]
    assert axes.get_ylim()[0] < -87


@pytest.mark.parametrize(
    "values",
    [
        REFERENCE,
        (-7, 7, 1, 70, 120, 10, 1, 3),  # a huge range, with levels nearly on each other
        (90, 20, 2e9, -50, -48, 30, 20, 60),  # no range at all
        (0, 0, 1, -174, -174, -175, 0.1, 0),  # everything on the floor
        (40, 1, 2e6, -20, None, 8, -25),  # a signal under the noise, and no C/I
        (10, 3, 1e3),
    ],
)
def test_labels_stay_apart_and_on_the_page(values):
    figure = diagram(values)
    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [text.get_window_extent(renderer) for text in figure.axes[0].texts]
    assert boxes
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
