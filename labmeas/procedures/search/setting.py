"""A trial's setting: its drives, its attenuation, and what it asks of the meter.

Drives are dBm per tone at the DUT input. The *top* drive is the highest. The *key* drive is the
lower one that the fit needs, so its product sets the time. The *main* drive is the one for which
the result is stated.
"""

import math
from dataclasses import dataclass, replace

from labmeas.core.metering import Abilities, Conditions, Wanted, clear_bandwidth_hz
from labmeas.core.power import to_db, to_linear
from labmeas.procedures.plan import Line
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.station import Station

STEP_DB = 3.0  # the least between two drives that prove a slope
MAIN_UNDER_TOP_DB = 2 * STEP_DB  # higher orders are a quarter as large there

# Standard deviations of a reading.
FINEST_DB = 0.02  # an analyzer repeats no better
_TONE_DB = 0.015  # a tone counts up to n times in an intercept
_PATIENT_DB = 0.03  # in the intercept
# Under the key drive, a product is read 1 dB less finely for each 2 dB that it is weaker, which
# takes the same time. Above it, this many dB buy 1 dB, and the time falls.
_STRONGER_DB = 4.0

_BEACON_DB_HZ = 80.0  # over the noise: a search finds such a line at once
_UNDER_METER_DB = 15.0  # but it stays this far under the most that the meter reads
_WIDE_ENOUGH_DB = 10.0  # a filter this much wider than the best one costs little time
_BAND_READING_S = 0.6  # what a meter that must repeat its sweeps may take, however short the dwell


@dataclass(frozen=True)
class Setting:
    belief: Belief  # that it was chosen on
    attenuation_db: float
    conditions: Conditions
    top_dbm: float
    key_dbm: float
    main_dbm: float
    precision_db: float  # of the key drive's product
    first_dbm: tuple[float, ...]  # the drives to read at once
    further_dbm: tuple[float, ...] = ()  # and those that prove the slope
    error_db: float = 0.0  # that is expected in the intercept
    top_precision_db: float = 0.0  # of the top drive's product, if it need not be the finest
    product_filter_hz: float = math.inf  # the widest for a product
    band_hz: float = 0.0  # for a method that reads the product together with the noise

    @property
    def loudest_dbm(self) -> float:
        return self.belief.loudest_dbm(self.top_dbm)

    @property
    def beacon_dbm(self) -> float:
        """A drive at which one generator is easily found at the output."""
        clear_dbm = to_db(self.conditions.noise_mw_hz) + _BEACON_DB_HZ
        output_dbm = max(clear_dbm, self.belief.product_dbm(self.main_dbm))
        output_dbm = min(output_dbm, self.belief.strongest_line_dbm - _UNDER_METER_DB)
        return min(output_dbm - self.belief.gain_db, self.main_dbm)

    @property
    def tuned_filter_hz(self) -> float:
        """The widest filter that would serve the key drive. The tuning must suit it."""
        return self.filter_hz(self.key_dbm + _WIDE_ENOUGH_DB / self.belief.part.plan.order)

    def filter_hz(self, level_dbm: float) -> float:
        """A filter in which the product of this drive is clear of the noise, if one is allowed."""
        limits = self.conditions
        line_hz = to_linear(self.belief.product_dbm(level_dbm)) / limits.noise_mw_hz
        return float(clear_bandwidth_hz(line_hz, limits.narrowest_hz, limits.widest_hz))

    def band_samples(self, meter: Abilities) -> float:
        """The noise samples for a reading of the whole band."""
        dwell_s = self.conditions.longest_s
        affordable = meter.samples_in(max(dwell_s, _BAND_READING_S), self.band_hz)
        return min(self.band_hz * dwell_s, affordable)

    def tone(self, frequency_hz: float, level_dbm: float) -> Wanted:
        """A tone, or any signal in the passband, with this drive."""
        return Wanted(frequency_hz, level_dbm + self.belief.gain_db, _TONE_DB)

    def product(self, line: Line, frequency_hz: float, level_dbm: float) -> Wanted:
        """A product of this drive. Both sides are expected to be alike."""
        expected_dbm = self.belief.product_dbm(level_dbm)
        under_db = self.belief.product_dbm(self.key_dbm) - expected_dbm
        coarser_db = under_db / (2 if under_db > 0 else _STRONGER_DB)
        precision_db = max(self.precision_db * to_linear(coarser_db), FINEST_DB)
        if level_dbm >= self.top_dbm and self.top_precision_db:
            precision_db = self.top_precision_db
        return Wanted(frequency_hz, expected_dbm, precision_db, self.product_filter_hz)

    def patient(self, level_dbm: float, longest_s: float) -> "Setting":
        """The setting for the best reading of this drive's product that this dwell allows."""
        limits = replace(self.conditions, longest_s=longest_s)
        precision_db = _PATIENT_DB * (self.belief.part.plan.order - 1)
        return replace(self, key_dbm=level_dbm, precision_db=precision_db, conditions=limits)


def conditions(
    station: Station, belief: Belief, attenuation_db: float, longest_s: float
) -> Conditions:
    widest_hz = min(station.widest_hz, belief.widest_hz)
    narrowest_hz = min(max(belief.narrowest_hz, station.narrowest_hz), widest_hz)
    return Conditions(belief.noise_mw_hz(attenuation_db), narrowest_hz, widest_hz, longest_s)


def at_one_drive(
    belief: Belief, level_dbm: float, attenuation_db: float, limits: Conditions, precision_db: float
) -> Setting:
    return Setting(
        belief, attenuation_db, limits, level_dbm, level_dbm, level_dbm, precision_db, (level_dbm,)
    )
