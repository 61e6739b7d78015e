"""Running procedure files into run folders, and reading those back."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from labmeas.bench.bench import Bench
from labmeas.bench.file import read_bench_file
from labmeas.errors import InputError, StorageError
from labmeas.results import Run
from labmeas.results.export import write_csv
from labmeas.runs import dry, execute
from labmeas.runs.conditions import Scalar
from labmeas.runs.folder import (
    MANIFEST,
    default_folder,
    locked,
    mark_finished,
    new_folder,
    read_manifest,
    shell_word,
)
from labmeas.runs.load import read_results, read_run
from labmeas.runs.lost_signal import SignalLost
from labmeas.runs.procedure import read_procedure
from labmeas.runs.recorder import Job, Progress
from labmeas.runs.resume import carry_on


def run(
    procedure: str | Path | Mapping[str, Any],
    bench: Bench | str | Path,
    *,
    out: str | Path | None = None,
    dry_run: bool = False,
    name: str | None = None,
    serial: str | None = None,
    metadata: Mapping[str, Scalar] | None = None,
    axes: Mapping[str, Iterable[Scalar]] | None = None,
    set_axes: Callable[..., object] | None = None,
    tune_dut: Callable[[float], object] | None = None,
    report: bool = True,
    progress: Progress | None = None,
) -> Run:
    """Measure every point of a procedure into the new or empty folder `out`.

    `procedure` is a file, a bundled name, or a file's content as a dictionary; `bench` is an open
    bench, a file or a bundled name. The procedure is repeated for each combination of `axes`,
    after `set_axes(**values)` has been called with RF off. `progress(done, total, result)` is
    called with None before the first point, and then after each. `tune_dut` is that of
    `open_bench`, for a bench that is not yet open; a dry run counts on it, but never calls it.

    RF is off when this returns or raises, and so is the bench's equipment. An exception leaves the
    finished points in the folder, for `resume`.
    """
    plan = read_procedure(procedure, name=name, serial=serial, metadata=metadata, axes=axes)
    if bool(plan.callers_axes) != bool(set_axes):
        raise InputError(
            "axes and set_axes go together: axes lists the values, and set_axes is your function "
            "that applies them. Give both, or neither."
        )
    if dry_run and isinstance(bench, Bench):
        raise InputError("A dry run opens no instrument. Give the bench's file, not an open bench.")
    if tune_dut and isinstance(bench, Bench):
        raise InputError("This bench is already open. Give tune_dut to open_bench instead.")
    simulation = dry.simulation_table(plan) if dry_run else None
    open_or_file = bench if isinstance(bench, Bench) else read_bench_file(bench)
    label = Path(plan.source).stem + "-dry" * dry_run
    folder = _path(default_folder(label) if out is None else out)
    with new_folder(folder):
        with _keeping_points(folder, report):
            job = Job(plan, folder, set_axes, progress, tune_dut, dry_run)
            execute.start(job, open_or_file, simulation)
        return _conclude(folder, report)


def resume(
    folder: str | Path,
    bench: Bench | str | Path | None = None,
    *,
    set_axes: Callable[..., object] | None = None,
    accept_changes: bool = False,
    retry: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Run:
    """Measure the points that a run lacks, and with `retry` also those that are not `ok`.

    The run's procedure and bench files are read again; for a file that is gone, the copy in the
    folder serves. `bench` replaces the bench file. The last usable point is measured again first.
    An edited file, another instrument, or a DUT that measures differently is refused, unless
    `accept_changes` is set. Of an old and a new power limit, the lower always holds.

    A run with axes needs its `set_axes` again. A retried point's earlier readings stay in the
    folder. If there is nothing to measure, no instrument is touched.
    """
    folder = _path(folder)
    read_manifest(folder)  # a folder that holds no run gets no lock file
    with locked(folder):
        manifest = read_manifest(folder)
        results, _ = read_results(folder, manifest)
        retried = {i: result for i, result in results.items() if retry and result.status != "ok"}
        if retried or len(results) < manifest.planned:
            if manifest.axes and not set_axes:
                raise InputError(
                    f"{folder} sweeps {', '.join(manifest.axes)} from Python. "
                    "Resume it from Python too, with labmeas.resume(folder, set_axes=...)."
                )
            plan = read_procedure(manifest.setup.procedure, axes=manifest.axes)
            job = Job(plan, folder, set_axes, progress, dry_run=manifest.dry_run is not None)
            with _keeping_points(folder, report, retry):
                carry_on(job, manifest, set(results), retried, bench, accept_changes)
        return _conclude(folder, report)


def load_run(folder: str | Path, *, rejudge: bool = False) -> Run:
    """The run in this folder, finished or not. `.table` is a pandas DataFrame of its points.

    `rejudge` works the results out afresh from the stored readings; the folder is not changed.
    """
    return read_run(_path(folder), rejudge)


def _path(folder: str | Path) -> Path:
    return Path(folder).expanduser().absolute()  # a callback may change the working directory


@contextmanager
def _keeping_points(folder: Path, report: bool, retry: bool = False) -> Iterator[None]:
    """After a fault or a signal, derives what it can and tells how to go on."""
    try:
        yield
    except InputError:
        raise  # a refusal: no point was measured
    except BaseException as error:
        folder = vars(error).get("folder", folder)  # the files may have had to go elsewhere
        if (folder / MANIFEST).exists():
            retry = retry or isinstance(error, SignalLost)
            how = f"labmeas resume {shell_word(folder)}{' --retry' * retry}"
            with suppress(Exception, KeyboardInterrupt):  # the first failure is the one to tell
                if read_manifest(folder).axes:
                    how = f"labmeas.resume({str(folder)!r}, set_axes=...{', retry=True' * retry})"
                vars(error)["run"] = done = read_run(folder)
                _write_derived(done, folder, report)
            error.add_note(f"The finished points are kept. To measure the rest: {how}")
        raise


def _conclude(folder: Path, report: bool) -> Run:
    """Reads a run back, as any later reader will, and marks it finished if every point is there."""
    done = read_run(folder)
    if not done.complete:
        raise StorageError(
            f"{folder} holds {len(done.results)} of the run's {done.planned} points, because its "
            "files were changed as the run ended. To measure the rest: "
            f"labmeas resume {shell_word(folder)}"
        )
    mark_finished(folder)
    return _with_derived(done, folder, report)


def rebuild(folder: Path, report: bool = True) -> Run:
    """Reads a run, and writes its results.csv and report.html."""
    return _with_derived(read_run(folder), folder, report)


def _with_derived(done: Run, folder: Path, report: bool) -> Run:
    try:
        _write_derived(done, folder, report)
    except (StorageError, KeyboardInterrupt) as error:
        vars(error)["run"] = done
        error.add_note(
            "The readings are safe. To write the table and the report again: "
            f"labmeas report {shell_word(folder)}"
        )
        raise
    return done


def _write_derived(done: Run, folder: Path, report: bool) -> None:
    write_csv(done, folder / "results.csv")
    if report:
        from labmeas.report import write_report

        write_report([done], folder / "report.html")
