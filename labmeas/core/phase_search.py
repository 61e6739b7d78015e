"""The phases of declared reflections at which a lineup is at its best and at its worst.

The search needs thousands of trials, so it runs on a small-signal model of three lines: the two
tones and one product. It only proposes the phases. The figures come from the whole network.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from labmeas.core.cascade import frequency_path_hz
from labmeas.core.grid import Complex
from labmeas.core.ladder import Ladder
from labmeas.core.passage import through
from labmeas.core.ports import MeasuredPorts
from labmeas.core.power import Array, to_db, to_linear
from labmeas.core.products import Product
from labmeas.core.spectrum import tones
from labmeas.core.stage import Stage
from labmeas.core.two_port import TYPICAL_ANGLES, TwoPort, in_parallel, two_ports

# Two lines meet the same phase if they are this close, and the stage passes them alike. A
# reflection from a wavelength away turns by 14 degrees over 2 %.
_CLOSE, _ALIKE_DB = 0.02, 1.0
_STARTS = 4  # for each extreme, against local ones
# Each round moves one phase after another to the best of 12 trials, within this many degrees.
_TRIALS, _REACH_DEG = 12, (180, 180, 180, 45, 45, 12)
_CHANNEL = 2  # the lines are the two tones, and then the channel
_NOTHING = 1e-200  # in place of no power at all


@dataclass(frozen=True, eq=False)
class Phases:
    """One choice of the unknown angles. A line takes those of the nearest of the three lines."""

    angles: Array  # by stage, line and S-parameter
    lines_hz: Array  # by plane and line

    def __call__(self, place: int, port: int, frequency_hz: Array) -> Array:
        nearest = np.abs(frequency_hz[:, None] - self.lines_hz[place + port]).argmin(axis=1)
        return np.asarray(self.angles[place, nearest])


class _Unknown(NamedTuple):
    place: int
    lines: list[int]  # that share it
    parameter: int  # as in TYPICAL_ANGLES


class _Made(NamedTuple):
    """The product that one path makes of tones with zero phase and these voltages."""

    voltages: Array
    multiples: list[int]  # of the two tones
    amplitude: complex


class PhaseSearch:
    """The search over tuned stages, with the two tones and the channel at `inputs_hz`."""

    def __init__(
        self,
        stages: Sequence[Stage],
        inputs_hz: Sequence[float],
        level_dbm: float,
        product: Product | None,
        bandwidth_hz: float,
    ) -> None:
        self._stages, self._order = stages, product.order if product else 3
        self._lines_hz = np.array([[f, *frequency_path_hz(stages, f)] for f in inputs_hz]).T
        # A mixer whose LO lies above a line turns that line's phases over.
        turns_over = [
            lines_hz + stage.lo_sign * (stage.lo_hz or 0.0) < 0
            for stage, lines_hz in zip(stages, self._lines_hz, strict=False)
        ]
        self._inverted = np.cumsum([[False] * 3, *turns_over], axis=0) % 2 == 1
        self.unknowns = [each for place in range(len(stages)) for each in self._unknowns_of(place)]
        self._typical = np.tile(TYPICAL_ANGLES, (len(stages), 3, 1))
        self._tone_voltage = to_linear(level_dbm) ** 0.5
        self._made = self._products(product, bandwidth_hz) if product and self.unknowns else {}

    def _unknowns_of(self, place: int) -> list[_Unknown]:
        stage, (input_hz, output_hz) = self._stages[place], self._lines_hz[place : place + 2]
        declared = [
            np.abs(each.s).max(axis=0)
            for each in two_ports(stage, output_hz)
            if not isinstance(each.path.stage.ports, MeasuredPorts)
        ]
        passed_db = to_db(np.abs(stage.voltage_gain(output_hz) * np.ones(3)) ** 2 + _NOTHING)

        def alike(one: int, other: int) -> bool:
            apart_hz = abs(input_hz[one] - input_hz[other])
            close = apart_hz < _CLOSE * min(input_hz[one], output_hz[one])
            return bool(close and abs(passed_db[one] - passed_db[other]) < _ALIKE_DB)

        groups: list[list[int]] = []
        for line in range(3):
            if group := next((each for each in groups if alike(line, each[0])), None):
                group.append(line)
            else:
                groups.append([line])
        return [
            _Unknown(place, group, parameter)
            for parameter, entry in enumerate([(0, 0), (1, 1), (0, 1)])
            if any(sizes[entry] for sizes in declared)
            for group in groups
        ]

    def _network(self, angles: Array) -> tuple[list[list[TwoPort]], Ladder]:
        """The networks of many trials at once, with each line's phase as it is at the input."""
        paths, matrices = [], []
        for place, stage in enumerate(self._stages):
            paths.append(two_ports(stage, self._lines_hz[place + 1], angles[:, place]))
            s = self._turned(in_parallel(paths[-1]).transpose(2, 3, 0, 1), place + 1)
            if stage.converts:
                at_input = in_parallel(two_ports(stage, self._lines_hz[place], angles[:, place]))
                s[0, 0] = self._turned(at_input[..., 0, 0], place)
            matrices.append(s.transpose(2, 3, 0, 1).reshape(-1, 2, 2))
        return paths, Ladder(matrices)

    def _turned(self, values: Complex, plane: int) -> Complex:
        """Values by line, between their phases at this plane and at the input, either way."""
        return np.where(self._inverted[plane], values.conj(), values)

    def _waves(self, ladder: Ladder, incident: float, sources: dict[int, Complex]) -> Complex:
        """By direction, plane, trial and line."""
        return np.array(ladder.waves(incident, sources)).reshape(2, len(self._lines_hz), -1, 3)

    def _drive(self, path: TwoPort, place: int, waves: Complex) -> Complex:
        forward, backward = waves[0, place], waves[1, place + 1]
        return path.drive(self._turned(forward, place), self._turned(backward, place + 1))

    def _products(self, product: Product, bandwidth_hz: float) -> dict[tuple[int, int], _Made]:
        """By place and path, the product in the channel that each makes at its typical drive."""
        paths, ladder = self._network(self._typical[None])
        waves, made = self._waves(ladder, self._tone_voltage, {}), {}
        for place, (input_hz, output_hz) in enumerate(
            zip(self._lines_hz, self._lines_hz[1:], strict=False)
        ):
            for number, each in enumerate(paths[place]):
                voltages = np.abs(self._drive(each, place, waves)[0, :_CHANNEL])
                if each.path.stage.linear or not voltages.all():
                    continue
                lines = through(
                    each.path.stage,
                    tones(input_hz[:_CHANNEL].tolist(), to_db(voltages**2).tolist()),
                )
                wanted = lines.made_of(product.a, product.b)
                wanted &= np.abs(lines.frequency_hz - output_hz[_CHANNEL]) <= bandwidth_hz / 2
                for row in np.flatnonzero(wanted)[:1]:
                    multiples = lines.index[row, :_CHANNEL].tolist()
                    made[place, number] = _Made(voltages, multiples, lines.amplitude[row])
        return made

    def _figures_db(self, angles: Array) -> Array:
        """By trial: the figures whose extremes are sought, each up to a constant."""
        paths, ladder = self._network(angles)
        waves = self._waves(ladder, self._tone_voltage, {})
        sources: dict[int, Complex] = {}
        for (place, number), made in self._made.items():
            drive = self._drive(paths[place][number], place, waves)[:, :_CHANNEL] / made.voltages
            factors = np.where(np.less(made.multiples, 0), drive.conj(), drive)
            product = made.amplitude * np.prod(factors ** np.abs(made.multiples), axis=1)
            by_line = np.outer(product, np.arange(3) == _CHANNEL)
            sent = self._turned(paths[place][number].sources(by_line), place + 1)
            sources[place] = sources.get(place, 0) + sent.reshape(2, -1)
        products = self._waves(ladder, 0.0, sources)
        gain_db, output_db, input_db = (
            to_db(np.abs(wave[:, _CHANNEL]) ** 2 + _NOTHING)
            for wave in (waves[0, -1], products[0, -1], products[1, 0])
        )
        iip_db = (gain_db - output_db) / (self._order - 1)
        round_trip = ladder.round_trips().max(axis=0).reshape(-1, 3).max(axis=1)
        return np.stack(
            [gain_db, iip_db, iip_db + gain_db, output_db, input_db, round_trip], axis=1
        )

    def extremes(self) -> tuple[list[Phases], float]:
        """The phases for the least and the most of each figure, and the largest round trip.

        The figures are the gain, both intercepts, and the product at the output and at the input.
        """
        count = self._figures_db(self._typical[None]).shape[1]
        goals = [(figure, sign) for figure in range(count) for sign in (1, -1)][:-1]
        figure, sign = np.repeat(goals, _STARTS, axis=0).T
        angles, searches = np.tile(self._typical, (len(figure), 1, 1, 1)), np.arange(len(figure))
        random = np.random.default_rng(0)
        for place, lines, parameter in self.unknowns:
            angles[:, place, lines, parameter] = random.uniform(0, 2 * np.pi, (len(figure), 1))
        for reach in np.radians(_REACH_DEG):
            offsets = np.linspace(-reach, reach, _TRIALS, endpoint=False)  # one of them is 0
            for place, lines, parameter in self.unknowns:
                trials = np.repeat(angles[:, None], _TRIALS, axis=1)
                for line in lines:
                    trials[:, :, place, line, parameter] += offsets
                found = self._figures_db(trials.reshape(-1, *self._typical.shape))
                scores = sign[:, None] * found.reshape(-1, _TRIALS, count)[searches, :, figure]
                angles = trials[searches, scores.argmax(axis=1)]
        best = scores.max(axis=1).reshape(-1, _STARTS)
        winners = angles[np.arange(len(goals)) * _STARTS + best.argmax(axis=1)]
        return [Phases(each, self._lines_hz) for each in winners[:-1]], float(best[-1].max())
