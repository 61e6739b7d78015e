"""The through measurement: each input path's loss, and the generators' own intercept."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

from labmeas.bench.bench import Bench
from labmeas.bench.calibration import Calibration, Residual
from labmeas.bench.file import GENERATORS, LO
from labmeas.core.intercept import intercept_dbm
from labmeas.core.tracking import Tracker
from labmeas.errors import InputError
from labmeas.procedures.estimates import drive_dbm
from labmeas.procedures.methods import method_for
from labmeas.procedures.plan import TWO_TONES_DB, TonePlan
from labmeas.procedures.point import Dut, Point
from labmeas.procedures.search.setting import MAIN_UNDER_TOP_DB
from labmeas.procedures.series import Series
from labmeas.procedures.station import TONE_NAMES, Station
from labmeas.procedures.tuning import FILTER_SIGMAS, sightings
from labmeas.units import format_hz

_LEVEL_DBM = -25.0  # for the losses, when the procedure finds its own drive
_SURPRISE_DB = 3.0  # a path this far from its declared loss is miswired, not just uncalibrated
_TOLERANCE_DB = 0.5  # a residual needs no more
_LEFT_IN_GAIN_DB = 60.0  # the meter is guarded against a DUT that was not taken out
_FILTER_HZ, _SAMPLES, _BESIDE_RBWS = 3e3, 80.0, 5.0
_MIXER_DBM = -30.0  # the tone's level behind the analyzer's attenuator
_CLEAR_DB = 25.0  # over the floor
_SAME_LOSS = 1.01  # frequencies within this ratio
# A generator levels less than it can be set to. Start this far down, and go down in such steps.
_UNDER_HIGHEST_DB, _STEP_DB, _STEPS = 6.0, 5.0, 4
_AMPLIFIED = "A negative loss is a gain, so the DUT may still be connected. "
_ANY_SLOPE = {"compression", "low-order", "no-intercept"}  # a levelling loop's product may have


def calibrate(
    bench: Bench,
    points: Sequence[Point],
    progress: Callable[[int, int], object] | None = None,
    ready: Callable[[], object] | None = None,
) -> Calibration:
    """Measure a through in place of the DUT, and have the bench use the calibration.

    `ready` is called once the points have been checked, before RF goes on.
    """
    if bench.file.analyzer is None:
        raise InputError(
            f"{bench.file.source}: a calibration needs an analyzer, and this bench file has none. "
            "Calibrate with a bench file that has an analyzer. Then name the same calibration "
            "file in both bench files."
        )
    if bench.file.analyzer.loss is None:
        raise InputError(
            f"{bench.file.source}: analyzer.loss is missing. A through shows only the sum of the "
            "input and output path losses. State the output path loss under [analyzer], even if "
            'it is "0 dB".'
        )
    jobs = _through_jobs(bench, points)
    places = _frequencies(bench, jobs)
    pairs = [(point, plan) for point, plan in jobs if plan.lines]
    done, tracker = 0, Tracker()
    if ready:
        ready()

    def tick() -> None:
        nonlocal done
        done += 1
        if progress:
            progress(done, len(places) + len(pairs))

    bench.adopt(None)
    losses: list[list[tuple[float, float]]] = [[], []]
    for frequency_hz, point in places:
        for k in (0, 1):
            measure = partial(_loss_db, bench, tracker, point, k, frequency_hz)
            losses[k].append((frequency_hz, bench.undisturbed(measure)))
        tick()
    calibration = Calibration(
        created=datetime.now(UTC).replace(microsecond=0),
        instruments={role: name for role, name in bench.identities.items() if role != LO},
        simulated=bench.simulated,
        loss_db={role: tuple(table) for role, table in zip(GENERATORS, losses, strict=True)},
    )
    bench.adopt(calibration)
    residuals = []
    for point, plan in pairs:
        residuals.append(_residual(bench, point, plan))
        tick()
    bench.rf_off()  # the DUT goes back in next
    calibration = calibration.model_copy(update={"residuals": tuple(residuals)})
    bench.adopt(calibration)
    return calibration


def _through_jobs(bench: Bench, points: Sequence[Point]) -> list[tuple[Point, TonePlan]]:
    """Each tone plan once, at its highest level, as an in-band point with no converter."""
    jobs: dict[tuple[int, tuple[float, float]], tuple[Point, TonePlan]] = {}
    for point in sorted(points, key=lambda p: float("inf") if p.level_dbm is None else p.level_dbm):
        through = point.model_copy(
            update={
                "method": "in-band",
                "tolerance_db": _TOLERANCE_DB,
                "orders": (),
                **dict.fromkeys(("max_time_s", "output_level_dbm", "dwell_s", "rf_off_time_s")),
                "dut": Dut.model_validate({"max_input": point.dut.max_input_dbm}),
            }
        )
        plans = method_for("analyzer", point.method).plans(bench, point)
        for plan in (whole.of_order(order) for whole in plans for order in whole.orders):
            lines = tuple(line for line in plan.lines if line.lo_count == 1)
            plan = replace(
                plan, method="in-band", lo_hz=None, lines=lines, channel_width_hz=None, flags=()
            )
            for frequency_hz in (*plan.tones_hz, *map(plan.input_hz, lines)):
                bench.check_output(frequency_hz, "a line of the through measurement")
            jobs[plan.order if lines else 0, plan.tones_hz] = through, plan
    return list(jobs.values())


def _frequencies(bench: Bench, jobs: list[tuple[Point, TonePlan]]) -> list[tuple[float, Point]]:
    """The frequencies at which to measure the losses: wherever a generator will be set.

    Of frequencies within 1 %, the outermost will do.
    """
    wanted = {
        frequency_hz: point
        for point, plan in jobs
        for frequency_hz in (*plan.tones_hz, *map(plan.input_hz, plan.lines))
        if bench.reaches(0, frequency_hz) and bench.reaches(1, frequency_hz)
    }
    rising = sorted(wanted)
    kept = rising[:1]
    for frequency_hz, next_hz in zip(rising[1:], [*rising[2:], float("inf")], strict=False):
        if next_hz > _SAME_LOSS * kept[-1]:
            kept.append(frequency_hz)
    return [(frequency_hz, wanted[frequency_hz]) for frequency_hz in kept]


def _loss_db(
    bench: Bench,
    tracker: Tracker,
    point: Point,
    k: int,
    frequency_hz: float,
    changes: Sequence[str],
) -> float:
    """Measure generator k's path loss. Raises InputError if the bench seems miswired."""
    if changes:  # what was learnt under changed settings may be wrong
        tracker = Tracker()
    role, where = GENERATORS[k], format_hz(frequency_hz)
    plan = TonePlan("in-band", 3, (frequency_hz, frequency_hz), gap_hz=frequency_hz)
    station = Station(bench, point, plan, tracker, 0, bench.clock.now())
    station.begin(_LEFT_IN_GAIN_DB)
    level_dbm = point.level_dbm
    if level_dbm is None:
        level_dbm = min(station.new_part([frequency_hz]).limit.level_dbm - TWO_TONES_DB, _LEVEL_DBM)
    next(sightings(station, k, frequency_hz, level_dbm, level_dbm), None)
    filter_hz = min(station.widest_hz, _FILTER_HZ)
    bench.protection.set_range(level_dbm - bench.output_loss_db(frequency_hz) - _MIXER_DBM)
    station.find("beacon", k, frequency_hz, filter_hz / FILTER_SIGMAS / 2)
    at_hz = station.tone_hz(k, frequency_hz)
    reading = station.read_band("through", TONE_NAMES[k], at_hz, filter_hz, _SAMPLES)
    floor = station.read_band(
        "floor", "", at_hz + _BESIDE_RBWS * filter_hz, filter_hz, _SAMPLES / 4
    )
    if reading.level_dbm < floor.level_dbm + _CLEAR_DB or reading.unlevelled or reading.overload:
        raise InputError(
            f"the signal from {role} at {where} is missing, unlevelled or overloading the "
            "analyzer, so its path loss cannot be measured. Join the DUT's input cable to its "
            "output cable with a through, and check the generator."
        )
    assumed_db = bench.input_loss_db(k, frequency_hz)
    loss_db = assumed_db + drive_dbm(reading) - reading.level_dbm
    declared = bench.file.ports[role].loss is not None
    if loss_db < assumed_db - _SURPRISE_DB or (declared and loss_db > assumed_db + _SURPRISE_DB):
        raise InputError(
            f"{role}'s path loss measures {loss_db:.1f} dB at {where}, but the bench file gives "
            f"{assumed_db:.1f} dB. {_AMPLIFIED * (loss_db < 0)}Make sure that a through is in "
            "place of the DUT. Then check analyzer.loss: a pad that is missing from it would "
            f"overdrive the DUT. If both are right, correct or remove {role}.loss."
        )
    return round(loss_db, 3)


