"""Measuring a plan into a run folder, from its start or from where it was stopped."""

from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass, replace
from itertools import filterfalse
from pathlib import Path
from typing import Any

from labmeas import __version__
from labmeas.bench.bench import Bench
from labmeas.bench.file import BenchFile
from labmeas.core.curve import Curve
from labmeas.errors import InputError
from labmeas.procedures import Point, Series, check
from labmeas.results import Flag, Result
from labmeas.results.point import plain
from labmeas.runs.dry import lineup_stages
from labmeas.runs.folder import READINGS, TRANSCRIPT, Manifest, now, write_manifest
from labmeas.runs.limits import apply_limits
from labmeas.runs.procedure import Procedure
from labmeas.runs.records import Appender, mend_tail

Progress = Callable[[int, int, Result | None], object]


@dataclass(frozen=True)
class Job:
    procedure: Procedure
    folder: Path
    opening: AbstractContextManager[Bench]  # turns RF off as it ends
    set_axes: Callable[..., object] | None
    progress: Progress | None


def start(job: Job, dry_run: dict[str, Any] | None) -> None:
    # The files close after the bench, so that scpi.log shows RF going off.
    with ExitStack() as files, job.opening as bench:
        _check_plan(bench, job.procedure)
        manifest = _describe(bench, job.procedure, dry_run)
        write_manifest(job.folder, manifest)
        _measure(job, bench, files, done=(), flags=())
    finish(job.folder, manifest)


def carry_on(job: Job, manifest: Manifest, done: set[int], accept_changes: bool) -> None:
    with ExitStack() as files, job.opening as bench:
        flags = _compare(bench, manifest, accept_changes)
        _check_plan(bench, job.procedure)
        mend_tail(job.folder / READINGS)
        _measure(job, bench, files, done, flags)


def finish(folder: Path, manifest: Manifest) -> None:
    if not manifest.finished:
        write_manifest(folder, manifest.model_copy(update={"finished": now()}))


def _check_plan(bench: Bench, procedure: Procedure) -> None:
    for number, point in enumerate(procedure.points(), 1):
        try:
            check(bench, point)
        except InputError as error:
            place = f", point {number} of {procedure.block}" * (procedure.block > 1)
            raise InputError(f"{procedure.source}{place}: {error}") from None


def _describe(bench: Bench, procedure: Procedure, dry_run: dict[str, Any] | None) -> Manifest:
    dut, snapshot = procedure.point(0).dut, bench.file.snapshot()
    if lineup := (snapshot["simulation"] or {}).pop("lineup", None):
        snapshot["simulation"]["stage"] = lineup_stages(bench.file.source.parent / lineup)
    return Manifest(
        version=__version__,
        started=now(),
        simulated=bench.simulated,
        dut=dut.name,
        serial=dut.serial,
        metadata=dict(procedure.metadata),
        limits=dict(procedure.limits),
        planned=procedure.size,
        levels=len(procedure.sweeps.get("level", "1")),
        instruments=dict(bench.identities),
        paths=dict(bench.describe_paths()),
        calibration=bench.describe_calibration(),
        axes={name: list(values) for name, values in procedure.axes.items()},
        tune_dut=_tuned_by_user(bench),
        dry_run=dry_run,
        procedure=dict(procedure.table),
        bench=snapshot,
    )


def _tuned_by_user(bench: Bench) -> bool:
    return bench.tune_dut not in (None, getattr(bench.simulation, "tune_dut", None))


def _compare(bench: Bench, manifest: Manifest, accept_changes: bool) -> tuple[Flag, ...]:
    """Refuses a bench other than the run's, or gives the flag that its points will carry."""
    if bench.simulated != manifest.simulated:
        raise InputError(
            "Simulated and measured points cannot share a run. Resume it on its own bench."
        )
    if manifest.tune_dut and not _tuned_by_user(bench):
        raise InputError(
            "This run tuned its DUT from Python. Resume it there, on a bench opened with tune_dut."
        )
    stored = BenchFile.from_snapshot(manifest.bench)
    found = [
        f"{role} was '{was}' and is '{bench.identities[role]}'"
        for role, was in manifest.instruments.items()
        if was != bench.identities[role]
    ]
    found += [
        f"{role} has another loss"
        for role, port in stored.ports.items()
        if _figures(port.loss) != _figures(bench.file.ports[role].loss)
    ]
    found += ["the calibration is another"] * (stored.calibration != bench.file.calibration)
    changes = "; ".join(found)
    if changes and not accept_changes:
        raise InputError(
            f"This is not the bench that started the run: {changes}. Put it back, or go on with "
            "--accept-changes (accept_changes=True), which flags the remaining points."
        )
    message = f"Resumed on a changed bench: {changes}. Allow for that when comparing points."
    return (Flag("bench-changed", message),) if changes else ()


def _figures(loss: Curve | None) -> Curve | None:
    return loss and replace(loss, source="")  # its file may have moved


def _measure(
    job: Job, bench: Bench, files: ExitStack, done: Collection[int], flags: tuple[Flag, ...]
) -> None:
    procedure = job.procedure
    readings = files.enter_context(closing(Appender(job.folder / READINGS)))
    log = files.enter_context(closing(Appender(job.folder / TRANSCRIPT)))
    log.line(f"# {now()} labmeas {__version__}{', SIMULATED' * bench.simulated}")
    files.enter_context(bench.transcript.attach(log.line))
    readings.record("start", time=now(), version=__version__, instruments=dict(bench.identities))

    count = len(done)
    progress = job.progress or (lambda *_: None)
    progress(count, procedure.size, None)
    series, block = Series(bench), None
    for index in filterfalse(done.__contains__, range(procedure.size)):
        axes = procedure.axes_at(index)
        if job.set_axes and block != (block := index // procedure.block):
            bench.rf_off()
            job.set_axes(**axes)
            series.forget()
        point = procedure.point(index)
        result, evidence = _measure_point(bench, series, point, index, readings)
        result = replace(result, axes=axes, simulated=bench.simulated, flags=result.flags + flags)
        result = apply_limits(result, procedure.limits)
        readings.record(
            "point",
            index=index,
            time=now(),
            tone_plans=[str(plan) for plan in check(bench, point)],
            peak_input_dbm=plain(bench.peak_input_dbm),
            peak_analyzer_dbm=plain(bench.peak_analyzer_dbm),
            result={key: value for key, value in result.to_json().items() if value is not None},
            evidence=plain(evidence),
        )
        readings.sync()
        count += 1
        progress(count, procedure.size, result)


def _measure_point(
    bench: Bench, series: Series, point: Point, index: int, readings: Appender
) -> tuple[Result, dict[str, Any] | None]:
    listener = bench.on_reading
    bench.on_reading = lambda reading: readings.record("reading", index=index, **plain(reading))
    try:
        return series.measure(point)
    except InputError as error:
        # Only the measurement could show it, so a resume would stop here again and again.
        bench.rf_off()
        series.forget()
        return Result(
            method=point.method,
            order=point.order,
            frequency_hz=point.centre_hz,
            spacing_hz=point.tone_spacing_hz,
            level_dbm=point.level_dbm,
            status="invalid",
            flags=(Flag("not-measured", str(error)),),
        ), None
    finally:
        bench.on_reading = listener
