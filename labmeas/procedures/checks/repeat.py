"""The top drive is read once more at the end of a trial, and must give the same.

A DUT's gain drifts as it warms. With the top drive from before and after the lower ones, that
drift is not mistaken for a slope. The narrowest filter of the trial is used, so a product that has
drifted in frequency reads low.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from labmeas.core.uncertainty import CHANGE_SIGMAS
from labmeas.procedures.response import Response, Step
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.status import Finding

_LIMIT_DB = 0.3  # the output intercept follows the gain, so beyond this it means little


def read(scene: Scene) -> None:
    if scene.trial.thorough and any(response.fit for response in scene.responses):
        filter_hz = min(reading.rbw_hz for reading in scene.trial.of("product"))
        scene.read_drive(replace(scene.setting, product_filter_hz=filter_hz), scene.setting.top_dbm)


def _first_and_last(response: Response) -> tuple[Step, Step]:
    tops = [step for step in response.steps if step.level_dbm == response.top.level_dbm]
    return tops[0], tops[-1]


def has_repeated(response: Response) -> bool:
    """Whether the product was read again, and came out the same."""
    first, last = _first_and_last(response)
    sigma_db = math.hypot(first.sigma_db, last.sigma_db)
    return first is not last and last.seen and abs(last.iip_dbm - first.iip_dbm) < 2 * sigma_db


def judge(response: Response) -> Iterator[Finding]:
    """Yield a finding if the gain has changed between the first and the last top drive."""
    first, last = _first_and_last(response)
    what, change_db = "the gain", last.gain_db - first.gain_db
    sigma_db = first.row.gain_db.sigma
    if not first.tones_are_read:  # only the product can show it
        what, change_db = response.line.name, last.product_dbm - first.product_dbm
        sigma_db = (response.order - 1) * math.hypot(first.sigma_db, last.sigma_db)
    if first.seen and last.seen and abs(change_db) > CHANGE_SIGMAS * sigma_db:
        message = (
            f"{what} changed by {change_db:+.2f} dB in "
            f"{last.reading.time_s - first.reading.time_s:.1f} s at the same input level, so the "
            "readings do not agree with each other. Let the DUT warm up, and check its supply."
        )
        yield Finding(
            "gain drift", "gain-drift", abs(change_db), message, fatal=True, limit_db=_LIMIT_DB
        )


# The drift check comes between the two: it needs the reading, and may explain a change.
READ = Check(read=read)
CHECK = Check(judge)
