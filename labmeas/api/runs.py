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
    """Measure every point of a procedure, and save the run in a folder.

    RF and the bench's equipment are off when the function returns or raises. After an exception,
    the finished points are in the folder, and `resume` measures the rest.

    Args:
        procedure: A procedure file, the name of a bundled procedure, or a dictionary with the
            content of a procedure file.
        bench: A bench file, the name of a bundled bench, or an open bench. An open bench stays
            open.
        out: A new or empty folder for the run. The default is a new folder in `./runs`.
        dry_run: Rehearse on a simulated bench and DUT, and contact no instrument.
        name: The DUT's name. It overrides the procedure's.
        serial: The DUT's serial number. It overrides the procedure's.
        metadata: Further columns for the results. They are added to the procedure's `[metadata]`.
        axes: Settings of your own, each with a list of values. The procedure is repeated for every
            combination of the values.
        set_axes: Your function that applies one combination of `axes`. It is called with RF off,
            as `set_axes(**values)`.
        tune_dut: The `tune_dut` of `open_bench`, for a bench that is not open yet. A dry run plans
            with it, but never calls it.
        report: Whether to write `report.html`.
        progress: Your function, called as `progress(done, total, result)` after each point. It is
            also called once before the first point, with None for the result.

    Returns:
        The finished run.

    Raises:
        InputError: A file or an argument is wrong, or the bench cannot measure a point of the plan.
        InstrumentError: An instrument failed, or the signal was lost.
        StorageError: The run folder cannot be written.
        Stopped: `labmeas off` was run on this bench.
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
    """Finish a run that was stopped.

    The run's procedure file and bench file are read again. If a file is gone, the copy in the run
    folder is used. One finished point is measured again first, to check that the DUT is the same.
    If a power limit has changed, the lower limit holds. If there is nothing to measure, no
    instrument is contacted.

    Args:
        folder: The run folder.
        bench: A bench file or an open bench to use in place of the run's own bench file.
        set_axes: The function that `run` was given. It is required if the run has `axes`.
        accept_changes: Go on even if a file, an instrument or the DUT has changed. The remaining
            points then get the flag `bench-changed`.
        retry: Also repeat the points that are not `ok`. Their earlier readings stay in the folder.
        report: Whether to write `report.html`.
        progress: As for `run`.

    Returns:
        The whole run, with its earlier points.

    Raises:
        InputError: The folder holds no run, or something has changed and was not accepted.
        InstrumentError: An instrument failed, or the signal was lost.
        StorageError: The run folder cannot be written.
        Stopped: `labmeas off` was run on this bench.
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
    """Read a run from its folder, whether the run is finished or not.

    No instrument is needed, and the folder is not changed.

    Args:
        folder: The run folder.
        rejudge: Calculate each result again from its stored readings, with this version's checks.

    Returns:
        The run. Its `table` is a pandas DataFrame of the results.

    Raises:
        InputError: The folder holds no run, or one of its files is damaged.
    """
    return read_run(_path(folder), rejudge)


def _path(folder: str | Path) -> Path:
    return Path(folder).expanduser().absolute()  # a callback may change the working directory


@contextmanager
def _keeping_points(folder: Path, report: bool, retry: bool = False) -> Iterator[None]:
    """After a fault or a signal, write the finished points' table and report.

    The error gets a note on how to resume, and the unfinished run as its attribute `run`.
    """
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
    """Read a run back, as any later reader will, and mark it finished if every point is there."""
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
    """Read a run, and write its results.csv and report.html."""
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
