"""The readings of a substitution: on-channel signals that equal the product at several drives."""

import math
import statistics
from dataclasses import replace
from itertools import pairwise

from labmeas.bench.sources import Tone
from labmeas.core.drive_fit import Normal
from labmeas.core.metering import Unmeasurable
from labmeas.procedures.evidence import Match, Part
from labmeas.procedures.methods.receiver.placing import receiver_of
from labmeas.procedures.methods.substitution.crossing import Meter, crossing
from labmeas.procedures.methods.substitution.finding import rise_threshold
from labmeas.procedures.station import Station

SURELY_SHOWS_DB = 5.0  # over the weakest signal that raises the reading: no jitter hides this

# Generators are set to 0.01 dB. The product moves by its order times the drive's resolution.
_DRIVE_DB, _SIGNAL_DB, _ROUGH_DB = 0.02, 0.05, 0.25
_AIM = 0.25  # the standard deviation of a match, in tolerances of the product
_UNDER_AIM_DB = 0.2  # so that noise does not put a crossing above the highest drive allowed
_CLEAR_OF_LIMIT_DB = 0.6  # if noise has done that all the same
_CLIMB_DB, _FIRST_OVER_SIGNAL_DB = 5.0, 10.0
_STEADY_READINGS, _MOST_AVERAGES, _JITTER_DB = 6, 8, 0.15
_SCALE_STEP_DB = 6.0
_UNIFORM = math.sqrt(12)  # a range, over the standard deviation of a value anywhere within it
_SURELY_RISES_DB = 12.0  # over the level at which the generator was found: two S units
# A product must lie this far over the generators' lowest level. Beside a tone that leaks into the
# channel, a signal up to 4 dB weaker must be able to stand in for it.
_OVER_LOWEST_DB = 5.0

# For the noise: signals from this far over the weakest that shows, down in such steps.
_SCALE_TOP_DB, _SCALE_DOWN_DB, _SCALE_MATCHES = 26.0, 2.0, 10
_FLATTENED = 1 / 6  # a step has this much of its full effect when S/N is down to -7 dB


