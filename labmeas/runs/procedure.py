"""A procedure file, and the plan of points that it stands for."""

import datetime
import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from labmeas import bundled
from labmeas.errors import InputError, suggest
from labmeas.files.sizes import check_depth
from labmeas.files.toml import TOP_OF_FILE, fields_by_key, read_toml, validate
from labmeas.procedures import Dut, Point
from labmeas.results import Limit
from labmeas.results.table import FIGURES, RESERVED
from labmeas.runs.conditions import Condition, Monitor, Scalar, read_tables
from labmeas.runs.limits import read_limits
from labmeas.runs.sweep import MAX_POINTS, Range, Sweep, check_size, read_sweep
from labmeas.units import Unit

_log = logging.getLogger("labmeas")

SWEPT = {  # keys, and their fields
    "frequency": "frequency_hz",
    "spacing": "spacing_hz",
    "level": "level_dbm",
    "output_level": "output_level_dbm",
}
SWEPT_IN_DUT = {  # the same, under [dut]
    "lo": "lo_hz",
    "lo_level": "lo_level_dbm",
    "receiver_gain": "receiver_gain_db",
}
_UNITS: dict[str, Unit] = {"level": "dBm", "gain": "dB"}  # by the end of a key; else Hz
_MOST_VALUES_TRIED = 1000
_OWN_KEYS = ("limits", "metadata", "conditions", "monitors")  # all others describe a point


