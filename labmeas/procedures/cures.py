"""What a trial teaches, and whether another one would do better."""

import math

from labmeas.core.power import to_db, to_linear
from labmeas.procedures.evidence import Step, Trial, density, level
from labmeas.procedures.findings import Finding
from labmeas.procedures.intruders import analyzer_ratio_db, attenuator_slope
from labmeas.procedures.session import Session
from labmeas.procedures.settings import Model, Setting, choose
from labmeas.procedures.steps import trial_of
from labmeas.procedures.verdict import examine
from labmeas.units import format_hz

_PATIENCE_S = 30.0  # after this much bench time, only a wrong result is worth another trial
_INCURABLE = ("reciprocal-mixing", "tone-imbalance", "low-order", "no-signal")
_MAX_BACKOFF_DB = 12.0  # in one go: an AGC or a limit has a threshold, and just under it will do


def learn(session: Session, model: Model, trial: Trial) -> list[Finding]:
    """Correct the model by a trial's readings so far."""
    bench, plan, part = session.bench, session.plan, session.part
    ladders = [ladder for line in plan.lines if (ladder := trial.steps(line))]
    mains = [ladder[0] for ladder in ladders]
    noises = [(density(r), r.attenuation_db) for r in trial.of("off")] or [
        (step.floor.mw / step.reading.noise_bandwidth_hz, step.reading.attenuation_db)
        for step in mains
    ]
    if noises:
        total, attenuation_db = max(noises)
        listed = to_linear(bench.analyzer_performance.danl_dbm_hz + part.output_loss_db)
        model.analyzer_noise_mw_hz = min(listed, total / to_linear(attenuation_db))
        model.dut_noise_mw_hz = total - model.analyzer_noise_mw_hz * to_linear(attenuation_db)
    if not mains:
        return []

    # In a null the main step shows nothing, while a checking one does.
    worst = min(
        (ladder[0] if ladder[0].seen else min(ladder, key=_worse_first) for ladder in ladders),
        key=_worse_first,
    )
    model.gain_db, model.iip_dbm, model.seen = worst.gain_db, worst.iip_dbm, worst.seen
    if not model.bend_known:
        model.bend_dbm = worst.iip_dbm - model.bend_under_db if worst.seen else math.inf
    if plan.receiver:
        part.mixer_gain_db = bench.through_gain_db(plan.tones_hz)
    else:
        tone_hz = plan.output_hz(plan.tones_hz[0])
        part.mixer_gain_db = max(worst.gains_db) - bench.output_loss_db(tone_hz)
    if part.mixer_gain_db is not None and part.ceiling != "level":
        session.lower_top(bench.max_output_dbm - part.mixer_gain_db - 3.2, "analyzer")
    found = [finding for ladder in ladders for finding in examine(trial, ladder)]
    _learn_bend(model, trial, worst, found)
    _learn_analyzer(model, trial, worst, found)
    return found


def _worse_first(step: Step) -> tuple[bool, float]:
    return not step.seen, step.iip_dbm


def _compare_drives(model: Model, trial: Trial) -> None:
    """An intercept that an earlier trial's higher drive put elsewhere shows where it bends."""
    mains = [step for line in trial.plan.lines for step in trial.steps(line)[:1]]
    if not mains:
        return
    step = min(mains, key=_worse_first)
    for past in (past for each in trial.earlier() for past in each.steps(step.line)[:1]):
        moved_db = step.iip_dbm - past.iip_dbm
        moved_db = abs(moved_db) - 3 * step.sigma_db if step.seen else moved_db
        moved_db -= 3 * past.sigma_db
        if past.seen and past.level_dbm > step.level_dbm + 1 and moved_db > 1:
            bend_dbm = past.level_dbm - to_db(min(moved_db, 6.0))
            model.bend_dbm, model.bend_known = min(model.bend_dbm, bend_dbm), True


def _learn_bend(model: Model, trial: Trial, worst: Step, found: list[Finding]) -> None:
    ladder = trial.steps(worst.line)
    bends = [finding for finding in found if finding.term in ("higher orders", "gain change")]
    expected_db = to_linear(ladder[0].level_dbm - model.bend_dbm)
    error_db = max((finding.error_db for finding in bends if finding.observed), default=0.0)
    if error_db > expected_db:
        error_db = min(error_db, to_linear(_MAX_BACKOFF_DB) * trial.point.tolerance_db / 2)
        model.iip_dbm = min(step.iip_dbm for step in ladder if step.seen or not model.seen)
    elif len(ladder) > 1 and worst.seen and not model.bend_known:
        # It is straighter than feared, which leaves room for more drive.
        error_db = min(expected_db, max([expected_db / 2, *(f.error_db for f in bends)]))
    else:
        return
    model.bend_dbm, model.bend_known = ladder[0].level_dbm - to_db(error_db), True


