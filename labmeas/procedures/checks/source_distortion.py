"""The generators' own product looks just like the DUT's. Only a calibration can tell its size."""

import math
from collections.abc import Iterator

from labmeas.core.power import to_linear
from labmeas.core.uncertainty import interference_db
from labmeas.procedures.evidence import OwnIntercepts
from labmeas.procedures.response import Response
from labmeas.procedures.search.check import Check
from labmeas.procedures.status import Finding
from labmeas.results import Flag

# The DUT mixes the generators' IM3 with the tones onto the higher odd orders. Against the DUT's own
# product there, that is about three times the amplitude that it has against the DUT's IM3.
_MIXED_DB = 10.0


def _margin_db(response: Response, order: int) -> float:
    """How far under the reading lies what the generators' product of this order adds to it."""
    source_dbm = response.part.own[order].source_dbm
    if source_dbm is None:
        return math.inf
    mixed_db = 0.0 if order == response.order else _MIXED_DB
    return (order - 1) * (source_dbm - response.main.iip_dbm) - mixed_db


def _worst_order(response: Response) -> tuple[int, OwnIntercepts]:
    """The order of the generators' product that adds most: the response's own, or the third."""
    own, order = response.part.own, response.order
    third = own.get(3) if order % 2 else None
    if third and third.source_measured and _margin_db(response, 3) < _margin_db(response, order):
        return 3, third
    return order, own[order]


def judge(response: Response) -> Iterator[Finding]:
    """Yield the error from the generators' own product, if the calibration shows its size."""
    main, (order, own) = response.main, _worst_order(response)
    if own.source_dbm is None:
        return
    margin_db, measured = _margin_db(response, order), own.source_measured
    ratio = to_linear(-margin_db / 2)
    error_db = interference_db(ratio) * response.weight
    size = f"only {margin_db:.0f} dB below" if margin_db >= 1 else "as strong as"
    message = (
        f"the generators' own IM{order} adds a signal {size} the reading, "
        "and can raise or cancel the DUT's product. The generators' intercept is "
        f"{own.source_dbm:.1f} dBm. Put an isolator or a pad after each generator, and calibrate "
        "again."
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
    """Yield a flag if `judge` had nothing to go on."""
    if any(judge(response)):
        return
    known_dbm = response.part.own[response.order].source_dbm
    if known_dbm is None:
        message = (
            "the generators' own intermodulation has not been measured, and would look like the "
            "DUT's. Run `labmeas calibrate` for these tones."
        )
    else:
        message = (
            "the calibration shows only that the generators' own intercept is above "
            f"{known_dbm:.1f} dBm, so their product may still affect this result. Calibrate with "
            "a higher 'max_input'."
        )
    yield Flag("source-unverified", message)


CHECK = Check(judge, notes=notes)
