"""Which rows of a table belong together: those of one frequency and one set of conditions.

A condition holds for a run of drives. A reading, such as a supply current, does not, and neither
does the last digit of a frequency or a voltage that was measured anew for each row.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labmeas.analysis import headings
from labmeas.analysis.scales import is_linear
from labmeas.core.power import Array
from labmeas.files.table import Column
from labmeas.results.point import finite
from labmeas.results.table import RESERVED

Codes = NDArray[np.intp]  # for each row, a number that equal values share

ONE_DRIVE_DB = 1.0  # drives that span less are one drive
_SAME_DRIVE_DB = 0.1
_SWEEP_DB = 2.8  # rows that span this much drive may be one sweep with a jittering reading
_SWEEP_ROWS = 5  # fewer rows may be in the order of their drives by chance
# As a share of the value: of a counter; and of a marker, which is only as good as a trace point.
_FREQUENCY_JITTER, _MARKER_JITTER = 1e-4, 0.01
_PASSES_DIFFER_DB = 0.6  # in the product, between two sweeps that nothing else tells apart


@dataclass(frozen=True)
class Group:
    rows: Codes
    frequency_hz: float | None
    spacing_hz: float | None
    axes: Mapping[str, str]


@dataclass(frozen=True)
class Grouping:
    groups: list[Group]
    conditions: list[Column]
    unplaced: Codes  # rows above the first that gives a frequency or a condition


def group_rows(
    drive_dbm: Array,
    product_db: Array,
    tuning_hz: tuple[Array, Array],
    candidates: list[Column],
    forced: list[Column],
) -> Grouping:
    """Group by centre frequency and spacing, by `forced`, and by the conditions in `candidates`."""
    drives = _Drives(drive_dbm)
    keys = np.zeros(len(drive_dbm), dtype=np.intp)
    placed = np.ones(len(keys), dtype=bool)
    tunings = []
    jitter = _MARKER_JITTER if drives.is_one_sweep else _FREQUENCY_JITTER
    for values, share in zip(tuning_hz, (jitter, _MARKER_JITTER), strict=True):
        tunings.append(values := _steadied(_filled(values), share, 0.0, keys, drives))
        keys = _split(keys, _codes(values))
        placed &= np.isfinite(values) | np.isnan(values).all()
    labels: dict[Column, NDArray[np.str_]] = {}
    for column in [*forced, *_likely_first(candidates)]:
        texts = _labels(column, keys, drives, steady=column not in forced)
        split = _split(keys, _codes(texts))
        if column in forced or (len(set(texts)) > 1 and _is_condition(column, keys, split, drives)):
            labels[column], keys = texts, split
            placed &= texts != ""
    groups = [
        Group(
            rows,
            finite(tunings[0][rows[0]]),
            finite(tunings[1][rows[0]]),
            {_axis_name(c): str(labels[c][rows[0]]) for c in sorted(labels, key=_position)},
        )
        for rows in _members(keys)
        if placed[rows[0]]
    ]
    groups = [each for group in groups for each in _passes(group, drive_dbm, product_db)]
    return Grouping(groups, list(labels), np.flatnonzero(~placed))


class _Drives:
    """What the drives say of a way to group the rows."""

    def __init__(self, drive_dbm: Array) -> None:
        self.dbm = drive_dbm
        self.codes = _codes(np.round(drive_dbm / _SAME_DRIVE_DB))

    @property
    def is_one_sweep(self) -> bool:
        """Whether the drive goes one way from the first row to the last."""
        one_way = abs(np.sign(np.diff(self.codes)).sum()) == len(self.codes) - 1
        return bool(one_way and len(self.codes) >= _SWEEP_ROWS and np.ptp(self.dbm) >= _SWEEP_DB)

    def repeats(self, keys: Codes) -> int:
        """How often a drive comes again within a group."""
        return len(keys) - _count(_split(keys, self.codes))

    def spans_db(self, keys: Codes) -> Array:
        low, high = np.full(_count(keys), np.inf), np.full(_count(keys), -np.inf)
        np.fmin.at(low, keys, self.dbm)
        np.fmax.at(high, keys, self.dbm)
        return np.where(high > low, high - low, 0.0)

    def share_swept(self, keys: Codes) -> float:
        """The share of the rows whose group has more than one drive."""
        return float(np.mean((self.spans_db(keys) >= ONE_DRIVE_DB)[keys]))

    def overlap(self, keys: Codes, split: Codes) -> bool:
        """Whether the finer groups cover some drives twice, as separate sweeps do."""
        return bool(self.spans_db(split).sum() > self.spans_db(keys).sum() + _SAME_DRIVE_DB)


def _is_condition(column: Column, keys: Codes, split: Codes, drives: _Drives) -> bool:
    """Whether a column tells separate sweeps apart. `split` is the grouping with it."""
    kind = headings.kind(column)
    if kind == "setting":  # unless it moves with the drive, as a DUT warms or biases itself
        return not (column.numeric and drives.is_one_sweep and drives.share_swept(split) < 1 / 2)
    if _count(split) == _count(keys):
        return False
    if kind == "reading":  # such as a current, which was set if it alone tells whole sweeps apart
        whole = drives.share_swept(split) == drives.share_swept(keys)
        return bool(whole and drives.repeats(keys) and not drives.repeats(split))
    if not drives.share_swept(keys):
        return True  # one drive throughout: whatever tells the rows apart
    if drives.repeats(split) < drives.repeats(keys) or drives.overlap(keys, split):
        return drives.share_swept(split) > 1 / 2 and (kind != "gain" or not drives.repeats(split))
    # One drive after another: only an unknown column may be a condition, and then of whole sweeps.
    return (
        kind in ("other", "frequency") and drives.share_swept(split) == 1 and bool(column.cells[0])
    )


def _likely_first(columns: list[Column]) -> list[Column]:
    """The columns that may be conditions: the DUT's settings, then those with the fewest values."""
    ranks = {"setting": 0, "frequency": 1, "spacing": 1, "other": 1, "aside": 2, "gain": 2}
    ranks["reading"] = 3
    columns = [c for c in columns if headings.kind(c) != "reading" or not c.unit.startswith("dB")]
    ranked = [(ranks.get(headings.kind(column)), column) for column in columns]
    # "Vin" beside a drive in dBm may be the supply.
    ranked = [(2 if _is_input_voltage(column) else rank, column) for rank, column in ranked]
    kept = [(rank, len(set(c.cells)), c.position, c) for rank, c in ranked if rank is not None]
    return [column for *_, column in sorted(kept)]


