"""Noise: the product must be clear enough of the floor. This check takes a trial's first drives.

Roles: `product`, with both tones on; and in-band, `tone`.
"""

import math
from collections.abc import Iterator

from labmeas.core.power import to_db
from labmeas.procedures.response import Response
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.status import Finding
from labmeas.units import format_hz


def read(scene: Scene) -> None:
    """Read the trial's first drives, after any `dwell` at the top one."""
    for level_dbm in scene.setting.first_dbm:
        if level_dbm == scene.setting.top_dbm:
            scene.station.dwell(level_dbm)
        scene.read_drive(scene.setting, level_dbm)
    # Tones and LO may come out where no reading looks.
    scene.station.bench.protection.survey(stale_only=True)


def judge(response: Response) -> Iterator[Finding]:
    main = response.main
    where = f"with {main.level_dbm:.1f} dBm per tone at the input, {main.line.name}"
    width = format_hz(main.reading.noise_bandwidth_hz)
    floor = f"{to_db(main.floor.mw):.1f} {response.part.output_unit} in {width}"
    if not main.seen:
        message = (
            f"{where} is hidden by the noise floor ({floor}), so its level is unknown. "
            f"{response.more_drive}"
        )
        yield Finding("noise", "below-noise", math.inf, message)
        return
    snr_db = main.product_dbm - to_db(main.floor.mw)
    against = f"{abs(snr_db):.1f} dB {'above' if snr_db >= 0 else 'below'}"
    message = (
        f"{where} is {against} the noise floor ({floor}), so its readings scatter. "
        f"{response.more_drive}"
    )
    yield Finding("noise", "near-noise", 2 * response.noise_sigma_db, message)


CHECK = Check(judge, read)
