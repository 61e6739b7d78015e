"""The circumstances of a report: its title, its settings, the bench and the time."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from labmeas.report.contents import Contents
from labmeas.report.points import (
    FILE,
    SETTINGS,
    method_texts,
    run_name,
)
from labmeas.report.quantities import limit_text, quantity_of
from labmeas.report.verdict import count
from labmeas.results import Result, Run
from labmeas.results.limit import limits_of_order

Facts = list[tuple[str, list[str]]]  # names, and their lines of text

_ROLES = {"generator1": "Generator 1", "generator2": "Generator 2", "lo": "LO generator"}
_OF_EACH_UNIT = ("Serial", "Started", "Bench time", "Folder")
_MOST_LINES = 8  # of one fact of a lot
_MOST_VALUES = 12  # of one condition


def title(contents: Contents) -> str:
    runs = contents.runs
    dut = runs[0].dut if len({run.dut for run in runs}) == 1 else ""
    if contents.lot:
        names = {str(run.metadata.get("lot", "")) for run in runs}
        name = (names.pop() if len(names) == 1 else "") or contents.lot.name
        lot = name if name.lower().startswith("lot") else f"lot {name}".strip()
        return f"{dut}: " * bool(dut) + f"{lot}, {count(len(runs), 'unit')}"
    if len(runs) > 1:
        return f"{dut}: " * bool(dut) + f"{len(runs)} runs"
    files = list(dict.fromkeys(str(p.at[FILE]) for p in contents.points if FILE in p.at))
    if files and not dut:
        return files[0] if len(files) == 1 else f"{len(files):,} files"
    return next(map(run_name, runs), "") or "Measurement report"


def subtitle(contents: Contents) -> list[str]:
    """The methods, the range of each setting, and the time."""
    points = contents.points
    parts = method_texts(point.result for point in points)
    own = dict.fromkeys(axis for point in points for axis in point.at if axis.own)
    for axis in (*SETTINGS, *own):
        values = list(dict.fromkeys(point.at[axis] for point in points if axis in point.at))
        if any(isinstance(value, str | bool) for value in values):
            parts.append(f"{axis.name} = {_some([axis.text(value) for value in values])}")
        elif values:
            low, high = min(map(float, values)), max(map(float, values))
            parts.append(axis.phrase(low) + (f" to {axis.text(high)}" if high > low else ""))
    if contents.is_one_run or contents.lot:
        parts += filter(None, [_period(contents.runs)])
    return parts


def set_ups(contents: Contents) -> list[tuple[str, Facts]]:
    """Each run's label and circumstances. A lot has one set, with whatever its units differ in."""
    if not contents.lot:
        return list(zip(contents.labels, map(circumstances, contents.runs), strict=True))
    merged: dict[str, dict[str, None]] = {}
    for name, lines in (fact for run in contents.runs for fact in circumstances(run)):
        if name not in _OF_EACH_UNIT:
            merged.setdefault(name, {}).update(dict.fromkeys(lines))
    facts = [
        (name, [*lines][:_MOST_LINES] + [f"and {more:,} more"] * (more > 0))
        for name, lines in merged.items()
        for more in [len(lines) - _MOST_LINES]
    ]
    period = _period(contents.runs)
    return [("", facts + [("Tested", [period])] * bool(period))]


def _period(runs: Sequence[Run]) -> str:
    moments = sorted({moment(run.started) for run in runs if run.started})
    return " to ".join(dict.fromkeys(moments[:1] + moments[-1:]))


def _some(texts: Sequence[str]) -> str:
    more = len(texts) - _MOST_VALUES
    return ", ".join(texts[:_MOST_VALUES]) + f" and {more:,} more" * (more > 0)


def _condition_lines(run: Run) -> list[str]:
    """By the names that the procedure and results.csv have."""
    values: dict[str, dict[str, None]] = {}
    for name, value in (pair for result in run.results for pair in result.axes.items()):
        values.setdefault(name, {})[f"{value:.10g}" if isinstance(value, float) else str(value)] = (
            None
        )
    return [f"{name} = {_some(list(texts))}" for name, texts in values.items()]


def circumstances(run: Run) -> Facts:
    """Names and their lines of text: the DUT, the bench and the time."""
    seconds = sum(result.bench_time_s or 0.0 for result in run.results)
    facts = [
        ("DUT", [run.dut]),
        ("Serial", [run.serial]),
        *((name, [str(value)]) for name, value in run.metadata.items()),
        ("Method", method_texts(run.results)),
        ("Conditions", _condition_lines(run)),
        ("Monitors", [", ".join(dict.fromkeys(x for r in run.results for x in r.monitors))]),
        ("Limits", _limit_lines(run)),
    ]
    for role in {**run.instruments, **run.paths}:
        name = _ROLES.get(role, role.capitalize())
        path = f"Path loss: {run.paths[role]}" if run.paths.get(role) else ""
        facts.append((name, [run.instruments.get(role, ""), path]))
    facts += [
        ("Calibration", [run.calibration or ("none" if run.instruments else "")]),
        ("Started", [moment(run.started)]),
        ("Bench time", [f"{seconds:,.1f} s" if seconds >= 0.05 else ""]),
        ("Folder", [run.folder.name if run.folder else ""]),
        ("Software", [run.version and f"labmeas {run.version}"]),
    ]
    return [(name, list(filter(None, lines))) for name, lines in facts if any(lines)]


def _limit_lines(run: Run) -> list[str]:
    """The limits as they hold for each order. One that is the same for all is given once."""
    first = run.results[0] if run.results else Result(method="", status="invalid")
    orders = dict.fromkeys(result.order for result in run.results or (first,))
    limits = {order: limits_of_order(run.limits, order) for order in orders}
    lines = []
    for order, own in limits.items():
        for field, limit in own.items():
            quantity = quantity_of(field, replace(first, order=order))
            shared = all(other.get(field) == limit for other in limits.values())
            which = "" if shared or quantity.order else f" (order {order})"
            lines.append(f"{quantity.name} {limit_text(quantity, limit)}{which}")
    return list(dict.fromkeys(lines))


def moment(iso: str) -> str:
    """An ISO time as the report shows it.

    >>> moment("2025-03-04T10:20:30.5+01:00")
    '2025-03-04 10:20 UTC+01:00'
    """
    try:
        return datetime.fromisoformat(iso).strftime("%Y-%m-%d %H:%M %Z").strip()
    except ValueError:
        return iso
