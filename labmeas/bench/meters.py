"""Which meter a bench has: the analyzer of its file, or a receiver."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from labmeas.bench.connecting import Rack
from labmeas.bench.file import BenchFile
from labmeas.clock import Clock
from labmeas.errors import InputError
from labmeas.instruments.analyzer import SpectrumAnalyzer
from labmeas.instruments.analyzer.meter import AnalyzerMeter
from labmeas.instruments.analyzer.python_analyzer import PythonAnalyzer
from labmeas.instruments.foreign import Foreign
from labmeas.instruments.profile import AnalyzerProfile
from labmeas.instruments.receivers.level import LevelMeter
from labmeas.instruments.receivers.samples import SampleMeter
from labmeas.instruments.seams import Meter


def check_one_meter(file: BenchFile, receiver: object) -> None:
    """Raise InputError unless the file and the caller give one meter between them."""
    meters = {
        "[analyzer]": file.analyzer,
        "[receiver]": file.receiver,
        "the receiver given to open_bench": receiver,
    }
    given = [name for name, meter in meters.items() if meter is not None]
    if len(given) > 1:
        raise InputError(
            f"{file.source}: a bench measures with one analyzer or one receiver, but this bench "
            f"has both {given[0]} and {given[1]}. Remove {given[0]} from the file, and disconnect "
            "that instrument."
        )
    if not given and "receiver" not in (file.simulation or {}):
        raise InputError(
            f"{file.source}: analyzer: this key is required. Add an [analyzer] or a [receiver] "
            "table. If your own Python object measures instead, pass it to open_bench."
        )


@contextmanager
def open_meter(
    file: BenchFile, rack: Rack, simulation: Any, receiver: object, own_analyzer: object
) -> Iterator[Meter]:
    """The meter of a bench whose instruments are open."""
    if file.analyzer and own_analyzer is not None:
        profile = file.analyzer.profile_for_object("analyzer")
        assert isinstance(profile, AnalyzerProfile)
        with closing(Foreign(own_analyzer, "analyzer", file.timeout_s, rack.transcript)) as device:
            yield AnalyzerMeter(PythonAnalyzer(device, profile, rack.recovery))
        return
    if isinstance(analyzer := rack.instruments.get("analyzer"), SpectrumAnalyzer):
        yield AnalyzerMeter(analyzer)
        return
    with ExitStack() as stack:
        if receiver is None and simulation:
            receiver = simulation.receiver
            if file.receiver and file.receiver.tuned_by_hand:  # a dry run must ask for the same
                receiver.tuned_by_hand, receiver.sideband = True, file.receiver.sideband or "upper"
        elif file.receiver:
            receiver = stack.enter_context(file.receiver.opened(file.timeout_s))
        radio = Foreign(receiver, "receiver", file.timeout_s, rack.transcript)
        stack.callback(radio.close)
        yield _receiver_meter(radio, rack.clock)


def _receiver_meter(radio: Foreign, clock: Clock) -> Meter:
    """The meter for an object of one of the two documented shapes."""

    def has(method: str) -> bool:
        return callable(getattr(radio.target, method, None))

    radio.refuse_class()
    if has("tune") and has("capture"):
        return SampleMeter(radio, clock)
    if has("tune") and has("level_db"):
        return LevelMeter(radio, clock)
    raise InputError(
        f"receiver: {radio.identity} lacks the methods of a receiver. It needs "
        "tune(frequency_hz), and either capture(count) with sample_rate_hz, or level_db()."
    )
