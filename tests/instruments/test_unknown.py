"""An instrument whose identity no profile matches: from `off` and `check` to a right result."""

import json

import pytest

from labmeas import in_band, open_bench
from labmeas.api.instruments import check, switch_off
from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.families import read_family
from labmeas.sim import serve, simulate
from tests.bench.wired import in_ci
from tests.cli.test_instruments import labmeas
from tests.instruments.rig import ANALYZERS, GENERATORS, SDG, SOCKETS, write_bench

IDENTITY = 'Acme "Labs" Corp,X-100/B,7,1.0'
DRAFT = "acme-x-100-b.toml"
QUICK = ("hp-8648", "rigol-dsg800", SDG, "rs-fpc", "rigol-dsa800", "siglent-ssa")
VARIANTS = {"rs-fpc": ["FPH"], "keysight-psg": ["no-attenuator"], "siglent-ssa": ["slow-preset"]}


def bench_file(folder, model, profile="", resources=SOCKETS, more="", **tables):
    role = "analyzer" if model in ANALYZERS else "generator1"
    top = (
        f"[simulation]\nstage = [{{ gain = 20, nf = 4, iip3 = 5 }}]\n{more}\n[simulation.{role}]\n"
        f'model = "{model}"\nvariant = {VARIANTS.get(model, [])}\nidentity = {json.dumps(IDENTITY)}'
    )
    tables = {each: f"loss = 7\n{tables.get(each, '')}" for each in SOCKETS}
    tables[role] += f'\nprofile = "{profile}"' * bool(profile)
    return write_bench(folder, resources, top, **tables)


def measures_right(path):
    with open_bench(path) as bench:
        result = in_band(bench, 37_000_253, "1 MHz", max_input="0 dBm")
    right = (result.iip_dbm, result.oip_dbm) == pytest.approx((5, 25), abs=0.25)
    return result.status == "ok" and right and not bench.simulation.monitor.peak_dc_v


@pytest.mark.parametrize(
    "model",
    [pytest.param(m, marks=[in_ci] * (m not in QUICK)) for m in (*GENERATORS, SDG, *ANALYZERS)],
)
@pytest.mark.sampled
def test_from_unknown_to_a_right_result_through_the_draft(tmp_path, model):
    path, log = bench_file(tmp_path, model), []
    with pytest.raises(InputError, match=r"no profile.*`labmeas check`"), open_bench(path):
        pass
    checkup = check(path, log.append)
    assert [str(each) for each in checkup.findings if each.outcome == "FAILED"] == []
    assert (checkup.exit_status, [each.path.name for each in checkup.drafts]) == (2, [DRAFT])
    assert not [line for line in log if line.endswith(("OUTP ON", "OUTPut ON"))]
    assert measures_right(bench_file(tmp_path, model, DRAFT))


def test_one_draft_serves_both_channels(tmp_path):
    shared = SOCKETS | {"generator2": SOCKETS["generator1"]}
    channels = {"generator1": "channel = 1", "generator2": "channel = 2"}
    checkup = check(bench_file(tmp_path, SDG, "", shared, **channels), lambda line: None)
    assert [each.path.name for each in checkup.drafts] == [DRAFT, DRAFT]
    channels["generator2"] += f'\nprofile = "{DRAFT}"'
    assert measures_right(bench_file(tmp_path, SDG, DRAFT, shared, **channels))


def test_the_draft_holds_the_steps_that_were_read_back_and_spares_a_filled_in_one(tmp_path):
    (tmp_path / DRAFT).write_text("# mine", "utf-8")
    result = labmeas("check", bench_file(tmp_path, "hp-8648"), "--log", tmp_path / "check.log")
    assert (tmp_path / DRAFT).read_text("utf-8") == "# mine"
    profile = read_family("acme-x-100-b-2.toml", tmp_path).profile()
    assert (profile.frequency_step_hz, profile.level_step_db, profile.min_dbm) == (10, 0.1, -130)
    assert (
        "Fill in these keys of the draft: min_frequency, max_frequency, max_level" in result.stdout
    )
    assert 'add profile = "acme-x-100-b-2.toml" under [generator1]' in result.stdout


def test_a_command_of_which_no_form_works_is_left_to_the_user(tmp_path):
    fault = 'fault = [{ kind = "reject", command = "ATT ", count = 9999 }]'
    checkup = check(bench_file(tmp_path, "rs-fsv", more=fault), lambda line: None)
    assert {"commands.attenuation", "max_input"} <= set(checkup.drafts[0].fill_in)
    assert '# attenuation = ":POW:ATT {}"' in checkup.drafts[0].path.read_text("utf-8")


def test_a_generator_that_cannot_be_switched_off_is_sent_no_level(tmp_path):
    fault = (
        'fault = [{ kind = "silence", instrument = "generator1", command = "OUTP", count = 999 }]'
    )
    path, log = bench_file(tmp_path, "keysight-mxg", more=fault), []
    checkup = check(path, log.append)
    assert not checkup.drafts
    assert not [line for line in log if "generator1 > :POW" in line or "analyzer   > *RST" in line]
    with pytest.raises(
        InstrumentError, match="RF MAY STILL BE ON at generator1: it takes no known"
    ):
        switch_off(path, lambda *_: None)


@pytest.mark.parametrize("model", ["keysight-mxg", pytest.param(SDG, marks=in_ci)])
def test_off_and_a_refused_run_switch_an_unknown_generator_off(tmp_path, model):
    simulation = simulate({"generator1": {"model": model, "identity": IDENTITY, "left_on": -30}})
    with serve(simulation) as server:
        path = write_bench(tmp_path, server.resources)
        assert (labmeas("off", path).exit_code, simulation.monitor.rf_on) == (0, False)
        simulation.key_in("generator1", "C1:OUTP ON" if model == SDG else ":OUTP ON")
        with pytest.raises(InputError, match="no profile"), open_bench(path):
            pass
    assert not simulation.monitor.rf_on


def test_a_unit_that_does_not_answer_idn_is_said_to_and_a_named_one_goes_off(tmp_path):
    fault = '{ kind = "silence", instrument = "generator1", command = "*IDN?", count = 99 }'
    path = write_bench(
        tmp_path, SOCKETS, f"simulation.fault = [{fault}]", generator1='profile = "hp-8648"'
    )
    log = []
    (finding, *_) = check(path, log.append).findings
    assert "does not answer *IDN?" in finding.detail and "cable" not in finding.detail
    assert any(line.endswith("generator1 > :OUTP OFF") for line in log)
