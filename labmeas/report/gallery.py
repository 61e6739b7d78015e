"""Which figures a set of runs gets."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from labmeas.errors import InputError, StorageError, suggest
from labmeas.report import style
from labmeas.report.details import detail_plots, spectrum_plot
from labmeas.report.points import FILE, ORDER, Point, grouped, locate
from labmeas.report.quantities import quantities
from labmeas.report.sweeps import sweep_plots
from labmeas.results import Run

MOST_DETAILS = 6


class Detail(NamedTuple):
    point: Point
    plots: list[style.Plot]


class Gallery(NamedTuple):
    sweeps: list[style.Plot]
    details: list[Detail]
    subjects: int  # runs, methods and files that could each have had a detail


def leading(points: Sequence[Point], fits: Sequence[Point]) -> list[Point]:
    """What speaks for each run: the fits of its level sweeps, or without any its points."""
    fitted = {fit.label for fit in fits if fit.result.status != "invalid"}
    return [fit for fit in fits if fit.label in fitted] + [
        point for point in points if point.label not in fitted
    ]


def gallery(points: Sequence[Point], fits: Sequence[Point]) -> Gallery:
    def subject(point: Point) -> tuple[object, ...]:
        return point.label, point.result.method, point.at.get(FILE)

    groups = list(grouped(leading(points, fits), subject).values())
    traces = grouped((point for point in points if point.result.spectrum), subject)
    details: list[Detail] = []
    for n, group in enumerate(groups[:MOST_DETAILS], 1):
        point = _worst(group)
        plots = list(detail_plots(point))
        # A sweep takes its trace at one point, which need not be the worst.
        traced = point if point.result.spectrum else _worst(traces.get(subject(point), [point]))
        if (spectrum := traced.result.spectrum) and spectrum.level_dbm:
            plot = spectrum_plot(traced, spectrum)
            place = traced.place_without(ORDER)  # the orders of a point share its trace
            elsewhere = "" if place == point.place_without(ORDER) else f"Taken at {place}. "
            plots.append(plot._replace(caption=f"{elsewhere}{plot.caption}".strip()))
        suffix = f"-{n}" if n > 1 else ""
        details.append(Detail(point, [plot._replace(name=plot.name + suffix) for plot in plots]))
    return Gallery([*sweep_plots(fits), *sweep_plots(points)], details, len(groups))


def _worst(points: Sequence[Point]) -> Point:
    """The worst measurement; failing that the worst bound, or a point that has readings."""
    points = [point for point in points if point.result.status == "ok"] or points
    points = [point for point in points if point.result.limits == "fail"] or points
    worst = (quantity.worst(points) for quantity in quantities(points))
    return next(worst, None) or max(points, key=lambda point: len(point.result.rungs))


def figures(runs: Sequence[Run]) -> dict[str, Figure]:
    """The report's figures, by names such as "oip3", "gain", "drive" and "spectrum"."""
    sweeps, details, _ = gallery(*locate(runs))
    plots = [*sweeps, *(plot for detail in details for plot in detail.plots)]
    return {plot.name: style.without_tex(plot.figure) for plot in plots}


def save_figures(runs: Sequence[Run], folder: Path | str, format: str = "png") -> list[Path]:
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
