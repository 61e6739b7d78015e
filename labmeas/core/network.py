"""A lineup with mismatch and reverse paths: a linear network at each line's frequency.

No wave passes a one-way stage backwards, so the chain is solved from one such stage to the next.
Within such a section, each stage's distortion is a source in the network. It changes the drive of
the other stages, so the sources are worked out in turn until they settle.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labmeas.core.grid import Complex
from labmeas.core.ladder import Ladder
from labmeas.core.passage import through
from labmeas.core.power import Array
from labmeas.core.spectrum import Spectrum, in_voltage
from labmeas.core.stage import Stage
from labmeas.core.two_port import TYPICAL_ANGLES, TwoPort, in_parallel, two_ports
from labmeas.errors import InputError

_SETTLED = 1e-5  # of a line's voltage: 0.0001 dB
_ROUND_OFF = 1e-12  # of the strongest line's voltage
# The share of each change that is taken, turn by turn. Saturation with strong feedback makes
# whole steps overshoot.
_STEPS = (1.0,) * 15 + (0.5,) * 30 + (0.25,) * 60 + (0.125,) * 120

# Gives the unknown angles of a stage's ports, for lines at these frequencies at its input (0) or
# its output (1). The arguments are the stage's place, that port, and the frequencies.
Angles = Callable[[int, int, Array], Array]


class UnsettledError(InputError):
    """The lineup has no steady state that could be found."""


def typical_angles(place: int, port: int, frequency_hz: Array) -> Array:
    return TYPICAL_ANGLES


@dataclass(frozen=True, eq=False)
class Plane:
    """The waves at the lineup's input, or at a stage's output. All have the same lines."""

    forward: Spectrum
    backward: Spectrum
    # By the place of a later stage: what its distortion adds to the forward and backward waves.
    returned: Mapping[int, tuple[Complex, Complex]]
    round_trip: Array  # of each line, behind the stage; from 1 up, the lineup may oscillate


def solve(
    stages: Sequence[Stage],
    signal: Spectrum,
    open_loop_output_mw: float = 0.0,
    angles: Angles = typical_angles,
) -> list[Plane]:
    """The waves at the input and after every stage, between a matched source and load."""
    planes: list[Plane] = []
    for stop in [*(k for k, stage in enumerate(stages) if stage.one_way), len(stages)]:
        planes += _Section(stages, range(len(planes), stop), signal, angles).solve()
        if stop < len(stages):
            signal = through(stages[stop], planes[-1].forward, open_loop_output_mw)
    return planes


def mismatch_gain(ahead: Sequence[Stage], stage: Stage, frequency_hz: Array) -> Array:
    """The power gain that comes of joining this stage's input to the stages ahead of it."""
    start = max((k for k, each in enumerate(ahead) if each.one_way), default=0)
    matrices = [in_parallel(two_ports(each, frequency_hz)) for each in ahead[start:]]
    from_behind = Ladder([s[:, ::-1, ::-1] for s in reversed(matrices)]).reflections[0]
    s11 = in_parallel(two_ports(stage, frequency_hz))[:, 0, 0]
    return np.asarray(np.abs(1 - from_behind * s11) ** -2)


class _Section:
    """The two-way stages at these places, between the ports of their one-way neighbours.

    In its ladder, the first two-port is the source and the last is the load.
    """

    def __init__(
        self, stages: Sequence[Stage], places: range, signal: Spectrum, angles: Angles
    ) -> None:
        self._stages, self._places, self._angles = stages, places, angles
        self._signal = signal  # as it would leave the stage ahead into a matched load
        self._sources: dict[int, Complex] = {}  # by two-port of the ladder
        self._weak_gains = [signal.weak_gain] + [1.0] * len(places)
        self._connect()

    def _connect(self) -> None:
        """Build the linear network at the frequencies of the signal's lines."""
        frequency_hz = self._signal.frequency_hz

        def paths(place: int, port: int) -> list[TwoPort]:
            angles = self._angles(place, port, frequency_hz)
            return two_ports(self._stages[place], frequency_hz, angles)

        source, load = np.zeros((2, len(frequency_hz), 2, 2), dtype=complex)
        source[:, 1, 0] = 1
        if self._places.start > 0:
            source[:, 1, 1] = in_parallel(paths(self._places.start - 1, 1))[:, 1, 1]
        if self._places.stop < len(self._stages):
            load[:, 0, 0] = in_parallel(paths(self._places.stop, 0))[:, 0, 0]
        self._paths = {k: paths(place, 0) for k, place in enumerate(self._places, 1)}
        self._ladder = Ladder([source, *map(in_parallel, self._paths.values()), load])

    def solve(self) -> list[Plane]:
        nonlinear = [k for k, place in enumerate(self._places, 1) if not self._stages[place].linear]
        for step in _STEPS:
            unsettled = [k for k in nonlinear if self._update(k, step)]
            if not unsettled:
                return self._planes()
        raise UnsettledError(
            f"The waves at '{self._stages[self._places[unsettled[0] - 1]].name}' do not settle, "
            "so the lineup may oscillate. Lower the level, or put a pad next to that stage."
        )

    def _update(self, k: int, step: float) -> bool:
        """Work out one stage's distortion from the present waves. Returns whether it changed."""
        forward, backward = self._ladder.waves(self._signal.amplitude, self._sources)
        drives = [each.drive(forward[k], backward[k + 1]) for each in self._paths[k]]
        outputs = [
            through(each.path.stage, replace(self._signal, amplitude=drive))
            for each, drive in zip(self._paths[k], drives, strict=True)
        ]
        if self._take_in(outputs):
            return self._update(k, step)
        self._weak_gains[k] = float(np.mean([output.weak_gain for output in outputs]))

        parts = []
        allowed = np.zeros(len(self._signal.amplitude))
        for each, drive, output in zip(self._paths[k], drives, outputs, strict=True):
            gain, amplitude = each.s[:, 1, 0], output.on_lines_of(self._signal)
            parts.append(each.sources(amplitude - gain * drive))
            allowed += (
                _SETTLED * np.abs(amplitude) + _ROUND_OFF * np.abs(gain) * np.abs(drive).max()
            )
        sources = in_voltage(parts)
        earlier = self._sources.get(k, np.zeros_like(sources))
        self._sources[k] = earlier + step * (sources - earlier)
        return not np.all(np.abs(sources[1] - earlier[1]) <= allowed)

    def _take_in(self, outputs: Sequence[Spectrum]) -> bool:
        """Add the lines that the network lacks. Returns whether there were any."""
        wider = self._signal.with_lines_of(outputs)
        if not (added := len(wider.amplitude) - len(self._signal.amplitude)):
            return False
        self._signal = wider
        self._sources = {k: np.pad(s, ((0, 0), (0, added))) for k, s in self._sources.items()}
        self._connect()
        return True

    def _planes(self) -> list[Plane]:
        forward, backward = self._ladder.waves(self._signal.amplitude, self._sources)
        alone = {k: self._ladder.waves(0.0, {k: each}) for k, each in self._sources.items()}
        round_trips = self._ladder.round_trips()
        return [
            Plane(
                replace(self._signal, amplitude=forward[p], weak_gain=weak_gain),
                replace(self._signal, amplitude=backward[p]),
                {self._places[k - 1]: (f[p], b[p]) for k, (f, b) in alone.items() if k >= p},
                round_trips[p - 1],
            )
            for p, weak_gain in enumerate(self._weak_gains, 1)
        ]
