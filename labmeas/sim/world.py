"""The RF side of the bench: generators, combiner, paths and DUT, up to the analyzer's connector."""

import cmath
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from labmeas.core.curve import Curve
from labmeas.core.lineup import (
    THERMAL_MW_PER_HZ,
    Spectrum,
    noise_density,
    phase_noise,
    propagate,
    tones,
)
from labmeas.core.power import Array, to_db, to_linear
from labmeas.core.stage import Stage, held_db
from labmeas.sim.mixer import driven, first_mixer, without_lo
from labmeas.sim.monitor import BenchClock, Monitor
from labmeas.sim.settings import GeneratorTable
from labmeas.sim.shift import Shift, shifted
from labmeas.sim.warm_up import WarmUp

GENERATORS = ("generator1", "generator2")
LO = "lo"
UNPLUGGED = (Stage("unplugged", gain_db=-160.0, nf_db=160.0),)
_UNSETTLED_DB = 6.0  # a generator is this far short of its level until it has settled
_FAINT_MW = 1e-22
_HISTORY = 4096  # changes of the generators that a receiver's stale samples may still show


class Carrier(NamedTuple):
    """At a generator's connector, with its errors."""

    frequency_hz: float
    level_dbm: float


Carriers = tuple[Carrier | None, ...]  # the two tones, then any LO. None: RF off


class Lines(NamedTuple):
    """Lines of different frequencies, which add in power."""

    frequency_hz: Array
    drift_hz_per_s: Array
    power_mw: Array


@dataclass(frozen=True, eq=False)
class Scene:
    """The bench in one state of the generators."""

    stages: tuple[Stage, ...]  # the DUT, with the LO that it gets
    inside: Sequence[Spectrum]  # at the DUT input and after each stage
    arriving: Spectrum  # at the analyzer's connector
    arriving_mw: float
    tone_hz: Array  # the carriers at the DUT input
    tone_mw: Array


