"""What is believed of the DUT and the bench, and what any trial teaches about them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from labmeas.core.metering import Abilities
from labmeas.core.power import Value, to_db, to_linear
from labmeas.procedures.evidence import DriveLimit, LimitCause, Part
from labmeas.procedures.own_product import own_product_db
from labmeas.procedures.plan import TWO_TONES_DB
from labmeas.procedures.point import Point
from labmeas.procedures.response import Response, worst
from labmeas.results import Flag

# Higher orders move the figures of a smooth amplifier by about this, times drive / IIP3 in power.
_TYPICAL_HIGHER_ORDERS_DB = 24.0
_EVEN_ABOVE_THIRD_DB = 20.0  # as a rule, IIP2 lies this far above IIP3
# The fit takes out higher orders of this many tolerances, but of no more than this many dB: with
# more drive, all three drives could lie beyond a null, where a poor DUT looks like a good one.
_TOP_MOVE_TOLERANCES, _MOST_TOP_MOVE_DB = 5.0, 0.5
_MOST_HIGH_ORDER_MOVE_DB = 1.0  # products above the third order do not show with less drive
_SIGNAL_OVER_PRODUCT_DB = 10.0  # a receiver's gain is checked up to here
# A narrower filter reads little deeper, and takes far longer to tune.
_NARROWEST_HZ = 300.0


class KnownProduct(NamedTuple):
    """The likely level of one product at the DUT output."""

    drive_dbm: float
    level_dbm: float
    sigma_mw: float  # of the last reading
    seen: bool  # if not, the level is a guess


@dataclass(frozen=True)
class Belief:
    part: Part  # what a verdict needs, too
    headroom_db: float  # how far under the intercept the top drive should lie
    most_attenuation_db: float  # that the meter has
    attenuation_step_db: float  # the meter's last step; 0 if it has no attenuator
    strongest_line_dbm: float  # that it reads truly, at the DUT output
    gain_db: float = 0.0
    iip_dbm: float = 0.0  # a lower bound until the product is seen
    seen: bool = False
    linear_dbm: float = math.inf  # the highest drive whose higher orders the fit can take out
    backed_off: bool = False  # a check has lowered `linear_dbm`, so nothing raises it again
    dut_noise_mw_hz: float = 0.0  # at the DUT output, as is the next
    meter_noise_mw_hz: float = 0.0  # at 0 dB of attenuation
    least_attenuation_db: float = 0.0
    narrowest_hz: float = _NARROWEST_HZ
    widest_hz: float = math.inf
    # A check adds its name to ask for another trial, and to count them.
    retries: tuple[str, ...] = ()
    # For a method that reads several orders: each product, by its line's name.
    products: Mapping[str, KnownProduct] = field(default_factory=dict)

    @property
    def highest_dbm(self) -> float:
        """The highest drive to use. A level that the user has fixed is used, and then judged."""
        limit = self.part.limit
        return limit.level_dbm if limit.cause == "level" else min(limit.level_dbm, self.linear_dbm)

    def product_dbm(self, level_dbm: float) -> float:
        order = self.part.plan.order
        return order * level_dbm - (order - 1) * self.iip_dbm + self.gain_db

    def own_product_db(self, attenuation_db: Value) -> Value:
        """The analyzer's own product over the DUT's."""
        part = self.part
        return own_product_db(part, part.plan.order, attenuation_db, self.iip_dbm, self.gain_db)

    def loudest_dbm(self, top_dbm: float) -> float:
        """The most power at the meter's connector, in a trial with this top drive."""
        signal_dbm = min(
            self.product_dbm(top_dbm) + _SIGNAL_OVER_PRODUCT_DB, top_dbm + self.gain_db
        )
        tones_dbm = (
            -math.inf
            if self.part.tone_gain_db is None
            else top_dbm + TWO_TONES_DB + self.part.tone_gain_db
        )
        return max(signal_dbm - self.part.output_loss_db, tones_dbm)

    def noise_mw_hz(self, attenuation_db: Value) -> Value:
        return self.dut_noise_mw_hz + self.meter_noise_mw_hz * to_linear(attenuation_db)

    def limited(self, level_dbm: float, cause: LimitCause) -> "Belief":
        """With a lower limit on the drive. Only the meter's own limit overrides a fixed level."""
        part, fixed = self.part, self.part.limit.cause == "level"
        if fixed and cause != part.held_by:  # levelling keeps under the ceiling
            ceiling = min(part.ceiling, DriveLimit(max(level_dbm, part.lowest_dbm), cause))
            return replace(self, part=replace(part, ceiling=ceiling))
        if level_dbm >= part.limit.level_dbm:
            return self
        limit = DriveLimit(max(level_dbm, part.lowest_dbm), cause)
        belief = replace(self, part=replace(part, limit=limit))
        message = (
            f"the input level should be {part.limit.level_dbm:g} dBm per tone, but it was held at "
            f"{level_dbm:.1f} dBm. {part.remedy(cause)}"
        )
        return belief.flagged("level-held", message) if fixed else belief

    def at_level(self, level_dbm: float, tilt_db: float) -> "Belief":
        """With the drive fixed as if the user had stated it."""
        limit = DriveLimit(round(level_dbm, 2), "level")
        return replace(self, part=replace(self.part, limit=limit, tilt_db=round(tilt_db, 2)))

    def backed_off_to(self, level_dbm: float) -> "Belief":
        return replace(self, linear_dbm=min(self.linear_dbm, level_dbm), backed_off=True)

    def flagged(self, code: str, message: str) -> "Belief":
        flags = (*(flag for flag in self.part.flags if flag.code != code), Flag(code, message))
        return replace(self, part=replace(self.part, flags=flags))

    def without_product(self, first_trial: int) -> "Belief":
        """Forget what trials before `first_trial` took for the product, and their back-off."""
        part = replace(self.part, first_trial=first_trial)
        return replace(self, part=part, linear_dbm=math.inf, backed_off=False)


