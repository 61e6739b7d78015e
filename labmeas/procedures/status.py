"""Findings, and the status, the flags and the uncertainty that they add up to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from labmeas.procedures.budget import combined_db
from labmeas.procedures.evidence import Part
from labmeas.procedures.point import Point
from labmeas.results import Flag, Result, Status, Term

_TO_BLAME = 0.7  # of the limit, which is half of the variance that it allows


@dataclass(frozen=True)
class Finding:
    """What one cause may cost the intercept, at 95 %."""

    term: str  # its name in the uncertainty budget
    code: str  # of its flag
    error_db: float
    message: str  # what was seen, and what to do
    fatal: bool = False  # if the error is too large, not even a bound can be given
    final: bool = False  # and then no other setting would help, so the point ends at once
    limit_db: float | None = None  # its own limit, for a cause that the tolerance does not cover
    hides: float = 0.0  # the DUT's product may exceed the reading by this fraction, in amplitude
    shift_db: float = 0.0  # a correction that is known with its sign, and is added to the intercept


def weigh(findings: Sequence[Finding], point: Point) -> tuple[Status, list[Finding]]:
    """The status that these findings add up to, and those of them that get a flag."""
    limit_db = point.error_limit_db
    findings = [replace(f, error_db=math.inf) if math.isnan(f.error_db) else f for f in findings]
    shared = [finding for finding in findings if finding.limit_db is None]
    over = math.hypot(*(finding.error_db for finding in shared)) > limit_db
    for finding in findings:
        own_limit_db = finding.limit_db or (_TO_BLAME * limit_db if over else math.inf)
        if finding.fatal and finding.error_db > own_limit_db:
            return "invalid", [finding]
    causes = [finding for finding in findings if finding.error_db > (finding.limit_db or math.inf)]
    if over:
        worst_db = min(max(finding.error_db for finding in shared), limit_db)
        causes += [finding for finding in shared if finding.error_db >= worst_db]
    if causes:
        return "bound", causes
    return "ok", [finding for finding in findings if finding.error_db > point.tolerance_db]


def blank(point: Point, parts: Sequence[Part]) -> Result:
    """A result with only what is known without a reading. `invalid` if a part ended early."""
    failures = [part.failure for part in parts if part.failure]
    plan = parts[0].plan
    return Result(
        method=plan.method,
        order=plan.order if plan.lines else None,
        frequency_hz=point.centre_hz,
        spacing_hz=point.tone_spacing_hz if plan.lines else None,
        level_dbm=point.level_dbm,
        output_level_dbm=point.output_level_dbm,
        status="invalid" if failures else "ok",
        flags=tuple(dict.fromkeys([*failures, *(flag for part in parts for flag in part.flags)])),
        spectrum=parts[0].spectrum,
    )


def flagged(result: Result, status: Status, causes: Sequence[Finding]) -> Result:
    """The result with this status, and with a flag for each cause ahead of its notes."""
    flags = {}
    for cause in causes:
        cost = f"adds {cause.error_db:.2f} dB to the uncertainty: " if status == "ok" else ""
        flags[cause.code] = Flag(cause.code, cost + cause.message)
    return replace(result, status=status, flags=(*flags.values(), *result.flags))


def uncertainty(findings: Sequence[Finding], data_sheet: Sequence[Term]) -> dict[str, Any]:
    """The uncertainty fields of an `ok` result."""
    run = [Term(finding.term, finding.error_db, "run") for finding in findings]
    terms = (*run, *(term for term in data_sheet if term.value_db))
    input_db, output_db = combined_db(terms, "input"), combined_db(terms, "output")
    return {
        "uncertainty_db": max(input_db, output_db),
        "iip_uncertainty_db": input_db,
        "oip_uncertainty_db": output_db,
        "run_uncertainty_db": combined_db(run, "both"),
        "uncertainty_terms": terms,
    }
