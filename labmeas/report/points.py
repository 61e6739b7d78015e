"""Where each result lies in its sweep. Results do not say what was swept, so it is worked out."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import PureWindowsPath
from typing import NamedTuple, TypeVar

from labmeas.report.layouts import Layout, layout_of
from labmeas.results import Limit, Result, Run
from labmeas.results.limit import limits_of_order
from labmeas.units import format_hz

Setting = str | float | int | bool
Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


class Axis(NamedTuple):
    name: str
    unit: str = ""
    own: bool = False  # the user's, which may share a name with one of ours
    prefix: str = ""  # in a phrase, where the value does not speak for itself

    @property
    def kind(self) -> str:
        """Of its column in a table."""
        return "number" if self.unit else "text"

    def text(self, value: Setting | None) -> str:
        if value is None:
            return ""
        if isinstance(value, str | bool):
            return str(value)
        value = round(value, 2) if self.unit == "dBm" else value  # it may have been typed in watts
        text = format_hz(value) if self.unit == "Hz" else f"{value:.10g} {self.unit}".strip()
        return text.replace("-", "\u2212").replace(" ", "\u00a0")  # a true minus; no line break

    def phrase(self, value: Setting) -> str:
        """The value, with the axis named where the value does not speak for itself."""
        if self.own and not self.unit:
            return f"{self.name} = {self.text(value)}"
        return f"{self.prefix} {self.text(value)}".lstrip()


RUN, METHOD, FILE = Axis("Run"), Axis("Method"), Axis("File")
NUMBER, ORDER = Axis("Point", prefix="point"), Axis("Order", prefix="order")
FREQUENCY, SPACING = Axis("Frequency", "Hz"), Axis("Spacing", "Hz", prefix="spacing")
LEVEL = Axis("Input level", "dBm", prefix="input")
OUTPUT_LEVEL = Axis("Output level", "dBm", prefix="output")
LO, LO_LEVEL = Axis("LO", "Hz", prefix="LO"), Axis("LO level", "dBm", prefix="LO level")
OUTPUT_FREQUENCY = Axis("Output frequency", "Hz", prefix="output at")
RECEIVER_GAIN = Axis("Receiver gain", "dB", prefix="gain setting")
# Of any procedure.
SETTINGS = (FREQUENCY, SPACING, OUTPUT_LEVEL, LO, LO_LEVEL, OUTPUT_FREQUENCY, RECEIVER_GAIN)

# The unit that a user's name ends in, by a pattern for the whole name. A lone A or C may be a port.
_OWN_UNITS = {
    r".*(curr|supply|bias).*_a|i\w{0,3}_a": "A",
    r".*(temp|ambient|chamber|case).*_c|.+_degc": "\u00b0C",
    r".*temp.*_k": "K",
    **{f".+_{unit.lower()}": unit for unit in ("V", "mV", "mA", "W", "mW", "dB", "dBm", "Hz")},
}
_SPEAKING_UNITS = ("V", "mV", "A", "mA", "\u00b0C", "K")

# A setting is not swept if the others tell the points apart without it. They are tried in turn.
_FOLLOWERS = (OUTPUT_FREQUENCY, LEVEL, LO, LO_LEVEL, OUTPUT_LEVEL, SPACING, FREQUENCY)


@dataclass(frozen=True, slots=True)
class Point:
    result: Result
    run: Run
    label: str  # of its run, unique in the report; empty when there is only one
    at: Mapping[Axis, Setting]
    swept: tuple[Axis, ...]  # in its run
    fitted: bool  # to a level sweep
    limits: Mapping[str, Limit]  # by field, those that hold for the result's order

    @property
    def simulated(self) -> bool:
        return self.run.simulated or self.result.simulated

    @property
    def layout(self) -> Layout:
        return layout_of(self.result)

    @property
    def kind(self) -> tuple[str, int | None]:
        """Results of one kind have the same figures."""
        return self.result.method, self.result.order

    @property
    def in_sweep(self) -> bool:
        """Its run has other points, and not just other orders of this one."""
        return any(axis != ORDER for axis in self.swept)

    @property
    def place(self) -> str:
        """Which result this is, in words."""
        return self.place_without()

    def place_without(self, *known: Axis) -> str:
        """Which result this is, for a reader who knows some of its settings."""
        axes = dict.fromkeys((RUN, FILE, FREQUENCY, *self.swept))
        phrases = [self._phrase(axis) for axis in axes if axis in self.at and axis not in known]
        return ", ".join(phrases + ["fit"] * self.fitted)

    def _phrase(self, axis: Axis) -> str:
        """A condition such as 3.3 V needs no name, unless another is in the same unit."""
        if axis.unit in _SPEAKING_UNITS and sum(each.unit == axis.unit for each in self.at) == 1:
            return axis.text(self.at[axis])
        return axis.phrase(self.at[axis])


def words_and_unit(name: str) -> tuple[str, str]:
    """A condition's or a monitor's name, for people. One that ends in no unit stays as it is.

    >>> words_and_unit("supply_v"), words_and_unit("drain_current_a"), words_and_unit("port_a")
    (('supply', 'V'), ('drain current', 'A'), ('port_a', ''))
    """
    unit = next((u for form, u in _OWN_UNITS.items() if re.fullmatch(form, name.lower())), "")
    words = name.rpartition("_")[0].replace("_", " ").strip()
    return (words, unit) if unit and words else (name, "")


@cache
def own_axis(name: str) -> Axis:
    words, unit = words_and_unit(name)
    return Axis(words[0].upper() + words[1:] if unit else name, unit, own=True, prefix=words)


def about(points: Sequence[Point]) -> list[str]:
    """For a plot: the DUT's name, which may be empty, and the settings that the points share."""
    first, labels = points[0], {point.label for point in points}
    duts = {point.run.dut for point in points}
    name = first.run.dut if len(duts) == 1 else ""
    if len(labels) == 1:
        name = first.label if name in first.label and first.label else run_name(first.run)
    own = (axis for axis in first.at if axis.own)
    axes = (FILE, *SETTINGS, *[LEVEL] * (len(points) > 1 or LEVEL in first.swept), *own)
    fixed = (a for a in axes if a in first.at and all(p.at.get(a) == first.at[a] for p in points))
    return [name, *(axis.phrase(first.at[axis]) for axis in fixed)]


