"""How much power the tones could put into the meter, predicted from what has been measured.

The guard watches every line that can leave the DUT. A "look" is a quick measurement of a line.
Until a line has had a look, it is assumed to come out with a very high gain. After a look, its
level is predicted from the change of input level ("drive") since then.

All output levels are at the meter's connector. This file only calculates; `protection.py` acts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from labmeas.bench.sources import Tone
from labmeas.core.intercept import HARD_LIMITER_DBC
from labmeas.core.power import add_db
from labmeas.instruments.seams import Peaks

UNKNOWN_GAIN_DB = 90.0  # what an unseen DUT is assumed to be capable of
MAX_STEP_DB = 25.0  # a look vouches for no more than this above its own drive: gain can expand

# In a null, two orders cancel to this depth over this much drive. Beyond it the higher order
# leads, which rises 2 dB per dB faster, until the product is that of a hard limiter.
_DEEPEST_NULL_DB, NULL_WIDTH_DB, _NEXT_ORDER = 40.0, 2.0, 2

# How far unlocked references and a free-running LO may move a line.
_LO_ERROR_HZ, _REFERENCE_ERROR = 100e3, 20e-6
_NOISE_PERCENTILE = 20  # of a trace's points; lines take up few of them
_VISIBLE_DB = 20.0  # over that. Noise alone peaks some 15 dB over it
_SKIRT_RBWS = 3.0  # a tone shows this far to each side


class Watched(NamedTuple):
    """A line that can leave the DUT, and the drive that makes it."""

    input_hz: int | None  # of the tone that it comes from; None for a product or the LO
    output_hz: int
    drive_dbm: float
    slope: int  # dB per dB of drive: 1 for a tone, the order for a product, 0 for LO leakage

    @property
    def key(self) -> tuple[int | None, int]:
        return self.input_hz, self.output_hz


class Look(NamedTuple):
    """One measurement of a watched line, at one input level."""

    drive_dbm: float
    level_dbm: float  # if the line was not visible, the most that it can have been
    visible: bool

    def at(self, line: Watched) -> float:
        """Predict the level at the line's present input level."""
        return self.level_dbm + line.slope * (line.drive_dbm - self.drive_dbm)


