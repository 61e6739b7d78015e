"""What a verdict rests on: the readings of a trial, and the few facts that are stored with them.

A reading's role says what was on, and where the meter listened. The file that takes a reading
describes its role.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

from labmeas.bench.reading import Accuracy, Reading
from labmeas.core.drive_fit import Normal
from labmeas.core.levelling import TonePair
from labmeas.core.power import to_db
from labmeas.core.uncertainty import Estimate
from labmeas.procedures.estimates import above, density, drive_dbm, own_floor
from labmeas.procedures.plan import TonePlan
from labmeas.procedures.point import Point
from labmeas.results import Flag, Spectrum

LimitCause = Literal["max_input", "generator", "analyzer", "clipping", "level", "compression"]

# What to do about each limit on the drive, noise at a stated level, an overload, and an AGC.
_REMEDIES = {
    "max_input": "Raise 'max_input' if the DUT can take more.",
    "generator": "The generators are at their highest level: reduce the input path loss.",
    "analyzer": "The analyzer is at its input limit: add a pad ahead of the analyzer.",
    "clipping": "A higher level would clip the samples: lower the receiver's gain.",
    "level": "Raise 'level', or use level = \"auto\".",
    "compression": (
        "A higher level would compress the DUT: reduce the output path loss, or use a quieter "
        "analyzer."
    ),
    "noise": "Reduce the output path loss, raise 'max_time', or use a quieter analyzer.",
    "overload": "Add a pad ahead of the analyzer, and check the DUT for oscillation.",
    "agc": "Switch the AGC off, and set a fixed gain.",
}
_FOR_A_RECEIVER = {
    "compression": "A higher level would compress the receiver: raise 'max_time' or 'tolerance'.",
    "noise": "Raise 'max_time' or 'tolerance'.",
    "overload": "Lower the receiver's gain.",
    "agc": (
        "Switch the AGC off. If it is off already, raise the gain until the noise spans several "
        "ADC steps."
    ),
}
ADD_PADS = "The generators go no lower: add a pad after each, and state it in 'loss'."
_UNSEEN_SIGMA_DB = 10.0  # stands for "unknown" in sums of squares


class DriveLimit(NamedTuple):
    """The highest level for a tone at the DUT input, and what sets it."""

    level_dbm: float
    cause: LimitCause


class SpurTest(NamedTuple):
    """How strong a product was when it was tested, and the widest filter of the test."""

    product_dbc: float
    filter_hz: float


@dataclass(frozen=True)
class Match:
    """An on-channel signal that gives a receiver's level reading the same value as something else.

    That is the "product" of the tones; or, to check it, the same beside "tone 1" or "tone 2", or
    from "generator 2". The "weakest" raises the reading at all, and a "scale" is near the noise.
    The receiver's card has two more, for one tone: "blocking" and "noise", or "no" and that name.
    """

    name: str
    drive_dbm: float
    signal_dbm: float
    sigma_db: float
    reading: float = 0.0  # on the receiver's own scale


@dataclass(frozen=True)
class OwnIntercepts:
    """How linear the bench itself is, at one order."""

    analyzer_dbm: float  # at its mixer: the data sheet's, or worse if so measured
    source_dbm: float | None = None  # of the generators, from the calibration
    source_measured: bool = False  # if not, it is a lower bound
    # The analyzer's predicted product over the DUT's, where an earlier point has tested it.
    tested_db: float | None = None


@dataclass(frozen=True)
class Part:
    """One tone plan of a point: all that judging it needs, besides the readings."""

    plan: TonePlan
    number: int
    accuracy: Accuracy
    lowest_dbm: float  # that the generators give at the DUT input
    limit: DriveLimit
    output_loss_db: float
    own: Mapping[int, OwnIntercepts]  # by order
    ceiling: DriveLimit  # the limit, even where a stated level has taken its place
    level_step_db: float = 0.0  # of the coarser generator
    tilt_db: float = 0.0  # tone 2's drive over tone 1's, which makes them equal at the output
    trial: int = 0  # the one that gives the result
    first_trial: int = 0  # what earlier trials took for the product was not the DUT's
    main_dbm: float = 0.0  # the drive for which the result is stated
    tone_gain_db: float | None = None  # from the DUT input to the meter; None if no tone gets there
    # For each product: `Response.higher_orders` of a like point that passed every check. While
    # there are any, that point vouches for the slow checks.
    neighbour: Mapping[str, Normal] = field(default_factory=dict)
    follows: bool = False  # it is checked in full, but an earlier point has shown steady lines
    small_signal_gain_db: float | None = None  # if an earlier point with these tones has read it
    # For each product: where an earlier point with weaker tones has found no spur on it.
    spur_free: Mapping[str, SpurTest] = field(default_factory=dict)
    flags: tuple[Flag, ...] = ()
    failure: Flag | None = None  # why it ended early
    spectrum: Spectrum | None = None
    # Of a receiver that is its own meter: how far generator 1 was trimmed to suit its clock, and
    # the trial that read its whole curve, if any did.
    generator_offset_hz: float | None = None
    curve_trial: int = 0
    matches: tuple[Match, ...] = ()  # if it gives only a level reading

    @property
    def held_by(self) -> LimitCause:
        """The cause of a drive that the bench has held back for its meter."""
        return "analyzer" if self.plan.meter == "analyzer" else "clipping"

    @property
    def output_unit(self) -> str:
        """The unit of the meter's readings, for a message."""
        return "dBm" if self.plan.meter == "analyzer" else "dBFS"

    def remedy(self, cause: LimitCause | Literal["noise", "overload", "agc"]) -> str:
        """What the user can do on a bench with this part's meter, in whole sentences."""
        return (_REMEDIES if self.plan.meter == "analyzer" else _REMEDIES | _FOR_A_RECEIVER)[cause]

    def with_own(self, order: int, **changes: Any) -> "Part":
        """With some of the bench's own intercepts changed, at this order."""
        return replace(self, own={**self.own, order: replace(self.own[order], **changes)})


