"""In-band: both tones pass the DUT, and are the reference for the products beside them."""

import numpy as np

from labmeas.core.power import to_db, to_linear
from labmeas.procedures import steps
from labmeas.procedures.acquire import no_signal, sightings
from labmeas.procedures.evidence import Step
from labmeas.procedures.reference import USE_RECEIVER_METHOD
from labmeas.procedures.search import Neighbour, search
from labmeas.procedures.session import Session, Unmeasurable
from labmeas.results import Spectrum

_START_DBM = -60.0

_TRIAL = (
    steps.read_products,
    steps.spur_test,
    steps.attenuator_step,
    steps.slope_test,
    steps.drift_test,
)


def in_band(session: Session, neighbour: Neighbour | None) -> Neighbour:
    learnt = search(session, neighbour, _find_tones, _TRIAL)
    if session.thorough:
        main = steps.trial_of(session).steps(session.plan.lines[0])[0]
        shows = session.point.level_dbm is None or main.product_dbm - main.tones_dbm[0] > -60
        if neighbour is None and session.plan.order % 2 and shows:
            _keep_spectrum(session, main.level_dbm)
        _read_passband(session, main)
    return learnt


def _find_tones(session: Session) -> float:
    """Each alone, since unlocked references can put one tone where the other should be."""
    level_dbm = _START_DBM
    for k, input_hz in enumerate(session.plan.tones_hz):
        found_dbm = next(sightings(session, k, input_hz, level_dbm), None)
        if found_dbm is None:
            middle_hz = sum(session.plan.tones_hz) / 2
            if next(sightings(session, k, middle_hz, _START_DBM), None) is None:
                raise no_signal(session, k, input_hz, f"; if it is filtered, {USE_RECEIVER_METHOD}")
            raise Unmeasurable(
                "tones-filtered",
                f"tone {k + 1} is filtered out, while a signal midway between the tones passes; "
                f"{USE_RECEIVER_METHOD}",
            )
        level_dbm = found_dbm
    session.centre()
    return level_dbm


def _read_passband(session: Session, main: Step) -> None:
    """One generator at a time on its tone, on its product, and between the tones."""
    plan, bench = session.plan, session.bench
    places = [(0, "f1", plan.tones_hz[0]), (0, "middle", sum(plan.tones_hz) / 2)]
    places += [(1, "f2", plan.tones_hz[1])]
    places += [
        (int(line.side == "upper"), line.name, plan.input_hz(line))
        for line in plan.lines
        if line.lo_count == 1
    ]
    rbw_hz = session.widest_rbw_hz
    # As low as reads cleanly: if the tones are in a stopband, the gain next to them is far higher.
    noise_dbm = to_db(main.floor.mw * rbw_hz / main.reading.rbw_hz)
    spare_db = min(main.tones_dbm) - noise_dbm - 42
    level_dbm = round(main.level_dbm - max(spare_db, 0.0), 2)
    rbw_hz = session.rbw_hz(max(rbw_hz * to_linear(min(spare_db, 0.0)), main.reading.rbw_hz))
    bench.expect(max(main.gain_db - session.part.output_loss_db + 60, 75.0))
    for k, name, input_hz in sorted(places):
        if bench.reaches(k, input_hz):
            session.single(k, input_hz, level_dbm)
            session.read(
                "passband", name, session.tone_hz(k, input_hz), rbw_hz, steps.brief_s(rbw_hz)
            )
        elif plan.order % 2:
            session.flag(
                "passband-unchecked",
                f"generator{k + 1} or its loss table does not reach {name}, so a filter there "
                "would go unnoticed; extend the table by twice the spacing",
            )


def _keep_spectrum(session: Session, level_dbm: float) -> None:
    """For the report only."""
    plan = session.plan
    session.tones(level_dbm)
    marks = {f"f{k + 1}": session.tone_hz(k, f) for k, f in enumerate(plan.tones_hz)}
    marks |= {line.name: session.line_hz(line) for line in plan.lines}
    low_hz, high_hz = min(marks.values()), max(marks.values())
    span_hz = min(1.3 * (high_hz - low_hz), high_hz + low_hz / 2)
    trace = session.bench.scan((low_hz + high_hz) / 2, span_hz, session.rbw_hz(span_hz / 150))
    starts = np.linspace(0, len(trace.level_dbm), 401, endpoint=False).astype(int)  # evenly spaced
    peaks = np.maximum.reduceat(trace.level_dbm, starts)
    session.part.spectrum = Spectrum(
        float(trace.frequency_hz[0]),
        float(trace.frequency_hz[-1]),
        tuple(round(float(peak), 1) for peak in peaks),
        marks,
    )
