"""How one product responds to the drive: the steps of a trial, and the fit through them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from labmeas.bench.reading import Reading
from labmeas.core.drive_fit import DriveFit, Normal, Row, fit_drives
from labmeas.core.intercept import intercept_dbm
from labmeas.core.levelling import small_signal_gain_db
from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import CHANGE_SIGMAS, Estimate
from labmeas.procedures.evidence import Part, Trial
from labmeas.procedures.plan import Line

# Higher orders move an intercept by some 20 dB times drive / IIP3, in power. This figure is for a
# DUT that is 13 dB worse. It only keeps noise from being extrapolated far under the intercept.
_WORST_HIGHER_ORDERS_DB = 400.0
# An even-order intercept may lie this far above IIP3, which is what sets the compression.
_EVEN_ABOVE_THIRD_DB = 25.0
_OVER_GAIN_MOVE = 3.0  # higher orders move an even-order intercept by up to this times the gain
_IN_A_NULL_DB = 6.0  # a larger move no longer grows in proportion to the drive
# Like points differ in their higher orders by this fraction, and by this much, at one sigma.
_NEIGHBOUR_SPREAD, _NEIGHBOUR_SPREAD_DB = 0.1, 0.02
_NEAR_DB = 6.5  # above the top drive
# No null lowers a product by the first figure, over a range of drives as wide as the second.
_FAR_STRONGER_DB, _WIDER_THAN_A_NULL_DB = 40.0, 3.0
_OTHER_TRIAL_DB = 0.03  # another attenuation gives the intercept that differently
_AT_LIMIT_DB = 0.1
_COMPRESSED_DB = 0.3  # with this loss of gain, compression alone can lower the apparent intercept
_TOO_STEEP_DB = 0.5  # in the intercept; well over what separates the readings of two trials


@dataclass(frozen=True)
class Step:
    """One product at one drive."""

    line: Line
    reading: Reading
    tones_dbm: tuple[float, float]  # at the output; virtual tones for a receiver
    tone_sigma_db: float  # of each
    product: Estimate  # without the floor
    floor: Estimate
    repeatability_db: float  # how well the instruments give the intercept from step to step

    @property
    def order(self) -> int:
        return self.line.product.order

    @property
    def drive_dbm(self) -> tuple[float, float]:
        first_dbm, second_dbm = self.reading.drive_dbm
        return first_dbm or 0.0, second_dbm or 0.0

    @property
    def level_dbm(self) -> float:
        return sum(self.drive_dbm) / 2

    @property
    def tone_dbm(self) -> float:
        return sum(self.tones_dbm) / 2

    @property
    def gains_db(self) -> tuple[float, float]:
        return self.tones_dbm[0] - self.drive_dbm[0], self.tones_dbm[1] - self.drive_dbm[1]

    @property
    def gain_db(self) -> float:
        return self.tone_dbm - self.level_dbm

    @property
    def tones_are_read(self) -> bool:
        """False for virtual tones, which cannot show compression."""
        return self.tone_sigma_db > 0

    @property
    def seen(self) -> bool:
        return self.product.significant

    @property
    def noise_mw_hz(self) -> float:
        """The density of the floor under the product."""
        return self.floor.mw / self.reading.noise_bandwidth_hz

    @property
    def over_noise_hz(self) -> float:
        """The product's power over the noise density."""
        return self.product.mw / self.floor.mw * self.reading.noise_bandwidth_hz

    @cached_property
    def product_dbm(self) -> float:
        """The product's level. If it is not seen, an upper limit, which bounds the intercepts."""
        return to_db(self.product.mw if self.seen else self.product.upper_mw)

    @cached_property
    def oip_dbm(self) -> float:
        return intercept_dbm(self.line.product, *self.tones_dbm, self.product_dbm)

    @property
    def iip_dbm(self) -> float:
        return self.oip_dbm - self.gain_db

    @property
    def tones_error_db(self) -> float:
        """The standard deviation that noise on the tones leaves in the intercept."""
        return self.tone_sigma_db * math.hypot(*self.line.product) / (self.order - 1)

    @property
    def sigma_db(self) -> float:
        """The standard deviation of the intercept."""
        noise_db = self.product.sigma_db / (self.order - 1)
        return math.hypot(noise_db, self.tones_error_db, self.repeatability_db)

    @property
    def row(self) -> Row:
        gain_sigma_db = math.hypot(self.tone_sigma_db, self.repeatability_db)
        oip_dbm, gain_db = Normal(self.oip_dbm, self.sigma_db), Normal(self.gain_db, gain_sigma_db)
        return Row(self.level_dbm, oip_dbm, gain_db)


