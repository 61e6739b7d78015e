"""A stage's transfer curve: output voltage against input voltage, fitted to its figures."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from labmeas.core.power import Array, to_linear
from labmeas.core.stage import PowerLaw, Shape, Stage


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


def _push_pull(u: Array, bias: float) -> Array:
    """Class AB: tanh(u + b) + tanh(u - b) at unit gain, where `bias` is tanh(b)^2.

    Near zero it is u + (bias - 1/3) u^3, so the gain expands if `bias` is between 1/3 and 1.
    """
    t = np.tanh(u)
    return t / (1 - bias * t * t)


@dataclass(frozen=True)
class Transfer:
    """Output against input at unit gain, in units whose mean square is mW."""

    shape: Shape = "tanh"
    cubic: float = 0.0  # the coefficient of -x^3; negative for class AB
    square: float = 0.0  # the coefficient of x^2
    share: float = 1.0  # of the signal that passes through the shape; less compresses later
    limit: float = 0.0  # a limiter, of seventh order and up, that compresses sooner
    fifth: float = 0.0  # a coefficient of x^5 that fades beyond `fifth_reach`
    fifth_reach: float = 1.0
    bias: float = 0.0  # of a class-AB pair, which then replaces the shape: see `_push_pull`
    power_law: float = 0.0  # the coefficient of -x |x|^(exponent - 1)
    exponent: float = 3.0

    @property
    def _knee(self) -> float:
        """The input that the shape sees as 1."""
        return math.sqrt(self.share * (1 - 3 * self.bias) / (3 * self.cubic))

    @property
    def _crest(self) -> float:
        """The input at which the power law stops rising, and is held."""
        return math.pow(self.exponent * self.power_law, 1 / (1 - self.exponent))

    @property
    def bend(self) -> float:
        """Roughly the lowest input at which some term rivals the linear one; inf if none does."""
        inputs = (
            self.cubic and math.sqrt(3) * self._knee,
            self.square and 1 / self.square,
            self.fifth and abs(self.fifth) ** -0.25,
            self.limit * 3,
            self.power_law and self._crest,
        )
        return min(filter(None, inputs), default=math.inf)

    def __call__(self, x: Array) -> Array:
        y = x
        if self.cubic:
            knee = self._knee
            shaped = _push_pull(x / knee, self.bias) if self.bias else _SHAPES[self.shape](x / knee)
            y = self.share * knee * shaped + (1 - self.share) * x
        if self.power_law:
            y = np.clip(y, -self._crest, self._crest)
            y = y - self.power_law * y * np.abs(y) ** (self.exponent - 1)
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


def _peak(level_dbm: float) -> float:
    return float((2 * to_linear(level_dbm)) ** 0.5)


def _with_expansion(curve: Transfer, expansion_db: float) -> Transfer:
    """The curve as a class-AB pair with the same intercept, biased for this rise in gain."""
    peaks = np.geomspace(0.03, 5, 200)[:, None]  # in knees; the highest gain lies among them

    def highest_gain_db(bias: float) -> float:
        gains = 2 * np.mean(_push_pull(peaks * np.cos(_PHASE), bias) * np.cos(_PHASE) / peaks, 1)
        return 20 * math.log10(gains.max())

    bias = _solve(lambda b: highest_gain_db(b) > expansion_db, 1 / 3, 1.0)
    return replace(curve, cubic=-curve.cubic, bias=bias)


def _with_power_law(curve: Transfer, law: PowerLaw) -> Transfer:
    """The curve with the term x |x|^(slope - 1) that makes the stated IM3.

    Two tones of peak V are 2V cos(carrier) cos(half the beat), and the term acts on each factor
    alone. IM3 is the carrier's first harmonic times the third harmonic of the other factor.
    """
    p, peak = law.slope, _peak(law.level_dbm)

    def harmonic(n: int) -> float:
        """Of cos(t) |cos(t)|^(p - 1)."""
        below = math.gamma((p + n) / 2 + 1) * math.gamma((p - n) / 2 + 1)
        return math.pow(2, 1 - p) * math.gamma(p + 1) / below

    im3 = math.pow(2 * peak, p) * harmonic(1) * harmonic(3) / 2
    return replace(curve, power_law=peak * 10 ** (law.im3_dbc / 20) / im3, exponent=p)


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
    """The saturating curve that has the stage's small-signal intercepts and compression point.

    Unless the stage is `flat`, refer its figures to the input first, at the frequency.
    """
    stage = stage.referred_to_input()
    curve = Transfer(
        stage.shape,
        cubic=0.0 if stage.iip3_dbm is None else 4 / 3 / _peak(stage.iip3_dbm) ** 2,
        square=0.0 if stage.iip2_dbm is None else 1 / _peak(stage.iip2_dbm),
    )
    if stage.expansion_db is not None:
        curve = _with_expansion(curve, stage.expansion_db)
    if stage.power_law is not None:
        curve = _with_power_law(curve, stage.power_law)
    null_dbm = stage.null_dbm
    if null_dbm is not None:
        curve = _with_null(curve, _peak(null_dbm))
    if (ip1db_dbm := stage.ip1db_dbm) is not None:
        curve = _with_compression(curve, _peak(ip1db_dbm))
        # Each adjustment disturbs the other. Where two tones' peaks compress, the null gives way.
        if null_dbm is not None and null_dbm < ip1db_dbm - 8:
            for _ in range(2):
                curve = _with_compression(_with_null(curve, _peak(null_dbm)), _peak(ip1db_dbm))
    return curve
