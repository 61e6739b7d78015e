"""What is known of a stage's ports: measured S-parameters, or declared magnitudes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labmeas.core.grid import Complex
from labmeas.core.power import Array


@dataclass(frozen=True)
class DeclaredPorts:
    """As a data sheet gives them, without phases."""

    input_return_loss_db: float = math.inf
    output_return_loss_db: float = math.inf
    reverse_isolation_db: float | None = None  # None: a lossy stage's loss, or else no way back


@dataclass(frozen=True, eq=False)
class MeasuredPorts:
    """A two-port's S-parameters."""

    frequency_hz: Array  # rising
    s: Complex  # one matrix for each frequency; s[:, 1, 0] is S21
    reference_ohms: float = 50.0
    unmeasured: tuple[str, ...] = ()  # such as "S12"; these are zero in `s`

    @cached_property
    def _polar(self) -> tuple[Array, Array]:
        flat = self.s.reshape(-1, 4)
        return np.abs(flat).T.copy(), np.unwrap(np.angle(flat), axis=0).T.copy()

    def at(self, frequency_hz: Array) -> Complex:
        """The matrices at these frequencies, held beyond the ends of the file.

        Magnitude and phase are interpolated apart, so that a long cable loses nothing between
        two points of a coarse file.
        """
        magnitude, phase = (
            np.stack([np.interp(frequency_hz, self.frequency_hz, row) for row in rows], axis=-1)
            for rows in self._polar
        )
        return np.asarray(magnitude * np.exp(1j * phase)).reshape(-1, 2, 2)
