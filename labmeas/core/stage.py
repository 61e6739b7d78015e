"""One stage of a lineup: a transfer curve, then gain, then conversion, then a filter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from labmeas.core.curve import Curve
from labmeas.core.power import Array, to_linear

Shape = Literal["tanh", "arctan", "rapp", "cubic"]


@dataclass(frozen=True)
class Filter:
    """Low-pass, high-pass or band-pass, by its 3 dB edges. Magnitude only."""

    low_hz: float | None = None
    high_hz: float | None = None
    order: int | None = None  # Butterworth; None is a brick wall
    rejection_db: float = 200.0  # what leaks round it

    def power_gain(self, frequency_hz: Array) -> Array:
        f = np.maximum(frequency_hz, 1e-3)
        low, high = self.low_hz, self.high_hz
        if low and high:
            detuning = np.abs(f - low * high / f) / (high - low)
        else:
            detuning = f / high if high else (low or 0.0) / f
        if self.order is None:
            gain = np.where(detuning <= 1 + 1e-9, 1.0, 0.0)
        else:
            gain = 1 / (1 + np.minimum(detuning, 1e6) ** (2 * self.order))
        return np.maximum(gain, to_linear(-self.rejection_db))


@dataclass(frozen=True)
class Stage:
    """An amplifier, pad, filter or mixer. Intercepts are small-signal figures at its input."""

    name: str = ""
    gain_db: float = 0.0
    nf_db: float = 0.0
    iip3_dbm: float | None = None
    iip2_dbm: float | None = None
    op1db_dbm: float | None = None
    filter: Filter | Curve | None = None  # a Curve is a measured loss, held beyond its ends
    lo_hz: float | None = None  # a mixer: the output is at |f - lo|
    intermediate_hz: float | None = None  # a mixer whose LO follows the channel: see `tuned`
    lo_side: Literal["low", "high"] = "low"

    # What real parts do beyond their headline figures.
    shape: Shape = "tanh"
    null_dbm: float | None = None  # per-tone input at which fifth order cancels IM3
    asymmetry_db: float = 0.0  # upper products over lower ones: a memory effect
    product_phase_deg: float = 0.0  # 0 adds to another stage's products, 180 cancels them
    slope_db_per_ghz: float = 0.0
    slope_from_hz: float = 1e9  # where the gain is `gain_db`
    agc_dbm: float | None = None  # detected power above which the gain falls
    agc_detector: Literal["input", "output"] = "input"  # this stage's input, the lineup's output
    agc_slope: float = 1.0  # dB of gain lost per dB
    lo_error_hz: float = 0.0
    lo_drift_hz_per_s: float = 0.0
    lo_phase_noise_dbc_hz: float | None = None  # at 10 kHz
    lo_leakage_dbm: float | None = None  # at the output, ahead of the filter
    feedthrough_db: float | None = None  # unconverted lines, this far under the converted ones

    @property
    def linear(self) -> bool:
        return self.iip3_dbm is None and self.iip2_dbm is None and self.op1db_dbm is None

    def tuned(self, channel_hz: float) -> "Stage":
        """With its LO set for a channel at its input, if it follows the channel."""
        if self.intermediate_hz is None:
            return self
        sign = 1 if self.lo_side == "high" else -1
        return replace(self, lo_hz=abs(channel_hz + sign * self.intermediate_hz))

    def flat_gain(self, frequency_hz: Array) -> Array | float:
        """Power gain at an output frequency, ahead of the filter."""
        if not self.slope_db_per_ghz:
            return to_linear(self.gain_db)
        tilt_db = self.slope_db_per_ghz * (frequency_hz - self.slope_from_hz) / 1e9
        return to_linear(self.gain_db + np.minimum(tilt_db, 20.0))  # harmonics must not run away

    def filter_gain(self, frequency_hz: Array) -> Array | float:
        if isinstance(self.filter, Curve):
            return to_linear(-held_db(self.filter, frequency_hz))
        return self.filter.power_gain(frequency_hz) if self.filter else 1.0


def held_db(curve: Curve, frequency_hz: Array) -> Array:
    """A curve at any frequency: a model's harmonics go where no table does."""
    return np.interp(frequency_hz, curve.frequency_hz or (0.0,), curve.value_db)


def _clipped_cubic(u: Array) -> Array:
    u = np.clip(u, -1, 1)
    return u - u * u * u / 3


