import json
from dataclasses import replace

import pytest

from labmeas.cli.output import exit_status, print_run
from labmeas.results import Flag, Result, Run

OK = Result(method="in-band", order=3, frequency_hz=1e9, status="ok", iip_dbm=5.0, gain_db=20.0)
BOUND = replace(OK, status="bound", iip_dbm=31.0)


def shown(capsys, **run):
    print_run(Run(**run), as_json=False)
    return capsys.readouterr().out


def test_json_is_strict(capsys):
    print_run(Run(results=(replace(OK, oip_dbm=float("nan")),)), as_json=True)
    data = json.loads(capsys.readouterr().out)
    assert data["run"] is None
    assert (data["results"][0]["iip_dbm"], data["results"][0]["oip_dbm"]) == (5.0, None)


def test_bounds_show_their_direction_and_gain_stays_a_measurement(capsys):
    noise = Result(method="noise-figure", status="bound", nf_db=9.0, gain_db=3.0)
    words = shown(capsys, results=(OK, BOUND, noise), simulated=True).split()
    assert {"SIMULATED", "IIP3", "5.00", ">=31.00", "20.00", "NF", "<=9.00", "3.00"} <= set(words)
    assert ">=20.00" not in words


def test_a_long_run_stays_short_and_names_each_flag_once(capsys):
    results = [replace(OK, flags=(Flag("source", "Calibrate."),))] * 500
    results[250] = replace(BOUND, flags=(*results[0].flags, Flag("spur", "Move it.")))
    text = shown(capsys, results=tuple(results), planned=600)
    assert len(text.splitlines()) < 50
    assert text.count("Calibrate.") == 1
    assert "spur (point 251): Move it." in text
    assert "500 of 600 points: 499 ok, 1 bound" in text


def test_names_cannot_steer_the_terminal(capsys):
    text = shown(capsys, results=(replace(OK, axes={"a": "\x1b[2J"}),), dut="[bold]\x1b[31m")
    assert "[bold]" in text
    assert "\x1b" not in text


@pytest.mark.parametrize(
    ("result", "planned", "status"),
    [
        (OK, 1, 0),
        (replace(OK, limits="marginal"), 1, 0),
        (replace(OK, limits="fail"), 1, 1),
        (replace(BOUND, limits="pass"), 1, 1),
        (OK, 2, 1),
    ],
)
def test_exit_status(result, planned, status):
    assert exit_status(Run(results=(result,), planned=planned)) == status
