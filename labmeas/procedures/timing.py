"""How a point's time is shared out. `Station` enforces `max_time` itself."""

from labmeas.procedures.point import Point
from labmeas.procedures.station import Station

SHORT_DWELL_S = 0.2  # when the result can only be a bound

_DEFAULT_TIME_S = 30.0  # what a point plans for, without `max_time`
_ONE_READING, _PATIENCE = 1 / 30, 1 / 2  # shares of that time


def time_allowed_s(point: Point) -> float:
    return point.max_time_s or _DEFAULT_TIME_S


def longest_dwell_s(point: Point) -> float:
    """The longest time that one reading may average for."""
    return _ONE_READING * time_allowed_s(point)


def spare_time_s(station: Station) -> float:
    """The time left for refining a result. Mending a wrong result may take longer."""
    return _PATIENCE * time_allowed_s(station.point) - station.elapsed_s
