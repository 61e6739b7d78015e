"""What a verdict rests on: the readings, sorted into steps, and the few facts stored with them.

A reading's role says what was on and where the analyzer listened:

tone      a tone, both on                 product   a product, both tones on
floor     beside the product, tones on    alone     on the product, one tone off
channel   one generator on the channel    blocked   the same, with a tone on beside it
unblocked the same again, just before
off       the channel, RF off             single    the channel, one tone on, as wide as `off`
passband  one generator on the frequency of a product, or midway between the tones
stepped, stepped floor, stepped tone, stepped off: the same readings at another attenuation
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from labmeas.bench.reading import Accuracy, Reading
from labmeas.core.intercept import intercept_dbm
from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import Estimate, mean_power
from labmeas.procedures.plan import Line, TonePlan
from labmeas.procedures.point import Point
from labmeas.results import Flag, Spectrum


@dataclass
class Part:
    """One tone plan of a point. Only the readings of its last trial count."""

    plan: TonePlan
    number: int
    accuracy: Accuracy
    trial: int = 0
    low_dbm: float = -200.0  # the lowest drive that the generators give
    top_dbm: float = 0.0  # the highest drive allowed
    ceiling: str = ""  # what limits the drive: max_input, generator, analyzer, level, compression
    flags: list[Flag] = field(default_factory=list)
    failure: Flag | None = None
    output_loss_db: float = 0.0
    mixer_gain_db: float | None = None  # from the drive to a tone at the analyzer's connector
    analyzer_ip_dbm: float = 0.0  # at its mixer: the data sheet's, or worse if so measured
    source_ip_dbm: float | None = None  # from the calibration
    source_measured: bool = False
    mistune_hz: float = 0.0
    spoilt: list[int] = field(default_factory=list)  # trials whose product was not the DUT's
    spectrum: Spectrum | None = None


@dataclass(frozen=True)
class Step:
    """One product at one drive."""

    line: Line
    reading: Reading
    drive_dbm: tuple[float, float]
    tones_dbm: tuple[float, float]  # at the output; virtual for a receiver
    tones_sigma_db: float  # as it bears on the intercept
    product: Estimate
    floor: Estimate

    @property
    def order(self) -> int:
        return self.line.product.order

    @property
    def level_dbm(self) -> float:
        return sum(self.drive_dbm) / 2

    @property
    def gains_db(self) -> tuple[float, float]:
        return self.tones_dbm[0] - self.drive_dbm[0], self.tones_dbm[1] - self.drive_dbm[1]

    @property
    def gain_db(self) -> float:
        return sum(self.gains_db) / 2

    @property
    def seen(self) -> bool:
        return self.product.significant

    @property
    def product_dbm(self) -> float:
        """An upper limit when the product is not seen; the intercepts are then lower bounds."""
        return to_db(self.product.mw if self.seen else self.product.upper_mw)

    @property
    def oip_dbm(self) -> float:
        return intercept_dbm(self.line.product, *self.tones_dbm, self.product_dbm)

    @property
    def iip_dbm(self) -> float:
        return self.oip_dbm - self.gain_db

    @property
    def sigma_db(self) -> float:
        return math.hypot(self.product.sigma_db / (self.order - 1), self.tones_sigma_db)


class Trial:
    """The readings taken with one choice of drive, attenuation and RBW."""

    def __init__(self, point: Point, part: Part, readings: Sequence[Reading], number: int) -> None:
        self.point, self.part, self.plan = point, part, part.plan
        self.number = number
        self.history = readings  # of every trial of the part
        self.readings = [reading for reading in readings if reading.trial == number]

    @classmethod
    def last(cls, point: Point, part: Part, readings: Sequence[Reading]) -> "Trial":
        """The one that a part is judged by, from the readings of the whole point."""
        return cls(point, part, [r for r in readings if r.part == part.number], part.trial)

    def of(self, role: str, name: str | None = None) -> list[Reading]:
        return [r for r in self.readings if r.role == role and name in (None, r.line)]

    @property
    def limit_db(self) -> float:
        """The run aims at the tolerance, and gives no number once its errors pass this."""
        tolerance_db = self.point.tolerance_db
        return tolerance_db + min(2 * tolerance_db, 0.2)

    def steps(self, line: Line) -> list[Step]:
        """The step that gives the result, then those that check it."""
        return [self._step(line, reading) for reading in self.of("product", line.name)]

    def earlier(self) -> list["Trial"]:
        """The trials before this one that read the DUT's product."""
        numbers = dict.fromkeys(r.trial for r in self.history if r.role == "product")
        return [
            Trial(self.point, self.part, self.history, number)
            for number in numbers
            if number < self.number and number not in self.part.spoilt
        ]

    def _step(self, line: Line, reading: Reading) -> Step:
        drive_dbm = (reading.drive_dbm[0] or 0.0, reading.drive_dbm[1] or 0.0)
        floor = self.floor(reading)
        order, (a, b) = line.product.order, line.product
        if self.plan.receiver:
            gain_db, sigma_db = self.channel_gain()
            tones_dbm = (drive_dbm[0] + gain_db, drive_dbm[1] + gain_db)
            tones_sigma_db = sigma_db / (order - 1)
        else:
            tones = [r for r in self.of("tone") if r.drive_dbm == reading.drive_dbm]
            tones_dbm = (tones[0].level_dbm, tones[1].level_dbm)
            noise_mw = floor.mw / reading.noise_bandwidth_hz * tones[0].noise_bandwidth_hz
            weaker = power(min(tones[:2], key=lambda r: r.level_dbm), noise_mw)
            tones_sigma_db = weaker.sigma_db * math.hypot(a, b) / (order - 1)
        product = above(reading, floor)
        return Step(line, reading, drive_dbm, tones_dbm, tones_sigma_db, product, floor)

    def floor(self, reading: Reading) -> Estimate:
        """All that shares the RBW with a product."""
        if off := self.of("off"):
            return noise(off[0]).less(self.single_tone_rise(reading), -1.0)
        return self.beside(reading)

    def beside(self, reading: Reading, role: str = "floor") -> Estimate:
        """The floor beside a line, from the nearest drive, in this reading's bandwidth."""
        floors = self.of(role, reading.line) or self.of(role)
        drive_dbm = min(
            (r.drive_dbm for r in floors), key=lambda d: abs(level(d) - level(reading.drive_dbm))
        )
        pair = sorted((r for r in floors if r.drive_dbm == drive_dbm), key=density)
        if exceeds(pair[-1], pair[0]):
            pair = pair[:1]  # a spur sits on the other
        count = sum(map(samples, pair))
        mw = sum(density(r) * samples(r) for r in pair) / count * reading.noise_bandwidth_hz
        return Estimate(mw, mw / math.sqrt(count))

    def single_tone_rise(self, reading: Reading) -> Estimate:
        """What each tone alone adds to the channel, scaled to this drive as noise would scale."""
        singles = self.of("single")
        if not singles:
            return Estimate(0.0, 0.0)
        scale = to_linear(level(reading.drive_dbm) - level(singles[0].drive_dbm))
        rise = noise(singles[0]).less(noise(singles[1]), -1.0).less(noise(self.of("off")[0]), 2.0)
        return Estimate(scale * rise.mw, scale * rise.sigma_mw)

    def signal(self, reading: Reading) -> Estimate:
        """A single tone, less the noise in its bandwidth."""
        if off := self.of("off"):
            scale = reading.noise_bandwidth_hz / off[0].noise_bandwidth_hz
            return above(reading, Estimate(*(scale * mw for mw in noise(off[0]))))
        return above(reading, self.beside(reading))

    def gain(self, reading: Reading, k: int = 0) -> tuple[float, float]:
        """The gain that a reading of generator k's signal shows, and its deviation, in dB."""
        signal = self.signal(reading)
        mw = signal.mw if signal.mw > signal.sigma_mw else signal.upper_mw
        return to_db(mw) - (reading.drive_dbm[k] or 0.0), min(signal.sigma_db, 10.0)

    def channel_gain(self) -> tuple[float, float]:
        """From this trial's on-channel signal or, until it is read, from the last one's."""
        if readings := self.of("channel", "f1"):
            return self.gain(readings[0])
        last = max(r.trial for r in self.history if r.role == "channel")
        first = next(r for r in self.history if r.role == "channel" and r.trial == last)
        return Trial(self.point, self.part, self.history, last).gain(first)[0], 0.0


