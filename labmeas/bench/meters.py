"""Which meter a bench has: the analyzer of its file, or a receiver."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from labmeas.bench.connecting import Rack
from labmeas.bench.file import BenchFile
from labmeas.clock import Clock
from labmeas.errors import InputError
from labmeas.instruments.analyzer import SpectrumAnalyzer
from labmeas.instruments.analyzer.meter import AnalyzerMeter
from labmeas.instruments.foreign import Foreign
from labmeas.instruments.receivers.level import LevelMeter
from labmeas.instruments.receivers.samples import SampleMeter
from labmeas.instruments.seams import Meter


def check_one_meter(file: BenchFile, receiver: object) -> None:
    """Raise InputError unless the file and the caller give one meter between them."""
    if file.analyzer and receiver is not None:
        raise InputError(
            f"{file.source} has an [analyzer], and a receiver was passed as well. A bench has one "
            "meter: remove [analyzer], and disconnect it."
        )
    if not file.analyzer and receiver is None and "receiver" not in (file.simulation or {}):
        raise InputError(
            f"{file.source}: analyzer: this key is required. Add an [analyzer] or a [receiver] "
            "table, or pass a receiver to open_bench."
        )


@contextmanager
def open_meter(file: BenchFile, rack: Rack, simulation: Any, receiver: object) -> Iterator[Meter]:
    """The meter of a bench whose instruments are open."""
    if isinstance(analyzer := rack.instruments.get("analyzer"), SpectrumAnalyzer):
        yield AnalyzerMeter(analyzer)
        return
    target = simulation.receiver if receiver is None else receiver
    radio = Foreign(target, "receiver", file.timeout_s, rack.transcript)
    try:
        yield _receiver_meter(radio, rack.clock)
    finally:
        radio.close()


def _receiver_meter(radio: Foreign, clock: Clock) -> Meter:
    """The meter for an object of one of the two documented shapes."""

    def has(method: str) -> bool:
        return callable(getattr(radio.target, method, None))

    if isinstance(radio.target, type):
        name = radio.target.__name__
        raise InputError(f"receiver: {name} is a class. Give an object of it, as {name}().")
    if has("tune") and has("capture"):
        return SampleMeter(radio, clock)
    if has("tune") and has("level_db"):
        return LevelMeter(radio, clock)
    raise InputError(
        f"receiver: {radio.identity} is no receiver. It needs tune(frequency_hz), and either "
        "capture(count) with sample_rate_hz, or level_db()."
    )
