"""Measuring a plan's points into a run folder."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import filterfalse, groupby
from pathlib import Path
from typing import Any, NamedTuple

from labmeas import __version__
from labmeas.bench.bench import Bench
from labmeas.bench.reading import Reading
from labmeas.errors import InputError
from labmeas.procedures import Point, Series, check
from labmeas.procedures.converter import with_conversion
from labmeas.results import Flag, Limit, Result
from labmeas.results.point import plain
from labmeas.runs import dry
from labmeas.runs.axes import Axes
from labmeas.runs.folder import now
from labmeas.runs.limits import apply_limits
from labmeas.runs.lost_signal import SignalWatch, is_silent
from labmeas.runs.monitors import MonitorLog
from labmeas.runs.procedure import Procedure
from labmeas.runs.retuning import Retune
from labmeas.runs.writer import RunWriter

Progress = Callable[[int, int, Result | None], object]
Evidence = dict[str, Any] | None  # None for a point that could not be measured

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """What the caller asks of one run, or of one resume."""

    procedure: Procedure
    folder: Path
    set_axes: Callable[..., object] | None
    progress: Progress | None
    tune_dut: Callable[[float], object] | None = None  # for a bench that the run opens itself
    dry_run: bool = False

    @property
    def limits(self) -> dict[str, Limit]:
        """The limits to apply. A dry run skips those on monitors, which it cannot simulate."""
        unjudged = self.procedure.monitors if self.dry_run else {}
        return {name: x for name, x in self.procedure.limits.items() if name not in unjudged}


class Controls(NamedTuple):
    """What sets the DUT between points."""

    axes: Axes
    retune: Retune | None


@contextmanager
def recording(
    job: Job, bench: Bench, writer: RunWriter, controls: Controls
) -> Iterator["Recorder"]:
    """Mark a start in the run's files, and log the bench's exchanges there."""
    writer.log(f"# {now()} labmeas {__version__}{', SIMULATED' * bench.simulated}")
    with bench.transcript.attach(writer.log):
        writer.record("start", time=now(), version=__version__, instruments=bench.all_identities)
        yield Recorder(job, bench, writer, controls)


class Recorder:
    """Measures points of a plan, and writes each reading as it is taken."""

    def __init__(self, job: Job, bench: Bench, writer: RunWriter, controls: Controls) -> None:
        self.job, self.bench, self._writer = job, bench, writer
        self._axes, self._retune = controls
        self._series, self._watch = Series(bench), SignalWatch()
        self._lo_hz: float | None = None  # that `retune` last tuned the DUT to
        self._setting_s = 0.0  # spent on the axes, since the last point was stored

    def measure_all(
        self,
        done: Collection[int] = (),
        flags: tuple[Flag, ...] = (),
        retried: Mapping[int, Result] | None = None,
    ) -> None:
        """Measure and store each point that is not `done`, with `flags` added to its own.

        `retried` holds the earlier results of those among them that are measured again.
        """
        procedure, progress = self.job.procedure, self.job.progress or (lambda *_: None)
        count = len(done)
        progress(count, procedure.size, None)
        pending = filterfalse(done.__contains__, range(procedure.size))
        for _, together in groupby(pending, lambda index: index // procedure.orders):
            self._stop_if_signal_is_lost()
            for result in self._measure_point(list(together), flags, retried or {}):
                progress(count := count + 1, procedure.size, result)

    def measure_again(self, index: int) -> Result:
        """Measure a finished point again. Its readings are stored, but replace nothing."""
        _log.info("Measuring point %d again, to see whether the DUT has changed", index + 1)
        result, _ = self._measure(index, "recheck-reading")[self.job.procedure.point(index).order]
        return result

    def note_good(self, index: int, result: Result) -> None:
        """Tell of a point from before a resume, against which a lost signal can be checked."""
        self._watch.note(index, [result])

    def store_recheck(self, index: int, result: Result, found: list[str], accepted: bool) -> None:
        """Write what `measure_again` gave, and the differences that were found."""
        self._writer.record(
            "recheck",
            index=index,
            time=now(),
            differences=found,
            accepted=accepted,
            result=stored(result),
        )
        self._writer.sync()

    def _stop_if_signal_is_lost(self) -> None:
        if (index := self._watch.point_to_try) is not None:
            again = self.measure_again(index)
            self.store_recheck(index, again, ["it has no signal"] * is_silent(again), False)
            self._watch.judge(index, again)

    def _measure_point(
        self, indices: Sequence[int], flags: tuple[Flag, ...], retried: Mapping[int, Result]
    ) -> list[Result]:
        """Measure and store these results, which are orders of one point."""
        procedure, bench = self.job.procedure, self.bench
        measured, point = self._measure(indices[0], "reading"), procedure.point(indices[0])
        plans = [str(plan) for plan in check(bench, point)]
        orders, results = [each.order for each in point.each_order()], []
        for index in indices:
            result, evidence = measured[orders[index % len(orders)]]
            if self.job.dry_run:
                result = dry.with_advice(result, point, procedure.source)
            notes = (*flags, _retry_note(retried[index])) if index in retried else flags
            result = apply_limits(replace(result, flags=result.flags + notes), self.job.limits)
            self._writer.record(
                "point",
                index=index,
                time=now(),
                retry=index in retried,
                setting_time_s=round(self._setting_s, 4),
                tone_plans=plans,
                peak_input_dbm=plain(bench.peak_input_dbm),
                peak_analyzer_dbm=plain(bench.peak_analyzer_dbm),
                result=stored(result),
                evidence=plain(evidence),
            )
            self._setting_s = 0.0
            results.append(result)
        self._writer.sync()
        self._watch.note(indices[0], results)
        return results

    def _measure(self, index: int, reading_type: str) -> dict[int, tuple[Result, Evidence]]:
        """By order, a point's results and evidence. Its readings are stored as `reading_type`."""
        procedure, bench, writer = self.job.procedure, self.bench, self._writer
        point, axes = procedure.point(index), procedure.axes_at(index)
        self._set_dut(index, point)
        writer.check()  # before RF goes on for a point that could not be stored
        monitors = MonitorLog(bench, procedure, point)

        def keep(reading: Reading) -> None:
            writer.record(reading_type, index=index, **plain(reading))
            monitors.note(reading)

        listener, bench.on_reading = bench.on_reading, keep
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
            order: (replace(monitors.added_to(result), axes=axes, simulated=bench.simulated), proof)
            for order, (result, proof) in measured.items()
        }

    def _set_dut(self, index: int, point: Point) -> None:
        bench, began_s = self.bench, self.bench.clock.now()
        if self._axes.go_to(index):
            self._series.forget()
            self._setting_s += bench.clock.now() - began_s
        if self._retune and self._lo_hz != point.lo_hz:
            bench.rf_off()
            bench.protection.attenuate_fully()  # the LO may leak anywhere on its way
            self._retune(point)
            self._series.forget()
            self._lo_hz = point.lo_hz


def _retry_note(earlier: Result) -> Flag:
    cause = f" ({earlier.flags[0].code})" if earlier.flags else ""
    return Flag("retried", f"Measured again. The earlier result was {earlier.status}{cause}.")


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
