import numpy as np
import pytest

from labmeas.errors import InputError
from labmeas.runs.procedure import read_procedure

BASE = {"frequency": "1 GHz", "spacing": "1 MHz", "dut": {"max_input": "0 dBm"}}


def values(key, sweep):
    name = {"level": "level_dbm"}.get(key, f"{key}_hz")
    return [getattr(point, name) for point in read_procedure(BASE | {key: sweep}).points()]


@pytest.mark.parametrize(
    ("key", "sweep", "expected"),
    [
        ("frequency", {"start": "1 GHz", "stop": "2 GHz", "points": 3}, [1e9, 1.5e9, 2e9]),
        ("frequency", {"start": 2e9, "stop": 1e9, "step": "400 MHz"}, [2e9, 1.6e9, 1.2e9]),
        ("frequency", ["2,4 GHz", 2437000250], [2.4e9, 2437000250]),
        ("frequency", np.array([1e9, 2e9]), [1e9, 2e9]),
        ("spacing", {"start": 1e4, "stop": 1e7, "points": 4, "scale": "log"}, [1e4, 1e5, 1e6, 1e7]),
        ("level", {"start": -0.3, "stop": 0, "step": "0.1 dB"}, [-0.3, -0.2, -0.1, 0]),
        ("level", ["auto", "-20 dBm"], [None, -20]),
    ],
)
def test_sweeps(key, sweep, expected):
    assert values(key, sweep) == expected


def test_axes_are_the_outer_loop_and_level_the_inner():
    plan = read_procedure(
        BASE | {"level": [-30, -20], "frequency": [1e9, 2e9]}, axes={"bias": np.array([3, 5])}
    )
    steps = [
        (plan.axes_at(n)["bias"], plan.point(n).frequency_hz, plan.point(n).level_dbm)
        for n in range(plan.size)
    ]
    assert steps == [(b, f, level) for b in (3, 5) for f in (1e9, 2e9) for level in (-30, -20)]


def span(points):
    return {"start": "1 MHz", "stop": "2 MHz", "points": points}


def test_a_million_points_are_planned_without_expanding_them():
    plan = read_procedure(BASE | {"frequency": span(1000), "spacing": span(1000)})
    assert plan.point(999_999).spacing_hz == 2e6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency": span(10**30)}, "1,000,000 points"),
        ({"frequency": span(1001), "spacing": span(1000)}, "1,000,000 points"),
        ({"level": {"start": -30, "stop": -20, "step": 0}}, "1,000,000 points"),
        ({"frequency": span(0)}, "frequency: points"),
        ({"frequency": span(1)}, "must be 2 or more"),
        ({"frequency": span(3) | {"step": 1}}, "either 'points' or"),
        ({"frequency": {"start": 1, "stop": 2, "pionts": 3}}, "Did you mean 'points'"),
        ({"frequency": span(3) | {"start": 0, "scale": "log"}}, "above 0 Hz"),
        ({"frequency": []}, "list is empty"),
        ({"frequency": [1e9, "2 dBm", 3e9], "level": [-30, -20]}, "frequency: '2 dBm' is not"),
        ({"level": {"start": -30, "stop": -20, "points": 3, "scale": "log"}}, "logarithmic"),
        ({"limit": {}}, "Did you mean 'limits'"),
        ({"limits": {"oip3_dbm": {"min": 1}}}, "Did you mean"),
        ({"limits": {"oip_dbm": 22}}, "give min, max or both"),
        ({"limits": {"oip_dbm": {"min": "22 MHz"}}}, "not a value in dBm"),
        ({"limits": {"gain_db": {"min": 2, "max": 1}}}, "min is above max"),
        ({"dut": "LNA"}, "must be a table"),
        ({"dut": {}}, "dut.max_input: this key is required"),
        ({"metadata": {"status": "new"}}, "cannot name a new column"),
        ({"metadata": {"lot": [1, 2]}}, "cannot be stored"),
        ({"analyzer": {}}, "this is a bench file"),
    ],
)
def test_bad_input_names_its_place_and_remedy(change, message):
    with pytest.raises(InputError, match=message):
        read_procedure(BASE | change)


@pytest.mark.parametrize("axes", [{"gain_db": [1]}, {"v": []}, {"v": "abc"}, {"v": [float("nan")]}])
def test_bad_axes(axes):
    with pytest.raises(InputError, match="axes"):
        read_procedure(BASE, axes=axes)


def test_arguments_win_over_the_file(tmp_path):
    path = tmp_path / "lna.toml"
    path.write_text(
        'Frequency = 1e9\nspacing = 1e6\n[DUT]\nName = "A"\nserial = 1234\nmax_input = 0\n'
        "[metadata]\nlot = 1\nbuilt = 2024-05-17\n"
    )
    plan = read_procedure(path, name="B", metadata={"lot": 2})
    assert (plan.point(0).dut.name, plan.point(0).dut.serial) == ("B", "1234")
    assert plan.metadata == {"lot": 2, "built": "2024-05-17"}


def file_ending_in(tmp_path, lines):
    path = tmp_path / "p.toml"
    path.write_text(f"frequency = 1e9\nspacing = 1e6\n{lines}\n")
    return path


@pytest.mark.parametrize(
    ("lines", "remedy"),
    [
        ("[dut]\nmax_input = 0\nlevel = -20", "'level' does not belong here. Move it to the top"),
        ("[dut]\nmax_input = 0\n[limits]\ndwell = 2", "'dwell' is a setting.* to the top"),
        ("[dut]\nmax_input = 0\n[limits]\nlo = 1e8", r"'lo' is a setting.* under \[dut\]"),
        ("max_input = 0", r"'max_input'. Move it under \[dut\]"),
        ("[dut]", "dut.max_input: this key is required. Add it: the highest total power"),
    ],
)
def test_a_key_in_the_wrong_table_is_told_where_to_go(tmp_path, lines, remedy):
    with pytest.raises(InputError, match=remedy):
        read_procedure(file_ending_in(tmp_path, lines))


def test_a_setting_under_metadata_stays_a_note_with_a_warning(tmp_path, caplog):
    lines = '[dut]\nmax_input = 0\n[metadata]\noperator = "AB"\ndwell = "2 s"'
    assert read_procedure(file_ending_in(tmp_path, lines)).metadata["dwell"] == "2 s"
    (warning,) = caplog.messages
    assert "'dwell' is under [metadata], so it is only a note" in warning
