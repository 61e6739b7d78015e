"""A run folder as a `Run`, finished or not. It needs no instrument and none of the user's files."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import get_args

from labmeas.bench.file import BenchFile
from labmeas.procedures import judge
from labmeas.results import Result, Run, Status
from labmeas.results.run import DryRun
from labmeas.results.table import FIGURES
from labmeas.runs import bench_intercept
from labmeas.runs.dry import assumed_figures, describe_dut
from labmeas.runs.fits import fit_level_sweeps
from labmeas.runs.folder import READINGS, Manifest, read_manifest
from labmeas.runs.limits import apply_limits, reapply_limits
from labmeas.runs.procedure import read_procedure
from labmeas.runs.records import Record, interpreting, read_records

_NOT_FROM_READINGS = ("bench-changed", "retried", "monitor-unread")  # flags


def read_run(folder: Path, rejudge: bool = False) -> Run:
    manifest = read_manifest(folder)
    results, dry_run = read_results(folder, manifest)
    if rejudge:
        results |= _judged_again(folder, manifest, results)
    if manifest.amendments:  # they may have brought other limits, and a run has one set
        results = {index: reapply_limits(each, manifest.limits) for index, each in results.items()}
    return Run(
        results=tuple(results[index] for index in sorted(results)),
        fits=fit_level_sweeps(results, manifest.levels),
        planned=manifest.planned,
        folder=folder,
        dut=manifest.dut,
        serial=manifest.serial,
        metadata=manifest.metadata,
        limits=manifest.limits,
        instruments=manifest.instruments,
        paths=manifest.paths,
        calibration=manifest.calibration,
        simulated=manifest.simulated,
        dry_run=dry_run,
        started=manifest.started,
        version=manifest.version,
    )


def read_results(folder: Path, manifest: Manifest) -> tuple[dict[int, Result], DryRun | None]:
    """The finished points by their index in the plan, and what a dry run makes of them.

    Of a point that was retried, the last result counts.
    """
    path = folder / READINGS
    results: dict[int, Result] = {}
    plans: list[list[str]] = []
    at_dut: list[float | None] = []
    at_analyzer: list[float | None] = []
    setting_s = 0.0
    for number, record in read_records(path):
        if record["type"] != "point":
            continue
        with interpreting(path, number):
            index = record["index"]
            if (index in results and not record.get("retry")) or index not in range(
                manifest.planned
            ):
                raise ValueError(index)
            results[index] = _result(record["result"])
            plans[1:] = [record["tone_plans"]]  # leaves the first and the last
            setting_s += record.get("setting_time_s", 0.0)
            at_dut.append(record["peak_input_dbm"])
            at_analyzer.append(record["peak_analyzer_dbm"])
    if (simulation := manifest.setup.dry_run) is None:
        return results, None
    bench = BenchFile.from_snapshot(manifest.setup.bench)
    first = read_procedure(manifest.setup.procedure).point(0)
    return results, DryRun(
        dut=describe_dut(simulation),
        tone_plans=tuple(dict.fromkeys(plan for point in plans for plan in point)),
        peak_input_dbm=_highest(at_dut),
        peak_analyzer_dbm=_highest(at_analyzer),
        bench_time_s=setting_s + sum(result.bench_time_s or 0 for result in results.values()),
        bench_intercept=bench_intercept.estimate(bench, results.values(), first.tolerance_db),
        assumed=assumed_figures(first.dut, simulation),
    )


def _result(data: Record) -> Result:
    """A stored result. Raises ValueError if an edit has left a wrong kind of value in it."""
    figures_are_numbers = all(isinstance(data.get(name) or 0, int | float) for name in FIGURES)
    if not figures_are_numbers or data["status"] not in get_args(Status):
        raise ValueError(data)
    return Result.from_json(data)


def read_references(folder: Path) -> list[tuple[int, Result]]:
    """The results that show how the DUT was when the run stopped, by index, the best first.

    Later ones are better, and at one setting of the user's axes an `ok` is better than a `bound`.
    Once a recheck's differences have been accepted, nothing from before it counts.
    """
    path = folder / READINGS
    references: dict[int, Result] = {}
    for number, record in read_records(path):
        if record["type"] == "recheck" and record.get("differences") and record.get("accepted"):
            references = {}
        elif record["type"] != "point":
            continue
        with interpreting(path, number):
            result = _result({**record["result"], "rungs": (), "spectrum": None})
            references.pop(record["index"], None)  # a retry has replaced it
            if result.status != "invalid":
                references[record["index"]] = result
    settings = groupby(reversed(references.items()), lambda reference: reference[1].axes)
    return [
        reference
        for _, alike in settings
        for reference in sorted(alike, key=lambda reference: reference[1].status != "ok")
    ]


def _judged_again(
    folder: Path, manifest: Manifest, stored: dict[int, Result]
) -> Iterator[tuple[int, Result]]:
    """Judge each stored point again from its readings. Yields its index and its new result."""
    path = folder / READINGS
    readings: list[Record] = []
    ended = False  # by a `start` after a stopped point, or by the points of all its orders
    for number, record in read_records(path):
        if record["type"] == "reading":
            readings, ended = [] if ended else readings, False
            readings.append(record)
            continue
        ended = True
        if record["type"] == "point" and (old := stored.get(record["index"])):
            if not record.get("evidence"):
                yield record["index"], old  # in place of any earlier attempt
                continue
            with interpreting(path, number):
                new = judge(record["evidence"], readings)
            new = replace(
                new,
                flags=(
                    *new.flags,
                    *(flag for flag in old.flags if flag.code in _NOT_FROM_READINGS),
                ),
                axes=old.axes,
                monitors=old.monitors,
                simulated=old.simulated,
                bench_time_s=old.bench_time_s,
            )
            yield record["index"], apply_limits(new, manifest.limits)


def _highest(levels_dbm: list[float | None]) -> float | None:
    return max((level for level in levels_dbm if level is not None), default=None)
