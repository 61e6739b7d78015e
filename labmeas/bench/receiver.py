"""A bench whose meter is the receiver under test.

Nothing at the output can be damaged, so no level is held back for safety. But samples clip, so a
drive is held under full scale. And the receiver's clock is taken as right: each generator is
trimmed until the receiver hears it where it should be.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from labmeas.bench.bench import Bench
from labmeas.bench.guard import Watched
from labmeas.bench.protection import Protection
from labmeas.bench.sources import Tone, Tones, lowered
from labmeas.core.baseband import Tuning
from labmeas.core.metering import MeterKind
from labmeas.core.power import to_db
from labmeas.core.sampled import CLIPPED
from labmeas.instruments.receivers.level import LevelMeter
from labmeas.instruments.receivers.receiver import Receiver
from labmeas.instruments.receivers.samples import SampleMeter

_HIGHEST_PEAK_DB = -1.5  # against full scale. A long record's noise peaks higher than a look's
_CLIPPED_DB = 2 * to_db(CLIPPED)
_CLIPPED_STEP_DB, _LEAST_STEP_DB = 4.0, 0.2  # how far a clipped record is over cannot be seen


class _NothingToProtect(Protection):
    def _watched(self, tones: Sequence[Tone], products_hz: Sequence[float]) -> list[Watched]:
        return []


class ReceiverBench(Bench):
    """The bench of a receiver. Its readings are on the receiver's scale, and not in dBm."""

    def __init__(self, *arguments: Any, **keys: Any) -> None:
        super().__init__(*arguments, **keys)
        assert isinstance(self._meter, Receiver)
        self.receiver: Receiver = self._meter
        self.protection = _NothingToProtect(self._meter, (0.0, math.inf))
        self.tuning: Tuning | None = None  # for which the generators have been found
        self.found_dbm: list[float | None] = [None, None]  # where each was last found
        self._gain_db: float | None = None
        self._headroom = _Headroom(self._peak_db)

    def meter_kind(self, near_hz: float) -> MeterKind:
        return self.receiver.kind(near_hz)

    @property
    def trims_ppm(self) -> list[float]:
        """By how much each generator is set above the frequency that is asked of it."""
        return self._sources.trims_ppm

    def trim(self, k: int, ppm: float) -> None:
        """Set generator k this much higher from now on. It switches both tones off."""
        self.drive(None, None)
        self._sources.trims_ppm[k] = ppm
        self._headroom = _Headroom(self._peak_db)  # a line may move from a skirt into the passband

    def tune(self, tuning: Tuning, gain_db: float | None) -> None:
        """Tune the receiver, with both tones off. Without a `gain_db`, its gain is left alone."""
        self.drive(None, None)
        if gain_db is not None:
            self.receiver.set_gain(gain_db)
        if gain_db != self._gain_db:  # a level at which a generator was found may now be too high
            self._gain_db, self.found_dbm = gain_db, [None, None]
        self.tuning, self._headroom = None, _Headroom(self._peak_db)
        self.receiver.tune(tuning)

    def invert(self, heard_hz: float) -> float:
        """Take the samples' spectrum as inverted from now on. Gives where a line then lies."""
        assert isinstance(self.receiver, SampleMeter)
        return self.receiver.invert(heard_hz)

    def own_lines_hz(self, tones_hz: Sequence[float]) -> list[tuple[str, float]]:
        """Where an IQ receiver shows its DC offset and its images of these tones, by name."""
        receiver = self.receiver
        if not isinstance(receiver, SampleMeter) or receiver.kind(tones_hz[0]) != "iq":
            return []
        images = ((f"image {k}", 2 * receiver.dc_hz - hz) for k, hz in enumerate(tones_hz, 1))
        return [("DC", receiver.dc_hz), *images]

    def settle_for(self, polls: int) -> None:
        """Have a level reading discard this many values after each change of the tones."""
        assert isinstance(self.receiver, LevelMeter)
        self.receiver.settling_polls = polls

    @property
    def is_frozen(self) -> bool:
        """Whether the receiver has given the same samples ever since it was tuned."""
        return isinstance(self.receiver, SampleMeter) and self.receiver.is_frozen

    def rf_off(self) -> None:
        self.tuning = None
        self.receiver.forget_tuning()
        super().rf_off()

    def drive(
        self, tone1: Tone | None, tone2: Tone | None, products_hz: Sequence[float] = ()
    ) -> float:
        """Go to these tones, or as near as the samples allow. Returns the dB that are missing."""
        tones, go_to = (tone1, tone2), super().drive
        if not (any(tones) and isinstance(self.receiver, SampleMeter)):
            return go_to(tone1, tone2)
        room_db = self._room_db(tones)
        slope = self.protection.guard.order if all(tones) else 1
        return self._headroom.reach(tones, max(room_db, 0.0), slope, lambda to: go_to(to[0], to[1]))

    def headroom_db(self) -> float:
        return -self._peak_db(self._sources.tones)

    def _peak_db(self, tones: Tones) -> float:
        assert isinstance(self.receiver, SampleMeter)
        first, second = tones
        beat_hz = abs(first.frequency_hz - second.frequency_hz) if first and second else 0.0
        return self.receiver.peak_db(beat_hz or math.inf)

    def _note_level(self, level_dbm: float) -> None:
        """No analyzer gets any power."""


class _Headroom:
    """Remembers, for each pair of tones, the highest input level that does not clip."""

    def __init__(self, peak_db: Callable[[Tones], float]) -> None:
        self._peak_db = peak_db
        self._clear_dbm: dict[object, float] = {}
        self._at_limit: set[object] = set()

    def reach(
        self, tones: Tones, room_db: float, slope: int, go_to: Callable[[Tones], object]
    ) -> float:
        """Go as near to the tones as does not clip, but at most `room_db` under them.

        The peak rises by at most `slope` dB for each dB of drive.
        """
        wanted_dbm = max(tone.level_dbm for tone in tones if tone)
        key = tuple(tone and (tone[0], round(wanted_dbm - tone.level_dbm, 1)) for tone in tones)
        over_db = wanted_dbm - self._clear_dbm.get(key, -math.inf)
        if over_db <= 0 or key in self._at_limit:
            held_db = min(max(over_db, 0.0), room_db)
            go_to(lowered(tones, held_db))
            return held_db
        held_db = 0.0
        while True:
            go_to(lowered(tones, held_db))
            peak_db = self._peak_db(tones)
            if peak_db <= _HIGHEST_PEAK_DB or held_db >= room_db:
                break
            self._at_limit.add(key)
            excess_db = max((peak_db - _HIGHEST_PEAK_DB) / slope, _LEAST_STEP_DB)
            step_db = _CLIPPED_STEP_DB if peak_db >= _CLIPPED_DB else excess_db
            held_db = min(round(held_db + step_db, 2), room_db)
        spare_db = max(_HIGHEST_PEAK_DB - peak_db, 0.0) / slope
        self._clear_dbm[key] = wanted_dbm - held_db + math.floor(100 * spare_db) / 100
        return self.reach(tones, room_db, slope, go_to) if held_db else 0.0
