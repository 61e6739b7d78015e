"""What the methods do on the bench. Each step takes readings; `findings` says what they mean."""

import math

from labmeas.bench.reading import Reading
from labmeas.core.power import to_db, to_linear
from labmeas.procedures import findings
from labmeas.procedures.evidence import Step, Trial, density
from labmeas.procedures.intruders import analyzer_ratio_db, attenuator_slope
from labmeas.procedures.plan import Line
from labmeas.procedures.session import TUNING, Session
from labmeas.procedures.settings import (
    CHECK_STEP_DB,
    MIN_CHECK_STEP_DB,
    MIN_DWELL_S,
    Setting,
    dwell_s,
    least_dwell_s,
    max_dwell_s,
)

_FLOOR_SAMPLES = 20
_CLEAR_DB = 15.0  # a floor this far down needs only a glance
_BESIDE = 3.0  # RBWs from the product: clear of its skirt, yet under the same phase noise


def trial_of(session: Session) -> Trial:
    return Trial(session.point, session.part, session.readings, session.part.trial)


def narrow_rbw_hz(session: Session, setting: Setting) -> float:
    """Desense reads the whole channel, but tells a line from noise in a slice of it."""
    if session.plan.method != "desense":
        return setting.rbw_hz
    return session.rbw_hz(min(max(setting.rbw_hz / 30, 300.0), setting.rbw_hz / 3))


def brief_s(rbw_hz: float) -> float:
    """Long enough for a floor that is well under the product."""
    return max(MIN_DWELL_S, _FLOOR_SAMPLES / rbw_hz)


def glance(session: Session, level_dbm: float, rbw_hz: float) -> None:
    """Enough to tell whether a product shows at this drive."""
    plan, time_s = session.plan, 3 * brief_s(rbw_hz)
    _read_lines(session, level_dbm, rbw_hz, time_s)
    for line in plan.lines[: 1 if plan.order % 2 else None]:
        session.read_line("floor", line, rbw_hz, time_s, _BESIDE)


def read_products(session: Session, setting: Setting) -> None:
    if session.plan.receiver or session.plan.lo_hz:
        session.tones(setting.level_dbm)
        session.bench.survey()  # tones and LO may come out where no reading looks
    _read_rung(session, setting.level_dbm, setting.rbw_hz, setting.dwell_s)


def _read_lines(session: Session, level_dbm: float, rbw_hz: float, time_s: float) -> list[Reading]:
    session.tones(level_dbm)
    if not session.plan.receiver:
        for k, input_hz in enumerate(session.plan.tones_hz):
            session.read_tone("tone", k, input_hz, rbw_hz, least_dwell_s(rbw_hz))
    return [session.read_line("product", line, rbw_hz, time_s) for line in session.plan.lines]


def _read_rung(session: Session, level_dbm: float, rbw_hz: float, time_s: float) -> None:
    """Tones and products at one drive, and a floor unless one already read is far enough down."""
    before, products = trial_of(session), _read_lines(session, level_dbm, rbw_hz, time_s)
    if before.of("off"):
        return
    for line, product in zip(session.plan.lines, products, strict=True):
        # Odd orders lie alike beside the tones; a checked neighbour has shown that their floors do.
        alike = session.plan.order % 2 and not session.thorough
        known = trial_of(session).of("floor", None if alike else line.name)
        clear_db = _CLEAR_DB + (10 if before.of("product") else 0)  # phase noise follows the drive
        if not (known and _clear(product, known[-1], clear_db)):
            _read_floor(session, "floor", line, product, time_s)


def _read_floor(session: Session, role: str, line: Line, product: Reading, time_s: float) -> None:
    """Beside the product. On both sides, and for longer, when it is a real part of the reading."""
    rbw_hz = product.rbw_hz
    floor = session.read_line(role, line, rbw_hz, brief_s(rbw_hz), _BESIDE)
    if not _clear(product, floor, _CLEAR_DB):
        share = min(1.0, 4 * to_linear(floor.level_dbm - product.level_dbm))
        sides = (-_BESIDE, _BESIDE) if share * time_s > 4 * brief_s(rbw_hz) else (-_BESIDE,)
        time_s = max(brief_s(rbw_hz), share * time_s / len(sides))
        for beside in sides:
            session.read_line(role, line, rbw_hz, time_s, beside)


def _clear(product: Reading, floor: Reading, by_db: float) -> bool:
    return to_db(density(product) / density(floor)) > by_db


