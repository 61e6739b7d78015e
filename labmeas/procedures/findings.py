"""The checks on drive and noise, as pure functions of a trial's readings.

Each gives a Finding: what one cause may cost the intercept at 95 %, and what to do about it.
"""

import math
from dataclasses import dataclass

from labmeas.core.power import Value, to_db, to_linear
from labmeas.procedures.evidence import Step, Trial
from labmeas.units import format_hz

# Higher orders cost a smooth amplifier about this many dB, times drive / intercept in power.
TYPICAL_BEND_DB = 20.0
LEFT_OF_BEND = 0.5  # at most, of that, once the result is extrapolated to small signal

CEILING_REMEDY = {
    "max_input": "raise max_input if the DUT can take it",
    "generator": "the generators are at their limit: cut the input loss",
    "analyzer": "the analyzer is at its input limit: add a pad ahead of it",
    "level": 'raise level, or use level = "auto"',
    "compression": "more drive compresses the DUT: cut the output loss or use a quieter analyzer",
}


@dataclass(frozen=True)
class Finding:
    term: str  # its name in the budget
    code: str
    error_db: float
    message: str
    fatal: bool = False  # if it is too large, not even a bound can be given
    observed: bool = False  # seen in the readings, not merely possible
    hides: float = 0.0  # the DUT's product may exceed the reading by this fraction, in amplitude
    shift_db: float = 0.0  # the part that is known with its sign, and is added to the intercept
    limit_db: float | None = None  # its own limit, for a cause that the tolerance does not cover


def most_bend_db(over_intercept_db: Value) -> Value:
    """Far under the intercept, higher orders are nil even in a DUT 15 dB worse than usual."""
    return 30 * TYPICAL_BEND_DB * to_linear(over_intercept_db)


def more_drive(trial: Trial, level_dbm: float) -> str:
    """What stands in the way of a higher drive, and what to do about it."""
    part = trial.part
    return CEILING_REMEDY[part.ceiling if level_dbm > part.top_dbm - 6.1 else "compression"]


def noise(trial: Trial, steps: list[Step]) -> Finding:
    main = steps[0]
    remedy = more_drive(trial, main.level_dbm)
    where = f"{main.line.name} at {main.level_dbm:.1f} dBm per tone"
    floor = f"{to_db(main.floor.mw):.1f} dBm in {format_hz(main.reading.noise_bandwidth_hz)}"
    if not main.seen:
        message = f"{where} is under the noise ({floor}); {remedy}"
        return Finding("noise", "below-noise", math.inf, message)
    snr_db = main.product_dbm - to_db(main.floor.mw)
    message = f"{where} is {snr_db:+.1f} dB against the noise ({floor}); {remedy}"
    return Finding("noise", "near-noise", 2 * main.sigma_db, message)


def slope(trial: Trial, steps: list[Step]) -> Finding | None:
    """The intercept must not move with the drive. Higher orders grow in step with the power."""
    main, order = steps[0], steps[0].order
    if len(steps) < 2 or not any(step.seen for step in steps):
        message = f"there is no room for a second drive level; {more_drive(trial, main.level_dbm)}"
        unchecked = Finding("higher orders", "slope-unverified", math.inf, message, fatal=True)
        return unchecked if main.seen else None
    step_db = steps[1].level_dbm - main.level_dbm
    weight = 1 / max(abs(to_linear(step_db) - 1), 0.01)
    moves = [(*_move_db(main, other), other) for other in steps[1:]]
    moved_db, sigma_db, other = max(
        (move for move in moves if move[0] > 3 * move[1]), default=moves[0], key=lambda m: m[0]
    )
    error_db = weight * math.hypot(moved_db, 2 * sigma_db)
    if moved_db > 3 * sigma_db:
        code, message = _why_it_moves(trial, main, other, moved_db)
        return Finding("higher orders", code, error_db, message, fatal=True, observed=True)
    if not (main.seen and other.seen) or 4 * sigma_db * (order - 1) > abs(step_db):
        error_db = math.inf  # a slope of n - 1 would fit as well
    elif order % 2:
        error_db = min(error_db, most_bend_db(main.level_dbm - main.iip_dbm))
    message = (
        f"{main.line.name} is too near the noise at {min(main.level_dbm, other.level_dbm):.1f} dBm "
        f"to prove that it rises {order} dB per dB; {more_drive(trial, main.level_dbm)}"
    )
    return Finding("higher orders", "slope-unverified", error_db, message)