def _learn_analyzer(model: Model, trial: Trial, main: Step, found: list[Finding]) -> None:
    if not trial.of("stepped"):
        return
    own = max((f for f in found if f.code == "analyzer-distortion"), key=lambda f: f.error_db)
    ratio = 1 - 10 ** (-(own.error_db + abs(own.shift_db) / 2) * (main.order - 1) / 20)
    worse_db = to_db(max(ratio, 1e-6) ** 2) - analyzer_ratio_db(trial, main)
    if own.observed and ratio > 0.3 and trial.part.trial not in trial.part.spoilt:
        # All that was seen so far may have been the analyzer's.
        trial.part.spoilt += range(trial.part.trial + 1)
    if own.observed and worse_db > 0:
        trial.part.analyzer_ip_dbm -= worse_db / attenuator_slope(main.order)
    model.analyzer_margin_db = min(max(-worse_db, 0.0), 15.0)


def cure_bench(session: Session, model: Model, setting: Setting, found: list[Finding]) -> bool:
    """Overload, an unlevelled generator and drift. True if the trial should start again."""
    bench, tolerance_db = session.bench, session.point.tolerance_db
    failing = {finding.code for finding in found if finding.error_db > tolerance_db}
    if "overload" in failing and bench.attenuation_db < bench.attenuations_db[-1]:
        model.min_attenuation_db = bench.attenuation_db + 10
        return True
    if bench.attenuation_db > setting.attenuation_db:  # the bench has had to protect the analyzer
        model.min_attenuation_db = bench.attenuation_db
        return True
    if failing & {"overload", "unlevelled"}:
        top_dbm, last = session.top_dbm, session.readings[-1]
        why = "analyzer" if "overload" in failing else "generator"
        session.lower_top(min(top_dbm, max(level(last.drive_dbm), setting.level_dbm)) - 4, why)
        return session.top_dbm < top_dbm
    if "drift" in failing:  # the tracker has learnt the rate, too
        model.min_rbw_hz = max(
            model.min_rbw_hz, min(10 * session.part.mistune_hz, 10 * setting.rbw_hz)
        )
        return True
    return False


def cure_setting(session: Session, model: Model, setting: Setting, found: list[Finding]) -> bool:
    """Whether the corrected model offers a setting that is worth another trial."""
    if any(f.code == "low-order" for f in found) and not model.repeated:
        model.repeated = True  # noise raises this alarm about once in 200 trials
        return True
    if any(f.code in _INCURABLE and f.error_db > (f.limit_db or 0) for f in found):
        return False
    trial = trial_of(session)
    _compare_drives(model, trial)
    if len(trial.steps(session.plan.lines[0])) < 2:  # its turn is yet to come
        found = [finding for finding in found if finding.code != "slope-unverified"]
    tolerance_db, order = session.point.tolerance_db, session.plan.order
    desense = session.plan.method == "desense"
    curable = ("noise", "higher orders", "gain change", "analyzer's own product")
    errors_db = [f.error_db for f in found if f.term in curable]
    if errors_db and max(errors_db) <= tolerance_db and not desense:
        return False
    best = choose(session, model)
    moved_db = abs(best.level_dbm - setting.level_dbm)
    unsafe = setting.level_dbm - model.bend_dbm > to_db(2 * tolerance_db) and moved_db > 1
    if unsafe or session.elapsed_s > _PATIENCE_S:
        return unsafe
    if not model.seen or not setting.seen:
        turned_db = abs(best.attenuation_db - setting.attenuation_db)
        return moved_db > 1 or turned_db > 4 or not 0.5 < best.dwell_s / setting.dwell_s < 2
    if desense and moved_db * order > 1.0 and best.rbw_hz == setting.rbw_hz:
        return True  # S/N has not fallen by what was asked
    expected_db = choose(session, model, keep=setting).error_db
    return expected_db > tolerance_db and best.error_db < min(0.7 * expected_db, 6 * tolerance_db)


def dodge_spur(session: Session) -> None:
    """Move tone 2, and with it the products, a few RBWs off a spur: first down, then up."""
    plan, part = session.plan, session.part
    step_hz = min(plan.gap_hz / 25, 50e3)
    if plan.receiver:
        step_hz = min(step_hz, (session.point.dut.channel_bandwidth_hz or 10e3) / 5)
    session.max_rbw_hz = step_hz / 5
    session.dodges += 1
    step_hz /= min(abs(line.product.b) for line in plan.lines) * (
        -1 if session.dodges == 1 else 0.5
    )
    session.plan, part.plan = plan.moved(0, step_hz), part.plan.moved(0, step_hz)
    part.spoilt = list(range(part.trial + 1))
    session.flag(
        "spur-avoided",
        f"a spur lay on the product, so tone 2 was moved to {format_hz(session.plan.tones_hz[1])}",
    )
