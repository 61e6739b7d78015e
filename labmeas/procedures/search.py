"""The search that all intercept methods share: scout, try, learn, and try again if that helps."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from labmeas.core.power import to_db
from labmeas.procedures import steps
from labmeas.procedures.cures import cure_bench, cure_setting, dodge_spur, learn
from labmeas.procedures.evidence import Trial
from labmeas.procedures.findings import TYPICAL_BEND_DB, Finding, droop_db
from labmeas.procedures.session import Session
from labmeas.procedures.settings import Model, Setting, choose

MAX_TRIALS = 7
_MAX_DODGES = 2
_LONGEST_S = 60.0  # a trial that starts later than this is the last
_SCOUT_MIXER_DBM = -36.0  # keeps an analyzer's own product under its noise

Step = Callable[[Session, Setting], None]


@dataclass(frozen=True)
class Neighbour:
    """What an `ok` point passes on to the next."""

    model: Model
    analyzer_ip_dbm: float
    mixer_gain_db: float | None
    channel_level_dbm: float
    sides_db: float  # between its products' intercepts
    checked_hz: float  # where the last thorough point was
    age: int  # in points since then


class _StartOver(Exception):
    """What is believed of the DUT is wrong: it came from a spur, or from an unlike neighbour."""


def search(
    session: Session,
    neighbour: Neighbour | None,
    acquire: Callable[[Session], float],
    trial: Sequence[Step],
) -> Neighbour:
    """`acquire` finds the signal from nothing and gives a drive to scout from."""
    centre_hz, model = session.point.centre_hz, None
    if neighbour:
        session.begin(_most_gain_db(session, neighbour.model.gain_db))
        session.part.analyzer_ip_dbm = neighbour.analyzer_ip_dbm
        session.part.mixer_gain_db = neighbour.mixer_gain_db
        session.channel_level_dbm = neighbour.channel_level_dbm
        session.thorough = neighbour.age >= 50 or not 1 / 3 < centre_hz / neighbour.checked_hz < 3
        with suppress(_StartOver):
            model = _trials(session, replace(neighbour.model), trial, neighbour)
    while model is None:  # bounded by _MAX_DODGES
        session.thorough = True
        session.begin(None)
        with suppress(_StartOver):
            model = _trials(session, _scout(session, acquire(session)), trial, None)
    known = neighbour if neighbour and not session.thorough else None
    under_db = min(model.iip_dbm - model.bend_dbm, 100.0)
    return Neighbour(
        replace(
            model, min_attenuation_db=0.0, bend_known=False, repeated=False, bend_under_db=under_db
        ),
        session.part.analyzer_ip_dbm,
        session.part.mixer_gain_db,
        session.channel_level_dbm,
        known.sides_db if known else _sides_db(steps.trial_of(session)),
        known.checked_hz if known else centre_hz,
        known.age + 1 if known else 0,
    )


def _most_gain_db(session: Session, nearby_db: float) -> float:
    """To the analyzer. Between two points of a sweep may lie a filter's edge."""
    loss_db = session.part.output_loss_db
    # A low gain may be a stopband's, and a derated analyzer is one that this DUT can hurt.
    doubtful = nearby_db - loss_db < 5 or session.bench.max_output_dbm < 25
    return max(nearby_db - loss_db + 25, 70.0 if doubtful else 45.0 - min(loss_db, 10.0))


def _dodge_if_spur(session: Session, found: list[Finding], over_db: float) -> None:
    if session.dodges < _MAX_DODGES and any(
        f.code == "spur" and f.error_db > over_db for f in found
    ):
        dodge_spur(session)
        raise _StartOver


