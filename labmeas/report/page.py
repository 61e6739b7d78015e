"""The report: one HTML file with no scripts and nothing to fetch."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from labmeas.report import comparison, datasheet, lot, saved, setup, style, tables
from labmeas.report.contents import Contents, Subject
from labmeas.report.gallery import gallery
from labmeas.report.points import Point, is_simulated
from labmeas.report.verdict import headlines, loss_cautions, sentences, verdict
from labmeas.results.lot import Lot
from labmeas.storage import write_whole, writing

MOST_COMPARISONS = 6

_TEMPLATES = Environment(
    loader=PackageLoader("labmeas.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def write_report(runs: Subject, path: Path | str) -> Path:
    """Write the report of one run, of runs to compare, or of a lot. An older file is replaced."""
    path, page = Path(path), render(runs)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, page.encode("utf-8", "backslashreplace"))
    return path


def render(subject: Subject) -> str:
    contents = Contents(subject)
    simulated = [is_simulated(run) for run in contents.runs]
    return _TEMPLATES.get_template("report.html").render(
        title=setup.title(contents),
        subtitle=setup.subtitle(contents),
        simulated=any(simulated),
        all_simulated=all(simulated),
        **(_of_a_lot(contents, contents.lot) if contents.lot else _of_runs(contents)),
        flags=tables.flag_groups([*contents.points, *contents.fits]),
        gallery=gallery(contents),
        fits=tables.results_tables(contents.fits),
        results=tables.results_tables(contents.points),
        setups=setup.set_ups(contents),
        budget_table=tables.budget_table,
        rungs_table=tables.rungs_table,
        levels_table=saved.levels_table,
        floor_note=saved.floor_note,
        readings=saved.reading_tables(contents.points),
        sentences=sentences,
        footnotes=_footnotes(contents.leading),
        image=_image,
        is_wide=lambda figure: figure.get_figwidth() >= style.WIDE_IN,
    )


def _of_runs(contents: Contents) -> dict[str, Any]:
    """The parts of the page that differ between runs and a lot. Tables are keyed by heading."""
    main, compared = contents.leading, contents.comparisons[:MOST_COMPARISONS]
    first, later = {}, {}
    if contents.is_one_run:
        first["Data sheet"] = datasheet.data_sheet(main)
    else:
        first["Runs"] = tables.runs_table(contents.runs, contents.labels, main)
    for each in compared:
        later[f"Differences at each point: {each.label}"] = comparison.points_table(each)
    hidden = len(contents.comparisons) - len(compared)
    return {
        "verdict": verdict(contents.runs),
        "cautions": loss_cautions(contents.runs)
        + [f"The differences of {hidden:,} more runs are left out."] * bool(hidden),
        "headlines": [] if compared else headlines(main),
        "comparisons": [
            (each, comparison.conclusion(each), comparison.summary_table(each)) for each in compared
        ],
        "first_tables": first,
        "grids": datasheet.grids(main) if contents.is_one_run else {},
        "later_tables": later,
    }


def _of_a_lot(contents: Contents, units: Lot) -> dict[str, Any]:
    figures = contents.lot_figures
    later = {}
    if any(len(figure.tests) > 1 for figure in figures):
        later["Statistics at each test point"] = lot.statistics_table(figures, every_test=True)
    return {
        "verdict": lot.yield_verdict(units),
        "cautions": loss_cautions(contents.runs) + lot.cautions(units),
        "headlines": [],
        "comparisons": [],
        "first_tables": {
            "Statistics": lot.statistics_table(figures),
            "Units": lot.units_table(units, contents.labels, contents.points, figures),
        },
        "grids": {},
        "later_tables": later,
    }


def _footnotes(points: Sequence[Point]) -> list[str]:
    """How to read the figures that the page has."""
    valid = (point for point in points if point.result.status != "invalid")
    return list(filter(None, dict.fromkeys(point.layout.footnote for point in valid)))


def _image(figure: Figure) -> str:
    """A figure as the source of an image, so that its ids and styles cannot reach the page."""
    svg = io.BytesIO()
    style.without_tex(figure).savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
