"""Seeded random benches, and what their model says can be measured."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from labmeas.bench.file import BenchFile
from labmeas.core.power import add_db
from labmeas.core.uncertainty import mismatch_db

# Family, its share of the benches, and its class: DANL, TOI, two-tone SOI, phase noise at 10 kHz.
ANALYZERS = {
    "keysight-x": (0.35, -150.0, 17.0, 45.0, -110.0),
    "keysight-psa": (0.1, -152.0, 18.0, 45.0, -117.0),
    "rs-fsv": (0.15, -150.0, 16.0, 45.0, -107.0),
    "rs-fsw": (0.1, -152.0, 26.0, 50.0, -137.0),
    "rs-fpl": (0.1, -148.0, 18.0, 45.0, -108.0),
    "siglent-ssa": (0.12, -133.0, 10.0, 35.0, -95.0),
    "rigol-dsa800": (0.08, -133.0, 10.0, 35.0, -85.0),
}
GENERATORS = ("keysight-mxg", "keysight-esg", "rs-smx", "siglent-ssg", "rigol-dsg3000")
GENERATOR_PHASE_NOISE = -115.0
CHANNEL_HZ, IF_HZ = 200e3, 70e6
ACCURACY = {"level": 0.5, "linearity": 0.1, "swr": 1.2}  # as the bench file states it, at 95 %
DUTS = ("classic", "class-ab", "memory", "passive", "ripple", "warming")


@dataclass(frozen=True)
class Case:
    method: str
    file: BenchFile
    keys: dict[str, Any]  # of the procedure
    product: tuple[int, int]
    tones_hz: tuple[float, float]
    dut: str = "classic"

    @property
    def order(self) -> int:
        return sum(map(abs, self.product))

    @property
    def products(self) -> list[tuple[int, int]]:
        if self.method != "in-band":
            return [self.product]
        return [(2, -1), (-1, 2)] if self.order == 3 else [(-1, 1), (1, 1)]

    @property
    def dirty(self) -> bool:
        return "source_ip3" in (self.file.simulation or {})


def draw(seed: int, method: str, level_errors: bool, dut: str = "classic") -> Case:
    """One seed is one bench and one amplifier; out of band, that is a receiver's front end.

    The other kinds of `dut` change that amplifier, and leave the instruments as they are.
    """
    if dut not in DUTS:
        raise ValueError(f"no DUT of kind '{dut}'. Use one of: {', '.join(DUTS)}.")
    rng = np.random.default_rng(seed)
    extras = np.random.default_rng([seed, DUTS.index(dut), 1])  # no other draw may depend on these
    uniform, chance = rng.uniform, lambda p: bool(rng.random() < p)
    # Of the harder DUTs, only one that warms makes a second-order measurement harder.
    order = 2 if chance(0.2) and dut in ("classic", "warming") else 3
    frequency_hz = round(uniform(100e6, 650e6 if order == 2 else 1.4e9), -1)
    spacing_hz = float(rng.choice([1e6, 2e6, 5e6]))
    iip3_dbm = uniform(-30, 25)
    if dut == "passive":  # it has no intercept, but makes as much IM3 as one with this
        iip3_dbm = extras.uniform(15, 45)
    amplifier: dict[str, Any] = {
        "gain": uniform(-8, 45),
        "iip3": iip3_dbm,
        "iip2": iip3_dbm + uniform(5, 30),
        "shape": str(rng.choice(["tanh", "arctan", "rapp", "cubic"])),
    }
    amplifier["gain"] = min(amplifier["gain"], 50 - iip3_dbm)
    amplifier["nf"] = max(uniform(1, 12), -amplifier["gain"])
    if chance(0.2):
        amplifier["null"] = iip3_dbm - uniform(14, 30)
    if chance(0.25):
        amplifier["asymmetry"] = uniform(-4, 4)
    amplifier = _harder(dut, amplifier, spacing_hz, extras)
    losses = {
        "generator1": uniform(4, 12),
        "generator2": uniform(4, 12),
        "analyzer": uniform(1, 12),
    }
    max_input_dbm = min(iip3_dbm - uniform(0, 25), 10.0)

    names = list(ANALYZERS)
    family = str(rng.choice(names, p=[ANALYZERS[name][0] for name in names]))
    _, danl, toi, soi, phase_noise = ANALYZERS[family]
    worse_db = uniform(5, 15) if chance(0.1) else uniform(-3, 3)  # some miss their data sheet
    table: dict[str, Any] = {
        "seed": seed,
        "analyzer": {
            "model": family,
            "danl": danl + uniform(-2, 2),
            "toi": toi - worse_db,
            "soi": soi - worse_db,
            "phase_noise": phase_noise,
            "product_phase": float(rng.choice([0, 180, uniform(0, 360)])),
        },
    }
    unlocked = chance(0.5)
    for role in ("generator1", "generator2"):
        table[role] = {
            "model": str(rng.choice(GENERATORS)),
            "phase_noise": GENERATOR_PHASE_NOISE,
            "reference_ppm": uniform(-3, 3) * unlocked,
            "drift_ppm_per_s": uniform(-0.003, 0.003) * unlocked,
        }
    if chance(0.2):
        table["source_ip3"] = iip3_dbm + uniform(5, 35)
        table["source_ip2"] = amplifier["iip2"] + uniform(20, 60)
        table["source_phase"] = uniform(0, 360)
    spur = chance(0.15), uniform(-110, -70), chance(0.5), uniform(-85, -55)

    side, converter = chance(0.5), str(rng.choice(["low", "high", "none"]))
    receiver = uniform(10, 35), uniform(-3e3, 3e3), uniform(-120, -85)
    keys: dict[str, Any] = {"frequency": frequency_hz, "spacing": spacing_hz, "order": order}
    keys["max_input"] = max_input_dbm
    table["stage"], lo_hz = [amplifier], 0.0
    if method == "in-band":
        tones_hz = (frequency_hz - spacing_hz / 2, frequency_hz + spacing_hz / 2)
        product = (2, -1) if order == 3 else (1, 1)
    else:
        tones_hz, product = _beside_channel(frequency_hz, spacing_hz, order, side)
        keys |= {"side": "above" if side else "below", "channel_bandwidth": CHANNEL_HZ}
        if converter != "none":
            lo_hz = keys["lo"] = frequency_hz + (IF_HZ if converter == "high" else -IF_HZ)
            mixer = {"lo": lo_hz, "lo_error": receiver[1], "lo_phase_noise": receiver[2]}
            table["stage"].append({"gain": -7, **mixer})
        channel = {"centre": abs(frequency_hz - lo_hz), "bandwidth": CHANNEL_HZ, "order": 5}
        table["stage"].append({"gain": -3, "filter": {**channel, "rejection": 90}})
        table["stage"].append({"gain": min(receiver[0], 65 - amplifier["gain"]), "nf": 5})
    product_hz = abs(product[0] * tones_hz[0] + product[1] * tones_hz[1])
    if spur[0] and spur[2]:
        table["analyzer"]["spurs"] = [[abs(product_hz - lo_hz), spur[1]]]
    elif spur[0]:
        table["generator1"]["spurs"] = [[product_hz - tones_hz[0], spur[3]]]

    ports = {
        role: {"resource": f"TCPIP::{role}.invalid::INSTR", "loss": {"value_db": [loss_db]}}
        | {"accuracy": ACCURACY}
        for role, loss_db in losses.items()
    }
    for role, loss_db in losses.items() if level_errors else ():
        mismatch = mismatch_db(1.2, 1.4) * math.cos(uniform(0, math.pi))
        table[role]["level_error"] = rng.normal(0, ACCURACY["level"] / 2)
        table[role]["true_loss"] = loss_db + rng.normal(0, 0.1) + mismatch
        table[role]["attenuator_error" if role == "analyzer" else "step_error"] = 0.06
    file = BenchFile.from_snapshot({"source": f"seed-{seed}", **ports, "simulation": table})
    return Case(method, file, keys, product, tones_hz, dut)


def _harder(
    dut: str, amplifier: dict[str, Any], spacing_hz: float, rng: np.random.Generator
) -> dict[str, Any]:
    """The stage table of this kind of DUT, made from the classic amplifier's."""

    def without(*keys: str) -> dict[str, Any]:
        return {key: value for key, value in amplifier.items() if key not in keys}

    def log_uniform(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    match dut:
        case "class-ab":
            return without("shape", "null") | {"expansion": log_uniform(0.05, 1.5)}
        case "memory":
            corner_hz = spacing_hz * log_uniform(0.3, 3)  # where the two sides differ most
            memory = {
                "time_constant": 1 / (2 * math.pi * corner_hz),
                "product": rng.uniform(-12, -2),
                "phase": rng.uniform(0, 360),
            }
            return without("asymmetry") | {"memory": memory}
        case "passive":
            loss_db, under_iip3_db = rng.uniform(0.2, 3), rng.uniform(25, 45)
            law = {
                "slope": rng.uniform(2.2, 2.8),
                "im3": -2 * under_iip3_db,
                "level": amplifier["iip3"] - under_iip3_db,
            }
            return {"gain": -loss_db, "iip2": amplifier["iip2"], "power_law": law}
        case "ripple":  # unlocked generators put the sideband a few kilohertz beside the product
            ripple = {"sidebands": rng.uniform(-85, -55), "phase": rng.uniform(0, 360)}
            return amplifier | {"ripple": {"frequency": spacing_hz, **ripple}}
        case "warming":
            sign = float(rng.choice([-1, 1]))
            by_sweep, by_time = {"per_sweep": sign * 0.005}, sign * log_uniform(0.002, 0.02)
            rate = by_sweep if rng.random() < 0.7 else {"per_second": by_time}
            return amplifier | {"warming": {**rate, "limit": rng.uniform(1, 3)}}
    return amplifier


def _beside_channel(
    channel_hz: float, spacing_hz: float, order: int, above: bool
) -> tuple[tuple[float, float], tuple[int, int]]:
    if order == 3 and above:
        return (channel_hz + spacing_hz, channel_hz + 2 * spacing_hz), (2, -1)
    if order == 3:
        return (channel_hz - 2 * spacing_hz, channel_hz - spacing_hz), (-1, 2)
    if above:
        return (channel_hz + spacing_hz, 2 * channel_hz + spacing_hz), (-1, 1)
    return ((channel_hz - spacing_hz) / 2, (channel_hz + spacing_hz) / 2), (1, 1)


def true_intercepts(case: Case, truth: Any) -> tuple[float, float]:
    """IIPn and OIPn of the worse side, at vanishing drive.

    Both are -inf for a passive DUT, which has no intercept. For a DUT that warms, OIPn is that
    of the moment when `truth` was taken from the simulation.
    """
    sides = [truth.intercept(*case.tones_hz, product) for product in case.products]
    if case.method == "in-band":
        return min((side.iip_dbm, side.oip_dbm) for side in sides)
    return sides[0].receiver_iip_dbm, sides[0].receiver_oip_dbm


def measurable(case: Case, truth: Any, top_dbm: float) -> bool:
    """Whether someone who knew the model could keep each cause of error within 0.1 dB.

    That is: at some drive 3 dB or more under the limit, and some attenuation, the higher orders,
    the analyzer's product, the generators' product and the noise (at 95 %, in 2 s at 300 Hz) each
    cost no more. For desense, the drive is the one that doubles the noise in a quarter of the
    channel, and the tones' own noise must add less than a tenth.

    A DUT with no intercept is never measurable. Spurs and ripple sidebands do not count, because
    that person would move the tones. Nor does warming: at the rates drawn, ten sweeps or 2 s move
    the gain by 0.05 dB at most.
    """
    table, slope = case.file.simulation or {}, case.order - 1
    analyzer, loss_db = table["analyzer"], case.file.analyzer.loss.value_db[0]  # type: ignore[union-attr]
    iip_dbm, oip_dbm = true_intercepts(case, truth)
    if not math.isfinite(iip_dbm):
        return False
    margin_db = -20 * math.log10(1 - 10 ** (-0.1 * slope / 20))
    if slope * (table.get(f"source_ip{case.order}", math.inf) - iip_dbm) < margin_db:
        return False
    gain_db = oip_dbm - iip_dbm
    tone_gain_db = max(truth.gain_db(f) for f in case.tones_hz)
    product_hz = abs(case.product[0] * case.tones_hz[0] + case.product[1] * case.tones_hz[1])
    dut_noise = -173.98 + truth.nf_db(product_hz) + gain_db
    offset_db = 20 * math.log10(case.keys["spacing"] / 10e3)
    lo_noise = max(stage.get("lo_phase_noise", -300) for stage in table["stage"])
    skirt = add_db(GENERATOR_PHASE_NOISE - offset_db, lo_noise - offset_db, -150.0) + 3 + gain_db
    skirt = add_db(skirt, analyzer["phase_noise"] - offset_db + tone_gain_db)
    own_ip_dbm = analyzer["toi" if case.order == 3 else "soi"]
    worse = min(case.products, key=lambda p: truth.intercept(*case.tones_hz, p).iip_dbm)
    for level_dbm in np.arange(max(iip_dbm - 90, -100), top_dbm - 3, 1.0):
        product_dbm = case.order * level_dbm - slope * iip_dbm + gain_db
        tones_dbm = level_dbm + tone_gain_db - loss_db
        # The least attenuation that keeps the analyzer's own product down.
        own_db = (case.order * tones_dbm + loss_db + margin_db - product_dbm) / slope - own_ip_dbm
        attenuation_db = max(own_db, tones_dbm + 18, product_dbm - loss_db + 30, 0.0)
        quiet = add_db(dut_noise, analyzer["danl"] + attenuation_db + loss_db)
        line_hz = 10 ** ((product_dbm - add_db(quiet, skirt + level_dbm)) / 10)
        if case.method == "desense":
            feasible = line_hz >= CHANNEL_HZ / 4 and skirt + level_dbm < quiet - 10
        else:
            feasible = 8.69 * math.sqrt((2 / line_hz + 600 / line_hz**2) / 2) / slope <= 0.1
        if feasible and attenuation_db <= 30 + 20 * (analyzer["danl"] < -140):
            real_dbm = truth.product_dbm(*case.tones_hz, worse, level_dbm)
            return abs(real_dbm - product_dbm) / slope <= 0.1 and level_dbm < iip_dbm - 20
    return False
