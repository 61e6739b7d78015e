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
from labmeas.procedures.findings import TYPICAL_BEND_DB
from labmeas.procedures.intruders import attenuator_slope
from labmeas.procedures.session import Session

CHECK_STEP_DB = 6.0  # between the drive and its slope check
MIN_CHECK_STEP_DB = 3.0
MIN_DWELL_S = 0.001
_MIXER_MAX_DBM = -15.0
_PRODUCT_SNR_DB = 25.0  # in the RBW: enough for the spur test to see what matters
_NOISE = (0.28, 0.45)  # one standard deviation over the tolerance: when quick, and when slow
_TIME_WEIGHT = 0.25  # an e-fold of time is worth this much squared tolerance


@dataclass
class Model:
    gain_db: float = 0.0
    iip_dbm: float = 0.0  # a lower bound until the product is seen
    seen: bool = False
    bend_dbm: float = math.inf  # the drive at which higher orders would cost 1 dB
    bend_known: bool = False  # from readings, and not merely usual for such an intercept
    bend_under_db: float = 0.0  # until then: how far under the intercept it is taken to lie
    dut_noise_mw_hz: float = 0.0  # at the DUT output, as is the next
    analyzer_noise_mw_hz: float = 0.0  # at 0 dB of attenuation
    mixer_gain_db: float | None = None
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


def max_dwell_s(session: Session) -> float:
    return 10.0 if session.plan.method == "desense" else 2.0


def dwell_s(
    session: Session, line_mw: Array | float, density: Array | float, rbw_hz: Array | float
) -> tuple[Array, Array]:
    """How long to read a line in noise, and the standard deviation that leaves in the intercept."""
    slope = session.plan.order - 1
    line_hz = np.maximum(line_mw / density, 1e-6)
    variance_s = (2 / line_hz + 2.5 * rbw_hz / line_hz**2) * (DB_PER_RATIO / slope) ** 2
    quick_s, slow_s = (variance_s / (share * session.point.tolerance_db) ** 2 for share in _NOISE)
    wanted_s = np.maximum(np.minimum(quick_s, max_dwell_s(session) / 8), slow_s)
    time_s = np.clip(wanted_s, np.maximum(MIN_DWELL_S, 10 / rbw_hz), max_dwell_s(session))
    return time_s, np.sqrt(variance_s / time_s)


