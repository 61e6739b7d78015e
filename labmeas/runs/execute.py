"""Starting a run: checking its whole plan against the bench, and describing it in run.json."""

import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from labmeas import __version__
from labmeas.bench.bench import Bench
from labmeas.bench.file import BenchFile
from labmeas.bench.opening import open_bench
from labmeas.errors import InputError
from labmeas.procedures import check
from labmeas.runs import axes, dry, retuning
from labmeas.runs.folder import Manifest, Setup, now, write_manifest
from labmeas.runs.monitors import check_monitors
from labmeas.runs.procedure import Procedure
from labmeas.runs.recorder import Controls, Job, recording
from labmeas.runs.writer import RunWriter

_log = logging.getLogger(__name__)

_CHECK_BATCH = 1000  # points; about a fifth of a second's work


def start(job: Job, bench: Bench | BenchFile, dry_run: dry.Table | None) -> None:
    """Check the whole plan, write run.json, and measure every point."""
    # The files close after the bench, so that scpi.log shows RF going off.
    with ExitStack() as files, opening(bench, dry_run, job.tune_dut) as opened:
        check_plan(opened, job.procedure)
        has_tune_dut = job.tune_dut is not None or tuned_by_user(opened)
        controls = arrange(job, opened, has_tune_dut)
        write_manifest(job.folder, _describe(job, opened, dry_run))
        writer = files.enter_context(RunWriter(job.folder))
        files.enter_context(recording(job, opened, writer, controls)).measure_all()


def arrange(job: Job, bench: Bench, has_tune_dut: bool, accepted: bool = False) -> Controls:
    """What sets the DUT between points. Raises InputError if something cannot be set or read.

    `has_tune_dut` and `accepted` are those of `retuning.arrange`.
    """
    retune = retuning.arrange(bench, job.procedure, has_tune_dut, accepted)
    setters = axes.setters(bench, job.procedure, job.set_axes, job.dry_run)
    check_monitors(bench, job.procedure)
    return Controls(axes.Axes(bench, job.procedure, setters), retune)


def opening(
    bench: Bench | BenchFile,
    dry_run: dry.Table | None,
    tune_dut: Callable[[float], object] | None = None,
) -> AbstractContextManager[Bench]:
    """An open bench, on which RF and the equipment are off when the block ends."""
    if isinstance(bench, Bench):
        return _borrowed(bench)
    return open_bench(bench, dry_run=dry_run, tune_dut=tune_dut)


@contextmanager
def _borrowed(bench: Bench) -> Iterator[Bench]:
    bench.check_open()
    try:
        yield bench
    finally:
        bench.all_off()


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
        instruments=bench.all_identities,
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
        limits=job.limits,
        planned=procedure.size,
        levels=procedure.levels,
        paths=dict(bench.describe_paths()),
        calibration=bench.describe_calibration(),
        axes={name: list(values) for name, values in procedure.callers_axes.items()},
        tune_dut=tuned_by_user(bench),
        **dict(describe_setup(job, bench, dry_run)),
    )


def tuned_by_user(bench: Bench) -> bool:
    return bench.tune_dut not in (None, getattr(bench.simulation, "tune_dut", None))