@dataclass(frozen=True)
class Procedure:
    """A checked procedure file, which can give each of its points by index.

    The points run as nested loops. From the outermost, these are the caller's axes, the
    conditions, lo, lo_level, receiver_gain, frequency, spacing, the level, and a list of orders.
    Each point gives one result, but points that differ only in order share their readings.
    """

    source: str  # for messages
    table: Mapping[str, Any]  # as JSON data, with the caller's name, serial and metadata in it
    callers_axes: Mapping[str, tuple[Scalar, ...]]
    conditions: Mapping[str, Condition]
    monitors: Mapping[str, Monitor]
    sweeps: Mapping[str, Sweep]
    limits: Mapping[str, Limit]
    metadata: Mapping[str, Scalar]
    labels: Mapping[str, Any]  # the caller's name, serial and metadata alone
    path: Path | None  # of its file, absolute

    @cached_property
    def axes(self) -> dict[str, tuple[Scalar, ...]]:
        """The values of each axis, the outermost loop first."""
        return {**self.callers_axes, **{name: c.values for name, c in self.conditions.items()}}

    @property
    def levels(self) -> int:
        """The number of consecutive points to which one intercept is fitted."""
        if self.point(0).method == "imd":  # its intercepts differ from level to level on purpose
            return 1
        return math.prod(len(self.sweeps.get(key, (None,))) for key in ("level", "output_level"))

    @property
    def orders(self) -> int:
        """The number of consecutive points that share their readings."""
        return len(self.sweeps.get("order", (None,)))

    @cached_property
    def block(self) -> int:
        """The number of points at each setting of the user's axes."""
        return math.prod(map(len, self.sweeps.values()))

    @property
    def size(self) -> int:
        return self.block * math.prod(map(len, self.axes.values()))

    def point(self, index: int) -> Point:
        return self._point(self._fixed_keys, _pick(self.sweeps, index))

    def _point(self, keys: dict[str, Any], swept: Mapping[str, Any]) -> Point:
        """The point with these keys, and with one value for each swept key."""
        keys = keys | {key: value for key, value in swept.items() if key in SWEPT}
        if of_dut := {key: value for key, value in swept.items() if key in SWEPT_IN_DUT}:
            keys["dut"] = self.table["dut"] | of_dut
        point = validate(Point, keys, self.source, whole_file=True)
        return point.each_order()[swept["order"]] if "order" in swept else point

    @cached_property
    def _fixed_keys(self) -> dict[str, Any]:
        """The keys that all points share, with `[dut]` checked once and not for each point."""
        keys = {key: value for key, value in self.table.items() if key not in _OWN_KEYS}
        return keys | {"dut": self._point(keys, _pick(self.sweeps, 0)).dut}

    def values(self, key: str) -> list[float | None]:
        """The values that a key which can be swept takes. None is "auto", or not given."""
        sweep = self.sweeps.get(key)
        if isinstance(sweep, Range):
            return [sweep[position] for position in range(len(sweep))]
        if sweep is None:
            return [value_of(self.point(0), key)]
        first = _pick(self.sweeps, 0)
        return [value_of(self._point(self._fixed_keys, first | {key: v}), key) for v in sweep]

    def dut_limit_dbm(self, key: str) -> float:
        """The power limit "max_input" or "max_lo". It is infinite if it is not given."""
        limit_dbm: float | None = getattr(self.point(0).dut, f"{key}_dbm")
        return math.inf if limit_dbm is None else limit_dbm

    def with_dut_limit(self, key: str, limit_dbm: float) -> "Procedure":
        if limit_dbm == self.dut_limit_dbm(key):
            return self
        dut = {name: v for name, v in self.table["dut"].items() if not name.startswith(key)}
        return replace(self, table={**self.table, "dut": dut | {key: limit_dbm}})

    def points(self) -> Iterator[Point]:
        """The points of one block, without the further orders. The other blocks repeat them."""
        return map(self.point, range(0, self.block, self.orders))

    def axes_at(self, index: int) -> dict[str, Scalar]:
        return _pick(self.axes, index // self.block)

    def positions_at(self, index: int) -> dict[str, int]:
        """The place of each axis's value in its list, where a value may stand twice."""
        places = {name: range(len(values)) for name, values in self.axes.items()}
        return _pick(places, index // self.block)


def value_of(point: Point, key: str) -> float | None:
    """The point's value of a key that can be swept."""
    value: float | None = (
        getattr(point, SWEPT[key]) if key in SWEPT else getattr(point.dut, SWEPT_IN_DUT[key])
    )
    return value


def _pick(sweeps: Mapping[str, Sweep | range], index: int) -> dict[str, Any]:
    """The values at one step of nested loops, the last loop innermost."""
    values = dict.fromkeys(sweeps)
    for name, sweep in reversed(list(sweeps.items())):
        index, position = divmod(index, len(sweep))
        values[name] = sweep[position]
    return values


def read_procedure(
    procedure: str | Path | Mapping[str, Any],
    *,
    name: str | None = None,
    serial: str | None = None,
    metadata: Mapping[str, Scalar] | None = None,
    axes: Mapping[str, Iterable[Scalar]] | None = None,
) -> Procedure:
    """Read a file, a bundled name or a file's content. The arguments override what it says."""
    if isinstance(procedure, Mapping):
        path, source, raw = None, "procedure", procedure
        check_depth(raw, source)
    else:
        path = bundled.find(procedure, "procedures")
        source, raw = str(path), read_toml(path)
    table = {str(key).lower(): _as_json(value) for key, value in raw.items()}
    _check_keys(table, source)
    if path:
        _check_last_tables(table, source)

    table["dut"] = dut = {k.lower(): v for k, v in _section(table, "dut", source).items()}
    for key, given in (("name", name), ("serial", serial)):
        if isinstance(label := dut.get(key) if given is None else _as_json(given), str | int):
            dut[key] = str(label)  # serial = 1234 is as good as "1234"
    table["metadata"] = _section(table, "metadata", source) | _as_json(metadata or {})
    for key, value in table["metadata"].items():
        _check_column(key, [value], f"{source}: metadata", taken=RESERVED)
    steps = {key: _axis(key, values, table["metadata"]) for key, values in (axes or {}).items()}
    conditions = read_tables(Condition, _section(table, "conditions", source), "conditions", source)
    monitors = read_tables(Monitor, _section(table, "monitors", source), "monitors", source)
    taken = (*RESERVED, *table["metadata"], *steps)
    for key in conditions:
        _check_column(key, [], f"{source}: conditions", taken)
    for key in monitors:
        _check_column(key, [], f"{source}: monitors", (*taken, *conditions, *FIGURES))

    sweeps = _read_sweeps(table, source)
    labels = _as_json({"name": name, "serial": serial, "metadata": metadata})
    path = path.absolute() if path else None
    result = Procedure(
        source, table, steps, conditions, monitors, sweeps, {}, table["metadata"], labels, path
    )
    check_size(result.size, source)
    _check_values(result)
    limits = read_limits(table.get("limits", {}), source, result.point(0), monitors)
    return replace(result, limits=limits)


def _read_sweeps(table: Mapping[str, Any], source: str) -> dict[str, Sweep]:
    """The swept keys, the outermost loop first. A single value under [dut] is no sweep.

    A list of orders is swept by position, because each of its points needs the whole list.
    """

    def read(key: str, value: object, place: str) -> Sweep:
        return read_sweep(value, _UNITS.get(key.rpartition("_")[2], "Hz"), f"{source}: {place}")

    dut, orders = table["dut"], table.get("order")
    in_dut = [key for key in SWEPT_IN_DUT if isinstance(dut.get(key), list | dict)]
    return {
        **{key: read(key, dut[key], f"dut.{key}") for key in in_dut},
        **{key: read(key, table[key], key) for key in SWEPT if key in table},
        **({"order": tuple(range(len(orders)))} if orders and isinstance(orders, list) else {}),
    }


def _check_keys(table: Mapping[str, Any], source: str) -> None:
    valid = {*fields_by_key(Point), *_OWN_KEYS}
    valid.remove("orders")  # it is filled from a list under 'order'
    if "analyzer" in table:
        raise InputError(
            f"{source}: this is a bench file, not a procedure file. "
            "Give the procedure file first, and then --bench BENCH."
        )
    for key in table.keys() - valid:
        remedy = "Move it under [dut]." if key in fields_by_key(Dut) else suggest(key, valid)
        raise InputError(f"{source}: unknown key '{key}'. {remedy}")


def _check_last_tables(table: Mapping[str, Any], source: str) -> None:
    """Point out a setting that was added at the end of the file, and so landed in a table."""
    homes = dict.fromkeys(fields_by_key(Dut), "under [dut]")
    homes |= dict.fromkeys(fields_by_key(Point), TOP_OF_FILE)
    limits, monitors = table.get("limits"), _section(table, "monitors", source)
    for key, value in limits.items() if isinstance(limits, dict) else ():
        if key in homes and key not in (*FIGURES, *monitors) and not isinstance(value, dict):
            raise InputError(f"{source}: '{key}' is a setting, not a limit. Move it {homes[key]}.")
    for key in _section(table, "metadata", source):
        if key in homes and key not in RESERVED:
            _log.warning(
                "%s: '%s' is under [metadata], so it is only a note. To use it as a setting, "
                "move it %s.",
                *(source, key, homes[key]),
            )


def _check_values(procedure: Procedure) -> None:
    """Try the typed values, so that a slip is found before an instrument is opened.

    Of a very long list this takes a sample; every point is checked later, with its progress shown.
    """
    stride = procedure.block
    for sweep in procedure.sweeps.values():
        stride //= len(sweep)
        sample = range(0, len(sweep), len(sweep) // _MOST_VALUES_TRIED + 1)
        for position in (*(sample if isinstance(sweep, tuple) else [0]), len(sweep) - 1):
            procedure.point(position * stride)


def _section(table: Mapping[str, Any], key: str, source: str) -> dict[str, Any]:
    section = table.get(key, {})
    if not isinstance(section, dict):
        raise InputError(f"{source}: {key} must be a table. Write [{key}] and its keys below it.")
    return section


def _axis(name: str, values: object, metadata: Mapping[str, Scalar]) -> tuple[Scalar, ...]:
    steps = _as_json(values)
    if not isinstance(steps, list) or not steps:
        raise InputError(f"axes: '{name}' needs a list of at least one value.")
    _check_column(name, steps, "axes", taken=(*RESERVED, *metadata))
    return tuple(steps)


def _check_column(name: str, values: list[Any], place: str, taken: tuple[str, ...]) -> None:
    if not isinstance(name, str) or not name or name in taken:
        raise InputError(
            f"{place}: {name!r} cannot name a new column of the results, because the name is "
            "empty or in use. Choose another name."
        )
    for value in values:
        if not isinstance(value, Scalar) or (isinstance(value, float) and not math.isfinite(value)):
            raise InputError(f"{place}: {name}: {value!r} cannot be stored. Use text or a number.")


def _as_json(value: Any) -> Any:
    """Convert to plain data, so that a resumed run reads exactly what the first attempt read."""
    if type(value) in (str, int, float):
        return value
    if isinstance(value, datetime.date | datetime.time | Path):
        return str(value)
    if hasattr(value, "tolist"):  # numpy
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_as_json(item) for item in islice(value, MAX_POINTS + 1)]  # enough to be refused
    return value
