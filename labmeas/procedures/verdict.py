"""From the findings on each product to `ok`, `bound` or `invalid`. Pure: no bench is needed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from labmeas.bench.reading import Reading
from labmeas.core.intercept import power_mean_dbm
from labmeas.core.power import to_db, to_linear
from labmeas.procedures import findings, intruders, reference
from labmeas.procedures.budget import combined_db, intercept_terms
from labmeas.procedures.details import desense_figures, notes, rungs
from labmeas.procedures.evidence import Part, Step, Trial
from labmeas.procedures.findings import Finding
from labmeas.procedures.point import Point
from labmeas.results import Flag, Result, Status, Term

# Causes before symptoms: an invalid result names the first that fails.
CHECKS: tuple[Callable[[Trial, list[Step]], Finding | None], ...] = (
    reference.passband,
    reference.leakage,
    reference.balance,
    intruders.spur,
    reference.gain_change,
    reference.drift,
    intruders.reciprocal_mixing,
    findings.low_order,
    findings.slope,
    findings.droop,
    reference.desense_reached,
    intruders.analyzer,
    intruders.source,
    findings.noise,
)
_NULL_DBC = -75.0  # under this, a product would have shown on the way to a null


@dataclass(frozen=True)
class Verdict:
    """On one product."""

    trial: Trial
    steps: list[Step]
    found: list[Finding]
    status: Status
    causes: list[Finding]
    oip_dbm: float
    gain_db: float

    @property
    def iip_dbm(self) -> float:
        return self.oip_dbm - self.gain_db


def examine(trial: Trial, steps: list[Step]) -> list[Finding]:
    found = [*reference.faults(trial), *(f for check in CHECKS if (f := check(trial, steps)))]
    main = steps[0]
    null = any(
        s.level_dbm < main.level_dbm and s.product.less(main.product).significant for s in steps
    )
    if not null and any(finding.code == "reciprocal-mixing" for finding in found):
        return [
            finding for finding in found if finding.term != "higher orders"
        ]  # noise has no slope
    return found


def weigh(found: Sequence[Finding], trial: Trial) -> tuple[Status, list[Finding]]:
    """The status, and the findings that the user should hear of."""
    shared = [finding for finding in found if finding.limit_db is None]
    over = math.hypot(*(finding.error_db for finding in shared)) > trial.limit_db
    for finding in found:
        limit_db = finding.limit_db or (0.7 * trial.limit_db if over else math.inf)
        if finding.fatal and finding.error_db > limit_db:
            return "invalid", [finding]
    if over:
        worst_db = min(max(finding.error_db for finding in shared), trial.limit_db)
        return "bound", [finding for finding in shared if finding.error_db >= worst_db]
    costly = (finding for finding in found if finding.error_db > trial.point.tolerance_db)
    # The slope was proven well enough; what doubt is left is in the budget.
    return "ok", [finding for finding in costly if finding.code != "slope-unverified"]


def _verdict(trial: Trial, steps: list[Step]) -> Verdict:
    main, found = steps[0], examine(trial, steps)
    status, causes = weigh(found, trial)
    oip_dbm, gain_db = main.oip_dbm, main.gain_db
    if status == "bound":
        gain_db += findings.droop_db(trial, main)
        oip_dbm = _lower_bound_dbm(trial, steps, found) - 2 * (gain_db - main.gain_db)
        if noises := [cause for cause in causes if cause.term == "noise"]:
            # The first is the reason for the rest; other causes count only if they lower the bound.
            causes = [noises[0], *(c for c in causes if c.term != "noise" and c.hides > 0.5)]
    elif status == "ok":
        oip_dbm += sum(finding.shift_db for finding in found)
    if status == "ok" and (step_db := steps[1].level_dbm - main.level_dbm) > 5:
        # Higher orders grow with the power, so the step above shows how to take them out.
        weight = 1 / (to_linear(step_db) - 1)
        oip_dbm -= weight * (steps[1].oip_dbm - main.oip_dbm)
        gain_db -= weight * (steps[1].gain_db - main.gain_db)
        found = [
            replace(f, error_db=findings.LEFT_OF_BEND * f.error_db)
            if f.code == "compression"
            else f
            for f in found
        ]
        causes = weigh(found, trial)[1]
    return Verdict(trial, steps, found, status, causes, oip_dbm, gain_db)


def _lower_bound_dbm(trial: Trial, steps: list[Step], found: list[Finding]) -> float:
    """OIPn, less everything that could have flattered the DUT."""
    main, slope = steps[0], steps[0].order - 1

    def least_dbm(step: Step) -> float:
        noise_db = to_db(step.product.upper_mw) - step.product_dbm
        return step.oip_dbm - noise_db / slope - 3 * step.tones_sigma_db

    # What showed at any drive cannot be unseen by going to a null.
    before = [step for past in trial.earlier() for step in past.steps(main.line)]
    oip_dbm = min(map(least_dbm, [main, *(step for step in (*steps, *before) if step.seen)]))
    errors_db = {finding.code: finding.error_db for finding in found}
    unproven = not main.seen or errors_db.get("slope-unverified", 0.0) > trial.limit_db
    hinted = any(step.product.mw > 2.5 * step.product.sigma_mw for step in steps)
    if unproven and hinted:  # that may be the flank of a null, with the rest of it unseen
        oip_dbm = min(oip_dbm, *map(least_dbm, steps))
    possible = main.product_dbm - main.tones_dbm[0] > _NULL_DBC or any(s.seen for s in before)
    if unproven and possible and len(steps) > 1 and abs(steps[1].level_dbm - main.level_dbm) > 0.5:
        # The next order may be cancelling the product. Two drives limit by how much.
        low, high = sorted(steps[:2], key=lambda step: step.level_dbm)
        ratio = to_linear(low.level_dbm - high.level_dbm)
        amplitude = sum(
            weight * 10 ** (-slope * least_dbm(step) / 20)
            for weight, step in ((1, low), (ratio, high))
        )
        oip_dbm = min(oip_dbm, -20 * math.log10(amplitude / (1 - ratio)) / slope)
    oip_dbm -= 20 * math.log10(1 + sum(finding.hides for finding in found)) / slope
    return oip_dbm - sum(finding.error_db for finding in found if finding.fatal)


def judge_intercept(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
    """One result from every product of the parts: two in-band, and one a side for a receiver."""
    base = blank(point, parts)
    if base.status == "invalid":
        return base
    trials = [Trial.last(point, part, readings) for part in parts]
    verdicts = [_verdict(t, t.steps(line)) for t in trials for line in t.plan.lines]
    # A side that is only bounded does not matter, if it is bounded above the measured one.
    worst = min(
        verdicts, key=lambda v: (v.status != "invalid", v.iip_dbm + 0.1 * (v.status != "ok"))
    )
    trial, main = worst.trial, worst.steps[0]
    base = replace(
        flagged(base, worst.status, worst.causes),
        level_dbm=round(main.level_dbm, 2),
        rungs=tuple(rung for each in trials for rung in rungs(each, worst.status)),
    )
    if worst.status == "invalid":
        return base

    terms = intercept_terms(trial.part.accuracy, main.line.product, trial.plan.receiver)
    if worst.status == "ok":
        values = _sides(worst, [v for v in verdicts if v.status == "ok"], 0.0)
        values |= uncertainty(worst.found, terms)
    else:  # a bound must hold for any instrument within its data sheet
        margin_db = max(combined_db(terms, "input"), combined_db(terms, "output"))
        values = _sides(worst, verdicts, margin_db)
    values["virtual_tone_dbm" if trial.plan.receiver else "tone_dbm"] = sum(main.tones_dbm) / 2
    flags = [*base.flags, *notes(trial, main, worst.found)]
    if trial.of("off"):
        figures, more = desense_figures(trial, main, values["iip_dbm"], worst.gain_db)
        values, flags = values | figures, flags + more
    return replace(
        base,
        flags=tuple(flags),
        gain_db=worst.gain_db,
        product_dbm=main.product_dbm,
        floor_dbm=to_db(main.floor.mw),
        bandwidth_hz=main.reading.noise_bandwidth_hz,
        **values,
    )


def _sides(worst: Verdict, verdicts: list[Verdict], margin_db: float) -> dict[str, Any]:
    """The intercept fields: the worse side, each side, and their mean."""
    by_side = {v.steps[0].line.side: v for v in sorted(verdicts, key=lambda v: -v.iip_dbm)}
    values = {}
    for name in ("iip", "oip"):
        sides = {side: getattr(v, f"{name}_dbm") - margin_db for side, v in by_side.items()}
        values[f"{name}_dbm"] = getattr(worst, f"{name}_dbm") - margin_db
        values |= {f"{name}_{side}_dbm": value_dbm for side, value_dbm in sides.items()}
        if len(sides) == 2:
            values[f"{name}_mean_dbm"] = power_mean_dbm(worst.steps[0].order, *sides.values())
    return values


def flagged(result: Result, status: Status, causes: Sequence[Finding]) -> Result:
    flags = {}
    for cause in causes:
        cost = f"adds {cause.error_db:.2f} dB to the uncertainty: " if status == "ok" else ""
        flags[cause.code] = Flag(cause.code, cost + cause.message)
    return replace(result, status=status, flags=(*flags.values(), *result.flags))


def blank(point: Point, parts: Sequence[Part]) -> Result:
    """What is known without a reading. It is `invalid` if a part ended early."""
    failures = [part.failure for part in parts if part.failure]
    plan = parts[0].plan
    return Result(
        method=plan.method,
        order=plan.order if plan.lines else None,
        frequency_hz=point.centre_hz,
        spacing_hz=point.tone_spacing_hz if plan.lines else None,
        level_dbm=point.level_dbm,
        status="invalid" if failures else "ok",
        flags=tuple(dict.fromkeys([*failures, *(flag for part in parts for flag in part.flags)])),
        spectrum=parts[0].spectrum,
    )


def uncertainty(found: Sequence[Finding], data_sheet: Sequence[Term]) -> dict[str, Any]:
    run = [Term(finding.term, finding.error_db, "run") for finding in found]
    terms = (*run, *(term for term in data_sheet if term.value_db))
    input_db, output_db = combined_db(terms, "input"), combined_db(terms, "output")
    return {
        "uncertainty_db": max(input_db, output_db),
        "iip_uncertainty_db": input_db,
        "oip_uncertainty_db": output_db,
        "run_uncertainty_db": combined_db(run, "both"),
        "uncertainty_terms": terms,
    }
