"""From the checks' findings to the IMD of one order. Pure: no bench is needed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from labmeas.bench.reading import Reading
from labmeas.core.intercept import intercept_dbm
from labmeas.core.power import add_db, to_db, to_linear
from labmeas.core.uncertainty import CHANGE_SIGMAS
from labmeas.procedures import budget
from labmeas.procedures.checks import blocking, output_level
from labmeas.procedures.evidence import Part, Trial
from labmeas.procedures.point import Point
from labmeas.procedures.response import Response
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.status import Finding, blank, flagged, weigh
from labmeas.procedures.verdict import as_read, rungs
from labmeas.results import Flag, Result, Status, Term


@dataclass(frozen=True)
class _Verdict:
    """The status of one product, at whatever level was reached."""

    response: Response
    findings: list[Finding]
    status: Status
    causes: list[Finding]

    @property
    def product_dbm(self) -> float:
        """The product's level. It is an upper limit, unless the status is `ok`."""
        top, findings = self.response.top, self.findings
        if self.status == "ok":
            return top.product_dbm - sum(finding.shift_db for finding in findings)
        upper_dbm = to_db(top.product.upper_mw) + CHANGE_SIGMAS * top.tone_sigma_db
        upper_dbm += 2 * to_db(1 + sum(finding.hides for finding in findings))
        return upper_dbm + sum(finding.error_db for finding in findings if finding.fatal)

    @property
    def dbc(self) -> float:
        return self.product_dbm - self.response.top.tone_dbm


def judge_imd(
    method: TwoToneMethod, point: Point, parts: Sequence[Part], readings: Sequence[Reading]
) -> Result:
    """The result of the point's order, from both its sides."""
    parts = [part for part in parts if point.order in part.plan.orders]
    result = replace(blank(point, parts), method=point.method, order=point.order)
    if result.status == "invalid":
        return result
    trials = [Trial.last(point, part, readings) for part in parts]
    responses = [x for trial in trials for x in method.responses(trial) if x.order == point.order]
    verdicts = [_verdict(method, response) for response in responses]
    worst = max(verdicts, key=lambda each: (each.status == "invalid", each.dbc))
    response = worst.response
    missed = [finding for finding in method.examine(response) if finding.code == output_level.CODE]
    result = replace(
        result,
        rungs=tuple(rung for v in verdicts for rung in rungs(v.response, v.status)),
        **as_read(response.top),
        **_levels(response),
    )
    if worst.status == "invalid" or (missed and worst.status == "bound"):
        causes = worst.causes if worst.status == "invalid" else missed
        return flagged(result, "invalid", causes)

    # A side that is only a bound is left out of an `ok` result, so that it cannot pass for a level.
    if worst.status == "bound":
        verdicts = [replace(each, status="bound") for each in verdicts]
        worst = replace(max(verdicts, key=lambda each: each.dbc), causes=worst.causes)
    stated = [each for each in verdicts if each.status == worst.status]
    least_sure = max(stated, key=_run_uncertainty_db) if worst.status == "ok" else worst
    uncertainty = _uncertainty(least_sure)
    notes = [flag for check in method.checks if check.notes for flag in check.notes(response)]
    notes += [_bounded_side(each) for each in verdicts if each not in stated]
    result = flagged(
        replace(result, flags=(*result.flags, *notes)), worst.status, least_sure.causes
    )
    if worst.status == "bound":  # it must hold for any instrument within its data sheet
        ratio_db = budget.combined_db(_data_sheet_terms(response), "both")
        return replace(result, **_products(worst, stated, ratio_db, uncertainty))
    result = replace(result, **_products(worst, stated, 0.0, {}), **uncertainty)
    return flagged(result, "invalid", missed) if missed else result


def _verdict(method: TwoToneMethod, response: Response) -> _Verdict:
    findings = [each for each in method.examine(response) if each.code != output_level.CODE]
    status, causes = weigh(findings, response.trial.point)
    if status == "bound" and not response.top.seen:  # nothing else can be told of such a product
        causes = [cause for cause in causes if cause.term == "noise"]
    return _Verdict(response, findings, status, causes)


