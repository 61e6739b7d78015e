"""Going on with a stopped run, once it is known to be the same measurement of the same DUT."""

import logging
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from labmeas.bench.bench import Bench
from labmeas.bench.changes import analyzer_limit_dbm, bench_differences, with_analyzer_limit
from labmeas.bench.file import BenchFile, read_bench_file
from labmeas.errors import InputError
from labmeas.procedures import check
from labmeas.results import Flag, Result
from labmeas.runs import dry, execute, sources
from labmeas.runs.folder import READINGS, Amendment, Manifest, Setup, now
from labmeas.runs.load import read_references
from labmeas.runs.procedure import Procedure
from labmeas.runs.recheck import disagreements
from labmeas.runs.recorder import Job, Recorder, recording
from labmeas.runs.records import mend_tail
from labmeas.runs.writer import RunWriter

_log = logging.getLogger(__name__)

_MOST_LISTED = 8  # another profile differs in dozens of keys


def carry_on(
    job: Job,
    manifest: Manifest,
    finished: Collection[int],
    retried: Mapping[int, Result],
    bench: Bench | str | Path | None,
    accept_changes: bool,
) -> None:
    """Measure the points that are not `finished`, and those of them that are to be `retried`.

    `job` holds the run's own copy of the procedure. The run goes on with its source files as they
    are now, or with `bench` if that is given. What differs from last time is refused, or else
    accepted, stored, and flagged on every later point.
    """
    setup, done = manifest.setup, set(finished) - set(retried)
    stored_file = BenchFile.from_snapshot(setup.bench)
    procedure, found = _current_procedure(job, manifest, finished)
    job = replace(job, procedure=procedure)
    dry_run = dry.simulation_table(procedure) if found and setup.dry_run else setup.dry_run
    limit_dbm = analyzer_limit_dbm(stored_file, setup.instruments)
    if isinstance(bench, Bench):
        opening = _borrowed(bench, limit_dbm)
    else:
        file = read_bench_file(bench) if bench else None
        file = file or sources.bench_file_now(job.folder, manifest, stored_file)
        opening = _opened(file or stored_file, dry_run, limit_dbm)

    # The files close after the bench, so that scpi.log shows RF going off.
    with ExitStack() as files, opening as opened:
        _check_same_kind(opened, manifest)
        found += _other_instruments(opened, setup)
        found += bench_differences(stored_file, opened.file, opened.identities)
        if found and not accept_changes:
            raise _refusal("This is not the set-up that the run was measured with", found)
        execute.check_plan(opened, procedure, done)
        # A dry run has had its answer to this, and may have been given a `tune_dut` for it.
        controls = execute.arrange(job, opened, execute.tuned_by_user(opened), bool(dry_run))
        mend_tail(job.folder / READINGS)
        writer = files.enter_context(RunWriter(job.folder))
        recorder = files.enter_context(recording(job, opened, writer, controls))

        recheck = _recheck(recorder, manifest)
        found += recheck.found
        if found and not accept_changes:
            recheck.store(recorder, accepted=False)
            raise _refusal("The DUT or the bench has changed since the run stopped", found)
        new_setup = execute.describe_setup(job, opened, dry_run)
        manifest = _amended(manifest, job, new_setup, found)
        writer.write_manifest(manifest)  # first: no accepted recheck may be left without its flag
        recheck.store(recorder, accepted=True)
        recorder.measure_all(done, _flags(manifest), retried)


def _current_procedure(
    job: Job, manifest: Manifest, done: Collection[int]
) -> tuple[Procedure, list[str]]:
    """The procedure as its file is now, with the lower power limits; and what else differs."""
    old, new = job.procedure, sources.procedure_now(job.folder, manifest)
    if new is None:
        return old, []
    if found := sources.procedure_differences(old, new):
        sources.check_finished_points_stay(old, new, done)
    for key in sources.DUT_LIMITS:
        limits_dbm = old.dut_limit_dbm(key), new.dut_limit_dbm(key)
        new = new.with_dut_limit(key, _lower_limit_dbm(f"DUT's {key}", *limits_dbm))
    return new, found


def _lower_limit_dbm(name: str, old_dbm: float, new_dbm: float) -> float:
    lower_dbm = min(old_dbm, new_dbm)
    if old_dbm != new_dbm:
        message = "The %s was %g dBm and is now %g dBm. The run keeps to the lower limit, %g dBm."
        _log.warning(message, name, old_dbm, new_dbm, lower_dbm)
    return lower_dbm


