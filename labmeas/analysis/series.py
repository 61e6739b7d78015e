"""Traces of the same two tones at several drives, taken together as a level sweep."""

import math
from collections.abc import Sequence
from dataclasses import replace

from labmeas.analysis.at_level import LEVEL_FIELDS
from labmeas.analysis.levels import LEVEL_ACCURACY, flagged, without_input
from labmeas.analysis.recording import is_in_dbfs
from labmeas.analysis.two_tone import SINGLE_TRACE
from labmeas.results import Flag, Result
from labmeas.results.fit import fit_result

_AGREE_DB = 1.0  # without a fit, traces whose intercepts spread further contradict each other
_MIN_SPAN_DB = 2.8  # traces closer than this are repeats, or several units at one drive
_PROVEN_SLOPE = 0.2  # traces whose slope is further from n agree, but prove no slope
# A trace gives its tones only to a point. So two traces have the same tones if their centres, and
# their spacings, differ by less than one of this many parts of the spacing.
_CENTRE_PARTS, _SPACING_PARTS = 4, 10
_UNVERIFIED = Flag(
    "bench-unverified",
    "The traces prove the slope, but cannot show whether the analyzer or the generators made part "
    "of the product. Check that on the bench, for example with 10 dB more attenuation.",
)


def join_traces(results: Sequence[Result]) -> tuple[list[Result], list[Result]]:
    """The results, each judged again beside the others of its sweep; and the sweeps' fits."""
    judged, fits = list(results), []
    groups: list[list[int]] = []
    for index, result in enumerate(results):
        if result.spectrum and result.rungs:
            group = next((g for g in groups if _same_tones(results[g[0]], result)), None)
            if group is None:
                groups.append(group := [])
            group.append(index)
    for group in groups:
        members = [results[index] for index in group]
        levels = [member.tone_dbm or 0.0 for member in members if member.status == "ok"]
        if len(levels) < 2 or max(levels) - min(levels) < _MIN_SPAN_DB:
            continue
        first = members[0]
        fit = fit_result(
            [rung for member in members for rung in member.rungs],
            method=first.method,
            order=first.order or 3,
            frequency_hz=first.frequency_hz,
            spacing_hz=first.spacing_hz,
            terms=[LEVEL_ACCURACY],
            uncertainties_db={r: m.uncertainty_db or 0.0 for m in members for r in m.rungs},
        )
        subtracted = any(member.floor_subtracted for member in members)
        fit = replace(fit, source=f"{len(members)} traces", floor_subtracted=subtracted)
        if is_in_dbfs(first):
            fit = replace(fit, read_as=first.read_as)
        fits.append(without_input(fit) if first.gain_db is None else fit)
        for index in group:
            judged[index] = _beside_the_others(results[index], fit, members)
    return judged, fits


def _same_tones(a: Result, b: Result) -> bool:
    spacing_hz = a.spacing_hz or 0.0
    shift_hz = abs((a.frequency_hz or 0.0) - (b.frequency_hz or 0.0))
    change_hz = abs(spacing_hz - (b.spacing_hz or 0.0))
    near = shift_hz < spacing_hz / _CENTRE_PARTS and change_hz < spacing_hz / _SPACING_PARTS
    return near and is_in_dbfs(a) == is_in_dbfs(b)


def _beside_the_others(result: Result, fit: Result, members: list[Result]) -> Result:
    """A trace's result, confirmed or made invalid by the other traces of its sweep."""
    if result.oip_dbm is None:
        return result
    if fit.status == "ok" and fit.oip_dbm is not None:
        off_db = result.oip_dbm - fit.oip_dbm
        room_db = math.hypot(result.uncertainty_db or 0.0, fit.run_uncertainty_db or 0.0)
        if result.status == "bound" and off_db <= 0:
            return result
        fitted = {rung.tone_dbm for rung in fit.rungs if rung.used}
        was_fitted = all(rung.tone_dbm in fitted for rung in result.rungs if rung.used)
        if result.status == "ok" and (was_fitted or abs(off_db) <= room_db):
            if abs((fit.product_slope or 0.0) - (fit.order or 0)) > _PROVEN_SLOPE:
                return result
            kept = tuple(_UNVERIFIED if flag == SINGLE_TRACE else flag for flag in result.flags)
            return replace(result, flags=kept)
        finding = (
            f"This trace's intercept is {off_db:+.1f} dB from the intercept of the whole sweep"
        )
    else:
        intercepts = [m.oip_dbm for m in members if m.status == "ok" and m.oip_dbm is not None]
        if (spread_db := max(intercepts) - min(intercepts)) <= _AGREE_DB:
            return result
        finding = f"The intercept moves by {spread_db:.1f} dB with the input level"
    refused = Result(
        method=result.method,
        order=result.order,
        status="invalid",
        frequency_hz=result.frequency_hz,
        spacing_hz=result.spacing_hz,
        gain_db=result.gain_db,
        source=result.source,
        rungs=tuple(replace(rung, used=False, note=rung.note or "slope") for rung in result.rungs),
        spectrum=result.spectrum,
        read_as=result.read_as,
        floor_subtracted=result.floor_subtracted,
        **{name: getattr(result, name) for name in LEVEL_FIELDS},
    )
    remedy = "Lower the input level. If the traces are of different DUTs, give --separate."
    return flagged(
        refused, Flag("wrong-slope", f"{finding}, so it is not a small-signal figure. {remedy}")
    )
