"""Where each result lies in its sweep. Results do not say what was swept, so it is worked out."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import NamedTuple, TypeVar

from labmeas.results import Result, Run
from labmeas.units import format_hz

Setting = str | float | int | bool
Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


class Axis(NamedTuple):
    name: str
    unit: str = ""
    own: bool = False  # the user's, which may share a name with one of ours

    def text(self, value: Setting | None) -> str:
        if value is None:
            return ""
        if isinstance(value, str | bool):
            return str(value)
        text = format_hz(value) if self.unit == "Hz" else f"{value:.10g} {self.unit}".strip()
        return text.replace("-", "\u2212").replace(" ", "\u00a0")  # a true minus; no line break

    def phrase(self, value: Setting) -> str:
        """The value, with the axis named where the value does not speak for itself."""
        if self.own:
            return f"{self.name} = {self.text(value)}"
        if self in (SPACING, NUMBER):
            return f"{self.name.lower()} {self.text(value)}"
        return self.text(value)


RUN, METHOD, FILE, NUMBER = Axis("Run"), Axis("Method"), Axis("File"), Axis("Point")
FREQUENCY, SPACING, LEVEL = Axis("Frequency", "Hz"), Axis("Spacing", "Hz"), Axis("Drive", "dBm")


@dataclass(frozen=True, slots=True)
class Point:
    result: Result
    run: Run
    label: str  # of its run, unique in the report; empty when there is only one
    at: Mapping[Axis, Setting]
    swept: tuple[Axis, ...]  # in its run
    fitted: bool  # to a level sweep

    @property
    def simulated(self) -> bool:
        return self.run.simulated or self.result.simulated

    @property
    def place(self) -> str:
        """Which point this is, in words."""
        axes = dict.fromkeys((RUN, FILE, FREQUENCY, *self.swept))
        phrases = [axis.phrase(self.at[axis]) for axis in axes if axis in self.at]
        return ", ".join(phrases + ["fit"] * self.fitted)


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


def locate(runs: Sequence[Run]) -> tuple[list[Point], list[Point]]:
    """The results of all runs, and their fits."""
    points: list[Point] = []
    fits: list[Point] = []
    for run, label in zip(runs, run_labels(runs), strict=True):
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
            METHOD: method_text(result),
            FREQUENCY: result.frequency_hz,
            SPACING: result.spacing_hz,
            LEVEL: None if level_dbm is None else round(level_dbm, 2) + 0.0,
            **{Axis(name, own=True): value for name, value in result.axes.items()},
            NUMBER: number,
        }
        places.append({a: v for a, v in place.items() if v is not None and v == v})  # not NaN
    swept = _swept(places)
    return [Point(r, run, label, at, swept, fitted) for r, at in zip(results, places, strict=True)]


def _swept(places: Sequence[Mapping[Axis, Setting]]) -> tuple[Axis, ...]:
    """The axes that are needed to tell the points apart.

    An automatic drive differs from point to point too, but adds nothing to the frequency.
    """

    def distinct(axes: Sequence[Axis]) -> int:
        return len({tuple(map(place.get, axes)) for place in places})

    present = dict.fromkeys(axis for place in places for axis in place if axis != NUMBER)
    axes = [axis for axis in present if distinct([axis]) > 1]
    count = distinct(axes)
    for follower in (LEVEL, SPACING, FREQUENCY):
        others = [axis for axis in axes if axis != follower]
        if distinct(others) == count:
            axes = others
    return tuple(axes) if axes or len(places) < 2 else (NUMBER,)


def _short_names(sources: set[str]) -> dict[str, str]:
    """File names without their folders, unless two would then be the same."""
    names = {source: PureWindowsPath(source).name for source in sources}  # takes / and \\
    return names if len(set(names.values())) == len(names) else {s: s for s in sources}


def method_text(result: Result) -> str:
    return f"{result.method}, order {result.order}" if result.order else result.method
