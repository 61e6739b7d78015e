"""Reading the `[monitors]` of a point.

A supply current depends on the input level, and the level that gives the result is known only
afterwards. So the monitors are read at each input level at which a product is read, and the result
gets the values of its own level. That needs no tone that the measurement would not have set anyway.
With a stated `level`, the result has the highest input level, so the lower levels are skipped.
"""

from dataclasses import replace
from statistics import fmean

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Reading
from labmeas.procedures import Point
from labmeas.results import Flag, Result
from labmeas.results.point import SAME_LEVEL_DB
from labmeas.runs.axes import check_equipment
from labmeas.runs.procedure import Procedure

Values = dict[str, float | None]


def check_monitors(bench: Bench, procedure: Procedure) -> None:
    """Raise InputError unless each monitor can be read on this bench."""
    for name, monitor in procedure.monitors.items():
        place = f"{procedure.source}: monitors.{name}"
        check_equipment(bench, monitor.equipment, monitor.query, place)


class MonitorLog:
    """What the monitors read during one point, at each input level."""

    def __init__(self, bench: Bench, procedure: Procedure, point: Point) -> None:
        self._bench, self._monitors = bench, procedure.monitors
        self._level_is_stated = point.level_dbm is not None
        self._by_drive: dict[float, Values] = {}
        self._last_dbm: float | None = None
        self._tones_off: Values | None = None

    def note(self, reading: Reading) -> None:
        """Read the monitors if this is a product at a new level. The tones must still be on."""
        drives_dbm = [level_dbm for level_dbm in reading.drive_dbm if level_dbm is not None]
        if self._monitors and reading.role == "product" and len(drives_dbm) == 2:
            drive_dbm = fmean(drives_dbm)
            lower = drive_dbm < max(self._by_drive, default=drive_dbm) - SAME_LEVEL_DB
            if drive_dbm != self._last_dbm and not (lower and self._level_is_stated):
                self._by_drive[drive_dbm], self._last_dbm = self._read(), drive_dbm

    def added_to(self, result: Result) -> Result:
        """Add the values at the result's input level, or else values read with the tones off."""
        if not self._monitors:
            return result
        values = self._at(result.level_dbm) or self._with_tones_off()
        flags = tuple(
            Flag(
                "monitor-unread",
                f"The monitor {name} was out of range or gave no value, so this point has no "
                f"reading of it. Check the range of {self._monitors[name].equipment}.",
            )
            for name, value in values.items()
            if value is None
        )
        monitors = {name: value for name, value in values.items() if value is not None}
        return replace(result, monitors=monitors, flags=result.flags + flags)

    def _at(self, level_dbm: float | None) -> Values | None:
        if level_dbm is None or not self._by_drive:
            return None
        nearest_dbm = min(self._by_drive, key=lambda drive_dbm: abs(drive_dbm - level_dbm))
        return self._by_drive[nearest_dbm] if abs(nearest_dbm - level_dbm) < SAME_LEVEL_DB else None

    def _with_tones_off(self) -> Values:
        if self._tones_off is None:
            self._bench.drive(None, None)
            self._tones_off = self._read()
        return self._tones_off

    def _read(self) -> Values:
        devices = self._bench.equipment.devices
        return {name: devices[m.equipment].read(m.query) for name, m in self._monitors.items()}
