"""Choosing drive, attenuation, RBW and dwell from what is known of the DUT and the analyzer.

Too much drive costs higher orders, too little attenuation the analyzer's own product, and too
little of both costs time. Every pair is tried on the model and the cheapest is taken, so a cure
is no more than a correction to the model.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from labmeas.core.power import Array, to_db, to_linear
from labmeas.core.uncertainty import DB_PER_RATIO
from labmeas.procedures.findings import LEFT_OF_BEND, most_bend_db
from labmeas.procedures.intruders import own_product_db
from labmeas.procedures.session import Session

CHECK_STEP_DB = 6.0  # between the drive and its slope check
MIN_CHECK_STEP_DB = 3.0
MIN_DWELL_S = 0.001
_LEAST_SAMPLES = 5
_MIXER_MAX_DBM = -15.0
_PRODUCT_SNR_DB = 19.0  # in the RBW: enough for the spur test to see what matters
# The standard deviation to aim at, over the tolerance, and what share of the longest dwell it is
# worth. The first is for thorough points only, where a few milliseconds do not count.
_NOISE = ((0.15, 0.01), (0.28, 0.125), (0.45, 1.0))
_TIME_WEIGHT = 0.45  # an e-fold of time is worth this much squared tolerance


@dataclass
class Model:
    gain_db: float = 0.0
    iip_dbm: float = 0.0  # a lower bound until the product is seen
    seen: bool = False
    bend_dbm: float = math.inf  # the drive at which higher orders would cost 1 dB
    bend_known: bool = False  # from readings, and not merely usual for such an intercept
    bend_under_db: float = 0.0  # until then: how far under the intercept it is taken to lie
    repeated: bool = False  # a trial has been run again for a second opinion
    dut_noise_mw_hz: float = 0.0  # at the DUT output, as is the next
    analyzer_noise_mw_hz: float = 0.0  # at 0 dB of attenuation
    analyzer_margin_db: float = 0.0  # by how much its own product is lower than believed
    min_attenuation_db: float = 0.0
    min_rbw_hz: float = 300.0  # narrower gains little, and must be tuned too finely


@dataclass(frozen=True)
class Setting:
    level_dbm: float
    attenuation_db: float
    rbw_hz: float
    dwell_s: float
    loudest_dbm: float  # at the analyzer's connector, during the slope check
    # What the model expects of it:
    error_db: float
    product_dbm: float
    noise_mw_hz: float
    gain_db: float
    seen: bool


def least_dwell_s(rbw_hz: float) -> float:
    return max(MIN_DWELL_S, _LEAST_SAMPLES / rbw_hz)


def max_dwell_s(session: Session) -> float:
    return 10.0 if session.plan.method == "desense" else 2.0


def dwell_s(
    session: Session, line_mw: Array | float, density: Array | float, rbw_hz: Array | float
) -> tuple[Array, Array]:
    """How long to read a line in noise, and the standard deviation that leaves in the intercept."""
    slope = session.plan.order - 1
    longest_s = max_dwell_s(session)
    line_hz = np.maximum(line_mw / density, 1e-6)
    variance_s = (2 / line_hz + 2.5 * rbw_hz / line_hz**2) * (DB_PER_RATIO / slope) ** 2
    wanted_s = np.max(
        [
            np.minimum(variance_s / (share * session.point.tolerance_db) ** 2, most * longest_s)
            for share, most in _NOISE[0 if session.thorough else 1 :]
        ],
        axis=0,
    )
    time_s = np.clip(wanted_s, np.maximum(MIN_DWELL_S, _LEAST_SAMPLES / rbw_hz), longest_s)
    return time_s, np.sqrt(variance_s / time_s)


def choose(session: Session, model: Model, keep: Setting | None = None) -> Setting:
    """The best setting; or, given one to `keep`, what that one is now expected to cost."""
    bench, order, tolerance_db = session.bench, session.plan.order, session.point.tolerance_db
    steps = [a for a in bench.attenuations_db if a >= model.min_attenuation_db]
    attenuation = np.array([keep.attenuation_db] if keep else steps or bench.attenuations_db[-1:])
    density = model.dut_noise_mw_hz + model.analyzer_noise_mw_hz * to_linear(attenuation)
    level, rbw = _candidates(session, model, density, keep)
    product_dbm = order * level - (order - 1) * model.iip_dbm + model.gain_db
    time_s, sigma_db = dwell_s(session, to_linear(product_dbm), density, rbw)
    if keep:
        sigma_db = sigma_db * np.sqrt(time_s / keep.dwell_s)

    room_db = np.clip(session.top_dbm - level, 0, CHECK_STEP_DB)
    above = room_db >= MIN_CHECK_STEP_DB
    # A check below the drive, for want of room above it, is much noisier.
    fit_db = 2 * sigma_db * np.where(above, 1 / np.maximum(to_linear(room_db) - 1, 1), 4)
    if order % 2:
        fit_db = np.minimum(fit_db, most_bend_db(level - model.iip_dbm))
    bend_db = to_linear(level - model.bend_dbm)
    own = _own_ratio(session, model, attenuation)
    own_db = 2 * DB_PER_RATIO * own / (order - 1)
    # A full step above lets the verdict take most of the higher orders out.
    left_db = bend_db * np.where(room_db > 5, LEFT_OF_BEND, 1.0)
    error_db = np.sqrt(left_db**2 + own_db**2 + (2 * sigma_db) ** 2 + fit_db**2)

    if model.seen:
        overhead_s = bench.analyzer_performance.sweep_overhead_s * (8 if session.thorough else 1)
        cost = (error_db / tolerance_db) ** 2 + _TIME_WEIGHT * np.log(time_s + overhead_s)
        # Near the tolerance, the slope check would only send it back to try again.
        cost += 10 * np.maximum(bend_db / tolerance_db - 0.55, 0) ** 2
        cost += 1e9 * np.maximum(bend_db - 1.5 * tolerance_db, 0)  # rather a bound than no number
        if session.plan.method == "desense":  # the wider, the more it is the receiver's own noise
            cost -= 0.3 * np.log(rbw)
    else:  # the least product that could hide under the noise and the analyzer's own
        time_s = np.maximum(max_dwell_s(session) / 8, 50 / rbw)
        unseen_mw = 5 * density * np.sqrt(rbw / time_s)
        cost = 10 * np.log(np.sqrt(unseen_mw) + own * np.sqrt(to_linear(product_dbm)))
    loudest_dbm = _loudest_dbm(session, model, level + room_db, product_dbm + order * room_db)
    cost += 1e12 * np.maximum(loudest_dbm - attenuation - _MIXER_MAX_DBM, 0)
    # Attenuators wear, and some attenuation improves the match.
    cost += 0.1 * (attenuation != bench.attenuation_db) + 0.05 * (attenuation < 10)
    cost += 0.3 * (level > bench.blind_level_dbm)  # it would take an extra sweep
    best = np.unravel_index(np.argmin(cost), cost.shape)

    def pick(values: ArrayLike) -> float:
        return float(np.broadcast_to(values, cost.shape)[best])

    dwell = pick(time_s)
    if model.seen and pick(error_db) > 6 * tolerance_db:  # a bound, however long it takes
        dwell = min(dwell, max_dwell_s(session) / 8)
    elif model.seen and not pick(above):
        dwell = min(4 * dwell, max_dwell_s(session))
    return Setting(
        level_dbm=round(max(min(pick(level), session.top_dbm), session.low_dbm), 2),
        attenuation_db=pick(attenuation),
        rbw_hz=pick(rbw),
        dwell_s=dwell,
        loudest_dbm=pick(loudest_dbm),
        error_db=pick(error_db),
        product_dbm=pick(product_dbm),
        noise_mw_hz=pick(density),
        gain_db=model.gain_db,
        seen=model.seen,
    )


def _candidates(
    session: Session, model: Model, density: Array, keep: Setting | None
) -> tuple[Array, Array]:
    """Drives and RBWs, with one column for each attenuation's noise `density`."""
    point, order, rbws = session.point, session.plan.order, _rbws_hz(session, model)
    desense, offset_db = point.method == "desense", model.gain_db - (order - 1) * model.iip_dbm
    if keep:
        return np.full((1, 1), keep.level_dbm), np.full((1, 1), keep.rbw_hz)
    if point.level_dbm is not None:
        level = np.array([session.top_dbm])
    elif not model.seen:
        deepest_dbm = min(session.top_dbm, model.bend_dbm + to_db(point.tolerance_db))
        level = np.array([max(deepest_dbm, session.low_dbm)])
    elif desense:  # the RBW sets the noise, and the noise the drive
        wanted_mw = density * rbws[:, None] * 1.06 * (to_linear(point.desense_db) - 1)
        return (to_db(wanted_mw) - offset_db) / order, rbws[:, None]
    else:
        highest_dbm = max(min(session.top_dbm, math.ceil(model.bend_dbm)), session.low_dbm)
        level = np.arange(highest_dbm, max(session.low_dbm - 0.1, highest_dbm - 35), -0.5)
    level = level[:, None] + np.zeros_like(density)
    if desense:
        return level, np.full(level.shape, rbws[-1])
    clear_hz = to_linear(order * level + offset_db - _PRODUCT_SNR_DB) / density * model.seen
    return level, rbws[np.maximum(np.searchsorted(rbws, clear_hz, "right") - 1, 0)]


