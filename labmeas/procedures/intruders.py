"""The checks for lines and noise that sit on the product but are not the DUT's."""

import math

from labmeas.core.power import Value, to_db, to_linear
from labmeas.core.uncertainty import interference_db
from labmeas.procedures.evidence import Part, Step, Trial, above, density, exceeds
from labmeas.procedures.findings import Finding
from labmeas.units import format_hz


def attenuator_slope(order: int) -> int:
    """dB per dB by which the analyzer's part falls. Its IM3 of the DUT's IM3 is a fifth order."""
    return 2 if order % 2 else 1


def own_product_db(part: Part, attenuation_db: Value, iip_dbm: float, gain_db: float) -> Value:
    """The analyzer's own product against the DUT's, if its intercept is as believed."""
    if part.mixer_gain_db is None:  # no tone reaches it
        return attenuation_db - 999.0
    order = part.plan.order
    over_db = part.mixer_gain_db - attenuation_db - part.analyzer_ip_dbm + iip_dbm
    # A filtered tone starts out weaker than the gain in the channel would make it.
    filtered_db = part.mixer_gain_db + part.output_loss_db - gain_db
    return attenuator_slope(order) * over_db + filtered_db + (10 if order > 3 else 0)


def analyzer_ratio_db(trial: Trial, step: Step) -> float:
    return own_product_db(trial.part, step.reading.attenuation_db, step.iip_dbm, step.gain_db)


def analyzer(trial: Trial, steps: list[Step]) -> Finding:
    """When the attenuator moves, the DUT's product stays and the analyzer's changes by `factor`.

    One step can be fooled by a product that cancels and comes back, so there are two.
    """
    main = steps[0]
    expected = 10 ** (analyzer_ratio_db(trial, main) / 20)
    shown, possible, hidden, signed = [], [], [], {0.0: 0.0}
    for reading in trial.of("stepped", main.line.name):
        step_db = reading.attenuation_db - main.reading.attenuation_db
        factor = 10 ** (-attenuator_slope(main.order) * step_db / 20)
        same = [r for r in trial.readings if r.attenuation_db == reading.attenuation_db]
        stepped = Trial(trial.point, trial.part, same, reading.trial)
        product = above(reading, stepped.beside(reading, "stepped floor"))
        # A tone shows the attenuator's own error; a receiver has none to show it.
        tone = stepped.of("stepped tone")
        scale = to_linear(main.tones_dbm[0] - tone[0].level_dbm if tone else 0.0)
        scale /= to_linear(main.product_dbm)
        ratio = math.sqrt(max(product.mw, 0.0) * scale)
        upper = math.sqrt(product.upper_mw * scale)
        sigma = (upper - ratio) / 3.5
        if main.seen:
            sigma = math.hypot(sigma, ratio * main.product.sigma_mw / main.product.mw / 2)
        change = abs(ratio - 1) if main.seen else max(ratio - 1, 0.0)
        if change > 3 * sigma + (0.003 if tone else 0.03):
            shown.append(change / abs(factor - 1))
            if main.seen and factor > 2.5 and change < 0.4:  # small enough to add linearly
                signed[factor] = (ratio - 1) / (factor - 1)
        if not tone or main.tones_dbm[0] - tone[0].level_dbm < 0.5:  # or else it compresses
            possible.append((change + 2 * sigma) / abs(factor - 1))
            hidden.append((1 + upper) / abs(factor - 1))
    # The step shows only the part in phase with the DUT's product; the rest adds in power.
    ratio = max(shown) if shown else min([expected, *possible]) if main.seen else expected
    hides = min(hidden, default=1 + ratio) if shown else min([expected, *hidden])
    error_db = interference_db(ratio) / (main.order - 1)
    # The greatest magnification knows it best. Taking it out leaves no more than half.
    known = signed[max(signed)] if ratio < 0.06 else 0.0
    shift_db = -20 * math.log10(1 - known) / (main.order - 1)
    error_db -= abs(shift_db) / 2
    margin_db = -to_db(max(ratio, 1e-6) ** 2)
    wanted_db = -to_db((1 - 10 ** (-trial.point.tolerance_db * (main.order - 1) / 20)) ** 2)
    message = (
        f"the analyzer's own IM{main.order} is {max(margin_db, 0):.0f} dB under the reading of "
        f"{main.line.name}, and {wanted_db:.0f} dB are needed; add "
        f"{math.ceil((wanted_db - margin_db) / attenuator_slope(main.order))} dB of padding if the "
        "noise allows, or a filter that takes out the tones"
    )
    return Finding(
        "analyzer's own product",
        "analyzer-distortion",
        error_db,
        message,
        observed=bool(shown),
        hides=hides,
        shift_db=shift_db,
    )


