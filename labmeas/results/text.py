"""Results and runs in short: 80 columns of plain text, and the same as HTML for a notebook."""

import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import NamedTuple

from labmeas.results import columns
from labmeas.results.columns import Column
from labmeas.results.limit import limits_of_order
from labmeas.results.point import Result
from labmeas.results.run import Run
from labmeas.results.worst import (
    Case,
    Judged,
    flag_cases,
    gravity,
    least_margin,
    limited_figure,
    merit,
)
from labmeas.units import printable

WIDTH = 80
_ALL_ROWS = 40  # a table up to this length is shown whole
_SOME_ROWS, _END_ROWS = 30, 3  # of a longer one: in all, and at least at each end
_MOST_PLACES = 5  # that a flag lists
_LONGEST_CELL = 28
_GAP = "..."
_BEFORE_UNIT = re.compile(r"(?<=\d) (?=dB|[kMG]?Hz)")


class _Table(NamedTuple):
    """Results of one method and order."""

    title: str
    keys: list[Column]  # the point's number, and the settings that vary
    figures: list[Column]
    gaps: list[int]  # the rows after which some are left out
    note: str


def verdict(run: Run) -> str:
    """One line, such as "3 points: 2 ok, 1 bound. Limits: 3 pass."."""

    def count(words: Iterable[str]) -> str:
        return ", ".join(f"{n} {word}" for word, n in Counter(words).most_common())

    done = len(run.results)
    total = f"{done}" if run.complete else f"Unfinished, {done} of {run.planned}"
    line = f"{total} point{'s' * ((run.planned or done) != 1)}"
    line += f": {count(result.status for result in run.results)}." if done else "."
    limits = count(result.limits for result in run.results if result.limits)
    return f"{line} Limits: {limits}." if limits else line


def result_line(result: Result) -> str:
    """
    >>> Result(method="in-band", order=3, frequency_hz=1e9, status="bound", iip_dbm=31.0)
    <Result in-band, 1 GHz: bound, IIP3 >=31.00 dBm>
    """
    what = ", ".join([result.method, *columns.settings([result])[0]])
    found = [result.status, *columns.main_figures(result)]
    found += [f"limits {result.limits}"] * bool(result.limits)
    found += ["simulated"] * result.simulated
    return printable(f"<Result {what}: {', '.join(found)}>")


def run_line(run: Run) -> str:
    return printable(f"<Run {', '.join([*_names(run), verdict(run)])}>")


def result_text(result: Result) -> str:
    return _text(Run(results=(result,), simulated=result.simulated), ())


def result_html(result: Result) -> str:
    return run_html(Run(results=(result,), simulated=result.simulated))


def run_text(run: Run, more: Sequence[str] = ()) -> str:
    """The tables, the flags, any `more` lines, and the verdict."""
    return _text(run, ("\n".join(more), "\n".join(map(wrapped, _conclusion(run)))))


def run_html(run: Run) -> str:
    tables, flags = _contents(run)
    parts = [f"<p><b>{escape(', '.join(_names(run)))}</b></p>", *map(_html_table, tables)]
    parts += [f"<p>{escape(line)}</p>" for line in (*_conclusion(run), _losses(run)) if line]
    parts += ["<ul>", *(f"<li>{escape(flag)}</li>" for flag in flags), "</ul>"]
    return f"<div>{''.join(parts)}</div>"


def wrapped(text: str, indent: int = 4) -> str:
    """Wrap text to the terminal's width, with each number on the same line as its unit."""
    text = _BEFORE_UNIT.sub("\u00a0", printable(text))
    text = textwrap.fill(text, WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)
    return text.replace("\u00a0", " ")


def facts(pairs: Sequence[tuple[str, str]]) -> list[str]:
    """Names with their text beside them, which is wrapped to fit."""
    indent = max(len(name) for name, _ in pairs) + 2
    return [wrapped(name.ljust(indent) + text, indent) for name, text in pairs]


def some(labels: Sequence[str]) -> str:
    more = len(labels) - _MOST_PLACES
    return ", ".join(labels[:_MOST_PLACES]) + f" and {more} more" * (more > 0)


