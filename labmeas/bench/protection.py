"""Keeping the meter safe and linear: its attenuation, and looks at the DUT output.

Levels are at the meter's connector.
"""

import math
from collections.abc import Sequence

from labmeas.bench.guard import MAX_STEP_DB, Guard, Watched, margin_hz
from labmeas.bench.sources import Tone
from labmeas.core.power import to_db
from labmeas.instruments.seams import Meter

_UNDER_DAMAGE_DB = 3.0
_MIXER_SAFE_DBM = 13.0  # behind the attenuator, whatever the data sheet allows
_SPARE_DB = 10.0  # an attenuator that has to move moves this much further, to move less often

_BLIND_MARGIN_DB = 0.1
# A meter's linear limit is for two equal tones. One line must be this much weaker, or a look clips.
_ONE_LINE_DB = to_db(2.0)

_CLUSTER_HZ = 20e6  # lines this close share a look
_SPAN_RBWS = 30.0  # a look needs to tell lines apart only roughly
_MOST_SPAN_RBWS, _GAP_RBWS = 500.0, 10.0  # for one look at lines that lie far apart
_SPAN_MARGINS = 3.0  # a look spans its lines and their margins, with one margin to spare


class Protection:
    """Sets the meter's attenuation, and takes the looks that the `Guard` predicts from."""

    def __init__(self, meter: Meter, range_hz: tuple[float, float]) -> None:
        self._meter, self._range_hz = meter, range_hz
        self.guard = Guard()
        self._lines: list[Watched] = []  # that the present tones can make

    @property
    def loudest_dbm(self) -> float:
        """The present tones and the LO, as far as they have been seen."""
        return self.guard.likely_dbm(self._lines)

    @property
    def max_dbm(self) -> float:
        """The highest total power that the meter is ever given."""
        return self._limit_dbm(self._meter.abilities.attenuations_db[-1])

    @property
    def max_line_dbm(self) -> float:
        """The strongest single line that is safe, and leaves the fully attenuated meter linear."""
        abilities = self._meter.abilities
        linear_dbm = abilities.linear_dbm - _ONE_LINE_DB + abilities.attenuations_db[-1]
        return min(linear_dbm, self.max_dbm)

    def blind_level_dbm(self, tones: int) -> float:
        """Return the level per tone that is safe before the DUT output has been measured."""
        limit_dbm = self._limit_dbm(self._meter.attenuation_db) - self.guard.assumed_gain_db
        return math.floor(10 * (limit_dbm - to_db(float(tones)))) / 10 - _BLIND_MARGIN_DB

    def is_safe(self, tones: Sequence[Tone], products_hz: Sequence[float]) -> bool:
        """Whether the worst case of these tones is harmless, once `prepare` has made room."""
        lines, abilities = self._watched(tones, products_hz), self._meter.abilities
        linear_db = self.guard.likely_dbm(lines) - abilities.linear_dbm
        attenuation_db = min(
            max(self._meter.attenuation_db, linear_db), abilities.attenuations_db[-1]
        )
        return self.guard.worst_dbm(lines) <= self._limit_dbm(attenuation_db)

    def fears_a_null(self, tones: Sequence[Tone], products_hz: Sequence[float]) -> bool:
        """Whether a product of these tones may be far stronger than its last look suggests."""
        return self.guard.fears_a_null(self._watched(tones, products_hz))

    def look_ahead(self, tones: Sequence[Tone], products_hz: Sequence[float]) -> None:
        """If these tones will need a new look, take it now, if the present drive is near enough.

        That saves going to a drive that is only there to be looked at.
        """
        present_dbm = {line.key: line.drive_dbm for line in self._lines}
        stale = list(filter(self.guard.is_stale, self._watched(tones, products_hz)))
        steps_db = [line.drive_dbm - present_dbm.get(line.key, -math.inf) for line in stale]
        if stale and max(steps_db) <= MAX_STEP_DB:
            keys = {line.key for line in stale}
            groups = _clusters(self._lines)
            self._look_at([lines for lines in groups if any(x.key in keys for x in lines)])

    def seen_excess_db(self, tones: Sequence[Tone]) -> float:
        """Return how far these tones would exceed `max_dbm`, going by the looks so far."""
        return self.guard.likely_dbm(self._watched(tones, ())) - self.max_dbm

    def prepare(self, tones: Sequence[Tone], products_hz: Sequence[float]) -> None:
        """Set the meter's range for tones that are about to go on."""
        self._lines = self._watched(tones, products_hz)
        self._make_room()

    def assume_gain(self, gain_db: float) -> None:
        """Take this as the most gain to the meter, for any line that has not been looked at."""
        self.guard.assumed_gain_db = gain_db

    def survey(self, stale_only: bool = False) -> None:
        """Look at every place where the present tones, their products and the LO can come out."""
        groups = _clusters(self._lines)
        self._look_at([x for x in groups if not stale_only or any(map(self.guard.is_stale, x))])

    def _look_at(self, groups: list[list[Watched]]) -> None:
        for lines, resolution_hz in self._looks(groups):
            low_hz, high_hz = lines[0].output_hz, lines[-1].output_hz
            span_hz = (
                high_hz - low_hz + _SPAN_MARGINS * max(margin_hz(high_hz), resolution_hz or 0.0)
            )
            span_hz = min(span_hz, high_hz + low_hz / 2)  # keeps clear of the 0 Hz peak
            peaks = self._meter.peaks(
                (low_hz + high_hz) / 2, span_hz, resolution_hz or span_hz / _SPAN_RBWS
            )
            self.guard.note_peaks(lines, peaks)
        self._make_room()

    def note_reading(self, frequency_hz: float, level_dbm: float, of_a_tone: bool) -> None:
        """Give the guard a reading of a tone or a product, as a look at that line."""
        # A converter's lines may lie too far from their places to say which one was read.
        if not self.guard.lo_hz:
            self.guard.note_reading(self._lines, frequency_hz, level_dbm, of_a_tone)

    def least_attenuation_db(self, loudest_dbm: float = -math.inf) -> float:
        """Return the least attenuation that is safe now, and linear up to `loudest_dbm`."""
        abilities, worst_dbm = self._meter.abilities, self.guard.worst_dbm(self._lines)
        lo_dbm = self.guard.likely_dbm([line for line in self._lines if line.slope == 0])
        linear_db = max(loudest_dbm, self.loudest_dbm, lo_dbm + _ONE_LINE_DB) - abilities.linear_dbm
        usable_db = (db for db in abilities.attenuations_db if db >= linear_db)
        safe_db = (db for db in usable_db if worst_dbm <= self._limit_dbm(db))
        return next(safe_db, abilities.attenuations_db[-1])

    def set_range(self, attenuation_db: float, loudest_dbm: float = -math.inf) -> None:
        """Go to this attenuation, or to as much more as safety and `loudest_dbm` need."""
        steps_db = self._meter.abilities.attenuations_db
        wanted_db = max(attenuation_db, self.least_attenuation_db(loudest_dbm))
        step_db = next((db for db in steps_db if db >= wanted_db), steps_db[-1])
        self._meter.set_range(step_db, max(loudest_dbm, self.loudest_dbm))

    def attenuate_fully(self) -> None:
        self._meter.set_range(self._meter.abilities.attenuations_db[-1], math.inf)

    def _looks(self, groups: list[list[Watched]]) -> list[tuple[list[Watched], float | None]]:
        """The lines of each look. Groups far from any product share one, with its resolution, if
        the meter has a filter that is wide enough to sweep them all quickly."""
        far = [lines for lines in groups if all(line.slope <= 1 for line in lines)]
        for count in range(len(far), 1, -1):  # the highest may be too far off to join in
            if resolution_hz := self._shared_resolution_hz(far[:count]):
                others = [(lines, None) for lines in groups if lines not in far[:count]]
                return [*others, ([line for lines in far[:count] for line in lines], resolution_hz)]
        return [(lines, None) for lines in groups]

    def _shared_resolution_hz(self, groups: list[list[Watched]]) -> float | None:
        """Return an RBW that separates these groups in one quick look, or None."""
        edges_hz = [0, *(line.output_hz for lines in groups for line in (lines[0], lines[-1]))]
        if any(x.slope > 1 and edges_hz[1] < x.output_hz < edges_hz[-1] for x in self._lines):
            return None
        gap_hz = min(high - low for low, high in zip(edges_hz[::2], edges_hz[1::2], strict=False))
        resolution_hz = min(gap_hz / _GAP_RBWS, self._meter.abilities.bandwidths_hz[-1])
        quick = edges_hz[-1] - edges_hz[1] < _MOST_SPAN_RBWS * resolution_hz
        return resolution_hz if quick else None

    def _make_room(self) -> None:
        """Fit the meter's range to the present tones. The attenuation is never lowered."""
        needed_db = self.loudest_dbm - self._meter.abilities.linear_dbm
        if needed_db > self._meter.attenuation_db:
            self.set_range(needed_db + _SPARE_DB)
        else:
            self._meter.make_room(self.loudest_dbm)

    def _limit_dbm(self, attenuation_db: float) -> float:
        damage_dbm = self._meter.damage_dbm(attenuation_db)
        return min(damage_dbm - _UNDER_DAMAGE_DB, attenuation_db + _MIXER_SAFE_DBM)

    def _watched(self, tones: Sequence[Tone], products_hz: Sequence[float]) -> list[Watched]:
        low_hz, high_hz = self._range_hz
        lines = self.guard.lines(tones, products_hz)
        return [line for line in lines if low_hz <= line.output_hz <= high_hz]


def _clusters(lines: Sequence[Watched]) -> list[list[Watched]]:
    """Lines that are near enough to share a look."""
    groups: list[list[Watched]] = []
    for line in sorted(lines, key=lambda line: line.output_hz):
        reach_hz = min(_CLUSTER_HZ, line.output_hz / 4)  # keeps the span clear of the 0 Hz peak
        if groups and line.output_hz - groups[-1][-1].output_hz < reach_hz:
            groups[-1].append(line)
        else:
            groups.append([line])
    return groups