class Matcher:
    """Takes the matches of one part."""

    def __init__(self, station: Station, part: Part) -> None:
        self._station, self._part = station, part
        self.meter = Meter(station)
        self._found_dbm = receiver_of(station.bench).found_dbm[0] or part.lowest_dbm
        self.meter = replace(self.meter, averages=self._averages())
        self._threshold = rise_threshold(self.meter)
        # No signal can match a product that reads this low: it is in the noise, or it is weaker
        # than the generators can be set.
        lowest_dbm = min(part.lowest_dbm + _OVER_LOWEST_DB, part.ceiling.level_dbm)
        self._unmatchable = max(self._threshold, self.meter.signal(0, lowest_dbm))
        self._order = part.plan.order
        self.matches: list[Match] = []

    def _averages(self) -> int:
        """The readings to average, from how their jitter compares with a known step of level."""
        level_dbm = min(
            self._found_dbm + _SCALE_STEP_DB, self._part.ceiling.level_dbm - _SCALE_STEP_DB
        )
        readings = [self.meter.signal(0, level_dbm) for _ in range(_STEADY_READINGS)]
        step = self.meter.signal(0, level_dbm + _SCALE_STEP_DB) - statistics.fmean(readings)
        jitter_db = _SCALE_STEP_DB * statistics.stdev(readings) / step if step > 0 else 0.0
        return min(max(math.ceil((jitter_db / _JITTER_DB) ** 2), 1), _MOST_AVERAGES)

    @property
    def is_limited_by_generators(self) -> bool:
        """Whether the receiver shows products that are too weak for the generators to match."""
        return self._unmatchable > self._threshold

    @property
    def _aim_db(self) -> float:
        """The standard deviation to aim at in the product's level."""
        weight = 1.0 if self._station.point.method == "imd" else self._order - 1
        return _AIM * weight * self._station.point.tolerance_db

    def _signal_dbm(
        self,
        reading: float,
        guess_dbm: float,
        k: int = 0,
        beside: Tone | None = None,
        rough: bool = False,
    ) -> Normal | None:
        """The on-channel level of generator k that reaches this reading."""
        bench, part = self._station.bench, self._part
        limits_dbm = bench.generator_range_dbm(k, self.meter.channel_hz)[0], part.ceiling.level_dbm
        return crossing(
            lambda level_dbm: self.meter.signal(k, level_dbm, beside=beside) >= reading,
            guess_dbm,
            limits_dbm,
            _ROUGH_DB if rough else _SIGNAL_DB,
            math.inf if rough else self._aim_db,
        )

    def confirm_alive(self) -> None:
        """Raise Unmeasurable unless the reading still follows a signal.

        A reading that has stuck shows no product and no blocking, just as a perfect receiver does.
        """
        level_dbm = min(self._found_dbm + _SURELY_RISES_DB, self._part.ceiling.level_dbm)
        if self.meter.signal(0, level_dbm) <= max(self._threshold, self.meter.noise()):
            raise Unmeasurable(
                "no-signal",
                f"the receiver's reading no longer rises with a signal of {level_dbm:.1f} dBm, "
                "although it did at the start of the point. Check that the receiver still runs "
                "and is tuned to the channel, and that level_db() takes a new reading each time.",
            )

    def weakest_dbm(self) -> float:
        """Keep, and give, the weakest on-channel level that surely raises the reading."""
        found = self._signal_dbm(
            math.nextafter(self._threshold, math.inf), self._found_dbm, rough=True
        )
        level_dbm = found.value if found else self._part.lowest_dbm
        self.matches.append(Match("weakest", self._part.limit.level_dbm, level_dbm, _ROUGH_DB))
        return level_dbm

    def cover_the_tones(self) -> None:
        """Raise the weakest signal until it reads above the tones at the highest drive.

        A product that has no match is taken to lie under that signal.
        """
        weakest = next(match for match in self.matches if match.name == "weakest")
        reading = max(self._unmatchable, *(self.meter.tones(weakest.drive_dbm) for _ in range(2)))
        found = self._signal_dbm(math.nextafter(reading, math.inf), weakest.signal_dbm, rough=True)
        level_dbm = found.value if found else self._part.ceiling.level_dbm
        self.matches[self.matches.index(weakest)] = replace(weakest, signal_dbm=level_dbm)

    def step_under(self, signal_dbm: float, most_reading: float = math.inf) -> Match:
        """The highest signal up to this one at which the reading steps, up to `most_reading`."""
        reading = min(self.meter.signal(0, signal_dbm), most_reading)
        found = self._signal_dbm(reading, signal_dbm) if reading > self._threshold else None
        return Match("scale", 0.0, *(found or Normal(self._part.lowest_dbm, 0.0)), reading)

    def shows(self, drive_dbm: float) -> bool:
        return all(self.meter.tones(drive_dbm) > self._unmatchable for _ in range(2))

    def first_drive_dbm(self, weakest_dbm: float) -> float | None:
        """Raise the tones until a signal can match their reading. None if it never can."""
        drive_dbm = max(weakest_dbm + _FIRST_OVER_SIGNAL_DB, self._part.lowest_dbm)
        limit_dbm = self._part.limit.level_dbm
        while not self.shows(drive_dbm := min(drive_dbm, limit_dbm)):
            if drive_dbm >= limit_dbm:
                return None
            drive_dbm += _CLIMB_DB
        return drive_dbm

    def match(self, most_dbm: float, guess_dbm: float, rough: bool = False) -> Match | None:
        """The product at the highest drive up to `most_dbm` at which the reading changes."""
        reading = self.meter.tones(most_dbm - _UNDER_AIM_DB)
        if reading <= self._unmatchable:
            return None
        drive = crossing(
            lambda drive_dbm: self.meter.tones(drive_dbm) >= reading,
            most_dbm - _UNDER_AIM_DB,
            (self._part.lowest_dbm, self._part.limit.level_dbm),
            _ROUGH_DB if rough else _DRIVE_DB,
            math.inf if rough else self._aim_db / self._order,
        )
        # Just under the limit, only the searches that noise has pulled down find a crossing.
        limit_dbm = self._part.limit.level_dbm
        cut_off = drive is None or drive.value > limit_dbm - _UNDER_AIM_DB
        if cut_off and most_dbm > limit_dbm - _CLEAR_OF_LIMIT_DB / 2:
            return self.match(most_dbm - _CLEAR_OF_LIMIT_DB, guess_dbm, rough)
        if not (drive and (signal := self._signal_dbm(reading, guess_dbm, rough=rough))):
            return None
        if not rough and self._station.bench.level_step_db > _SIGNAL_DB:
            signal = self._between_steps(reading, signal)
        sigma_db = math.hypot(signal.sigma, self._order * drive.sigma)
        return Match("product", drive.value, signal.value, sigma_db, reading)

    def _between_steps(self, reading: float, reaching: Normal) -> Normal:
        """The product's level, if the generators' steps cannot put it on a step of the reading.

        It then lies above that step: by less than one step of the drive makes, and under the
        reading's next step. Each signal is also found up to one of its own steps too high.
        """
        step_db = self._station.bench.level_step_db
        above = self._signal_dbm(math.nextafter(reading, math.inf), reaching.value)
        range_db = self._order * step_db
        if above:
            range_db = min(max(above.value - reaching.value, 0.0), range_db)
        sigma_db = math.hypot(reaching.sigma, range_db / _UNIFORM, step_db / _UNIFORM)
        return Normal(reaching.value + (range_db - step_db) / 2, sigma_db)

    def beside_tones(self, match: Match) -> list[Match]:
        """Generator 2's signal that reads as `match` does, and the signal beside each tone."""
        first, second = (Tone(hz, match.drive_dbm) for hz in self._station.plan.tones_hz)
        tests = (("generator 2", 1, None), ("tone 1", 1, first), ("tone 2", 0, second))
        matches = []
        for name, k, beside in tests:
            found = self._signal_dbm(match.reading, match.signal_dbm, k, beside)
            if found is None:  # the tone alone reads as high, or it blocks the channel altogether
                low_dbm, high_dbm = self._part.lowest_dbm, self._part.ceiling.level_dbm
                alone = self.meter.signal(k, low_dbm, beside=beside) >= match.reading
                found = Normal(low_dbm if alone else high_dbm, 0.0)
            matches.append(Match(name, match.drive_dbm, *found, match.reading))
        return matches

    def match_scale(self, weakest_dbm: float) -> None:
        """Keep the signals that reach a few readings near the noise, which show that noise."""
        level_dbm = min(weakest_dbm + _SCALE_TOP_DB, self._part.ceiling.level_dbm)
        steps: list[tuple[float, float]] = []
        while level_dbm > self._part.lowest_dbm:
            if (reading := self.meter.signal(0, level_dbm)) <= self._threshold:
                break
            steps.append((reading, level_dbm))
            falls = [high[0] - low[0] for high, low in pairwise(steps)]
            if falls and min(falls) > 0 and falls[-1] < _FLATTENED * max(falls):
                break
            level_dbm -= _SCALE_DOWN_DB
        for reading, level_dbm in list(dict(steps).items())[-_SCALE_MATCHES:]:
            if found := self._signal_dbm(reading, level_dbm):
                self.matches.append(Match("scale", 0.0, *found, reading))