def spur_test(session: Session, setting: Setting) -> None:
    """A product vanishes with either tone off."""
    rbw_hz, plan = narrow_rbw_hz(session, setting), session.plan
    if trial_of(session).of("off"):
        for beside in (-_BESIDE, _BESIDE):
            session.read_line("floor", plan.lines[0], rbw_hz, brief_s(rbw_hz), beside)
    read_alone(session, setting.level_dbm, rbw_hz, setting.dwell_s / 8)


def read_alone(session: Session, level_dbm: float, rbw_hz: float, time_s: float) -> None:
    plan = session.plan
    for k, input_hz in enumerate(plan.tones_hz):
        session.single(k, input_hz, level_dbm)
        # A generator's own spurs, two spacings out, travel with it: a neighbour has seen to them.
        for line in plan.lines if session.thorough or plan.order % 2 == 0 else [plan.lines[-k]]:
            session.read_line("alone", line, rbw_hz, max(brief_s(rbw_hz), time_s))


def attenuator_step(session: Session, setting: Setting) -> None:
    """Down if there is room: that magnifies the analyzer's own product, and reads quickly."""
    bench, plan, trial = session.bench, session.plan, trial_of(session)
    mains = [trial.steps(line)[0] for line in plan.lines]
    ratio_db = max(analyzer_ratio_db(trial, step) for step in mains)
    error_db = 8.7 * 10 ** (ratio_db / 20) / (plan.order - 1)
    rate = attenuator_slope(plan.order)
    if ratio_db < -50 - 20 * rate:
        return  # harmless even in an analyzer far worse than its data sheet
    if not session.thorough and error_db < 0.7 * session.point.tolerance_db:
        return
    session.tones(setting.level_dbm)
    start_db = bench.attenuation_db
    tones_dbm = setting.level_dbm + 3 + (session.part.mixer_gain_db or 0.0)
    least_db = bench.least_attenuation_db(tones_dbm)
    usable = [a for a in bench.attenuations_db if a >= least_db and abs(a - start_db) >= 6 / rate]
    wanted = [
        start_db - 20 / rate,
        start_db - 10 / rate,
        start_db + 10 / rate,
        start_db + 20 / rate,
    ]
    targets = dict.fromkeys(min(usable, key=lambda a: abs(a - w)) for w in wanted if usable)
    rbw_hz = narrow_rbw_hz(session, setting)
    time_s = max(brief_s(rbw_hz), min(setting.dwell_s, 0.25))
    for attenuation_db in list(targets)[:2]:
        bench.set_range(attenuation_db, tones_dbm)
        if bench.attenuation_db == start_db:
            continue
        if not plan.receiver:
            session.read_tone("stepped tone", 0, plan.tones_hz[0], rbw_hz, brief_s(rbw_hz) / 5)
        for line in plan.lines:
            product = session.read_line("stepped", line, rbw_hz, time_s)
            _read_floor(session, "stepped floor", line, product, time_s)
    bench.set_range(start_db, setting.loudest_dbm)


def slope_test(session: Session, setting: Setting) -> None:
    """The same readings at other drives."""
    lines, down_db = session.plan.lines, setting.level_dbm - session.low_dbm
    mains = [trial_of(session).steps(line)[0] for line in lines]
    main = min(mains, key=lambda step: (not step.seen, step.iip_dbm))
    noise = main.floor.mw / main.reading.noise_bandwidth_hz
    hopeless = not main.seen or 2 * main.sigma_db > trial_of(session).limit_db

    def rung(step_db: float, longest_s: float) -> None:
        line_mw = to_linear(main.product_dbm + main.order * step_db)
        # The noise of a check from below counts several times over.
        time_s = float(dwell_s(session, line_mw, noise, setting.rbw_hz)[0]) * (
            1 + 3 * (step_db < 0)
        )
        time_s = min(time_s, setting.dwell_s if hopeless else longest_s, max_dwell_s(session))
        time_s = max(time_s, least_dwell_s(setting.rbw_hz))
        _read_rung(session, round(setting.level_dbm + step_db, 2), setting.rbw_hz, time_s)

    steps_db = _check_steps_db(session, setting, main)
    for step_db, most in zip(steps_db, (8, 4), strict=False):
        rung(step_db, most * setting.dwell_s if step_db < 0 else setting.dwell_s)
    # A product too weak to show its slope may lie in a null, and then shows somewhere under it.
    trial = trial_of(session)
    doubt = findings.slope(trial, trial.steps(main.line))
    if not main.seen or (doubt and not doubt.observed and doubt.error_db > trial.limit_db):
        for step_db in (-3.0, -6.0, -9.0):
            if step_db not in steps_db and -step_db <= down_db:
                rung(step_db, setting.dwell_s)


