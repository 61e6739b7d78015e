"""The lines at one point of a lineup.

A signal is a set of Fourier coefficients with one axis for each tone, LO and supply ripple. Lines
are told apart by their multiples of those frequencies, so two that fall on one frequency stay two
lines.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labmeas.core.grid import Complex, Index
from labmeas.core.power import Array, to_db, to_linear
from labmeas.core.products import Product

_CANCELLED = 1e-12  # of the largest part: a smaller sum is arithmetic, not a wave
_KEY_BASE = 64  # more than twice the highest multiple of any frequency in a line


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
        """Each line's order in the tones: 1 for a tone, 3 for 2f1-f2, 0 for a leaking LO."""
        order: Index = np.abs(self.index[:, : self.tone_count]).sum(axis=1)
        return order

    @property
    def is_two_tone_product(self) -> NDArray[np.bool_]:
        """Which lines are products or harmonics of the first two tones alone."""
        return np.asarray((self.order > 1) & ~self.index[:, 2 : self.tone_count].any(axis=1))

    def is_tone(self, tone: int, frequency_hz: float) -> NDArray[np.bool_]:
        """Which lines are this tone at this frequency: not its feedthrough, nor an image."""
        own = (self.order == 1) & (self.index[:, tone] != 0)
        return np.asarray(own & (np.abs(self.frequency_hz - frequency_hz) < 1))

    def product(self, line: int) -> Product:
        """A line as it is named at the input. A high-side LO turns the signs over."""
        a, b = self.index[line, :2].tolist()
        return Product(a, b) if (a, b) @ self.basis_hz[:2] >= 0 else Product(-a, -b)

    @property
    def _keys(self) -> Index:
        """One number for each line's multiples."""
        return self.index @ _KEY_BASE ** np.arange(self.index.shape[1], dtype=np.int64)

    def made_of(self, *multiples: int) -> NDArray[np.bool_]:
        """Which lines are made of these multiples of the tones, however they were converted."""
        wanted = np.zeros(self.tone_count, dtype=np.int64)
        wanted[: len(multiples)] = multiples
        own = self.index[:, : self.tone_count]
        return np.asarray((own == wanted).all(axis=1) | (own == -wanted).all(axis=1))

    def find(self, *multiples: int) -> int | None:
        """The strongest of the lines that are `made_of` these multiples."""
        rows = np.flatnonzero(self.made_of(*multiples))
        return int(rows[np.argmax(self.power_mw[rows])]) if rows.size else None

    def level_dbm(self, *multiples: int) -> float:
        """The level of the line that `find` gives; -inf without one."""
        row = self.find(*multiples)
        return to_db(0.0 if row is None else float(self.power_mw[row]))

    def scaled(self, power_gain: Array | float) -> "Spectrum":
        amplitude = self.amplitude * np.sqrt(power_gain)
        return Spectrum(self.basis_hz, self.index, amplitude, self.tone_count, self.weak_gain)

    def with_lines_of(self, others: Sequence["Spectrum"]) -> "Spectrum":
        """The same signal, followed by the lines that only the others have, without power."""
        keys, first = np.unique(np.concatenate([each._keys for each in others]), return_index=True)
        new = np.concatenate([each.index for each in others])[first[~np.isin(keys, self._keys)]]
        amplitude = np.pad(self.amplitude, (0, len(new)))
        return replace(self, index=np.concatenate([self.index, new]), amplitude=amplitude)

    def on_lines_of(self, wider: "Spectrum") -> Complex:
        """The amplitudes, in the order of a spectrum that has all of these lines."""
        keys = wider._keys
        by_key = np.argsort(keys)
        amplitude = np.zeros(len(keys), dtype=complex)
        np.add.at(
            amplitude, by_key[np.searchsorted(keys, self._keys, sorter=by_key)], self.amplitude
        )
        return amplitude


def in_voltage(parts: Sequence[Complex] | Complex) -> Complex:
    """The sum of the waves of parallel branches. Where they cancel, it is exactly zero."""
    total = np.sum(parts, axis=0)
    return np.where(np.abs(total) > _CANCELLED * np.abs(parts).max(axis=0), total, 0)


def tones(frequency_hz: Sequence[float], level_dbm: Sequence[float]) -> Spectrum:
    """An input of one to three tones. A tone at -inf dBm is off, and keeps its axis."""
    amplitude = np.sqrt(to_linear(np.array(level_dbm, dtype=float))).astype(complex)
    count, on = len(amplitude), amplitude != 0
    index = np.eye(count, dtype=np.int64)
    return Spectrum(np.array(frequency_hz, dtype=float), index[on], amplitude[on], count)
