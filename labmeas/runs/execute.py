"""Measuring a plan's points into a run folder."""

import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import filterfalse, groupby
from pathlib import Path
from typing import Any

from labmeas import __version__
from labmeas.bench.bench import Bench
from labmeas.bench.file import BenchFile
from labmeas.bench.opening import open_bench
from labmeas.errors import InputError
from labmeas.procedures import Point, Series, check
from labmeas.procedures.converter import with_conversion
from labmeas.results import Flag, Result
from labmeas.results.point import plain
from labmeas.runs import dry, retuning
from labmeas.runs.folder import Manifest, Setup, now, write_manifest
from labmeas.runs.limits import apply_limits
from labmeas.runs.procedure import Procedure
from labmeas.runs.writer import RunWriter

Progress = Callable[[int, int, Result | None], object]
Evidence = dict[str, Any] | None  # None for a point that could not be measured

_log = logging.getLogger(__name__)

_CHECK_BATCH = 1000  # points; about a fifth of a second's work


@dataclass(frozen=True)
class Job:
    procedure: Procedure
    folder: Path
    set_axes: Callable[..., object] | None
    progress: Progress | None
    tune_dut: Callable[[float], object] | None = None  # for a bench that the run opens itself
    dry_run: bool = False


def start(job: Job, bench: Bench | BenchFile, dry_run: dry.Table | None) -> None:
    """Check the whole plan, write run.json, and measure every point."""
    # The files close after the bench, so that scpi.log shows RF going off.
    with ExitStack() as files, opening(bench, dry_run, job.tune_dut) as opened:
        check_plan(opened, job.procedure)
        has_tune_dut = job.tune_dut is not None or tuned_by_user(opened)
        retune = retuning.arrange(opened, job.procedure, has_tune_dut)
        write_manifest(job.folder, _describe(job, opened, dry_run))
        writer = files.enter_context(RunWriter(job.folder))
        files.enter_context(recording(job, opened, writer, retune)).measure_all()


def opening(
    bench: Bench | BenchFile,
    dry_run: dry.Table | None,
    tune_dut: Callable[[float], object] | None = None,
) -> AbstractContextManager[Bench]:
    """An open bench, on which RF is off when the block ends."""
    if isinstance(bench, Bench):
        return _borrowed(bench)
    return open_bench(bench, dry_run=dry_run, tune_dut=tune_dut)


@contextmanager
def _borrowed(bench: Bench) -> Iterator[Bench]:
    try:
        yield bench
    finally:
        bench.rf_off()


