import html
import re
from dataclasses import fields, replace
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from labmeas.errors import StorageError
from labmeas.report import write_report
from labmeas.report.page import render
from labmeas.report.points import locate, run_labels
from labmeas.report.verdict import headlines, verdict
from labmeas.results import Flag, Limit, Result, Run, Rung, Spectrum
from labmeas.runs.limits import apply_limits
from tests.report import samples
from tests.report.samples import bound, invalid, point, run

PASS, MARGINAL, FAIL = (point(limits=word) for word in ("pass", "marginal", "fail"))
UNPROVEN = apply_limits(bound(iip=3), {"iip_dbm": Limit(min=4)})


def words(page):
    body = re.sub(r"<[^>]*>", " ", page.partition("<body>")[2])
    return " ".join(html.unescape(body).replace("−", "-").split())


@pytest.mark.parametrize(
    ("results", "more", "word"),
    [
        ([point()], {}, "Measured"),
        ([PASS, bound(limits="pass")], {}, "Pass"),
        ([PASS, MARGINAL], {}, "Marginal"),
        ([PASS, FAIL, invalid()], {"planned": 9}, "Fail"),
        ([PASS], {"fits": (FAIL,)}, "Fail"),
        ([PASS, UNPROVEN], {}, "Not proven"),
        ([FAIL, UNPROVEN], {}, "Fail"),
        ([invalid(limits="fail")], {}, "No result"),
        ([PASS], {"planned": 2}, "Incomplete"),
        ([PASS, invalid()], {}, "Partly invalid"),
        ([point()], {"fits": (invalid(),)}, "Partly invalid"),
        ([point(), bound()], {}, "Some bounds"),
        ([bound()], {}, "Bound only"),
        ([invalid()], {}, "No result"),
        ([], {"planned": 21}, "No result"),
    ],
)
def test_the_verdict_is_the_gravest_thing_that_is_true(results, more, word):
    assert verdict([run(results, **more)]).word == word


def test_a_run_without_points_or_limits_does_not_pass_with_the_others():
    assert verdict([run([PASS]), run([], planned=1)]).word == "Incomplete"
    assert verdict([run([PASS]), run([point()])]).word == "Measured"


def test_the_headline_is_the_point_nearest_its_limit():
    results = [point(1e9, gain=19.5), point(2e9, gain=21.5), point(3e9, gain=20)]
    limited = run(results, limits={"gain_db": Limit(min=19, max=21)})
    oip, _, gain = headlines(locate([limited])[0])
    assert (oip.name, oip.value, oip.outside) == (
        "OIP3, lowest",
        "24.50",
        False,
    )
    assert oip.notes[0].split() == ["1", "GHz"]
    assert (gain.name, gain.value, gain.outside) == ("Gain, highest", "21.50", True)


