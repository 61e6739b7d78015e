"""From the checks' findings to `ok`, `bound` or `invalid`. Pure: no bench is needed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from labmeas.bench.reading import Reading
from labmeas.core.drive_fit import Normal, fit_slope, lowest_intercept_dbm
from labmeas.core.intercept import power_mean_dbm
from labmeas.core.power import to_db
from labmeas.core.uncertainty import CHANGE_SIGMAS, LIMIT_SIGMAS
from labmeas.procedures import product_slope
from labmeas.procedures.budget import combined_db
from labmeas.procedures.evidence import Part, Trial
from labmeas.procedures.point import Point
from labmeas.procedures.response import Response, Step
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.status import Finding, blank, flagged, uncertainty, weigh
from labmeas.results import Result, Rung, Status

_BOUND_WINS_DB = 0.1  # a bounded side counts only if it lies this far under a measured one
_FITTED_DB = 1.0  # with larger higher orders, the drives may lie in a null
# A product of the bench with this share of the reading's amplitude can fill a null of the DUT. The
# readings then follow a straight line, although the DUT's product does not.
_MASKS_A_NULL = 0.7
_WORTH_NAMING = 0.5  # a cause that could hide this fraction of the product


@dataclass(frozen=True)
class Verdict:
    """The status and the intercept of one product."""

    response: Response
    findings: list[Finding]
    status: Status
    causes: list[Finding]  # those that the user should hear of
    oip_dbm: float
    gain_db: float

    @property
    def iip_dbm(self) -> float:
        return self.oip_dbm - self.gain_db


def judge_intercept(
    method: TwoToneMethod, point: Point, parts: Sequence[Part], readings: Sequence[Reading]
) -> Result:
    """One result from every product of the parts: two in-band, and one a side for a receiver."""
    result = blank(point, parts)
    if result.status == "invalid":
        return result
    responses = [x for part in parts for x in method.responses(Trial.last(point, part, readings))]
    verdicts = [_verdict(method, response) for response in responses]
    worst = min(verdicts, key=_worse_first)
    response, main = worst.response, worst.response.main
    result = replace(
        flagged(result, worst.status, worst.causes),
        rungs=tuple(rung for each in responses for rung in rungs(each, worst.status)),
        **as_read(main),
        **_slopes(response),
    )
    if worst.status == "invalid":
        return result

    terms = method.terms(response.part.accuracy, response.line.product)
    if worst.status == "ok":
        values = _sides(worst, [v for v in verdicts if v.status == "ok"], 0.0)
        values |= uncertainty(worst.findings, terms)
    else:  # a bound must hold for any instrument within its data sheet
        values = _sides(
            worst, verdicts, max(combined_db(terms, "input"), combined_db(terms, "output"))
        )
    values |= _in_dbc(worst, verdicts)
    result = replace(result, gain_db=worst.gain_db, product_dbm=main.product_dbm, **values)
    notes = [flag for check in method.checks if check.notes for flag in check.notes(response)]
    figures, more_notes = method.figures(response, result)
    return replace(result, flags=(*result.flags, *notes, *more_notes), **figures)


def as_read(step: Step) -> dict[str, Any]:
    """What was read at one drive. Even an `invalid` result keeps it."""
    return {
        "level_dbm": round(step.level_dbm, 2),
        "tone_dbm" if step.tones_are_read else "virtual_tone_dbm": step.tone_dbm,
        "gain_db": step.gain_db,
        "product_dbm": step.product_dbm if step.seen else None,
        "floor_dbm": to_db(step.floor.mw),
        "bandwidth_hz": step.reading.noise_bandwidth_hz,
    }


def _in_dbc(worst: Verdict, verdicts: list[Verdict]) -> dict[str, Any]:
    """The products as they were read at the result's drive, against the tones."""
    level_dbm = worst.response.main.level_dbm
    values: dict[str, Any] = {}
    stated = (each.response for each in verdicts if worst.status in (each.status, "bound"))
    steps = [response.main for response in stated if response.main.level_dbm == level_dbm]
    for step in sorted(steps, key=lambda step: step.product_dbm - step.tone_dbm):
        dbc = step.product_dbm - step.tone_dbm
        values |= {"imd_dbc": dbc, f"imd_{step.line.side}_dbc": dbc}
    return values


def _worse_first(verdict: Verdict) -> tuple[bool, bool, float]:
    """A sort key that puts the worst verdict first.

    A cause that ended the trial comes first, since the other products then lack readings.
    """
    invalid, bounded = verdict.status == "invalid", verdict.status != "ok"
    ended = invalid and verdict.causes[0].final
    return not ended, not invalid, verdict.iip_dbm + _BOUND_WINS_DB * bounded


