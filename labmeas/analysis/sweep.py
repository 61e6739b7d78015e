"""A table of levels against drive: one result for each frequency or setting in it."""

from dataclasses import replace

import numpy as np

from labmeas.analysis.at_level import each_level, judge_one_drive, mean_level, with_level
from labmeas.analysis.groups import ONE_DRIVE_DB, Codes, Group
from labmeas.analysis.levels import LEVEL_ACCURACY, flagged, without_input, without_output
from labmeas.analysis.reading import Reading
from labmeas.analysis.table_levels import Levels
from labmeas.results import Flag, Result, Rung
from labmeas.results.fit import fit_result
from labmeas.results.point import finite
from labmeas.results.saved import AtLevel


def judge_table(reading: Reading) -> list[Result]:
    """One result for each group of rows in the table."""
    results = []
    for group in reading.groups:
        result = _judge(reading, group)
        result = result if "input" in reading.ports else without_input(result)
        result = result if "output" in reading.ports else without_output(result)
        results.append(
            replace(
                flagged(result, *reading.flags),
                frequency_hz=group.frequency_hz,
                spacing_hz=group.spacing_hz,
                source=reading.source,
                axes=dict(group.axes),
                read_as=reading.columns,
                floor_subtracted=any(rung.floor_dbm is not None for rung in result.rungs),
            )
        )
    return results


def _judge(reading: Reading, group: Group) -> Result:
    levels = reading.levels
    rows = group.rows[np.isfinite(levels.drive_dbm[group.rows])]
    rows = rows[np.argsort(levels.drive_dbm[rows], kind="stable")]
    blank = Result(method="in-band", order=levels.order, status="invalid")
    if _is_one_drive(levels, rows):
        if reading.question:
            return flagged(blank, reading.question)
        if level := mean_level(levels, rows):
            return judge_one_drive(blank, levels, rows, level)

    result = fit_result(
        _rungs(levels, rows), method="in-band", order=levels.order, terms=[LEVEL_ACCURACY]
    )
    if reading.question:  # what the fit found is still worth saying, but it is no figure
        rungs = tuple(
            replace(rung, used=False, note=rung.note or "invalid") for rung in result.rungs
        )
        causes = result.flags if result.status == "invalid" else ()
        blank = replace(blank, product_slope=result.product_slope, rungs=rungs)
        return flagged(blank, reading.question, *causes)
    result = replace(result, at_levels=_at_levels(levels, rows, result))
    clear = [level for level in result.at_levels if not level.near_floor]
    if result.status == "invalid" and clear:
        return with_level(result, clear[-1])
    return flagged(result, *_left_out(result))


def _is_one_drive(levels: Levels, rows: Codes) -> bool:
    """Whether the rows share one input level. Tones that vary widely show that they do not."""
    tones_dbm = levels.tone_dbm[rows][np.isfinite(levels.tone_dbm[rows])]
    if not len(tones_dbm) or np.ptp(tones_dbm) > 2 * ONE_DRIVE_DB:
        return False
    return bool(np.ptp(levels.drive_dbm[rows]) < ONE_DRIVE_DB)


def _rungs(levels: Levels, rows: Codes) -> list[Rung]:
    return [
        Rung(drive, finite(tone), finite(product), side=side)
        for side, line in levels.lines.items()
        for drive, tone, product in zip(*(each[rows].tolist() for each in line[:3]), strict=True)
    ]


def _at_levels(levels: Levels, rows: Codes, fitted: Result) -> tuple[AtLevel, ...]:
    """Each row's own figures, marked where the fit found its worse product in the noise."""
    noise = {(rung.side, rung.level_dbm) for rung in fitted.rungs if rung.note == "noise"}
    found = []
    for row, level in zip(rows.tolist(), each_level(levels, rows), strict=True):
        if level:
            sides = {"lower": level.imd_lower_dbc, "upper": level.imd_upper_dbc}
            side = next((side for side, dbc in sides.items() if dbc == level.imd_dbc), "")
            near_floor = (side, float(levels.lines[side].drive_dbm[row])) in noise
            found.append(replace(level, near_floor=True) if near_floor else level)
    return tuple(found)


def _left_out(result: Result) -> list[Flag]:
    """The flag that lists the levels which an `ok` fit did not use, with the reasons."""
    reasons: dict[str, list[float]] = {}
    for rung in result.rungs:
        if rung.note and result.status == "ok":
            reasons.setdefault(rung.note, []).append(rung.level_dbm)
    if not reasons:
        return []
    parts = "; ".join(f"{note} at {_span(levels)}" for note, levels in reasons.items())
    message = f"The fit left out these levels: {parts}. The result rests on the other rows."
    return [Flag("rows-left-out", message)]


def _span(levels_dbm: list[float]) -> str:
    low_dbm, high_dbm = min(levels_dbm), max(levels_dbm)
    return f"{low_dbm:.1f}" + f" to {high_dbm:.1f}" * (high_dbm > low_dbm) + " dBm"
