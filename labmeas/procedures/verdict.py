"""From the findings on each product to `ok`, `bound` or `invalid`. Pure: no bench is needed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from labmeas.bench.reading import Reading
from labmeas.core.dynamic_range import sfdr_db
from labmeas.core.intercept import power_mean_dbm
from labmeas.core.power import to_db, to_linear
from labmeas.procedures import findings, intruders, reference
from labmeas.procedures.budget import combined_db, intercept_terms
from labmeas.procedures.evidence import Part, Step, Trial, analyzer_noise, exceeds, noise
from labmeas.procedures.findings import Finding
from labmeas.procedures.point import Point
from labmeas.results import Flag, Result, Rung, Status, Term

# Causes before symptoms: an invalid result names the first that fails.
CHECKS: tuple[Callable[[Trial, list[Step]], Finding | None], ...] = (
    reference.overload,
    reference.unlevelled,
    reference.passband,
    reference.balance,
    intruders.spur,
    reference.gain_change,
    reference.drift,
    intruders.reciprocal_mixing,
    findings.slope,
    findings.droop,
    reference.desense_reached,
    intruders.analyzer,
    intruders.source,
    findings.noise,
)
_NULL_DBC = -75.0  # no null is dug by products further under the tones than this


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
    found = [finding for check in CHECKS if (finding := check(trial, steps))]
    if any(finding.code == "reciprocal-mixing" for finding in found):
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
    return "ok", [finding for finding in found if finding.error_db > trial.point.tolerance_db]


def _verdict(trial: Trial, steps: list[Step]) -> Verdict:
    main, found = steps[0], examine(trial, steps)
    status, causes = weigh(found, trial)
    oip_dbm, gain_db = main.oip_dbm, main.gain_db
    if status == "bound":
        gain_db += max(findings.droop_db(trial, main), 0.0)
        oip_dbm = _lower_bound_dbm(trial, steps, found) - 2 * (gain_db - main.gain_db)
        if not main.seen:  # then nothing else is worth saying
            causes = [cause for cause in causes if cause.observed or cause.term == "noise"]
    elif status == "ok" and (step_db := steps[1].level_dbm - main.level_dbm) > 5:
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
    possible = main.product_dbm - main.tones_dbm[0] > _NULL_DBC or any(s.seen for s in before)
    if unproven and possible and len(steps) > 1:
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
    trials = [
        Trial(point, part, [r for r in readings if r.part == part.number], part.trial)
        for part in parts
    ]
    verdicts = [_verdict(t, t.steps(line)) for t in trials for line in t.plan.lines]
    # A side that is only bounded does not matter, if it is bounded above the measured one.
    worst = min(
        verdicts, key=lambda v: (v.status != "invalid", v.iip_dbm + 0.1 * (v.status != "ok"))
    )
    trial, main = worst.trial, worst.steps[0]
    causes = {finding.code: finding.message for finding in reversed(worst.causes)}
    flags = [Flag(code, causes[code]) for code in dict.fromkeys(f.code for f in worst.causes)]
    base = replace(
        base,
        status=worst.status,
        flags=(*flags, *base.flags),
        level_dbm=round(main.level_dbm, 2),
        rungs=tuple(rung for each in trials for rung in _rungs(each, worst)),
    )
    if worst.status == "invalid":
        return base

    assert trial.part.accuracy
    terms = intercept_terms(trial.part.accuracy, main.line.product, trial.plan.receiver)
    # A bound must hold for any instrument within its data sheet.
    margin_db = {port: combined_db(terms, port) for port in ("input", "output")}
    values: dict[str, Any] = {}
    for name, port in (("iip", "input"), ("oip", "output")):
        sides: dict[str, float] = {}
        for v in sorted(verdicts, key=lambda v: -v.iip_dbm):
            value_dbm = getattr(v, f"{name}_dbm") - (worst.status == "bound") * margin_db[port]
            if v.status == "ok" or worst.status == "bound":
                sides[v.steps[0].line.side] = value_dbm
            if v is worst:
                values[f"{name}_dbm"] = value_dbm
        values |= {f"{name}_{side}_dbm": value_dbm for side, value_dbm in sides.items()}
        if len(sides) == 2:
            values[f"{name}_mean_dbm"] = power_mean_dbm(main.order, *sides.values())
    if worst.status == "bound":  # keeps OIP = IIP + gain
        values["gain_db"] = worst.gain_db
        values["iip_dbm"] = min(values["iip_dbm"], values["oip_dbm"] - worst.gain_db)
        values["oip_dbm"] = values["iip_dbm"] + worst.gain_db
    else:
        values |= {"gain_db": worst.gain_db, **uncertainty(worst.found, terms)}
    values["virtual_tone_dbm" if trial.plan.receiver else "tone_dbm"] = sum(main.tones_dbm) / 2
    notes = _notes(worst)
    if trial.of("off"):
        figures, more = _desense_figures(worst, values["iip_dbm"])
        values, notes = values | figures, notes + more
    return replace(
        base,
        flags=(*base.flags, *notes),
        product_dbm=main.product_dbm,
        floor_dbm=to_db(main.floor.mw),
        bandwidth_hz=main.reading.noise_bandwidth_hz,
        **values,
    )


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


def _notes(worst: Verdict) -> list[Flag]:
    trial, line = worst.trial, worst.steps[0].line
    notes = []
    if not any(finding.code == "source-distortion" for finding in worst.found):
        known_dbm = trial.part.source_ip_dbm
        message = (
            "nothing shows that the generators' own product is negligible; run `labmeas calibrate` "
            "for these tones"
            if known_dbm is None
            else f"the calibration shows only that the generators' own intercept is above "
            f"{known_dbm:.1f} dBm; calibrate with a higher max_input"
        )
        notes.append(Flag("source-unverified", message))
    over_db = reference.passband_db(trial).get(line.name, 0.0)
    if abs(over_db) > 1:
        message = (
            f"the gain at {line.name} is {over_db:+.1f} dB against the tones'; the input intercept "
            "uses the gain at the tones"
        )
        notes.append(Flag("product-gain", message))
    return notes


def _desense_figures(worst: Verdict, iip_dbm: float) -> tuple[dict[str, Any], list[Flag]]:
    trial, main = worst.trial, worst.steps[0]
    off, signal = trial.of("off")[0], trial.of("channel", "f1")[0]
    channel = noise(off)
    figures = {
        "snr_db": to_db(max(trial.signal(signal).mw, 1e-30) / channel.mw),
        "desense_db": to_db(max(to_linear(main.reading.level_dbm) / channel.mw, 1.0)),
    }
    if any(exceeds(off, floor) for floor in trial.of("floor")):
        message = (
            "a spur in the channel adds to its noise, so there is no minimum discernible signal "
            "(the intercept holds); move the channel"
        )
        return figures, [Flag("channel-spur", message)]
    own_mw = sum(analyzer_noise(off, stepped).mw for stepped in trial.of("stepped off"))
    share = own_mw / channel.mw
    if share > 0.7:
        message = (
            f"{100 * min(share, 1):.0f} % of the channel's noise is the analyzer's, so there is no "
            "minimum discernible signal (the intercept holds); add gain ahead of the analyzer"
        )
        return figures, [Flag("analyzer-noise", message)]
    # The readings took a slice of the channel; a receiver's figures are for all of it.
    width_hz = trial.point.noise_bandwidth_hz or off.noise_bandwidth_hz
    mds_dbm = to_db((channel.mw - own_mw) * width_hz / off.noise_bandwidth_hz) - worst.gain_db
    figures |= {"mds_dbm": mds_dbm, "mds_bandwidth_hz": width_hz}
    figures["two_tone_range_db"] = sfdr_db(main.order, iip_dbm, mds_dbm)
    return figures, []


def _rungs(trial: Trial, worst: Verdict) -> list[Rung]:
    """Every drive that was tried, for the plots."""
    rungs = []
    for past in (*trial.earlier(), trial):
        if trial.of("off") and not past.of("off"):
            continue  # the search, in another bandwidth: not on the desense curve
        for step in (step for line in trial.plan.lines for step in past.steps(line)):
            bent = step.level_dbm > max(each.level_dbm for each in worst.steps)
            rungs.append(
                Rung(
                    level_dbm=round(step.level_dbm, 2),
                    tone_dbm=round(sum(step.tones_dbm) / 2, 3),
                    product_dbm=round(step.product_dbm, 3) if step.seen else None,
                    floor_dbm=round(to_db(step.floor.mw), 2),
                    order=step.order,
                    side=step.line.side,
                    used=past is trial and step.seen and worst.status == "ok",
                    note="noise" if not step.seen else "compression" if bent else "",
                )
            )
    return rungs