def matching(points: Sequence[Point], order: int | None) -> list[list[Point]]:
    """The points of several runs, in groups that have the same settings.

    Only those of `order` count, if it is given. The drive and the user's axes count where a run
    sweeps them: the drive is otherwise found afresh, and the axis may be what is being compared.
    """
    swept = (axis for point in points for axis in point.swept if axis not in (ORDER, RUN))
    axes = dict.fromkeys((METHOD, *SETTINGS, *swept))
    wanted = (point for point in points if order in (None, point.result.order))
    return list(grouped(wanted, lambda point: tuple(map(point.at.get, axes))).values())


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """In order of first appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def is_simulated(run: Run) -> bool:
    return run.simulated or any(result.simulated for result in (*run.results, *run.fits))


def run_name(run: Run) -> str:
    return " ".join(filter(None, (run.dut, run.serial))) or (run.folder.name if run.folder else "")


def run_labels(runs: Sequence[Run]) -> list[str]:
    """The DUT's name; with the folder's, and then a number, where that is needed to tell."""
    if len(runs) == 1:
        return [""]
    labels = [run_name(run) for run in runs]
    uses = Counter(labels)
    labels = [
        f"{label} ({run.folder.name})"
        if uses[label] > 1 and run.folder and run.folder.name != label
        else label
        for label, run in zip(labels, runs, strict=True)
    ]
    if not all(labels) or len(set(labels)) < len(labels):
        labels = [f"{n}: {label}" if label else f"run {n}" for n, label in enumerate(labels, 1)]
    if all(map(is_simulated, runs)):
        return labels
    return [
        f"{name} (simulated)" if is_simulated(run) else name
        for name, run in zip(labels, runs, strict=True)
    ]


def unit_labels(runs: Sequence[Run]) -> list[str]:
    """The serials of a lot, or as `run_labels` if those do not tell its units apart."""
    serials = [run.serial for run in runs]
    alike = len({is_simulated(run) for run in runs}) == 1
    if all(serials) and len(set(serials)) == len(serials) and alike:
        return serials
    return run_labels(runs) if len(runs) > 1 else [run_name(run) for run in runs]


def locate(runs: Sequence[Run], labels: Sequence[str] = ()) -> tuple[list[Point], list[Point]]:
    """The results of all runs, and their fits."""
    points: list[Point] = []
    fits: list[Point] = []
    for run, label in zip(runs, labels or run_labels(runs), strict=True):
        points += _locate(run, label, fitted=False)
        fits += _locate(run, label, fitted=True)
    return points, fits


def _locate(run: Run, label: str, *, fitted: bool) -> list[Point]:
    results = run.fits if fitted else run.results
    files = _short_names({result.source for result in results if result.source})
    places: list[dict[Axis, Setting]] = []
    for number, result in enumerate(results, 1):
        level_dbm = result.level_dbm
        place: dict[Axis, Setting | None] = {
            RUN: label or None,
            FILE: files.get(result.source or ""),
            METHOD: result.method,
            FREQUENCY: result.frequency_hz,
            SPACING: result.spacing_hz,
            LEVEL: None if level_dbm is None else round(level_dbm, 2) + 0.0,
            OUTPUT_LEVEL: result.output_level_dbm,
            LO: result.lo_hz,
            LO_LEVEL: result.lo_level_dbm,
            RECEIVER_GAIN: result.receiver_gain_db,
            OUTPUT_FREQUENCY: result.output_frequency_hz,
            **{own_axis(name): value for name, value in result.axes.items()},
            ORDER: result.order,
            NUMBER: number,
        }
        places.append({a: v for a, v in place.items() if v is not None and v == v})  # not NaN
    swept = _swept(places)
    limits = {order: limits_of_order(run.limits, order) for order in {r.order for r in results}}
    return [
        Point(result, run, label, at, swept, fitted, limits[result.order])
        for result, at in zip(results, places, strict=True)
    ]


def _swept(places: Sequence[Mapping[Axis, Setting]]) -> tuple[Axis, ...]:
    """The axes that are needed to tell the points apart.

    An automatic drive, or an LO at a fixed IF, differs from point to point too, but adds nothing
    to the frequency.
    """

    def distinct(axes: Sequence[Axis]) -> int:
        return len({tuple(map(place.get, axes)) for place in places})

    present = dict.fromkeys(axis for place in places for axis in place if axis != NUMBER)
    axes = [axis for axis in present if distinct([axis]) > 1]
    count = distinct(axes)
    for follower in _FOLLOWERS:
        others = [axis for axis in axes if axis != follower]
        if distinct(others) == count:
            axes = others
    return tuple(axes) if axes or len(places) < 2 else (NUMBER,)


def _short_names(sources: set[str]) -> dict[str, str]:
    """File names without their folders, unless two would then be the same."""
    names = {source: PureWindowsPath(source).name for source in sources}  # takes / and \\
    return names if len(set(names.values())) == len(names) else {s: s for s in sources}


def method_texts(results: Iterable[Result]) -> list[str]:
    """Each method with its orders, such as "imd, orders 3, 5"."""
    texts = []
    for method, group in grouped(results, lambda result: result.method).items():
        orders = [str(n) for n in sorted({result.order for result in group if result.order})]
        word = "orders" if len(orders) > 1 else "order"
        texts.append(f"{method}, {word} {', '.join(orders)}" if orders else method)
    return texts
