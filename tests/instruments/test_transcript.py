import pytest

from labmeas.errors import StorageError
from labmeas.instruments.transcript import Transcript
from labmeas.sim.monitor import BenchClock


def test_the_backlog_comes_first_and_only_once():
    clock, first, second = BenchClock(), [], []
    transcript = Transcript(clock)
    transcript.record("analyzer", ">", "*IDN?")
    clock.sleep(1.5)
    with transcript.attach(first.append):
        transcript.record("analyzer", "<", "a\x1b[2J\n\xfe")
    with transcript.attach(second.append):
        pass
    assert first == ["    0.0000 analyzer   > *IDN?", r"    1.5000 analyzer   < a\x1b[2J\n\xfe"]
    assert second == []


def test_memory_stays_flat_with_nobody_listening():
    transcript, lines = Transcript(BenchClock()), []
    for _ in range(5000):
        transcript.record("analyzer", "<", "-90.0," * 1000)
    with transcript.attach(lines.append):
        assert sum(map(len, lines)) < 600_000


def test_a_full_disk_is_a_storage_error_once():
    def full(line):
        raise OSError(28, "No space left on device")

    transcript = Transcript(BenchClock())
    with transcript.attach(full):
        with pytest.raises(StorageError, match="No space left"):
            transcript.record("analyzer", ">", "*IDN?")
        transcript.record("generator1", ">", ":OUTP OFF")