def test_a_sweep_reads_from_verdict_to_set_up():
    text = words(render([samples.sweep(simulated=True, planned=30, calibration="through, 1 May")]))
    parts = [
        "Simulated data",
        "Fail Stopped after 21 of 30 planned points. 21 points: 19 ok, 1 bound, 1 invalid.",
        "OIP3, lowest 21.86 dBm ±0.30 dB 3 GHz",
        "1.5 GHz: No tone was found. Check the cables.",
        "analyzer level 0.30 data sheet noise 0.05 0.05 run Total 0.50 0.30",
        "1.3 GHz bound pass ≥ 23.00 ≥ 3.00 20.00",
        "Maker,Analyzer,3,4.0 Path loss: 10 dB Calibration through, 1 May",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_a_noise_figure_bound_is_an_upper_one():
    page = render([samples.noise_figure()])
    assert "Noise figure, highest ≤ 6.00 dB" in words(page)
    assert "simulated" not in words(page).lower()


def test_an_analysis_in_dbfs_has_no_output_figure_and_names_the_rows_left_out():
    text = words(render([samples.table_in_dbfs()]))
    assert "OIP" not in text
    assert "-14.00 5.00 -32.00 -95.00 lower compression" in text


def test_the_fit_speaks_for_a_level_sweep():
    text = words(render([samples.level_sweep()]))
    assert "OIP3 (fit) 25.00 dBm ±0.30 dB IIP3 (fit) 5.00 dBm" in text
    assert "1.00 2.98 -34.0 to -18.0" in text


def test_a_long_run_is_cut_to_size_and_says_so_but_keeps_its_rare_points():
    long = samples.sweep(4000)
    page = render([long])
    text = words(page)
    assert len(page) < 500_000
    assert "Thinned from 4,000 values" in text
    assert re.search(r"\b(19\d|200) of 4,000 rows are shown", text)
    assert all(cell in text for cell in ("GHz invalid", "GHz bound pass", "3 GHz ok fail 21.86"))


def test_messages_that_differ_only_in_their_numbers_are_given_once_at_their_worst():
    flagged = [point(n * 1e9, flags=(Flag("low", f"Add {n}.5 dB."),)) for n in range(1, 6)]
    text = words(render([run([*flagged, point(9e9, flags=(Flag("low", "Check the pad."),))])]))
    assert "low 6 results 5 GHz (worst of 5): Add 5.5 dB. 9 GHz: Check the pad." in text


def test_a_frequencys_unit_does_not_make_a_message_another_one():
    flagged = [point(flags=(Flag("low", f"Weak at {f}."),)) for f in ("900 MHz", "1.8 GHz")]
    assert words(render([run(flagged)])).count("Weak at") == 1


def test_a_flag_starts_as_a_sentence_but_a_key_keeps_its_spelling():
    flags = (Flag("low", "the tones are weak."), Flag("high", "max_input is reached."))
    text = words(render([run([point(flags=flags)])]))
    assert "low The tones are weak." in text
    assert "high max_input is reached." in text


def test_runs_of_one_dut_are_told_apart():
    cold, hot = (run([], folder=Path(name)) for name in ("a/cold", "a/hot"))
    assert run_labels([cold, hot]) == ["LNA 7 (cold)", "LNA 7 (hot)"]
    assert run_labels([hot, hot, Run(results=())]) == ["1: LNA 7 (hot)", "2: LNA 7 (hot)", "run 3"]


def test_a_users_text_stays_text(tmp_path):
    text = """</title></style><script>"'{{ 7*7 }}=cmd() a/../b;*RST 高\udc80"""
    page = write_report([samples.hostile(text)], tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert (page.count("</title>"), page.count("</style>")) == (1, 1)
    assert f"DUT {text[:-1]}" in words(page)


def test_a_report_that_cannot_be_written_leaves_nothing_behind(tmp_path):
    (taken := tmp_path / "report.html").mkdir()
    with pytest.raises(StorageError, match=r"report\.html: cannot be written"):
        write_report([run([])], taken)
    assert list(tmp_path.iterdir()) == [taken]


LEVELS = st.none() | st.floats(-150, 50) | st.sampled_from([float("nan"), float("-inf")])
ORDERS = st.sampled_from([None, 2, 3, 5])
METHODS = ("in-band", "virtual-tone", "desense", "compression", "noise-figure", "dynamic-range")
RUNGS = st.builds(Rung, st.floats(-90, 10), LEVELS, LEVELS, LEVELS, ORDERS, used=st.booleans())
RESULTS = st.builds(
    Result,
    method=st.sampled_from((*METHODS, "imd")),
    status=st.sampled_from(["ok", "bound", "invalid"]),
    order=ORDERS,
    frequency_hz=st.sampled_from([None, 1e6, 1e9]),
    lo_hz=st.sampled_from([None, 2e9]),
    bandwidth_hz=st.sampled_from([None, 1e3]),
    axes=st.dictionaries(st.just("x"), st.sampled_from([0, 2.5, True, "", "a", float("inf")])),
    rungs=st.lists(RUNGS, max_size=3).map(tuple),
    spectrum=st.none() | st.builds(Spectrum, st.just(1e9), st.just(2e9), st.tuples(LEVELS, LEVELS)),
    **{item.name: LEVELS for item in fields(Result) if item.name.endswith(("_db", "_dbm", "_dbc"))},
)


@settings(derandomize=True, database=None, max_examples=8, deadline=None)
@given(st.lists(RESULTS, min_size=1, max_size=2))
@example([point(), invalid(axes={"x": 0})])
def test_any_mix_of_known_and_unknown_figures_is_reported(results):
    text = words(render([replace(run(results), limits={"gain_db": Limit(max=20)})]))
    assert f"{len(results)} point" in text
    assert not re.search(r"\b(nan|None)\b", text)


@pytest.mark.parametrize("code", ["loss-unstated", "gain-unexpected"])
def test_a_doubtful_loss_is_told_before_any_figure(code):
    doubtful = point(flags=(Flag(code, "Check."),))
    top = words(render([run([doubtful, point(2e9)])])).partition("OIP3")[0]
    assert "path loss" in top and f"{code}, on 1 of 2 points." in top
    assert "See the flag" not in words(render([run([point()])]))
