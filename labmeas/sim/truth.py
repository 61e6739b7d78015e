"""The right answers for a simulated DUT, found by sending it very small tones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labmeas.core.lineup import THERMAL_MW_PER_HZ, Spectrum, noise_density, propagate, tones
from labmeas.core.passage import lowest_bend
from labmeas.core.power import to_db
from labmeas.core.stage import Stage

_TINY_DBM = -250.0
_PRODUCT_DBC = -220.0  # far above round-off, and far under where higher orders begin to count


@dataclass(frozen=True)
class Intercept:
    """A DUT's true intercept: the limit as the input level goes to zero.

    It is +inf where the DUT does not make the product. It is -inf where the product rises more
    slowly than its order: such a DUT has no intercept, and any figure claimed for it is too high.
    """

    iip_dbm: float  # in-band: from the output tones, and their gain
    oip_dbm: float
    gain_db: float  # of the tones, weighted as they enter the product
    receiver_iip_dbm: float  # out-of-band: from the gain at the product's frequency
    receiver_oip_dbm: float
    channel_gain_db: float
    slope: float  # of the product, in dB per dB of both tones

    @property
    def exists(self) -> bool:
        """Whether the DUT has a finite intercept for this product."""
        return math.isfinite(self.iip_dbm)


@dataclass(frozen=True)
class Truth:
    """The true figures of a simulated DUT. Frequencies are at the DUT input."""

    stages: Sequence[Stage]

    def _output(self, frequency_hz: Sequence[float], level_dbm: float) -> Spectrum:
        return propagate(self.stages, tones(frequency_hz, [level_dbm] * len(frequency_hz)))[-1]

    def gain_db(self, frequency_hz: float, level_dbm: float = _TINY_DBM) -> float:
        """Return the gain for one tone. By default it is the small-signal gain."""
        return self._output([frequency_hz], level_dbm).level_dbm(1) - level_dbm

    def output_hz(self, frequency_hz: float) -> float:
        """Return the frequency at which an input frequency leaves the DUT."""
        for stage in self.stages:
            frequency_hz = stage.output_hz(frequency_hz)
        return frequency_hz

    def product_dbm(
        self, f1_hz: float, f2_hz: float, product: tuple[int, int], level_dbm: float
    ) -> float:
        """Return a product's output level at any input level, with compression, nulls and AGC.

        A ripple sideband on the same frequency is no part of the product.
        """
        return self._output([f1_hz, f2_hz], level_dbm).level_dbm(*product)

    def intercept(self, f1_hz: float, f2_hz: float, product: tuple[int, int]) -> Intercept:
        """Return the intercept of the product (a, b), which lies at |a*f1 + b*f2|.

        >>> found = Truth([Stage(gain_db=20, iip3_dbm=5)]).intercept(1e9, 1.001e9, (2, -1))
        >>> round(found.iip_dbm, 3), round(found.oip_dbm, 3)
        (5.0, 25.0)
        """
        a, b = map(abs, product)
        order = a + b
        gain_db = (a * self.gain_db(f1_hz) + b * self.gain_db(f2_hz)) / order
        channel_gain_db = self.gain_db(abs(product[0] * f1_hz + product[1] * f2_hz))
        power_laws = [law.slope for s in self.stages for p in s.paths if (law := p.stage.power_law)]
        if power_laws and order % 2:
            none = -math.inf
            return Intercept(none, none, gain_db, none, none, channel_gain_db, min(power_laws))
        small = Truth([replace(stage, agc_dbm=None) for stage in self.stages])
        lowest_dbm = small._drive_dbm(f1_hz, f2_hz, max(_PRODUCT_DBC / (order - 1), -70.0))
        for raised_db in (0, 10, 20, 30):  # a filter that unbalances the tones buries the product
            drive_dbm = lowest_dbm + raised_db
            product_dbm = small.product_dbm(f1_hz, f2_hz, product, drive_dbm)
            if math.isfinite(product_dbm):
                break
        iip_dbm, receiver_iip_dbm = (
            drive_dbm + (drive_dbm + gain - product_dbm) / (order - 1)
            for gain in (gain_db, channel_gain_db)
        )
        return Intercept(
            iip_dbm,
            iip_dbm + gain_db,
            gain_db,
            receiver_iip_dbm,
            receiver_iip_dbm + channel_gain_db,
            channel_gain_db,
            order,
        )

    def _drive_dbm(self, f1_hz: float, f2_hz: float, back_off_db: float) -> float:
        """The tone level that keeps every stage this far under the level where its curve bends."""
        spectra = propagate(self.stages, tones([f1_hz, f2_hz], [_TINY_DBM] * 2))
        drives = []
        for stage, signal in zip(self.stages, spectra, strict=False):
            if math.isfinite(bend := lowest_bend(stage, signal)):
                gain_db = max(signal.level_dbm(1, 0), signal.level_dbm(0, 1)) - _TINY_DBM
                drives.append(20 * math.log10(bend) - gain_db + back_off_db)
        return min(drives, default=0.0)

    def ip1db_dbm(self, frequency_hz: float) -> float:
        """The lowest input at which the gain has fallen by 1 dB; infinite if it never does."""
        limit_db = self.gain_db(frequency_hz) - 1
        return _first(lambda level_dbm: self.gain_db(frequency_hz, level_dbm) < limit_db)

    def nf_db(self, frequency_hz: float) -> float:
        """Return the noise figure."""
        density = noise_density(self.stages, np.array([self.output_hz(frequency_hz)]))
        return to_db(float(density[0]) / THERMAL_MW_PER_HZ) - self.gain_db(frequency_hz)


def _first(reached: Callable[[float], bool]) -> float:
    high = next((float(dbm) for dbm in range(-150, 100, 5) if reached(dbm)), math.inf)
    if math.isfinite(high):
        for halving in range(1, 14):
            high -= 5 / 2**halving * reached(high - 5 / 2**halving)
    return high
