"""A spectrum analyzer as a meter."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from labmeas.core.metering import (
    Abilities,
    Conditions,
    Floor,
    Level,
    Sighting,
    Wanted,
    floor_between,
    step_at_most,
)
from labmeas.core.power import to_linear
from labmeas.core.trace_lines import read_lines
from labmeas.core.tracking import find_line
from labmeas.core.uncertainty import DB_PER_RATIO
from labmeas.instruments.analyzer.driver import SpectrumAnalyzer
from labmeas.instruments.analyzer.protocol import Analyzer
from labmeas.instruments.analyzer.strategy import FLOOR_SAMPLES, Dwell, Planner
from labmeas.instruments.seams import Peaks
from labmeas.results import Flag
from labmeas.units import format_hz

_LINEAR_DBM = -14.0  # total, at the mixer. Above it an analyzer compresses, and may not say so
_TWO_TONES_DB = 2.0  # two tones make 3 dB more than one; each stays 1 dB under the reference level

# The reference level, less the attenuation. The low one keeps weak lines on the display.
_HIGH_REFERENCE_DBM, _LOW_REFERENCE_DBM = -10.0, -30.0
_LOW_REFERENCE_ROOM_DB = 10.0  # to choose the low one, signals must be this far under it
_LEAST_ROOM_DB = 4.0  # and this far to keep it
_OVERLOAD_STEP_DB = 20.0

_BAND_GAPS = 15.0  # a filter's skirt reaches this far, against noise
_BESIDE_RBWS = 3.0  # a floor is read here: clear of the line's skirt, under the same phase noise
_STEEPEST_FLOOR_DB = 2.0  # between its two sides, in zero span
_BORROWED_SAMPLES = 4.0  # the floor beside another line is good to about 50 %

# A search sweeps its reach in this many RBWs, with a margin on either side to show the line's foot.
_REACH_RBWS, _MARGIN_RBWS = 5.0, 4.0
_CENTRING = 0.04  # a strong line's centre is found to this part of the RBW: the sweep lags
_CENTRING_IN_NOISE = 0.4  # and to this, divided by its S/N as a voltage ratio
_SEARCH_SIGMAS = 10.0  # the reach of the next, finer sweep


class AnalyzerMeter:
    """Implements `seams.Meter`."""

    def __init__(self, analyzer: Analyzer) -> None:
        self._analyzer = analyzer
        self.role, self.identity = analyzer.role, analyzer.identity
        self.min_hz, self.max_hz = analyzer.min_hz, analyzer.max_hz
        self.accuracy = analyzer.profile.accuracy
        self.wait_for_tones: Callable[[], None] = lambda: None
        analyzer.wait_for_tones = lambda: self.wait_for_tones()
        self._abilities = self._list_abilities()

    def check_frequency(self, frequency_hz: float) -> None:
        self._analyzer.check_frequency(frequency_hz)

    def warnings(self, outputs_hz: Sequence[float]) -> list[Flag]:
        profile, flags = self._analyzer.profile, []
        if profile.coupling == "AC" and min(outputs_hz) < profile.min_ac_hz:
            message = (
                f"the signal at {format_hz(min(outputs_hz))} may read low, because the analyzer's "
                f"AC-coupled input is specified only from {format_hz(profile.min_ac_hz)}. Choose "
                'tones that put the signal higher, or fit a DC block and write coupling = "DC" '
                "under [analyzer]."
            )
            flags.append(Flag("ac-coupled", message))
        if max(outputs_hz) > (profile.preselector_hz or math.inf):
            message = (
                f"the signal at {format_hz(max(outputs_hz))} goes through the analyzer's "
                "preselector. labmeas does not centre that filter, so the signal may read low. Run "
                "the analyzer's preselector alignment before you rely on output levels."
            )
            flags.append(Flag("preselector", message))
        return flags

    @property
    def abilities(self) -> Abilities:
        # The attenuator's steps are all that can still change, if the unit lacks the fine ones.
        if self._abilities.attenuations_db is not self._analyzer.attenuations_db:
            self._abilities = self._list_abilities()
        return self._abilities

    def _list_abilities(self) -> Abilities:
        analyzer = self._analyzer
        listed = analyzer.profile.performance
        return Abilities(
            attenuations_db=analyzer.attenuations_db,
            bandwidths_hz=analyzer.rbws_hz,
            noise_dbm_hz=listed.danl_dbm_hz,
            linear_dbm=min(_LINEAR_DBM, analyzer.profile.max_mixer_dbm + _TWO_TONES_DB),
            odd_intercept_dbm=listed.toi_dbm,
            even_intercept_dbm=listed.soi_dbm,
            overhead_s=listed.sweep_overhead_s,
            band_gaps=_BAND_GAPS,
            most_samples=analyzer.profile.zero_span_points
            if analyzer.profile.sampling
            else math.inf,
        )

    @property
    def attenuation_db(self) -> float:
        return self._analyzer.attenuation_db

    def damage_dbm(self, attenuation_db: float) -> float:
        return self._analyzer.max_input_dbm(attenuation_db)

    def set_range(self, attenuation_db: float, loudest_dbm: float) -> None:
        low = loudest_dbm - attenuation_db < _LOW_REFERENCE_DBM - _LOW_REFERENCE_ROOM_DB
        reference_dbm = _LOW_REFERENCE_DBM if low else _HIGH_REFERENCE_DBM
        self._analyzer.set_input(attenuation_db, attenuation_db + reference_dbm)

    def make_room(self, loudest_dbm: float) -> None:
        if loudest_dbm > self._analyzer.reference_dbm - _LEAST_ROOM_DB:
            self._raise_reference()

    def read(self, lines: Sequence[Wanted], conditions: Conditions) -> list[Level]:
        """Take what one trace can give from that trace, and the weaker lines in zero span."""
        levels = self._read(lines, conditions)
        if any(level.overload for level in levels) and self._raise_reference():
            return self._read(lines, conditions)
        return levels

    def read_band(self, frequency_hz: float, bandwidth_hz: float, samples: float) -> Level:
        level = self._zero_span(frequency_hz, bandwidth_hz, samples / bandwidth_hz)
        if level.overload and self._raise_reference():
            return self._zero_span(frequency_hz, bandwidth_hz, samples / bandwidth_hz)
        return level

    def find(self, frequency_hz: float, reach_hz: float, precision_hz: float) -> Sighting | None:
        """Zoom in on the line, in ever narrower sweeps."""
        rbws_hz = self._analyzer.rbws_hz
        finest_hz = step_at_most(rbws_hz, precision_hz / _CENTRING)
        while True:
            reach_hz = min(reach_hz, frequency_hz / 2)  # keeps the sweep clear of the 0 Hz peak
            widest_hz = frequency_hz / (4 * _MARGIN_RBWS)
            rbw_hz = step_at_most(rbws_hz, max(reach_hz / _REACH_RBWS, min(finest_hz, widest_hz)))
            peaks = self.peaks(frequency_hz, 2 * (reach_hz + _MARGIN_RBWS * rbw_hz), rbw_hz)
            if (found := find_line(peaks.frequency_hz, peaks.level_dbm)) is None:
                return None
            frequency_hz, level_dbm, snr_db = found
            sigma_hz = rbw_hz * math.hypot(_CENTRING, _CENTRING_IN_NOISE * to_linear(-snr_db / 2))
            if rbw_hz <= finest_hz:
                return Sighting(Level(frequency_hz, level_dbm, rbw_hz, rbw_hz, 1, False), sigma_hz)
            reach_hz = _SEARCH_SIGMAS * sigma_hz

    def peaks(self, centre_hz: float, span_hz: float, resolution_hz: float) -> Peaks:
        """Take a peak-detected trace. An overloaded one reads low, and is taken again."""
        analyzer = self._analyzer
        rbw_hz = step_at_most(analyzer.rbws_hz, resolution_hz)
        while True:
            trace = analyzer.trace(centre_hz, span_hz, rbw_hz)
            clipped = trace.overload or trace.level_dbm.max() >= analyzer.reference_dbm
            if not (clipped and (self._raise_reference() or self._raise_attenuation())):
                return Peaks(trace.frequency_hz, trace.level_dbm, trace.rbw_hz)

    def _raise_reference(self) -> bool:
        """Go to the high reference level. False if that changes nothing."""
        analyzer = self._analyzer
        before_dbm = analyzer.reference_dbm
        analyzer.set_input(analyzer.attenuation_db, analyzer.attenuation_db + _HIGH_REFERENCE_DBM)
        return analyzer.reference_dbm > before_dbm

    def _raise_attenuation(self) -> bool:
        """Attenuate more. False if there is no more."""
        analyzer = self._analyzer
        before_db = analyzer.attenuation_db
        wanted_db = min(before_db + _OVERLOAD_STEP_DB, analyzer.attenuations_db[-1])
        analyzer.set_input(wanted_db, wanted_db + _HIGH_REFERENCE_DBM)
        return analyzer.attenuation_db > before_db

    def _read(self, lines: Sequence[Wanted], conditions: Conditions) -> list[Level]:
        analyzer = self._analyzer
        strategy = Planner(analyzer, lines, conditions).quickest()
        levels: dict[Wanted, Level] = {}
        if sweep := strategy.sweep:
            assert isinstance(analyzer, SpectrumAnalyzer)  # no other is planned a trace
            trace = analyzer.power_trace(
                sweep.centre_hz, sweep.span_hz, sweep.rbw_hz, sweep.points, sweep.time_s
            )
            found = read_lines(trace, [line.frequency_hz for line in sweep.lines])
            levels = dict(zip(sweep.lines, found, strict=True))
        for dwell in strategy.dwells:
            level = self._zero_span(dwell.line.frequency_hz, strategy.rbw_hz, dwell.time_s)
            floors = {line: known.floor for line, known in levels.items() if known.floor}
            levels[dwell.line] = replace(level, floor=self._floor(dwell, level, floors))
        return [levels[line] for line in lines]

    def _floor(self, dwell: Dwell, level: Level, known: dict[Wanted, Floor]) -> Floor:
        """A floor that is sure enough for this line: one already read, or else a new one."""
        total_mw, precision = to_linear(level.level_dbm), dwell.line.precision_db / DB_PER_RATIO

        def samples_needed(floor: Floor) -> float:
            """To leave the line its precision, or at least to add no more than its own noise."""
            floor_mw = floor.mw_hz * level.noise_bandwidth_hz
            line_mw = max(total_mw - floor_mw, 0.0)
            own_variance = (2 * line_mw + floor_mw) * floor_mw / level.samples
            return floor_mw**2 / max((precision * line_mw / 2) ** 2, own_variance)

        if known:
            nearest = min(known, key=lambda line: abs(line.frequency_hz - level.frequency_hz))
            floor = known[nearest]
            if nearest != dwell.line:
                floor = Floor(floor.mw_hz, min(floor.samples, _BORROWED_SAMPLES))
            if floor.samples >= samples_needed(floor):
                return floor
        # The floor that is expected says how long to read the first side, and that side the second.
        expected = Floor(min(dwell.noise_mw_hz, total_mw / level.noise_bandwidth_hz), 1)
        above = self._floor_beside(level, +1, samples_needed(expected) / 2)
        if samples_needed(above) <= FLOOR_SAMPLES:
            return above
        below = self._floor_beside(level, -1, samples_needed(above) / 2)
        return floor_between(below, above, _STEEPEST_FLOOR_DB)

    def _floor_beside(self, line: Level, side: int, samples: float) -> Floor:
        at_hz = line.frequency_hz + side * _BESIDE_RBWS * line.rbw_hz
        level = self._zero_span(at_hz, line.rbw_hz, max(samples, FLOOR_SAMPLES) / line.rbw_hz)
        return Floor(to_linear(level.level_dbm) / level.noise_bandwidth_hz, level.samples)

    def _zero_span(self, frequency_hz: float, rbw_hz: float, time_s: float) -> Level:
        analyzer = self._analyzer
        frequency_hz = float(round(min(max(frequency_hz, analyzer.min_hz), analyzer.max_hz)))
        power = analyzer.power(frequency_hz, rbw_hz, time_s)
        return Level(
            frequency_hz=frequency_hz,
            level_dbm=power.level_dbm,
            rbw_hz=power.rbw_hz,
            noise_bandwidth_hz=power.noise_bandwidth_hz,
            samples=power.samples,
            # Not every analyzer has an overload flag, and all clip above the reference level.
            overload=power.overload or power.level_dbm > analyzer.reference_dbm,
            scatter=power.scatter,
        )