def choose(session: Session, model: Model, keep: Setting | None = None) -> Setting:
    """The best setting; or, given one to `keep`, what that one is now expected to cost."""
    bench, order, tolerance_db = session.bench, session.plan.order, session.point.tolerance_db
    fixed, desense = session.point.level_dbm is not None, session.plan.method == "desense"
    top_dbm, loss_db = session.top_dbm, session.part.output_loss_db
    steps = [a for a in bench.attenuations_db if a >= model.min_attenuation_db]
    attenuation = np.array([keep.attenuation_db] if keep else steps or bench.attenuations_db[-1:])
    density = model.dut_noise_mw_hz + model.analyzer_noise_mw_hz * to_linear(attenuation)
    rbws = _rbws_hz(session, model)

    # Candidates: one row for each drive (for desense, each RBW), one column for each attenuation.
    if desense:
        rbw = np.array([keep.rbw_hz] if keep else rbws if model.seen else rbws[-1:])[:, None]
        wanted_dbm = to_db(density * rbw * 1.06 * (to_linear(session.point.desense_db) - 1))
        level = (wanted_dbm - model.gain_db + (order - 1) * model.iip_dbm) / order
    else:
        level = np.arange(top_dbm, session.low_dbm + 2, -0.5)[:, None] + 0 * attenuation
    if keep or fixed or not model.seen or not level.size:
        deepest_dbm = top_dbm if fixed else min(top_dbm, model.bend_dbm + to_db(tolerance_db))
        chosen_dbm = keep.level_dbm if keep else max(deepest_dbm, session.low_dbm)
        level = np.full((len(rbw) if desense else 1, len(attenuation)), chosen_dbm)
    product_dbm = order * level - (order - 1) * model.iip_dbm + model.gain_db
    if not desense:
        clear_hz = to_linear(product_dbm - _PRODUCT_SNR_DB) / density * model.seen
        rbw = rbws[np.maximum(np.searchsorted(rbws, clear_hz, "right") - 1, 0)]
        rbw = np.full(level.shape, keep.rbw_hz) if keep else rbw
    time_s, sigma_db = dwell_s(session, to_linear(product_dbm), density, rbw)
    if keep:
        sigma_db, time_s = sigma_db * np.sqrt(time_s / keep.dwell_s), 0 * time_s + keep.dwell_s

    room_db = np.clip(top_dbm - level, 0, CHECK_STEP_DB)
    loudest_dbm = product_dbm + order * room_db - loss_db
    if session.plan.receiver:  # the on-channel signal
        loudest_dbm = np.maximum(loudest_dbm, product_dbm + 16 - loss_db)
    loudest_dbm = np.minimum(loudest_dbm, level + room_db + model.gain_db - loss_db)
    own = np.zeros_like(attenuation, dtype=float)
    if model.mixer_gain_db is not None:
        loudest_dbm = np.maximum(loudest_dbm, level + room_db + 3 + model.mixer_gain_db)
        over_db = model.mixer_gain_db - attenuation - session.part.analyzer_ip_dbm + model.iip_dbm
        own_db = attenuator_slope(order) * over_db + model.mixer_gain_db + loss_db - model.gain_db
        own = 10 ** ((own_db + (10 if order > 3 else 0) - model.analyzer_margin_db) / 20)

    bend_db = to_linear(level - model.bend_dbm)
    # A check below the drive, for want of room above it, is much noisier.
    above = room_db >= MIN_CHECK_STEP_DB
    fit_db = 2 * sigma_db * np.where(above, 1 / np.maximum(to_linear(room_db) - 1, 1), 4)
    if order % 2:
        fit_db = np.minimum(fit_db, 30 * TYPICAL_BEND_DB * to_linear(level - model.iip_dbm))
    own_db = 2 * DB_PER_RATIO * own / (order - 1)
    error_db = np.sqrt(bend_db**2 + own_db**2 + (2 * sigma_db) ** 2 + fit_db**2)
    if model.seen:
        overhead_s = 4 * bench.analyzer_performance.sweep_overhead_s
        cost = (error_db / tolerance_db) ** 2 + _TIME_WEIGHT * np.log(time_s + overhead_s)
        # Rather a bound at a safe drive than no number at all.
        cost = cost + 1e9 * np.maximum(bend_db - 1.5 * tolerance_db, 0) * (not fixed)
        if desense:  # the widest RBW that will do: that is the receiver's own noise
            cost = cost + 0.3 * np.log(rbws[-1] / rbw)
    else:
        # The least product that could hide under the noise and the analyzer's own.
        time_s = np.maximum(0 * time_s + 0.25, 50 / rbw)
        unseen_mw = 5 * density * np.sqrt(rbw / time_s)
        cost = 10 * np.log(np.sqrt(unseen_mw) + own * np.sqrt(to_linear(product_dbm)))
    cost = cost + 1e12 * np.maximum(loudest_dbm - attenuation - _MIXER_MAX_DBM, 0)
    # Attenuators wear, and some attenuation improves the match.
    cost = cost + 0.1 * (attenuation != bench.attenuation_db) + 0.05 * (attenuation < 10)

    best = np.unravel_index(np.argmin(cost), cost.shape)

    def pick(values: ArrayLike) -> float:
        return float(np.broadcast_to(values, cost.shape)[best])

    if (
        model.seen and pick(error_db) > 6 * tolerance_db
    ):  # it will be a bound, however long it takes
        time_s = np.minimum(time_s, max_dwell_s(session) / 8)
    elif model.seen and not pick(above):
        time_s = np.minimum(4 * time_s, max_dwell_s(session))
    return Setting(
        level_dbm=round(max(min(pick(level), top_dbm), session.low_dbm), 2),
        attenuation_db=pick(attenuation),
        rbw_hz=pick(rbw),
        dwell_s=pick(time_s),
        loudest_dbm=pick(loudest_dbm),
        error_db=pick(error_db),
        product_dbm=pick(product_dbm),
        noise_mw_hz=pick(density),
        gain_db=model.gain_db,
        seen=model.seen,
    )


def _rbws_hz(session: Session, model: Model) -> Array:
    widest_hz = session.widest_rbw_hz
    if session.plan.method == "desense":  # as much of the channel as its filter leaves flat
        channel_hz = session.point.dut.channel_bandwidth_hz or 40e3
        widest_hz = min(channel_hz / 4, session.plan.gap_hz / 15)
    widest_hz = session.rbw_hz(min(widest_hz, session.max_rbw_hz))
    narrowest_hz = min(model.min_rbw_hz, widest_hz)
    return np.array([r for r in session.bench.rbws_hz if narrowest_hz <= r <= widest_hz])
