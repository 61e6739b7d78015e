"""A signal sampled over one cycle of each of its frequencies, and its Fourier coefficients."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from labmeas.core.power import Array

Complex = NDArray[np.complex128]
Index = NDArray[np.int64]

_HIGHEST_ORDER = 9
_MOST_SAMPLES = 4e6  # in the whole grid; many axes get fewer samples each, and fewer orders
# Samples on each axis. A smooth curve's high orders die away quickly, so twice the highest order
# is enough. Those of a curve with a kink fall only as a power of the order.
SMOOTH_SAMPLES = 2 * (_HIGHEST_ORDER + 1)
KINKED_SAMPLES = 128


@dataclass(frozen=True, eq=False)
class Grid:
    """A line is a row of multiples, one for each axis. Its coefficient is half its peak value."""

    shape: tuple[int, ...]
    lines: Index  # those that are kept, one of each conjugate pair
    places: NDArray[np.intp]  # of those lines in a flattened real FFT

    def spread(self, index: Index, coefficients: Complex) -> Complex:
        """These lines and their conjugates, laid out as a real FFT."""
        size = self.shape[0]
        both = np.concatenate([index, -index])
        inside = (both[:, -1] >= 0) & (np.abs(both).max(axis=1) < size // 2)
        values = np.concatenate([coefficients, coefficients.conj()])
        spread = np.zeros((*self.shape[1:], size // 2 + 1), dtype=complex)
        np.add.at(spread, tuple(both[inside].T), values[inside])
        return spread

    def waveform(self, spread: Complex) -> Array:
        return np.fft.irfftn(spread, self.shape, range(len(self.shape)), norm="forward")

    def coefficients(self, waveform: Array) -> Complex:
        """The Fourier coefficients of the lines that the grid keeps."""
        return np.fft.rfftn(waveform, norm="forward").ravel()[self.places]


@lru_cache(maxsize=16)
def grid_for(axes: int, tone_axes: int, samples: int) -> Grid:
    """The grid for this many frequencies, of which the first `tone_axes` are tones.

    Only orders under half the samples are kept. What folds back onto them is of a higher order
    and the same parity, so it is smaller than the line it joins and never makes a new one.
    """
    size = min(samples, 2 * int(_MOST_SAMPLES ** (1 / axes) / 2))
    top = min(size // 2 - 1, _HIGHEST_ORDER)
    ranges = [np.arange(-top, top + 1)] * (axes - 1) + [np.arange(top + 1)]
    index = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, axes)
    positive = index @ (size ** np.arange(axes)) > 0
    index = index[positive & (np.abs(index[:, :tone_axes]).sum(axis=1) <= top)]
    halved = (size,) * (axes - 1) + (size // 2 + 1,)
    return Grid((size,) * axes, index, np.ravel_multi_index(tuple(index.T), halved, mode="wrap"))
