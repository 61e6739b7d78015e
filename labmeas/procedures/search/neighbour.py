"""In a sweep, a point starts from the last one, which vouches for the slow checks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from labmeas.core.uncertainty import CHANGE_SIGMAS
from labmeas.procedures import product_slope
from labmeas.procedures.response import Response, worst
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.station import Station

# A thorough point vouches for this many points, up to this ratio of frequency from it.
_MOST_POINTS, _FREQUENCY_RATIO = 50, 3.0
_ALIKE_DB, _ALIKE_SIDES_DB = 1.0, 0.3  # in gain and intercept; between the two products
_OTHER_DUT_DB = 6.0  # in gain

# Between two points of a sweep may lie a filter's edge, so the meter is guarded against more gain.
_MORE_GAIN_DB, _LEAST_GAIN_DB, _DOUBTFUL_GAIN_DB = 25.0, 45.0, 70.0
_MOST_CREDIT_DB = 10.0  # for the loss ahead of the meter
_STOPBAND_GAIN_DB, _FRAGILE_METER_DBM = 5.0, 25.0


@dataclass(frozen=True)
class Neighbour:
    """What an `ok` point passes on to the next."""

    belief: Belief
    checked: Sequence[Response]  # of the last thorough point
    age: int  # in points since then

    @property
    def top_dbm(self) -> float:
        """The highest drive of the last thorough point."""
        return self.checked[0].top.level_dbm

    def start(self, station: Station, fresh: Belief) -> Belief:
        """The belief for a new point to start from. `fresh` is that of a point from cold."""
        old, ratio = self.belief, station.point.centre_hz / self.checked[0].trial.point.centre_hz
        vouches = self.age < _MOST_POINTS and 1 / _FREQUENCY_RATIO < ratio < _FREQUENCY_RATIO
        vouches &= not station.point.dwell_s  # its lower drive would come first, with a cold DUT
        part = fresh.part
        for order, own in old.part.own.items():
            if order in part.own:
                part = part.with_own(order, analyzer_dbm=own.analyzer_dbm)
        part = replace(
            part,
            tone_gain_db=old.part.tone_gain_db,
            neighbour={each.line.name: each.higher_orders for each in self.checked if vouches},
        )
        headroom_db = old.iip_dbm - old.linear_dbm if old.backed_off else old.headroom_db
        return replace(
            fresh,
            part=part,
            headroom_db=headroom_db,
            linear_dbm=old.iip_dbm - headroom_db,
            gain_db=old.gain_db,
            iip_dbm=old.iip_dbm,
            seen=True,
            dut_noise_mw_hz=old.dut_noise_mw_hz,
            meter_noise_mw_hz=old.meter_noise_mw_hz,
            narrowest_hz=old.narrowest_hz,
            products=old.products,
        )

    def most_gain_db(self, station: Station, loss_db: float) -> float:
        """The most gain to the meter that the new point is taken to have."""
        gain_db = self.belief.gain_db - loss_db
        # A low gain may be a stopband's, and a derated meter is one that this DUT can hurt.
        doubtful = (
            gain_db < _STOPBAND_GAIN_DB or station.bench.protection.max_dbm < _FRAGILE_METER_DBM
        )
        least_db = _DOUBTFUL_GAIN_DB if doubtful else _LEAST_GAIN_DB - min(loss_db, _MOST_CREDIT_DB)
        return max(gain_db + _MORE_GAIN_DB, least_db)

    def misleads(self, responses: Sequence[Response]) -> bool:
        """Whether the new point is so unlike this one that it had better start from nothing."""
        return not worst(responses).seen or self.has_other_gain(responses)

    def has_other_gain(self, responses: Sequence[Response]) -> bool:
        return abs(worst(responses).gain_db - self.belief.gain_db) > _OTHER_DUT_DB

    def is_like(self, responses: Sequence[Response]) -> bool:
        """Whether the new point's readings let this one vouch for it."""
        step, old = worst(responses), self.belief
        return (
            max(abs(step.gain_db - old.gain_db), abs(step.iip_dbm - old.iip_dbm)) <= _ALIKE_DB
            and abs(_sides_db(responses) - _sides_db(self.checked))
            <= _ALIKE_SIDES_DB + 2 * step.sigma_db
            and all(map(_has_expected_higher_orders, responses))
            # A weak spur adds most at the lower drive, so it shows as too low a slope.
            and not any(product_slope.suspect(x) or product_slope.wrong(x) for x in responses)
        )


def _sides_db(responses: Sequence[Response]) -> float:
    return responses[0].top.iip_dbm - responses[-1].top.iip_dbm


def _has_expected_higher_orders(response: Response) -> bool:
    if not (response.own_fit and (expected := response.neighbours_move_db)):
        return True  # the second drive is yet to come, or the point will not be `ok`
    found = response.own_fit.oip_move_db
    return abs(found.value - expected.value) <= CHANGE_SIGMAS * math.hypot(
        found.sigma, expected.sigma
    )
