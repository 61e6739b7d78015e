"""Hand-built runs of an ideal amplifier, for the report's tests."""

import math
from dataclasses import replace

import numpy as np

from labmeas.results import Flag, Limit, Result, Run, Rung, Spectrum, Term
from labmeas.runs.limits import apply_limits

FLOOR = -95.0
TERMS = (
    Term("noise", 0.05, "run"),
    Term("generator level", 0.5, "data sheet", "input"),
    Term("analyzer level", 0.3, "data sheet", "output"),
)
IN_NOISE = Flag("in-noise", "The product is lost in the noise. Raise max_input.")
NO_TONE = Flag("no-tone", "No tone was found. Check the cables.")


def rungs(levels, iip=5.0, gain=20.0, sides=("lower", "upper")):
    return tuple(
        Rung(level, level + gain, 3 * level - 2 * iip + gain, FLOOR, 3, side, used=True)
        for level in levels
        for side in sides
    )


def trace(points=1001):
    level = np.random.default_rng(1).normal(-88, 1.5, points)
    offset = np.linspace(-2.5, 2.5, points)
    lines = {"2f1-f2": (-1.5, -65), "f1": (-0.5, -5), "f2": (0.5, -5), "2f2-f1": (1.5, -65)}
    for mhz, dbm in lines.values():
        level = np.maximum(level, dbm - 12 * ((offset - mhz) / 0.03) ** 2)
    marks = {name: 1e9 + 1e6 * mhz for name, (mhz, _) in lines.items()}
    return Spectrum(997.5e6, 1002.5e6, tuple(level.tolist()), marks)


def point(frequency=1e9, iip=5.0, gain=20.0, **changes):
    result = Result(
        method="in-band",
        order=3,
        frequency_hz=frequency,
        spacing_hz=1e6,
        status="ok",
        iip_dbm=iip,
        oip_dbm=iip + gain,
        gain_db=gain,
        uncertainty_db=0.5,
        iip_uncertainty_db=0.5,
        oip_uncertainty_db=0.3,
        run_uncertainty_db=0.05,
        uncertainty_terms=TERMS,
        level_dbm=iip - 30,
        rungs=rungs((iip - 35, iip - 30), iip, gain),
    )
    return replace(result, **changes)


def bound(frequency=1e9, iip=3.0, **changes):
    return point(frequency, iip, status="bound", flags=(IN_NOISE,), **changes)


def invalid(frequency=1e9, **changes):
    result = Result(method="in-band", order=3, status="invalid", flags=(NO_TONE,))
    return replace(result, frequency_hz=frequency, spacing_hz=1e6, **changes)


def run(results, **changes):
    about = {
        "dut": "LNA 7",
        "instruments": {"generator1": "Maker,Source,1,2.0", "analyzer": "Maker,Analyzer,3,4.0"},
        "paths": {"generator1": "7 dB", "analyzer": "10 dB"},
        "started": "2025-03-04T10:20:30+00:00",
        "version": "0.1.0",
    }
    return Run(results=tuple(results), **{**about, **changes})


def sweep(points=21, offset=0.0, **changes):
    """With a bound at point 3, nothing at point 5, and a limit that the top end fails."""
    results = []
    for n, x in enumerate(np.linspace(0, 1, points).tolist()):
        iip, gain = 5 + offset + 0.5 * math.sin(6 * x), 20 - 3 * x
        limits = "pass" if iip + gain >= 22 else "fail"
        results.append(
            point(1e9 + 2e9 * x, iip, gain, limits=limits, spectrum=None if n else trace())
        )
    results[3] = bound(results[3].frequency_hz, limits="pass")
    results[5] = invalid(results[5].frequency_hz)
    return run(results, limits={"oip_dbm": Limit(min=22)}, **changes)


def level_sweep():
    levels = range(-50, -9, 4)
    readings = [
        replace(rung, used=False, note="noise", product_dbm=FLOOR)
        if rung.level_dbm < -34
        else replace(rung, used=False, note="compression", tone_dbm=rung.tone_dbm - 1)
        if rung.level_dbm > -18
        else rung
        for rung in rungs(levels)
    ]
    fit = point(rungs=tuple(readings), level_dbm=None, tone_slope=1.0, product_slope=2.98)
    fit = replace(fit, window_low_dbm=-34.0, window_high_dbm=-18.0)
    results = [
        bound(iip=1.5 * x + 57, level_dbm=x) if x < -34 else point(level_dbm=x) for x in levels
    ]
    return run(results, fits=(fit,))