def source(trial: Trial, steps: list[Step]) -> Finding | None:
    """None when the calibration cannot vouch for the generators at this intercept."""
    main, source_dbm = steps[0], trial.part.source_ip_dbm
    if source_dbm is None:
        return None
    margin_db = (main.order - 1) * (source_dbm - main.iip_dbm)
    ratio = 10 ** (-margin_db / 20)
    error_db = interference_db(ratio) / (main.order - 1)
    if not trial.part.source_measured and error_db > trial.limit_db and main.seen:
        return None
    message = (
        f"the generators' own IM{main.order} is {margin_db:.0f} dB under the reading (their "
        f"intercept is {source_dbm:.1f} dBm); put an isolator or a pad after each generator and "
        "calibrate again"
    )
    # A calibration that saw nothing must not make a result worse than none at all would.
    measured = trial.part.source_measured
    return Finding(
        "generators' own product",
        "source-distortion",
        error_db if measured or main.seen else 0.0,
        message,
        observed=measured,
        hides=min(ratio, 1.0) if not measured else ratio,
        limit_db=None if measured else math.inf,
    )


def spur(trial: Trial, steps: list[Step]) -> Finding | None:
    """A product vanishes with either tone off. What stays may add to it in any phase."""
    main = steps[0]
    floors = trial.of("floor", main.line.name) or trial.of("floor")
    worst = max(trial.of("alone", main.line.name), key=density, default=None)
    if worst is None:
        return None
    floor = min(floors, key=lambda r: (r.drive_dbm != main.reading.drive_dbm, density(r)))
    if not exceeds(worst, floor):
        return None
    spur_mw = (density(worst) - density(floor)) * worst.noise_bandwidth_hz
    ratio = math.sqrt(spur_mw / to_linear(main.product_dbm))
    message = (
        f"a line of {to_db(spur_mw):.1f} dBm stays at {format_hz(worst.frequency_hz)} with tone "
        f"{1 if worst.drive_dbm[0] is None else 2} off, against a product of "
        f"{main.product_dbm:.1f} dBm; change the spacing or the frequency, or shield the bench"
    )
    error_db = interference_db(ratio) / (main.order - 1)
    return Finding("spur", "spur", error_db, message, fatal=True, observed=True)


def reciprocal_mixing(trial: Trial, steps: list[Step]) -> Finding | None:
    """Desense: each tone alone must leave the noise nearly as it was."""
    main = steps[0]
    rise = trial.single_tone_rise(main.reading)
    total = main.product.less(rise, -1.0)
    if not rise.significant or rise.mw < 0.25 * total.mw:
        return None
    percent = 100 * rise.mw / max(total.mw, rise.mw)
    message = (
        f"the tones one at a time already cause {percent:.0f} % of the "
        "rise in noise (reciprocal mixing, generator noise or a spurious response); widen the "
        'spacing, filter the generators, or use method = "virtual-tone"'
    )
    hides = math.sqrt(total.upper_mw / to_linear(main.product_dbm)) - 1
    return Finding("noise", "reciprocal-mixing", math.inf, message, observed=True, hides=hides)
