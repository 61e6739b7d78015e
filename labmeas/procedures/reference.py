"""The checks on what the product is compared with: the tones, the gain and the tuning."""

import math

from labmeas.core.power import to_db, to_linear
from labmeas.procedures.evidence import Step, Trial, level
from labmeas.procedures.findings import CEILING_REMEDY, Finding
from labmeas.units import format_hz

USE_RECEIVER_METHOD = (
    'use method = "virtual-tone" or "desense", or a spacing that keeps the products in the passband'
)
_GENERATOR_STEP_DB = 0.15  # by which a sound generator may miss a change of level


def faults(trial: Trial) -> list[Finding]:
    """What the instruments report of themselves."""
    return [finding for finding in (_overload(trial), _unlevelled(trial)) if finding]


def _overload(trial: Trial) -> Finding | None:
    bad = [r for r in trial.readings if r.overload and not r.role.startswith(("stepped", "pass"))]
    if not bad:
        return None
    message = (
        f"the analyzer is overloaded at {bad[-1].attenuation_db:g} dB of attenuation; add a pad "
        "ahead of it, and check the DUT for oscillation"
    )
    return Finding("overload", "overload", math.inf, message, fatal=True, observed=True)


def _unlevelled(trial: Trial) -> Finding | None:
    for reading in trial.readings:
        for k in reading.unlevelled:
            message = (
                f"generator{k + 1} is unlevelled at {reading.drive_dbm[k]:.1f} dBm at the DUT; "
                "lower the drive, cut its path loss, or isolate it from the other generator"
            )
            return Finding("level", "unlevelled", math.inf, message, fatal=True, observed=True)
    return None


def passband_db(trial: Trial) -> dict[str, float]:
    """The gain at each product, and midway, over the gain at the same generator's tone."""
    gains = {
        (r.line, k): r.level_dbm - drive_dbm
        for r in trial.of("passband")
        for k, drive_dbm in enumerate(r.drive_dbm)
        if drive_dbm is not None
    }
    return {
        name: gain_db - gains[f"f{k + 1}", k]
        for (name, k), gain_db in gains.items()
        if name not in ("f1", "f2")
    }


def passband(trial: Trial, steps: list[Step]) -> Finding | None:
    """In-band needs one gain for tones and products: nobody can tell which side of the
    nonlinearity a filter is on."""
    main, gains_db = steps[0], passband_db(trial)
    middle_db = gains_db.pop("middle", 0.0)
    over_db = gains_db.get(main.line.name, 0.0)
    error_db = abs(over_db) / (main.order - 1)
    where = f"the gain at {main.line.name} is {over_db:+.1f} dB against the tones'"
    if main.order % 2 == 0:
        # Even orders lie far off by nature, so only a stopband over all of them counts.
        error_db = math.inf if max(gains_db.values(), default=0.0) < -20 else 0.0
    if middle_db > 3:
        error_db, where = math.inf, f"the gain midway between them is {middle_db:.0f} dB higher"
    if not error_db:
        return None
    message = f"the tones or their products are filtered: {where}; {USE_RECEIVER_METHOD}"
    return Finding("gain flatness", "tones-filtered", error_db, message, fatal=True, limit_db=0.35)


def leakage(trial: Trial, steps: list[Step]) -> Finding | None:
    """An open cable still lets some through, which would pass for a very linear attenuator."""
    if steps[0].seen or steps[0].gain_db > -50:
        return None
    message = (
        f"the gain is {steps[0].gain_db:.0f} dB and no product shows, so this is only leakage; "
        "check the cables and the DUT's supply"
    )
    return Finding("level", "no-signal", math.inf, message, fatal=True)


