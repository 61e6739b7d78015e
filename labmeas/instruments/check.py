"""Trying each command of a profile on an instrument, with all RF off."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from labmeas.core.power import to_db
from labmeas.errors import InstrumentError
from labmeas.instruments.analyzer import SpectrumAnalyzer
from labmeas.instruments.commands import header, value_of
from labmeas.instruments.generator import SignalGenerator
from labmeas.instruments.verify import verify
from labmeas.instruments.watch import agrees
from labmeas.units import format_hz

Driver = SignalGenerator | SpectrumAnalyzer
# "sent": no error queue can confirm it. "absent": this unit lacks it, and can do without.
Outcome = Literal["ok", "sent", "absent", "FAILED"]
_Step = tuple[str, Callable[[], str]]
_TIMED_RBW_HZ, _TIMED_S = 1e3, 0.1  # 100 samples, which every analyzer takes in one sweep


@dataclass(frozen=True)
class Finding:
    role: str
    command: str
    outcome: Outcome
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.role} {self.outcome} {self.command} {self.detail}".rstrip()


def try_commands(instrument: Driver) -> Iterator[Finding]:
    """Send the instrument the same messages as a run does, and yield the result of each."""
    start = _outcome(instrument, "start", instrument.prepare)
    if start.outcome == "FAILED":
        yield start
        return
    try:
        yield from _fixed_commands(instrument)
        if instrument.has_error_queue:  # the preset has been tried again
            instrument.prepare()
    except InstrumentError as error:
        yield Finding(instrument.role, "start", "FAILED", str(error))
        return
    if isinstance(instrument, SignalGenerator):
        steps = _generator_steps(instrument)
    else:
        steps = _analyzer_steps(instrument)
    for command, step in (*steps, ("between points", lambda: _verify(instrument))):
        yield _outcome(instrument, command, step)


def confirmations(instrument: Driver, findings: Sequence[Finding]) -> dict[str, str]:
    """How each of the profile's unconfirmed commands has fared."""
    outcomes = {finding.command: finding.outcome for finding in findings}
    # The others are part of the steps, which work only if they do.
    rest = "not shown" if "FAILED" in outcomes.values() else "ok"
    unconfirmed = instrument.profile.unconfirmed
    return {command: outcomes.get(command, rest) for command in unconfirmed}


def describe(instrument: Driver, findings: Sequence[Finding]) -> Iterator[str]:
    """Yield the log lines that someone without the instrument needs to confirm its profile."""
    role, profile = instrument.role, instrument.profile
    layers = dict.fromkeys(layer.name for layer in reversed(instrument.family.layers))
    yield f"{role} is {instrument.identity}"
    yield f"{role} profile: {', extending '.join(layers)}"
    for command, outcome in confirmations(instrument, findings).items():
        yield f"{role} unconfirmed: {command}: {outcome}"
    yield f"{role} profile in force: {profile.model_dump_json(by_alias=True)}"


def _outcome(instrument: Driver, command: str, step: Callable[[], str | None]) -> Finding:
    """Try one step. If it fails, repeat it with one command a message, to name the culprit."""
    role = instrument.role
    try:
        return Finding(role, command, "ok", step() or "")
    except InstrumentError as error:
        detail = str(error)
    if instrument.profile.join:
        instrument.may_join = False
        try:
            step()
            detail += (
                " The step works when each command is sent alone, so write join = false in the "
                "profile."
            )
        except InstrumentError as error:
            detail = str(error)
        finally:
            instrument.may_join = True
    return Finding(role, command, "FAILED", detail)


def _fixed_commands(instrument: Driver) -> Iterator[Finding]:
    role, profile = instrument.role, instrument.profile
    commands = profile.commands
    presets = (*commands.reset, *filter(None, [commands.mode]))
    for command in (*presets, *profile.optional, *profile.setup):
        if not instrument.has_error_queue:
            yield Finding(role, command, "ok" if _was_read_back(instrument, command) else "sent")
        elif rejections := instrument.try_command(command):
            outcome: Outcome = "FAILED" if command in profile.setup else "absent"
            yield Finding(role, command, outcome, "; ".join(rejections))
        else:
            yield Finding(role, command, "ok")
    # Any one of the queries for the options will do, and the others may not have been asked.
    options = (instrument.known(*commands.options) or commands.options)[:1]
    limit = getattr(commands, "limit", None)
    for query in (commands.complete, commands.errors, *options, commands.status, limit):
        if query in instrument.unanswered:
            outcome = "absent" if query in profile.unconfirmed else "FAILED"
            yield Finding(role, query, outcome, "no reply; a run goes on without this query")
        elif query:
            yield Finding(role, query, "ok")
    for query in profile.watched:
        if query not in instrument.set_up.watched:
            yield Finding(role, query, "absent", "a run will not notice if this setting is changed")


def _was_read_back(instrument: Driver, command: str) -> bool:
    replies = (
        reply for q, reply in instrument.watch.expected.items() if header(q) == header(command)
    )
    return any(agrees(value_of(command), reply) for reply in replies)


def _verify(instrument: Driver) -> str:
    if changes := verify([instrument]):
        raise InstrumentError(
            f"{'; '.join(changes)}, although labmeas sent no such command. Make sure that nobody "
            "uses the front panel, and that no other program controls the instrument."
        )
    return f"{len(instrument.watch.expected)} settings are verified"


