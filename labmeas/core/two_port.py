"""A stage as a linear two-port, and the way that its distortion is coupled to its ports.

A nonlinear stage is modelled as a transistor is: the voltage at its input drives a distortion
current into its output. The S-parameters then fix how a returning wave adds to the drive, and how
much of the distortion leaves by the input. Between matched ends, the drive is the incident wave,
so the stage's stated figures are met.
"""

from typing import NamedTuple

import numpy as np

from labmeas.core.grid import Complex
from labmeas.core.ports import DeclaredPorts, MeasuredPorts
from labmeas.core.power import Array, to_linear
from labmeas.core.spectrum import in_voltage
from labmeas.core.stage import Filter, Path, Stage

# A port's voltage is 1 + S times its incident wave. Under this, the port is nearly a short, and
# its voltage says more about the reference plane than about the device behind it.
_LEAST_PORT_VOLTAGE = 0.1
# Two lossless reflections that face each other would make the network singular.
_NOT_QUITE_LOSSLESS = 1 - 1e-9

# The angles in radians of a declared S11, S22 and S12, which nobody knows, lie along a last axis.
# With these, two facing reflections are in quadrature, about midway between their extremes.
TYPICAL_ANGLES = np.array([0.0, np.pi / 2, 0.0])


class TwoPort(NamedTuple):
    """One path of a stage, at some frequencies."""

    path: Path
    s: Complex  # of the path's own stage, without the splitter and the combiner

    def drive(self, forward: Complex, backward: Complex) -> Complex:
        """What the transfer curve sees of the waves into the whole stage's input and output."""
        feedback = self.s[..., 0, 1] / _port_voltage(self.s[..., 0, 0])
        return forward * self.path.split + backward * self.path.combine * feedback

    def sources(self, distortion: Complex) -> Complex:
        """The waves that leave the whole stage's input and output, along a first axis."""
        leak = self.s[..., 0, 1] / _port_voltage(self.s[..., 1, 1])
        return np.stack([distortion * leak * self.path.split, distortion * self.path.combine])


def _port_voltage(reflection: Complex) -> Complex:
    voltage = 1 + reflection
    least = _LEAST_PORT_VOLTAGE * np.exp(1j * np.angle(voltage))
    return np.where(np.abs(voltage) < _LEAST_PORT_VOLTAGE, least, voltage)


def two_ports(stage: Stage, frequency_hz: Array, angles: Array = TYPICAL_ANGLES) -> list[TwoPort]:
    """Each path of the stage. For a mixer, only S11 is meant at input frequencies."""
    return [TwoPort(path, _matrices(path.stage, frequency_hz, angles)) for path in stage.paths]


def in_parallel(paths: list[TwoPort]) -> Complex:
    """The whole stage's S-matrices. An ideal splitter is matched, and isolates its branches."""
    weights = (np.array([each.path.split, each.path.combine]) for each in paths)
    parts = [np.outer(w, w) * each.s for w, each in zip(weights, paths, strict=True)]
    whole = in_voltage(np.broadcast_arrays(*parts)) if len(parts) > 1 else parts[0]
    return np.asarray(whole * np.array([[_NOT_QUITE_LOSSLESS, 1], [1, _NOT_QUITE_LOSSLESS]]))


def _matrices(stage: Stage, frequency_hz: Array, angles: Array) -> Complex:
    s = np.zeros((*np.broadcast_shapes(frequency_hz.shape, angles.shape[:-1]), 2, 2), dtype=complex)
    s[..., 1, 0] = stage.voltage_gain(frequency_hz)
    if isinstance(stage.ports, MeasuredPorts):
        s11, s22, s12 = _measured(stage, stage.ports, frequency_hz)
    else:
        turns = np.exp(1j * np.moveaxis(angles, -1, 0))
        sizes = _declared(stage, stage.ports or DeclaredPorts(), frequency_hz)
        s11, s22, s12 = (size * turn for size, turn in zip(sizes, turns, strict=True))
    s[..., 0, 0], s[..., 1, 1] = s11, s22
    if not stage.one_way:
        s[..., 0, 1] = s12 * np.exp(1j * np.radians(stage.phase_deg))
    return s


def _measured(stage: Stage, ports: MeasuredPorts, frequency_hz: Array) -> tuple[Complex, ...]:
    """S11, S22 and S12. Any `gain_db` lies ahead of the file, as a pad or an ideal amplifier."""
    s = ports.at(frequency_hz)
    hidden = stage.gain_db > 0 or stage.converts
    pad = 0.0 if hidden else np.sqrt(np.minimum(stage.flat_gain(frequency_hz), 1.0))
    return s[:, 0, 0] * pad**2, s[:, 1, 1], s[:, 0, 1] * pad


def _declared(stage: Stage, ports: DeclaredPorts, frequency_hz: Array) -> tuple[Array, ...]:
    """The magnitudes of S11, S22 and S12."""
    passed = stage.filter_gain(frequency_hz) * np.ones(len(frequency_hz))

    def reflection(return_loss_db: float, filter_faces_port: bool) -> Array:
        in_band = to_linear(-return_loss_db)
        if in_band and filter_faces_port and isinstance(stage.filter, Filter):
            return np.sqrt(1 - passed * (1 - in_band))  # it reflects what it stops
        return np.full(len(frequency_hz), in_band**0.5)

    reverse_gain = np.minimum(stage.flat_gain(frequency_hz), 1.0)
    if ports.reverse_isolation_db is not None:
        reverse_gain = to_linear(-ports.reverse_isolation_db)
    return (
        reflection(ports.input_return_loss_db, stage.gain_db <= 0 and not stage.converts),
        reflection(ports.output_return_loss_db, True),
        np.sqrt(reverse_gain * passed),
    )