def table_in_dbfs():
    fit = level_sweep().fits[0]
    unknown = dict.fromkeys(("frequency_hz", "spacing_hz", "oip_dbm", "gain_db"))
    return Run(results=(replace(fit, source="data/sdr.csv", **unknown),))


def desense():
    # Tones at -40 dBm put the product at -112 dBm at the input, -82 dBm out: on the floor.
    readings = [Rung(x, x + 30, 3 * x + 38, -82.0, 3, used=x == -40) for x in (-46.0, -42.0, -40.0)]
    figures = {"desense_db": 3.01, "mds_dbm": -112.0, "two_tone_range_db": 72.0}
    return run([point(900e6, -4.0, 30.0, method="desense", rungs=tuple(readings), **figures)])


def compression():
    readings = tuple(
        Rung(x, x + 20 - 10 * math.log10(1 + 0.259 * 10 ** ((x + 5) / 10)), used=True)
        for x in range(-30, -2, 3)
    )
    figures = {"gain_db": 20.0, "ip1db_dbm": -5.0, "op1db_dbm": 14.0, "uncertainty_db": 0.4}
    return run([Result(method="compression", status="ok", rungs=readings, **figures)])


def noise_figure():
    common = {"method": "noise-figure", "gain_db": 20.0, "uncertainty_db": 0.4}
    return run(
        Result(frequency_hz=f, status=status, nf_db=nf, **common)
        for f, status, nf in ((1e9, "ok", 3.0), (2e9, "ok", 3.4), (3e9, "bound", 6.0))
    )


def dynamic_range():
    figures = {"nf_db": 2.0, "bandwidth_hz": 10e6, "op1db_dbm": 22.0, "iip2_dbm": 39.0}
    figures |= {"dynamic_range_db": 70.98, "sfdr_db": 70.49, "sensitivity_dbm": -66.98}
    figures |= {"min_snr_db": 35.0, "min_ci_db": 35.0}
    return run([point(1e9, 21.5, 16.0, method="dynamic-range", **figures)])


def grid(frequencies, spacings, **changes):
    return run(
        (
            point(f, 5 + 0.3 * math.log10(s / 1e6), 20 - f / 1e9, spacing_hz=s)
            for f in np.linspace(1e9, 3e9, frequencies).tolist()
            for s in np.geomspace(1e4, 1e7, spacings).tolist()
        ),
        **changes,
    )


def own_axes():
    return run(
        point(iip=2 * volts + step, axes={"bias_v": volts, "gain state": state})
        for step, state in enumerate(("low", "high"))
        for volts in (3.0, 3.3, 3.6)
    )


def imd(output=28.0, order=3, **changes):
    """Gain 30 dB. IMn is n - 1 dB per dB under -20 dBc at 30 dBm; its upper side is 2 dB lower."""
    tone = output - 0.05
    dbc = -20 + (order - 1) * (output - 30) - 5 * (order - 3)
    readings = tuple(
        Rung(tone - 30, tone, tone + dbc - under, FLOOR, order, side, used=True)
        for side, under in (("lower", 0), ("upper", 2))
    )
    result = Result(
        method="imd",
        order=order,
        status="ok",
        frequency_hz=2e9,
        spacing_hz=5e6,
        output_level_dbm=output,
        level_dbm=tone - 30,
        tone_dbm=tone,
        total_dbm=tone + 3.01,
        pep_dbm=tone + 6.02,
        gain_db=30.0,
        compression_db=0.25,
        product_dbm=tone + dbc,
        imd_dbc=dbc,
        imd_lower_dbc=dbc,
        imd_upper_dbc=dbc - 2,
        oip_at_level_dbm=tone - dbc / (order - 1),
        iip_at_level_dbm=tone - dbc / (order - 1) - 30,
        uncertainty_db=0.6,
        input_uncertainty_db=0.3,
        output_uncertainty_db=0.4,
        uncertainty_terms=(Term("noise", 0.6, "run"),),
        rungs=readings,
    )
    return replace(result, **changes)


def judged(results, limits):
    return run((apply_limits(result, limits) for result in results), limits=limits)


