"""Which figures a set of runs gets."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from labmeas.errors import InputError, StorageError, suggest
from labmeas.report import style
from labmeas.report.contents import Contents, Subject
from labmeas.report.details import detail_plots, spectrum_plot
from labmeas.report.points import FILE, ORDER, Point, grouped
from labmeas.report.quantities import quantities
from labmeas.report.summary_plots import difference_plots, histogram
from labmeas.report.sweeps import sweep_plots

MOST_DETAILS = 6
MOST_UNITS = 3  # of a lot, in detail


class Detail(NamedTuple):
    point: Point
    plots: list[style.Plot]
    elsewhere: list[style.Plot]  # the spectrum, if it is that of another point
    other_place: str


class Gallery(NamedTuple):
    summaries: list[style.Plot]  # of a lot or a comparison
    sweeps: list[style.Plot]
    details: list[Detail]
    subjects: int  # runs, methods and files that could each have had a detail


def gallery(contents: Contents) -> Gallery:
    def subject(point: Point) -> tuple[object, ...]:
        return point.label, point.result.method, point.at.get(FILE)

    most = MOST_DETAILS
    if lot := contents.lot:  # its units are in order, the worst first
        most = min(max(len(lot.units) - lot.passed, 1), MOST_UNITS)
    groups = list(grouped(contents.leading, subject).values())
    traces = grouped((point for point in contents.points if point.result.spectrum), subject)
    details = [
        _detail(_worst(group), traces.get(subject(group[0]), []), f"-{n}" * (n > 1))
        for n, group in enumerate(groups[:most], 1)
    ]
    return Gallery(
        [*map(histogram, contents.lot_figures), *difference_plots(contents.comparisons)],
        [*sweep_plots(contents.fits), *sweep_plots(contents.points)],
        details,
        len(groups),
    )


def _detail(point: Point, traced: Sequence[Point], suffix: str) -> Detail:
    """The plots of one point, with its spectrum, or else another point's under that place."""

    def named(plots: Iterable[style.Plot]) -> list[style.Plot]:
        return [plot._replace(name=plot.name + suffix) for plot in plots]

    place = point.place_without(ORDER)  # the orders of a point share its trace
    own = [each for each in (point, *traced) if each.place_without(ORDER) == place]
    spectra = [
        (each, spectrum)
        for each in (*own, *traced)
        if (spectrum := each.result.spectrum) and spectrum.level_dbm
    ]
    plots = named(detail_plots(point))
    if not spectra:
        return Detail(point, plots, [], "")
    trace, where = named([spectrum_plot(*spectra[0])]), spectra[0][0].place_without(ORDER)
    if where == place:
        return Detail(point, plots + trace, [], "")
    return Detail(point, plots, trace, where)


def _worst(points: Sequence[Point]) -> Point:
    """The worst measurement; failing that the worst bound, or a point that has readings."""
    points = [point for point in points if point.result.status == "ok"] or points
    points = [point for point in points if point.result.limits == "fail"] or points
    worst = (quantity.worst(points) for quantity in quantities(points))
    return next(worst, None) or max(points, key=lambda point: len(point.result.rungs))


def figures(runs: Subject) -> dict[str, Figure]:
    """The report's figures, by names such as "oip3", "gain", "drive" and "spectrum"."""
    summaries, sweeps, details, _ = gallery(Contents(runs))
    plots = [*summaries, *sweeps, *(x for each in details for x in (*each.plots, *each.elsewhere))]
    return {plot.name: style.without_tex(plot.figure) for plot in plots}


def save_figures(runs: Subject, folder: Path | str, format: str = "png") -> list[Path]:
    """Write each figure to `folder`, which is made if need be. Returns the files."""
    format = format.lower().lstrip(".")
    if format not in style.FORMATS:
        raise InputError(f"'{format}' is not a figure format. {suggest(format, style.FORMATS)}")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(
            f"{folder}: cannot be made ({error.strerror}). Choose another folder."
        ) from None
    files = {Path(folder, f"{name}.{format}"): figure for name, figure in figures(runs).items()}
    for path, figure in files.items():
        style.save_figure(figure, path)
    return list(files)