@dataclass
class Guard:
    """What is known of the DUT at one frequency. The gain may jump, so each has a new one."""

    assumed_gain_db: float = UNKNOWN_GAIN_DB
    lo_hz: float | None = None
    order: int = 3
    looks: dict[tuple[int | None, int], Look] = field(default_factory=dict)
    # A receiver's gain in its channel, once that is known; and each product's look before the last.
    channel_gain_db: float = -math.inf
    earlier_looks: dict[tuple[int | None, int], Look] = field(default_factory=dict)
    lo_leakage: Look | None = None  # as seen when the bench switched the LO on

    def lines(self, tones: Sequence[Tone], products_hz: Sequence[float]) -> list[Watched]:
        """The tones wherever they can come out, the products that are read, and the LO."""
        lo_hz, lines = self.lo_hz, []
        for input_hz, level_dbm in tones:
            converted_hz = [abs(input_hz - lo_hz), input_hz + lo_hz] if lo_hz else []
            for output_hz in (input_hz, *converted_hz):
                lines.append(Watched(round(input_hz), round(output_hz), level_dbm, 1))
        for output_hz in products_hz:
            drive_dbm = max(tone.level_dbm for tone in tones)
            lines.append(Watched(None, round(output_hz), drive_dbm, self.order))
        if lo_hz:
            lines.append(Watched(None, round(lo_hz), 0.0, 0))
        return lines

    def worst_dbm(self, lines: Sequence[Watched]) -> float:
        """Return the highest total power that these lines can have."""
        # Until a tone has been seen, its assumed gain covers all that its power can turn into.
        a_tone_is_known = any(line.slope == 1 and line.key in self.looks for line in lines)
        counted = (x for x in lines if x.slope <= 1 or a_tone_is_known or x.key in self.looks)
        return add_db(*(max(self._worst_of_dbm(x), self._beyond_a_null_dbm(x)) for x in counted))

    def fears_a_null(self, lines: Sequence[Watched]) -> bool:
        """Whether the worst case of a product is that its last look fell into a null."""
        return any(self._beyond_a_null_dbm(x) > self._worst_of_dbm(x) for x in lines)

    def _latest_look(self, line: Watched) -> Look | None:
        return self.looks.get(line.key, self.lo_leakage if line.slope == 0 else None)

    def _worst_of_dbm(self, line: Watched) -> float:
        look = self._latest_look(line)
        if line.slope == 0:  # the LO's leakage does not follow the tones
            return look.level_dbm if look else -math.inf
        assumed_dbm = line.drive_dbm + self.assumed_gain_db
        if look is None:
            return assumed_dbm
        vouched = line.drive_dbm - look.drive_dbm <= MAX_STEP_DB
        # What was seen counts in full. A product, though, cannot rise n dB per dB for ever: it
        # stops at the assumed gain, unless it has already been seen above that.
        if look.visible and (line.slope == 1 or look.level_dbm > assumed_dbm):
            return look.at(line) if vouched else max(look.at(line), assumed_dbm)
        return min(look.at(line), assumed_dbm) if vouched else assumed_dbm

    def _beyond_a_null_dbm(self, line: Watched) -> float:
        """The most that a product can be, if its last look happened to fall into a null.

        That matters for a receiver, which amplifies the product and filters out the tones. Two
        looks at different drives cannot both lie in the null.
        """
        look, earlier = self.looks.get(line.key), self.earlier_looks.get(line.key)
        if line.slope <= 1 or look is None or line.drive_dbm <= look.drive_dbm:
            return -math.inf
        outside_dbm = earlier.at(line) if earlier else look.at(line) + _DEEPEST_NULL_DB
        steeper_db = _NEXT_ORDER * (line.drive_dbm - look.drive_dbm)
        strongest_dbm = line.drive_dbm + self.channel_gain_db + HARD_LIMITER_DBC
        return min(max(outside_dbm, look.at(line)) + steeper_db, strongest_dbm)

    def _note(self, line: Watched, look: Look) -> None:
        last = self.looks.get(line.key)
        if last and abs(last.drive_dbm - look.drive_dbm) >= NULL_WIDTH_DB:
            self.earlier_looks[line.key] = last
        self.looks[line.key] = look

    def likely_dbm(self, lines: Sequence[Watched]) -> float:
        """Return the expected total of the visible tones and LO, which sets the meter's range."""
        seen = ((line, self._latest_look(line)) for line in lines if line.slope <= 1)
        return add_db(*(look.at(line) for line, look in seen if look and look.visible))

    def tone_gain_db(self, tones_hz: Sequence[float]) -> float | None:
        """The gain of whichever of these tones comes out strongest. None if none was visible.

        It counts a tone's power wherever that comes out. A mixer's other sideband loads the meter
        as the wanted one does, and adds to the meter's own product.
        """
        gains_db: dict[int | None, list[float]] = {round(tone_hz): [] for tone_hz in tones_hz}
        for (input_hz, _), look in self.looks.items():
            if look.visible and input_hz in gains_db:
                gains_db[input_hz].append(look.level_dbm - look.drive_dbm)
        return max((add_db(*each) for each in gains_db.values() if each), default=None)

    def is_stale(self, line: Watched) -> bool:
        """Whether a tone or the LO needs a new look at its present input level."""
        look = self.looks.get(line.key)
        return line.slope <= 1 and (look is None or line.drive_dbm - look.drive_dbm > MAX_STEP_DB)

    def note_reading(
        self, lines: Sequence[Watched], output_hz: float, level_dbm: float, of_a_tone: bool
    ) -> None:
        """Take in a reading, if it is of one of `lines`. A product's reading may be only noise."""
        near = [
            line
            for line in lines
            if (line.slope == 1) == of_a_tone
            and abs(line.output_hz - output_hz) <= margin_hz(output_hz)
        ]
        if near:
            line = min(near, key=lambda line: abs(line.output_hz - output_hz))
            self._note(line, Look(line.drive_dbm, level_dbm, visible=of_a_tone))

    def note_peaks(self, lines: Sequence[Watched], peaks: Peaks) -> None:
        """Take in a trace that covers `lines`."""
        noise_dbm = float(np.percentile(peaks.level_dbm, _NOISE_PERCENTILE))
        tones_hz = [line.output_hz for line in lines if line.slope <= 1]
        for line in lines:
            reach_hz = max(margin_hz(line.output_hz), peaks.rbw_hz)
            near = np.abs(peaks.frequency_hz - line.output_hz) <= reach_hz
            peak_dbm = float(peaks.level_dbm[near].max() if near.any() else peaks.level_dbm.max())
            visible = peak_dbm > noise_dbm + _VISIBLE_DB
            skirt_hz = reach_hz + _SKIRT_RBWS * peaks.rbw_hz
            on_a_tone = any(abs(tone_hz - line.output_hz) < skirt_hz for tone_hz in tones_hz)
            if visible and line.slope > 1 and on_a_tone:  # that power is counted with the tone
                peak_dbm, visible = noise_dbm, False
            self._note(line, Look(line.drive_dbm, peak_dbm, visible))


def margin_hz(frequency_hz: float) -> float:
    """How far a line may lie from its nominal frequency."""
    return _LO_ERROR_HZ + _REFERENCE_ERROR * frequency_hz