@dataclass(frozen=True)
class Trial:
    """The readings that were taken with one setting."""

    point: Point
    part: Part
    history: Sequence[Reading]  # of all trials of the part
    number: int

    @classmethod
    def last(cls, point: Point, part: Part, readings: Sequence[Reading]) -> "Trial":
        """The trial that a part is judged by, from the readings of the whole point."""
        return cls(point, part, [r for r in readings if r.part == part.number], part.trial)

    @cached_property
    def readings(self) -> list[Reading]:
        return [reading for reading in self.history if reading.trial == self.number]

    def of(self, role: str, line: str | None = None) -> list[Reading]:
        """This trial's readings with a role, of one line or of all."""
        return [r for r in self.readings if r.role == role and line in (None, r.line)]

    def latest_with(self, role: str, line: str | None = None) -> "Trial":
        """This trial if it has readings of a role, or else the last before it that has."""
        numbers = (
            r.trial
            for r in self.history
            if r.role == role and line in (None, r.line) and r.trial <= self.number
        )
        number = max(numbers, default=self.number)
        return self if number == self.number else Trial(self.point, self.part, self.history, number)

    @cached_property
    def earlier(self) -> list["Trial"]:
        """The trials before this one that read the DUT's product."""
        numbers = dict.fromkeys(r.trial for r in self.history if r.role == "product")
        return [
            Trial(self.point, self.part, self.history, number)
            for number in numbers
            if self.part.first_trial <= number < self.number
        ]

    @property
    def thorough(self) -> bool:
        """Whether every check is made in full, because no neighbouring point vouches for any."""
        return not self.part.neighbour

    def floor(self, reading: Reading) -> Estimate:
        """The noise in a reading: as read with it, or else from a reading of noise alone."""
        if floor := own_floor(reading):
            return floor
        noise = (self.of("off") or self.of("floor"))[0]
        return density(noise).times(reading.noise_bandwidth_hz)

    def line(self, reading: Reading) -> Estimate:
        """The line in a reading, without the noise."""
        return above(reading, self.floor(reading))

    def level_dbm(self, reading: Reading) -> Normal:
        """The level of a signal at the DUT output. An upper limit, if it is lost in the noise."""
        line = self.line(reading)
        mw = line.mw if line.mw > line.sigma_mw else line.upper_mw
        return Normal(to_db(mw), min(line.sigma_db, _UNSEEN_SIGMA_DB))

    @cached_property
    def tone_pairs(self) -> list[TonePair]:
        """Both tones at the output, at every drive up to this trial, in the order of reading."""
        tones = [r for r in self.history if r.role == "tone" and r.trial <= self.number]
        pairs = []
        for first, second in zip(tones[::2], tones[1::2], strict=True):
            (one, two), (drive1, drive2) = map(self.level_dbm, (first, second)), first.drive_dbm
            if not (first.overload or second.overload):
                drives_dbm, sigma_db = (drive1 or 0.0, drive2 or 0.0), max(one.sigma, two.sigma)
                pairs.append(TonePair(drives_dbm, (one.value, two.value), sigma_db))
        return pairs

    def gain_db(self, reading: Reading) -> Normal:
        """The gain that a reading of one generator's signal shows: generator 1, if that is on."""
        first_dbm, level = reading.drive_dbm[0], self.level_dbm(reading)
        return Normal(
            level.value - (drive_dbm(reading) if first_dbm is None else first_dbm), level.sigma
        )