@contextmanager
def _opened(file: BenchFile, dry_run: dry.Table | None, limit_dbm: float) -> Iterator[Bench]:
    """Open the bench of `file`, with the lower of its own analyzer limit and `limit_dbm`."""
    # Only *IDN? shows the analyzer's own limit, which `limit_dbm` must never raise.
    with execute.opening(file, dry_run) as bench:
        own_dbm = analyzer_limit_dbm(file, bench.identities)
        if _lower_limit_dbm("analyzer's max_input", limit_dbm, own_dbm) == own_dbm:
            yield bench
            return
    with execute.opening(with_analyzer_limit(file, limit_dbm), dry_run) as bench:
        yield bench


@contextmanager
def _borrowed(bench: Bench, limit_dbm: float) -> Iterator[Bench]:
    """Use the caller's open bench. That cannot be changed, so refuse it if it is out of date."""
    file, identities = bench.file, bench.identities
    with execute.opening(bench, None):
        saved = sources.read_again(file.source, file) if sources.is_there(file.source) else file
        own_dbm, saved_dbm = (analyzer_limit_dbm(each, identities) for each in (file, saved))
        found = bench_differences(file, saved, identities)
        if saved_dbm < own_dbm:
            found.append(f"analyzer.max_input is now {saved_dbm:g} dBm")
        if found:
            raise InputError(
                f"{file.source} has been edited since this bench was opened: {_listed(found)}. "
                "Open the bench again."
            )
        if limit_dbm < own_dbm:
            raise InputError(
                f"This run limits the analyzer's input to {limit_dbm:g} dBm, but the open bench "
                f'allows {own_dbm:g} dBm. Write max_input = "{limit_dbm:g} dBm" under [analyzer] '
                f"in {file.source}, and open the bench again."
            )
        yield bench


def _check_same_kind(bench: Bench, manifest: Manifest) -> None:
    """Refuse the changes that cannot be accepted."""
    if bench.simulated != manifest.simulated:
        raise InputError(
            "Simulated and measured points cannot share a run. Resume the run on "
            f"{'a simulated' if manifest.simulated else 'a real'} bench, or start a new run."
        )
    if manifest.tune_dut and not execute.tuned_by_user(bench):
        raise InputError(
            "This run tuned its DUT from Python. Resume it from Python too, with "
            "labmeas.resume(folder, bench) on a bench that was opened with tune_dut."
        )


def _other_instruments(bench: Bench, setup: Setup) -> list[str]:
    return [
        f"{role} was '{was}' and is '{bench.all_identities.get(role, '')}'"
        for role, was in setup.instruments.items()
        if was != bench.all_identities.get(role)
    ]


def _refusal(problem: str, found: list[str]) -> InputError:
    return InputError(
        f"{problem}: {_listed(found)}. Undo the change, or start a new run. To go on in spite of "
        "the change, add --accept-changes (in Python, accept_changes=True). The remaining points "
        "then get the flag bench-changed."
    )


def _listed(found: list[str]) -> str:
    rest = len(found) - _MOST_LISTED
    return "; ".join(found[:_MOST_LISTED]) + f"; and {rest} more" * (rest > 0)


@dataclass(frozen=True)
class _Recheck:
    """A finished point, measured again."""

    found: list[str]
    index: int | None = None  # None: no point was measured
    result: Result | None = None

    def store(self, recorder: Recorder, accepted: bool) -> None:
        if self.result and self.index is not None:
            recorder.store_recheck(self.index, self.result, self.found, accepted)
            recorder.note_good(self.index, self.result)


def _recheck(recorder: Recorder, manifest: Manifest) -> _Recheck:
    """Measure the last usable point again, and compare. A dry run has no DUT to be swapped."""
    job = recorder.job
    references = [] if manifest.dry_run else read_references(job.folder)
    for index, before in references:
        point = job.procedure.point(index)
        try:
            check(recorder.bench, point)
        except InputError:
            continue  # as when its level exceeds a lowered max_input
        result = recorder.measure_again(index)
        found = disagreements(before, result, point.tolerance_db)
        return _Recheck([f"at point {index + 1}, {each}" for each in found], index, result)
    return _Recheck(["no finished point can be measured again to compare"] * bool(references))


def _amended(manifest: Manifest, job: Job, setup: Setup, found: list[str]) -> Manifest:
    """The manifest of a run that goes on with this set-up."""
    amendments = manifest.amendments
    if found or setup != manifest.setup:
        amendments = (*amendments, Amendment(time=now(), changes=tuple(found), setup=setup))
    return manifest.model_copy(
        update={
            "finished": None,
            "planned": job.procedure.size,
            "levels": job.procedure.levels,
            "limits": job.limits,
            "amendments": amendments,
        }
    )


def _flags(manifest: Manifest) -> tuple[Flag, ...]:
    """The flag for every change that this or an earlier resume has accepted."""
    changes = [change for each in reversed(manifest.amendments) for change in each.changes]
    message = (
        f"The run was resumed after a change: {_listed(changes)}. "
        "Points from before and after the change may not be comparable."
    )
    return (Flag("bench-changed", message),) if changes else ()