@dataclass(frozen=True)
class Response:
    """What a check judges: one product at every drive of a trial."""

    trial: Trial
    line: Line
    steps: Sequence[Step]  # in the order of reading; at least one
    earlier: Sequence[Step]  # from the trials before

    @property
    def part(self) -> Part:
        return self.trial.part

    @property
    def order(self) -> int:
        return self.line.product.order

    @property
    def tolerance_db(self) -> float:
        return self.trial.point.tolerance_db

    @property
    def weight(self) -> float:
        """The dB by which the result moves when the product is read 1 dB wrong."""
        return 1 / (self.order - 1)

    @property
    def awaits_fit(self) -> bool:
        """Whether lower drives are yet to be read, which will explain some of what is seen."""
        return bool(self.seen) and len(self.steps) == 1

    @property
    def noise_sigma_db(self) -> float:
        """The part of the result's deviation that noise and scatter cause.

        The rest comes from the instruments' steps, which their data-sheet terms cover.
        """
        main, fit = self.main, self.fit
        share = math.sqrt(1 - (main.repeatability_db / main.sigma_db) ** 2)
        if not fit:
            return share * main.sigma_db
        return fit.oip_dbm.sigma * max(share, 1 - 1 / max(fit.misfit, 1.0))

    @property
    def compression_db(self) -> float | None:
        """How far the gain at the top drive lies under the small-signal gain, if tones show it."""
        gain_db = small_signal_gain_db(self.trial.tone_pairs, self.part.small_signal_gain_db)
        return None if gain_db is None else gain_db - self.top.gain_db

    @cached_property
    def top(self) -> Step:
        """The step at the highest drive."""
        return max(self.steps, key=lambda step: step.level_dbm)

    @cached_property
    def main(self) -> Step:
        """The step for which the result is stated. If the product shows, it shows in this one."""
        steps = self.seen or [self.top]
        return min(steps, key=lambda step: abs(step.level_dbm - self.part.main_dbm))

    @cached_property
    def seen(self) -> list[Step]:
        return [step for step in self.steps if step.seen]

    @cached_property
    def fit(self) -> DriveFit | None:
        """The fit through the steps that show the product. It takes two drives."""
        if self.own_fit and (known := self.neighbours_move_db):
            return fit_drives([step.row for step in self.seen], self._worst_move_db, known)
        return self.own_fit

    @cached_property
    def own_fit(self) -> DriveFit | None:
        """The fit through this trial's steps, without what a neighbouring point has shown."""
        if len({step.level_dbm for step in self.seen}) < 2:
            return None
        return fit_drives([step.row for step in self.seen], self._worst_move_db)

    @cached_property
    def wide_fit(self) -> DriveFit | None:
        """The fit with the near drives of earlier trials too, which shows the slope better."""
        near = [s for s in self.earlier if s.seen and s.level_dbm < self.top.level_dbm + _NEAR_DB]
        if not (self.fit and near and self.trial.thorough):
            return self.fit
        rows = [
            row._replace(
                oip_dbm=Normal(row.oip_dbm.value, math.hypot(row.oip_dbm.sigma, _OTHER_TRIAL_DB))
            )
            for row in (step.row for step in near)
        ]
        return fit_drives(
            rows + [step.row for step in self.seen], to_linear(_NEAR_DB) * self._worst_move_db
        )

    @property
    def higher_orders(self) -> Normal:
        """The dB by which higher orders move the output intercept, over drive / intercept."""
        move_db = self.fit.oip_move_db if self.fit else Normal(0.0, 0.0)
        return Normal(move_db.value / self._drive_ratio, move_db.sigma / self._drive_ratio)

    @property
    def neighbours_move_db(self) -> Normal | None:
        """What a neighbouring point's higher orders would come to at this top drive."""
        if (known := self.part.neighbour.get(self.line.name)) is None:
            return None
        move_db, sigma_db = known.value * self._drive_ratio, known.sigma * self._drive_ratio
        spread_db = math.hypot(sigma_db, _NEIGHBOUR_SPREAD * move_db, _NEIGHBOUR_SPREAD_DB)
        return Normal(move_db, spread_db)

    @cached_property
    def gain_fall_db(self) -> tuple[float, float]:
        """How far each tone's gain at the top drive lies under its best at any lower drive."""
        lower = [s for s in (*self.earlier, *self.steps) if s.level_dbm < self.top.level_dbm]

        if not self.top.tones_are_read:
            return 0.0, 0.0

        def fall_db(k: int) -> float:
            best_db = [step.gains_db[k] - CHANGE_SIGMAS * step.tone_sigma_db for step in lower]
            return max([self.top.gains_db[k], *best_db]) - self.top.gains_db[k]

        return fall_db(0), fall_db(1)

    @property
    def more_drive(self) -> str:
        """What stands in the way of a higher drive, and what to do about it."""
        limit = self.part.limit
        at_limit = self.top.level_dbm > limit.level_dbm - _AT_LIMIT_DB
        if at_limit and self.trial.point.output_level_dbm is not None:
            return "Raise 'output_level', or remove that key."
        if not self.is_too_steep:
            return self.part.remedy(limit.cause if at_limit else "compression")
        return (
            f"The product rises faster than {self.order} dB per dB, so the real cause may be a "
            "generator's harmonic that cancels it, or the DUT's higher orders. First try a "
            "low-pass filter after each generator. "
        ) + self.part.remedy(limit.cause if at_limit else "noise")

    @cached_property
    def is_too_steep(self) -> bool:
        """Whether a lower drive, in any trial, shows a clearly higher intercept.

        The search then backs off into the noise, so the noise is not the root cause of a bound.
        """
        steps = (*self.earlier, *self.steps)
        if not (seen := [step for step in steps if step.seen]):
            return False
        linear_gain_db = max(step.gain_db for step in seen) - _COMPRESSED_DB
        linear = [step for step in seen if step.gain_db > linear_gain_db]
        least = min(linear, key=lambda step: step.iip_dbm)
        return any(
            step.iip_dbm - least.iip_dbm
            > _TOO_STEEP_DB + CHANGE_SIGMAS * math.hypot(least.sigma_db, step.seen * step.sigma_db)
            for step in steps
            if step.level_dbm < least.level_dbm
        )

    @property
    def _drive_ratio(self) -> float:
        top = max(self.seen or self.steps, key=lambda step: step.level_dbm)
        return to_linear(top.level_dbm - top.iip_dbm)

    @property
    def _worst_move_db(self) -> float:
        """How far higher orders might move the intercept at the top drive without showing."""
        top, worst_db = self.top, _WORST_HIGHER_ORDERS_DB * self._drive_ratio
        if self.order % 2 == 0:
            worst_db *= to_linear(_EVEN_ABOVE_THIRD_DB)
        if self.order % 2 == 0 and top.tones_are_read:  # their compression shows the scale
            gains_db = [step.gain_db for step in self.steps]
            spread_db = max(gains_db) - min(gains_db) + top.repeatability_db
            worst_db = min(worst_db, _OVER_GAIN_MOVE * spread_db)
        # What higher orders did at the higher drive of an earlier trial, they still do in part.
        for step in (step for step in self.earlier if step.level_dbm > top.level_dbm):
            moved_db = min(abs(step.iip_dbm - top.iip_dbm), _IN_A_NULL_DB) if step.seen else 0.0
            worst_db = max(worst_db, 2 * moved_db * to_linear(top.level_dbm - step.level_dbm))
        return worst_db


