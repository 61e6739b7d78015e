"""Calculations that take their figures from runs."""

from pathlib import Path

import pytest
from pytest import approx

from labmeas import InputError, Result, Run, calc
from labmeas.files.lineup import read_lineup


def point(iip_dbm, *, status="ok", frequency_hz=1e9, order=3, gain_db=20.0, **more):
    return Result(
        method="in-band",
        order=order,
        frequency_hz=frequency_hz,
        status=status,
        iip_dbm=iip_dbm,
        oip_dbm=None if iip_dbm is None else iip_dbm + gain_db,
        gain_db=gain_db,
        **more,
    )


RUNS = {
    "ip3": Run(results=(point(2.0, simulated=True),)),
    "ip2": Run(results=(point(25.0, order=2),)),
    "nf": Run(results=(Result(method="noise-figure", status="ok", nf_db=3.0, gain_db=19.0),)),
    "bound": Run(results=(point(30.0, status="bound"),)),
    "invalid": Run(results=(point(None, status="invalid"),)),
    "band": Run(
        results=(
            point(4.0, gain_db=18.0),
            point(1.0, frequency_hz=2e9, gain_db=21.0),
            point(-9.0, frequency_hz=3e9, status="bound"),
        )
    ),
    "levels": Run(results=(point(-9.0, status="bound"), point(4.7)), fits=(point(5.0),)),
}


@pytest.fixture
def lineup(tmp_path, monkeypatch):
    monkeypatch.setattr("labmeas.runs.load.read_run", lambda folder: RUNS[folder.name])

    def write(keys):
        path = tmp_path / "lineup.toml"
        text = f'stage = [{{ name = "LNA", {keys} }}, {{ gain = -6, iip3 = 13 }}]'
        path.write_text(text, encoding="utf-8")
        return path

    return write


def test_a_stage_takes_its_figures_from_several_runs(lineup):
    found = calc.cascade(lineup('run = ["ip3", "ip2", "nf"]'))
    assert (found.gain_db, found.oip3_dbm, found.iip2_dbm) == approx((14, 6.49, 25), abs=0.005)
    assert found.stages[0].nf_db == approx(3)
    assert found.sources[0].startswith("LNA: IIP3 2.00 dBm from ")
    assert found.sources[0].endswith("ip3 (in-band at 1 GHz, SIMULATED)")
    assert not found.warnings


@pytest.mark.parametrize(
    ("keys", "gain_db", "iip3_dbm"),
    [
        ('run = "band"', 21, 1),
        ('run = "band", run_frequency = "1 GHz"', 18, 4),
        ('run = "band", gain = 0', 0, 1),
        ('run = ["bound", "nf"], oip3 = 30', 19, 11),
        ('run = "levels"', 20, 5),
    ],
)
def test_which_figure_is_taken(lineup, keys, gain_db, iip3_dbm):
    stage = calc.cascade(lineup(keys)).stages[0]
    assert (stage.stage_gain_db, stage.stage_iip3_dbm) == (gain_db, iip3_dbm)


def test_points_that_are_not_ok_are_not_dropped_in_silence(lineup):
    found = calc.lineup(lineup('run = "band"'), frequency="1 GHz")
    assert "the worst of 2 points" in found.sources[0]
    assert "left out 1 point whose status is not ok" in found.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('run = "bound"', "IIP3 30.00 dBm comes from a bound"),
        ('run = ["bound", "nf"]', "comes from a bound"),
        ('run = "band", run_frequency = "3 GHz"', "comes from a bound"),
        ('run = "invalid"', "no valid point"),
        ('run = "band", run_frequency = "1.4 GHz"', "nearest is at 1 GHz"),
        ("run = []", "no run gives its gain"),
        ('run_frequency = "1 GHz"', "but no 'run'"),
    ],
)
def test_refusals_name_the_stage(lineup, keys, message):
    with pytest.raises(InputError, match=f"lineup.toml: 'LNA'.*{message}"):
        calc.cascade(lineup(keys))


def test_a_simulated_dut_does_not_ignore_a_run(lineup):
    with pytest.raises(InputError, match="takes its figures from a run"):
        read_lineup(lineup('run = "ip3"'))


@pytest.mark.usefixtures("lineup")
def test_composite_takes_the_intercept_of_the_port():
    drive = {"carriers": 100, "level": -45}
    assert calc.composite(**drive, run="ip3").ctb_edge_dbc == approx(-94)
    assert calc.composite(**drive, run=Path("ip3"), port="input").ctb_edge_dbc == approx(-54)
    with pytest.raises(InputError, match="comes from a bound"):
        calc.composite(**drive, run="bound")


def test_branches_take_their_figures_from_runs(lineup):
    found = calc.cascade(lineup('branch = [{ run = "ip3" }, { run = "ip3" }]'))
    assert found.stages[0].oip3_dbm == approx(22 + 3.01, abs=0.005)
    assert found.sources[-1].startswith("LNA, branch 2: gain 20.00 dB from ")