def _residual(bench: Bench, point: Point, plan: TonePlan) -> Residual:
    """Measure the generators' own intercept, at the highest level that the procedure can use."""
    levels_dbm = [point.level_dbm]
    if point.level_dbm is None:
        safe_dbm = bench.safe_level_dbm(point.dut.max_input_dbm, 2, max(plan.tones_hz))
        top_dbm = min(safe_dbm, bench.level_range_dbm(plan.tones_hz)[1] - _UNDER_HIGHEST_DB)
        levels_dbm = [round(top_dbm - _STEP_DB * n, 2) for n in range(_STEPS)]
    for level_dbm in levels_dbm:
        result = (
            Series(bench).measure(point.model_copy(update={"level_dbm": level_dbm}), [plan]).result
        )
        codes = {flag.code for flag in result.flags}
        if not codes & {"unlevelled", "generator-limit"}:
            break
    if result.status == "invalid" and not codes & _ANY_SLOPE:
        raise InputError(f"The through cannot be measured ({plan}): {result.flags[0].message}")
    # A through has no gain, and its output levels need no generator's word.
    top_dbm = (result.level_dbm or 0.0) - MAIN_UNDER_TOP_DB
    rungs = [rung for rung in result.rungs if rung.level_dbm >= top_dbm]
    top = [(rung, rung.tone_dbm) for rung in rungs if rung.tone_dbm is not None]
    intercept = partial(intercept_dbm, plan.lines[0].product)
    seen_dbm = [intercept(dbm, dbm, x.product_dbm) for x, dbm in top if x.product_dbm is not None]
    hidden_dbm = [intercept(dbm, dbm, x.floor_dbm) for x, dbm in top if x.floor_dbm is not None]
    measured = bool(seen_dbm) and not codes & {"below-noise", "analyzer-distortion"}
    # Generators that compress leave the result with no intercept, even if no product shows.
    iip_dbm = min(seen_dbm or hidden_dbm) if measured or result.oip_dbm is None else result.oip_dbm
    return Residual(
        order=plan.order, tones_hz=plan.tones_hz, iip_dbm=round(iip_dbm, 2), measured=measured
    )