def power_sweep(**limits):
    """Three orders at 20, 24 and 28 dBm. At 28 dBm they are -24, -38 and -52 dBc."""
    results = [imd(output, order) for output in (20.0, 24.0, 28.0) for order in (3, 5, 7)]
    return judged(results, {f"{order}.imd_dbc": Limit(max=dbc) for order, dbc in limits.items()})


def receiver_imd():
    unread = dict.fromkeys(("tone_dbm", "total_dbm", "pep_dbm", "output_level_dbm"))
    return run(
        imd(x, virtual_tone_dbm=x, product_input_dbm=3 * x - 110, imd_upper_dbc=None, **unread)
        for x in (20.0, 24.0)
    )


def mixer(frequency=1e9, lo_level=7.0, lo=None, output=70e6):
    """A down-converter at a fixed IF, unless `lo` is given."""
    names = {"lo_hz": lo or frequency - output, "output_frequency_hz": output}
    return point(frequency, 7 + lo_level, -6 - frequency / 1e9, lo_level_dbm=lo_level, **names)


def mixer_grid():
    return run(mixer(f, level) for level in (4.0, 7.0, 10.0) for f in (1e9, 2e9, 3e9, 4e9))


def corners(frequencies=(1e9, 2e9, 3e9)):
    """OIP3 is 25 dBm at 2 GHz, 25 C and 3.3 V. Frequency, heat and a low supply lower it."""
    results = [
        point(
            f,
            5 - (f - 2e9) / 1e9 - (celsius - 25) / 50 + 2 * (volts - 3.3),
            axes={"temperature_c": celsius, "supply_v": volts},
            monitors={"current_a": volts / 55},
        )
        for celsius in (-40, 25, 85)
        for volts in (3.0, 3.3, 3.6)
        for f in frequencies
    ]
    return judged(results, {"oip_dbm": Limit(min=22.5)})


def unit(serial, iip=5.0, minute=0, limit=22.0):
    """OIP3 is 20 dB above `iip` at 1 GHz, and 1 dB less at 2 GHz."""
    results = [point(1e9, iip, rungs=()), point(2e9, iip - 1, rungs=())]
    tested = judged(results, {"oip_dbm": Limit(min=limit)})
    return replace(tested, serial=serial, started=f"2025-03-04T10:{minute:02}:00+00:00")


def lot():
    """Twelve units. SN4 fails, and SN9 is far better than the rest."""
    odd = {4: 1.0, 9: 9.0}
    return [unit(f"SN{n}", odd.get(n, 5 + n % 3 / 10), minute=n) for n in range(12)]


def hostile(text):
    """A user's text in every place that takes one."""
    results = [
        point(axes={text: name}, flags=(Flag(text, text),), source=text)
        for name in (text, f"{text} 2")
    ]
    spectrum = replace(trace(101), marks={text: 1e9})
    rung = Rung(-40.0, -20.0, note=text, side=text)
    terms = (Term(text, 0.1, "run"),)
    results[0] = replace(results[0], spectrum=spectrum, rungs=(rung,), uncertainty_terms=terms)
    words = dict.fromkeys(("dut", "serial", "calibration", "started", "version"), text)
    return run(
        results, **words, metadata={text: text}, instruments={text: text}, paths={text: text}
    )


KINDS = {
    "one point": lambda: [run([point(spectrum=trace())])],
    "sweep": lambda: [sweep(simulated=True)],
    "level sweep": lambda: [level_sweep()],
    "dBFS table": lambda: [table_in_dbfs()],
    "desense": lambda: [desense()],
    "compression": lambda: [compression()],
    "noise figure": lambda: [noise_figure()],
    "dynamic range": lambda: [dynamic_range()],
    "grid": lambda: [grid(12, 20)],
    "own axes": lambda: [own_axes()],
    "overlay": lambda: [sweep(serial="A1"), sweep(offset=1, serial="A2", simulated=True)],
    "lot": lambda: [run([point(iip=5 + n / 9, rungs=())], serial=f"SN{n}") for n in range(12)],
    "power sweep": lambda: [power_sweep(order3=-20)],
    "receiver imd": lambda: [receiver_imd()],
    "mixer grid": lambda: [mixer_grid()],
    "all invalid": lambda: [run([invalid(1e9), invalid(2e9)])],
    "empty": lambda: [run([], planned=21)],
}
