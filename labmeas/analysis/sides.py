"""The lower and the upper product in a trace, and how far the noise floor lets each be trusted."""

import math
from dataclasses import dataclass

from labmeas.analysis.lines import Line, Reading, read_product
from labmeas.analysis.trace import Trace
from labmeas.core.intercept import intercept_dbm
from labmeas.core.power import subtract_noise, to_db, to_linear
from labmeas.core.products import Product, main_products, products

_NOISE_DB = 0.8  # what noise may cost a third-order intercept before it is only a bound
# The noise amplitude that adds to a line one time in 20, against the floor's median: so much for
# each dB of the floor's spread, up to the second figure for unaveraged noise.
_BEAT_PER_SPREAD, _MOST_BEAT = 0.45, 1.9
_SMOOTHED_SPREAD_DB = 0.8  # a floor with less spread was averaged, and holds no peaks of noise
_OVER_FLOOR_DB = 3.0  # here the product is as strong as the noise


@dataclass(frozen=True)
class Side:
    """One product, and the intercept that it gives."""

    name: str
    reading: Reading
    tone_dbm: float  # two equal tones of this level would make the same product
    product_dbm: float
    oip_dbm: float
    bound_dbm: float
    noise_db: float  # on the intercept
    seen: bool  # above any peak of the noise
    measured: bool


def read_sides(trace: Trace, tones: tuple[Line, Line], order: int) -> list[Side]:
    """The products that lie within the trace, each on a frequency of its own."""
    f1_hz, f2_hz = (tone.frequency_hz for tone in tones)
    sides = []
    for name, product in zip(("lower", "upper"), main_products(order), strict=True):
        at_hz = product.frequency_hz(f1_hz, f2_hz)
        others_hz = [
            other.frequency_hz(f1_hz, f2_hz)
            for other in products(f1_hz, f2_hz, order)
            if other not in (product, Product(-product.a, -product.b))
        ]
        if trace.mirror_hz is not None:
            others_hz += [trace.mirror_hz, *(2 * trace.mirror_hz - hz for hz in (f1_hz, f2_hz))]
        alone = min(abs(at_hz - hz) for hz in (0.0, *others_hz)) > 2 * tones[0].width_hz
        if alone and (reading := read_product(trace, tones, at_hz, order)):
            sides.append(_side(name, product, reading, tones, trace.detector))
    return sides


def _side(
    name: str, product: Product, reading: Reading, tones: tuple[Line, Line], detector: str
) -> Side:
    """One product, with the floor corrected for only where the detector is power-true."""
    slope, over_db = product.order - 1, reading.level_dbm - reading.floor_dbm
    amplitude = math.sqrt(to_linear(-max(over_db, 0.5)))  # of the noise, against the reading
    lift_db = -to_db(1 - amplitude**2)  # noise adding in power
    beat_db = 2 * to_db(1 + amplitude)  # and in phase
    scatter_db = beat_db * min(_MOST_BEAT, _BEAT_PER_SPREAD * reading.spread_db)
    product_dbm, error_db = reading.level_dbm, scatter_db + lift_db
    if detector == "rms" and over_db > _OVER_FLOOR_DB:
        product_dbm = subtract_noise(reading.level_dbm, reading.floor_dbm)
        error_db = (scatter_db + lift_db / 4) / (1 - amplitude**2)
    elif detector == "peak" or (not detector and reading.spread_db > _SMOOTHED_SPREAD_DB):
        # It holds the moment when line and noise were in phase.
        error_db = max(beat_db * (1 + reading.spread_db / 12), error_db)
    # Noise can also cancel part of a line, so the line may lie above its reading.
    noise_dbm = reading.floor_dbm + 1.5 * reading.spread_db
    ceiling_dbm = 2 * to_db(to_linear(reading.level_dbm / 2) + to_linear(noise_dbm / 2))
    seen = reading.is_peak and over_db > _OVER_FLOOR_DB + 2 * reading.spread_db
    levels = tones[0].level_dbm, tones[1].level_dbm
    return Side(
        name=name,
        reading=reading,
        tone_dbm=(abs(product.a) * levels[0] + abs(product.b) * levels[1]) / product.order,
        product_dbm=product_dbm,
        oip_dbm=intercept_dbm(product, *levels, product_dbm),
        bound_dbm=intercept_dbm(product, *levels, ceiling_dbm),
        noise_db=error_db / slope,
        seen=seen,
        measured=seen and error_db / min(slope, 2) <= _NOISE_DB,
    )
