"""What the methods with one tone share."""

from dataclasses import replace

from labmeas.bench.bench import Bench
from labmeas.procedures.checks import overload, unlevelled
from labmeas.procedures.evidence import Part, Trial
from labmeas.procedures.plan import (
    TonePlan,
    bare_plan,
    check_tones,
    check_tones_are_read,
    lo_gap_hz,
)
from labmeas.procedures.point import Point
from labmeas.procedures.station import Station
from labmeas.procedures.status import Finding
from labmeas.procedures.tuning import no_signal, sightings


def plans(bench: Bench, point: Point) -> tuple[TonePlan, ...]:
    plan = bare_plan(point.method, point, (point.centre_hz, point.centre_hz))
    check_tones(bench, point, plan)
    check_tones_are_read(bench, plan)
    return (replace(plan, gap_hz=lo_gap_hz(plan, point.centre_hz)),)


def outputs_hz(plan: TonePlan) -> list[float]:
    return [plan.output_hz(plan.tones_hz[0])]


def acquire(station: Station, part: Part, start_dbm: float) -> float:
    """Find generator 1 from nothing. Gives the level at which it shows; it stays on."""
    input_hz, limit_dbm = station.plan.tones_hz[0], part.limit.level_dbm
    station.begin()
    level_dbm = next(sightings(station, 0, input_hz, start_dbm, limit_dbm), None)
    if level_dbm is None:
        raise no_signal(station, 0, input_hz, limit_dbm)
    return level_dbm


def faults(trial: Trial) -> list[Finding]:
    """What the instruments report of themselves."""
    return [*overload.findings(trial), *unlevelled.findings(trial)]
