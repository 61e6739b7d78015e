"""A careful fixed-settings script, for labmeas to be compared with."""

import math

from benchmarks.benches import CHANNEL_HZ, Case
from labmeas.bench.reading import Label
from labmeas.bench.sources import Tone


def script(bench, case: Case, iip_dbm: float, oip_dbm: float, top_dbm: float) -> float:
    """A careful script that is told the true intercept, and sets drive and attenuation by it.

    It finds each line with a peak search and reads it power-true. It checks nothing.
    """
    lo_hz, slope, gain_db = case.keys.get("lo", 0.0), case.order - 1, oip_dbm - iip_dbm
    level_dbm = min(iip_dbm - (25 if case.order == 3 else 45), top_dbm)
    loss_db, (f1_hz, f2_hz) = bench.output_loss_db(f1 := case.tones_hz[0]), case.tones_hz
    bench.begin(case.keys["max_input"], f1, lo_hz or None, case.order, max(gain_db + 25, 45))

    def read(input_hz: float, rbw_hz: float = 1e3, dwell_s: float = 0.05, find=True) -> float:
        at_hz = abs(input_hz - lo_hz)
        if find:
            trace = bench.spectrum(at_hz, 60e3, 1e3)
            at_hz = float(trace.frequency_hz[trace.level_dbm.argmax()])
        return bench.read_band(Label(0, 0, "", ""), at_hz, rbw_hz, rbw_hz * dwell_s).level_dbm

    def two_tones(drive_dbm: float) -> None:
        bench.drive(Tone(f1_hz, drive_dbm), Tone(f2_hz, drive_dbm))

    places = [(a, b, abs(a * f1_hz + b * f2_hz)) for a, b in case.products]
    if case.method == "in-band":
        two_tones(level_dbm)
        output_dbm = level_dbm + gain_db - loss_db
        bench.protection.set_range(output_dbm + (30 if case.order == 3 else 45), output_dbm)
        p1, p2 = read(f1_hz), read(f2_hz)
        oip = min((abs(a) * p1 + abs(b) * p2 - read(f)) / slope for a, b, f in places)
        return oip - ((p1 + p2) / 2 - level_dbm)
    channel_hz = places[0][2]
    signal_dbm = max(level_dbm - 35, -100.0)
    bench.drive(Tone(channel_hz, signal_dbm), None)
    output_dbm = signal_dbm + gain_db - loss_db
    bench.protection.set_range(output_dbm + 30, output_dbm)
    found_db = read(channel_hz) - signal_dbm
    if case.method == "virtual-tone":
        two_tones(level_dbm)
        return level_dbm + (level_dbm + found_db - read(channel_hz)) / slope
    rbw_hz = max(r for r in bench.abilities.bandwidths_hz if r <= CHANNEL_HZ / 4)
    bench.drive(None, None)
    bench.protection.set_range(0.0, -math.inf)
    noise_dbm = read(channel_hz, rbw_hz, 0.2, find=False)
    level_dbm = min((noise_dbm - gain_db + slope * iip_dbm) / case.order - 3, top_dbm)
    while True:  # a ramp in half decibels, until the noise has doubled
        two_tones(level_dbm)
        rise = 10 ** ((read(channel_hz, rbw_hz, 0.2, find=False) - noise_dbm) / 10) - 1
        if rise >= 1 or level_dbm >= top_dbm:
            product_dbm = noise_dbm - found_db + 10 * math.log10(max(abs(rise), 1e-9))
            return (case.order * level_dbm - product_dbm) / slope
        level_dbm = min(level_dbm + 0.5, top_dbm)