def _verdict(method: TwoToneMethod, response: Response) -> Verdict:
    findings = method.examine(response)
    status, causes = weigh(findings, response.trial.point)
    oip_dbm, gain_db = response.main.oip_dbm, response.main.gain_db
    if status == "ok" and (fit := response.fit):
        oip_dbm = fit.oip_dbm.value + sum(finding.shift_db for finding in findings)
        gain_db = fit.gain_db.value
    elif status == "bound":
        oip_dbm, gain_db = _lower_bound(response, findings)
        if noise := [cause for cause in causes if cause.term in ("noise", "slope")]:
            # The first is the reason for the rest. Others count only if they lower the bound.
            causes = [
                _first_cause(noise),
                *(c for c in causes if c not in noise and c.hides > _WORTH_NAMING),
            ]
    return Verdict(response, findings, status, causes, oip_dbm, gain_db)


def _first_cause(noise: list[Finding]) -> Finding:
    """The finding to report, of several about noise: one that names its source, if any does."""
    return min(
        noise, key=lambda finding: finding.code in ("below-noise", "near-noise", "slope-unverified")
    )


def _lower_bound(response: Response, findings: list[Finding]) -> tuple[float, float]:
    """OIPn less everything that could have flattered the DUT, and the gain that goes with it."""
    order, fit = response.order, response.fit
    doubt_db, hides = product_slope.doubt_db(response), sum(each.hides for each in findings)
    if (
        fit
        and hides < _MASKS_A_NULL
        and not response.is_too_steep
        and math.isfinite(doubt_db)
        and max(fit.largest_move_db, *response.gain_fall_db) < _FITTED_DB
    ):
        oip_dbm = fit.oip_dbm.value - LIMIT_SIGMAS * fit.oip_dbm.sigma - doubt_db
        gain_db = fit.gain_db.value
    else:
        tones_dbm = [step.tone_dbm for step in response.steps]
        oip_dbm = lowest_intercept_dbm(order, tones_dbm, list(map(_least_oip_dbm, response.steps)))
        # The bound must not exceed an intercept that any drive has shown.
        seen = (step for step in (*response.earlier, *response.steps) if step.seen)
        fall_db = max(response.gain_fall_db)
        oip_dbm = min([oip_dbm, *map(_least_oip_dbm, seen)]) - fall_db
        gain_db = response.top.gain_db + fall_db
    oip_dbm -= 2 * to_db(1 + hides) / (order - 1)
    return oip_dbm - sum(finding.error_db for finding in findings if finding.fatal), gain_db


def _least_oip_dbm(step: Step) -> float:
    noise_db = to_db(step.product.upper_mw) - step.product_dbm
    return step.oip_dbm - noise_db / (step.order - 1) - CHANGE_SIGMAS * step.tones_error_db


def _sides(worst: Verdict, verdicts: list[Verdict], margin_db: float) -> dict[str, Any]:
    """The intercept fields: the worse side, each side, and their mean."""
    by_side = {v.response.line.side: v for v in sorted(verdicts, key=lambda v: -v.iip_dbm)}
    values = {}
    for name in ("iip", "oip"):
        sides = {side: getattr(v, f"{name}_dbm") - margin_db for side, v in by_side.items()}
        values[f"{name}_dbm"] = getattr(worst, f"{name}_dbm") - margin_db
        values |= {f"{name}_{side}_dbm": value_dbm for side, value_dbm in sides.items()}
        if len(sides) == 2:
            values[f"{name}_mean_dbm"] = power_mean_dbm(worst.response.order, *sides.values())
    return values


def _slopes(response: Response) -> dict[str, Any]:
    """The slopes that were measured, and between which drives."""
    if not (product := product_slope.stated(response)):
        return {}
    drives_dbm = [step.level_dbm for step in response.seen]
    tones = [Normal(step.tone_dbm, step.row.gain_db.sigma) for step in response.seen]
    return {
        "product_slope": product.value,
        "product_slope_uncertainty": 2 * product.sigma,
        "tone_slope": fit_slope(drives_dbm, tones).db_per_db.value,
        "window_low_dbm": round(min(drives_dbm), 2),
        "window_high_dbm": round(max(drives_dbm), 2),
    }


def rung(step: Step, note: str = "") -> Rung:
    """A step as a result shows it. `note` says why the result does not rest on it."""
    note = note if step.seen else "noise"
    return Rung(
        level_dbm=round(step.level_dbm, 2),
        tone_dbm=round(step.tone_dbm, 3),
        product_dbm=round(step.product_dbm, 3) if step.seen else None,
        floor_dbm=round(to_db(step.floor.mw), 2),
        order=step.order,
        side=step.line.side,
        used=not note,
        note=note,
    )


def rungs(response: Response, status: Status) -> list[Rung]:
    """Every drive that was tried, for the plots."""
    last_at_each_drive = {step.level_dbm: step for step in response.steps}.values()
    return [
        *(rung(step, "search") for step in response.earlier if _is_comparable(step, response)),
        *(rung(step, "" if status == "ok" else status) for step in last_at_each_drive),
    ]


def _is_comparable(step: Step, response: Response) -> bool:
    """Whether an earlier step belongs on the same plot as the last trial's steps.

    A line read beside its floor does not belong on a curve of the channel's whole power.
    """
    return (step.reading.floor_dbm is None) == (response.top.reading.floor_dbm is None)
