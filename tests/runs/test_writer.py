"""No reading is lost, whatever is done to the run folder while the run measures."""

import json
import os
import shutil

import pytest

import labmeas
from labmeas import StorageError

SWEEP = {"frequency": [900e6, 1e9, 1.1e9], "spacing": "1 MHz", "dut": {"max_input": "0 dBm"}}
NAMES = ("readings.jsonl", "scpi.log", "run.json")

posix_only = pytest.mark.skipif(os.name == "nt", reason="Windows refuses this for an open file")


def save_in_an_editor(path):
    draft = path.with_name("draft")
    draft.write_bytes(path.read_bytes()[:100] + b"my note\n")
    draft.replace(path)


def change_a_digit(path):
    before = path.stat()
    with path.open("r+b") as file:
        file.seek(path.read_bytes().index(b"0"))
        file.write(b"9")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # within one tick of the clock


def truncate(path):
    path.write_bytes(b"")


def delete(path):
    path.unlink()


def run(folder, mishap=None, at_reading=None, after_point=None):
    """Three points, with a mishap in the middle of a reading or after a point."""
    with labmeas.open_bench("sim-amplifier") as bench:
        simulated_now, calls = bench.clock.now, []

        def now():  # asked for at every exchange
            if at_reading and not calls and count(folder, "reading") == at_reading:
                calls.append(mishap())
            return simulated_now()

        def progress(done, total, result):
            if done == after_point:
                mishap()

        bench.clock.now = now
        try:
            return labmeas.run(SWEEP, bench, out=folder, report=False, progress=progress)
        finally:
            assert not bench.simulation.monitor.rf_on


def lines(folder, kind):
    path = folder / "readings.jsonl"
    text = path.read_text() if path.exists() else ""
    return [line for line in text.splitlines() if line.startswith(f'{{"type":"{kind}"')]


def count(folder, kind):
    return len(lines(folder, kind))


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return run(tmp_path_factory.mktemp("undisturbed"))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("mishap", "when"),
    [
        pytest.param(save_in_an_editor, {"at_reading": 5}, marks=posix_only),
        pytest.param(delete, {"after_point": 3}, marks=posix_only),
        (change_a_digit, {"after_point": 1}),
        (truncate, {"at_reading": 5}),
    ],
)
@pytest.mark.sampled
def test_a_changed_file_is_put_back(tmp_path, undisturbed, caplog, name, mishap, when):
    done = run(tmp_path, lambda: mishap(tmp_path / name), **when)
    assert done.results == undisturbed.results
    assert lines(tmp_path, "reading") == lines(undisturbed.folder, "reading")
    logs = [(f / "scpi.log").read_text().split("\n") for f in (tmp_path, undisturbed.folder)]
    assert logs[0][0].startswith("# 20") and logs[0][1:] == logs[1][1:]
    assert json.loads((tmp_path / "run.json").read_text())["finished"]
    assert f"{name} was changed" in caplog.text
    if mishap is save_in_an_editor:
        assert b"my note" in (tmp_path / f"{name}.edited").read_bytes()


def test_a_file_is_whole_again_by_the_next_reading(tmp_path):
    def progress(done, total, result):
        assert count(tmp_path, "point") == done
        truncate(tmp_path / "readings.jsonl")

    assert labmeas.run(SWEEP, "sim-amplifier", out=tmp_path, report=False, progress=progress).passed


@posix_only
@pytest.mark.parametrize("how", ["deleted", "emptied", "moved", "taken"])
@pytest.mark.sampled
def test_a_lost_folder_stops_the_run_with_every_reading_saved(tmp_path, undisturbed, how):
    folder = tmp_path / "lot" / "run"

    def lose():
        if how == "emptied":
            for path in folder.iterdir():
                path.unlink()
        elif how == "deleted":
            shutil.rmtree(folder.parent)
        else:
            folder.rename(tmp_path / "elsewhere")
        if how == "taken":
            shutil.copytree(undisturbed.folder, folder)

    stop_at = count(undisturbed.folder, "reading") - 5  # in the last point
    with pytest.raises(StorageError, match="deleted or moved") as caught:
        run(folder, lose, at_reading=stop_at)
    saved = folder.with_name("run-2") if how == "taken" else folder
    assert f"saved in {saved}." in caught.value.__notes__[0]
    assert caught.value.__notes__[1].endswith(f"labmeas resume {saved}")
    assert lines(saved, "reading") == lines(undisturbed.folder, "reading")[: stop_at + 1]
    assert "OFF" in (saved / "scpi.log").read_text().rpartition(" ON")[2]
    assert json.loads((saved / "run.json").read_text())["finished"] is None
    assert labmeas.resume(saved, report=False).passed
    if how == "taken":
        assert all(
            (folder / n).read_bytes() == (undisturbed.folder / n).read_bytes() for n in NAMES
        )