def _own_ratio(session: Session, model: Model, attenuation: Array) -> Array:
    """The analyzer's own product over the DUT's, in amplitude. The drive does not change it."""
    ratio_db = own_product_db(session.part, attenuation, model.iip_dbm, model.gain_db)
    return to_linear((ratio_db - model.analyzer_margin_db) / 2)


def _loudest_dbm(session: Session, model: Model, level: Array, product_dbm: Array) -> Array:
    """At the analyzer's connector, for the highest drive of a trial and its product."""
    part = session.part
    if session.plan.receiver:  # the on-channel signal can be stronger than the product
        product_dbm = product_dbm + 10
    loudest_dbm: Array = np.minimum(product_dbm, level + model.gain_db) - part.output_loss_db
    if part.mixer_gain_db is None:
        return loudest_dbm
    return np.maximum(loudest_dbm, level + 3 + part.mixer_gain_db)


def _rbws_hz(session: Session, model: Model) -> Array:
    widest_hz = session.widest_rbw_hz
    if session.plan.method == "desense":  # as much of the channel as its filter leaves flat
        channel_hz = session.point.dut.channel_bandwidth_hz or 40e3
        widest_hz = min(channel_hz / 4, session.plan.gap_hz / 15)
    widest_hz = session.rbw_hz(min(widest_hz, session.max_rbw_hz))
    narrowest_hz = min(model.min_rbw_hz, widest_hz)
    return np.array([r for r in session.bench.rbws_hz if narrowest_hz <= r <= widest_hz])
