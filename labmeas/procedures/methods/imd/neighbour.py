"""What a point of an IMD sweep takes over from the last one. Its products are always checked."""

from collections.abc import Sequence
from dataclasses import replace

from labmeas.procedures.checks import analyzer_distortion, spur
from labmeas.procedures.point import Point
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.neighbour import Neighbour
from labmeas.procedures.station import Station


class LevelNeighbour(Neighbour):
    """Hands on the gain, the noise, and how far the analyzer has been tested."""

    def start(self, station: Station, fresh: Belief) -> Belief:
        belief, last = super().start(station, fresh), self.checked[0]
        part = replace(belief.part, neighbour={}, follows=True)
        for order in set(part.plan.orders):
            tested_db = [analyzer_distortion.tested_db(x) for x in self.checked if x.order == order]
            if known_db := [db for db in tested_db if db is not None]:
                part = part.with_own(order, tested_db=max(known_db))
        same_tones = _place(last.trial.point) == _place(station.point)
        if same_tones and last.part.plan != part.plan:  # they were moved off a spur, and stay so
            avoided = tuple(flag for flag in last.part.flags if flag.code == "spur-avoided")
            part = replace(part, plan=last.part.plan, flags=(*part.flags, *avoided))
            shifts = tuple(name for name in self.belief.retries if name == "spur")
            belief = replace(belief, widest_hz=self.belief.widest_hz, retries=shifts)
        # A DUT that has cooled meanwhile has another gain.
        if same_tones and last.compression_db is not None and station.point.rf_off_time_s is None:
            gain_db = last.top.gain_db + last.compression_db
            part = replace(part, small_signal_gain_db=gain_db, tilt_db=last.part.tilt_db)
            if _rises(last.trial.point, station.point):
                part = replace(part, spur_free=spur.passed_tests(self.checked))
        return replace(belief, part=part)

    def misleads(self, responses: Sequence[Response]) -> bool:
        return self.has_other_gain(responses)


def _place(point: Point) -> tuple[float, float | None]:
    return point.centre_hz, point.tone_spacing_hz


def _rises(last: Point, point: Point) -> bool:
    """Whether the stated level is higher than the last point's, at whichever port it is stated."""
    was_dbm, now_dbm = (each.level_dbm or each.output_level_dbm or 0.0 for each in (last, point))
    return now_dbm > was_dbm