# Each is u - u^3/3 + ... near zero, and saturates.
_SHAPES: dict[Shape, Callable[[Array], Array]] = {
    "tanh": np.tanh,
    "arctan": np.arctan,
    "rapp": lambda u: u / np.sqrt(1 + u * u * (2 / 3)),
    "cubic": _clipped_cubic,
}


@dataclass(frozen=True)
class Transfer:
    """Output against input at unit gain, in units whose mean square is mW."""

    shape: Shape = "tanh"
    cubic: float = 0.0  # the coefficient of -x^3
    square: float = 0.0  # the coefficient of x^2
    share: float = 1.0  # of the signal that passes through the shape; less compresses later
    limit: float = 0.0  # a limiter, of seventh order and up, that compresses sooner
    fifth: float = 0.0  # a coefficient of x^5 that fades beyond `fifth_reach`
    fifth_reach: float = 1.0

    def __call__(self, x: Array) -> Array:
        y = x
        if self.cubic:
            knee = (self.share / (3 * self.cubic)) ** 0.5
            y = self.share * knee * _SHAPES[self.shape](x / knee) + (1 - self.share) * x
        if self.fifth:
            u2 = np.square(x / self.fifth_reach)
            y = y + self.fifth * self.fifth_reach**4 * x * np.square(u2 / (1 + u2)) / (1 + u2)
        if self.limit:
            u2 = np.square(y / self.limit)
            y = y / np.sqrt(np.cbrt(1 + u2 * u2 * u2))
        if self.square:  # even in x, so it leaves the odd orders alone
            even = self.square * y * y
            y = y + even / (1 + 4 * self.square * even)
        return y


_PHASE = np.arange(64) * (2 * np.pi / 64)
_ONE_DB_DOWN = 10 ** (-1 / 20)


def _tone_gain(curve: Transfer, peak: float) -> float:
    return float(2 * np.mean(curve(peak * np.cos(_PHASE)) * np.cos(_PHASE)) / peak)


def _im3(curve: Transfer, peak: float) -> float:
    a, b = _PHASE[::2, None], _PHASE[None, ::2]
    return float(np.mean(curve(peak * (np.cos(a) + np.cos(b))) * np.cos(2 * a - b)))


def _solve(too_high: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(20):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if too_high(middle) else (middle, high)
    return low


def _with_compression(curve: Transfer, peak: float) -> Transfer:
    """The curve changed, in fifth and higher orders only, to lose 1 dB at this input."""
    free = replace(curve, share=1.0, limit=0.0)
    if _tone_gain(free, peak) < _ONE_DB_DOWN:
        share = _solve(lambda s: _tone_gain(replace(free, share=s), peak) < 0.9, 1e-3, 1.0)
        free = replace(free, share=share)
    limit = _solve(
        lambda v: _tone_gain(replace(free, limit=v), peak) > _ONE_DB_DOWN, peak / 10, peak * 100
    )
    return replace(free, limit=limit)


def _with_null(curve: Transfer, peak: float) -> Transfer:
    """The curve with the fifth-order term that cancels IM3 for two tones of this size."""
    plain = replace(curve, fifth=0.0, fifth_reach=3 * peak)
    step = curve.fifth or 1e-3 * peak**-4
    before, after = _im3(plain, peak), _im3(replace(plain, fifth=step), peak)
    return replace(plain, fifth=step * before / (before - after))


@lru_cache(maxsize=64)
def transfer(stage: Stage) -> Transfer:
    """The saturating curve that has the stage's small-signal intercepts and compression point."""

    def peak(level_dbm: float) -> float:
        return float((2 * to_linear(level_dbm)) ** 0.5)

    curve = Transfer(
        stage.shape,
        cubic=0.0 if stage.iip3_dbm is None else 4 / 3 / peak(stage.iip3_dbm) ** 2,
        square=0.0 if stage.iip2_dbm is None else 1 / peak(stage.iip2_dbm),
    )
    null_dbm = stage.null_dbm
    if null_dbm is not None:
        curve = _with_null(curve, peak(null_dbm))
    if stage.op1db_dbm is not None:
        ip1db_dbm = stage.op1db_dbm - stage.gain_db + 1
        curve = _with_compression(curve, peak(ip1db_dbm))
        # Each adjustment disturbs the other. Where two tones' peaks compress, the null gives way.
        if null_dbm is not None and null_dbm < ip1db_dbm - 8:
            for _ in range(2):
                curve = _with_compression(_with_null(curve, peak(null_dbm)), peak(ip1db_dbm))
    return curve