def low_order(trial: Trial, steps: list[Step]) -> Finding | None:
    """A line of slope n - 1 on the product, as a generator's harmonic makes with the other tone.

    It needs both tones and grows as the drive falls, so it passes for slight compression. Three
    drives tell them apart: OIPn moves by A*(q - 1) + B*(q^-0.5 - 1) at q times the power.
    """
    if len(steps) < 3 or not all(step.seen for step in steps):
        return None
    main, *others = steps[:3]
    moves_db = [other.oip_dbm - main.oip_dbm for other in others]
    q1, q2 = (to_linear(other.level_dbm - main.level_dbm) for other in others)
    determinant = (q1 - 1) * (q2**-0.5 - 1) - (q2 - 1) * (q1**-0.5 - 1)
    if not q2 < 1 < q1 or max(map(abs, moves_db)) > 1:
        return None  # it takes a drive on either side; and that much is for the slope check
    w1, w2 = (1 - q2) / determinant, (q1 - 1) / determinant
    error_db = abs(w1 * moves_db[0] + w2 * moves_db[1])
    sigmas_db = (w1 * others[0].sigma_db, w2 * others[1].sigma_db, (w1 + w2) * main.sigma_db)
    # The moves also hold orders higher still and, out of band, the generators' own steps.
    steps_db = trial.part.accuracy.generator_linearity_db * main.order / (main.order - 1)
    slack_db = 0.75 * abs(w1 * moves_db[0]) + steps_db * math.hypot(w1, w2) * trial.plan.receiver
    if error_db < 3 * math.hypot(*sigmas_db) + slack_db:
        return None
    message = (
        f"a line that rises less than {main.order} dB per dB lies on {main.line.name}, and moves "
        f"the intercept by {error_db:.2f} dB; put a low-pass filter after each generator"
    )
    return Finding("lower orders", "low-order", error_db, message, fatal=True, observed=True)


def _move_db(main: Step, other: Step) -> tuple[float, float]:
    if main.seen and other.seen:
        moved_db = max(abs(other.iip_dbm - main.iip_dbm), abs(other.oip_dbm - main.oip_dbm))
        return moved_db, math.hypot(main.sigma_db, other.sigma_db)
    seen, unseen = (main, other) if main.seen else (other, main)
    # A product that should show and does not has fallen into a null.
    return (max(unseen.iip_dbm - seen.iip_dbm, 0.0), seen.sigma_db) if seen.seen else (0.0, 0.0)


def _why_it_moves(trial: Trial, main: Step, other: Step, moved_db: float) -> tuple[str, str]:
    low, high = sorted((main, other), key=lambda step: step.level_dbm)
    step_db = high.level_dbm - low.level_dbm
    span = f"from {low.level_dbm:.1f} to {high.level_dbm:.1f} dBm per tone"
    lags_db = [a - b for a, b in zip(low.gains_db, high.gains_db, strict=True)]
    k = int(lags_db[1] > lags_db[0])
    smooth_db = 10 * TYPICAL_BEND_DB * to_linear(high.level_dbm - low.iip_dbm)
    if lags_db[k] > 0.3 and (
        lags_db[k] > 3 * abs(lags_db[1 - k]) or (main.order == 3 and lags_db[k] > smooth_db)
    ):
        return "generator-limit", (
            f"{span}, tone {k + 1} rose {step_db - lags_db[k]:.1f} dB instead of {step_db:.1f}; "
            f"check generator{k + 1} for a level limit or an unlevelled output, and the DUT for AGC"
        )
    rate = (high.product_dbm - low.product_dbm) / max(step_db, 0.01)
    tone_rate = 1 - (low.gain_db - high.gain_db) / max(step_db, 0.01)
    remedy = "lower the drive, and check the generators for a level limit and for harmonics"
    if low.level_dbm < trial.part.low_dbm + 1:
        remedy = "the generators go no lower: add pads, and state them in 'loss'"
    elif trial.part.ceiling == "level":
        back_db = to_db(moved_db / (1 - to_linear(-step_db)) / trial.point.tolerance_db)
        remedy = f'lower level by {max(math.ceil(back_db), 3)} dB or more, or use level = "auto"'
    return "compression", (
        f"{span}, {main.line.name} rises {rate:.2f} and the tones {tone_rate:.2f} dB per dB, so "
        f"the intercept moves {moved_db:.2f} dB (compression, higher orders or a null); {remedy}"
    )


def droop_db(trial: Trial, step: Step) -> float:
    """How far the tones' gain has fallen from the best that any trial saw."""
    if trial.plan.receiver:
        return 0.0
    earlier = (past for each in trial.earlier() for past in each.steps(step.line))
    falls_db = (
        best_db - 3 * past.tones_sigma_db - gain_db
        for past in earlier
        for best_db, gain_db in zip(past.gains_db, step.gains_db, strict=True)
    )
    return max([0.0, *falls_db])


def droop(trial: Trial, steps: list[Step]) -> Finding | None:
    """With no product to show a slope, only the tones can show compression."""
    fall_db = droop_db(trial, steps[0])
    if steps[0].seen or fall_db < 1.0:
        return None
    message = (
        f"the gain is {fall_db:.1f} dB down at {steps[0].level_dbm:.1f} dBm per tone; lower the "
        "drive, and check the generators for a level limit"
    )
    return Finding("higher orders", "compression", fall_db, message, fatal=True, observed=True)