def level(drive_dbm: Iterable[float | None]) -> float:
    """The drive of the stronger tone."""
    return max((each for each in drive_dbm if each is not None), default=-math.inf)


def density(reading: Reading) -> float:
    return to_linear(reading.level_dbm) / reading.noise_bandwidth_hz


def power(reading: Reading, noise_mw: float) -> Estimate:
    """As sure as thermal noise allows, unless the trace itself was clearly less steady."""
    mw, sigma_mw = mean_power(to_linear(reading.level_dbm), noise_mw, reading.samples)
    shown_mw = reading.scatter * mw
    return Estimate(mw, shown_mw if shown_mw > 1.5 * sigma_mw else sigma_mw)


def noise(reading: Reading) -> Estimate:
    return power(reading, to_linear(reading.level_dbm))


def samples(reading: Reading) -> float:
    """Of a reading of noise: as many as it is really worth."""
    mw, sigma_mw = noise(reading)
    return (mw / sigma_mw) ** 2


def above(reading: Reading, floor: Estimate) -> Estimate:
    """The line in a reading: the floor subtracted, in power."""
    total = power(reading, max(floor.mw, 0.0))
    # A floor of few samples that came out low also understates its own scatter.
    highest_mw = min(max(total.mw, floor.mw), floor.mw + 3 * floor.sigma_mw)
    return total.less(Estimate(floor.mw, floor.sigma_mw * highest_mw / max(floor.mw, 1e-30)))


def exceeds(reading: Reading, other: Reading) -> bool:
    """Whether one noise density is higher than another by more than chance."""
    chance = 4 * math.sqrt(1 / samples(reading) + 1 / samples(other))
    return math.log(density(reading) / density(other)) > chance + 0.05


def analyzer_noise(off: Reading, stepped: Reading) -> Estimate:
    """The analyzer's share of `off`: its noise rises with the attenuation, the DUT's does not."""
    ratio = to_linear(stepped.attenuation_db - off.attenuation_db)
    rise = noise(stepped).less(noise(off))
    return Estimate(max(rise.mw / (ratio - 1), 0.0), rise.sigma_mw / abs(ratio - 1))
