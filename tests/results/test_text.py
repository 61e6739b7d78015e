from dataclasses import replace

from labmeas.results import Flag, Limit
from tests.report import samples
from tests.report.samples import bound, invalid, judged, point, run


def flat(text):
    return " ".join(str(text).split())


def test_the_worst_miss_is_quoted_and_its_row_is_never_hidden():
    results = [point(1e9 + 1e6 * n, iip=1.77 if n < 60 else 5) for n in range(100)]
    results[47] = point(1.047e9, iip=-1.1)
    text = flat(judged(results, {"oip_dbm": Limit(min=22)}))
    assert "worst is 48): oip_dbm = 18.90 misses the minimum of 22 by 3.10." in text
    assert "48 1.047 GHz -1.10 0.50 18.90 0.30" in text
    assert "marginal" not in text
    assert "30 of 100 rows" in text


def test_a_flag_is_quoted_at_its_worst_for_each_status_and_each_limit():
    def noisy(result, message):
        return replace(result, flags=(Flag("near-noise", message),))

    results = [
        noisy(point(1e9, gain=18.9), "adds 0.12 dB to the uncertainty: 30 dB over"),
        noisy(point(2e9, iip=0), "adds 0.25 dB to the uncertainty: 20 dB over"),
        noisy(bound(3e9, iip=9), "9 dB over"),
        noisy(bound(4e9, iip=7), "3 dB over"),
    ]
    text = flat(judged(results, {"iip_dbm": Limit(min=2), "gain_db": Limit(min=19)}))
    assert "near-noise (points 1, 2; worst is 2): adds 0.25 dB" in text
    assert "near-noise (points 3, 4, bound; worst is 4): 3 dB over" in text
    assert "limit-failed (point 1): gain_db = 18.90" in text
    assert "Worst: point 2, where iip_dbm = 0.00 misses" in text


def test_of_two_misses_at_the_worst_point_the_larger_is_named():
    results = [point(1e9), point(2e9, iip=1, gain=18.9)]
    text = flat(judged(results, {"gain_db": Limit(min=19), "iip_dbm": Limit(min=4)}))
    assert "Worst: point 2, where iip_dbm = 1.00 misses the minimum of 4 by 3.00." in text


def test_every_kind_of_run_fits_80_columns():
    for kind, runs in {**samples.KINDS, "long": lambda: [samples.hostile("W" * 200)]}.items():
        for each in runs():
            assert max(map(len, str(each).splitlines())) <= 80, kind


def test_a_crowded_table_keeps_its_limited_figures_and_monitors():
    own = {"monitors": {"current_a": 0.0612}, "pep_dbm": 34.0}
    results = [
        samples.imd(axes={"temperature_c": 25 + n, "supply_voltage_v": 3.3 + n}, **own)
        for n in range(2)
    ]
    limits = {name: Limit(max=40) for name in ("pep_dbm", "gain_db", "oip_at_level_dbm")}
    text = str(judged(results, limits))
    assert max(map(len, text.splitlines())) <= 80
    assert all(cells in flat(text) for cells in ("34.00 0.40", "30.00 0.50", "0.0612"))


def test_a_large_run_is_short_in_every_form():
    large = samples.sweep(2000)
    assert len(str(large)) < 4000
    assert repr(large).startswith("<Run LNA 7, 2000 points: 1998 ok")
    assert repr(large.results[0]) == (
        "<Result in-band, 1 GHz, spacing 1 MHz: ok, IIP3 5.00 +/-0.50 dBm, "
        "OIP3 25.00 +/-0.30 dBm, limits pass>"
    )
    assert large._repr_html_().count("<tr>") < 65
    assert "No tone was found" in str(invalid())
    assert "0 points" in str(run([]))


def test_a_users_text_stays_text_in_a_notebook():
    hostile = samples.hostile("<script>")
    for shown in (hostile, hostile.results[0]):
        assert "<script" not in shown._repr_html_()
        assert "&lt;script&gt;" in shown._repr_html_()
