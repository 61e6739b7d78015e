import json
import subprocess
import sys
from datetime import timedelta

import pytest

import labmeas
from labmeas import InputError
from labmeas.api.calibration import calibrate
from labmeas.bench.calibration import read_calibration
from labmeas.bench.file import read_bench_file
from labmeas.procedures.calibrate import calibrate as measure_through
from tests.procedures.rig import assert_ok, codes

BENCH = """
{top}
[generator1]
resource = "TCPIP::one.invalid::INSTR"
{loss}
[generator2]
resource = "TCPIP::two.invalid::INSTR"
{loss}
[analyzer]
resource = "TCPIP::three.invalid::INSTR"
loss = "{out} dB"
[simulation]
generator1 = {{ true_loss = [["500 MHz", 7.0], ["2.5 GHz", 9.0]] }}
generator2 = {{ true_loss = 6.0 }}
analyzer = {{ true_loss = 3.0 }}
{source}
[[simulation.stage]]
gain = 20
iip3 = 5
"""
SWEEP = 'frequency = ["1 GHz", "2 GHz"]\nspacing = "1 MHz"\n[dut]\nmax_input = "5 dBm"\n'


@pytest.fixture
def bench(tmp_path):
    (tmp_path / "sweep.toml").write_text(SWEEP)

    def write(top='calibration = "cal.json"', loss="loss = 7", source="", out=3):
        path = tmp_path / "bench.toml"
        path.write_text(BENCH.format(top=top, loss=loss, source=source, out=out))
        return path

    return write


def calibrated(path):
    return calibrate(path, [path.with_name("sweep.toml")])[0]


def measure(path, frequency="1.5 GHz"):
    with labmeas.open_bench(path) as live:
        return labmeas.in_band(live, frequency, "1 MHz", max_input=5)


@pytest.mark.parametrize("loss", ["loss = 7", ""])
@pytest.mark.sampled
def test_it_finds_the_losses_and_runs_use_them_between_its_points(bench, loss):
    path = bench(loss=loss)
    made = calibrated(path)
    assert [db for _, db in made.loss_db["generator1"]] == pytest.approx(
        [7.5, 7.5, 8.5, 8.5], abs=0.03
    )
    result = measure(path)
    assert_ok(result, 5, 0.1)
    assert result.gain_db == pytest.approx(20, abs=0.05)
    assert not codes(result)
    assert "input level, as calibrated" in {term.name for term in result.uncertainty_terms}


def test_without_one_the_source_is_unverified(bench):
    result = measure(bench(top=""), "510 MHz")
    assert (result.status, "source-unverified" in codes(result)) == ("ok", True)


@pytest.mark.parametrize("phase", [0, 180])
@pytest.mark.sampled
def test_dirty_generators_make_a_bound(bench, phase):
    path = bench(source=f"source_ip3 = 12\nsource_phase = {phase}")
    assert calibrated(path).residuals[0].iip_dbm == pytest.approx(12, abs=1)
    result = measure(path)
    assert (result.status, codes(result)) == ("bound", {"source-distortion"})
    assert -1 < result.iip_dbm < 5  # 7 dB apart: the worst case costs 3 dB, the data sheets 1


def test_it_warns_when_old_foreign_or_out_of_range(bench):
    path = bench()
    made = calibrated(path)
    assert {"calibration-range", "source-unverified"} <= codes(measure(path, "700 MHz"))
    changes = {
        "created": made.created - timedelta(days=45),
        "instruments": made.instruments | {"analyzer": "Maker,Other,1,1"},
    }
    path.with_name("cal.json").write_text(made.model_copy(update=changes).model_dump_json())
    assert codes(measure(path)) == {"calibration-old", "calibration-instruments"}


def test_a_loss_from_the_calibration_alone_is_never_extrapolated(bench):
    path = bench(loss="")
    calibrated(path)
    with pytest.raises(InputError, match=r"the calibration of generator1 covers 998\.5 MHz"):
        measure(path, "700 MHz")


def test_an_undeclared_output_pad_is_not_moved_to_the_input(bench):
    path = bench(loss="loss = 2", out=0)
    with pytest.raises(InputError, match=r"check analyzer\.loss"):
        calibrated(path)
    assert not path.with_name("cal.json").exists()


def test_a_dry_run_is_not_upset_by_it(bench, tmp_path):
    path = bench()
    calibrated(path)
    run = labmeas.run(
        tmp_path / "sweep.toml", path, out=tmp_path / "dry", dry_run=True, report=False
    )
    assert [(r.status, codes(r)) for r in run.results] == [("ok", set())] * 2


@pytest.mark.parametrize("loss", ["loss = 7", ""])
def test_a_dry_run_of_a_real_bench_simulates_the_calibrated_losses(bench, tmp_path, loss):
    path = bench(loss=loss)
    made = calibrated(path)
    others = dict.fromkeys(made.instruments, "Another maker,Model 1,42,1.0")
    real = made.model_copy(update={"simulated": False, "instruments": others})
    path.with_name("cal.json").write_text(real.model_dump_json())
    path.write_text(path.read_text().partition("[simulation]")[0])
    procedure = tmp_path / "nominal.toml"
    procedure.write_text(SWEEP + "gain = 20\niip3 = 5\n")
    run = labmeas.run(procedure, path, out=tmp_path / "dry", dry_run=True, report=False)
    for result in run.results:
        assert (result.gain_db, result.iip_dbm) == pytest.approx((20, 5), abs=0.1)
        assert "calibration-instruments" not in codes(result)


def test_the_command_keeps_the_last_one_and_no_other_file(bench, tmp_path):
    def command(*more):
        words = [sys.executable, "-m", "labmeas", "calibrate", bench(), "sweep.toml", *more]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)

    first = calibrated(bench())
    done = command("--json")
    assert json.loads(done.stdout)["file"] == str(tmp_path / "cal.json")
    assert read_calibration(tmp_path / "cal.json.bak") == first
    assert command("--out", "sweep.toml").returncode == 2
    assert (tmp_path / "sweep.toml").read_text() == SWEEP


def test_a_real_bench_refuses_a_simulated_calibration(bench):
    path = bench()
    calibrated(path)
    path.write_text(path.read_text().partition("[simulation]")[0])
    with pytest.raises(InputError, match="made on a simulated bench"):
        read_bench_file(path)


def test_a_missing_output_loss_is_refused_before_the_through_is_asked_for(bench):
    path, asked = bench(), []
    path.write_text(path.read_text().replace('loss = "3 dB"', ""))
    with (
        labmeas.open_bench(read_bench_file(path, calibrated=False)) as live,
        pytest.raises(InputError, match=r"analyzer\.loss is missing"),
    ):
        measure_through(live, [], ready=lambda: asked.append(True))
    assert not asked