def _levels(response: Response) -> dict[str, Any]:
    """The powers and the compression at the drive."""
    top = response.top
    if not top.tones_are_read:
        change_db = blocking.gain_change_db(response.trial)
        return {"compression_db": change_db and -change_db.value}
    peak_volts = sum(to_linear(tone_dbm / 2) for tone_dbm in top.tones_dbm)
    return {
        "total_dbm": add_db(*top.tones_dbm),
        "pep_dbm": 2 * to_db(peak_volts),
        "compression_db": response.compression_db,
    }


def _products(
    worst: _Verdict, stated: list[_Verdict], ratio_db: float, margins: dict[str, Any]
) -> dict[str, Any]:
    """The products and what follows from them. A bound is raised by the uncertainties given."""
    top = worst.response.top
    input_db, output_db = (
        margins.get(f"{port}_uncertainty_db", 0.0) for port in ("input", "output")
    )
    product_dbm = worst.product_dbm + ratio_db
    oip_dbm = intercept_dbm(top.line.product, *top.tones_dbm, product_dbm)
    values = {
        "imd_dbc": worst.dbc + ratio_db,
        "product_dbm": product_dbm + output_db,
        "oip_at_level_dbm": oip_dbm - output_db,
        "iip_at_level_dbm": oip_dbm - top.gain_db - input_db,
    }
    if not top.tones_are_read:
        values["product_input_dbm"] = product_dbm - top.gain_db + input_db
    for each in sorted(stated, key=lambda each: each.dbc):  # the highest on each side stands
        side = each.response.line.side
        values[f"imd_{side}_dbc"] = each.dbc + ratio_db
        values[f"product_{side}_dbm"] = each.product_dbm + ratio_db + output_db
    return values


def _run_uncertainty_db(verdict: _Verdict) -> float:
    return math.hypot(*(finding.error_db for finding in verdict.findings))


def _data_sheet_terms(response: Response) -> list[Term]:
    """The terms of a product's ratio to the tones. What is the same for both cancels."""
    accuracy, product = response.part.accuracy, response.line.product
    terms = [budget.term(accuracy, "analyzer linearity", accuracy.analyzer_linearity_db)]
    if not response.top.tones_are_read:
        # Generator 1 alone sets the gain, while the virtual tone is the mean of both.
        terms += budget.input_terms(accuracy, (0.5, -0.5), "both")
        return [
            *terms,
            budget.term(accuracy, "generator linearity", accuracy.generator_linearity_db),
        ]
    if product.order % 2 == 0:  # it is read far from the tones, where the path is another
        terms += budget.output_terms(accuracy, "both")
    return terms


def _uncertainty(verdict: _Verdict) -> dict[str, Any]:
    """The uncertainty of the ratio in dBc, and that of the level at each port."""
    accuracy = verdict.response.part.accuracy
    run = [Term(finding.term, finding.error_db, "run") for finding in verdict.findings]
    terms = (*run, *(term for term in _data_sheet_terms(verdict.response) if term.value_db))
    at_input, at_output = budget.input_terms(accuracy, (0.5, 0.5)), budget.output_terms(accuracy)
    # Compression is a change of gain between two drives, so only the steps between them count.
    steps = (
        budget.term(accuracy, "analyzer linearity", accuracy.analyzer_linearity_db),
        budget.term(accuracy, "generator linearity", accuracy.generator_linearity_db),
    )
    return {
        "uncertainty_db": budget.combined_db(terms, "both"),
        "run_uncertainty_db": _run_uncertainty_db(verdict),
        "uncertainty_terms": terms,
        "input_uncertainty_db": budget.combined_db(at_input, "input"),
        "output_uncertainty_db": budget.combined_db(at_output, "output"),
        "budgets": {"gain_db": (*at_input, *at_output), "compression_db": steps},
    }


def _bounded_side(verdict: _Verdict) -> Flag:
    message = (
        f"{verdict.response.line.name} is at most {verdict.dbc:.1f} dBc. The other product is "
        "stronger, and gives the result. There is no exact figure for "
        f"{verdict.response.line.name}, because {verdict.causes[0].message}"
    )
    return Flag("side-bound", message)