def _scout(session: Session, level_dbm: float) -> Model:
    """Climb in long strides until the product shows, the gain droops, or the drive runs out."""
    bench, order = session.bench, session.plan.order
    # As a rule, the intercept of an even order lies some 20 dB above the third.
    model = Model(bend_under_db=to_db(TYPICAL_BEND_DB) + (0 if order % 2 else 20))
    rbw_hz = session.rbw_hz(min(session.widest_rbw_hz, 10e3))
    while True:
        session.part.trial += 1
        level_dbm = session.tones(min(level_dbm, session.top_dbm))
        hidden = session.plan.receiver or session.plan.lo_hz  # lines that no reading looks at
        if (
            hidden
            or bench.least_attenuation_db(-math.inf) > bench.loudest_dbm - _SCOUT_MIXER_DBM + 10
        ):
            bench.survey()
        bench.set_range(bench.loudest_dbm - _SCOUT_MIXER_DBM, bench.loudest_dbm)
        steps.glance(session, level_dbm, rbw_hz)
        trial = steps.trial_of(session)
        learn(session, model, trial)
        if model.seen:
            steps.read_alone(session, level_dbm, rbw_hz, 0.0)
            _dodge_if_spur(session, learn(session, model, steps.trial_of(session)), 1.0)
        worst = min((trial.steps(line)[0] for line in session.plan.lines), key=lambda s: s.iip_dbm)
        fall_db = droop_db(trial, worst)
        if fall_db > 0.5:
            model.bend_dbm, model.bend_known = level_dbm - to_db(fall_db), True
        if fall_db > 1.5:  # perhaps a generator's limit, which no check should cross
            session.lower_top(level_dbm - fall_db, "compression")
        if any(reading.unlevelled for reading in trial.readings):
            session.lower_top(level_dbm - 3, "generator")
        if model.seen or fall_db > 0.5 or level_dbm >= session.top_dbm - 0.01:
            return model
        level_dbm += min(15.0, 30 / (order - 1))


def _trials(
    session: Session, model: Model, trial: Sequence[Step], neighbour: Neighbour | None
) -> Model:
    bench, part = session.bench, session.part
    for attempt in range(1, MAX_TRIALS + 1):
        setting, started_s = choose(session, model), session.elapsed_s
        part.trial, part.mistune_hz = part.trial + 1, 0.0
        if setting.attenuation_db > bench.attenuation_db:
            bench.set_range(setting.attenuation_db, setting.loudest_dbm)
        if session.plan.receiver:
            session.single(0, session.channel_hz(0), session.channel_level_dbm)
        else:
            setting = replace(setting, level_dbm=session.tones(setting.level_dbm))
        bench.set_range(setting.attenuation_db, setting.loudest_dbm)
        if not steps.track(session, setting) and neighbour:
            raise _StartOver
        session.centre()
        setting = replace(setting, attenuation_db=bench.attenuation_db)
        for step in trial:
            step(session, setting)
            now = steps.trial_of(session)
            found = learn(session, model, now)
            _dodge_if_spur(session, found, session.point.tolerance_db)
            if neighbour and step is steps.read_products:
                _compare(session, model, neighbour, now, found)
            # The last attempt runs every check, whatever they find.
            if attempt == MAX_TRIALS or (attempt > 1 and started_s > _LONGEST_S):
                continue
            # A product may yet prove to be a spur or the analyzer's: the drive must wait.
            wait = model.seen and step in (steps.read_products, steps.spur_test)
            if cure_bench(session, model, setting, found) or (
                not wait and cure_setting(session, model, setting, found)
            ):
                session.thorough = True
                break
        else:
            break
    return model


def _sides_db(trial: Trial) -> float:
    mains = [trial.steps(line)[0] for line in trial.plan.lines]
    return mains[0].iip_dbm - mains[-1].iip_dbm


def _compare(
    session: Session, model: Model, neighbour: Neighbour, trial: Trial, found: list[Finding]
) -> None:
    """A neighbour vouches for the slow checks only while this point looks like it."""
    gain_db = abs(model.gain_db - neighbour.model.gain_db)
    if not model.seen or gain_db > 6 or any(finding.code == "overload" for finding in found):
        raise _StartOver
    moved_db = max(gain_db, abs(model.iip_dbm - neighbour.model.iip_dbm))
    if moved_db > 1.0 or abs(_sides_db(trial) - neighbour.sides_db) > 0.3:
        session.thorough = True
