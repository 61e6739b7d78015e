"""The report: one HTML file with no scripts and nothing to fetch."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from labmeas.report import saved, style, tables
from labmeas.report.gallery import gallery, leading
from labmeas.report.points import (
    FILE,
    FREQUENCY,
    LO,
    LO_LEVEL,
    OUTPUT_FREQUENCY,
    OUTPUT_LEVEL,
    SPACING,
    Point,
    is_simulated,
    locate,
    method_texts,
    run_labels,
    run_name,
)
from labmeas.report.verdict import headlines, sentences, verdict
from labmeas.results import Run
from labmeas.storage import write_whole, writing

_TEMPLATES = Environment(
    loader=PackageLoader("labmeas.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def write_report(runs: Sequence[Run], path: Path | str) -> Path:
    """Write the report of one run, or of several overlaid. An older file is replaced whole."""
    path, page = Path(path), render(runs)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, page.encode("utf-8", "backslashreplace"))
    return path


def render(runs: Sequence[Run]) -> str:
    points, fits = locate(runs)
    labels, main = run_labels(runs), leading(points, fits)
    simulated = [is_simulated(run) for run in runs]
    return _TEMPLATES.get_template("report.html").render(
        title=_title(runs, points),
        subtitle=_subtitle(runs, points),
        simulated=any(simulated),
        all_simulated=all(simulated),
        verdict=verdict(runs),
        headlines=headlines(main),
        runs=tables.runs_table(runs, labels, main) if len(runs) > 1 else None,
        flags=tables.flag_groups([*points, *fits]),
        gallery=gallery(points, fits),
        fits=tables.results_tables(fits),
        results=tables.results_tables(points),
        setups=list(zip(labels, map(tables.circumstances, runs), strict=True)),
        budget_table=tables.budget_table,
        rungs_table=tables.rungs_table,
        levels_table=saved.levels_table,
        floor_note=saved.floor_note,
        readings=saved.reading_tables(points),
        sentences=sentences,
        footnotes=_footnotes(main),
        image=_image,
        is_wide=lambda figure: figure.get_figwidth() > style.SIZE_IN[0],
    )


def _title(runs: Sequence[Run], points: Sequence[Point]) -> str:
    if len(runs) > 1:
        duts = {run.dut for run in runs}
        return (
            f"{runs[0].dut}: {len(runs)} runs"
            if len(duts) == 1 and all(duts)
            else f"{len(runs)} runs"
        )
    files = list(dict.fromkeys(str(point.at[FILE]) for point in points if FILE in point.at))
    if files and not runs[0].dut:
        return files[0] if len(files) == 1 else f"{len(files):,} files"
    return next(map(run_name, runs), "") or "Measurement report"


def _subtitle(runs: Sequence[Run], points: Sequence[Point]) -> list[str]:
    """The methods, and the range of each setting."""
    parts = method_texts(point.result for point in points)
    for axis in (FREQUENCY, SPACING, OUTPUT_LEVEL, LO, LO_LEVEL, OUTPUT_FREQUENCY):
        if values := [float(point.at[axis]) for point in points if axis in point.at]:
            low, high = min(values), max(values)
            parts.append(axis.phrase(low) + (f" to {axis.text(high)}" if high > low else ""))
    return parts + [tables.moment(run.started) for run in runs if run.started and len(runs) == 1]


def _footnotes(points: Sequence[Point]) -> list[str]:
    """How to read the figures that the page has."""
    valid = (point for point in points if point.result.status != "invalid")
    return list(filter(None, dict.fromkeys(point.layout.footnote for point in valid)))


def _image(figure: Figure) -> str:
    """As an image's source, so that no figure's ids, styles or text can reach the page."""
    svg = io.BytesIO()
    style.without_tex(figure).savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