def _text(run: Run, ending: Sequence[str]) -> str:
    tables, flags = _contents(run)
    heading = filter(None, (", ".join(_names(run)), _losses(run)))
    blocks = [
        "\n".join(map(wrapped, heading)),
        *map(_text_table, tables),
        "\n".join(map(wrapped, flags)),
        *ending,
    ]
    return "\n\n".join(filter(None, blocks))


def _names(run: Run) -> list[str]:
    names = (run.dut, run.serial and f"serial {run.serial}", "SIMULATED" * run.simulated)
    return list(filter(None, names))


def _losses(run: Run) -> str:
    paths = "; ".join(f"{role} {loss}" for role, loss in run.paths.items())
    return paths and f"Losses used: {paths}"


def _judged(run: Run) -> list[Judged]:
    limits = {order: limits_of_order(run.limits, order) for order in {r.order for r in run.results}}
    return [(result, limits[result.order]) for result in run.results]


def _conclusion(run: Run) -> list[str]:
    """The verdict, after the worst miss of a limit if there are several points."""
    judged = _judged(run)
    misses = [case for case in flag_cases(judged) if case.flag.code == "limit-failed"]
    if not misses or len(judged) < 2:
        return [verdict(run)]

    def rank(case: Case) -> tuple[object, ...]:
        """The gravest point first, and then the limit that this point misses by most."""
        result, limits = judged[case.worst]
        own = {name: limit for name, limit in limits.items() if name == limited_figure(case.flag)}
        return gravity(result, limits), least_margin(result, own)

    case = min(misses, key=rank)
    return [f"Worst: point {case.worst + 1}, where {case.flag.message}", verdict(run)]


def _contents(run: Run) -> tuple[list[_Table], list[str]]:
    """The tables of the points and of the fits, and a line for each flag."""
    points = _judged(run)
    fits: list[Judged] = [(fit, {}) for fit in run.fits]
    cases = flag_cases([*points, *fits])
    quoted = {case.worst for case in cases if not case.alike or len(case.places) < len(points)}
    tables = [*_tables(points, quoted, ""), *_tables(fits, set(), "Fitted to the level sweep: ")]
    both, uses = [*points, *fits], Counter(case.flag.code for case in cases)
    return tables, [_flag_line(x, both, len(points), uses[x.flag.code] > 1) for x in cases]


def _flag_line(case: Case, judged: Sequence[Judged], points: int, with_status: bool) -> str:
    """Word a flag, with the points that have it. In `judged`, the fits follow the `points`."""

    def label(place: int) -> str:
        return str(place + 1) if place < points else "fit"

    where = some(list(dict.fromkeys(map(label, case.places))))
    flagged_points = sum(place < points for place in case.places)
    if flagged_points == points > 1:
        where = "every point"
    elif flagged_points:
        where = f"point{'s' * (flagged_points > 1)} {where}"
    statuses = {judged[place][0].status for place in case.places}
    if with_status and len(statuses) == 1 and statuses != {"ok"}:
        where += f", {statuses.pop()}"
    if not case.alike and len(case.places) > 1:
        where += f"; worst is {label(case.worst)}"
    return f"{case.flag.code}{f' ({where})' * (len(judged) > 1)}: {case.flag.message}"


def _tables(judged: Sequence[Judged], quoted: set[int], prefix: str) -> Iterator[_Table]:
    """A table for each method and order. The places in `quoted` are never left out."""
    kinds: dict[tuple[str, int | None], list[int]] = defaultdict(list)
    for place, (result, _) in enumerate(judged):
        kinds[result.method, result.order].append(place)
    for (method, order), places in kinds.items():
        shown = _selection(judged, places, quoted)
        shared, keys = columns.settings([judged[place][0] for place in places])
        told_apart = len(set(zip(*(key.cells for key in keys), strict=True))) == len(places)
        row_of = {place: row for row, place in enumerate(places)}
        rows = [row_of[place] for place in shown]
        keys = [key._replace(cells=[key.cells[row] for row in rows]) for key in keys]
        results = [judged[place][0] for place in shown]
        figures = columns.figures(results, judged[places[0]][1], told_apart)
        numbers = [Column("#", [str(place + 1) for place in shown])] * (len(judged) > 1)
        gaps = [n for n in range(len(rows) - 1) if rows[n + 1] > rows[n] + 1]
        title = ", ".join([method, *[f"order {order}"] * bool(order), *shared])
        note = f"{len(shown)} of {len(places)} rows are shown, including the worst."
        yield _Table(prefix + title, numbers + keys, figures, gaps, note * bool(gaps))