def has_same_drive(first: Belief, second: Belief) -> bool:
    """Whether both have the same limit on the drive, and the same tilt between the tones."""
    return (first.part.limit, first.part.tilt_db) == (second.part.limit, second.part.tilt_db)


def top_move_db(point: Point) -> float:
    """How far higher orders should move the figures at the top drive of a trial."""
    most_db = _MOST_TOP_MOVE_DB if point.order <= 3 else _MOST_HIGH_ORDER_MOVE_DB
    return min(_TOP_MOVE_TOLERANCES * point.tolerance_db, most_db)


def first_belief(point: Point, part: Part, meter: Abilities) -> Belief:
    """What is believed before any reading: what is usual, and what the data sheet says."""
    headroom_db = to_db(_TYPICAL_HIGHER_ORDERS_DB / top_move_db(point))
    headroom_db += 0.0 if part.plan.order % 2 else _EVEN_ABOVE_THIRD_DB
    noise_mw_hz = to_linear(meter.noise_dbm_hz + part.output_loss_db)
    most_db = meter.attenuations_db[-1]
    strongest_dbm = meter.linear_dbm + most_db + part.output_loss_db
    step_db = most_db - max(meter.attenuations_db[:-1], default=most_db)
    return Belief(part, headroom_db, most_db, step_db, strongest_dbm, meter_noise_mw_hz=noise_mw_hz)


def learn(belief: Belief, responses: Sequence[Response]) -> Belief:
    """Take the gain, the intercept and the noise from a trial's readings so far."""
    step = worst(responses)
    belief = replace(belief, gain_db=step.gain_db, iip_dbm=step.iip_dbm, seen=step.seen)
    if step.seen:  # only ever lower, because near a null the intercept looks too high
        belief = replace(
            belief, linear_dbm=min(belief.linear_dbm, step.iip_dbm - belief.headroom_db)
        )
    elif not belief.backed_off:
        belief = replace(belief, linear_dbm=math.inf)
    # Desense counts the noise that the tones bring apart, so take the floor that the trial has.
    floors = [
        (each.trial.floor(r := each.main.reading).mw / r.noise_bandwidth_hz, r.attenuation_db)
        for each in responses
    ]
    return with_noise(belief, *max(floors))


def with_noise(belief: Belief, total_mw_hz: float, attenuation_db: float) -> Belief:
    """Share a floor out: the meter has what its data sheet says, at most, and the DUT the rest."""
    meter_mw_hz = min(belief.meter_noise_mw_hz, total_mw_hz / to_linear(attenuation_db))
    dut_mw_hz = max(total_mw_hz - meter_mw_hz * to_linear(attenuation_db), 0.0)
    if dut_mw_hz < total_mw_hz / 2:  # it is hidden under the meter's, so keep what was known
        dut_mw_hz = max(dut_mw_hz, min(belief.dut_noise_mw_hz, total_mw_hz / 2))
    return replace(belief, dut_noise_mw_hz=dut_mw_hz, meter_noise_mw_hz=meter_mw_hz)
