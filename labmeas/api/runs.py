"""Running procedure files into run folders, and reading those back."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from labmeas.bench.bench import Bench
from labmeas.bench.file import BenchFile, read_bench_file
from labmeas.bench.opening import open_bench
from labmeas.errors import InputError, StorageError
from labmeas.results import Run
from labmeas.results.table import write_csv
from labmeas.runs import dry, execute
from labmeas.runs.execute import Job, Progress
from labmeas.runs.folder import (
    MANIFEST,
    default_folder,
    locked,
    new_folder,
    read_manifest,
    shell_word,
)
from labmeas.runs.load import read_results, read_run
from labmeas.runs.procedure import Scalar, read_procedure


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
    report: bool = True,
    progress: Progress | None = None,
) -> Run:
    """Measure every point of a procedure into the new or empty folder `out`.

    `procedure` is a file, a bundled name, or a file's content as a dictionary; `bench` is an open
    bench, a file or a bundled name. The procedure is repeated for each combination of `axes`,
    after `set_axes(**values)` has been called with RF off. `progress(done, total, result)` is
    called with None before the first point, and then after each.

    RF is off when this returns or raises. An exception leaves the finished points in the folder,
    for `resume`.
    """
    plan = read_procedure(procedure, name=name, serial=serial, metadata=metadata, axes=axes)
    if bool(plan.axes) != bool(set_axes):
        raise InputError("axes and set_axes go together: the callback applies the axes' values.")
    if dry_run and isinstance(bench, Bench):
        raise InputError("A dry run opens no instrument. Give the bench's file, not an open bench.")
    simulation = dry.simulation_table(plan) if dry_run else None
    opening = _opening(bench, simulation)
    label = Path(plan.source).stem + "-dry" * dry_run
    folder = _path(default_folder(label) if out is None else out)
    with new_folder(folder):
        with _keeping_points(folder, report):
            execute.start(Job(plan, folder, opening, set_axes, progress), simulation)
        return rebuild(folder, report)


def resume(
    folder: str | Path,
    bench: Bench | str | Path | None = None,
    *,
    set_axes: Callable[..., object] | None = None,
    accept_changes: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Run:
    """Measure the points that a run lacks, with the procedure and bench stored in its folder.

    `bench` replaces the stored one. Other instruments or path losses are refused unless
    `accept_changes` is set. A run with axes needs its `set_axes` again. A complete run touches no
    instrument.
    """
    folder = _path(folder)
    manifest = read_manifest(folder)
    with locked(folder):
        done = set(read_results(folder, manifest)[0])
        if len(done) < manifest.planned:
            if manifest.axes and not set_axes:
                raise InputError(
                    f"{folder} sweeps {', '.join(manifest.axes)} from Python. "
                    "Resume it there, with labmeas.resume(folder, set_axes=...)."
                )
            plan = read_procedure(manifest.procedure, axes=manifest.axes)
            opening = _opening(bench or BenchFile.from_snapshot(manifest.bench), manifest.dry_run)
            job = Job(plan, folder, opening, set_axes, progress)
            with _keeping_points(folder, report):
                execute.carry_on(job, manifest, done, accept_changes)
        execute.finish(folder, manifest)
        return rebuild(folder, report)


def load_run(folder: str | Path, *, rejudge: bool = False) -> Run:
    """The run in this folder, finished or not. `.table` is a pandas DataFrame of its points.

    `rejudge` works the results out afresh from the stored readings; the folder is not changed.
    """
    return read_run(_path(folder), rejudge)


def _opening(
    bench: Bench | BenchFile | str | Path, dry_run: dict[str, Any] | None
) -> AbstractContextManager[Bench]:
    if isinstance(bench, Bench):
        return _borrowed(bench)
    file = bench if isinstance(bench, BenchFile) else read_bench_file(bench)
    return open_bench(file, dry_run=dry_run)


@contextmanager
def _borrowed(bench: Bench) -> Iterator[Bench]:
    try:
        yield bench
    finally:
        bench.rf_off()


def _path(folder: str | Path) -> Path:
    return Path(folder).expanduser().absolute()  # a callback may change the working directory


@contextmanager
def _keeping_points(folder: Path, report: bool) -> Iterator[None]:
    """After a fault or a signal, derives what it can and tells how to go on."""
    try:
        yield
    except InputError:
        raise  # a refusal: nothing was measured
    except BaseException as error:
        if (folder / MANIFEST).exists():
            how = f"labmeas resume {shell_word(folder)}"
            with suppress(Exception, KeyboardInterrupt):  # the first failure is the one to tell
                if read_manifest(folder).axes:
                    how = f"labmeas.resume({str(folder)!r}, set_axes=...)"
                vars(error)["run"] = done = read_run(folder)
                _write_derived(done, folder, report)
            error.add_note(f"The finished points are kept. To measure the rest: {how}")
        raise


def rebuild(folder: Path, report: bool = True) -> Run:
    """Reads a run back, as any later reader will, and writes results.csv and report.html."""
    done = read_run(folder)
    try:
        _write_derived(done, folder, report)
    except (StorageError, KeyboardInterrupt) as error:
        vars(error)["run"] = done
        error.add_note(f"The readings are safe. To try again: labmeas report {shell_word(folder)}")
        raise
    return done


def _write_derived(done: Run, folder: Path, report: bool) -> None:
    write_csv(done, folder / "results.csv")
    if report:
        from labmeas.report import write_report

        write_report([done], folder / "report.html")
