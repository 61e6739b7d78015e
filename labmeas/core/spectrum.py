"""The lines at one point of a lineup.

A signal is a set of Fourier coefficients with one axis for each tone, LO and supply ripple. Lines
are told apart by their multiples of those frequencies, so two that fall on one frequency stay two
lines.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labmeas.core.grid import Complex, Index
from labmeas.core.power import Array, to_db, to_linear


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Lines at one point of a lineup. Line i lies at `index[i] @ basis_hz`, which is positive."""

    basis_hz: Array  # the input tones, then the ripple and the LO of each stage passed
    index: Index
    amplitude: Complex  # |amplitude|^2 is mW
    tone_count: int
    weak_gain: float = 1.0  # what blocking and AGC left of the last stage's gain for noise

    @property
    def frequency_hz(self) -> Array:
        return self.index @ self.basis_hz

    @property
    def power_mw(self) -> Array:
        return np.square(np.abs(self.amplitude))

    @property
    def order(self) -> Index:
        """Of each line, in the tones: 1 for a tone, 3 for 2f1-f2, 0 for a leaking LO."""
        order: Index = np.abs(self.index[:, : self.tone_count]).sum(axis=1)
        return order

    def find(self, *multiples: int) -> int | None:
        """The strongest line made of these multiples of the tones, however it was converted."""
        wanted = np.zeros(self.tone_count, dtype=np.int64)
        wanted[: len(multiples)] = multiples
        made_of = self.index[:, : self.tone_count]
        rows = np.flatnonzero((made_of == wanted).all(axis=1) | (made_of == -wanted).all(axis=1))
        return int(rows[np.argmax(self.power_mw[rows])]) if rows.size else None

    def level_dbm(self, *multiples: int) -> float:
        """Of the line that `find` gives; -inf without one."""
        row = self.find(*multiples)
        return to_db(0.0 if row is None else float(self.power_mw[row]))

    def scaled(self, power_gain: Array | float) -> "Spectrum":
        amplitude = self.amplitude * np.sqrt(power_gain)
        return Spectrum(self.basis_hz, self.index, amplitude, self.tone_count, self.weak_gain)


def tones(frequency_hz: Sequence[float], level_dbm: Sequence[float]) -> Spectrum:
    """An input of one to three tones. A tone at -inf dBm is off, and keeps its axis."""
    amplitude = np.sqrt(to_linear(np.array(level_dbm, dtype=float))).astype(complex)
    count, on = len(amplitude), amplitude != 0
    index = np.eye(count, dtype=np.int64)
    return Spectrum(np.array(frequency_hz, dtype=float), index[on], amplitude[on], count)