def balance(trial: Trial, steps: list[Step]) -> Finding | None:
    """Unequal tones do no harm to OIPn, but one of the two input levels is not what it seems."""
    gains_db = steps[0].gains_db
    if trial.plan.receiver:
        if not trial.of("channel", "f2"):
            return None
        first, second = trial.of("channel", "f1")[-1], trial.of("channel", "f2")[0]
        gains_db = (trial.gain(first, 0)[0], trial.gain(second, 1)[0])
    apart_db = abs(gains_db[0] - gains_db[1])
    if apart_db < 1.0:
        return None
    weak = 1 if gains_db[0] < gains_db[1] else 2
    message = (
        f"generator{weak} comes out {apart_db:.1f} dB weaker than the other; check its cable and "
        "both 'loss' figures, or run `labmeas calibrate`"
    )
    # A receiver's intercept takes a second-order tone's error in full.
    error_db = apart_db if trial.plan.receiver and steps[0].order == 2 else apart_db / 2
    return Finding(
        "tone balance", "tone-imbalance", error_db, message, True, observed=True, limit_db=3.0
    )


def gain_change(trial: Trial, steps: list[Step]) -> Finding | None:
    """A receiver's gain must be the same for the on-channel signal as for the product."""
    channel = trial.of("channel", "f1")
    if len(channel) < 2:
        return None
    (low_db, low_sigma), (high_db, high_sigma) = (trial.gain(r) for r in channel[:2])
    excess_db = abs(high_db - low_db) - 3 * math.hypot(low_sigma, high_sigma) - _GENERATOR_STEP_DB
    message = (
        f"the in-channel gain changes by {high_db - low_db:+.1f} dB from "
        f"{level(channel[0].drive_dbm):.0f} to {level(channel[1].drive_dbm):.0f} dBm; switch the "
        "AGC off and fix the gain"
    )
    found = [Finding("gain change", "gain-change", excess_db, message, True, observed=True)]
    pairs = [(channel[1], r) for r in trial.of("unblocked")]
    pairs += [(trial.of("unblocked")[0], r) for r in trial.of("blocked")]
    for before, after in pairs:
        (was_db, was_sigma), (now_db, now_sigma) = trial.gain(before), trial.gain(after)
        change_db, blocker_dbm = now_db - was_db, after.drive_dbm[1]
        why = "while the product is read; let the DUT settle, and switch the AGC off"
        if blocker_dbm is not None:
            why = (
                f"with a tone of {blocker_dbm:.1f} dBm beside the channel (blocking or AGC); "
                "switch the AGC off, or lower the drive"
            )
        message = f"the in-channel gain changes by {change_db:+.2f} dB {why}"
        # Only blocking says anything about the drive.
        observed = blocker_dbm is not None and abs(change_db) > 3 * math.hypot(was_sigma, now_sigma)
        error_db = abs(change_db) / (steps[0].order - 1)
        found.append(Finding("gain change", "gain-change", error_db, message, True, observed))
    worst = max(found, key=lambda finding: finding.error_db)
    return worst if worst.error_db > 0 else None


def drift(trial: Trial, steps: list[Step]) -> Finding | None:
    main, mistune_hz = steps[0], trial.part.mistune_hz
    if not mistune_hz:
        return None
    # A Gaussian filter is 3 dB down at half its width, and falls with the square of the offset.
    loss_db = 3.01 * (2 * mistune_hz / main.reading.rbw_hz) ** 2
    message = (
        f"the lines moved {format_hz(mistune_hz)} while they were read in "
        f"{format_hz(main.reading.rbw_hz)}; lock the instruments and the LO to one reference"
    )
    return Finding("tuning", "drift", loss_db / (main.order - 1), message, fatal=True)


def desense_reached(trial: Trial, steps: list[Step]) -> Finding | None:
    main = steps[0]
    wanted = to_linear(trial.point.desense_db) - 1
    if not trial.of("off") or trial.part.ceiling == "level":
        return None
    if main.product.mw >= 0.8 * wanted * main.floor.mw or main.level_dbm < trial.part.top_dbm - 0.1:
        return None
    message = (
        f"S/N has fallen by only {to_db(1 + max(main.product.mw, 0) / main.floor.mw):.2f} of "
        f"{trial.point.desense_db:g} dB at {main.level_dbm:.1f} dBm per tone; "
        f"{CEILING_REMEDY[trial.part.ceiling]}"
    )
    return Finding("noise", "desense-not-reached", math.inf, message)
