import json

import pytest

import labmeas
from labmeas.bench.file import BenchFile, read_bench_file, read_wiring
from labmeas.errors import InputError
from tests.instruments.rig import SOCKETS, write_bench

CALIBRATION = {
    "created": "2026-01-01T00:00:00Z",
    "instruments": {},
    "loss_db": {"generator1": [[1e9, 6.5]]},
}


def test_a_snapshot_needs_none_of_the_files(tmp_path):
    (tmp_path / "cable.csv").write_text("Frequency (GHz),Loss (dB)\n1,6\n2,8\n")
    (tmp_path / "mine.toml").write_text('extends = "rs-smx"\n[models]\nSMA = { max_level = 3 }')
    (tmp_path / "cal.json").write_text(json.dumps(CALIBRATION))
    path = write_bench(
        tmp_path,
        SOCKETS,
        'timeout = "200 ms"\ncalibration = "cal.json"',
        generator1='loss = "cable.csv"\nprofile = "mine.toml"\nloss_uncertainty = "0.05 dB"',
        analyzer='Loss = 10\nmax_input = "20 dBm"\naccuracy = { level = "0.1 dB" }',
    )
    stored = json.dumps(read_bench_file(path).snapshot(), allow_nan=False)
    for file in tmp_path.iterdir():
        file.unlink()
    bench = BenchFile.from_snapshot(json.loads(stored))
    assert bench.timeout_s == 0.2
    assert (bench.generator1.loss.at(1.5e9), bench.generator1.loss_uncertainty_db) == (7, 0.05)
    assert (bench.generator2.loss, bench.generator2.loss_uncertainty_db) == (None, 0.2)
    assert bench.generator1.profile.profile("R&S,SMA100B,1,1").max_dbm == 3
    assert (bench.analyzer.loss.at(1e9), bench.analyzer.max_input_dbm) == (10, 20)
    assert bench.analyzer.accuracy.level_db == 0.1
    assert bench.calibration.loss_db == {"generator1": ((1e9, 6.5),)}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ({"top": "timout = 1"}, "unknown key 'timout'. Did you mean 'timeout'"),
        ({"top": 'timeout = "5 dB"'}, "timeout: .*not a value in s"),
        ({"top": "timeout = 0"}, "timeout"),
        ({"top": 'calibration = "no.json"'}, "calibration: .*no.json.*labmeas calibrate"),
        ({"generator1": 'los = "7 dB"'}, "generator1: unknown key 'los'. Did you mean 'loss'"),
        ({"generator1": "max_input = 0"}, "generator1: unknown key 'max_input'"),
        ({"generator2": 'loss = "7 GHz"'}, "generator2.loss: "),
        ({"generator2": 'loss = "gone.s2p"'}, "generator2.loss: .*gone.s2p"),
        ({"analyzer": 'profile = "keysight-y"'}, "analyzer.profile: .*Did you mean 'keysight-x'"),
        ({"analyzer": 'profile = "rs-smx"'}, "analyzer.profile: rs-smx is for generators"),
        ({"analyzer": "profile = 3"}, "analyzer.profile: 3 is not a name"),
        ({"analyzer": 'calibration = "c.json"'}, "analyzer: the key 'calibration' .* to the top"),
        ({"analyzer": "accuracy = { swr = 0.5 }"}, "analyzer.accuracy.swr"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(tmp_path, lines, message):
    with pytest.raises(InputError, match=f"bench.toml: {message}"):
        read_bench_file(write_bench(tmp_path, SOCKETS, **lines))


def test_a_missing_instrument_is_named(tmp_path):
    generators = {role: SOCKETS[role] for role in ("generator1", "generator2")}
    missing = pytest.raises(InputError, match="analyzer: this key is required")
    with missing, labmeas.open_bench(write_bench(tmp_path, generators)):
        pytest.fail("a bench without a meter was opened")


def test_a_calibration_that_is_yet_to_be_made_can_be_named(tmp_path):
    path = write_bench(tmp_path, SOCKETS, 'calibration = "new.json"')
    bench = read_bench_file(path, calibrated=False)
    assert (bench.calibration, bench.calibration_path) == (None, tmp_path / "new.json")


def test_the_generators_can_be_found_in_a_file_that_is_otherwise_broken(tmp_path):
    generators = {role: SOCKETS[role] for role in ("generator1", "generator2")}
    path = write_bench(
        tmp_path,
        generators,
        'calibration = "gone.json"\nnonsense = 1',
        generator1='loss = "gone.s2p"\nprofile = "gone.toml"',
        generator2='profile = "generic-generator"',
    )
    wiring = read_wiring(path)
    assert {role: port.resource for role, port in wiring.ports.items()} == generators
    assert wiring.generator2.profile.name == "generic-generator"


def test_a_procedure_file_is_not_taken_for_a_bench_file(tmp_path):
    (tmp_path / "p.toml").write_text('method = "in-band"\n[dut]\nmax_input = 0\n')
    with pytest.raises(InputError, match="a procedure file, not a bench file"):
        read_bench_file(tmp_path / "p.toml")


def test_a_name_that_is_cut_short_is_completed():
    with pytest.raises(InputError, match="Did you mean 'sim-amplifier'"):
        read_bench_file("sim-amp")