def _check_steps_db(session: Session, setting: Setting, main: Step) -> list[float]:
    """Above if there is room, as that is less noisy. Two drives can agree by straddling a null,
    so a thorough test has a third."""
    up_db = min(session.top_dbm - setting.level_dbm, CHECK_STEP_DB)
    down_db = setting.level_dbm - session.low_dbm
    if not main.seen:
        return []
    if up_db >= MIN_CHECK_STEP_DB - 0.01:
        # Below, a line of too low a slope shows best; but only a quick reading has S/N to spare.
        quick = setting.dwell_s <= max_dwell_s(session) / 40 and down_db >= MIN_CHECK_STEP_DB
        steps_db = [up_db, -MIN_CHECK_STEP_DB if quick else up_db / 2]
    else:
        clear = main.product_dbm - to_db(main.floor.mw) > 20 + main.order * CHECK_STEP_DB / 2
        step_db = -min(CHECK_STEP_DB if clear else MIN_CHECK_STEP_DB, down_db)
        steps_db = [step_db, step_db / 2]
    return [db for db in steps_db[: 1 + session.thorough] if abs(db) >= 1]


def track(session: Session, setting: Setting, always: bool = False) -> bool:
    """Find the generators again if the products' frequencies are in doubt. False if one is lost."""
    plan, rbw_hz = session.plan, narrow_rbw_hz(session, setting)
    if not always and session.sigma_hz() <= TUNING * rbw_hz:
        return True
    beacons = [(k, f, setting.level_dbm) for k, f in enumerate(plan.tones_hz)]
    finer = 1.0
    if plan.receiver:
        beacons = [(k, session.channel_hz(k), session.channel_level_dbm) for k in (0, 1)]
        # Far-off tones magnify what the channel shows of their references.
        finer = max(1.0, abs(plan.lines[0].product.b) * plan.tones_hz[1] / beacons[0][1])
    elif plan.order > 3:
        finer = plan.order / 3
    for k, input_hz, level_dbm in beacons:
        session.single(k, input_hz, level_dbm)
        if session.find(k, input_hz, max(rbw_hz / 2 / finer, min(rbw_hz / 2, 50.0))) is None:
            return False
    if plan.lo_hz and not plan.receiver and plan.order % 2 == 0:
        # Only a line far from the tones tells the LO's error from the generators'.
        for input_hz in (plan.input_hz(line) for line in plan.lines if line.lo_count == 1):
            if session.sigma_hz() > TUNING * rbw_hz and session.bench.reaches(0, input_hz):
                session.single(0, input_hz, setting.level_dbm)
                session.find(0, input_hz, rbw_hz / 4)
    return True


def drift_test(session: Session, setting: Setting) -> None:
    """Were the lines still where they were read?"""
    if not session.thorough and session.sigma_hz() <= 2 * TUNING * setting.rbw_hz:
        return
    lines, trial = session.plan.lines, trial_of(session)
    before_hz = [session.line_hz(line) for line in lines]
    start_s = session.bench.clock.now()
    found = track(session, setting, always=True)
    miss_hz = max(
        abs(session.line_hz(line, start_s) - hz) for line, hz in zip(lines, before_hz, strict=True)
    )
    # The miss has grown since the trial began, and was smaller when the product was read.
    seen = any(trial.steps(line)[0].seen for line in lines)
    doubt_hz = 0.0 if seen else session.sigma_hz()
    session.part.mistune_hz = max(miss_hz, doubt_hz) if found else 10 * setting.rbw_hz


def read_analyzer_noise(session: Session, off: Reading) -> None:
    """The `off` reading again with more attenuation, which raises only the analyzer's noise."""
    bench = session.bench
    top = off.attenuation_db >= bench.attenuations_db[-1]
    bench.set_range(off.attenuation_db + (-10 if top else 10), -math.inf)
    if bench.attenuation_db != off.attenuation_db:
        time_s = off.samples / off.noise_bandwidth_hz / 2
        session.read("stepped off", off.line, off.frequency_hz, off.rbw_hz, time_s)