def _is_input_voltage(column: Column) -> bool:
    return headings.kind(column) == "drive" and is_linear(column)


def _labels(column: Column, keys: Codes, drives: _Drives, steady: bool) -> NDArray[np.str_]:
    """Each row's value as text. An empty cell repeats the one above, as a merged cell means."""
    texts = np.array(column.cells)
    texts = texts[np.maximum.accumulate(np.where(texts == "", 0, np.arange(len(texts))))]
    try:
        values = np.array([text.replace(",", ".") or "nan" for text in texts.tolist()], dtype=float)
    except ValueError:
        return texts
    if steady:
        values = _steadied(values, *headings.jitter(column), keys, drives)
    # One spelling for each value; a workbook's numbers have 17 digits.
    spelt: dict[float, str] = {}
    for value, text in zip(values.tolist(), texts.tolist(), strict=True):
        own = text and "e" not in text.lower() and float(text.replace(",", ".")) == value
        spelt.setdefault(value, text if own else f"{value:.10g}")
    return np.array([spelt[value] if math.isfinite(value) else "" for value in values.tolist()])


def _steadied(values: Array, share: float, amount: float, keys: Codes, drives: _Drives) -> Array:
    """The values, with close ones replaced by their median where they are readings in one sweep."""
    distinct = np.unique(values[np.isfinite(values)])
    apart = np.diff(distinct) > share * np.abs(distinct[1:]) + amount
    if apart.all():
        return values
    near = np.append(0, np.cumsum(apart))[np.searchsorted(distinct, values).clip(0, len(apart))]
    near = _codes(np.where(np.isfinite(values), near, -1))
    merged, exact = _split(keys, near), _split(keys, _codes(values))
    is_sweep = np.median(drives.spans_db(merged)) >= _SWEEP_DB
    are_settings = drives.overlap(merged, exact) and drives.share_swept(exact) > 1 / 2
    if not is_sweep or (are_settings and drives.repeats(exact) < drives.repeats(merged)):
        return values
    steadied = values.copy()
    for rows in _members(near):
        steadied[rows] = np.sort(values[rows])[len(rows) // 2]
    return steadied


def _passes(group: Group, drive_dbm: Array, product_db: Array) -> Iterator[Group]:
    """The group, or each sweep in it if the drive starts again and the products then differ."""
    steps_db = np.diff(drive_dbm[group.rows])
    direction = np.sign(np.nansum(np.sign(steps_db)))
    passes = np.split(group.rows, np.flatnonzero(direction * steps_db <= -_SWEEP_DB) + 1)
    if len(passes) > 1 and min(map(len, passes)) > 1:
        offsets_db = (_offset_db(passes[0], rows, drive_dbm, product_db) for rows in passes[1:])
        if max(offsets_db) > _PASSES_DIFFER_DB:
            for number, rows in enumerate(passes, 1):
                yield replace(group, rows=rows, axes={**group.axes, "sweep": str(number)})
            return
    yield group


def _offset_db(first: Codes, other: Codes, drive_dbm: Array, product_db: Array) -> float:
    """How far two sweeps' products lie apart, at the higher drives, which are clear of noise."""
    first, other = (
        rows[np.isfinite(drive_dbm[rows] + product_db[rows])] for rows in (first, other)
    )
    if not len(first) or not len(other):
        return 0.0
    first = first[np.argsort(drive_dbm[first])]
    at_db = np.interp(drive_dbm[other], drive_dbm[first], product_db[first], np.nan, np.nan)
    shared = np.isfinite(at_db) & (drive_dbm[other] >= np.median(drive_dbm[other]))
    return abs(float(np.median((product_db[other] - at_db)[shared]))) if shared.any() else 0.0


def _axis_name(column: Column) -> str:
    name = column.name or str(column)
    return f"{name} in file" if name in RESERVED else name


def _position(column: Column) -> int:
    return column.position


def _filled(values: Array) -> Array:
    """Each empty cell with the value above it, as a merged cell means."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def _codes(values: NDArray[np.generic]) -> Codes:
    return np.unique(values, return_inverse=True)[1]


def _split(keys: Codes, codes: Codes) -> Codes:
    return _codes(keys * _count(codes) + codes)


def _count(codes: Codes) -> int:
    return int(codes.max()) + 1


def _members(keys: Codes) -> list[Codes]:
    """The rows of each group, in the order of the file."""
    by_key = np.argsort(keys, kind="stable")
    groups = np.split(by_key, np.flatnonzero(np.diff(keys[by_key])) + 1)
    return sorted(groups, key=lambda rows: rows[0])
