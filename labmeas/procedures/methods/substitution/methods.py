"""Virtual tone, desense and IMD by substitution. They are judged by the checks of those methods."""

import math
from dataclasses import replace
from typing import Any

from labmeas.core.dynamic_range import sfdr_db
from labmeas.core.level_scale import noise_dbm
from labmeas.core.power import to_linear
from labmeas.core.uncertainty import DB_PER_RATIO, LIMIT_SIGMAS, Estimate
from labmeas.procedures import budget
from labmeas.procedures.checks import (
    compression,
    source_distortion,
    substitution,
    unlevelled,
    wrong_slope,
)
from labmeas.procedures.estimates import drive_dbm
from labmeas.procedures.evidence import ADD_PADS, DriveLimit, Match, Part, Trial
from labmeas.procedures.methods.imd.methods import OutOfBandImd
from labmeas.procedures.methods.substitution.finding import check_product_lies_on_signal
from labmeas.procedures.methods.substitution.matching import SURELY_SHOWS_DB, Matcher
from labmeas.procedures.methods.virtual_tone import VirtualTone
from labmeas.procedures.response import Response, Step
from labmeas.procedures.search.belief import first_belief
from labmeas.procedures.search.check import Check
from labmeas.procedures.search.setting import MAIN_UNDER_TOP_DB, STEP_DB
from labmeas.procedures.station import Station
from labmeas.results import Flag, Result

_DRIVES, _MOST_TRIALS = 4, 4
_FEWEST_DRIVES = 3  # two slopes between them show how sure the slope is
_APART_DB = 2.0  # each drive lies at least this far under the last; the scale's steps may add to it
_CLEAR_DB = 20.0  # over the weakest signal that shows
_LOWER_DB = 5.0  # for another trial
_MDS_DOUBT_DB = 1.0  # beyond which none is given
# Without a match this far under the noise, a bend in the scale can pass for the noise.
_UNDER_NOISE_DB = 3.0
_AT_LOWEST_DB = 4.0  # the scale is matched in steps, so its last match lies up to two of them over


class Substitution(VirtualTone):
    """Only the tone plan and the judging are the virtual tone's: `measure` replaces its search."""

    checks: tuple[Check, ...] = (
        unlevelled.CHECK,
        substitution.NOISE,
        substitution.BALANCE,
        substitution.SINGLE_TONES,
        substitution.SLOPE,
        compression.CHECK,
        wrong_slope.CHECK,
        source_distortion.CHECK,
    )

    def measure(self, station: Station, part: Part, neighbour: object) -> tuple[Part, None]:
        """Take the matches; and again with less drive, if a generator was unlevelled."""
        check_product_lies_on_signal(station)
        for _ in range(_MOST_TRIALS):
            station = station.next_trial()
            matched = self._match_all(station, part)
            readings = Trial.last(station.point, matched, station.log).readings
            failed_dbm = [drive_dbm(reading) for reading in readings if reading.unlevelled]
            if not failed_dbm or part.limit.cause == "level":
                break
            limit = DriveLimit(min(failed_dbm) - STEP_DB, "generator")
            part = replace(part, limit=limit, ceiling=limit)
        return matched, None

    def _match_all(self, station: Station, part: Part) -> Part:
        matcher = Matcher(station, part)
        weakest_dbm = matcher.weakest_dbm()
        part = replace(part, trial=station.trial, main_dbm=part.limit.level_dbm)
        if (first_dbm := matcher.first_drive_dbm(weakest_dbm)) is not None:
            part = self.match_products(station, part, matcher, first_dbm, weakest_dbm)
        products = sum(match.name == "product" for match in matcher.matches)
        if products < _FEWEST_DRIVES and matcher.is_limited_by_generators:
            part = replace(part, flags=(*part.flags, _too_weak_to_match(part)))
        if not products:
            if first_dbm is not None:
                matcher.cover_the_tones()
            # An AGC would hide the product too, so the tones are tested beside some signal.
            signal = matcher.step_under(weakest_dbm + _CLEAR_DB)
            signal = replace(signal, drive_dbm=part.limit.level_dbm)
            matcher.matches += [signal, *matcher.beside_tones(signal)]
        self.match_more(matcher, weakest_dbm)
        matcher.confirm_alive()
        return replace(part, matches=tuple(matcher.matches))

    def match_products(
        self, station: Station, part: Part, matcher: Matcher, first_dbm: float, weakest_dbm: float
    ) -> Part:
        """Match the product from a top drive down; and lower again while higher orders show."""
        others, fixed = list(matcher.matches), part.limit.cause == "level"
        known = Match("product", first_dbm, weakest_dbm, 0.0)
        top_dbm, known = (
            (part.limit.level_dbm, known) if fixed else _top(station, part, matcher, known)
        )
        for _ in range(_MOST_TRIALS):
            products = _matches_under(matcher, part.plan.order, top_dbm, known, _DRIVES)
            if not products:
                break
            matcher.matches = [*others, *_tested(matcher, products)]
            main_dbm = top_dbm if fixed else top_dbm - MAIN_UNDER_TOP_DB
            part = replace(part, main_dbm=main_dbm, matches=tuple(matcher.matches))
            top_dbm = products[0].drive_dbm - _LOWER_DB
            no_room = fixed or top_dbm < first_dbm + STEP_DB
            if no_room or not self._is_too_high(Trial.last(station.point, part, station.log)):
                break
        return part

    def _is_too_high(self, trial: Trial) -> bool:
        findings = self.examine(self.responses(trial)[0])
        codes = {each.code for each in findings if each.error_db > trial.point.tolerance_db}
        lower_helps = {"compression", "low-order", "gain-change"}
        return "reciprocal-mixing" not in codes and bool(codes & lower_helps)

    def match_more(self, matcher: Matcher, weakest_dbm: float) -> None:
        """Take any matches that the method needs besides those of the product."""

    def responses(self, trial: Trial) -> list[Response]:
        steps = [_step(trial, match) for match in self.products(trial)]
        return [self.response_type(trial, trial.part.plan.lines[0], steps, [])]

    def products(self, trial: Trial) -> list[Match]:
        """The matches that the result rests on. With none, the product lies under the weakest."""
        matches = trial.part.matches
        products = [match for match in matches if match.name == "product"]
        return products or [match for match in matches if match.name == "weakest"]


