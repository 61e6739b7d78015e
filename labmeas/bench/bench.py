"""The bench as a procedure uses it: tones at the DUT input, and readings at its output."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from labmeas.bench.disturbance import Verifier
from labmeas.bench.equipment import Equipment
from labmeas.bench.failsafe import switch_off
from labmeas.bench.file import BenchFile
from labmeas.bench.guard import NULL_WIDTH_DB, UNKNOWN_GAIN_DB, Guard
from labmeas.bench.lo import LocalOscillator
from labmeas.bench.ports import Ports
from labmeas.bench.protection import Protection
from labmeas.bench.reading import Label, Reading
from labmeas.bench.sources import Sources, Tone, Tones, lowered, total_dbm
from labmeas.clock import Clock
from labmeas.core.metering import Abilities, Conditions, Level, MeterKind, Wanted
from labmeas.core.power import to_db, to_linear
from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.instrument import BENCH_CLOSED, Instrument
from labmeas.instruments.seams import Generator, Meter, Peaks
from labmeas.instruments.transcript import Transcript

T = TypeVar("T")

_HOLD_BACK_STEP_DB = 1.0


class Bench(Ports):
    """An open bench: the instruments, their path losses and the power limits.

    Get one from `open_bench`, and pass it to a function such as `in_band` or `run`. Levels are at
    the DUT's ports unless named otherwise.

    Attributes:
        simulated (bool): Whether the instruments are simulated.
        simulation (Simulation | None): The simulator behind a simulated bench, or else None.
    """

    def __init__(
        self,
        generators: tuple[Generator, Generator],
        meter: Meter,
        file: BenchFile,
        clock: Clock,
        *,
        transcript: Transcript,
        verified: Sequence[Instrument[Any]],
        equipment: Equipment,
        simulation: Any = None,
        tune_dut: Callable[[float], object] | None = None,
        lo: Generator | None = None,
    ) -> None:
        """`verified` are the instruments whose settings someone could change in mid-run."""
        stands_in = simulation is not None and file.simulation is None
        super().__init__(generators, meter, file, lo, stands_in)
        self.clock, self.transcript, self.tune_dut = clock, transcript, tune_dut
        self.equipment, self.simulation = equipment, simulation
        self.simulated = file.simulation is not None or bool(simulation)
        self.on_reading: Callable[[Reading], object] | None = None
        self.peak_input_dbm = self.peak_analyzer_dbm = -math.inf  # since the point began
        self._sources = Sources(generators, self.input_loss_db)
        meter.wait_for_tones = self._sources.wait
        self.protection = Protection(meter, (meter.min_hz, meter.max_hz))
        self.lo = LocalOscillator(lo, self._lo_path.loss_db, self.protection) if lo else None
        self._verifier = Verifier(verified, clock, transcript, self.rf_off)
        self._channel_hz: float | None = None

    @property
    def abilities(self) -> Abilities:
        """What the analyzer or receiver can do."""
        return self._meter.abilities

    @property
    def all_identities(self) -> dict[str, str]:
        """Each instrument's reply to *IDN? by role, including the equipment."""
        return self.identities | self.equipment.identities

    def meter_kind(self, near_hz: float) -> MeterKind:
        """Return the kind of meter. A receiver may have to be tuned to `near_hz` to show it."""
        return "analyzer"

    def headroom_db(self) -> float:
        """Return how far the present tones are under a receiver's full scale; else 0 dB."""
        return 0.0

    @property
    def attenuation_db(self) -> float:
        return self._meter.attenuation_db

    def undisturbed(self, measure: Callable[[Sequence[str]], T]) -> T:
        """Call `measure` until it completes with no instrument setting changed by someone else.

        After a change, the setting is restored, RF goes off and `measure` is called again. It is
        given a description of the changes so far, and must start from the beginning.
        """
        return self._verifier.undisturbed(measure, rf_is_on=any(self._sources.tones))

    # Tones

    def begin(
        self,
        max_input_dbm: float,
        channel_hz: float,
        lo_hz: float | None,
        order: int,
        most_gain_db: float | None,
        lo_level_dbm: float | None = None,
    ) -> None:
        """Start a point: set its power limit, retune the DUT and set the LO.

        `most_gain_db` is the highest gain to expect from the DUT input to the meter. If it is None,
        the meter starts fully attenuated. With a `lo_level_dbm`, the bench's LO stays on until
        `rf_off`, or until a point needs another LO. Without one, that LO is off.
        """
        lo = Tone(lo_hz, lo_level_dbm) if lo_hz and lo_level_dbm is not None else None
        retune = self.tune_dut if channel_hz != self._channel_hz else None
        # Retuning a real DUT can change its gain; the simulator's hook only ever moves an LO.
        gain_may_jump = most_gain_db is None or (retune and (lo_hz or not self.simulated))
        if gain_may_jump or max_input_dbm != self._sources.max_input_dbm:
            self.drive(None, None)
        if self.lo and (retune or lo != self.lo.tone):
            self.drive(None, None)
            self.lo.switch_off()
        if retune:
            self._sources.finish_change()
            retune(channel_hz)
        # From one level to the next, the tones stay on, and what was seen of them still holds.
        guard = self.protection.guard
        same = (channel_hz, lo_hz, order) == (self._channel_hz, guard.lo_hz, guard.order)
        if not (same and any(self._sources.tones)):
            self.protection.guard = Guard(UNKNOWN_GAIN_DB, lo_hz, order)
        self._channel_hz, self._sources.max_input_dbm = channel_hz, max_input_dbm
        if most_gain_db is None:
            self.protection.attenuate_fully()
        else:
            self.protection.assume_gain(most_gain_db)
        if self.lo and lo:
            self.lo.switch_on(lo)

    def made_hz(self, k: int, frequency_hz: float) -> float:
        """Return the frequency that generator k really gives, after rounding to its steps."""
        return self._sources.made_hz(k, frequency_hz)

    def check_open(self) -> None:
        """Raise InputError if the bench was closed, which has also switched RF off."""
        if any(generator.closed for generator in self._all_generators):
            raise InputError(BENCH_CLOSED)

    def rf_off(self) -> None:
        """Switch each generator off and read it back, whatever happens to the others."""
        self._sources.note_off()
        if self.lo:
            self.lo.note_off()
        switch_off(self._all_generators)

    def all_off(self) -> None:
        """Switch RF off, and then the equipment, even if a generator fails."""
        try:
            self.rf_off()
        except InstrumentError as error:
            raise InstrumentError("\n".join([str(error), *self.equipment.switch_off()])) from None
        if warnings := self.equipment.switch_off():
            raise InstrumentError("\n".join(warnings))

    def drive(
        self, tone1: Tone | None, tone2: Tone | None, products_hz: Sequence[float] = ()
    ) -> float:
        """Set these tones, checking the DUT output on the way up if a step could hurt the meter.

        Returns the dB by which the meter's limit held the levels back, which is normally 0. It does
        not wait for the tones to settle, so that the meter can be set up meanwhile.
        """
        tones = (tone1, tone2)
        if tones == self._sources.tones and (self.protection.guard.looks or not any(tones)):
            return 0.0
        if any(self._sources.tones) and not self.protection.is_safe(_live(tones), products_hz):
            self.protection.look_ahead(_live(tones), products_hz)
        before_db, held_db = math.inf, self._step_up(tones, products_hz)
        # If only a possible null holds the tones back, a look just below them can rule it out.
        while 0 < held_db < min(before_db, self._room_db(tones) - NULL_WIDTH_DB):
            if not self.protection.fears_a_null(_live(tones), products_hz):
                break
            self._go_to(lowered(tones, held_db + NULL_WIDTH_DB), products_hz)
            self.protection.survey()
            before_db, held_db = held_db, self._step_up(tones, products_hz)
        return held_db

    def _step_up(self, tones: Tones, products_hz: Sequence[float]) -> float:
        """Go as high as is known to be safe, look, and repeat. Return the dB that are missing."""
        held_db = math.inf
        while (safe_db := self._hold_back_db(tones, products_hz)) < held_db:
            held_db = safe_db
            self._go_to(lowered(tones, held_db), products_hz)
            if not held_db:
                break
            self.protection.survey()
        return held_db

    def _go_to(self, tones: Tones, products_hz: Sequence[float]) -> None:
        """Set tones that are known to be safe."""
        self.protection.prepare(_live(tones), products_hz)
        self._sources.apply(tones)
        self.peak_input_dbm = max(self.peak_input_dbm, total_dbm(tones))

    def _room_db(self, tones: Tones) -> float:
        """Return how far the generators can go below these tones."""
        rooms_db = (
            tone.level_dbm - self.generator_range_dbm(k, tone.frequency_hz)[0]
            for k, tone in enumerate(tones)
            if tone
        )
        return min(rooms_db, default=0.0)

    def _hold_back_db(self, tones: Tones, products_hz: Sequence[float]) -> float:
        """Return the dB by which these tones must be lowered to be known as safe."""
        # A generator without a step attenuator may not go as low as that.
        held_db, room_db = 0.0, self._room_db(tones)
        while held_db < room_db:
            if self.protection.is_safe(_live(lowered(tones, held_db)), products_hz):
                break
            held_db = min(held_db + _HOLD_BACK_STEP_DB, room_db)
        else:
            self._refuse_if_seen_unsafe(_live(lowered(tones, held_db)))
        return held_db

    def _refuse_if_seen_unsafe(self, lowest: Sequence[Tone]) -> None:
        """Raise InputError if even the generators' lowest level is too much for the meter."""
        excess_db = self.protection.seen_excess_db(lowest)
        if excess_db > 0:
            self.rf_off()
            raise InputError(
                f"Even at the generators' lowest level, the DUT output is {excess_db:.1f} dB "
                "above the safe input level of the analyzer, so RF was switched off. Put a pad "
                "after the generators or before the analyzer, and add the pad's loss to the "
                "bench file."
            )

    # Readings

    def read(self, lines: dict[Label, Wanted], conditions: Conditions) -> list[Reading]:
        """Read these lines, each with the floor beside it."""
        losses_db = [self.output_loss_db(line.frequency_hz) for line in lines.values()]
        at_meter = [
            line._replace(expected_dbm=line.expected_dbm - loss_db)
            for line, loss_db in zip(lines.values(), losses_db, strict=True)
        ]
        noise_mw_hz = conditions.noise_mw_hz / to_linear(max(losses_db))
        levels = self._meter.read(at_meter, replace(conditions, noise_mw_hz=noise_mw_hz))
        return [self._record(label, level) for label, level in zip(lines, levels, strict=True)]

    def read_band(
        self, label: Label, frequency_hz: float, bandwidth_hz: float, samples: float
    ) -> Reading:
        """Read all the power in a bandwidth, as the mean of this many noise samples."""
        return self._record(label, self._meter.read_band(frequency_hz, bandwidth_hz, samples))

    def find(
        self, label: Label, expected_hz: float, reach_hz: float, precision_hz: float
    ) -> tuple[Reading, float] | None:
        """Search for a line. Return its reading and the standard deviation of its frequency."""
        if sighting := self._meter.find(expected_hz, reach_hz, precision_hz):
            offset_hz = round(sighting.level.frequency_hz - expected_hz, 3)
            return self._record(label, sighting.level, offset_hz), sighting.sigma_hz
        return None

    def spectrum(self, centre_hz: float, span_hz: float, resolution_hz: float) -> Peaks:
        """Take a peak-detected trace, with its levels referred to the DUT output."""
        peaks = self._meter.peaks(centre_hz, span_hz, resolution_hz)
        return replace(peaks, level_dbm=peaks.level_dbm + self.output_loss_db(centre_hz))

    def _record(self, label: Label, level: Level, offset_hz: float | None = None) -> Reading:
        """Refer a level to the DUT output, and hand it to whoever keeps the readings."""
        if label.role in ("tone", "product") and not level.overload:
            self.protection.note_reading(level.frequency_hz, level.level_dbm, label.role == "tone")
        self._note_level(level.level_dbm)
        loss_db, floor = self.output_loss_db(level.frequency_hz), level.floor
        first, second = self._sources.drives_dbm
        reading = Reading(
            *label,
            frequency_hz=level.frequency_hz,
            level_dbm=round(level.level_dbm + loss_db, 4),
            rbw_hz=level.rbw_hz,
            noise_bandwidth_hz=round(level.noise_bandwidth_hz, 3),
            samples=round(level.samples, 1),
            attenuation_db=self.attenuation_db,
            drive_dbm=(first, second),
            overload=level.overload,
            unlevelled=self._sources.unlevelled,
            time_s=round(self.clock.now(), 4),
            scatter=round(level.scatter, 6),
            floor_dbm=floor and round(to_db(floor.mw_hz * level.noise_bandwidth_hz) + loss_db, 4),
            floor_samples=round(floor.samples, 1) if floor else 0.0,
            offset_hz=offset_hz,
        )
        if self.on_reading:
            self.on_reading(reading)
        return reading

    def _note_level(self, level_dbm: float) -> None:
        loudest_dbm = max(level_dbm, self.protection.loudest_dbm)
        self.peak_analyzer_dbm = max(self.peak_analyzer_dbm, loudest_dbm)


def _live(tones: Tones) -> list[Tone]:
    return [tone for tone in tones if tone]
