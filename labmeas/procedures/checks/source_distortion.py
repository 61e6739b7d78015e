"""The generators' own product looks just like the DUT's. Only a calibration can tell its size."""

import math
from collections.abc import Iterator

from labmeas.core.power import to_linear
from labmeas.core.uncertainty import interference_db
from labmeas.procedures.response import Response
from labmeas.procedures.search.check import Check
from labmeas.procedures.status import Finding
from labmeas.results import Flag


def judge(response: Response) -> Iterator[Finding]:
    """Says nothing when the calibration cannot vouch for the generators at this intercept."""
    main, source_dbm, measured = (
        response.main,
        response.part.source_ip_dbm,
        response.part.source_measured,
    )
    if source_dbm is None:
        return
    margin_db = (response.order - 1) * (source_dbm - main.iip_dbm)
    ratio = to_linear(-margin_db / 2)
    error_db = interference_db(ratio) / (response.order - 1)
    message = (
        f"the generators' own IM{response.order} is {margin_db:.0f} dB under the reading (their "
        f"intercept is {source_dbm:.1f} dBm); put an isolator or a pad after each generator and "
        "calibrate again"
    )
    term, code = "generators' own product", "source-distortion"
    if measured:
        yield Finding(term, code, error_db, message, hides=ratio)
    # A calibration that saw no product must not make a result worse than none at all would.
    elif not main.seen:
        yield Finding(term, code, 0.0, message, hides=min(ratio, 1.0), limit_db=math.inf)
    elif error_db <= response.trial.point.error_limit_db:
        yield Finding(term, code, error_db, message, hides=ratio, limit_db=math.inf)


def notes(response: Response) -> Iterator[Flag]:
    if any(judge(response)):
        return
    known_dbm = response.part.source_ip_dbm
    yield Flag(
        "source-unverified",
        "nothing shows that the generators' own product is negligible; run `labmeas calibrate` "
        "for these tones"
        if known_dbm is None
        else f"the calibration shows only that the generators' own intercept is above "
        f"{known_dbm:.1f} dBm; calibrate with a higher max_input",
    )


CHECK = Check(judge, notes=notes)