class DesenseBySubstitution(Substitution):
    """Desense by substitution. The intercept needs no S/N, but the MDS rests on the scale."""

    def match_more(self, matcher: Matcher, weakest_dbm: float) -> None:
        matcher.match_scale(weakest_dbm)

    def figures(self, response: Response, result: Result) -> tuple[dict[str, Any], list[Flag]]:
        scale = [match for match in response.part.matches if match.name == "scale"]
        noise = noise_dbm([m.reading for m in scale], [(m.signal_dbm, m.sigma_db) for m in scale])
        weakest_dbm = min((match.signal_dbm for match in scale), default=math.inf)
        if (
            noise is None
            or 2 * noise.sigma > _MDS_DOUBT_DB
            or weakest_dbm > noise.value - _UNDER_NOISE_DB
        ):
            return {}, [_no_mds(weakest_dbm < response.part.lowest_dbm + _AT_LOWEST_DB)]
        return {
            "mds_dbm": noise.value,
            "mds_bandwidth_hz": response.trial.point.dut.channel_bandwidth_hz,
            "two_tone_range_db": sfdr_db(response.order, result.iip_dbm or 0.0, noise.value),
        }, []


class ImdBySubstitution(Substitution, OutOfBandImd):
    """IMD by substitution.

    The reading steps only at certain drives, so the product is matched at those just under the
    stated level, and is extrapolated to it.
    """

    checks = (
        unlevelled.CHECK,
        substitution.NOISE,
        substitution.BALANCE,
        substitution.SINGLE_TONES,
        source_distortion.CHECK,
    )

    def match_products(
        self, station: Station, part: Part, matcher: Matcher, first_dbm: float, weakest_dbm: float
    ) -> Part:
        first = Match("product", first_dbm, weakest_dbm, 0.0)
        products = _matches_under(
            matcher, part.plan.order, part.limit.level_dbm, first, _FEWEST_DRIVES
        )
        matcher.matches += [*products, *(matcher.beside_tones(products[0]) if products else ())]
        return part

    def products(self, trial: Trial) -> list[Match]:
        top, *lower = super().products(trial)
        level_dbm, order = trial.part.limit.level_dbm, trial.part.plan.order
        slopes = [
            (high.signal_dbm - low.signal_dbm) / (high.drive_dbm - low.drive_dbm)
            for high, low in zip([top, *lower], lower, strict=False)
        ]
        # The slope is as unsure as it changes from one pair of drives to the next.
        rate, before = (*slopes, order, order - 1)[:2]
        rest_db = level_dbm - top.drive_dbm
        sigma_db = math.hypot(top.sigma_db * (1 + rest_db / _APART_DB), (rate - before) * rest_db)
        signal_dbm = top.signal_dbm + rate * rest_db
        return [replace(top, drive_dbm=level_dbm, signal_dbm=signal_dbm, sigma_db=sigma_db)]