class LevelResponse(Response):
    """A product whose level at one drive is itself the result. Nothing is fitted."""

    @property
    def weight(self) -> float:
        return 1.0

    @property
    def awaits_fit(self) -> bool:
        return False

    @property
    def noise_sigma_db(self) -> float:
        return math.hypot(self.top.product.sigma_db, self.top.tone_sigma_db / math.sqrt(2))

    @property
    def more_drive(self) -> str:
        return self.part.remedy("noise")


def without_spurs(earlier: Sequence[Step], own: Sequence[Step]) -> tuple[Step, ...]:
    """The earlier steps, less any whose product is far stronger than a trial's own steps allow.

    A glance in a wide filter may take in a spur beside the product, which later readings miss.
    """
    drives_dbm = [step.level_dbm for step in own]
    if max(drives_dbm) - min(drives_dbm) < _WIDER_THAN_A_NULL_DB:
        return tuple(earlier)
    least_dbm = min(step.iip_dbm for step in own) - _FAR_STRONGER_DB / (own[0].order - 1)
    return tuple(step for step in earlier if not step.seen or step.iip_dbm > least_dbm)


def worst(responses: Sequence[Response]) -> Step:
    """The step that says most about the lowest intercept: a seen product before an unseen one."""
    # In a null the top step shows nothing, while a lower one does.
    steps = (each.top if each.top.seen else each.main for each in responses)
    return min(steps, key=lambda step: (not step.seen, step.iip_dbm))