def _generator_steps(generator: SignalGenerator) -> list[_Step]:
    commands = generator.profile.commands

    def frequency() -> str:
        generator.set(frequency_hz=_odd_frequency_hz(generator))
        return f"{format_hz(generator.frequency_hz)}, of {_range(generator)}"

    def level() -> str:
        for step_db in (1.5, 0.0):
            generator.set(level_dbm=min(generator.min_dbm + step_db, generator.max_dbm))
        return f"{generator.level_dbm:g} dBm, of {generator.min_dbm:g} to {generator.max_dbm:g} dBm"

    def status() -> str:
        generator.try_status()
        return ""

    # The start has read the output back as off; a check never switches it on.
    return [
        (commands.frequency.set, frequency),
        (commands.level.set, level),
        (commands.output.to("OFF"), str),
        ("after settling", status),
    ]


def _analyzer_steps(analyzer: SpectrumAnalyzer) -> list[_Step]:
    commands = analyzer.profile.commands
    frequency_hz = _odd_frequency_hz(analyzer)
    rbw_hz = min(analyzer.rbws_hz, key=lambda hz: abs(hz - 10e3))
    steps_db, rbws_hz = analyzer.attenuations_db, analyzer.rbws_hz

    def reference() -> str:
        for attenuation_db in (steps_db[len(steps_db) // 2], steps_db[-1]):
            analyzer.set_input(attenuation_db, -20.0)
        if abs(analyzer.reference_dbm + 20) > 0.5:
            raise InstrumentError(
                f"a reference level of -20 dBm reads back as {analyzer.reference_dbm:g} dBm. "
                "Check commands.reference and max_mixer in the profile."
            )
        return "-20 dBm"

    def centre() -> str:
        analyzer.tune(frequency_hz)
        return f"{format_hz(frequency_hz)}, of {_range(analyzer)}"

    def power() -> str:
        analyzer.power(frequency_hz + rbw_hz, rbw_hz, 0.01)
        read = analyzer.power(frequency_hz, rbw_hz, 0.02, check_overload=False)
        return f"noise {read.level_dbm:.1f} dBm in {format_hz(read.rbw_hz)}"

    def performance() -> str:
        """Measure noise and sweep overhead, to compare with the profile's `[performance]`."""
        clock, listed = analyzer.link.clock, analyzer.profile.performance
        analyzer.power(frequency_hz, _TIMED_RBW_HZ, _TIMED_S)
        began_s = clock.now()
        read = analyzer.power(frequency_hz, _TIMED_RBW_HZ, _TIMED_S)
        overhead_ms = 1e3 * (clock.now() - began_s - _TIMED_S)
        danl_dbm = read.level_dbm - to_db(read.noise_bandwidth_hz) - analyzer.attenuation_db
        return (
            f"DANL {danl_dbm:.0f} dBm/Hz (assumed {listed.danl_dbm_hz:.0f}), {overhead_ms:.0f} ms "
            f"a sweep (assumed {1e3 * listed.sweep_overhead_s:.0f})"
        ) + "; it reports a sweep complete before it has ended" * analyzer.answers_early

    def trace() -> str:
        if fft_hz := [hz for hz in rbws_hz if hz <= analyzer.profile.fft_rbw_hz]:
            analyzer.trace(frequency_hz, 100 * fft_hz[-1], fft_hz[-1])
            power()
        read = analyzer.trace(frequency_hz, 100 * rbw_hz, rbw_hz)
        return f"{len(read.level_dbm)} points, peak {read.level_dbm.max():.1f} dBm"

    def power_trace() -> str:
        read = analyzer.power_trace(frequency_hz, 10 * rbw_hz, rbw_hz, points=101, time_s=0.05)
        return f"{len(read.level_dbm)} points, peak {read.level_dbm.max():.1f} dBm"

    # The start has set and read back those that only report here.
    timed = [(f"swept, {commands.sweep_time.set}", power_trace)]
    return [
        (commands.attenuation.set, lambda: f"0 to {steps_db[-1]:g} dB, {len(steps_db)} steps"),
        (commands.rbw.set, lambda: f"{format_hz(rbws_hz[0])} to {format_hz(rbws_hz[-1])}"),
        (commands.vbw.set, lambda: format_hz(analyzer.profile.vbw_hz)),
        (commands.reference.set, reference),
        (commands.centre.set, centre),
        (f"zero span, {commands.detector.to(analyzer.profile.power_detector)}", power),
        ("noise and speed", performance),
        (f"swept, {commands.trace}", trace),
        *timed * analyzer.profile.reads_lines_on_traces,
    ]


def _odd_frequency_hz(instrument: Driver) -> float:
    """Return a frequency whose last digit shows whether a command loses precision.

    A unit may not reach all that its profile allows, so lower ones are tried in turn.
    """
    low_hz, high_hz = instrument.min_hz, instrument.max_hz
    usual_hz = [hz for hz in (900_000_251.0, 20_000_251.0, 1_000_251.0) if low_hz < hz < high_hz]
    for frequency_hz in usual_hz:
        with suppress(InstrumentError):
            instrument.check_frequency(frequency_hz)
            return frequency_hz
    return usual_hz[0] if usual_hz else round((low_hz + high_hz) / 2) + 1.0


def _range(instrument: Driver) -> str:
    return f"{format_hz(instrument.min_hz)} to {format_hz(instrument.max_hz)}"