def _too_weak_to_match(part: Part) -> Flag:
    message = (
        f"the generators' weakest signal is {part.lowest_dbm:.1f} dBm at the DUT input, so weaker "
        f"products cannot be matched, although the receiver would show them. {ADD_PADS}"
    )
    return Flag("generator-floor", message)


def _no_mds(for_want_of_pads: bool) -> Flag:
    cause, remedy = (
        "near the noise floor, the receiver's reading is too coarse, too unsteady or too "
        "nonlinear to show a rise of 3 dB",
        "For the MDS, use the receiver's audio or IQ samples.",
    )
    if for_want_of_pads:
        cause, remedy = "no signal could be set under the receiver's noise floor", ADD_PADS
    return Flag(
        "scale-unknown",
        f"{cause}, so no minimum discernible signal (MDS) is given. The intercept still holds. "
        f"{remedy}",
    )


def _top(station: Station, part: Part, matcher: Matcher, known: Match) -> tuple[float, Match]:
    """The highest drive whose higher orders the fit can take out, and a rough match near it.

    What first raises the reading may be the tones' own leakage, so this climbs in several steps.
    """
    order, limit_dbm = part.plan.order, part.limit.level_dbm
    headroom_db = first_belief(station.point, part, station.bench.abilities).headroom_db
    level_dbm, least_dbm = known.drive_dbm, known.drive_dbm + MAIN_UNDER_TOP_DB
    while True:
        known = matcher.match(level_dbm, known.signal_dbm, rough=True) or known
        iip_dbm = (order * known.drive_dbm - known.signal_dbm) / (order - 1)
        top_dbm = min(max(iip_dbm - headroom_db, least_dbm), limit_dbm)
        if top_dbm < level_dbm + _APART_DB:
            return top_dbm, known
        level_dbm = top_dbm


def _tested(matcher: Matcher, products: list[Match]) -> list[Match]:
    """The products' matches, and the single-tone tests of the lowest one.

    A match that the single tones alone explain is left out, and the next one is tested.
    """
    while True:
        tests = matcher.beside_tones(products[-1])
        if len(products) == 1 or not substitution.is_swamped([*products, *tests]):
            return [*products, *tests]
        products = products[:-1]


def _matches_under(
    matcher: Matcher, order: int, top_dbm: float, known: Match, count: int
) -> list[Match]:
    """Matches at up to `count` drives, from `top_dbm` down, as far as the product shows."""
    found: list[Match] = []
    while len(found) < count:
        guess_dbm = known.signal_dbm + order * (top_dbm - known.drive_dbm)
        if (match := matcher.match(top_dbm, guess_dbm)) is None:
            break
        found.append(known := match)
        top_dbm = min(match.drive_dbm, top_dbm) - _APART_DB
    return found


def _step(trial: Trial, match: Match) -> Step:
    """A match as a step of the fit. Its levels are at the input, as if the gain were 0 dB."""
    part, level_dbm = trial.part, match.drive_dbm
    weakest = next(each for each in part.matches if each.name == "weakest")
    weakest_mw, signal_mw = to_linear(weakest.signal_dbm), to_linear(match.signal_dbm)
    product = Estimate(signal_mw, signal_mw * match.sigma_db / DB_PER_RATIO)
    product = product.less(substitution.tones_noise(part, level_dbm))
    if match.name == "weakest":
        product = Estimate(0.0, to_linear(SURELY_SHOWS_DB) * signal_mw / LIMIT_SIGMAS)
    reading = replace(
        trial.history[-1], role="product", level_dbm=match.signal_dbm, drive_dbm=(level_dbm,) * 2
    )
    return Step(
        line=part.plan.lines[0],
        reading=reading,
        tones_dbm=(level_dbm, level_dbm),
        tone_sigma_db=0.0,
        product=product,
        floor=Estimate(weakest_mw, 0.0),
        repeatability_db=math.sqrt(2) * budget.generator_repeatability_db(part.accuracy),
    )