class World:
    def __init__(
        self,
        generators: Sequence[GeneratorTable],
        losses: Mapping[str, Curve],
        source: Stage,
        seed: list[int],
        lo: GeneratorTable | None = None,
    ) -> None:
        self.monitor, self.clock, self._warm_up = Monitor(), BenchClock(), WarmUp()
        self.generators, self.losses, self.source = generators, losses, source
        self._lo, roles = lo, (*GENERATORS, LO) if lo else GENERATORS
        self.carriers: dict[str, Carrier | None] = dict.fromkeys(roles)
        self.settled_s = dict.fromkeys(roles, 0.0)
        self._history: deque[tuple[float, Carriers, tuple[float, ...]]] = deque(maxlen=_HISTORY)
        self.attenuation_db = 0.0  # the analyzer's, for the monitor
        self._phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, 2)
        self.shifts: dict[str, Shift] = {}  # of the DUT, by the equipment that causes each
        self.connect(())

    def connect(self, stages: tuple[Stage, ...]) -> None:
        self.stages = stages
        warmings = tuple(stage.warming for stage in stages if stage.warming)
        if warmings != self._warm_up.warmings:  # another DUT, not the same one retuned
            self._warm_up = WarmUp(warmings, self.monitor.sweeps)
        # A few states recur while a point is measured; a bounded cache keeps memory flat.
        self.scene: Callable[[Carriers], Scene] = lru_cache(16)(self._scene)
        self.lines: Callable[[Carriers, tuple[Stage, ...], float], Lines]
        self.lines = lru_cache(16)(self._lines)
        self.observe()

    def emit(self, role: str, carrier: Carrier | None, settled_s: float) -> None:
        self.carriers[role], self.settled_s[role] = carrier, settled_s
        state = tuple(self.carriers.values()), tuple(self.settled_s.values())
        self._history.append((self.clock.now(), *state))
        self.observe()

    def observe(self) -> None:
        monitor, carriers = self.monitor, tuple(self.carriers.values())
        monitor.rf_on = any(carriers)
        now_s = self.clock.now()
        self._warm_up.switch(monitor.rf_on, now_s)
        if monitor.rf_on:
            scene = self.scene(carriers)
            input_dbm = to_db(float(scene.tone_mw.sum()))
            arriving_dbm = 10 * math.log10(scene.arriving_mw + _FAINT_MW) + self.drift_db(now_s)
            monitor.rf_ever_on = True
            monitor.peak_input_dbm = max(monitor.peak_input_dbm, input_dbm)
            monitor.peak_analyzer_dbm = max(monitor.peak_analyzer_dbm, arriving_dbm)
            monitor.peak_mixer_dbm = max(monitor.peak_mixer_dbm, arriving_dbm - self.attenuation_db)
        if lo := self.carriers.get(LO):
            monitor.peak_lo_dbm = max(monitor.peak_lo_dbm, self._at_lo_port_dbm(lo))

    def drift_db(self, time_s: float) -> float:
        """Of the DUT's output gain. Scenes, lines and noise are those of the cold DUT."""
        return self._warm_up.drift_db(self.monitor.sweeps, time_s)

    def warm_stages(self) -> tuple[Stage, ...]:
        """The DUT as it is now, with any drift as a last stage."""
        drift_db = self.drift_db(self.clock.now())
        stages = shifted(self.stages, self.shifts.values())
        return (*stages, Stage("drift", gain_db=drift_db)) if drift_db else stages

    def carriers_at(self, time_s: float) -> Carriers:
        return _settling(tuple(self.carriers.values()), tuple(self.settled_s.values()), time_s)

    def carriers_from(self, time_s: float) -> tuple[Carriers, float]:
        """The carriers at a time that may be past, and until when they are known to stay so."""
        until_s = math.inf
        for since_s, carriers, settled_s in reversed(self._history.copy()):
            if since_s <= time_s:
                until_s = min([until_s, *(each for each in settled_s if each - 1e-9 > time_s)])
                return _settling(carriers, settled_s, time_s), until_s
            until_s = since_s
        return (None,) * len(self.carriers), until_s

    def _path_gain(self, role: str, frequency_hz: Array) -> Array | float:
        loss = self.losses[role]
        if loss.frequency_hz:
            return to_linear(-held_db(loss, frequency_hz))
        return to_linear(-loss.value_db[0])

    def _at_lo_port_dbm(self, lo: Carrier) -> float:
        return lo.level_dbm - float(held_db(self.losses[LO], np.array(lo.frequency_hz)))

    def _with_lo(self, carriers: Carriers) -> tuple[Stage, ...]:
        """The DUT. On a bench with an LO generator, that generator drives the first mixer."""
        place = first_mixer(self.stages)
        if self._lo is None or place is None:
            return self.stages
        stages = list(self.stages)
        if lo := carriers[-1]:
            level_dbm = self._at_lo_port_dbm(lo)
            stages[place] = driven(stages[place], lo.frequency_hz, level_dbm, self._lo)
        else:
            stages[place] = without_lo(stages[place])
        return tuple(stages)

    def _scene(self, carriers: Carriers) -> Scene:
        tone_hz, tone_mw = np.zeros(2), np.zeros(2)
        index, amplitude = [], []
        for axis, (role, carrier) in enumerate(zip(GENERATORS, carriers, strict=False)):
            if carrier is None:
                continue
            tone_hz[axis] = carrier.frequency_hz
            for multiple, dbc in enumerate((0.0, *self.generators[axis].harmonics_dbc), 1):
                gain = self._path_gain(role, tone_hz[axis] * multiple)
                power_mw = to_linear(carrier.level_dbm + dbc) * float(gain)
                tone_mw[axis] += power_mw
                index.append((0, multiple) if axis else (multiple, 0))
                amplitude.append(cmath.rect(power_mw**0.5, multiple * self._phases[axis]))
        rows = np.array(index, dtype=np.int64).reshape(-1, 2)
        signal = Spectrum(tone_hz, rows, np.array(amplitude, dtype=complex), 2)
        if tone_mw.all() and not self.source.linear:
            signal = propagate([self.source], signal)[-1]
        stages = shifted(self._with_lo(carriers), self.shifts.values())
        inside = propagate(stages, signal)
        arriving = inside[-1].scaled(self._path_gain("analyzer", inside[-1].frequency_hz))
        return Scene(stages, inside, arriving, float(arriving.power_mw.sum()), tone_hz, tone_mw)

    def _lines(self, carriers: Carriers, analyzer: tuple[Stage, ...], front_gain: float) -> Lines:
        """What the `analyzer` stages, behind `front_gain`, make of it, referred to its input."""
        scene = self.scene(carriers)
        seen = propagate(analyzer, scene.arriving.scaled(front_gain))[-1]
        ppm_per_s = [table.drift_ppm_per_s for table in self.generators]
        rates = _drift_hz_per_s(scene.stages, scene.tone_hz, ppm_per_s)
        frequency_hz, drift = seen.frequency_hz, seen.index @ rates
        # Lines that share a frequency, and keep sharing it, add as voltages.
        key = np.round((frequency_hz + 1e3 * drift) * 1e2)
        _, first, group = np.unique(key, return_index=True, return_inverse=True)
        real, imag = (np.bincount(group, p) for p in (seen.amplitude.real, seen.amplitude.imag))
        power_mw = (real * real + imag * imag) / front_gain
        strong = power_mw > _FAINT_MW
        lines = Lines(frequency_hz[first[strong]], drift[first[strong]], power_mw[strong])
        for role, table, carrier in zip(GENERATORS, self.generators, carriers, strict=False):
            if carrier and table.spurs:
                spurs = self._spurs(scene, role, table, carrier)
                lines = Lines(*map(np.concatenate, zip(lines, spurs, strict=True)))
        return lines

    def _spurs(self, scene: Scene, role: str, table: GeneratorTable, carrier: Carrier) -> Lines:
        """A generator's non-harmonic spurs, which are weak enough to pass the DUT linearly."""
        offset_hz, dbc = np.array(table.spurs).T
        spur_hz = np.abs(carrier.frequency_hz + offset_hz)
        level_dbm = carrier.level_dbm + dbc - held_db(self.losses[role], spur_hz)
        linear = [replace(s.without_distortion(), lo_leakage_dbm=None) for s in scene.stages]
        out = propagate(linear, tones(list(spur_hz), list(level_dbm)))[-1]
        rates = _drift_hz_per_s(scene.stages, spur_hz, [table.drift_ppm_per_s] * len(spur_hz))
        power_mw = out.power_mw * self._path_gain("analyzer", out.frequency_hz)
        return Lines(out.frequency_hz, out.index @ rates, power_mw)

    def excess_noise(self, carriers: Carriers, frequency_hz: Array, rbw_hz: float) -> Array:
        """At the analyzer's connector, in mW/Hz above that of a termination."""
        scene = self.scene(carriers)

        def source(input_hz: Array) -> Array:
            density = np.full(len(input_hz), THERMAL_MW_PER_HZ)
            for axis, table in enumerate(self.generators):
                if carriers[axis]:
                    hz, mw = scene.tone_hz[axis : axis + 1], scene.tone_mw[axis : axis + 1]
                    density += phase_noise(input_hz, hz, mw, table.phase_noise_dbc_hz, rbw_hz)
                    density += mw[0] * to_linear(table.noise_floor_dbc_hz)
            return density

        output = noise_density(scene.stages, frequency_hz, scene.inside, source, rbw_hz)
        excess = np.maximum(output - THERMAL_MW_PER_HZ, 0.0)
        return excess * self._path_gain("analyzer", frequency_hz)


def _settling(carriers: Carriers, settled_s: Sequence[float], time_s: float) -> Carriers:
    return tuple(
        Carrier(carrier.frequency_hz, carrier.level_dbm - _UNSETTLED_DB)
        if carrier and time_s < at_s - 1e-9
        else carrier
        for carrier, at_s in zip(carriers, settled_s, strict=True)
    )


def _drift_hz_per_s(stages: Sequence[Stage], tone_hz: Array, ppm_per_s: Sequence[float]) -> Array:
    """Of each frequency that lines are made of: these tones, then the ripples and LOs."""
    rates = []
    for stage in stages:
        if stage.ripple is not None:
            rates.append(0.0)
        if stage.lo_hz is not None:
            rates.append(stage.lo_drift_hz_per_s)
    return np.concatenate([tone_hz * ppm_per_s * 1e-6, rates])