def check_plan(bench: Bench, procedure: Procedure, done: Collection[int] = ()) -> None:
    """Raise InputError unless the bench can set up every point that is not `done`."""
    block = procedure.block  # the user's axes only repeat these points
    pending = range(procedure.size if done else block)
    indices = sorted({i % block - i % procedure.orders for i in pending if i not in done})
    # A plan usually fails over a whole stretch, which an even sample finds at once.
    for index in (*indices[:: len(indices) // _CHECK_BATCH + 1], *indices[-1:]):
        _check_point(bench, procedure, index)
    if len(indices) >= _CHECK_BATCH:
        for count, index in enumerate(indices):
            if count % _CHECK_BATCH == 0:
                _log.info("Checking the plan: %d of %d points", count, len(indices))
            _check_point(bench, procedure, index)


def _check_point(bench: Bench, procedure: Procedure, index: int) -> None:
    point = procedure.point(index)
    try:
        check(bench, point)
    except InputError as error:
        place = f", point {index + 1} of {procedure.block}" * (procedure.block > 1)
        raise InputError(f"{procedure.source}{place}: {error}") from None


def describe_setup(job: Job, bench: Bench, dry_run: dry.Table | None) -> Setup:
    snapshot = bench.file.snapshot()
    if lineup := (snapshot["simulation"] or {}).pop("lineup", None):
        snapshot["simulation"]["stage"] = dry.lineup_stages(bench.file.source.parent / lineup)
    return Setup(
        folder=str(job.folder),
        instruments=dict(bench.identities),
        dry_run=dry_run,
        procedure_source=str(job.procedure.path) if job.procedure.path else None,
        procedure=dict(job.procedure.table),
        bench=snapshot,
    )


def _describe(job: Job, bench: Bench, dry_run: dry.Table | None) -> Manifest:
    procedure = job.procedure
    dut = procedure.point(0).dut
    return Manifest(
        version=__version__,
        started=now(),
        simulated=bench.simulated,
        dut=dut.name,
        serial=dut.serial,
        metadata=dict(procedure.metadata),
        labels=dict(procedure.labels),
        limits=dict(procedure.limits),
        planned=procedure.size,
        levels=procedure.levels,
        paths=dict(bench.describe_paths()),
        calibration=bench.describe_calibration(),
        axes={name: list(values) for name, values in procedure.axes.items()},
        tune_dut=tuned_by_user(bench),
        **dict(describe_setup(job, bench, dry_run)),
    )


def tuned_by_user(bench: Bench) -> bool:
    return bench.tune_dut not in (None, getattr(bench.simulation, "tune_dut", None))


@contextmanager
def recording(
    job: Job, bench: Bench, writer: RunWriter, retune: retuning.Retune | None
) -> Iterator["Recorder"]:
    """Mark a start in the run's files, and log the bench's exchanges there."""
    writer.log(f"# {now()} labmeas {__version__}{', SIMULATED' * bench.simulated}")
    with bench.transcript.attach(writer.log):
        writer.record("start", time=now(), version=__version__, instruments=dict(bench.identities))
        yield Recorder(job, bench, writer, retune)


class Recorder:
    """Measures points of a plan, and writes each reading as it is taken."""

    def __init__(
        self, job: Job, bench: Bench, writer: RunWriter, retune: retuning.Retune | None
    ) -> None:
        self.job, self.bench, self._writer = job, bench, writer
        self._series = Series(bench)
        self._block: int | None = None  # the setting of the user's axes that is in force
        self._retune = retune
        self._lo_hz: float | None = None  # that `retune` last tuned the DUT to

    def measure_all(self, done: Collection[int] = (), flags: tuple[Flag, ...] = ()) -> None:
        """Measure and store each point that is not `done`, with `flags` added to its own."""
        procedure, progress = self.job.procedure, self.job.progress or (lambda *_: None)
        count = len(done)
        progress(count, procedure.size, None)
        pending = filterfalse(done.__contains__, range(procedure.size))
        for _, together in groupby(pending, lambda index: index // procedure.orders):
            indices = list(together)
            measured = self.measure(indices[0], "reading")
            point = procedure.point(indices[0])
            plans = [str(plan) for plan in check(self.bench, point)]
            orders = [each.order for each in point.each_order()]
            results = [
                self._store(index, *measured[orders[index % len(orders)]], plans, flags)
                for index in indices
            ]
            self._writer.sync()
            for result in results:
                progress(count := count + 1, procedure.size, result)

    def _store(
        self,
        index: int,
        result: Result,
        evidence: Evidence,
        plans: list[str],
        flags: tuple[Flag, ...],
    ) -> Result:
        """Judge a result against its limits, and write it."""
        procedure, bench = self.job.procedure, self.bench
        if self.job.dry_run:
            result = dry.with_advice(result, procedure.point(index), procedure.source)
        result = apply_limits(replace(result, flags=result.flags + flags), procedure.limits)
        self._writer.record(
            "point",
            index=index,
            time=now(),
            tone_plans=plans,
            peak_input_dbm=plain(bench.peak_input_dbm),
            peak_analyzer_dbm=plain(bench.peak_analyzer_dbm),
            result=stored(result),
            evidence=plain(evidence),
        )
        return result

    def measure(self, index: int, reading_type: str) -> dict[int, tuple[Result, Evidence]]:
        """By order, a point's results and evidence. Its readings are stored as `reading_type`."""
        procedure, bench, writer = self.job.procedure, self.bench, self._writer
        point, axes = procedure.point(index), procedure.axes_at(index)
        if self.job.set_axes and self._block != index // procedure.block:
            bench.rf_off()
            self.job.set_axes(**axes)
            self._series.forget()
            self._block = index // procedure.block
        if self._retune and self._lo_hz != point.lo_hz:
            bench.rf_off()
            bench.protection.attenuate_fully()  # the LO may leak anywhere on its way
            self._retune(point)
            self._series.forget()
            self._lo_hz = point.lo_hz
        writer.check()  # before RF goes on for a point that could not be stored
        listener = bench.on_reading
        bench.on_reading = lambda each: writer.record(reading_type, index=index, **plain(each))
        measured: dict[int, tuple[Result, Evidence]]
        try:
            measured = dict(self._series.measure_orders(point))
        except InputError as error:
            # Only the measurement could show it, so a resume would stop here again and again.
            bench.rf_off()
            self._series.forget()
            measured = {
                each.order: (_not_measured(each, error), None) for each in point.each_order()
            }
        finally:
            bench.on_reading = listener
        return {
            order: (replace(result, axes=axes, simulated=bench.simulated), evidence)
            for order, (result, evidence) in measured.items()
        }


def _not_measured(point: Point, error: InputError) -> Result:
    result = Result(
        method=point.method,
        order=point.order,
        frequency_hz=point.centre_hz,
        spacing_hz=point.tone_spacing_hz,
        level_dbm=point.level_dbm,
        output_level_dbm=point.output_level_dbm,
        status="invalid",
        flags=(Flag("not-measured", str(error)),),
    )
    return with_conversion(result, point)


def stored(result: Result) -> dict[str, Any]:
    """A result as readings.jsonl holds it: without the figures that are unknown."""
    return {key: value for key, value in result.to_json().items() if value is not None}