def _selection(judged: Sequence[Judged], places: list[int], quoted: set[int]) -> list[int]:
    """Choose a long table's rows: each figure's worst, the quoted, both ends, then the gravest."""
    if len(places) <= _ALL_ROWS:
        return places
    first, limits = judged[places[0]]
    kept = quoted.intersection(places) | {*places[:_END_ROWS], *places[-_END_ROWS:]}
    for name in (*columns.main_names(first), *limits):
        kept.add(min(places, key=lambda place: merit(judged[place][0], name, limits.get(name))))

    def is_good(result: Result) -> bool:
        return result.status == "ok" and result.limits in (None, "pass")

    troubled = [place for place in places if not is_good(judged[place][0])]
    troubled.sort(key=lambda place: gravity(*judged[place]))
    inwards = (place for pair in zip(places, reversed(places), strict=True) for place in pair)
    for place in (*troubled, *inwards):
        if len(kept) >= _SOME_ROWS:
            break
        kept.add(place)
    return sorted(kept)


def _text_table(table: _Table) -> str:
    """Lay out a table. Spare columns are dropped until it fits, and any rest forms a new block."""
    keys = [_strip(column) for column in table.keys]
    figures = [(column.spare, _strip(column)) for column in table.figures]

    def fits(strips: Sequence[list[str]], space: int = 1) -> bool:
        return sum(len(strip[0]) + space for strip in strips) - space <= WIDTH

    for spare in sorted({spare for spare, _ in figures if spare}, reverse=True):
        if not fits([*keys, *(strip for _, strip in figures)], space=2):
            figures = [each for each in figures if each[0] != spare]
    blocks: list[list[list[str]]] = [[]]
    for strip in (*keys, *(strip for _, strip in figures)):
        if not fits([*blocks[-1], strip]):
            blocks.append(keys[:1])
        blocks[-1].append(strip)

    lines = [wrapped(table.title)]
    for number, block in enumerate(blocks):
        between = "  " if fits(block, space=2) else " "
        heading, units, *rows = (between.join(row).rstrip() for row in zip(*block, strict=True))
        for row in reversed(table.gaps):
            rows.insert(row + 1, _GAP)
        lines += [""] * (number > 0) + [heading] + [units] * bool(units) + rows
    return "\n".join(lines + [table.note] * bool(table.note))


def _strip(column: Column) -> list[str]:
    """A column's lines, all of one width: its heading, its unit and its cells."""

    def aligned(texts: Sequence[str]) -> list[str]:
        texts = [printable(text) for text in texts]
        keep = _LONGEST_CELL - len(_GAP)  # the end of a name tells more than its start
        texts = [_GAP + text[-keep:] if len(text) > _LONGEST_CELL else text for text in texts]
        width = max(map(len, texts))
        return [text.ljust(width) if column.text else text.rjust(width) for text in texts]

    lines = aligned([column.heading, column.unit, *(cell or "-" for cell in column.cells)])
    if not column.uncertainties:
        return lines
    beside = aligned(["+/-", "dB", *column.uncertainties])
    return [f"{line} {uncertainty}" for line, uncertainty in zip(lines, beside, strict=True)]


def _html_table(table: _Table) -> str:
    shown = [*table.keys, *table.figures]

    def cell(column: Column, row: int) -> str:
        uncertainty = column.uncertainties[row] if column.uncertainties else ""
        return escape(column.cells[row]) + f"&nbsp;&plusmn;{uncertainty}" * bool(uncertainty)

    titles = (escape(each.heading + f" ({each.unit})" * bool(each.unit)) for each in shown)
    rows = []
    for row in range(len(shown[0].cells)):
        rows.append("".join(f"<td>{cell(column, row)}</td>" for column in shown))
        rows += [f'<td colspan="{len(shown)}">&hellip;</td>'] * (row in table.gaps)
    return (
        f"<p>{escape(f'{table.title}. {table.note}')}</p><table>"
        f"<thead><tr>{''.join(f'<th>{title}</th>' for title in titles)}</tr></thead>"
        f"<tbody>{''.join(f'<tr>{row}</tr>' for row in rows)}</tbody></table>"
    )
