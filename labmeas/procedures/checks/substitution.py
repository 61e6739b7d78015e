"""A level reading counts all that is in the channel, so each tone alone must leave it as it was.

The signal that equals the product is found again with one tone beside it. If less signal will do,
that tone leaks through the channel filter or brings noise. If more is needed, it lowers the gain.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from labmeas.core.drive_fit import Normal
from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import CHANGE_SIGMAS, DB_PER_RATIO, Estimate
from labmeas.procedures.checks import balance, slope
from labmeas.procedures.checks.blocking import CUBIC_BLOCKING_DB
from labmeas.procedures.evidence import Match, Part
from labmeas.procedures.response import Response
from labmeas.procedures.search.check import Check
from labmeas.procedures.status import Finding

_LARGEST_SHARE = 0.6  # of the reading. Up to this, what the tones add is subtracted
_SUBTRACTED_ERROR = 0.1  # of what is subtracted: a level detector need not be power-true


def _named(matches: Sequence[Match], name: str) -> Match | None:
    return next((match for match in matches if match.name == name), None)


def _tested(matches: Sequence[Match]) -> Match | None:
    """The match that was found again beside the tones."""
    second = _named(matches, "generator 2")
    products = (match for match in matches if match.name in ("product", "scale"))
    return second and next(match for match in products if match.reading == second.reading)


def _share(matches: Sequence[Match], order: int) -> Normal:
    """The part of the tested reading that the tones cause one at a time. Blocking is negative."""
    product, second = _tested(matches), _named(matches, "generator 2")
    beside1, beside2 = _named(matches, "tone 1"), _named(matches, "tone 2")
    if not (product and second and beside1 and beside2):
        return Normal(0.0, 0.0)
    # The fit takes out what a cubic curve blocks. An intercept of another order does not show that.
    iip_dbm = (3 * product.drive_dbm - product.signal_dbm) / 2
    cubic = order == 3 and product.name == "product"
    cubic_db = CUBIC_BLOCKING_DB * to_linear(product.drive_dbm - iip_dbm) * cubic
    pairs = ((beside1, second), (beside2, product))
    share = sum(1 - to_linear(now.signal_dbm - was.signal_dbm - cubic_db) for now, was in pairs)
    sigma_db = math.hypot(second.sigma_db, second.sigma_db, beside1.sigma_db, beside2.sigma_db)
    return Normal(share, sigma_db / DB_PER_RATIO)


def is_swamped(matches: Sequence[Match]) -> bool:
    """Whether what was matched at the tested drive may be no product at all."""
    return _share(matches, 0).value > _LARGEST_SHARE


def tones_noise(part: Part, drive_dbm: float) -> Estimate:
    """What the two tones add to the channel at this drive. It is in proportion to their power."""
    product, share = _tested(part.matches), _share(part.matches, part.plan.order)
    if not product or not CHANGE_SIGMAS * share.sigma < share.value <= _LARGEST_SHARE:
        return Estimate(0.0, 0.0)
    signal_mw = to_linear(product.signal_dbm + drive_dbm - product.drive_dbm)
    return Estimate(*share).times(signal_mw)


def judge_noise(response: Response) -> Iterator[Finding]:
    main = response.main
    where = f"with {main.level_dbm:.1f} dBm per tone at the input, {main.line.name}"
    if not main.seen:
        message = (
            f"{where} is too weak to raise the receiver's reading, which takes a signal of "
            f"{to_db(main.floor.mw):.1f} dBm. {response.more_drive}"
        )
        yield Finding("noise", "below-noise", math.inf, message)
        return
    message = (
        f"{where} could not be matched precisely, as the receiver's reading is unsteady or too "
        "few input levels could be used. Average more in level_db(), or raise 'tolerance'."
    )
    yield Finding("noise", "near-noise", 2 * response.noise_sigma_db, message)


def judge_balance(response: Response) -> Iterator[Finding]:
    matches = response.part.matches
    if (first := _tested(matches)) and (second := _named(matches, "generator 2")):
        gains_db = (-first.signal_dbm, -second.signal_dbm)
        yield from balance.judge_gains(gains_db, balance.out_of_band_weight(response.order))


def judge_single_tones(response: Response) -> Iterator[Finding]:
    """Yield a finding if the tones, one at a time, lower the gain or raise the reading."""
    product, share = _tested(response.part.matches), _share(response.part.matches, response.order)
    if not product or abs(share.value) <= CHANGE_SIGMAS * share.sigma:
        return
    tones = f"the tones, one at a time at {product.drive_dbm:.1f} dBm,"
    if share.value < 0:
        message = (
            f"{tones} lower the gain in the channel by {to_db(1 - share.value):.2f} dB (blocking "
            "or AGC). The method needs the same gain with and without the tones. Switch the AGC "
            "off, or lower the input level."
        )
        excess_db = to_db(1 - share.value - CHANGE_SIGMAS * share.sigma)
        yield Finding("blocking", "gain-change", excess_db * response.weight, message, fatal=True)
        return
    message = (
        f"{tones} already cause {100 * min(share.value, 1.0):.0f} % of the reading. That part is "
        "not intermodulation: the tones leak through the channel filter, or bring noise. Widen "
        "the spacing, or filter the generators."
    )
    main = response.main
    added = tones_noise(response.part, main.level_dbm).mw / to_linear(main.product_dbm)
    error_db = to_db(1 + _SUBTRACTED_ERROR * added) * response.weight
    # What is not subtracted only makes the product look stronger, so a bound still holds.
    error_db = math.inf if share.value > _LARGEST_SHARE else error_db
    yield Finding("noise", "reciprocal-mixing", error_db, message)


def judge_slope(response: Response) -> Iterator[Finding]:
    """Check the slope as usual, but let a product that shows at one drive give a bound."""
    return (replace(finding, fatal=False) for finding in slope.judge(response))


SLOPE = Check(judge_slope)
NOISE = Check(judge_noise)
BALANCE = Check(judge_balance)
SINGLE_TONES = Check(judge_single_tones)
